"""Risk groups: python benches/groups.py [found | chosen | coverage | speed]

Rewrites its tables in the manual. Needs R with partykit.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from maxstat_forest import find_groups, surv
from maxstat_forest.datasets import load_gbsg2
from report import (
    Header,
    Rows,
    Table,
    duration,
    medians,
    run_parts,
    run_r,
    span,
    spans,
    write_table,
)
from scipy import stats

Array = np.ndarray
ROWS, FIRST_SEED = 600, 5000
VALUES = (2, 3, 5, 10, 25, 100)
# Each truth is a log hazard, with the columns that its true tree splits.
TRUTHS: dict[str, tuple[Callable[[Array], Array], list[int]]] = {
    "noise": (lambda x: 0 * x[:, 0], []),
    "a step in the middle of a marker": (lambda x: 0.45 * (x[:, 0] > 0.5), [0]),
    "a step near a marker's end": (lambda x: 0.55 * (x[:, 0] > 0.8), [0]),
    "a yes/no factor": (lambda x: 0.45 * x[:, 7], [7]),
    "two steps, the second within one side of the first": (
        lambda x: (x[:, 0] > 0.5) * (0.6 + 0.7 * (x[:, 1] > 0.5)),
        [0, 1],
    ),
    "a high risk at both ends of a marker": (
        lambda x: 0.9 * (np.abs(x[:, 0] - 0.5) > 0.25),
        [0, 0],
    ),
}


def columns(rng: np.random.Generator, n: int, p: int = 8) -> Array:
    """The last two are yes or no."""
    return np.c_[rng.random((n, p - 2)), rng.random((n, 2)) < 0.5]


def outcome(rng: np.random.Generator, log_hazard: Array) -> Array:
    time, end = rng.exponential(np.exp(-log_hazard)), rng.uniform(0.5, 3, len(log_hazard))
    return surv(np.minimum(time, end), time <= end)


def study(name: str, seed: int, strength: float = 1) -> tuple[Array, Array]:
    x = columns(rng := np.random.default_rng(seed), ROWS)
    return x, outcome(rng, strength * TRUTHS[name][0](x))


def split_columns(name: str, seed: int) -> list[int]:
    return find_groups(*study(name, seed), n_resamples=2, n_jobs=1).splits.feature.tolist()


def of_ctree(name: str, seeds: range) -> list[list[int]]:
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            x, y = study(name, seed)
            np.savetxt(Path(folder, f"{seed}.csv"), np.c_[y["time"], y["event"], x], "%.10g", ",")
        return run_r("ctree.R", folder)


def found() -> None:
    rows = []
    for name, (_, true) in TRUTHS.items():
        seeds = range(FIRST_SEED, FIRST_SEED + (500 if true else 2000))
        trees = [split_columns(name, seed) for seed in seeds], of_ctree(name, seeds)
        exact = [np.mean([sorted(own) == true for own in one]) for one in trees]
        rows.append([name, len(seeds), *(f"{100 * own:.1f} %" for own in exact)])
    write_table("groups_found", ["truth", "studies", "`find_groups`", "`ctree`"], rows)


def first_split(seed: int) -> tuple[int, bool]:
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, VALUES, (ROWS, len(VALUES))), outcome(rng, np.zeros(ROWS))
    groups = find_groups(x, y, alpha=1, max_groups=2, n_resamples=2, n_jobs=1)
    return groups.splits.feature[0], groups.pvalue <= 0.05


def span_of_shares(header: Header, rows: Rows) -> Table:
    short = [[name, count, span(shares), pvalue] for name, count, *shares, pvalue in rows]
    return [*header[:2], "each column's share", header[-1]], short


def chosen() -> None:
    with ProcessPoolExecutor() as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + 20_000)
        feature, is_significant = np.transpose(list(pool.map(first_split, seeds, chunksize=500)))
    rows = []
    for name, own in (("all", feature), ("those with a split", feature[is_significant == 1])):
        counts = np.bincount(own)
        shares = (f"{100 * count / len(own):.1f} %" for count in counts)
        rows.append([name, f"{len(own):,}", *shares, f"{stats.chisquare(counts).pvalue:.2f}"])
    header = ["studies", "number", *(f"{own} values" for own in VALUES), "p of equal shares"]
    write_table("groups_selection", header, rows, span_of_shares)


def errors(name: str, strength: float, seed: int) -> Array:
    """For each group that a split made: whether each interval covers, and the errors."""
    groups = find_groups(*study(name, seed, strength), time=0.5, n_jobs=1)
    people = columns(np.random.default_rng(0), 100_000)
    risk, placed = (
        -np.expm1(-0.5 * np.exp(strength * TRUTHS[name][0](people))),
        groups.apply(people),
    )
    true = np.bincount(placed, risk) / np.bincount(placed)
    covered = [
        (low <= true) & (true <= high)
        for low, high in ((groups.lower, groups.upper), (groups.naive_lower, groups.naive_upper))
    ]
    widening = (groups.upper - groups.lower) / (groups.naive_upper - groups.naive_lower)
    found = np.column_stack([*covered, groups.estimate - true, groups.naive - true, widening])
    return found[: len(true) * (len(true) > 1)]


def noise_and_the_rest(header: Header, rows: Rows) -> Table:
    noise, *rest = rows
    return [header[0], *header[2:]], [
        [noise[0], *noise[2:]],
        [f"{len(rest)} truths that have real groups", *spans(rest, 2)],
    ]


def coverage() -> None:
    names, rows = list(TRUTHS), []
    cases = [(names[0], 1.0, 4000), (names[1], 0.5, 1200), (names[1], 1.0, 400)]
    cases += [
        (names[4], 0.4, 600),
        (names[4], 1.0, 300),
        (names[5], 0.5, 600),
        (names[5], 1.0, 300),
    ]
    with ProcessPoolExecutor() as pool:
        for name, strength, n in cases:
            seeds = range(FIRST_SEED, FIRST_SEED + n)
            each = list(pool.map(partial(errors, name, strength), seeds, chunksize=20))
            own, split = np.concatenate(each), np.mean([len(one) > 0 for one in each])
            shares = (f"{100 * share:.0f} %" for share in (split, *own[:, :2].mean(axis=0)))
            ratio = np.sqrt(np.mean(own[:, 2] ** 2) / np.mean(own[:, 3] ** 2))
            text = name + f", {strength:g} times as strong" * (strength != 1)
            rows.append([text, *shares, f"{ratio:.2f}", f"{own[:, 4].mean():.2f}"])
    header = ["truth", "studies with a split", "coverage", "naive coverage", "error over naive"]
    write_table("groups_coverage", [*header, "width over naive"], rows, noise_and_the_rest)


def speed() -> None:
    x = columns(rng := np.random.default_rng(0), 100_000, 30)
    y = outcome(rng, x[:, 0] + 0.6 * (x[:, 1] > 0.7) + 0.4 * x[:, -1] + 0.5 * x[:, 2] * x[:, -2])
    cases = {
        "GBSG2: 686 rows, 8 columns": partial(find_groups, *load_gbsg2(as_frame=True)),
        "10,000 rows, 30 columns": partial(find_groups, x[:10_000], y[:10_000]),
        "100,000 rows, 30 columns": partial(find_groups, x, y),
        "the same, in 5,000 clusters": partial(find_groups, x, y, clusters=np.arange(len(y)) // 20),
    }
    rows = [
        [name, call().n_groups, duration(medians([call], 3)[0])] for name, call in cases.items()
    ]
    write_table("groups_time", ["data", "groups", "time"], rows)


if __name__ == "__main__":
    run_parts([found, chosen, coverage, speed], sys.argv[1:])
