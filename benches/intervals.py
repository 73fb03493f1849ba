"""Standard errors against the true spread: python benches/intervals.py

Rewrites its table in the manual.
"""

from __future__ import annotations

import warnings

import numpy as np
import workloads
from entry import episodes
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    BoostedForest,
    ClassificationForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    competing_risks,
    surv,
)
from report import Header, Rows, Table, write_table

TIMES = np.array([0.5, 2.0])
# Each kind of interval, with its estimator and its method.
KINDS = {
    "survival": (Forest, "predict_survival_interval"),
    "survival, blend": (BlendedForest, "predict_survival_interval"),
    "survival, boosted": (BoostedForest, "predict_survival_interval"),
    "incidence": (CompetingRisksForest, "predict_incidence_interval"),
    "incidence, blend": (BlendedCompetingRisksForest, "predict_incidence_interval"),
    "mean": (RegressionForest, "predict_mean_interval"),
    "chance of a class": (ClassificationForest, "predict_proba_interval"),
}


def draw(rng: np.random.Generator, n: int, kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Covariates, an outcome and the true predictions. The effects are those of the `registry`
    workload, of whose columns it keeps the six that matter and one that does not."""
    x = np.hstack(
        [rng.standard_normal((n, 14)), rng.integers(0, 20, (n, 6)), rng.random((n, 10)) < 0.3]
    )
    effect, x = workloads.registry_log_hazard(x), x[:, [0, 1, 2, 3, 14, 20, 21]]
    if kind == "mean":
        return x, effect + rng.standard_normal(n), effect
    if kind == "chance of a class":
        chance = 1 / (1 + np.exp(-effect))
        return x, rng.random(n) < chance, np.c_[1 - chance, chance]
    hazard = np.exp(effect)
    death, censoring = rng.exponential(1 / hazard), rng.exponential(3, n)
    if not kind.startswith("incidence"):
        y = surv(np.minimum(death, censoring), death <= censoring)
        return x, y, np.exp(-np.outer(hazard, TIMES))
    hazards = np.c_[hazard, 0.3 * np.exp(-0.5 * x[:, 0])]
    ends = np.c_[censoring, death, rng.exponential(1 / hazards[:, 1])]
    total = hazards.sum(axis=1)[:, None, None]
    true = hazards[..., None] / total * (1 - np.exp(-total * TIMES))
    return x, competing_risks(ends.min(axis=1), ends.argmin(axis=1)), true


def measure(
    n: int, trees: int, samples: int, design: str = "", kind: str = "survival"
) -> tuple[float, float, float]:
    """The standard error over the true spread, and how often the interval covers the mean estimate
    and the truth."""
    (estimator, method), rng, results = KINDS[kind], np.random.default_rng(0), []
    new, _, true = draw(rng, 50, kind)
    times = [] if estimator in (RegressionForest, ClassificationForest) else [TIMES]
    for seed in range(samples):
        (x, y, _), clusters = draw(rng, n, kind), None
        if design == "three copies":
            clusters = np.repeat(np.arange(n), 3)
            x, y = x[clusters], y[clusters]
        elif design == "five episodes":
            x, y, clusters = episodes(x, y)
        forest = estimator(trees, random_state=seed).fit(x, y, clusters=clusters)
        found = getattr(forest, method)(new, *times)
        results.append([found.estimate, found.std, found.lower, found.upper])
    estimate, std, lower, upper = np.swapaxes(results, 0, 1)
    covers = [np.mean((lower <= aim) & (aim <= upper)) for aim in (estimate.mean(axis=0), true)]
    return np.sqrt(np.mean(std**2) / estimate.var(axis=0, ddof=1).mean()), *covers


def by_prediction(header: Header, rows: Rows) -> Table:
    """Each cell has the figures of all the sizes of study."""
    short = []
    for kind in dict.fromkeys(row[0] for row in rows):
        columns = zip(*(row[4:] for row in rows if row[0] == kind), strict=True)
        short.append([kind, *(", ".join(own).replace(" %,", ",") for own in columns)])
    return [header[0], *header[4:]], short


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for kind in KINDS:
        for n, trees, samples in ((300, 500, 60), (1000, 1000, 40), (10_000, 500, 12)):
            ratio, *covers = measure(n, trees, samples, kind=kind)
            shares = [f"{100 * share:.0f} %" for share in covers]
            rows.append([kind, f"{n:,}", trees, samples, f"{ratio:.2f}", *shares])
    header = [
        "prediction",
        "patients in a study",
        "trees",
        "studies",
        "standard error / true spread",
        "interval covers the mean estimate",
        "interval covers the truth",
    ]
    write_table("prediction_intervals", header, rows, by_prediction)
