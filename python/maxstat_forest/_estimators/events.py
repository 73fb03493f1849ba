"""What the estimators of times to events share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input.arrays import Floats, as_vector
from . import wrappers
from .base import BaseForest


@dataclass(eq=False, repr=False, kw_only=True)
class EventForest(BaseForest):
    ties: str = "breslow"
    min_events_leaf: int = 0

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.unique_times_: Floats
            self.is_event_time_: NDArray[np.bool_]
            self.oob_brier_score_: float
            self.oob_times_: Floats

    def predict_survival(self, X: Any, times: ArrayLike) -> Floats:
        """The chance of no event by `times`, which may be in any order: shape (n_samples, n_times).

        It is the mean of the leaves' Kaplan-Meier curves: 1 before the first event, and flat after
        the last.
        """
        return self._curves("predict_survival", X, times)

    def oob_survival(self, X: Any, times: ArrayLike) -> Floats:
        """`predict_survival` for the training rows, each from the trees that did not see it.

        `X` must be the training data. A row that every tree saw gets NaN, with a warning. To rank
        rows use `oob_risk`: these curves are a little higher for the rows that failed early, whose
        own event their trees lack.
        """
        return self._curves("oob_survival", X, times)

    def _risk(self, X: Any, cause: int = 0) -> Floats:
        wrappers.note_call(self, X)
        return self._predict("predict", X, np.empty(0), (), cause)

    def _curves(self, method: str, X: Any, times: ArrayLike, *outer: int) -> Floats:
        at = as_vector(times, "times")
        return self._predict(method, X, at, (*outer, len(at)))

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        return {"unique_times_": model.unique_times(), "is_event_time_": model.is_event_time()}
