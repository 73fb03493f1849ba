"""The forest and the boosted trees for one kind of event."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, metrics
from .._core import Quantity
from .._execution.runtime import progress, runtime
from .._input import intervals
from .._input.alignment import require_same_index
from .._input.arrays import Floats
from .._input.messages import one_warning
from .._input.outcome import Outcome
from .._results import Importance, PartialDependence
from ..typing import FeatureOrPair, ImportanceMetric, OutcomeLike, Seed, ShapLevels, TableLike
from .base import Training
from .events import EventForest, as_times
from .parameters import number
from .signatures import with_parameters

_CHAINS = 5


class SurvivalForest(EventForest):
    """What the estimators for one kind of event share."""

    _output = "survival"

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,): the log hazard, centred on the training rows."""
        return self._predict(Quantity.risk(0), X)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's C of the risk scores. A pair of rows counts by the product of their weights."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        with one_warning():
            return metrics.concordance_index(y, self.predict(X), sample_weight=sample_weight)

    def predict_cumulative_hazard_function(
        self, X: TableLike, return_array: bool = False
    ) -> NDArray[Any]:
        """Each row's cumulative hazard, in the forms of `predict_survival_function`."""
        return self._step_functions(Quantity.cumulative_hazard, X, 0.0, return_array)

    def predict_quantile(
        self, X: TableLike, q: float = 0.5, *, given: ArrayLike | None = None
    ) -> Floats:
        """The first time at which survival is 1 − `q` or less; ``inf`` if there is none.

        `given` is a time at which the rows are known to be event-free: one number, or one per row.
        The quantile is then conditional on that. It stays on the scale of the training times, so
        subtract `given` to get the time that is left.
        """
        return self._predict_from(partial(Quantity.quantile, number("q", q), None), X, given)

    def oob_risk(self, X: TableLike) -> Floats:
        """`predict` out of bag.

        {out of bag}

        {centred risks}
        """
        return self._predict_oob(Quantity.risk(0), X)

    def permutation_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        *,
        metric: ImportanceMetric = "brier",
        times: ArrayLike | None = None,
        n_permutations: int = 0,
        random_state: Seed = None,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Importance:
        """How much worse the model predicts the rows it did not see, once a feature is shuffled.

        Parameters
        ----------
        {importance parameters}
        {importance metric}
        """
        design = sample_weight, clusters
        return self._importance(X, y, design, n_permutations, random_state, metric, times)

    def partial_dependence(
        self,
        X: TableLike,
        feature: FeatureOrPair,
        times: ArrayLike,
        *,
        values: Sequence[Any] | None = None,
        individual: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> PartialDependence:
        """Mean survival at `times` over the rows of `X`, with `feature` set to each of `values`.

        {dependence values}
        """
        quantity = Quantity.survival(at := as_times(times))
        fields = self._dependence(quantity, X, feature, values, individual, sample_weight)
        return PartialDependence(times=at, survival=fields.pop("means"), **fields)

    def _main_quantity(self, times: Floats) -> Quantity:
        return Quantity.survival(times)

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        events = f"{counts[0]:,}" if counts else "not stored in format 1"
        return {"events": f"{events}; {self._follow_up()}"}

    def _read_outcome(self, y: Any) -> Outcome | intervals.Intervals:
        return intervals.as_times(y)


class BaggedSurvivalForest(SurvivalForest):
    """What those of them have whose leaves hold curves."""

    def leaf_survival(self, tree: int, node: int, times: ArrayLike) -> Floats:
        """The Kaplan-Meier curve of a leaf's own rows in the bag, of shape (n_times,).

        `node` is the leaf's number in ``trees_[tree]``, as `apply` gives it.
        """
        return self._leaf(Quantity.survival(as_times(times)), tree, node)


@with_parameters
class Forest(BaggedSurvivalForest):
    """A random survival forest whose splits are chosen by maximally selected rank statistics.

    Build the outcome `y` with `surv` or `interval_censored`. Two columns of times and events also
    work, if the event column is the only one that holds nothing but 0 and 1.

    The predicted survival is the mean of the leaves' Kaplan-Meier curves, and the cumulative hazard
    is the mean of their Nelson-Aalen curves. With delayed entry, both are computed from the leaves'
    pooled counts of events and of rows at risk.

    Parameters
    ----------
    {parameters}
    {event parameters}

    Attributes
    ----------
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    {event attributes}
    """

    _kind = "Forest"

    def predict(self, X: TableLike) -> Floats:
        """A risk score of shape (n_samples,); higher is riskier.

        Each leaf has a ratio of observed to expected events, and the score is the mean of that
        ratio over the row's leaves. So the length of follow-up does not affect the score. Without
        delayed entry, the mean is multiplied by a constant that puts it on scikit-survival's scale:
        the cumulative hazard of all the training rows, summed over their event times.
        """
        return self._predict(Quantity.risk(0), X)

    def export_shap(self, time: float, *, levels: ShapLevels | None = None) -> dict[str, Any]:
        """The forest's survival at `time`, as a model that ``shap.TreeExplainer`` accepts.

        {shap}
        A forest with delayed entry cannot be exported either.
        """
        quantity = Quantity.survival(np.array([number("time", time)]))
        return self._export_shap(quantity, levels) | {"tree_output": "probability"}


@with_parameters
class BoostedForest(SurvivalForest):
    """Shallow unbiased trees, boosted under Cox's likelihood. It assumes proportional hazards.

    The model is the mean of five chains, or sequences, of boosted trees. Each chain leaves out a
    different fifth of the rows. Boosting stops by itself once the predictions for the rows left out
    stop improving. Out of bag, a row is predicted by the chain that left it out.

    Parameters
    ----------
    {boosted parameters}

    Attributes
    ----------
    n_estimators_ : int
        The number of rounds in the model. ``trees_`` has five trees per round, one for each chain.
    learning_rate_ : float
        The learning rate that the fit used.
    {boosted attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    {event attributes}
    """

    learning_rate: float | Literal["auto"] = "auto"

    _kind = "BoostedForest"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.n_estimators_: int
            self.learning_rate_: float

    def _grow(self, training: Training) -> _core.Model:
        with progress(self.verbose, self.n_estimators, "round") as report:
            return _core.Model.boost(training, runtime(self.n_jobs, report))

    def _other_facts(self) -> dict[str, str]:
        limit = ", the most allowed" * (self.n_estimators_ == self.n_estimators)
        rounds = f"{self.n_estimators_:,} rounds{limit}, at a rate of {self.learning_rate_:.2g}"
        return {"boosting": f"{rounds}; assumes proportional hazards"}

    def _n_scores(self, model: _core.Model) -> int:
        return 0

    def _leaf_note(self, tree: int, node: int) -> str:
        return f", log hazard {self._model.leaf_value(tree, node):+.3f}"

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        return super()._attributes(model) | {
            "n_estimators_": model.n_trees() // _CHAINS,
            "learning_rate_": model.learning_rate(),
        }
