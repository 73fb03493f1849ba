"""Write the models of a new format version: python tests/models/write.py v2

Those of a released version are never written again.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import maxstat_forest as msf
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

# The other estimators, and the forests with delayed entry, have a model and a pickle each.
cause, entry, clusters = (
    event * rng.integers(1, 3, 60),
    time * rng.random(60) * 0.6,
    np.arange(60) // 2,
)
expected["others"] = {}
for name, kind, y in [
    ("entry", Forest, surv(time + 1, event, entry)),
    ("blend", msf.BlendedForest, surv(time, event)),
    ("blend_entry", msf.BlendedForest, surv(time + 1, event, entry)),
    (
        "competing",
        msf.CompetingRisksForest,
        msf.competing_risks(time, np.array(["alive", "death", "relapse"])[cause], censored="alive"),
    ),
    (
        "competing_entry",
        msf.CompetingRisksForest,
        msf.competing_risks(time + 1, cause, entry=entry),
    ),
    ("regression", msf.RegressionForest, np.log1p(time)),
    (
        "classification",
        msf.ClassificationForest,
        np.array(["no", "some", "much"])[(time > 3) * 1 + (time > 15)],
    ),
    ("boosted", msf.BoostedForest, surv(time + 1, event, entry)),
    ("blend_parts", msf.BlendedForest, surv(time, event)),
    ("competing_parts", msf.BlendedCompetingRisksForest, msf.competing_risks(time, cause)),
    (
        "blend_intervals",
        msf.BlendedForest,
        msf.interval_censored(time // 3, np.where(event, time // 3 + 2, np.inf)),
    ),
    ("effects", msf.TreatmentEffectForest, surv(time, event)),
]:
    parts = {"parts": ("forest", "smooth", "sparse", "boosted")} if "parts" in name else {}
    arms = {"treatment": np.arange(60) % 2} if name == "effects" else {}
    other = kind(12, oob_score=True, random_state=7, **parts, **{"horizon": 8} if arms else {})
    other.fit(X, y, weights, clusters=clusters, **arms)
    other.save(folder / f"{name}.msf")
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(other))
    methods = {
        "RegressionForest": "predict",
        "TreatmentEffectForest": "predict",
        "ClassificationForest": "predict_proba",
        "CompetingRisksForest": "predict_incidence",
        "BlendedCompetingRisksForest": "predict_incidence",
    }
    method = methods.get(kind.__name__, "predict_survival")
    arguments = [times] if hasattr(other, "unique_times_") else []
    expected["others"][name] = {
        "estimator": kind.__name__,
        "method": method,
        "arguments": arguments,
        "prediction": getattr(other, method)(X, *arguments).ravel().tolist(),
        "risk": other.predict(X).tolist(),
        "oob_score": other.oob_score_,
        "in_bag": other.in_bag_counts(11).tolist(),
    }
(folder / "expected.json").write_text(json.dumps(expected) + "\n")
command = ["cargo", "test", "--test", "models", "--", "--ignored"]
subprocess.run(command, env=os.environ | {"FORMAT_VERSION": sys.argv[1]}, check=True)
