"""Cross-validated accuracy on public data, beside the peers: python benches/accuracy.py [PART ...]

Rewrites the tables of docs/accuracy.md.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from maxstat_forest import Forest, metrics, surv
from report import run_parts, run_r, write_table
from sklearn.decomposition import PCA
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from SurvSet.data import SurvLoader
from workloads import Workload, export

DATA_SETS = ["GBSG2", "veteran", "whas500", "pbc", "colon", "rott2", "nki70", "DBCD"]


class Study:
    """A data set with five folds. Every method gets the same dummy-coded, median-filled matrix."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y = x, y
        times = np.linspace(*np.quantile(y["time"], [0.05, 0.8]), 30)
        # Where a fifth of the rows are censored on the last day, that day cannot be scored.
        self.times = times[times < y["time"].max()]
        self.folds = np.zeros(len(y), int)
        for fold, (_, test) in enumerate(
            StratifiedKFold(5, shuffle=True, random_state=0).split(x, y["event"])
        ):
            self.folds[test] = fold

    @classmethod
    def of_survset(cls, name: str) -> Study:
        frame = SurvLoader().load_dataset(ds_name=name)["df"]
        numeric, labels = frame.filter(regex="^num_"), frame.filter(regex="^fac_").astype(str)
        dummies = [pd.get_dummies(labels, drop_first=True)] if labels.shape[1] else []
        x = pd.concat([numeric.fillna(numeric.median()), *dummies], axis=1).to_numpy(float)
        return cls(x, surv(frame["time"], frame["event"]))

    def score(self, fit: Callable[[np.ndarray, np.ndarray], Any]) -> float:
        survival = np.zeros((len(self.y), len(self.times)))
        for fold in range(5):
            test = self.folds == fold
            model = fit(self.x[~test], self.y[~test])
            survival[test] = [
                curve(self.times) for curve in model.predict_survival_function(self.x[test])
            ]
        return metrics.integrated_brier_score(self.y, survival, self.times)

    def score_ranger(self, rule: str, trees: int) -> float:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            export(Workload(self.x, self.y["time"], self.y["event"], 0), folder)
            np.savetxt(folder / "times.txt", self.times)
            np.savetxt(folder / "folds.txt", self.folds)
            run_r("ranger_curves.R", folder, rule, trees)
            survival = np.fromfile(folder / f"{rule}.f64").reshape(len(self.times), -1).T
        return metrics.integrated_brier_score(self.y, survival, self.times)

    def score_cox(self) -> float:
        """With a light ridge; on wide data a heavy one, on all principal components."""
        is_wide = self.x.shape[1] > len(self.x)
        rotation, ridge = ([PCA()], self.x.shape[1]) if is_wide else ([], 1.0)
        return self.score(
            make_pipeline(StandardScaler(), *rotation, CoxPHSurvivalAnalysis(ridge)).fit
        )


def measure(name: str) -> list[float]:
    study = Study.of_survset(name)
    # With 500 trees, ranger's log-rank rule takes over 12 GB on rott2.
    logrank_trees = 50 if name in ("rott2", "DBCD") else 500
    return [
        study.score(Forest(random_state=0).fit),
        study.score_ranger("maxstat", 500),
        study.score_ranger("logrank", logrank_trees),
        study.score(RandomSurvivalForest(n_jobs=-1, random_state=0).fit),
        study.score_cox(),
    ]


def peers() -> None:
    scores = [measure(name) for name in DATA_SETS]
    relative = np.exp(np.log(np.array(scores) / np.array(scores)[:, [1]]).mean(axis=0))
    rows = [
        [name, *(f"{score:.4f}" for score in row)]
        for name, row in zip(DATA_SETS, scores, strict=True)
    ]
    rows.append(
        [
            "geometric mean, relative to ranger's maxstat",
            *(f"**{ratio:.3f}**" for ratio in relative),
        ]
    )
    header = [
        "data",
        "maxstat-forest",
        "ranger maxstat",
        "ranger log-rank",
        "scikit-survival",
        "Cox",
    ]
    write_table("accuracy.md", "accuracy", header, rows)


def others() -> None:
    """Every other small or middling data set of SurvSet that has one row a patient."""
    listed = SurvLoader().df_ds.query("not is_td and 90 <= n <= 2100 and n_num + n_ohe < 200")
    # follic has competing risks.
    names = [name for name in listed["ds"] if name not in [*DATA_SETS, "follic"]]
    ratios = [
        study.score(Forest(random_state=0).fit) / study.score_ranger("maxstat", 500)
        for study in map(Study.of_survset, names)
    ]
    summary = [np.exp(np.log(ratios).mean()), np.median(ratios), min(ratios), max(ratios)]
    row = [len(names), sum(r < 1 for r in ratios), *(f"{ratio:.3f}" for ratio in summary)]
    header = ["data sets", "ours is better on", "geometric mean", "median", "best", "worst"]
    write_table("accuracy.md", "others", header, [row])


if __name__ == "__main__":
    run_parts([peers, others], sys.argv[1:])
