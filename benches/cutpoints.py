"""Cutpoint studies against a known truth: python benches/cutpoints.py [PART ...]

Rewrites its tables in the manual. The parts `power` and `speed` need R with survival.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from maxstat_forest import find_cutpoint, maxstat_screen, maxstat_test, surv
from report import (
    Header,
    Rows,
    Table,
    duration,
    medians,
    run_parts,
    run_r,
    span_of_each_row,
    spans,
    write_table,
)
from scipy import stats

Array = np.ndarray
# A marker, the rest of the linear predictor, and the arguments of the design.
Scene = tuple[Array, Array, dict[str, Any]]
OUTCOMES = ("survival", "regression", "classification")


def plain(rng: np.random.Generator, n: int = 300) -> Scene:
    return rng.standard_normal(n), np.zeros(n), {}


def confounded(rng: np.random.Generator, n: int = 300) -> Scene:
    z = rng.standard_normal(n)
    return 0.8 * z + 0.6 * rng.standard_normal(n), 0.7 * z, {"adjust": z}


def stratified(rng: np.random.Generator, n: int = 300) -> Scene:
    centre, level = rng.integers(0, 10, n), rng.standard_normal(10)
    return level[centre] + rng.standard_normal(n), 0.7 * level[centre], {"strata": centre}


def clustered(rng: np.random.Generator, n_clusters: int, within: float, n: int = 400) -> Scene:
    label, (own, frailty) = rng.integers(0, n_clusters, n), rng.standard_normal((2, n_clusters))
    return own[label] + within * rng.standard_normal(n), 0.6 * frailty[label], {"clusters": label}


def weighted(rng: np.random.Generator, n: int = 400) -> Scene:
    x = rng.standard_normal(n)
    weights = np.where(rng.random(n) < stats.norm.cdf(x - 0.5), 5.0, 1.0)
    return x, np.zeros(n), {"sample_weight": weights}


def unequal(rng: np.random.Generator, n: int = 400) -> Scene:
    x = rng.standard_normal(n)
    return x, np.zeros(n), {"follow_up": np.where(x > 0.3, 0.2, 2.0)}


def few_events(rng: np.random.Generator, n: int = 200) -> Scene:
    x, rest, design = confounded(rng, n)
    return x, rest - 2.3, design


SCENES: dict[str, Callable[..., Scene]] = {
    "plain": plain,
    "a confounder correlated 0.8": confounded,
    "10 strata": stratified,
    "20 clusters, x of whole clusters": partial(clustered, n_clusters=20, within=0),
    "20 clusters, x varies within": partial(clustered, n_clusters=20, within=0.7),
    "100 clusters, x varies within": partial(clustered, n_clusters=100, within=0.7),
    "weights of 1 and 5 that go with x": weighted,
    "follow-up ten times shorter at high x": unequal,
    "that confounder, and about 22 events": few_events,
}


def outcome_of(rng: np.random.Generator, predictor: Array, outcome: str, follow_up: Any = 1) -> Any:
    if outcome == "regression":
        return predictor + rng.standard_normal(len(predictor))
    if outcome == "classification":
        return predictor + rng.logistic(size=len(predictor)) > 0.3
    time = rng.exponential(np.exp(-predictor))
    end = follow_up * rng.uniform(0, 2, len(time))
    return surv(np.minimum(time, end), time <= end)


def draw(scene: str, outcome: str, seed: int, effect: float = 0, cut: float = 0.3) -> Any:
    rng = np.random.default_rng(seed)
    x, rest, design = SCENES[scene](rng)
    y = outcome_of(rng, rest + effect * (x > cut), outcome, design.pop("follow_up", 1))
    return x, y, design | {"outcome": outcome}


def rejected(scene: str, outcome: str, studies: int = 4000) -> float:
    drawn = (draw(scene, outcome, seed) for seed in range(studies))
    return np.mean([maxstat_test(x, y, **design).pvalue <= 0.05 for x, y, design in drawn])


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f} %"


def in_parallel(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *arguments))


def levels() -> None:
    columns = [in_parallel(partial(rejected, outcome=outcome), SCENES) for outcome in OUTCOMES]
    rows = [[name, *map(percent, row)] for name, *row in zip(SCENES, *columns, strict=True)]
    header = [f"rejected, {kind} outcome" for kind in ("survival", "numeric", "binary")]
    write_table(
        "cutpoint_levels", ["study", *header], rows, partial(span_of_each_row, "significant")
    )


def power() -> None:
    """Of a marker with two values, beside the Wald test of coxph on the same studies."""
    rows = []
    for scene in ("a confounder correlated 0.8", "10 strata", *list(SCENES)[5:8]):
        found, tables = [], []
        for seed in range(1000):
            x, y, design = draw(scene, "survival", seed, effect=0.5)
            found.append(maxstat_test(x > 0.3, y, **design).pvalue <= 0.05)
            known = {"adjust": 0, "strata": 0, "clusters": -1, "sample_weight": 1}
            others = (np.broadcast_to(design.get(k, v), len(x)) for k, v in known.items())
            tables.append(
                np.column_stack([np.full(len(x), seed), y["time"], y["event"], x > 0.3, *others])
            )
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(path := Path(folder) / "studies.csv", np.vstack(tables), delimiter=",")
            (pvalues,) = run_r("coxph.R", "power", path)
        rows.append([scene, *(percent(np.mean(v), 0) for v in (found, np.less(pvalues, 0.05)))])
    write_table("cutpoint_power", ["study", "power of `maxstat_test`", "power of `coxph`"], rows)


SCREENS = {
    "numbers": lambda rng, n: (rng.standard_normal((n, 1000)), {}),
    "genotypes": lambda rng, n: (rng.binomial(2, rng.uniform(0.05, 0.5, 1000), (n, 1000)), {}),
    "genotypes, rare ones too": lambda rng, n: (
        rng.binomial(2, rng.uniform(0.01, 0.2, 1000), (n, 1000)),
        {"minprop": "auto"},
    ),
    "five unordered levels": lambda rng, n: (
        rng.integers(0, 5, (n, 200)),
        {"categorical_features": range(200)},
    ),
    "numbers, adjusted": lambda rng, n: (
        rng.standard_normal((n, 1000)),
        {"adjust": rng.standard_normal((n, 2))},
    ),
    "genotypes, weighted": lambda rng, n: (
        rng.binomial(2, rng.uniform(0.05, 0.5, 1000), (n, 1000)),
        {"sample_weight": rng.uniform(1, 3, n)},
    ),
}
SIZES = {
    "20 events in 200 rows": (200, 20, "survival"),
    "50 events in 100 rows": (100, 50, "survival"),
    "200 events in 1,000 rows": (1000, 200, "survival"),
    "20 cases in 200 rows": (200, 20, "classification"),
}


def discovering(kind: str, size: str, studies: int = 400) -> float:
    (n, events, outcome), found = SIZES[size], []
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        x, design = SCREENS[kind](rng, n)
        time, end = rng.exponential(size=n), rng.uniform(0.5, 1.5, n)
        end *= np.sort(time / end)[events - 1 : events + 1].mean()
        y = surv(np.minimum(time, end), time <= end) if outcome == "survival" else time <= end
        found.append(np.any(maxstat_screen(x, y, outcome=outcome, n_jobs=1, **design).fdr <= 0.05))
    return np.mean(found)


def screens() -> None:
    columns = [in_parallel(partial(discovering, size=size), SCREENS) for size in SIZES]
    rows = [[name, *map(percent, row)] for name, *row in zip(SCREENS, *columns, strict=True)]
    write_table(
        "screen_levels",
        ["columns screened", *SIZES],
        rows,
        partial(span_of_each_row, "screens with a discovery"),
    )


def covering(scene: str, outcome: str, effect: float, studies: int = 1000) -> dict[str, float]:
    """The effect is that of the true step, which the chosen cut can only dilute."""
    found = []
    scale = (lambda values: np.asarray(values)) if outcome == "regression" else np.log
    for seed in range(studies):
        x, y, design = draw(scene, outcome, seed, effect)
        if "clusters" in design and outcome != "regression" and effect:
            raise ValueError("with a frailty, a ratio in the population is not that of a cluster")
        try:
            cut = find_cutpoint(x, y, **design)
        except ValueError as error:
            if "infinite" not in str(error):
                raise
            continue
        (low, high), naive = scale(cut.effect_interval), scale(cut.naive_interval)
        found.append(
            {
                "naive": naive[0] <= effect <= naive[1],
                "effect": low <= effect <= high,
                "width": (high - low) / (naive[1] - naive[0]),
                "threshold": cut.cutpoint_interval[0] <= 0.3 <= cut.cutpoint_interval[1],
            }
        )
    return {name: np.mean([one[name] for one in found]) for name in found[0]}


def by_presence_of_effect(header: Header, rows: Rows) -> Table:
    kinds = {"none": [row for row in rows if row[-1] == "–"]}
    kinds["a step"] = [row for row in rows if row[-1] != "–"]
    return [header[1], "settings", *header[2:]], [
        [kind, len(own), *spans(own, 2)] for kind, own in kinds.items()
    ]


def coverage() -> None:
    cases = [("plain", "survival", effect) for effect in (0, 0.25, 0.5, 1, 2)]
    cases += [("plain", outcome, effect) for outcome in OUTCOMES[1:] for effect in (0, 0.5, 2)]
    names = list(SCENES)
    cases += [(names[i], "survival", effect) for i in (1, 2, 6, 7, 8) for effect in (0, 1)]
    cases += [(names[i], "survival", 0) for i in (3, 4, 5)] + [(names[4], "regression", 1)]
    rows = []
    for (scene, outcome, effect), found in zip(
        cases, in_parallel(covering, *zip(*cases, strict=True)), strict=True
    ):
        shown = f"{effect:g}" if outcome == "regression" else f"{np.exp(effect):.2g}"
        kind = dict(zip(OUTCOMES, ("hazard ratio", "difference", "odds ratio"), strict=True))
        covers = [percent(found[name], 0) for name in ("naive", "effect")]
        threshold = percent(found["threshold"], 0) if effect else "–"
        rows.append(
            [scene, f"{kind[outcome]} {shown}", *covers, f"{found['width']:.2f}", threshold]
        )
    header = [
        "naive interval covers the effect",
        "corrected interval covers the effect",
        "corrected width / naive width",
        "cutpoint's interval covers the threshold",
    ]
    write_table("cutpoint_coverage", ["study", "true effect", *header], rows, by_presence_of_effect)


def populations(n: int, n_variants: int, seed: int = 0) -> tuple[Array, Any, Array]:
    """Genotypes of three admixed populations whose hazards differ, and ten components."""
    rng = np.random.default_rng(seed)
    ancestry, shared = rng.dirichlet([0.3] * 3, n), rng.uniform(0.15, 0.85, n_variants)
    frequencies = rng.beta(19 * shared, 19 * (1 - shared), (3, n_variants))
    x = np.asfortranarray(rng.binomial(2, (ancestry @ frequencies).clip(0, 1)), np.int8)
    standard = stats.zscore(x.astype(np.float32))
    components = np.linalg.eigh(standard @ standard.T)[1][:, -10:]
    return x, outcome_of(rng, ancestry @ [0.8, 0, -0.8], "survival"), components


def structure() -> None:
    (x, y, components), rows = populations(2000, 20_000), []
    gaps = np.where(np.random.default_rng(1).random(x.shape) < 0.02, np.nan, x).astype(np.float32)
    for name, calls, adjust in (
        ("not adjusted", x, None),
        ("ten components", x, components),
        ("the same, with 2 % of the calls missing", gaps, components),
    ):
        pvalues = maxstat_screen(calls, y, adjust=adjust).pvalue
        pvalues = pvalues[~np.isnan(pvalues)]
        inflation = stats.chi2.isf(np.median(pvalues), 1) / stats.chi2.median(1)
        shares = (percent(np.mean(pvalues <= level), 2) for level in (0.05, 0.001))
        rows.append(
            [name, f"{inflation:.2f}", *shares, f"{stats.kstest(pvalues, 'uniform')[1]:.2g}"]
        )
    header = [
        "inflation λ",
        "variants with p ≤ 0.05",
        "variants with p ≤ 0.001",
        "p-value of the test of uniformity",
    ]
    write_table("screen_structure", ["screen", *header], rows)


def speed() -> None:
    x, y, components = populations(2000, 20_000)
    calls = [partial(maxstat_screen, x, y, adjust=a, n_jobs=1) for a in (None, components)]
    unadjusted, adjusted = medians(calls, 7)
    with tempfile.TemporaryDirectory() as folder:
        table = np.c_[y["time"], y["event"], components, x[:, :200]]
        np.savetxt(path := Path(folder) / "variants.csv", table, delimiter=",")
        (each,) = run_r("coxph.R", "speed", path)
    rows = [
        [name, duration(seconds), f"{seconds / adjusted:.3g}"]
        for name, seconds in (
            ("`maxstat_screen`, adjusted", adjusted),
            ("`maxstat_screen`, not adjusted", unadjusted),
            ("a loop of `coxph`, scaled up from 200 variants", each * x.shape[1]),
        )
    ]
    header = [
        "screen of 20,000 variants in 2,000 people",
        "time",
        "time / time of the adjusted screen",
    ]
    write_table("screen_coxph", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([levels, power, screens, coverage, structure, speed], sys.argv[1:])
