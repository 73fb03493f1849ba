"""Measures of how well predictions agree with censored outcomes.

They follow R's survival and pec packages, also where times are tied. Each weighted measure takes
the censoring distribution from `y_train` if it is given, and from `y` otherwise.

With competing risks, each is for one `cause`, or with a warning the first, and a row that had
another counts as a control. They take that cause's curves, or all of `predict_incidence`.

With delayed entry, rows are compared only while both are at risk, and the weights also undo the
truncation, so they take no `y_train`. `concordance_index_ipcw` refuses such an outcome.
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
from ._input.causes import Causes, as_causes, cause_index, scored_cause
from ._input.columns import label
from ._input.messages import one_warning, suspect, warn
from ._input.outcome import Outcome, as_outcome, has_causes
from .typing import OutcomeLike

__all__ = [
    "aalen_johansen",
    "brier_score",
    "concordance_index",
    "concordance_index_ipcw",
    "integrated_brier_score",
    "integrated_brier_scorer",
    "kaplan_meier",
    "time_dependent_auc",
]


def concordance_index(
    y: OutcomeLike, risk: ArrayLike, *, cause: object = None, sample_weight: ArrayLike | None = None
) -> float:
    """Harrell's C: how often, of two rows, the one known to fail first has the higher `risk`.

    Tied risks count half, and a pair counts by the product of its rows' weights. With no comparable
    pair it warns and gives NaN. With competing risks it is Wolbers' C.
    """
    require_same_index(y=y, risk=risk, sample_weight=sample_weight)
    weights = None if sample_weight is None else as_vector(sample_weight, "sample_weight")
    return _or_nan(_core.concordance_index(*_read(y, cause), as_vector(risk, "risk"), weights))


@one_warning()
def concordance_index_ipcw(
    y: OutcomeLike,
    risk: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    tau: float | None = None,
    cause: object = None,
) -> float:
    """Uno's C: `concordance_index`, weighted so that it does not depend on the censoring.

    With `tau`, only events up to that time count. With no comparable pair it warns and gives NaN.
    """
    require_same_index(y=y, risk=risk)
    limit, risks = None if tau is None else number("tau", tau), as_vector(risk, "risk")
    return _or_nan(
        _core.concordance_index_ipcw(*_read(y, cause), risks, _read_like(y, y_train), limit)
    )


def time_dependent_auc(
    y: OutcomeLike,
    risk: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
) -> Floats:
    """At each time, how often a row that has failed has a higher `risk` than one that has not.

    `risk` has shape (n_samples,) or (n_samples, n_times). Where either group is empty it warns and
    gives NaN.
    """
    areas = _core.time_dependent_auc(*_curve_arguments(y, cause, risk, times, y_train, "risk"))
    return np.array([_or_nan(area) for area in areas])


def kaplan_meier(y: OutcomeLike, times: ArrayLike, *, given: float | None = None) -> Floats:
    """The Kaplan-Meier estimate of the chance of no event by `times`, which may be in any order.

    With `given`, it is that of the rows that are event-free then.
    """
    outcome = _after(as_causes(y), given).any_cause()
    return np.array(_core.kaplan_meier(outcome, as_vector(times, "times")))


def aalen_johansen(y: OutcomeLike, times: ArrayLike, *, given: float | None = None) -> Floats:
    """The chance of having had each cause by `times`, of shape (n_causes, n_times)."""
    causes, at = _after(as_causes(y), given), as_vector(times, "times")
    return np.reshape(_core.aalen_johansen(causes, at), (len(causes.labels), len(at)))


def brier_score(
    y: OutcomeLike,
    survival: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
) -> Floats:
    """The censoring-weighted squared error at each of `times`. Lower is better.

    `survival` has shape (n_samples, n_times). With competing risks, pass the incidence.
    """
    return np.array(_core.brier_score(*_curve_arguments(y, cause, survival, times, y_train)))


def integrated_brier_score(
    y: OutcomeLike,
    survival: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
) -> float:
    """`brier_score` integrated over `times` by the trapezoid rule, and divided by their span."""
    return _core.integrated_brier_score(*_curve_arguments(y, cause, survival, times, y_train))


@one_warning()
def integrated_brier_scorer(
    estimator: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    times: ArrayLike | None = None,
    y_train: Any = None,
    cause: object = None,
) -> Any:
    """The negated `integrated_brier_score`, for scikit-learn's ``scoring=``; higher is better.

    As ``scoring=integrated_brier_scorer`` it integrates from the 5 % to the 80 % quantile of each
    test fold's follow-up. ``scoring=integrated_brier_scorer(times=...)`` fixes the times, and can
    also take `y_train` and `cause`; without a cause, the scores of all causes are added up. The
    estimator may be any wrapper of a forest.
    """
    if X is None:
        times = estimator if times is None else times
        return partial(integrated_brier_scorer, times=times, y_train=y_train, cause=cause)
    estimator, X = wrappers.unwrap(estimator, X, "predict_survival")
    at = _core.evaluation_times(as_causes(y).any_cause()) if times is None else times
    if not has_causes(y):
        return -integrated_brier_score(
            y, estimator.predict_survival(X, at), at, y_train, cause=cause
        )
    if not hasattr(estimator, "predict_incidence"):
        raise TypeError("y has competing risks; score a CompetingRisksForest")
    fitted, incidence = [*map(label, estimator.causes_)], estimator.predict_incidence(X, at)
    return -sum(
        integrated_brier_score(y, incidence[:, cause_index(fitted, one)], at, y_train, cause=one)
        for one in (as_causes(y).labels if cause is None else [cause])
    )


def _after(y: Causes, given: float | None) -> Causes:
    if given is None:
        return y
    rows = y.time > number("given", given) + 1e-12 * abs(given)
    if not rows.any():
        raise ValueError(f"given must be before the last time, {y.time.max():g}, got {given}")
    return y._replace(
        time=y.time[rows], codes=y.codes[rows], entry=None if y.entry is None else y.entry[rows]
    )


def _read(y: Any, cause: object) -> tuple[Outcome | Causes, int]:
    if has_causes(y):
        causes = as_causes(y)
        return causes, scored_cause(causes.labels, cause)
    return as_outcome(y), cause_index(["1"], cause)


def _read_like(y: Any, y_train: Any) -> Outcome | Causes | None:
    if y_train is None:
        return None
    return as_causes(y_train) if has_causes(y) else as_causes(y_train).any_cause()


@one_warning()
def _curve_arguments(
    y: Any, cause: object, values: ArrayLike, times: ArrayLike, y_train: Any, name: str = "survival"
) -> tuple[Outcome | Causes, int, Floats, Floats, Outcome | Causes | None]:
    name = "incidence" if name == "survival" and has_causes(y) else name
    require_same_index(y=y, **{name: values})
    (outcome, index), curves, at = (
        _read(y, cause),
        as_floats(values, name),
        as_vector(times, "times"),
    )
    shape = (len(outcome.time), len(at))
    if isinstance(outcome, Causes) and curves.shape == (shape[0], len(outcome.labels), shape[1]):
        curves = curves[:, index]
    if curves.shape != shape and not (
        (len(at) == 1 or name == "risk") and curves.shape == shape[:1]
    ):
        raise ValueError(f"{name} has shape {curves.shape}, but rows by times is {shape}")
    if name == "incidence" and len(at) > 1 and curves.size:
        rises = curves[:, at.argmax()] - curves[:, at.argmin()]
        if np.mean(rises < 0) > 0.5:
            suspect("these curves fall with time, as survival does; pass predict_incidence instead")
    return outcome, index, curves.ravel(), at, _read_like(y, y_train)


def _or_nan(index: float | None) -> float:
    if index is None:
        warn("no two rows are comparable, so the result is NaN")
        return np.nan
    return index
