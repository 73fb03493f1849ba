"""Write the models of a new format version: python tests/models/write.py v2

Those of a released version are never written again.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from maxstat_forest import Forest, surv

rng = np.random.default_rng(0)
x = {
    "dose": [None if i % 7 == 0 else round(rng.normal(), 2) for i in range(60)],
    "site": [["lung", "bone", None, "liver"][i] for i in rng.integers(0, 4, 60)],
    "grade": [["low", "mid", "high"][i] for i in rng.integers(0, 3, 60)],
}
X = pd.DataFrame(x).astype({"grade": pd.CategoricalDtype(["low", "mid", "high"], True)})
risk = X["dose"].fillna(1) + (X["site"] == "lung") + X["grade"].cat.codes / 2
time, event = np.round(rng.exponential(30 * np.exp(-risk))), 1 * (rng.random(60) < 0.8)
weights, times = rng.integers(0, 8, 60).clip(max=2), [2.0, 10.0]
forest = Forest(25, oob_score=True, random_state=7).fit(X, surv(time, event), weights)

folder = Path(__file__).parent / sys.argv[1]
folder.mkdir()
forest.save(folder / "python.msf")
(folder / "python.pickle").write_bytes(pickle.dumps(forest))
arrays = {
    "time": time,
    "event": event,
    "weights": weights,
    "risk": forest.predict(X),
    "survival": forest.predict_survival(X, times),
    "oob_survival": forest.oob_survival(X, times),
}
expected = {"x": x, "times": times, "oob_score": forest.oob_score_}
expected |= {name: array.ravel().tolist() for name, array in arrays.items()}
(folder / "expected.json").write_text(json.dumps(expected) + "\n")
command = ["cargo", "test", "--test", "models", "--", "--ignored"]
subprocess.run(command, env=os.environ | {"FORMAT_VERSION": sys.argv[1]}, check=True)
