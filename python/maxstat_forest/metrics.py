"""Measures of how well predictions agree with censored outcomes.

They follow R's survival and pec packages, also where times are tied. Each weighted measure takes
the censoring distribution from `y_train` if it is given, and from `y` otherwise.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, as_floats, as_vector, require_same_index
from ._outcome import Outcome, as_outcome

__all__ = ["brier_score", "concordance_index", "integrated_brier_score"]


def concordance_index(y: Any, risk: ArrayLike) -> float:
    """Harrell's C: how often, of two rows, the one known to fail first has the higher `risk`.

    Tied risks count half. With no comparable pair it warns and gives NaN.
    """
    require_same_index(y=y, risk=risk)
    return _or_nan(_core.concordance_index(as_outcome(y), as_vector(risk, "risk")))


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


def _optional(y: Any) -> Outcome | None:
    return None if y is None else as_outcome(y)


def _curve_arguments(
    y: Any, values: ArrayLike, times: ArrayLike, y_train: Any, name: str = "survival"
) -> tuple[Outcome, Floats, Floats, Outcome | None]:
    require_same_index(y=y, **{name: values})
    outcome, curves, at = as_outcome(y), as_floats(values, name), as_vector(times, "times")
    shape = (len(outcome.time), len(at))
    if curves.shape != shape and not (len(at) == 1 and curves.shape == shape[:1]):
        raise ValueError(f"{name} has shape {curves.shape}, but rows by times is {shape}")
    return outcome, curves.ravel(), at, _optional(y_train)


def _or_nan(index: float | None) -> float:
    if index is None:
        warnings.warn("no two rows are comparable, so the concordance is NaN", stacklevel=3)
        return np.nan
    return index
