"""Measures of how well predictions agree with censored outcomes.

The measures follow R's survival and pec packages, even where times are tied. A measure that is
weighted for censoring estimates the censoring distribution from `y_train` if that is given, and
from `y` otherwise.

`sample_weight` says how many people each row of `y` stands for. Each measure is then an estimate
for that population. The weights are not applied to `y_train`, so leave `y_train` out if you pass
weights.

With competing risks, each measure is for one `cause`. If you name none, it takes the first and
warns. A row that had another cause counts as a control. Where a measure takes curves, pass either
the incidence of that cause or the whole result of `predict_incidence`.

With delayed entry, two rows are compared only while both are at risk. The weights for censoring
then also correct for the late entries, so the measures take no `y_train`.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._estimators import wrappers
from ._estimators.parameters import number
from ._input import weights
from ._input.alignment import require_same_index
from ._input.arrays import Floats, as_floats, as_vector, at_rows
from ._input.causes import Causes, as_causes, cause_index, compare_causes, scored_cause
from ._input.columns import label
from ._input.intervals import as_times
from ._input.messages import brief, check_within, one_warning, report_doubts, suspect, warn
from ._input.outcome import Outcome, as_outcome, has_causes, has_intervals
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

# An outcome with its weights, as the extension module takes them.
_Weighted = tuple[Outcome | Causes, Floats | None]

# With fewer rows, the wrong way round may fit better by chance.
_FEWEST_ROWS = 50


def concordance_index(
    y: OutcomeLike, risk: ArrayLike, *, cause: object = None, sample_weight: ArrayLike | None = None
) -> float:
    """Harrell's C: how often, of two rows, the one known to fail first has the higher `risk`.

    Tied risks count half, and a pair counts by the product of its rows' weights. With no comparable
    pair it warns and gives NaN. With competing risks it is Wolbers' C. With interval-censored times
    a pair is comparable if its intervals do not overlap, so the value is higher when visits are
    few.
    """
    require_same_index(y=y, risk=risk, sample_weight=sample_weight)
    risks, by_row = as_vector(risk, "risk"), weights.read(sample_weight)
    outcome, index = (
        (as_times(y), cause_index(["1"], cause)) if has_intervals(y) else _read(y, cause)
    )
    return _or_nan(_core.concordance_index(outcome, index, risks, by_row))


@one_warning()
def concordance_index_ipcw(
    y: OutcomeLike,
    risk: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    tau: float | None = None,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Uno's C: `concordance_index`, weighted so that it does not depend on the censoring.

    With `tau`, only events up to that time count. With no comparable pair it warns and gives NaN.
    """
    require_same_index(y=y, risk=risk, sample_weight=sample_weight)
    limit, risks = None if tau is None else number("tau", tau), as_vector(risk, "risk")
    (outcome, index), by_row = _read(y, cause), weights.read(sample_weight)
    other = _read_like(y, y_train, by_row)
    _check_censoring((outcome, by_row), risks, np.inf if limit is None else limit, other)
    return _or_nan(_core.concordance_index_ipcw((outcome, by_row), index, risks, other, limit))


def time_dependent_auc(
    y: OutcomeLike,
    risk: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """At each time, how often a row that has failed has a higher `risk` than one that has not.

    `risk` has shape (n_samples,) or (n_samples, n_times). Where either group is empty it warns and
    gives NaN.
    """
    arguments = _curve_arguments(y, cause, risk, times, y_train, sample_weight, "risk")
    return np.array([_or_nan(area) for area in _core.time_dependent_auc(*arguments)])


def kaplan_meier(
    y: OutcomeLike,
    times: ArrayLike,
    *,
    given: float | None = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """The Kaplan-Meier estimate of the chance of no event by `times`, which may be in any order.

    With `given`, the estimate is conditional on being event-free at that time. For
    interval-censored times it is Turnbull's estimate, which falls at the middle of each stretch in
    which it can.
    """
    if has_intervals(y):
        require_same_index(y=y, sample_weight=sample_weight)
        return _turnbull(as_times(y), as_vector(times, "times"), given, weights.read(sample_weight))
    rows = _after(y, given, sample_weight)
    return np.array(_core.kaplan_meier(rows, _within(times, rows[0])))


def aalen_johansen(
    y: OutcomeLike,
    times: ArrayLike,
    *,
    given: float | None = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """The chance of having had each cause by `times`, of shape (n_causes, n_times)."""
    causes, by_row = _after(y, given, sample_weight)
    at = _within(times, causes)
    return np.reshape(_core.aalen_johansen((causes, by_row), at), (len(causes.labels), len(at)))


def brier_score(
    y: OutcomeLike,
    survival: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
) -> Floats:
    """The censoring-weighted squared error at each of `times`. Lower is better.

    `survival` holds each row's chance of no event by each time, and has shape (n_samples, n_times).
    With competing risks, pass the incidence instead, which is the chance of the event.
    """
    arguments = _curve_arguments(y, cause, survival, times, y_train, sample_weight)
    return np.array(_core.brier_score(*arguments))


def integrated_brier_score(
    y: OutcomeLike,
    survival: ArrayLike,
    times: ArrayLike,
    y_train: OutcomeLike | None = None,
    *,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """`brier_score` integrated over `times` by the trapezoid rule, and divided by their span."""
    scores = brier_score(y, survival, times, y_train, cause=cause, sample_weight=sample_weight)
    return _core.integrated(scores.tolist(), as_vector(times, "times"))


@one_warning()
def integrated_brier_scorer(
    estimator: Any = None,
    X: Any = None,
    y: Any = None,
    *,
    times: ArrayLike | None = None,
    y_train: Any = None,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
) -> Any:
    """The negated `integrated_brier_score`, for scikit-learn's ``scoring=``; higher is better.

    With ``scoring=integrated_brier_scorer``, the score is integrated from the 5 % to the 80 %
    quantile of each test fold's follow-up. To fix the times, use
    ``scoring=integrated_brier_scorer(times=...)``, which can also take `y_train` and `cause`. With
    competing risks and no `cause`, the scores of all causes are added up.

    The estimator may be a forest, or any wrapper of one, such as a pipeline. If you give
    `sample_weight` to the `fit` of a search, the search passes the weights on to this scorer.
    """
    if X is None:
        if sample_weight is not None:
            raise ValueError("sample_weight differs from fold to fold; pass it to the search's fit")
        times = estimator if times is None else times
        return partial(integrated_brier_scorer, times=times, y_train=y_train, cause=cause)
    require_same_index(X=X, y=y, sample_weight=sample_weight)
    estimator, X = wrappers.unwrap(estimator, X, "predict_survival")
    at = _core.evaluation_times(_after(y, None, sample_weight)) if times is None else times
    score = partial(
        integrated_brier_score, y, times=at, y_train=y_train, sample_weight=sample_weight
    )
    if not has_causes(y):
        return -score(estimator.predict_survival(X, at), cause=cause)
    if not hasattr(estimator, "predict_incidence"):
        raise TypeError("y has competing risks; score a CompetingRisksForest")
    fitted, incidence = [*map(label, estimator.causes_)], estimator.predict_incidence(X, at)
    labels = as_causes(y).labels
    compare_causes(labels, fitted)
    curves = dict(zip(fitted, incidence.swapaxes(0, 1), strict=True))
    return -sum(
        score(curves.get(label(one), np.zeros_like(incidence[:, 0])), cause=one)
        for one in (labels if cause is None else [cause])
    )


def _turnbull(y: Any, times: Floats, given: float | None, by_row: Floats | None) -> Floats:
    start = -1 if given is None else number("given", given)
    *curve, at_start, at_end = _core.kaplan_meier((y, by_row), np.r_[times, start, np.inf])
    if at_start < 1e-9:
        raise ValueError(f"given must be a time at which some rows are event-free, got {given}")
    if at_end > 1e-9:
        check_within("times", times[np.isfinite(times)].max(initial=0), y.last_ends().max())
    return np.array([min(value / at_start, 1) for value in curve], np.float64)


def _after(
    y: Any, given: float | None, sample_weight: ArrayLike | None
) -> tuple[Causes, Floats | None]:
    """The rows that are event-free at `given`, and their weights."""
    require_same_index(y=y, sample_weight=sample_weight)
    causes, by_row = as_causes(y), weights.read(sample_weight)
    if given is None:
        return causes, by_row
    # This checks the weights while their rows still have their numbers.
    _core.evaluation_times((causes, by_row))
    rows = causes.time > number("given", given) + 1e-12 * abs(given)
    if not rows.any():
        raise ValueError(f"given must be before the last time, {causes.time.max():g}, got {given}")
    return causes.among(rows), at_rows(by_row, rows)


def _within(times: ArrayLike, y: Causes) -> Floats:
    """A curve is known for ever if all who were left at the end had an event."""
    at, last = as_vector(times, "times"), y.time.max()
    if not y.codes[y.time == last].all():
        check_within("times", at[np.isfinite(at)].max(initial=0), last)
    return at


def _read(y: Any, cause: object) -> tuple[Outcome | Causes, int]:
    if has_causes(y):
        causes = as_causes(y)
        return causes, scored_cause(causes.labels, cause)
    return as_outcome(y), cause_index(["1"], cause)


def _read_like(y: Any, y_train: Any, by_row: Floats | None) -> Outcome | Causes | None:
    if y_train is None:
        return None
    own, other = as_causes(y), as_causes(y_train)
    if by_row is not None:
        if np.array_equal(own.time, other.time) and np.array_equal(own.codes, other.codes):
            return None
        if len(np.unique(by_row[by_row > 0])) > 1:
            suspect(
                "y has weights but y_train does not, so its censoring curve may not be that of the "
                "population; leave y_train out"
            )
    return other if has_causes(y) else other.any_cause()


@one_warning()
def _curve_arguments(
    y: Any,
    cause: object,
    values: ArrayLike,
    times: ArrayLike,
    y_train: Any,
    sample_weight: ArrayLike | None,
    name: str = "survival",
) -> tuple[_Weighted, int, Floats, Floats, Outcome | Causes | None]:
    name = "incidence" if name == "survival" and has_causes(y) else name
    require_same_index(y=y, sample_weight=sample_weight, **{name: values})
    outcome, index = _read(y, cause)
    curves, at = as_floats(values, name), as_vector(times, "times")
    shape = (len(outcome.time), len(at))
    if isinstance(outcome, Causes) and curves.shape == (shape[0], len(outcome.labels), shape[1]):
        curves = curves[:, index]
    is_one_column = (len(at) == 1 or name == "risk") and curves.shape == shape[:1]
    if curves.shape != shape and not is_one_column:
        causes = f", and y has the causes {brief(as_causes(y).labels)}" * (curves.ndim == 3)
        raise ValueError(f"{name} has shape {curves.shape}, but rows by times is {shape}{causes}")
    by_row = weights.read(sample_weight)
    other = _read_like(y, y_train, by_row)
    if len(at):
        last = np.ascontiguousarray(curves if curves.ndim == 1 else curves[:, at.argmax()])
        first = curves if curves.ndim == 1 else curves[:, at.argmin()]
        _check_direction(name, (outcome, by_row), index, (first, last), at.max())
        _check_censoring((outcome, by_row), last, at.max(), other)
    return (outcome, by_row), index, curves.ravel(), at, other


def _check_direction(
    name: str, y: _Weighted, cause: int, predictions: tuple[Floats, Floats], time: float
) -> None:
    """Notices the complement of what `name` asks for, from the first and the last time."""
    (first, last), is_survival = predictions, name == "survival"
    advice = {
        "survival": "pass the chances of no event, which are 1 minus the risks",
        "incidence": "pass predict_incidence instead",
        "risk": "pass the chances of the event, which are 1 minus survival",
    }[name]
    are_chances = bool(((last >= 0) & (last <= 1) & (first >= 0) & (first <= 1)).all())
    if are_chances and np.mean(last > first if is_survival else last < first) > 0.5:
        trend = "rise with time, as risks do" if is_survival else "fall with time, as survival does"
        suspect(f"these curves {trend}; {advice}")
    elif are_chances and name != "risk" and len(last) >= _FEWEST_ROWS and (first == last).all():
        # The measure itself says why there is no score.
        with suppress(ValueError):
            (own,), (opposite,) = (
                _core.brier_score(y, cause, chances, np.array([time], np.float64), None)
                for chances in (last, 1 - last)
            )
            if opposite < 0.7 * own:
                suspect(f"1 minus these values would predict far better than they do; {advice}")


def _check_censoring(
    y: _Weighted, predictions: Floats, until: float, y_train: Outcome | Causes | None
) -> None:
    # The measure itself refuses any other predictions, by their name.
    if len(predictions) == len(y[0].time) and not np.isnan(predictions).any():
        report_doubts(_core.doubts_of_metric(y, predictions, until, y_train))


def _or_nan(index: float | None) -> float:
    if index is None:
        warn("no two rows are comparable, so the result is NaN")
        return np.nan
    return index
