"""Writes net_benefit.json for the rows of validation.json. Needs the package dcurves."""

import json
from pathlib import Path

import pandas as pd
from dcurves import dca

folder = Path(__file__).parent
known = json.loads((folder / "validation.json").read_text())
rows = pd.DataFrame(known["rows"]).assign(risk=[row[1] for row in known["risks"]["second"]])
rows["event"] = 1 * (rows["cause"] == 1)
found = {"thresholds": [0.0, 0.05, 0.2, rows["risk"][0], 0.5, 0.7]}
for time in ("exact", "coarse"):
    arguments = {"time": known["times"][1], "time_to_outcome_col": time}
    table = dca(rows.copy(), "event", ["risk"], found["thresholds"], **arguments)
    found[time] = {name: [*part["net_benefit"]] for name, part in table.groupby("model")}
(folder / "net_benefit.json").write_text(json.dumps(found) + "\n")
