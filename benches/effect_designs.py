"""Studies with a known treatment effect: the four of Cui, Kosorok, Sverdrup, Wager and Zhu (2023),
three like clinical trials, and four that played no part in the choice of the method.

The effect is the difference in restricted mean survival up to `horizon`, treated minus untreated.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

Array = np.ndarray


@dataclass(frozen=True)
class Design:
    rows: int
    horizon: float
    columns: Callable[[np.random.Generator, int], Array]
    propensity: Callable[[Array], Array]
    event_time: Callable[[Array, Array], stats.rv_continuous]
    censoring_time: Callable[[Array, Array], stats.rv_continuous]
    randomised: bool = False

    def draw(self, seed: int, rows: int | None = None) -> tuple[Array, Array, Array, Array]:
        """Predictors, treatment, time and event."""
        rng = np.random.default_rng(seed)
        x = self.columns(rng, rows or self.rows)
        w = (rng.random(len(x)) < self.propensity(x)).astype(float)
        t, c = (
            d(x, w).rvs(len(x), random_state=rng) for d in (self.event_time, self.censoring_time)
        )
        return x, w, np.minimum(t, c).round(2).astype(float), t <= c

    def effect(self, x: Array) -> Array:
        grid = (np.arange(600)[:, None] + 0.5) * self.horizon / 600
        treated, untreated = (self.event_time(x, np.full(len(x), w)).sf(grid) for w in (1.0, 0.0))
        return self.horizon * (treated - untreated).mean(axis=0)


def _uniform(rng: np.random.Generator, n: int) -> Array:
    return rng.random((n, 15))


def _patients(rng: np.random.Generator, n: int) -> Array:
    """Four yes/no factors, then twelve measurements."""
    return np.hstack([rng.random((n, 4)) < [0.3, 0.5, 0.4, 0.2], rng.standard_normal((n, 12))])


def _bump(x: Array) -> Array:
    return (1 + stats.beta(2, 4).pdf(x[:, 0])) / 4


def _trial(log_hazard_ratio: Callable[[Array], Array]) -> Design:
    def event_time(x: Array, w: Array) -> stats.rv_continuous:
        prognosis = 0.5 * x[:, 1] + 0.5 * x[:, 4] + 0.3 * np.abs(x[:, 5]) - 2.3
        return stats.expon(scale=np.exp(-prognosis - w * log_hazard_ratio(x)))

    half = lambda x: np.full(len(x), 0.5)  # noqa: E731
    return Design(1000, 5, _patients, half, event_time, lambda x, w: stats.uniform(2, 6), True)


DESIGNS = {
    "cui1": Design(
        2000, 1.5, _uniform, _bump,
        lambda x, w: stats.lognorm(1, scale=np.exp(
            -1.85 - 0.8 * (x[:, 0] < 0.5) + 0.7 * x[:, 1] ** 0.5 + 0.2 * x[:, 2]
            + (0.7 - 0.4 * (x[:, 0] < 0.5) - 0.4 * x[:, 1] ** 0.5) * w)),
        lambda x, w: stats.weibull_min(2, scale=np.exp(-0.5 * (
            -1.75 - 0.5 * x[:, 1] ** 0.5 + 0.2 * x[:, 2]
            + (1.15 + 0.5 * (x[:, 0] < 0.5) - 0.3 * x[:, 1] ** 0.5) * w))),
    ),
    "cui2": Design(
        2000, 2, _uniform, _bump,
        lambda x, w: stats.weibull_min(0.5, scale=np.exp(-2 * (x[:, 0] + (x[:, 1] - 0.5) * w))),
        lambda x, w: stats.uniform(0, 3),
    ),
    "cui3": Design(
        2000, 15, _uniform, _bump,
        lambda x, w: stats.poisson(x[:, 1] ** 2 + x[:, 2] + 6 + 2 * (x[:, 0] ** 0.5 - 0.3) * w),
        lambda x, w: stats.poisson(12 + np.log1p(np.exp(x[:, 2]))),
    ),
    "cui4": Design(
        2000, 3, _uniform, lambda x: special.expit(x[:, 0]) * special.expit(x[:, 1]),
        lambda x, w: stats.poisson(x[:, 1] + x[:, 2] + np.maximum(0, x[:, 0] - 0.3) * w),
        lambda x, w: stats.poisson(1 + np.log1p(np.exp(x[:, 2]))),
    ),
    "mutation": _trial(lambda x: -0.9 * x[:, 0]),
    "threshold": _trial(lambda x: -0.8 * (x[:, 6] > 0.3)),
    "constant_ratio": _trial(lambda x: np.full(len(x), -0.35)),
}  # fmt: skip
OTHERS = {
    "no effect": _trial(lambda x: np.zeros(len(x))),
    "product": _trial(lambda x: -1.3 * x[:, 2] * (x[:, 7] > 0)),
    "many small": _trial(lambda x: -0.2 - 0.18 * x[:, 6:14].sum(axis=1)),
    "confounded U": replace(
        _trial(lambda x: -0.9 * np.exp(-(x[:, 8] ** 2))),
        rows=3000,
        propensity=lambda x: special.expit(0.9 * x[:, 4] + 0.7 * x[:, 1] - 0.6),
        randomised=False,
    ),
}
