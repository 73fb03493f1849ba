"""What the estimators of times to events share."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._core import Quantity
from .._input import entry
from .._input.alignment import require_same_index
from .._input.arrays import Floats, as_vector
from .._input.causes import Causes
from .._input.clusters import Clusters, read_labels
from .._input.messages import check_within, one_warning, report_doubts, suspect, warn
from .._input.predictors import Predictors
from .._results import ShapValues, SurvivalInterval
from .._step_function import StepFunction
from ..typing import OnnxInputs, Seed, TableLike, Ties
from .base import Metrics
from .explaining import ExplainedForest
from .foreign_types import ModelProto
from .parameters import number
from .signatures import with_parameters


@with_parameters
class EventForest(ExplainedForest):
    ties: Ties = "breslow"
    min_events_leaf: int = 0

    _oob_metrics: ClassVar[Metrics] = {
        "oob_score_": ("concordance", "C"),
        "oob_brier_score_": ("brier", "integrated Brier score"),
        "oob_log_loss_": ("log_loss", "log loss"),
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

        Survival is 1 before the first event of the training data, and flat after the last. A time
        beyond the follow-up of the training data draws a warning.

        `given` is a time at which the rows are known to be event-free: one number, or one per row.
        The result is then conditional on that, and is 1 up to that time. `times` are not counted
        from `given`. For five more years from the age of 70, pass ``given=70`` and the time 75.
        """
        return self._predict_from(partial(Quantity.survival, as_times(times)), X, given)

    def predict_survival_interval(
        self, X: TableLike, times: ArrayLike, level: float = 0.95
    ) -> SurvivalInterval:
        """`predict_survival` with its standard errors, and pointwise intervals at this `level`.

        {interval}
        """
        at = as_times(times)
        return SurvivalInterval(times=at, **self._interval(Quantity.survival(at), X, level))

    def predict_survival_function(self, X: TableLike, return_array: bool = False) -> NDArray[Any]:
        """Each row's survival curve as a callable with the attributes ``x`` and ``y``.

        With `return_array`, an array of shape (n_samples, n_unique_times) instead.
        """
        return self._step_functions(Quantity.survival, X, 1.0, return_array)

    def predict_path_survival(
        self, X: TableLike, times: ArrayLike, *, start: ArrayLike, subject: ArrayLike
    ) -> Floats:
        """Survival for subjects whose covariates change over time, of shape (n_subjects, n_times).

        `subject` says whose row each row of `X` is, and the result has the subjects in order of
        first appearance. A row's values hold from its `start` until the start of that subject's
        next row, and the last row's values hold from then on. Each subject is taken to be
        event-free at their first start. Survival at a time never uses a row that starts later.

        The result compounds the hazard along the given history. If a covariate is a marker measured
        on the patient, that is not the patient's chance of survival, because each measurement shows
        that they were still alive. For a prognosis, pass the patient's latest row to
        `predict_survival` with `given`.
        """
        return self._predict_along(partial(Quantity.survival, as_times(times)), X, start, subject)

    def predict_cumulative_hazard(self, X: TableLike, times: ArrayLike) -> Floats:
        """The cumulative hazard at `times`, of shape (n_samples, n_times).

        With competing risks, the cause-specific ones, of shape (n_samples, n_causes, n_times).
        """
        return self._predict(Quantity.cumulative_hazard(as_times(times)), X)

    def predict_restricted_mean(self, X: TableLike, horizon: float) -> Floats:
        """The area under each row's survival curve from 0 to `horizon`, of shape (n_samples,)."""
        return self._predict(Quantity.restricted_mean(number("horizon", horizon)), X)

    def oob_survival(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_survival` out of bag.

        {out of bag}

        To rank rows, use `oob_risk`. These curves are a little higher for the rows that failed
        early, because the trees that predict such a row lack its event.
        """
        return self._predict_oob(Quantity.survival(as_times(times)), X, "curves")

    def oob_cumulative_hazard(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_cumulative_hazard` out of bag.

        {out of bag}
        """
        return self._predict_oob(Quantity.cumulative_hazard(as_times(times)), X, "curves")

    def shap_values(
        self, X: TableLike, times: ArrayLike, *, n_permutations: int = 64, random_state: Seed = None
    ) -> ShapValues:
        """Shapley values: each feature's contribution to each row's survival at `times`.

        The result's ``values`` have shape (n_samples, n_features, n_times). With competing risks
        they explain the incidences, and have shape (n_samples, n_features, n_causes, n_times).

        {shap values}
        """
        return self._shap_values(X, as_times(times), n_permutations, random_state)

    def to_onnx(self, times: ArrayLike, *, inputs: OnnxInputs | None = None) -> ModelProto:
        """The survival at `times`, or with competing risks the incidences, as an ONNX model.

        {onnx}
        """
        return self._to_onnx(as_times(times), inputs)

    def _check_quantity(self, quantity: Quantity) -> None:
        first, last = self.unique_times_[[0, -1]]
        for name, time in quantity.latest_times():
            check_within(name, time, last)
            # On the scale of age, five years are easily mistaken for the age of five.
            is_early = name == "times" and 0 < time < first / 2 and first > last / 5
            if is_early and self._model.has_delayed_entry():
                suspect(
                    f"times end at {time:g}, but those of the fit begin at {first:g}; give them on "
                    "the scale of the fit, such as the age reached, and the present one as given"
                )

    def _check_data(self, x: Predictors, outcome: Any, clusters: Clusters | None) -> None:
        super()._check_data(x, outcome, clusters)
        entry.check(outcome, clusters)
        if getattr(outcome, "entry", None) is not None:
            y = outcome.any_cause() if isinstance(outcome, Causes) else outcome
            report_doubts(_core.doubts_of_entry(y, "predict with given={} or later"))

    def _follow_up(self) -> str:
        is_delayed = self._model.has_delayed_entry()
        is_drawn = json.loads(self._model.header())["missing_information"] > 0
        kind = ", with delayed entry" * is_delayed + ", interval-censored" * is_drawn
        return f"times up to {self.unique_times_[-1]:g}{kind}"

    def _start(self) -> float:
        """Where pictures of its curves begin. On the scale of age, that is far from 0."""
        return float(self.unique_times_[0]) if self._require_model().has_delayed_entry() else 0.0

    def _step_functions(
        self, quantity_at: Callable[[Floats], Quantity], X: Any, initial: float, return_array: bool
    ) -> NDArray[Any]:
        tolerance, times = self._require_model().time_tolerance(), self.unique_times_
        curves = self._predict(quantity_at(times), X)
        if return_array:
            return curves
        return np.array([StepFunction(times, own, initial, tolerance) for own in curves], object)

    def _predict_from(
        self, quantity_from: Callable[[Any], Quantity], X: Any, given: ArrayLike | None
    ) -> Floats:
        if given is None:
            return self._predict(quantity_from(None), X)
        require_same_index(X=X, given=given)
        values = self._predict(quantity_from((as_vector(given, "given"), None)), X)
        return _warn_if_unknown(values, "given")

    def _predict_along(
        self, quantity_from: Callable[[Any], Quantity], X: Any, start: ArrayLike, subject: ArrayLike
    ) -> Floats:
        require_same_index(X=X, start=start, subject=subject)
        with one_warning():
            codes, labels = read_labels(subject, "subject")
            history = as_vector(start, "start"), np.array(labels, object)[codes].tolist()
            values = self._predict(quantity_from(history), X)
        return _warn_if_unknown(values, "start")

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes = super()._attributes(model)
        if found := json.loads(model.oob_scores()):
            attributes["oob_times_"] = np.array(found["times"])
            if found["log_loss"] is None:
                del attributes["oob_log_loss_"]
        attributes["unique_times_"] = model.unique_times()
        return attributes | {"is_event_time_": model.is_event_time()}


def as_times(times: ArrayLike) -> Floats:
    return as_vector(times, "times")


def _warn_if_unknown(values: Floats, start_name: str) -> Floats:
    if len(unknown := np.argwhere(np.isnan(values))):
        warn(
            f"curve {unknown[0, 0]} is NaN after its {start_name} time, which no training row "
            "like it outlived; use an earlier one"
        )
    return values
