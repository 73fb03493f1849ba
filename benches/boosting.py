"""Boosting and the blend against known truths: python benches/boosting.py [PART ...]

Rewrites its tables in the manual. Run nothing else meanwhile.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import workloads
from maxstat_forest import BlendedForest, BoostedForest, metrics, surv
from report import medians, run_parts, write_table

Array = np.ndarray
# In years.
TIMES = np.linspace(0.2, 2.5, 12)
# Each gives the Weibull scale and shape of a cumulative hazard.
TRUTHS: dict[str, Callable[[Array], tuple[Array, Array | float]]] = {
    "registry": lambda x: (np.exp(workloads.registry_log_hazard(x)), 1.0),
    "smooth": lambda x: (
        np.exp(np.sin(2 * x[:, 0]) + 0.3 * x[:, 1] ** 2 + 0.15 * x[:, 2:12].sum(axis=1) - 1.3),
        1.0,
    ),
    "crossing hazards": lambda x: (np.exp(0.4 * x[:, 0] - 1), np.where(x[:, 20] > 0, 2.5, 0.6)),
}


class XGBoost:
    """Its Cox model of depth 3 and rate 0.1, stopped early, with Breslow's baseline."""

    def fit(self, x: Array, y: Array) -> XGBoost:
        import xgboost

        label, split = np.where(y["event"], y["time"], -y["time"]), len(y) * 4 // 5
        own = xgboost.QuantileDMatrix(x[:split], label[:split], nthread=2)
        held_out = xgboost.QuantileDMatrix(x[split:], label[split:], ref=own, nthread=2)
        settings = {"objective": "survival:cox", "max_depth": 3, "eta": 0.1, "nthread": 2}
        stopping = {"evals": [(held_out, "fifth")], "early_stopping_rounds": 20}
        model = xgboost.train(settings, own, 2000, verbose_eval=False, **stopping)
        self.model, self.x, self.y = model[: model.best_iteration + 1], x, y
        return self

    def predict_survival(self, x: Array, times: Array) -> Array:
        order = np.argsort(self.y["time"])
        time, ratios = self.y["time"][order], self.model.inplace_predict(self.x)[order]
        at_risk = np.cumsum(ratios[::-1], dtype=float)[::-1][np.searchsorted(time, time)]
        baseline = np.cumsum(self.y["event"][order] / at_risk)
        baseline = baseline[np.searchsorted(time, times, side="right") - 1]
        return np.exp(-np.outer(self.model.inplace_predict(x), baseline))


def study(truth: str, n: int) -> tuple[Array, Array, Callable[[Any], float]]:
    """The rows of `registry` under a truth, and a model's squared error for new patients."""
    workload, new = workloads.registry(n), workloads.registry(20_000, seed=4).x
    x, y, rng = workload.x, workload.y, np.random.default_rng(5)
    if truth != "registry":
        scale, shape = TRUTHS[truth](x)
        death = (rng.exponential(size=n) / scale) ** (1 / shape)
        censoring = rng.exponential(1 / 0.6, n)
        y = surv(np.ceil(365 * np.minimum(death, censoring)), death <= censoring)
    scale, shape = TRUTHS[truth](new)
    true = np.exp(-scale[:, None] * TIMES ** np.reshape(shape, (-1, 1)))
    return x, y, lambda model: np.mean((model.predict_survival(new, 365 * TIMES) - true) ** 2)


def truths() -> None:
    rows = []
    for truth in TRUTHS:
        for n in (10_000, 100_000):
            x, y, error = study(truth, n)
            peer, boosted = XGBoost(), BoostedForest(random_state=0, n_jobs=2)
            theirs, ours = medians([functools.partial(m.fit, x, y) for m in (peer, boosted)], 5)
            blend = BlendedForest(random_state=0, n_jobs=2).fit(x, y)
            ratios = [f"{error(m) / error(peer):.2f}" for m in (boosted, blend, blend.forest_)]
            rows.append([truth, f"{n:,}", f"{error(peer):.5f}", *ratios, f"{ours / theirs:.2f}"])
    names = [f"error ratio, `{name}`" for name in ("BoostedForest", "BlendedForest", "Forest")]
    header = ["true model", "rows", "XGBoost's error", *names, "time ratio, `BoostedForest`"]
    write_table("large_cohorts", header, rows)


def calibration_slope(y: Array, log_hazards: Array, weights: Array | None = None) -> float:
    """The coefficient of the log hazards in a Cox model, for event times without ties."""
    z, weights = log_hazards - log_hazards.mean(), np.ones(len(y)) if weights is None else weights
    event, slope = y["event"], 1.0
    entry = y["entry"] if "entry" in y.dtype.names else np.zeros(len(y))

    def from_each_event_on(ends: Array, values: Array) -> Array:
        order = np.argsort(ends)
        totals = np.r_[np.cumsum(values[order][::-1])[::-1], 0]
        return totals[np.searchsorted(ends[order], y["time"][event])]

    for _ in range(8):
        total, first, second = (
            from_each_event_on(y["time"], own) - from_each_event_on(entry, own)
            for own in (weights * np.exp(slope * z) * z**power for power in range(3))
        )
        score = weights[event] @ (z[event] - first / total)
        information = weights[event] @ (second / total - (first / total) ** 2)
        slope += np.clip(score / information, -0.5, 0.5)
    return slope


def few_real_columns(n: int, p: int, effect: float, seed: int) -> list[float]:
    """The concordance of the truth, the blend and its forest, and the blend's calibration slope."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n + 2000, p), dtype=np.float32)
    true = effect * x[:, :6] @ np.array([1, -1, 1, -1, 1, -1.0])
    death, censoring = rng.exponential(np.exp(-true)), rng.exponential(3, len(x))
    y = surv(np.minimum(death, censoring), death <= censoring)
    blend = BlendedForest(random_state=seed).fit(x[:n], y[:n])
    risks = true[n:], blend.predict(x[n:]), blend.forest_.predict(x[n:])
    hazards = -np.log(blend.predict_survival(x[n:], [np.median(y["time"])])[:, 0])
    concordances = [metrics.concordance_index(y[n:], risk) for risk in risks]
    return [*concordances, calibration_slope(y[n:], np.log(hazards))]


def sparse() -> None:
    rows = []
    for n, p, effect in ((300, 4000, 0.7), (600, 4000, 0.5), (2000, 10_000, 0.3)):
        runs = np.array([few_real_columns(n, p, effect, seed) for seed in range(8)])
        slopes = "{:.2f} ({:.2f} to {:.2f})".format(*(f(runs[:, 3]) for f in (np.mean, min, max)))
        means = [f"{mean:.3f}" for mean in runs.mean(axis=0)[:3]]
        rows.append([f"{n:,} × {p:,}", effect, *means, slopes])
    header = [
        "rows × columns",
        "log hazard ratio",
        "C of the truth",
        "C of the blend",
        "C of `Forest`",
    ]
    write_table("sparse_effects", [*header, "the blend's calibration slope"], rows)


if __name__ == "__main__":
    run_parts([truths, sparse], sys.argv[1:])
