"""Standard errors against the true spread: python benches/intervals.py

Rewrites the table of docs/intervals.md.
"""

from __future__ import annotations

import warnings

import numpy as np
import workloads
from entry import episodes
from maxstat_forest import Forest, surv
from report import write_table

TIMES = np.array([0.5, 2.0])


def draw(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariates, outcome and true survival of the `registry` workload, with the six columns
    that matter and one that does not."""
    x = np.hstack(
        [rng.standard_normal((n, 14)), rng.integers(0, 20, (n, 6)), rng.random((n, 10)) < 0.3]
    )
    hazard = np.exp(workloads.registry_log_hazard(x))
    death, censoring = rng.exponential(1 / hazard), rng.exponential(3, n)
    y = surv(np.minimum(death, censoring), death <= censoring)
    return x[:, [0, 1, 2, 3, 14, 20, 21]], y, np.exp(-np.outer(hazard, TIMES))


def measure(n: int, trees: int, samples: int, design: str = "") -> tuple[float, float, float]:
    """The standard error over the true spread, and how often the interval covers the mean estimate
    and the true curve."""
    rng, results = np.random.default_rng(0), []
    new, _, true = draw(rng, 50)
    for seed in range(samples):
        (x, y, _), clusters = draw(rng, n), None
        if design == "three copies":
            clusters = np.repeat(np.arange(n), 3)
            x, y = x[clusters], y[clusters]
        elif design == "five episodes":
            x, y, clusters = episodes(x, y)
        forest = Forest(trees, random_state=seed).fit(x, y, clusters=clusters)
        found = forest.predict_survival_interval(new, TIMES)
        results.append([found.estimate, found.std, found.lower, found.upper])
    estimate, std, lower, upper = np.swapaxes(results, 0, 1)
    covers = [np.mean((lower <= aim) & (aim <= upper)) for aim in (estimate.mean(axis=0), true)]
    return np.sqrt(np.mean(std**2) / estimate.var(axis=0, ddof=1).mean()), *covers


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for n, trees, samples, design in (
        (300, 500, 60, ""),
        (1000, 500, 40, ""),
        (1000, 1000, 40, ""),
        (10_000, 500, 12, ""),
        (10_000, 2300, 12, ""),
        (300, 500, 40, "three copies"),
        (300, 500, 40, "five episodes"),
    ):
        ratio, *covers = measure(n, trees, samples, design)
        name = f"{n:,}" + f", as clusters of {design}" * bool(design)
        rows.append([name, trees, samples, f"{ratio:.2f}", *(f"{100 * c:.0f} %" for c in covers)])
    header = [
        "patients",
        "trees",
        "samples",
        "standard error / true spread",
        "covers the mean estimate",
        "covers the true curve",
    ]
    write_table("intervals.md", "intervals", header, rows)
