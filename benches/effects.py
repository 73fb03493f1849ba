"""Treatment effects: python benches/effects.py [peer | averages | levels | power | growth]

Rewrites its tables in the manual. `peer` needs R with grf. The method was developed on
seeds below 1,000, so the tables have those from 5,000 on.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from effect_designs import DESIGNS, OTHERS, Design
from maxstat_forest import TreatmentEffectForest, maxstat_test, surv
from report import (
    Header,
    Rows,
    Table,
    duration,
    medians,
    run_parts,
    run_r,
    seconds,
    spans,
    write_table,
)
from scipy import special, stats
from truths import OUTCOMES, Study, Truth

Array = np.ndarray
FIRST_SEED, ALL = 5000, DESIGNS | OTHERS
HORIZON = 3.0


def each(check: Callable[..., Any], *arguments: Iterable[Any]) -> Array:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(check, *arguments)), float)


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def fit(design: Design, seed: int, rows: int | None = None, **more: Any) -> TreatmentEffectForest:
    x, treated, time, event = design.draw(seed, rows)
    chance = 0.5 if design.randomised else "auto"
    model = TreatmentEffectForest(
        horizon=design.horizon, propensity=chance, random_state=seed, **more
    )
    return model.fit(x, surv(time, event), treatment=treated)


@cache
def people(name: str, rows: int = 2000) -> tuple[Array, Array]:
    x = ALL[name].draw(10**6, rows)[0]
    return x, np.concatenate([ALL[name].effect(part) for part in np.array_split(x, rows // 2000)])


def of_grf(name: str, seeds: range) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "test.csv"), people(name)[0], "%.17g", ",")
        for seed in seeds:
            x, *columns = ALL[name].draw(seed)
            np.savetxt(
                Path(folder, f"train{seed}.csv"), np.column_stack([*columns, x]), "%.17g", ","
            )
        return run_r("effects.R", folder, ALL[name].horizon, ALL[name].randomised)


def span_of_ratios(header: Header, rows: Rows) -> Table:
    short = [[name, *cells] for name, _, *cells in rows]
    n = len(DESIGNS)
    return [header[0], *header[2:]], [["the seven", *spans(short[:n], 1)], *short[n:]]


def peer() -> None:
    rows, ratios = [], []
    for name, design in ALL.items():
        (x, true), seeds, ours = people(name), range(FIRST_SEED, FIRST_SEED + 8), []
        for seed in seeds:
            took = seconds(lambda: ours.append(fit(design, seed)))  # noqa: B023
            model = ours.pop()
            ours.append(
                (np.mean((model.predict(x) - true) ** 2), model.average_effect().std[0], took)
            )
        theirs = [
            (np.mean((own["effects"] - true) ** 2), own["std"], own["seconds"])
            for own in of_grf(name, seeds)
        ]
        error, width, _ = np.mean(ours, axis=0) / np.mean(theirs, axis=0)
        ratios.append((error, width, np.median(theirs, axis=0)[2] / np.median(ours, axis=0)[2]))
        rows.append(
            [
                name,
                f"{design.rows:,}",
                *(f"{own:.2f}" for own in ratios[-1][:2]),
                f"{ratios[-1][2]:.1f}",
            ]
        )
        if len(ratios) == len(DESIGNS):
            means = stats.gmean(ratios)
            rows.append(
                [
                    "**geometric mean of those**",
                    "",
                    *(f"**{own:.2f}**" for own in means[:2]),
                    f"**{means[2]:.1f}**",
                ]
            )
    header = [
        "design",
        "rows",
        "squared error over grf's",
        "width of the average's interval over grf's",
        "times faster",
    ]
    write_table("effect_peer", header, rows, span_of_ratios)


def covers(name: str, seed: int) -> list[float]:
    model, (x, true) = fit(ALL[name], seed, n_estimators=200, n_jobs=1), people(name)
    average, bounds = model.average_effect(), model.predict_effect_interval(x[:200])
    is_covered = (bounds.lower <= true[:200]) & (true[:200] <= bounds.upper)
    return [
        average.lower[0] <= people(name, 20_000)[1].mean() <= average.upper[0],
        is_covered.mean(),
    ]


def covers_with_a_poor_model(is_outcome_poor: bool, seed: int) -> bool:
    """One model is of a product that neither trees nor lines find in so few rows."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1000, 10))
    easy, hard = (
        0.8 * x[:, 0],
        0.8 * x[:, 0] + 1.2 * np.sin(3 * x[:, 0] * x[:, 1]) * np.sign(x[:, 2]) + x[:, 3] * x[:, 4],
    )
    treated = rng.random(1000) < special.expit(easy if is_outcome_poor else 0.7 * hard)
    y = (hard if is_outcome_poor else easy) + 0.5 * treated + rng.normal(size=1000)
    average = (
        TreatmentEffectForest(10, random_state=seed, n_jobs=1)
        .fit(x, y, treatment=treated)
        .average_effect()
    )
    return average.lower[0] <= 0.5 <= average.upper[0]


def span_of_coverages(header: Header, rows: Rows) -> Table:
    n = len(DESIGNS)
    return header, [["each of the seven", *spans(rows[:n], 1)], *rows[n:]]


def averages() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + 100)
    found = {name: each(partial(covers, name), seeds).mean(axis=0) for name in DESIGNS}
    rows = [[name, len(seeds), *map(percent, own)] for name, own in found.items()]
    rows.append(
        [
            "**all of those**",
            len(seeds) * len(found),
            *map(percent, np.mean([*found.values()], axis=0)),
        ]
    )
    for is_poor, text in ((True, "outcome"), (False, "treatment")):
        share = each(
            partial(covers_with_a_poor_model, is_poor), range(FIRST_SEED, FIRST_SEED + 400)
        ).mean()
        rows.append([f"numbers, with a poor model of the {text}", 400, percent(share), "–"])
    write_table(
        "effect_coverage",
        ["design", "studies", "average effect", "each row's effect"],
        rows,
        span_of_coverages,
    )


def treated_study(truth: Truth, seed: int) -> tuple[Study, Array]:
    """In every other population, the treatment goes with the strongest prognostic factor."""
    study, rng = truth.draw(seed), np.random.default_rng([seed, 4])
    confounding = 0.9 * (int(1000 * truth.effects[0]) % 2)
    return study, rng.random(len(study.y)) < special.expit(confounding * study.first)


def forest_rejects(outcome: str, number: int, seed: int) -> list[bool]:
    """The treatment has no effect on times and classes, and a constant one on numbers."""
    truth = Truth.of(number, outcome)
    truth = replace(
        truth,
        rows=min(truth.rows, 1000),
        design="plain" if truth.design == "entry" else truth.design,
    )
    study, treated = treated_study(truth, seed)
    x, arguments = np.c_[study.factors, study.marker, study.entry_year], dict(study.arguments)
    settings = (
        {"horizon": HORIZON, "cause": arguments.pop("cause", None)}
        if arguments.pop("outcome") == "survival"
        else {}
    )
    y, true = (study.y + treated, 1) if outcome == "regression" else (study.y, 0)
    model = TreatmentEffectForest(10, random_state=seed, n_jobs=1, **settings).fit(
        x, y, treatment=treated, **arguments
    )
    average, pvalues = (
        model.average_effect(),
        (model.heterogeneity(x).overall_pvalue, model.effect_by_benefit(x).pvalue),
    )
    return [not average.lower[0] <= true <= average.upper[0], *(own <= 0.05 for own in pvalues)]


def cut_rejects(outcome: str, number: int, seed: int) -> list[bool]:
    """The strongest prognostic factor is the marker, and it modifies nothing."""
    study, treated = treated_study(Truth.of(number, outcome), seed)
    y = study.y + treated if outcome == "regression" else study.y
    design = {"treatment": treated, "adjust": study.factors[:, 1:], **study.arguments}
    return [maxstat_test(study.factors[:, 0], y, **design).pvalue <= 0.05]


def levels() -> None:
    tests = {
        (forest_rejects, 15): [
            "the average's interval misses",
            "`heterogeneity`",
            "`effect_by_benefit`",
        ],
        (cut_rejects, 150): ["a predictive cut"],
    }
    rows, numbers = [], np.arange(FIRST_SEED, FIRST_SEED + 30)
    for (check, n), names in tests.items():
        which = np.repeat(numbers, n)
        seeds = (1000 * which + np.tile(np.arange(n), len(numbers))).tolist()
        found = [
            each(partial(check, own), which.tolist(), seeds)
            .reshape(len(numbers), n, -1)
            .mean(axis=1)
            for own in OUTCOMES
        ]
        chance = stats.binom.ppf(0.5 ** (1 / len(numbers)), n, 0.05) / n
        for at, name in enumerate(names):
            cells = [
                f"{percent(own[:, at].mean())} ({100 * own[:, at].max():.0f} %)" for own in found
            ]
            rows.append([name, n, *cells, f"5 % ({100 * chance:.0f} %)"])
    write_table(
        "effect_levels",
        ["test", "studies of each truth", "times", "numbers", "classes", "by chance"],
        rows,
    )


def finds(shape: str, seed: int) -> list[bool]:
    from lifelines import CoxPHFitter
    from pandas import DataFrame

    rng = np.random.default_rng(seed)
    x, treated = rng.normal(size=1000), rng.random(1000) < 0.5
    ratio = {
        "middle": -0.55 * (x > 0),
        "third": -0.55 * (x > 0.45),
        "end": -0.65 * (x > 0.85),
        "trend": -0.22 * x,
    }[shape]
    time, end = rng.exponential(np.exp(-0.5 * x - treated * ratio)), rng.uniform(0.5, 3, 1000)
    frame = DataFrame(
        {
            "time": np.minimum(time, end),
            "event": time <= end,
            "x": x,
            "w": treated,
            "xw": x * treated,
        }
    )
    linear = CoxPHFitter().fit(frame, "time", "event").summary.p["xw"]
    return [
        maxstat_test(x, surv(frame.time, frame.event), treatment=treated).pvalue <= 0.05,
        linear <= 0.05,
    ]


def ranks_first(seed: int) -> bool:
    model = fit(DESIGNS["mutation"], seed, n_estimators=10, n_jobs=1)
    return np.argmin(model.heterogeneity(DESIGNS["mutation"].draw(seed)[0]).pvalue) == 0


def power() -> None:
    texts = {
        "middle": "a step at the median",
        "third": "a step in the top third",
        "end": "a step in the top fifth",
        "trend": "a straight trend",
    }
    seeds = range(FIRST_SEED, FIRST_SEED + 500)
    rows = [
        [text, *map(percent, each(partial(finds, shape), seeds).mean(axis=0))]
        for shape, text in texts.items()
    ]
    write_table(
        "effect_power", ["the log hazard ratio has", "`maxstat_test`", "linear interaction"], rows
    )
    few = range(FIRST_SEED, FIRST_SEED + 20)
    shares = (
        each(ranks_first, seeds[:200]).mean(),
        np.mean([own["first"] == 0 for own in of_grf("mutation", few)]),
    )
    rows = [
        ["`heterogeneity`", 200, percent(shares[0])],
        ["grf's `variable_importance`", len(few), percent(shares[1])],
    ]
    write_table("effect_modifier", ["ranking", "studies", "the modifier is first"], rows)


def growth() -> None:
    rows = []
    for n in (1000, 10_000, 100_000):
        (took,) = medians([partial(fit, DESIGNS["cui1"], 0, n)], 1 if n > 10_000 else 3)
        rows.append([f"{n:,}", duration(took), f"{1e6 * took / n:.0f} µs"])
    write_table("effect_time", ["rows", "fit", "for each row"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([peer, averages, levels, power, growth], sys.argv[1:])
