"""Awkward data with a known truth, beside ranger: python benches/simulation.py [PART ...]

Rewrites its tables in the manual.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from maxstat_forest import Forest, maxstat_screen, metrics, surv
from report import run_parts, run_r, write_table
from sklearn.model_selection import StratifiedKFold, cross_val_score

Array = np.ndarray


def normal(rng: np.random.Generator, n: int) -> Array:
    return rng.standard_normal(n)


def marker(share: float) -> Callable[[np.random.Generator, int], Array]:
    return lambda rng, n: (rng.random(n) < share).astype(float)


def rare_levels(rng: np.random.Generator, n: int) -> Array:
    return rng.choice(12, n, p=[0.4, 0.4, *[0.02] * 10]).astype(float)


def partly_missing(rng: np.random.Generator, n: int) -> Array:
    return np.where(rng.random(n) < 0.25, np.nan, rng.standard_normal(n))


def proportional(log_hazard: Callable[[Array], Array]) -> Callable[[Array], tuple[Array, Array]]:
    return lambda x: (np.exp(log_hazard(x)), np.ones(len(x)))


TWO_EFFECTS = proportional(lambda x: 0.6 * x[:, 0] + 0.7 * x[:, 1])


@dataclass(frozen=True)
class Scenario:
    """Five covariates, of which the first is the awkward one, and Weibull event times."""

    first: Callable[[np.random.Generator, int], Array] = normal
    # Each row's rate and shape, in S(t) = exp(−(rate·t)^shape).
    truth: Callable[[Array], tuple[Array, Array]] = TWO_EFFECTS
    # The mean of the exponential follow-up, given the first covariate.
    follow_up: Callable[[Array], Array | float] = lambda first: 2.0
    # The number of visits, if times are only known up to the next one.
    visits: int | None = None
    is_unordered: bool = False

    def covariates(self, rng: np.random.Generator, n: int) -> Array:
        others = [rng.integers(0, [2, 4, 10], (n, 3)), rng.standard_normal(n)]
        return np.column_stack([self.first(rng, n), *others])

    def draw(self, rng: np.random.Generator, n: int, is_null: bool) -> tuple[Array, Array]:
        x = self.covariates(rng, n)
        rate, shape = (1.0, 1.0) if is_null else self.truth(x)
        death = rng.exponential(1, n) ** (1 / shape) / rate
        censoring = rng.exponential(self.follow_up(x[:, 0]), n)
        if self.visits:
            step = 2 / self.visits
            death, censoring = (np.ceil(t / step) * step for t in (death, censoring.clip(max=2)))
        return x, surv(np.minimum(death, censoring), death <= censoring)

    def survival(self, x: Array, times: Array) -> Array:
        rate, shape = self.truth(x)
        return np.exp(-(np.outer(rate, times) ** shape[:, None]))

    def forest(self, *trees: int, **parameters: Any) -> Forest:
        return Forest(*trees, categorical_features=[0] if self.is_unordered else None, **parameters)


def by_covariate(first: Array) -> Array:
    return np.exp(0.6 * first)


def by_marker(first: Array) -> Array:
    return np.where(first > 0, 1.8, 0.6)


SCENARIOS = {
    "plain": Scenario(),
    "4 times": Scenario(visits=4),
    "2 % censored": Scenario(follow_up=lambda first: 50.0),
    "90 % censored": Scenario(follow_up=lambda first: 0.11),
    "98 % censored": Scenario(follow_up=lambda first: 0.02),
    "follow-up set by a covariate": Scenario(follow_up=by_covariate),
    **{f"the same, {k} times": Scenario(follow_up=by_covariate, visits=k) for k in (4, 12, 60)},
    "half followed 3× longer, 12 times": Scenario(marker(0.5), follow_up=by_marker, visits=12),
    "a fifth followed 3× longer, 12 times": Scenario(marker(0.2), follow_up=by_marker, visits=12),
    "5 % carriers": Scenario(marker(0.05), proportional(lambda x: np.log(6) * x[:, 0])),
    "ten rare levels": Scenario(
        rare_levels, proportional(lambda x: 1.5 * np.isin(x[:, 0], [3, 6, 9])), is_unordered=True
    ),
    "informative missingness": Scenario(
        partly_missing, proportional(lambda x: np.nan_to_num(0.5 * x[:, 0], nan=1.2))
    ),
}
# These differ from "plain" only where there is an effect.
EFFECTS = {
    "crossing hazards": Scenario(truth=lambda x: (np.ones(len(x)), np.where(x[:, 1], 2.5, 0.6))),
    "a pure interaction": Scenario(truth=proportional(lambda x: (x[:, 0] > 0) ^ (x[:, 1] > 0))),
}


def ranger(task: str, samples: Sequence[tuple[Array, Array]], *arguments: object) -> list[Any]:
    """ranger takes no missing values, so it gets the first covariate's median for them."""
    rows = np.vstack(
        [
            np.column_stack([np.full(len(x), sample), y["time"], y["event"], x])
            for sample, (x, y) in enumerate(samples)
        ]
    )
    rows[np.isnan(rows)] = np.nanmedian(rows[:, 3])
    with tempfile.TemporaryDirectory() as folder:
        rows.tofile(path := Path(folder) / "samples.f64")
        return run_r("ranger_simulation.R", path, task, *arguments)


def rejections(samples: Sequence[tuple[Array, Array]], **options: Any) -> float:
    """How often the first covariate is significant at 5 %, where it can be tested."""
    pvalues = np.array([maxstat_screen(x[:, :1], y, **options).pvalue[0] for x, y in samples])
    return float(np.mean(pvalues[~np.isnan(pvalues)] <= 0.05))


def null() -> None:
    rows = []
    for name, scenario in SCENARIOS.items():
        rng = np.random.default_rng(0)
        samples = [scenario.draw(rng, 400, is_null=True) for _ in range(1000)]
        samples = [(x, y) for x, y in samples if y["event"].sum() > 1]
        stumps = {"alpha": 1, "max_depth": 1, "max_features": None, "n_jobs": 1}
        roots = [
            tree.feature[0]
            for seed, sample in enumerate(samples)
            for tree in scenario.forest(4, random_state=seed, **stumps).fit(*sample).trees_
        ]
        theirs = np.concatenate(ranger("roots", samples[:300], 4))
        shares = [
            np.bincount(r[r >= 0], minlength=5) / (r >= 0).sum() for r in (np.r_[roots], theirs)
        ]
        # The stand-alone test needs an order, and "auto" to reach a rare marker.
        minprop = "auto" if name == "5 % carriers" else 0.1
        sizes = [
            "" if scenario.is_unordered else f"{100 * rejections(samples, **options):.1f}"
            for options in ({"minprop": minprop}, {"minprop": minprop, "ties": "hothorn_lausen"})
        ]
        rows.append([name, *(" ".join(f"{100 * s:.0f}" for s in row) for row in shares), *sizes])
    header = [
        "data",
        "% of roots on each covariate, maxstat-forest",
        "% of roots on each covariate, ranger",
        "% rejected, default scores",
        '% rejected, `ties="hothorn_lausen"`',
    ]
    write_table("awkward_selection", header, rows)


def curves() -> None:
    rows = []
    for name, scenario in (SCENARIOS | EFFECTS).items():
        rng = np.random.default_rng(1)
        samples = [scenario.draw(rng, 1000, is_null=False) for _ in range(5)]
        new = scenario.draw(rng, 300, is_null=False)
        times = np.quantile(new[1]["time"], [0.2, 0.4, 0.6, 0.8], method="lower")
        truth = scenario.survival(new[0], times)
        predictions = [
            [
                scenario.forest(100, random_state=seed).fit(*sample).predict_survival(new[0], times)
                for seed, sample in enumerate(samples)
            ],
            ranger("curves", [*samples, new], *times),
            [metrics.kaplan_meier(y, times)[None] for _, y in samples],
        ]
        errors = [np.sqrt(np.mean((np.array(p) - truth) ** 2)) for p in predictions]
        rows.append([name, *(f"{error:.3f}" for error in errors)])
    write_table(
        "awkward_curves",
        ["data", "error of maxstat-forest", "error of ranger", "error of Kaplan-Meier"],
        rows,
    )


def rare_share(events: float, replications: int, **parameters: Any) -> float:
    """The share of roots that 200 null markers at 2 % take from 200 at 40 %."""
    rng, roots = np.random.default_rng(2), []
    for seed in range(replications):
        x = rng.random((2000, 400)) < np.repeat([0.02, 0.4], 200)
        death, censoring = (
            rng.exponential(1 / events, 2000),
            rng.exponential(1 / (1 - events), 2000),
        )
        forest = Forest(5, alpha=1, max_depth=1, random_state=seed, **parameters)
        forest.fit(x, surv(np.minimum(death, censoring), death <= censoring))
        roots.extend(tree.feature[0] for tree in forest.trees_)
    return float(np.mean(np.array(roots) < 200))


def rare() -> None:
    rows = [
        [
            label,
            *(f"{100 * rare_share(events, 400, **settings):.0f}" for events in (0.05, 0.3, 0.8)),
        ]
        for label, settings in {
            "the default": {},
            "the default, trying all 400 markers": {"max_features": None},
            "`minprop=0`, trying all": {"minprop": 0, "max_features": None},
        }.items()
    ]
    header = ["settings", "5 % of rows have an event", "30 % have an event", "80 % have an event"]
    write_table("rare_markers", header, rows)


def out_of_bag() -> None:
    rows = []
    for effect, n, events in [(0, 200, 0.1), (0, 200, 0.7), (0.5, 200, 0.2), (0.5, 600, 0.7)]:
        rng, scores = np.random.default_rng(3), []
        for seed in range(60):
            x = rng.standard_normal((n + 500, 4))
            death = rng.exponential(np.exp(-effect * x[:, 0]) / events)
            censoring = rng.exponential(1 / (1 - events), len(x))
            y = surv(np.minimum(death, censoring), death <= censoring)
            (x, new_x), (y, new_y) = np.split(x, [n]), np.split(y, [n])
            forest = Forest(oob_score=True, random_state=seed).fit(x, y)
            folds = StratifiedKFold(5).split(x, y["event"])
            held_out = cross_val_score(Forest(100, random_state=seed), x, y, cv=folds).mean()
            new_brier = -metrics.integrated_brier_scorer(
                forest, new_x, new_y, times=forest.oob_times_
            )
            concordances = [forest.oob_score_, held_out, forest.score(new_x, new_y)]
            scores.append([*concordances, forest.oob_brier_score_, new_brier])
        name = f"{'signal' if effect else 'noise'}, {n} rows, {100 * events:.0f} % events"
        rows.append([name, *(f"{score:.3f}" for score in np.mean(scores, axis=0))])
    header = [
        "data",
        "C, out of bag",
        "C, cross-validated",
        "C, new rows",
        "Brier score, out of bag",
        "Brier score, new rows",
    ]
    write_table("out_of_bag", header, rows)


def leaves() -> None:
    signals = {
        "`registry`": workloads.registry_log_hazard,
        "weak": lambda x: 0.2 * x[:, 0] + 0.2 * x[:, 20] - 1.5,
        "strong and smooth": lambda x: x[:, :3] @ [1, 0.8, 0.6] - 1.5,
    }
    x, times = workloads.registry(102_000).x, np.linspace(0.25, 2, 8)
    cases = [(name, n) for name in signals for n in (1000, 20_000)] + [("`registry`", 100_000)]
    rows = []
    for name, n in cases:
        rng, rates = np.random.default_rng(4), np.exp(signals[name](x))
        death, censoring = rng.exponential(1 / rates[:n]), rng.exponential(1 / 0.6, n)
        y = surv(np.minimum(death, censoring), death <= censoring)
        forests = [Forest(100, random_state=0).fit(x[:n], y)]
        size = forests[0].min_samples_leaf_
        others = (3, 3 * size) if n < 100_000 else ()
        forests += [
            Forest(100, min_samples_leaf=leaf, random_state=0).fit(x[:n], y) for leaf in others
        ]
        truth = np.exp(-np.outer(rates[-2000:], times))
        errors = [
            f"{np.mean((f.predict_survival(x[-2000:], times) - truth) ** 2):.4f}" for f in forests
        ]
        rows.append([name, f"{n:,}", size, *errors, *[""] * (3 - len(errors))])
    header = [
        "signal",
        "training rows",
        "default leaf size",
        "error at the default",
        "error at leaf size 3",
        "error at three times the default",
    ]
    write_table("leaf_size", header, rows)


if __name__ == "__main__":
    run_parts([null, curves, rare, out_of_bag, leaves], sys.argv[1:])
