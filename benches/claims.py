"""Every claim about the tests, over random truths: python benches/claims.py [FIRST_SEED]

Rewrites the table of docs/truths.md. The methods were developed on the truths of seeds below 1,000,
so the table has those from 5,000 on.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from maxstat_forest import Cutpoint, conditional_importance, find_cutpoint, maxstat_test
from report import write_table
from truths import OUTCOMES, Study, Truth

FIRST_SEED, N_TRUTHS = 5000, 30
# The effects of a moderate step, of a clear one, and of a smooth curve.
MODERATE, CLEAR, SMOOTH = 0.6, 1.2, 0.5


def is_rejected(study: Study, **more: Any) -> bool:
    test = maxstat_test(study.marker, study.y, adjust=study.factors, **study.arguments, **more)
    return test.pvalue <= 0.05


def cut_of(study: Study) -> Cutpoint:
    return find_cutpoint(study.marker, study.y, adjust=study.factors, **study.arguments)


def shows_threshold(cut: Cutpoint) -> bool:
    return cut.test.pvalue <= 0.05 and not cut.trend_fits_as_well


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
    low, high = cut_of(truth.draw(seed, MODERATE)).effect_interval
    return low <= (MODERATE if truth.outcome == "regression" else np.exp(MODERATE)) <= high


def smooth_curve(truth: Truth, seed: int) -> bool:
    return shows_threshold(cut_of(truth.draw(seed, SMOOTH, truth.marker_shape)))


def clear_step(truth: Truth, seed: int) -> bool:
    return shows_threshold(cut_of(truth.draw(seed, CLEAR * (1 + (truth.outcome != "survival")))))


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


CLAIMS = {
    "marker": Claim("a null marker is significant", null_marker, 400),
    "linear": Claim('the same, with `adjustment="linear"`', partial(null_marker, adjustment="linear"), 100),
    "features": Claim("a null feature is significant in `conditional_importance`", null_features, 150),
    "power": Claim("power lost beside a linear adjustment that is right", lost_power, 200),
    "coverage": Claim("the effect's 95 % interval covers it", covers_effect, 150, min),
    "curve": Claim("a smooth curve passes for a threshold", smooth_curve, 40),
    "step": Claim("a clear step is recognised as a threshold", clear_step, 40, min),
    "warnings": Claim("a plain study draws a warning", warns, 10),
}


def share(name: str, outcome: str, seed: int, studies: int | None = None) -> float:
    """The mean of a claim's check over the studies of one truth."""
    claim, truth = CLAIMS[name], Truth.of(seed, outcome)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seeds = 1000 * seed + np.arange(studies or claim.studies)
        return float(np.mean([claim.check(truth, int(own)) for own in seeds]))


def main(first_seed: int) -> None:
    rows, seeds = [], range(first_seed, first_seed + N_TRUTHS)
    with ProcessPoolExecutor() as pool:
        for name, claim in CLAIMS.items():
            found = [list(pool.map(partial(share, name, outcome), seeds)) for outcome in OUTCOMES]
            cells = [f"{100 * np.mean(own):.1f} % ({100 * claim.worst(own):.0f} %)" for own in found]
            rows.append([claim.text, claim.studies, *cells])
            print(*rows[-1], flush=True)
    write_table("truths.md", "claims", ["how often", "studies", "times", "numbers", "classes"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else FIRST_SEED)
