"""The conditional test against known truths, and Shapley values beside shap.

    python benches/explaining.py [PART ...]

Rewrites its tables in the manual. Run nothing else meanwhile.
"""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import workloads
from maxstat_forest import (
    BlendedForest,
    BoostedForest,
    ClassificationForest,
    DataWarning,
    Forest,
    RegressionForest,
    surv,
)
from report import duration, medians, run_parts, span_of_each_row, write_table
from scipy import stats

Array = np.ndarray
N_OTHERS = 8
# Each gives, from the other columns and some noise, a useless feature and the true log hazard.
NULLS: dict[str, Callable[[Array, Array], tuple[Array, Array]]] = {
    "independent": lambda z, e: (e, 0.8 * z[:, 0] + 0.5 * z[:, 1]),
    "correlated 0.8 with a cause": lambda z, e: (0.8 * z[:, 0] + 0.6 * e, 0.8 * z[:, 0]),
    "a little of every cause": lambda z, e: (0.3 * z.sum(axis=1) + 0.6 * e, 0.2 * z.sum(axis=1)),
    "the square of a cause": lambda z, e: (z[:, 0] ** 2 + e, 0.5 * z[:, 0] + 0.4 * z[:, 0] ** 2),
    "a wave in a cause": lambda z, e: (np.sin(2 * z[:, 0]) + e / 2, np.sin(2 * z[:, 0]) + z[:, 1]),
    "a threshold of a cause": lambda z, e: ((z[:, 0] > 0.5) + e / 2, 1.0 * (z[:, 0] > 0.5)),
    "the product of two causes": lambda z, e: (z[:, 0] * z[:, 1] + e, 0.6 * z[:, 0] * z[:, 1]),
    "yes or no, set by a cause": lambda z, e: (2 * z[:, 0] + e > 1, 0.8 * z[:, 0]),
    "rare (2 %)": lambda z, e: (e > 2.05, 0.8 * z[:, 0]),
}
# For each outcome: its estimator, and how it follows from the log hazard.
OUTCOMES: dict[str, tuple[Any, Callable[[np.random.Generator, Array], Any]]] = {
    "survival": (Forest, lambda rng, log: times(rng, log, 0.5)),
    "few events": (Forest, lambda rng, log: times(rng, log, 15.0)),
    "a number": (RegressionForest, lambda rng, log: log + rng.standard_t(5, len(log))),
    "two classes": (ClassificationForest, lambda rng, log: rng.logistic(size=len(log)) < 2 * log),
}


def times(rng: np.random.Generator, log_hazard: Array, censoring_rate: float) -> Array:
    death = rng.exponential(np.exp(log_hazard.mean() - log_hazard))
    censoring = rng.exponential(1 / censoring_rate, len(death))
    return surv(np.minimum(death, censoring), death <= censoring)


@functools.cache
def any_model(kind: Any) -> Any:
    """The test takes only its columns from the model, so one serves for every study."""
    rng = np.random.default_rng(0)
    draw = next(draw for own, draw in OUTCOMES.values() if own is kind)
    x = rng.standard_normal((50, 1 + N_OTHERS))
    return kind(1, alpha=0.1, n_jobs=1).fit(x, draw(rng, x[:, 0]))


def pvalue(kind: Any, x: Array, y: Any) -> float:
    """That of the first column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return float(any_model(kind).conditional_importance(x, y, [0]).pvalue[0])


def level(null: str, outcome: str, n: int, studies: int) -> float:
    def is_rejected(seed: int) -> bool:
        rng, (kind, draw) = np.random.default_rng(seed), OUTCOMES[outcome]
        others = rng.standard_normal((n, N_OTHERS))
        feature, log_hazard = NULLS[null](others, rng.standard_normal(n))
        return pvalue(kind, np.c_[feature, others], draw(rng, log_hazard)) <= 0.05

    return float(np.mean([*map(is_rejected, range(studies))]))


def levels() -> None:
    settings = [("survival", 300, 1000), ("survival", 3000, 300), ("few events", 300, 1000)]
    settings += [("a number", 300, 1000), ("two classes", 300, 1000)]
    cells = [(null, *setting) for null in NULLS for setting in settings]
    with ProcessPoolExecutor() as pool:
        found = np.reshape([*pool.map(level, *zip(*cells, strict=True))], (len(NULLS), -1))
    rows = [
        [null, *(f"{100 * s:.1f} %" for s in own)] for null, own in zip(NULLS, found, strict=True)
    ]
    header = [f"{outcome}, {n:,} rows" for outcome, n, _ in settings]
    summary = functools.partial(span_of_each_row, "significant")
    write_table("conditional_levels", ["the useless feature is", *header], rows, summary)


def cox_pvalue(x: Array, y: Array) -> float:
    """The likelihood ratio test of the first column, for times without ties."""
    order = np.argsort(-y["time"])
    event = y["event"][order]

    def largest_log_likelihood(z: Array) -> float:
        beta = np.zeros(z.shape[1])
        for _ in range(8):
            risk = np.exp(z @ beta)
            total = np.cumsum(risk)
            means = (np.cumsum(risk[:, None] * z, axis=0) / total[:, None])[event]
            expected = risk * np.cumsum((event / total)[::-1])[::-1]
            information = (z.T * expected) @ z - means.T @ means
            beta += np.linalg.solve(information, z.T @ (event - expected))
        return float(np.log(risk / total)[event].sum())

    gain = largest_log_likelihood(x[order]) - largest_log_likelihood(x[order, 1:])
    return float(stats.chi2.sf(2 * gain, 1))


# Each has the correlation with a cause, the function that matters, and its coefficient.
EFFECTS: dict[str, tuple[float, Callable[[Array], Array], float]] = {
    "linear, hazard ratio 1.15 per SD": (0.0, lambda x: x, np.log(1.15)),
    "linear, 1.25": (0.0, lambda x: x, np.log(1.25)),
    "linear, 1.3, correlated 0.8 with a cause": (0.8, lambda x: x, np.log(1.3)),
    "U-shaped, 2.2 in the outer half": (0.0, lambda x: np.abs(x) > 0.674, np.log(2.2)),
    "U-shaped, 2.2 beyond one SD": (0.0, lambda x: np.abs(x) > 1, np.log(2.2)),
}


def powers(effect: str, studies: int) -> tuple[float, float]:
    """Ours, and that of a Cox model with exactly the true terms."""

    def rejections(seed: int) -> list[bool]:
        rng, (correlation, function, coefficient) = np.random.default_rng(seed), EFFECTS[effect]
        others = rng.standard_normal((300, N_OTHERS))
        x = correlation * others[:, 0] + np.sqrt(1 - correlation**2) * rng.standard_normal(300)
        true = np.c_[function(x), others[:, :2]]
        y = times(rng, true @ [coefficient, 0.8, 0.5], 0.5)
        return [pvalue(Forest, np.c_[x, others], y) <= 0.05, cox_pvalue(true, y) <= 0.05]

    ours, cox = np.mean([*map(rejections, range(studies))], axis=0)
    return ours, cox


def power() -> None:
    with ProcessPoolExecutor() as pool:
        found = pool.map(powers, EFFECTS, [1000] * len(EFFECTS))
    rows = [
        [effect, f"{100 * ours:.0f} %", f"{100 * cox:.0f} %", f"{ours / cox:.2f}"]
        for effect, (ours, cox) in zip(EFFECTS, found, strict=True)
    ]
    header = ["effect", "`conditional_importance`", "the true Cox model's test", "ratio"]
    write_table("conditional_power", header, rows)


def cost() -> None:
    rows = []
    for name, study in (("GBSG2", workloads.clinical()), ("`registry`", workloads.registry())):
        forest = Forest(1, alpha=0.1, n_jobs=2).fit(study.x, study.y)
        call = functools.partial(forest.conditional_importance, study.x, study.y)
        rows.append([name, "{:,} × {}".format(*study.x.shape), duration(medians([call], 1)[0])])
    write_table("conditional_time", ["data", "rows × columns", "time for all columns"], rows)


def exact() -> None:
    """On one thread, as shap has no more."""
    import shap

    rows = []
    for name, study, n_rows in (
        ("GBSG2", workloads.clinical(), 686),
        ("`registry`, 10,000 rows", workloads.registry(10_000), 48),
    ):
        forest = Forest(random_state=0).fit(study.x, study.y).set_params(n_jobs=1)
        at, x = np.linspace(*np.quantile(study.time, [0.05, 0.8]), 20), study.x[:n_rows]
        explainer = shap.TreeExplainer(forest.export_shap(at[10]))
        calls = [functools.partial(forest.shap_values, x, own) for own in (at[10], at)]
        one, twenty, peer = medians([*calls, functools.partial(explainer.shap_values, x)], 3)
        rows.append([name, n_rows, duration(one), f"{peer / one:.1f}×", f"{twenty / one:.2f}"])
    header = ["fitted on", "rows explained", "time at one time point", "faster than shap by"]
    write_table("exact_shapley", [*header, "twenty time points over one"], rows)


def sampled() -> None:
    study, rows = workloads.clinical(), []
    entry = study.time * np.random.default_rng(0).uniform(0, 0.5, len(study.time))
    for name, model, y in (
        ("`BlendedForest`", BlendedForest(), study.y),
        ("`BoostedForest`", BoostedForest(), study.y),
        ("`Forest`, delayed entry", Forest(), surv(study.time, study.event, entry)),
    ):
        model.set_params(random_state=0, n_jobs=1).fit(study.x, y)
        call = functools.partial(model.shap_values, study.x[:20], 1825)
        found = [call(random_state=seed) for seed in range(20)]
        error = np.sqrt(np.mean([one.std**2 for one in found]))
        spread = np.sqrt(np.var([one.values for one in found], axis=0, ddof=1).mean())
        rows.append([name, duration(medians([call], 3)[0] / 20), f"{error:.4f}", f"{spread:.4f}"])
    header = ["model", "time per row", "standard error", "spread between seeds"]
    write_table("sampled_shapley", header, rows)


if __name__ == "__main__":
    run_parts([levels, power, cost, exact, sampled], sys.argv[1:])
