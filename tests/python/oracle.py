"""The method written slowly and plainly from its formulas, to check the fast one against."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, roots_legendre
from scipy.stats import norm

gauss_legendre = cache(roots_legendre)


def log_rank_scores(y, ties="breslow"):
    time, event = y["time"], y["event"]
    at_risk = [(time >= t).sum() if ties == "breslow" else (time > t).sum() + 1 for t in time]
    increments = event / np.array(at_risk)
    return np.array([d - increments[time <= t].sum() for t, d in zip(time, event, strict=True)])


def two_sample(scores, left):
    n, m = len(scores), left.sum()
    variance = m * (n - m) / (n * (n - 1)) * ((scores - scores.mean()) ** 2).sum()
    return abs(scores[left].sum() - m * scores.mean()) / np.sqrt(variance)


def lau92(b, n, sizes, minprop):
    low, high = (minprop, 1 - minprop) if minprop else (sizes[0] / n, sizes[-1] / n)
    span = np.log(high * (1 - low) / ((1 - high) * low))
    # The formula is taken at its largest from b on, so that it never rises.
    at = np.linspace(b, b + 1, 4001)
    return 1.0 if b < 1 else (norm.pdf(at) * (4 / at + (at - 1 / at) * span)).max()


def lau94(b, n, sizes, minprop):
    t = np.array([np.sqrt(1 - i * (n - j) / ((n - i) * j)) for i, j in pairwise(sizes)])
    return 2 * norm.sf(b) + np.exp(-(b**2) / 2) / np.pi * (t - (b**2 / 4 - 1) * t**3 / 6).sum()


def exact_gauss(b, n, sizes, minprop):
    """Carry the density of the paths still within [-b, b] from cut to cut, adding what leaves."""
    rhos = np.sqrt([i * (n - j) / ((n - i) * j) for i, j in pairwise(sizes)])
    sds = np.sqrt(1 - rhos**2)
    z, weights = (b * part for part in gauss_legendre(12 + int(4 * b / sds.min())))
    mass, p = weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), 2 * ndtr(-b)
    for rho, sd in zip(rhos, sds, strict=True):
        p += 2 * mass @ ndtr((rho * z - b) / sd)
        step = np.exp(-(((z[:, None] - rho * z) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        mass = weights * (step @ mass)
    return p


def pvalue_of(method, b, n, sizes, minprop):
    if len(sizes) == 1 or method == "unadjusted":
        return 2 * norm.sf(b)
    formulas = {
        "lau92": [lau92],
        "lau94": [lau94],
        "min_lau": [lau92, lau94],
        "exact_gauss": [exact_gauss],
    }[method]
    return max(2 * norm.sf(b), min(1, *(f(b, n, sizes, minprop) for f in formulas)))


def adjust(method, pvalues):
    p, k = np.sort(pvalues), len(pvalues)

    def simes(some):
        return min(some * len(some) / np.arange(1, len(some) + 1))

    if method == "hommel":
        return max(simes(np.r_[p[0], p[start:]]) for start in range(1, k + 1))
    return min(1, {"none": p[0], "bonferroni": k * p[0], "benjamini_hochberg": simes(p)}[method])


def kaplan_meier(y, times):
    hazards = _hazards(y)
    return np.array([np.prod([1 - h for t, h in hazards if t <= time]) for time in times])


def nelson_aalen(y, times):
    hazards = _hazards(y)
    return np.array([sum(h for t, h in hazards if t <= time) for time in times], dtype=float)


def _hazards(y):
    time, event = y["time"], y["event"]
    return [(t, event[time == t].sum() / (time >= t).sum()) for t in np.unique(time[event])]


@dataclass
class Candidate:
    feature: int
    threshold: float
    statistic: float
    pvalue: float


@dataclass
class SlowTree:
    pvalue: str = "min_lau"
    alpha: float = 1.0
    multiple_testing: str = "benjamini_hochberg"
    minprop: float = 0.1
    ties: str = "breslow"
    min_samples_split: int = 2
    min_samples_leaf: int = 3
    min_events_leaf: int = 0
    max_depth: int | None = None

    @property
    def error(self):
        """The relative error allowed in a tree's p-values: exact Gauss has a fast form there."""
        return 0.02 if self.pvalue == "exact_gauss" else 0.0

    def admissible_cuts(self, x, y):
        n = len(y)

        def admissible(left):
            return max(1, int(n * self.minprop)) <= left.sum() <= int(
                n * (1 - self.minprop)
            ) and all(
                side.sum() >= self.min_samples_leaf
                and y["event"][side].sum() >= self.min_events_leaf
                for side in (left, ~left)
            )

        return [(low + high) / 2 for low, high in pairwise(np.unique(x)) if admissible(x <= low)]

    def candidate(self, feature, x, y):
        cuts, scores = self.admissible_cuts(x, y), log_rank_scores(y, self.ties)
        if not cuts:
            return None
        statistics = np.array([two_sample(scores, x <= cut) for cut in cuts])
        b = statistics.max()
        first_best = cuts[np.argmax(statistics >= b * (1 - 1e-9) - 1e-9)]
        sizes = [(x <= cut).sum() for cut in cuts]
        return Candidate(
            feature, first_best, b, pvalue_of(self.pvalue, b, len(y), sizes, self.minprop)
        )

    def best(self, X, y, depth):
        """The candidates that may win, and whether the node may be a leaf."""
        if (
            len(y) < self.min_samples_split
            or depth == self.max_depth
            or np.ptp(log_rank_scores(y, self.ties)) < 1e-9
        ):
            return [], True
        found = [c for j, x in enumerate(X.T) if (c := self.candidate(j, x, y))]
        if not found:
            return [], True
        low, high = (
            np.minimum(1, [c.pvalue * (1 + sign * self.error) for c in found]) for sign in (-1, 1)
        )
        if adjust(self.multiple_testing, low) > self.alpha:
            return [], True
        tied = [c for c, p in zip(found, low, strict=True) if p <= high.min() * (1 + 1e-5)]
        return tied, adjust(self.multiple_testing, high) > self.alpha

    def assert_grows(self, tree, X, y, node=0, depth=0):
        """Grow beside `tree`, which is consulted only where candidates or the stop are tied."""
        assert tree.n_samples[node] == len(y)
        winners, may_stop = self.best(X, y, depth)
        if tree.feature[node] < 0:
            assert may_stop
            return
        tied = {c.feature: c for c in winners}
        assert tree.feature[node] in tied
        chosen = tied[tree.feature[node]]
        # With no difference at any cut, rounding decides which is taken.
        assert tree.threshold[node] == chosen.threshold or chosen.statistic < 1e-6
        np.testing.assert_allclose(tree.statistic[node], chosen.statistic, rtol=1e-6, atol=1e-6)
        if chosen.statistic <= 4.5 or self.pvalue == "exact_gauss":
            np.testing.assert_allclose(
                np.exp(tree.log_pvalue[node]), chosen.pvalue, rtol=self.error or 1e-5
            )
        left = X[:, chosen.feature] <= tree.threshold[node]
        self.assert_grows(tree, X[left], y[left], tree.children_left[node], depth + 1)
        self.assert_grows(tree, X[~left], y[~left], tree.children_right[node], depth + 1)
