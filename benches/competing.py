"""Competing risks beside the peers: python benches/competing.py [PART ...]

Rewrites its tables in the manual.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
import workloads
from maxstat_forest import (
    BlendedCompetingRisksForest,
    CompetingRisksForest,
    Forest,
    competing_risks,
    metrics,
    surv,
)
from report import BENCHES, duration, medians, run_parts, write_table

Array = np.ndarray
DATA = BENCHES / "data" / "competing"


def draw(rng: np.random.Generator, hazards: Array, censoring: float = 0.3) -> Array:
    """`hazards` are rows by causes."""
    ends = rng.exponential(1 / np.column_stack([np.full(len(hazards), censoring), hazards]))
    return competing_risks(ends.min(axis=1), ends.argmin(axis=1))


def opposed(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
    """The first covariate trades one cause for the other, and leaves their sum alone."""
    x = np.column_stack([rng.integers(0, 2, n), rng.standard_normal((n, 4))])
    return x, draw(rng, np.column_stack([0.25 + 0.5 * x[:, 0], 0.75 - 0.5 * x[:, 0]]))


def root_shares(n_causes: int, replications: int) -> Array:
    rng, roots = np.random.default_rng(0), []
    for seed in range(replications):
        x = rng.integers(0, [2, 4, 10, 20, 100], (200, 5))
        forest = CompetingRisksForest(
            6, alpha=1, max_depth=1, max_features=3, random_state=seed, n_jobs=1
        )
        forest.fit(x, draw(rng, np.full((200, n_causes), 1 / n_causes)))
        roots.extend(tree.feature[0] for tree in forest.trees_)
    return np.bincount(roots) / len(roots)


def selection() -> None:
    rows = [[k, *(f"{100 * share:.1f}" for share in root_shares(k, 4000))] for k in (2, 4)]
    write_table(
        "competing_selection",
        ["causes", *(f"{n} values" for n in (2, 4, 10, 20, 100))],
        rows,
    )


def joint(x: Array, y: Array, new: Array, times: Array, seed: int = 0) -> Array:
    return CompetingRisksForest(300, random_state=seed).fit(x, y).predict_incidence(new, times)


def blended(x: Array, y: Array, new: Array, times: Array, seed: int = 0) -> Array:
    blend = BlendedCompetingRisksForest(300, random_state=seed)
    return blend.fit(x, y).predict_incidence(new, times)


def separate(x: Array, y: Array, new: Array, times: Array, seed: int = 0) -> Array:
    """One `Forest` per cause, with their hazards combined."""
    grid = np.unique(y["time"])
    outcomes = [surv(y["time"], y["cause"] == k) for k in (1, 2)]
    forests = [Forest(300, random_state=seed).fit(x, outcome) for outcome in outcomes]
    steps = np.diff([f.predict_cumulative_hazard(new, grid) for f in forests], prepend=0)
    event_free = np.cumprod((1 - steps.sum(axis=0)).clip(min=0), axis=1)
    incidence = np.cumsum(steps * np.c_[np.ones(len(new)), event_free[:, :-1]], axis=2)
    return (
        incidence[:, :, np.searchsorted(grid, times, side="right") - 1].clip(max=1).swapaxes(0, 1)
    )


METHODS = {"the blend": blended, "`CompetingRisksForest`": joint, "a `Forest` per cause": separate}


def brier(y: Array, incidence: Array, times: Array) -> float:
    return sum(metrics.integrated_brier_score(y, incidence, times, cause=k) for k in (1, 2))


def cross_validated(name: str, method: Callable[..., Array]) -> float:
    frame = pd.read_csv(DATA / f"{name}.csv")
    x, y = frame.filter(regex="^x").to_numpy(float), competing_risks(frame["time"], frame["cause"])
    times = np.linspace(*np.quantile(y["time"], [0.05, 0.8]), 20)
    incidence, scores = np.empty((len(y), 2, len(times))), []
    for seed in range(5):
        for test in (frame["fold"].to_numpy() == fold for fold in frame["fold"].unique()):
            incidence[test] = method(x[~test], y[~test], x[test], times, seed)
        scores.append(brier(y, incidence, times))
    return float(np.mean(scores))


def accuracy() -> None:
    peers = pd.read_csv(DATA / "scores.csv", index_col="data")[["rfsrc", "comprisk"]]
    scores = np.array(
        [[*(cross_validated(n, m) for m in METHODS.values()), *peers.loc[n]] for n in peers.index]
    )
    rows = [
        [name, *(f"{s:.4f}" for s in row)] for name, row in zip(peers.index, scores, strict=True)
    ]
    relative = np.exp(np.log(scores / scores[:, [-2]]).mean(axis=0))
    rows.append(
        ["geometric mean, relative to randomForestSRC", *(f"**{r:.3f}**" for r in relative)]
    )
    header = [
        "study",
        *METHODS,
        "randomForestSRC",
        "comprisk",
    ]
    write_table("competing_peers", header, rows)


def truth() -> None:
    effects = {
        "shared by the causes": lambda x: np.c_[x[:, 0] + (x[:, 1] > 0), x[:, 0] + (x[:, 1] > 0)],
        "opposite": lambda x: np.c_[x[:, 0], -x[:, 0]],
        "on different covariates": lambda x: np.c_[x[:, 0], x[:, 1]],
    }
    rows, times = [], np.linspace(0.1, 1.2, 8)
    for name, effect in effects.items():
        rng, errors = np.random.default_rng(1), []
        for _ in range(10):
            x = rng.standard_normal((900, 10))
            hazards = [0.4, 0.15] * np.exp(0.7 * effect(x))
            y, total = draw(rng, hazards[:400]), hazards[400:].sum(axis=1, keepdims=True)
            true = (hazards[400:] / total)[:, :, None] * (1 - np.exp(-total * times))[:, None]
            errors.append(
                [np.mean((m(x[:400], y, x[400:], times) - true) ** 2) for m in METHODS.values()]
            )
        rows.append([name, *(f"{error:.4f}" for error in np.sqrt(np.mean(errors, axis=0)))])
    write_table("competing_truth", ["effects", *METHODS], rows)


def speed() -> None:
    from comprisk import CompetingRiskForest as Peer

    rows = []
    for n, trees, repeats in ((2000, 100, 3), (100_000, 100, 1)):
        rng, x = np.random.default_rng(2), workloads.registry(n).x
        risk = np.exp(np.c_[workloads.registry_log_hazard(x), 0.5 * x[:, 3:6] - 2])
        two, four = (draw(rng, risk[:, :k], 0.6) for k in (2, 4))
        for y in (two, four):
            y["time"] = np.ceil(365 * y["time"])
        peer = Peer(n_estimators=trees, n_jobs=2, random_state=0)
        Peer(n_estimators=2).fit(x[:500], time=two["time"][:500], event=two["cause"][:500])
        settings = {"n_estimators": trees, "n_jobs": 2, "random_state": 0}
        # Trees of equal size, for the cost of a cause.
        whole = settings | {"alpha": 1}
        calls = [
            functools.partial(CompetingRisksForest(**settings).fit, x, two),
            functools.partial(peer.fit, x, time=two["time"], event=two["cause"]),
            functools.partial(Forest(**whole).fit, x, surv(two["time"], two["cause"] > 0)),
            *(functools.partial(CompetingRisksForest(**whole).fit, x, y) for y in (two, four)),
        ]
        ours, theirs, one, *several = medians(calls, repeats)
        cells = [duration(ours), duration(theirs), f"{theirs / ours:.1f}×"]
        rows.append([f"{n:,}", trees, *cells, *(f"{time / one:.1f}×" for time in several)])
    header = ["rows", "trees", "our time", "comprisk's time", "comprisk's time over ours"]
    header += [f"time for {k} causes over a `Forest`'s" for k in (2, 4)]
    write_table("competing_time", header, rows)


if __name__ == "__main__":
    run_parts([selection, accuracy, truth, speed], sys.argv[1:])
