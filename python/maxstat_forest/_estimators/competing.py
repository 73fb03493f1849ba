"""The forest for competing risks."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, metrics
from .._core import Quantity
from .._input.alignment import require_same_index
from .._input.arrays import Floats
from .._input.causes import Causes, as_causes, cause_index, compare_causes, shown
from .._input.messages import one_warning
from .._input.outcome import has_causes
from .._results import ConditionalImportance, Importance, Interval, PartialDependence
from .._trees import Tree
from ..typing import (
    FeatureOrPair,
    Features,
    ImportanceMetric,
    OutcomeLike,
    Seed,
    ShapLevels,
    TableLike,
)
from .events import EventForest, as_times
from .parameters import number
from .signatures import with_parameters
from .summary import by_label


@with_parameters
class CausesForest(EventForest):
    """What the estimators for competing risks share."""

    cause: str | float | None = None

    _output = "incidence"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.causes_: NDArray[Any]
            self._labels: list[str]

    @property
    def oob_score_(self) -> float:  # type: ignore[override]
        """Wolbers' C out of bag, for the cause that is set now."""
        return self._oob_score(self._require_model())

    def predict(self, X: TableLike, *, cause: object = None) -> Floats:
        """A risk score for one cause, of shape (n_samples,); higher is riskier.

        `cause` is by default the estimator's own `cause`. The score is the incidence of that cause,
        summed over the event times of the training data. For this purpose, a forest derives the
        incidence from each leaf's ratios of observed to expected events of every cause, so that
        neither the length of follow-up nor delayed entry affects the score.
        """
        return self._predict(Quantity.risk(self._index(cause)), X)

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Wolbers' C of the risk scores for `cause`."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        with one_warning():
            risk, cause = self.predict(X), self._labels[self._index()]
            if not has_causes(y) and len(self._labels) > 1:
                raise ValueError("y does not tell the causes apart; build it with competing_risks")
            compare_causes(as_causes(y).labels, self._labels)
            return metrics.concordance_index(y, risk, cause=cause, sample_weight=sample_weight)

    def predict_incidence(
        self, X: TableLike, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> Floats:
        """The chance of having had each cause by `times`: shape (n_samples, n_causes, n_times).

        The incidences of all causes and `predict_survival` add up to 1. `given` is a time at which
        the rows are known to be event-free, as in `predict_survival`.
        """
        return self._predict_from(partial(Quantity.incidence, as_times(times)), X, given)

    def predict_incidence_interval(
        self, X: TableLike, times: ArrayLike, level: float = 0.95
    ) -> Interval:
        """`predict_incidence` with its standard errors, and pointwise intervals at this `level`.

        {interval}
        """
        at = as_times(times)
        fields = self._interval(Quantity.incidence(at), X, level)
        return Interval(causes=self.causes_, times=at, **fields)

    def predict_path_incidence(
        self, X: TableLike, times: ArrayLike, *, start: ArrayLike, subject: ArrayLike
    ) -> Floats:
        """`predict_incidence` for subjects whose covariates change over time.

        See `predict_path_survival` for the arguments, and for how to read the result.
        """
        return self._predict_along(partial(Quantity.incidence, as_times(times)), X, start, subject)

    def predict_quantile(
        self, X: TableLike, q: float = 0.5, *, cause: object = None, given: ArrayLike | None = None
    ) -> Floats:
        """The first time by which the incidence of `cause` reaches `q`, of shape (n_samples,).

        Without a cause, it is the time by which the chance of an event of any cause reaches `q`. It
        is ``inf`` if there is no such time, as is usual for the median of a single cause. `given`
        is as in `predict_survival`.
        """
        index = None if cause is None else self._index(cause)
        return self._predict_from(partial(Quantity.quantile, number("q", q), index), X, given)

    def predict_time_lost(self, X: TableLike, horizon: float) -> Floats:
        """The area under each incidence from 0 to `horizon`, of shape (n_samples, n_causes)."""
        return self._predict(Quantity.time_lost(number("horizon", horizon)), X)

    def oob_incidence(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_incidence` out of bag.

        {out of bag}
        """
        return self._predict_oob(Quantity.incidence(as_times(times)), X, "curves")

    def oob_time_lost(self, X: TableLike, horizon: float) -> Floats:
        """`predict_time_lost` out of bag.

        {out of bag}
        """
        return self._predict_oob(Quantity.time_lost(number("horizon", horizon)), X)

    def oob_risk(self, X: TableLike, *, cause: object = None) -> Floats:
        """`predict` out of bag, for `cause`, which is by default the estimator's own `cause`.

        {out of bag}

        {centred risks}
        """
        return self._predict_oob(Quantity.risk(self._index(cause)), X)

    def leaf_incidence(self, tree: int, node: int, times: ArrayLike) -> Floats:
        """The Aalen-Johansen curves of a leaf's own rows in the bag, of shape (n_causes, n_times).

        `node` is the leaf's number in ``trees_[tree]``, as `apply` gives it.
        """
        return self._leaf(Quantity.incidence(as_times(times)), tree, node)

    def permutation_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        *,
        cause: object = None,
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
        cause : label, optional
            The cause whose predictions are scored. By default, the Brier score is summed over all
            causes, and the concordance is that of the estimator's own `cause`.
        """
        index = None if cause is None and metric == "brier" else self._index(cause)
        design = sample_weight, clusters
        return self._importance(X, y, design, n_permutations, random_state, metric, times, index)

    def conditional_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        features: Features | None = None,
        *,
        cause: object = None,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> ConditionalImportance:
        """Test whether each feature says anything of `y` that the other features do not.

        {conditional importance}
        cause : label, optional
            The cause whose own hazard is tested. By default, all causes are tested together.
        """
        fields = self._conditional_importance(X, y, features, (sample_weight, clusters), cause)
        causes = self.causes_ if cause is None else self.causes_[[self._index(cause)]]
        return ConditionalImportance(causes=causes, **fields)

    def partial_dependence(
        self,
        X: TableLike,
        feature: FeatureOrPair,
        times: ArrayLike,
        *,
        values: Sequence[Any] | None = None,
        cause: object = None,
        individual: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> PartialDependence:
        """Mean incidence at `times` over the rows of `X`, with `feature` set to each of `values`.

        The incidence is that of `cause`, which is by default the estimator's own `cause`.

        {dependence values}
        """
        at, index = as_times(times), self._index(cause)
        quantity = Quantity.incidence(at)
        fields = self._dependence(quantity, X, feature, values, individual, sample_weight)
        means = fields.pop("means")
        fields |= {"survival": 1 - means.sum(axis=-2), "incidence": means[..., index, :]}
        if individual:
            fields["individual"] = fields["individual"][..., index, :]
        return PartialDependence(times=at, cause=self.causes_[index], **fields)

    def _index(self, cause: object = None) -> int:
        self._require_model()
        return cause_index(self._labels, self.cause if cause is None else cause)

    def _oob_score(self, model: _core.Model) -> float:
        if not (found := json.loads(model.oob_scores())):
            raise AttributeError("there is no oob_score_; fit with oob_score=True")
        return float(np.float64(found["concordances"][cause_index(model.causes()[0], self.cause)]))

    def _main_quantity(self, times: Floats) -> Quantity:
        return Quantity.incidence(times)

    def _n_scores(self, model: _core.Model) -> int:
        return len(model.causes()[0])

    def _note(self, tree: Tree, node: int) -> str:
        assert tree.score_index is not None
        return f" for cause {self._labels[tree.score_index[node]]}"

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        return {"events": f"{by_label(self._labels, counts)}; {self._follow_up()}"}

    def _other_facts(self) -> dict[str, str]:
        return {"ranks cause": self._labels[self._index()]}

    def _read_outcome(self, y: Any) -> Causes:
        causes = as_causes(y)
        cause_index(causes.labels, self.cause)
        return causes

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        labels, is_numbered = model.causes()
        attributes = super()._attributes(model)
        if found := json.loads(model.oob_scores()):
            attributes["oob_brier_score_"] = float(np.array(found["briers"], np.float64).sum())
        return attributes | {"_labels": labels, "causes_": shown(labels, is_numbered)}


@with_parameters
class CompetingRisksForest(CausesForest):
    """An unbiased random forest for the first of several kinds of event.

    Build the outcome `y` with `competing_risks`. At a node, each pair of a feature and a cause is a
    candidate for the split. `min_events_leaf` counts events of any cause.

    The predicted incidences are the mean of the leaves' Aalen-Johansen curves. With delayed entry,
    they are computed from the leaves' pooled counts of events and of rows at risk.

    Parameters
    ----------
    cause : label, optional
        The cause that `predict` and `score` rank; by default the first. It changes no tree.
    {parameters}
    {event parameters}

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The sorted labels of the causes. Every result has the causes in this order.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Wolbers' C for `cause`, and the Brier score summed over all causes and
        integrated over ``oob_times_``.
    {event attributes}
    """

    _kind = "CompetingRisksForest"

    def export_shap(
        self, time: float, *, cause: object = None, levels: ShapLevels | None = None
    ) -> dict[str, Any]:
        """The incidence of `cause` at `time`, as a model that ``shap.TreeExplainer`` accepts.

        `cause` is by default the estimator's own `cause`.

        {shap}
        A forest with delayed entry cannot be exported either.
        """
        quantity = Quantity.incidence(np.array([number("time", time)]))
        exported = self._export_shap(quantity, levels, self._index(cause))
        return exported | {"tree_output": "probability"}
