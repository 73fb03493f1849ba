"""What the estimators of times to events share."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input.arrays import Floats, as_vector, require_same_index
from .._input.clusters import read_labels
from .._input.messages import one_warning, warn
from .._runtime import runtime
from ..typing import TableLike, Ties
from . import wrappers
from .base import BaseForest


@dataclass(eq=False, repr=False, kw_only=True)
class EventForest(BaseForest):
    ties: Ties = "breslow"
    min_events_leaf: int = 0

    _scores: ClassVar = {
        "oob_score_": "C",
        "oob_brier_score_": "integrated Brier score",
        "oob_log_loss_": "log loss",
    }

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.unique_times_: Floats
            self.is_event_time_: NDArray[np.bool_]
            self.oob_brier_score_: float
            self.oob_log_loss_: float
            self.oob_times_: Floats

    def predict_survival(
        self, X: TableLike, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> Floats:
        """The chance of no event by `times`, which may be in any order: shape (n_samples, n_times).

        It is the mean of the leaves' Kaplan-Meier curves, or with delayed entry the product limit
        of their pooled counts: 1 before the first event, and flat after the last.

        With `given`, a number or one per row, it is the chance for a row known to be event-free
        then, and 1 up to that time. `times` stay on the same scale: five more years from 70 is 75.
        """
        if given is None:
            return self._curves("predict_survival", X, times)
        return self._curves_from(X, times, given=given)

    def predict_path_survival(
        self, X: TableLike, times: ArrayLike, *, start: ArrayLike, subject: ArrayLike
    ) -> Floats:
        """Survival along histories: shape (n_subjects, n_times), in order of first appearance.

        A row's values hold from its `start` to its subject's next, and the last row's from then on.
        Each subject is event-free at its first start. No time uses a row that starts after it.

        If a covariate is the patient's own marker, this is not their chance of survival, as having
        it measured shows that they were alive. It is the hazard along that history, compounded.
        For a prognosis, pass their latest row to `predict_survival` with `given`.
        """
        return self._curves_from(X, times, start=start, subject=subject)

    def oob_survival(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_survival` for the training rows, each from the trees that did not see it.

        `X` must be the training data. A row that every tree saw gets NaN, with a warning. To rank
        rows use `oob_risk`: these curves are a little higher for the rows that failed early, whose
        own event their trees lack.
        """
        return self._curves("oob_survival", X, times)

    def _follow_up(self) -> str:
        is_delayed = self._model.has_delayed_entry()
        return f"times up to {self.unique_times_[-1]:g}" + ", with delayed entry" * is_delayed

    def _start(self) -> float:
        """Where pictures of its curves begin. On the scale of age, that is far from 0."""
        return float(self.unique_times_[0]) if self._require_model().has_delayed_entry() else 0.0

    def _risk(self, X: Any, cause: int = 0) -> Floats:
        wrappers.note_call(self, X)
        return self._predict("predict", X, np.empty(0), (), cause)

    def _curves(self, method: str, X: Any, times: ArrayLike, *outer: int) -> Floats:
        at = as_vector(times, "times")
        return self._predict(method, X, at, (*outer, len(at)))

    def _curves_from(self, X: Any, times: ArrayLike, *causes: int, **history: ArrayLike) -> Floats:
        """`history` is `given`; or `start` and `subject`. With `causes`, it gives incidences."""
        require_same_index(X=X, **history)
        model, at, subjects = self._require_model(), as_vector(times, "times"), None
        with one_warning():
            x = self._predictors(X)
            n_curves = x.n_rows
            if "subject" in history:
                codes, labels = read_labels(history.pop("subject"), "subject")
                subjects = np.array(labels, object)[codes].tolist()
                n_curves = len(set(subjects))
        ((name, start),) = history.items()
        starts = (as_vector(start, name), subjects)
        curves = _core.predict_from(model, bool(causes), x, at, starts, runtime(self.n_jobs))
        curves = curves.reshape(n_curves, *causes, len(at))
        if len(unknown := np.argwhere(np.isnan(curves))):
            warn(
                f"curve {unknown[0, 0]} is NaN after its {name} time, which no training row "
                "like it outlived; use an earlier one"
            )
        return curves

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes = {
            "unique_times_": model.unique_times(),
            "is_event_time_": model.is_event_time(),
        }
        scores = json.loads(model.oob_scores()) or {}
        if scores.get("log_loss") is not None:
            attributes["oob_log_loss_"] = scores["log_loss"]
        return attributes
