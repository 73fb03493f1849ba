"""Interval censoring: python benches/visits.py [accuracy | errors | levels | splits | speed]

Rewrites its tables in the manual. `accuracy` and `speed` need SurPyval. The method was
developed on seeds below 1,000, so the tables have those from 5,000 on.
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from effects import each, percent
from maxstat_forest import BlendedForest, Forest, find_groups, interval_censored, maxstat_test, surv
from report import Header, Rows, Table, duration, medians, run_parts, seconds, spans, write_table
from scipy import stats
from truths import Truth

Array = np.ndarray
FIRST_SEED, TIMES = 5000, np.linspace(0.25, 4, 16)
MEANS = {
    "curved": lambda x: np.sin(np.pi * x[:, 0]) + 2 * np.abs(x[:, 1] - 0.5) + x[:, 2] ** 3,
    "linear": lambda x: np.exp(2.5 - 2 * x[:, 0] - (x[:, 1] > 0.5)),
}
CASES = [(name, visits) for name in MEANS for visits in (1, 3, 6)]
# SurPyval is slow, so it has few studies, except where two cannot tell it from `Forest`.
PEER_STUDIES = {("curved", 1): 8, ("curved", 3): 2, ("linear", 1): 2, ("linear", 3): 2}


def between(time: Array, visits: Array) -> Array:
    """What `visits` show of these times. A visit that is NaN did not take place."""
    lower = np.where(visits < time[:, None], visits, 0).max(axis=1)
    return interval_censored(lower, np.where(visits >= time[:, None], visits, np.inf).min(axis=1))


def study(name: str, n_visits: int, seed: int, rows: int = 600) -> tuple[Array, dict[str, Array]]:
    x = (rng := np.random.default_rng(seed)).random((rows, 10))
    time = rng.exponential(MEANS[name](x))
    y = between(time, rng.uniform(0, 5, (rows, n_visits)))
    is_seen = np.isfinite(y["upper"])
    middle = surv(np.where(is_seen, (y["lower"] + y["upper"]) / 2, y["lower"]), is_seen)
    return x, {"intervals": y, "exact": surv(np.minimum(time, 5), time <= 5), "middle": middle}


def error(name: str, curves: Any) -> float:
    x = np.random.default_rng(0).random((300, 10))
    return 100 * float(np.mean((curves(x) - np.exp(-TIMES / MEANS[name](x)[:, None])) ** 2))


def errors_of(name: str, n_visits: int, seed: int) -> list[float]:
    x, y = study(name, n_visits, seed)
    kinds = [(Forest, "exact"), (Forest, "middle"), (Forest, "intervals")]
    kinds += [(BlendedForest, "exact"), (BlendedForest, "intervals")]
    models = (kind(random_state=seed, n_jobs=1).fit(x, y[own]) for kind, own in kinds)
    return [error(name, partial(model.predict_survival, times=TIMES)) for model in models]


def surpyval(x: Array, y: Array, n_trees: int = 100) -> Any:
    from surpyval.ml import RandomSurvivalForest

    is_seen = np.isfinite(y["upper"])
    kind = np.where(is_seen, np.where(y["lower"] > 0, 2, -1), 1)
    ends = np.c_[
        np.where(kind == -1, y["upper"], y["lower"]), np.where(is_seen, y["upper"], y["lower"])
    ]
    settings = {"n_trees": n_trees, "selection": "ctree", "kind": "non-parametric"}
    return RandomSurvivalForest.fit(x=ends, Z=x, c=kind, **settings)


def error_of_surpyval(name: str, n_visits: int, seed: int) -> float:
    x, y = study(name, n_visits, seed)
    model = surpyval(x, y["intervals"])
    return error(name, partial(model.sf, TIMES, grid=True))


def accuracy() -> None:
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + 20)
    for name, n_visits in CASES:
        found = each(partial(errors_of, name, n_visits), seeds)
        ours, peer = [f"{own:.2f}" for own in found.mean(axis=0)], "–"
        if count := PEER_STUDIES.get((name, n_visits)):
            theirs = each(partial(error_of_surpyval, name, n_visits), seeds[:count])
            peer = f"{theirs.mean():.2f} ({found[:count, 2].mean():.2f})"
        rows.append([name, n_visits, *ours[:2], f"**{ours[2]}**", peer, ours[3], f"**{ours[4]}**"])
    header = ["truth", "visits", "`Forest`, exact times", "midpoints", "**`Forest`**"]
    header += ["SurPyval (`Forest`)", "blend, exact times", "**blend**"]
    write_table("visits_accuracy", header, rows)


def interval_of(kind: type, name: str, n_visits: int, seed: int) -> Array:
    x, y = study(name, n_visits or 1, seed)
    model = kind(random_state=seed, n_jobs=1).fit(x, y["intervals" if n_visits else "exact"])
    new = np.random.default_rng(0).random((20, 10))
    found, true = (
        model.predict_survival_interval(new, [1, 2, 3]),
        np.exp(-np.arange(1, 4) / MEANS[name](new)[:, None]),
    )
    return np.array([found.estimate, found.std, (found.lower <= true) & (true <= found.upper)])


def by_kind_of_times(header: Header, rows: Rows) -> Table:
    kinds = {"exact": [row for row in rows if row[1] == "exact times"]}
    kinds["between visits"] = [row for row in rows if row[1] != "exact times"]
    return ["times", *header[2:]], [[kind, *spans(own, 2)] for kind, own in kinds.items()]


def errors() -> None:
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + 30)
    for name, n_visits in [(name, visits) for name in MEANS for visits in (0, 1, 3)]:
        found = [
            each(partial(interval_of, kind, name, n_visits), seeds)
            for kind in (Forest, BlendedForest)
        ]
        ratios = [
            np.sqrt(np.mean(own[:, 1] ** 2) / own[:, 0].var(axis=0, ddof=1).mean()) for own in found
        ]
        rows.append(
            [
                name,
                n_visits or "exact times",
                *(f"{own:.2f}" for own in ratios),
                percent(found[1][:, 2].mean()),
            ]
        )
    write_table(
        "visits_errors",
        ["truth", "visits", "`Forest`", "blend", "the blend's coverage"],
        rows,
        by_kind_of_times,
    )


def rejects(number: int, seed: int) -> list[bool]:
    truth = Truth.of(number).with_visits()
    drawn = replace(truth, rows=min(truth.rows, 1000)).draw(seed)
    design = {"adjust": drawn.factors, **drawn.arguments}
    x = np.c_[drawn.marker, drawn.entry_year]
    pvalues = (
        maxstat_test(drawn.marker, drawn.y, **design).pvalue,
        find_groups(x, drawn.y, max_groups=1, n_jobs=1, **design).pvalue,
    )
    return [own <= 0.05 for own in pvalues]


def arm_rejects(seed: int) -> list[bool]:
    """One arm has six visits and the other two, and their times do not differ."""
    rng = np.random.default_rng(seed)
    arm, visits = np.arange(400) % 2, rng.uniform(0, 5, (400, 6))
    visits[arm == 0, 2:] = np.nan
    y = between(rng.exponential(2, 400), visits)
    is_seen = np.isfinite(y["upper"])
    others = (
        surv(np.where(is_seen, own, y["lower"]), is_seen)
        for own in ((y["lower"] + y["upper"]) / 2, y["upper"])
    )
    return [maxstat_test(arm, own).pvalue <= 0.05 for own in (y, *others)]


def levels() -> None:
    numbers, n = np.arange(FIRST_SEED, FIRST_SEED + 30), 150
    which = np.repeat(numbers, n)
    found = (
        each(rejects, which.tolist(), (1000 * which + np.tile(np.arange(n), 30)).tolist())
        .reshape(30, n, 2)
        .mean(axis=1)
    )
    chance = f"5 % ({100 * stats.binom.ppf(0.5 ** (1 / 30), n, 0.05) / n:.0f} %)"
    rows = [
        [name, n, f"{percent(own.mean())} ({100 * own.max():.0f} %)", chance]
        for name, own in zip(("`maxstat_test`", "`find_groups`"), found.T, strict=True)
    ]
    write_table(
        "visits_levels", ["test", "studies of each truth", "significant", "by chance"], rows
    )
    shares = each(arm_rejects, range(FIRST_SEED, FIRST_SEED + 2000)).mean(axis=0)
    write_table(
        "visits_arms", ["intervals", "midpoints", "dates of the visits"], [[*map(percent, shares)]]
    )


def first_splits(seed: int) -> Array:
    rng = np.random.default_rng(seed)
    x, visits = rng.integers(0, [2, 2, 10, 10, 100, 100], (300, 6)), rng.uniform(0, 5, (300, 6))
    visits[np.arange(6) > (x[:, 1] + (x[:, 3] > 4) + 2 * (x[:, 5] > 49))[:, None]] = np.nan
    forest = Forest(40, alpha=1, max_depth=1, max_features=None, random_state=seed, n_jobs=1)
    trees = forest.fit(x, between(rng.exponential(2, 300), visits)).trees_
    return np.bincount([tree.feature[0] for tree in trees], minlength=6) / len(trees)


def splits() -> None:
    shares = each(first_splits, range(FIRST_SEED, FIRST_SEED + 1500)).mean(axis=0).reshape(3, 2).T
    rows = [[text, *map(percent, own)] for text, own in zip(("no", "yes"), shares, strict=True)]
    write_table(
        "visits_selection", ["visits depend on it", "2 values", "10 values", "100 values"], rows
    )


def speed() -> None:
    rows = []
    for n in (600, 10_000, 100_000):
        (x, y), cells = study("curved", 3, 0, n), []
        for kind in (Forest, BlendedForest):
            calls = [partial(kind(random_state=0).fit, x, y[own]) for own in ("intervals", "exact")]
            took, exact = medians(calls, 5 if n < 10_000 else 1)
            cells += [duration(took), f"{took / exact:.1f}"]
        rows.append([f"{n:,}", *cells])
    write_table(
        "visits_time", ["rows", "`Forest`", "over exact times", "blend", "over exact times "], rows
    )
    x, y = study("curved", 3, 0)
    (ours,), theirs = (
        medians([partial(Forest(100).fit, x, y["intervals"])], 5),
        seconds(partial(surpyval, x, y["intervals"])),
    )
    write_table(
        "visits_peer_time",
        ["`Forest(100)`", "SurPyval", "ratio"],
        [[duration(ours), duration(theirs), f"{theirs / ours:.0f}"]],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([accuracy, errors, levels, splits, speed], sys.argv[1:])
