"""Every claim about the tests, over random truths: python benches/claims.py [CLAIM ... | speed]

Rewrites its tables in the manual. The methods were developed on the truths of seeds below
1,000, so the tables have those from 5,000 on.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from maxstat_forest import (
    Cutpoint,
    conditional_importance,
    find_cutpoint,
    find_groups,
    maxstat_screen,
    maxstat_test,
)
from report import medians, read_columns, write_table
from scipy import stats
from truths import OUTCOMES, Study, Truth

SEEDS = range(5000, 5030)
# The effects of a moderate step, of a clear one, and of a smooth curve.
MODERATE, CLEAR, SMOOTH = 0.6, 1.2, 0.5
HORIZON = 3.0


def is_rejected(study: Study, **more: Any) -> bool:
    test = maxstat_test(study.marker, study.y, adjust=study.factors, **study.arguments, **more)
    return test.pvalue <= 0.05


def cut_of(study: Study) -> Cutpoint | None:
    """It is None if the effect is infinite, which counts as neither covered nor a threshold."""
    try:
        return find_cutpoint(study.marker, study.y, adjust=study.factors, **study.arguments)
    except ValueError as error:
        if "infinite" not in str(error):
            raise
        return None


def shows_threshold(cut: Cutpoint | None) -> bool:
    return cut is not None and cut.test.pvalue <= 0.05 and not cut.trend_fits_as_well


def null_marker(truth: Truth, seed: int, **more: Any) -> bool:
    return is_rejected(truth.draw(seed), **more)


def null_features(truth: Truth, seed: int) -> float:
    """The marker and the year of entry, each given all else."""
    study = truth.draw(seed)
    x = np.c_[study.marker, study.entry_year, study.factors]
    found = conditional_importance(x, study.y, [0, 1], n_jobs=1, **study.arguments)
    return float(np.mean(found.pvalue <= 0.05))


def lost_power(truth: Truth, seed: int) -> float:
    """The step shrinks as studies grow, so that the power is far from 0 and from 1."""
    scale = 11 if truth.outcome == "survival" else 17
    study = truth.linear().draw(seed, scale / np.sqrt(truth.rows))
    return float(is_rejected(study, adjustment="linear")) - is_rejected(study)


def covers_effect(truth: Truth, seed: int) -> bool:
    """Unequal latent variances would leave a step no single odds ratio, so classes have none."""
    truth = replace(truth, spread=0) if truth.outcome == "classification" else truth
    if (cut := cut_of(truth.draw(seed, MODERATE))) is None:
        return False
    low, high = cut.effect_interval
    return low <= (MODERATE if truth.outcome == "regression" else np.exp(MODERATE)) <= high


def smooth_curve(truth: Truth, seed: int) -> bool:
    return shows_threshold(cut_of(truth.draw(seed, SMOOTH, truth.marker_shape)))


def clear_step(truth: Truth, seed: int) -> bool:
    return shows_threshold(cut_of(truth.draw(seed, CLEAR * (1 + (truth.outcome != "survival")))))


def splits_noise(truth: Truth, seed: int) -> bool:
    """Given the factors, neither the marker, the year of entry nor four random columns matter."""
    study, rng = truth.draw(seed), np.random.default_rng(seed)
    x = np.c_[study.marker, study.entry_year, rng.integers(0, [2, 3, 10, 100], (len(study.y), 4))]
    more = {"categorical_features": [3], "max_groups": 1, "n_jobs": 1}
    return find_groups(x, study.y, adjust=study.factors, **study.arguments, **more).pvalue <= 0.05


@cache
def population(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the expected outcomes of many people, none of whom is lost by the design."""
    design = "plain" if truth.design in ("weights", "entry") else truth.design
    people = replace(truth, rows=50_000, design=design).draw(0)
    return np.c_[people.factors, people.marker], truth.expected(people, HORIZON)


def covers_groups(truth: Truth, seed: int, strength: float = 1) -> float:
    """The share of the groups whose interval covers their true value; NaN if there is no split."""
    effects, interaction = tuple(np.multiply(truth.effects, strength)), truth.interaction * strength
    truth = replace(truth, effects=effects, interaction=interaction, favours_first_cause=False)
    study, time = truth.draw(seed), HORIZON if truth.outcome == "survival" else None
    x = np.c_[study.factors, study.marker]
    found = find_groups(x, study.y, time=time, n_jobs=1, **study.arguments)
    people, expected = population(truth)
    placed = found.apply(people)
    true = np.bincount(placed, expected) / np.bincount(placed)
    return np.mean((found.lower <= true) & (true <= found.upper)) if len(true) > 1 else np.nan


def covers_weak_groups(truth: Truth, seed: int) -> float:
    """The effects shrink as studies grow, so that about half of the studies find a split."""
    scale = 7 if truth.outcome == "survival" else 9
    return covers_groups(truth, seed, scale / np.sqrt(truth.rows))


def warns(truth: Truth, seed: int) -> bool:
    study = replace(truth, design="plain").draw(seed, MODERATE)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cut_of(study)
        x = np.c_[study.marker, study.factors]
        conditional_importance(x, study.y, [0], n_jobs=1, **study.arguments)
    return bool(caught)


class Claim(NamedTuple):
    text: str
    check: Callable[[Truth, int], float]
    studies: int
    # The function that picks the worst truth.
    worst: Callable[[Iterable[float]], float] = max
    # The share that an exactly right method would have.
    nominal: float | None = None


CLAIMS = {
    "marker": Claim("a null marker is significant", null_marker, 300, nominal=0.05),
    "linear": Claim(
        'the same, with `adjustment="linear"`', partial(null_marker, adjustment="linear"), 30
    ),
    "features": Claim(
        "a null feature is significant in `conditional_importance`", null_features, 80, nominal=0.05
    ),
    "power": Claim("power lost beside a linear adjustment that is right", lost_power, 40),
    "coverage": Claim("the effect's 95 % interval covers it", covers_effect, 80, min, 0.95),
    "curve": Claim("a smooth curve passes for a threshold", smooth_curve, 15),
    "step": Claim("a clear step is recognised as a threshold", clear_step, 15, min),
    "noise": Claim("`find_groups` splits noise", splits_noise, 150, nominal=0.05),
    "groups": Claim("a group's 95 % interval covers its value", covers_groups, 15, min),
    "weak": Claim("the same, where the effects are weak", covers_weak_groups, 60, min),
    "warnings": Claim("a plain study draws a warning", warns, 5),
}


def share(name: str, outcome: str, seed: int, studies: int | None = None) -> float:
    """The mean of a claim's check over the studies of one truth."""
    claim, truth = CLAIMS[name], Truth.of(seed, outcome)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seeds = 1000 * seed + np.arange(studies or claim.studies)
        return float(np.nanmean([claim.check(truth, int(own)) for own in seeds]))


def by_chance(claim: Claim) -> str:
    """The median of the worst truth's share, were every truth's chance the nominal one."""
    if claim.nominal is None:
        return "–"
    n = claim.studies * (1 + (claim.check is null_features))
    quantile = 0.5 ** (1 / len(SEEDS))
    count = stats.binom.ppf(quantile if claim.worst is max else 1 - quantile, n, claim.nominal)
    return f"{100 * claim.nominal:.0f} % ({100 * count / n:.0f} %)"


def measure(name: str) -> None:
    """Rewrites the row of one claim."""
    claim, old = CLAIMS[name], read_columns("claims")
    with ProcessPoolExecutor() as pool:
        found = [list(pool.map(partial(share, name, outcome), SEEDS)) for outcome in OUTCOMES]
    cells = [f"{100 * np.mean(own):.1f} % ({100 * claim.worst(own):.0f} %)" for own in found]
    rows = {row[0]: row for row in zip(*old.values(), strict=True)}
    rows[claim.text] = (claim.text, claim.studies, *cells, by_chance(claim))
    ordered = [rows[own.text] for own in CLAIMS.values() if own.text in rows]
    write_table("claims", list(old), ordered)


def speed() -> None:
    ratios = []
    for seed in SEEDS:
        study = Truth.of(seed).draw(seed)
        markers = np.random.default_rng(seed).normal(size=(len(study.y), 200))
        screen = partial(maxstat_screen, markers, n_jobs=1)
        calls = [
            partial(call, study.y, adjust=study.factors, adjustment=kind, **study.arguments)
            for call in (partial(maxstat_test, study.marker), screen)
            for kind in ("auto", "linear")
        ]
        seconds = medians(calls, 3)
        ratios.append([seconds[0] / seconds[1], seconds[2] / seconds[3]])
    rows = [
        [name, f"{np.median(own):.1f}", f"{own.max():.1f}"]
        for name, own in zip(
            ("`maxstat_test`", "`maxstat_screen`"), np.transpose(ratios), strict=True
        )
    ]
    write_table("adjustment_time", ["call", "median population", "slowest population"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or [*CLAIMS, "speed"]:
        speed() if part == "speed" else measure(part)
