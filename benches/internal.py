"""Validation on the training rows, over random truths: python benches/internal.py

Rewrites its table in the manual. Its seeds are those of claims.py.
"""

from __future__ import annotations

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from claims import SEEDS
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    CompetingRisksForest,
    Forest,
    validate,
)
from predictions import HORIZON, TIMES, percent, risks, spread_of
from report import write_table
from truths import Truth

Array = np.ndarray
# The estimators for one cause and for several, their trees, and `cv`.
WAYS = {
    "`Forest`, out of bag": (Forest, CompetingRisksForest, 500, None),
    "`BlendedForest`, out of bag": (BlendedForest, BlendedCompetingRisksForest, 500, None),
    "`Forest` of 100 trees, `cv=5`": (Forest, CompetingRisksForest, 100, 5),
}
STUDIES = {400: 24, 1000: 12, 3000: 8}
NEW_ROWS = 5000


def true_auc(score: Array, risk: Array) -> float:
    """The AUC of a score in a population whose true risks are known."""
    _, rank = np.unique(score, return_inverse=True)
    cases, controls = np.bincount(rank, risk), np.bincount(rank, 1 - risk)
    return float(cases @ (np.cumsum(controls) - controls / 2) / (cases.sum() * controls.sum()))


def measures(way: str, seed: int, studies: int | None = None) -> Array:
    """The error of the AUC, how often it is covered, and how often noise is a significant gain."""
    truth, (plain, competing, trees, cv), time = Truth.prognostic(seed), WAYS[way], TIMES[HORIZON]
    design = "plain" if truth.design in ("weights", "entry") else truth.design
    new = replace(truth, rows=NEW_ROWS, design=design).draw(seed)
    true, found = truth.risks(new, time), []
    for own in range(studies or STUDIES[truth.rows]):
        study = truth.draw(1000 * seed + own + 1)
        arguments = {key: value for key, value in study.arguments.items() if key != "outcome"}
        table = {f"x{at}": column for at, column in enumerate(study.factors.T)}
        noisy = table | {"noise": np.random.default_rng([seed, own]).normal(size=len(study.y))}
        models = {"true": truth.risks(study, time)}
        for name, x in {"without": table, "with": noisy}.items():
            kind = competing if "cause" in arguments else plain
            models[name] = kind(trees, random_state=own, n_jobs=1).fit(
                pd.DataFrame(x),
                study.y,
                arguments.get("sample_weight"),
                clusters=arguments.get("clusters"),
            )
        result = validate(
            models, pd.DataFrame(noisy), study.y, [time], cv=cv, n_jobs=1, **arguments
        )
        is_auc, gains = result.metric == "auc", result.contrasts
        (of_truth, auc, _), lower, upper = (
            own[is_auc] for own in (result.estimate, result.lower, result.upper)
        )
        fresh = pd.DataFrame(new.factors, columns=[*table])
        aim = true_auc(risks(models["without"], fresh)[:, HORIZON], true)
        gain = np.flatnonzero(gains.metric == "auc")[-1]
        # The luck of a study shows in the AUC of the true risks too, so that is taken off.
        error = auc - aim - (of_truth - true_auc(true, true))
        is_gain = gains.estimate[gain] > 0 and gains.pvalue[gain] <= 0.05
        found.append([error, lower[1] <= aim <= upper[1], is_gain])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for way in WAYS:
        with ProcessPoolExecutor() as pool:
            errors, covers, gains = np.transpose(list(pool.map(partial(measures, way), SEEDS)))
        shares = [spread_of(own, percent) for own in (covers, gains)]
        rows.append([way, spread_of(errors, "{:.3f}".format), *shares])
    header = [
        "AUC minus that of new patients",
        "its interval covers that",
        "noise is a significant gain",
    ]
    write_table("internal_validation", ["validation", *header], rows)
