"""Cross-validated accuracy on public data, beside the peers: python benches/accuracy.py [PART ...]

Rewrites its tables in the manual.
"""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import workloads
from maxstat_forest import BlendedForest, DataWarning, Forest, metrics, surv
from report import BENCHES, Header, Rows, Table, medians, run_parts, write_table
from sklearn.model_selection import StratifiedKFold
from SurvSet.data import SurvLoader

MOST_ROWS, MOST_COLUMNS = 3000, 2000
PEERS = pd.read_csv(BENCHES / "data" / "accuracy.csv", index_col="data")
OURS = (BlendedForest, Forest)


def study(name: str, most_columns: int | None = MOST_COLUMNS) -> tuple[np.ndarray, np.ndarray]:
    """The dummy-coded, median-filled matrix that the peers were scored on, and the outcome."""
    frame, rng = SurvLoader().load_dataset(ds_name=name)["df"], np.random.default_rng(0)
    frame = frame[frame["time"] > 0]
    frame = frame.iloc[np.sort(rng.permutation(len(frame))[:MOST_ROWS])]
    numeric, labels = frame.filter(regex="^num_"), frame.filter(regex="^fac_").astype(str)
    dummies = [pd.get_dummies(labels, drop_first=True)] if labels.shape[1] else []
    x = np.nan_to_num(
        pd.concat([numeric.fillna(numeric.median()), *dummies], axis=1).to_numpy(float)
    )
    x = x[:, x.std(axis=0) > 0]
    return x[:, np.sort(rng.permutation(x.shape[1])[:most_columns])], surv(
        frame["time"], frame["event"] > 0
    )


def cross_validate(x: np.ndarray, y: np.ndarray, fit: Callable[..., Sequence[Any]]) -> list[float]:
    """The integrated Brier score of each of the models that `fit` gives."""
    times = np.linspace(*np.quantile(y["time"], [0.05, 0.8]), 30)
    times = times[times < y["time"].max()]
    tested, curves = [], []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=11).split(x, y["event"]):
        tested.extend(test)
        curves.append([model.predict_survival(x[test], times) for model in fit(x[train], y[train])])
    return [metrics.integrated_brier_score(y[tested], own, times) for own in np.hstack(curves)]


def scores(name: str) -> list[float]:
    def fit(x: np.ndarray, y: np.ndarray) -> tuple[BlendedForest, Forest]:
        blend = BlendedForest(300, random_state=0).fit(x, y)
        return blend, blend.forest_

    return cross_validate(*study(name), fit)


def summaries_alone(header: Header, rows: Rows) -> Table:
    return ["over the studies", *header[2:]], [
        [name, *cells] for name, size, *cells in rows if not size
    ]


def peers() -> None:
    table = pd.DataFrame(map(scores, PEERS.index), PEERS.index, ["`BlendedForest`", "`Forest`"])
    table[["ridge Cox", "aorsf", "ranger"]] = PEERS[["ridge_cox", "aorsf", "ranger_maxstat"]]
    relative = table.div(table["ranger"], axis=0)
    counted = relative.drop("Z243")
    summaries = {
        "**geometric mean**": np.exp(np.log(counted).mean()).map("**{:.4f}**".format),
        "**worst**": counted.max().map("{:.3f}".format),
        "**mean rank**": counted.rank(axis=1).mean().map("{:.2f}".format),
        "**best on**": (counted.rank(axis=1) == 1).sum(),
    }
    rows = [[name, "", *cells] for name, cells in summaries.items()]
    for name, row in relative.iterrows():
        cells = [f"**{r:.3f}**" if r == row.min() else f"{r:.3f}" for r in row]
        rows.append([name, f"{PEERS['n'][name]:,} × {PEERS['p'][name]:,}", *cells])
    write_table(
        "survival_peers", ["study", "rows × columns", *table.columns], rows, summaries_alone
    )


def others() -> None:
    names = [
        name for name in SurvLoader().df_ds.query("not is_td")["ds"] if name not in PEERS.index
    ]
    ratios = np.array([np.divide(*scores(name)) for name in names])
    summary = [np.exp(np.log(ratios).mean()), np.median(ratios), ratios.min(), ratios.max()]
    row = [len(names), np.sum(ratios < 1), *(f"{ratio:.3f}" for ratio in summary)]
    header = [
        "studies",
        "studies where the blend is better",
        "geometric mean ratio",
        "median ratio",
        "best ratio",
        "worst ratio",
    ]
    write_table("survival_others", header, [row])


def cost() -> None:
    rows = []
    for name, repeats in (("clinical", 15), ("expression", 5), ("gwas", 3), ("registry", 3)):
        workload = workloads.WORKLOADS[name]()
        fits = [
            functools.partial(kind(random_state=1, n_jobs=2).fit, workload.x, workload.y)
            for kind in OURS
        ]
        blend, forest = medians(fits, repeats)
        rows.append([f"`{name}`", f"{blend / forest:.1f}"])
    write_table("blend_time", ["workload", "the blend's time over `Forest`'s"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    run_parts([peers, others, cost], sys.argv[1:])
