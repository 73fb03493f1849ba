"""The survival forest."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, metrics
from .._input import entry, leaks
from .._input.arrays import Floats, as_vector, require_same_index
from .._input.clusters import Clusters
from .._input.messages import one_warning, warn
from .._input.outcome import Outcome, as_outcome
from .._input.predictors import Predictors
from .._results import Importance, PartialDependence, SurvivalInterval
from .._runtime import runtime
from .._step_function import step_functions
from ..typing import ImportanceMetric, OutcomeLike, Seed, TableLike
from . import shap
from .events import EventForest
from .parameters import METRICS, choice, number


class SurvivalForest(EventForest):
    """What the estimators for one kind of event share."""

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,); higher is riskier.

        It is the cumulative hazard summed over the event times of the training data; or with
        delayed entry, the hazard relative to all of them.
        """
        return self._risk(X)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's C of the risk scores. A pair of rows counts by the product of their weights."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        with one_warning():
            return metrics.concordance_index(y, self.predict(X), sample_weight=sample_weight)

    def predict_cumulative_hazard(self, X: TableLike, times: ArrayLike) -> Floats:
        """The mean of the leaves' Nelson-Aalen curves, of shape (n_samples, n_times)."""
        return self._curves("predict_cumulative_hazard", X, times)

    def predict_survival_function(self, X: TableLike, return_array: bool = False) -> NDArray[Any]:
        """Each row's survival curve as a callable with the attributes ``x`` and ``y``.

        With `return_array`, an array of shape (n_samples, n_unique_times) instead.
        """
        tolerance = self._require_model().time_tolerance()
        curves = self.predict_survival(X, self.unique_times_)
        return (
            curves if return_array else step_functions(self.unique_times_, curves, 1.0, tolerance)
        )

    def predict_cumulative_hazard_function(
        self, X: TableLike, return_array: bool = False
    ) -> NDArray[Any]:
        """Each row's cumulative hazard, in the forms of `predict_survival_function`."""
        tolerance = self._require_model().time_tolerance()
        curves = self.predict_cumulative_hazard(X, self.unique_times_)
        return (
            curves if return_array else step_functions(self.unique_times_, curves, 0.0, tolerance)
        )

    def predict_quantile(self, X: TableLike, q: float = 0.5) -> Floats:
        """The first time at which survival is 1 − `q` or less; ``inf`` if there is none."""
        return self._predict("predict_quantile", X, np.array([number("q", q)]), ())

    def predict_restricted_mean(self, X: TableLike, horizon: float) -> Floats:
        """The area under each row's survival curve from 0 to `horizon`."""
        at = np.array([number("horizon", horizon)])
        return self._predict("predict_restricted_mean", X, at, ())

    def oob_risk(self, X: TableLike) -> Floats:
        """`predict` for the training rows, each from the trees that did not see it.

        Each tree's risks are first moved to a common mean, so that lacking a row's own event does
        not make that row look safe. A row that every tree saw gets NaN, with a warning.
        """
        return self._predict("oob_risk", X, np.empty(0), ())

    def leaf_survival(self, tree: int, node: int, times: ArrayLike) -> Floats:
        """The Kaplan-Meier curve of a leaf's own rows in the bag, of shape (n_times,).

        `node` is the leaf's number in ``trees_[tree]``, as `apply` gives it.
        """
        return self._leaf(tree, node, as_vector(times, "times"))

    def permutation_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        *,
        metric: ImportanceMetric = "brier",
        n_permutations: int = 0,
        random_state: Seed = None,
    ) -> Importance:
        """How much worse each tree predicts the rows it did not see, once a feature is shuffled.

        Parameters
        ----------
        X, y
            The training data.
        metric : {"brier", "concordance"}, default="brier"
            The integrated Brier score, or one minus Harrell's C. With delayed entry, the log loss
            of the hazard stands in for the Brier score.
        n_permutations : int, default=0
            How many forests to fit on permuted outcomes, with the same parameters, for p-values.
        random_state : int, RandomState or Generator, optional
            By default, the seed of the fit.
        """
        choice("metric", metric, METRICS)
        return self._importance(X, y, n_permutations, random_state, None, metric=metric)

    def partial_dependence(
        self,
        X: TableLike,
        feature: str | int,
        times: ArrayLike,
        *,
        values: Sequence[Any] | None = None,
    ) -> PartialDependence:
        """Mean survival at `times` over the rows of `X`, with `feature` set to each of `values`.

        By default these are the feature's levels, its values if there are at most 20, or 20 of its
        quantiles from 5 % to 95 %.
        """
        at = as_vector(times, "times")
        name, shown, survival = self._dependence(X, feature, values, at)
        return PartialDependence(
            feature=name, values=shown, times=at, survival=survival.reshape(len(shown), len(at))
        )

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        events = f"{counts[0]:,}" if counts else "not stored in format 1"
        return {"events": f"{events}; {self._follow_up()}"}

    def _read_outcome(self, y: Any) -> Outcome:
        return as_outcome(y)

    def _check_data(self, x: Predictors, outcome: Outcome, clusters: Clusters | None) -> None:
        leaks.check(x, outcome)
        entry.check(outcome, clusters)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes = super()._attributes(model)
        if scores := json.loads(model.oob_scores()):
            concordance = scores["concordance"]
            attributes["oob_score_"] = np.nan if concordance is None else concordance
            attributes["oob_brier_score_"] = float(np.float64(scores["brier"]))
            attributes["oob_times_"] = np.array(scores["times"])
        return attributes


@dataclass(eq=False, repr=False, kw_only=True)
class Forest(SurvivalForest):
    """A random survival forest whose splits are chosen by maximally selected rank statistics.

    Its `y` comes from `surv`; or is two columns, of which only the event is all 0 and 1.

    Parameters
    ----------
    {parameters}
    {event parameters}

    Attributes
    ----------
    {attributes}
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct training times, increasing.
    is_event_time_ : ndarray of shape (n_unique_times,)
        Whether there was an event at each.
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    oob_log_loss_ : float
        With `oob_score` and delayed entry: the loss by which alpha is chosen. Below 0 is better
        than no covariates. The Brier score is NaN for episodes of subjects.
    """

    _kind: ClassVar[str] = "Forest"

    def predict_survival_interval(
        self, X: TableLike, times: ArrayLike, level: float = 0.95
    ) -> SurvivalInterval:
        """`predict_survival` with its standard errors, and pointwise intervals at this `level`.

        They say how much the estimate would vary between samples like the training data, with its
        clusters. They do not include the forest's bias, which shrinks curves towards the mean, so
        they cover the true curve less often than `level`. It warns if more trees are needed.
        """
        model, x, at = self._require_model(), self._predictors(X), as_vector(times, "times")
        arrays, needed = _core.predict_interval(
            model, x, at, number("level", level), runtime(self.n_jobs)
        )
        if needed > len(self.trees_):
            warn(
                f"{len(self.trees_)} trees are too few for reliable standard errors; fit with "
                f"n_estimators={needed} or more"
            )
        estimate, std, lower, upper = (array.reshape(x.n_rows, len(at)) for array in arrays)
        return SurvivalInterval(
            times=at, level=level, estimate=estimate, std=std, lower=lower, upper=upper
        )

    def export_shap(self, time: float) -> dict[str, Any]:
        """The forest's survival at `time`, as a model that ``shap.TreeExplainer`` accepts.

        Explain a float array with the columns of the fit, with an ordered categorical column given
        as the indices of its levels. A split on unordered levels cannot be expressed, and nor can
        a forest with delayed entry.
        """
        values = partial(_core.leaf_values, self._require_model(), number("time", time), 0)
        return shap.export(self.trees_, values, self._name_of)
