"""Measures of how well predictions agree with censored outcomes.

They follow R's survival and pec packages, also where times are tied. Each weighted measure takes
the censoring distribution from `y_train` if it is given, and from `y` otherwise.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._estimators import wrappers
from ._estimators.parameters import number
from ._input.arrays import Floats, as_floats, as_vector, require_same_index
from ._input.messages import one_warning, warn
from ._input.outcome import Outcome, as_outcome

__all__ = [
    "brier_score",
    "concordance_index",
    "concordance_index_ipcw",
    "integrated_brier_score",
    "integrated_brier_scorer",
    "kaplan_meier",
    "time_dependent_auc",
]


def concordance_index(y: Any, risk: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Harrell's C: how often, of two rows, the one known to fail first has the higher `risk`.

    Tied risks count half, and a pair counts by the product of its rows' weights. With no comparable
    pair it warns and gives NaN.
    """
    require_same_index(y=y, risk=risk, sample_weight=sample_weight)
    weights = None if sample_weight is None else as_vector(sample_weight, "sample_weight")
    return _or_nan(_core.concordance_index(as_outcome(y), as_vector(risk, "risk"), weights))


@one_warning()
def concordance_index_ipcw(
    y: Any, risk: ArrayLike, y_train: Any = None, *, tau: float | None = None
) -> float:
    """Uno's C: Harrell's, weighted so that it does not depend on the censoring.

    With `tau`, only events up to that time count. With no comparable pair it warns and gives NaN.
    """
    require_same_index(y=y, risk=risk)
    limit = None if tau is None else number("tau", tau)
    return _or_nan(
        _core.concordance_index_ipcw(
            as_outcome(y), as_vector(risk, "risk"), _optional(y_train), limit
        )
    )


def time_dependent_auc(y: Any, risk: ArrayLike, times: ArrayLike, y_train: Any = None) -> Floats:
    """At each time, how often a row that has failed has a higher `risk` than one that has not.

    `risk` has shape (n_samples,) or (n_samples, n_times). Where either group is empty it warns and
    gives NaN.
    """
    areas = _core.time_dependent_auc(*_curve_arguments(y, risk, times, y_train, "risk"))
    return np.array([_or_nan(area) for area in areas])


def kaplan_meier(y: Any, times: ArrayLike) -> Floats:
    """The Kaplan-Meier estimate of survival at `times`, which may be in any order."""
    return np.array(_core.kaplan_meier(as_outcome(y), as_vector(times, "times")))


def brier_score(y: Any, survival: ArrayLike, times: ArrayLike, y_train: Any = None) -> Floats:
    """The censoring-weighted squared error at each of `times`.

    `survival` has shape (n_samples, n_times). Lower is better.
    """
    return np.array(_core.brier_score(*_curve_arguments(y, survival, times, y_train)))


def integrated_brier_score(
    y: Any, survival: ArrayLike, times: ArrayLike, y_train: Any = None
) -> float:
    """`brier_score` integrated over `times` by the trapezoid rule, and divided by their span."""
    return _core.integrated_brier_score(*_curve_arguments(y, survival, times, y_train))


@one_warning()
def integrated_brier_scorer(
    estimator: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    times: ArrayLike | None = None,
    y_train: Any = None,
) -> Any:
    """The negated `integrated_brier_score`, for scikit-learn's ``scoring=``; higher is better.

    As ``scoring=integrated_brier_scorer`` it integrates from the 5 % to the 80 % quantile of each
    test fold's follow-up. ``scoring=integrated_brier_scorer(times=...)`` fixes the times, and can
    also take `y_train`. The estimator may be any wrapper of a forest.
    """
    if X is None:
        return partial(
            integrated_brier_scorer, times=estimator if times is None else times, y_train=y_train
        )
    estimator, X = wrappers.unwrap(estimator, X, "predict_survival")
    at = _core.scoring_times(as_outcome(y)) if times is None else times
    return -integrated_brier_score(y, estimator.predict_survival(X, at), at, y_train)


def _optional(y: Any) -> Outcome | None:
    return None if y is None else as_outcome(y)


@one_warning()
def _curve_arguments(
    y: Any, values: ArrayLike, times: ArrayLike, y_train: Any, name: str = "survival"
) -> tuple[Outcome, Floats, Floats, Outcome | None]:
    require_same_index(y=y, **{name: values})
    outcome, curves, at = as_outcome(y), as_floats(values, name), as_vector(times, "times")
    shape = (len(outcome.time), len(at))
    if curves.shape != shape and not (
        (len(at) == 1 or name == "risk") and curves.shape == shape[:1]
    ):
        raise ValueError(f"{name} has shape {curves.shape}, but rows by times is {shape}")
    return outcome, curves.ravel(), at, _optional(y_train)


def _or_nan(index: float | None) -> float:
    if index is None:
        warn("no two rows are comparable, so the result is NaN")
        return np.nan
    return index
