"""The forest for competing risks."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, metrics
from .._input import entry, leaks
from .._input.arrays import Floats, as_vector, require_same_index
from .._input.causes import Causes, as_causes, cause_index, shown
from .._input.clusters import Clusters
from .._input.messages import one_warning
from .._input.predictors import Predictors
from .._results import Importance, PartialDependence
from .._trees import Tree
from ..typing import ImportanceMetric, OutcomeLike, Seed, TableLike
from . import shap
from .events import EventForest
from .parameters import METRICS, choice, number
from .summary import by_label


@dataclass(eq=False, repr=False, kw_only=True)
class CompetingRisksForest(EventForest):
    """An unbiased random forest for the first of several kinds of event.

    Its `y` comes from `competing_risks`. Each pair of a feature and a cause is a candidate for a
    split, and `min_events_leaf` counts events of any cause.

    Parameters
    ----------
    cause : label, optional
        The cause that `predict` and `score` rank; by default the first. It changes no tree.
    {parameters}
    {event parameters}

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The labels, sorted: the order of the causes in every result.
    {attributes}
    unique_times_, is_event_time_ : ndarray of shape (n_unique_times,)
        The distinct training times, increasing, and whether there was an event at each.
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Wolbers' C for `cause`, and the Brier score summed over all causes and
        integrated over ``oob_times_``.
    oob_log_loss_ : float
        With `oob_score` and delayed entry: the loss by which alpha is chosen. Below 0 is better
        than no covariates. The Brier score is NaN for episodes of subjects.
    """

    cause: str | float | None = None

    _kind: ClassVar[str] = "CompetingRisksForest"

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.causes_: NDArray[Any]
            self._labels: list[str]

    def predict(self, X: TableLike) -> Floats:
        """A risk score for `cause`, of shape (n_samples,); higher is riskier.

        It is the incidence summed over the event times of the training data; or with delayed
        entry, the hazard relative to all of them.
        """
        return self._risk(X, self._index())

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Wolbers' C of the risk scores for `cause`."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        with one_warning():
            risk, cause = self.predict(X), self._labels[self._index()]
            return metrics.concordance_index(y, risk, cause=cause, sample_weight=sample_weight)

    def predict_incidence(
        self, X: TableLike, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> Floats:
        """The chance of having had each cause by `times`: shape (n_samples, n_causes, n_times).

        It is the mean of the leaves' Aalen-Johansen curves. It and `predict_survival` add up to 1,
        and take `given` alike.
        """
        if given is None:
            return self._curves("predict_incidence", X, times, self._n_causes())
        return self._curves_from(X, times, self._n_causes(), given=given)

    def predict_path_incidence(
        self, X: TableLike, times: ArrayLike, *, start: ArrayLike, subject: ArrayLike
    ) -> Floats:
        """`predict_incidence` along histories, as `predict_path_survival` is."""
        return self._curves_from(X, times, self._n_causes(), start=start, subject=subject)

    def predict_cumulative_hazard(self, X: TableLike, times: ArrayLike) -> Floats:
        """Each cause's own cumulative hazard, of shape (n_samples, n_causes, n_times)."""
        return self._curves("predict_cumulative_hazard", X, times, self._n_causes())

    def predict_time_lost(self, X: TableLike, horizon: float) -> Floats:
        """The area under each incidence from 0 to `horizon`, of shape (n_samples, n_causes)."""
        return self._time_lost("predict_time_lost", X, horizon)

    def oob_incidence(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_incidence` out of bag, as `oob_survival` is."""
        return self._curves("oob_incidence", X, times, self._n_causes())

    def oob_cumulative_hazard(self, X: TableLike, times: ArrayLike) -> Floats:
        """`predict_cumulative_hazard` out of bag, as `oob_survival` is."""
        return self._curves("oob_cumulative_hazard", X, times, self._n_causes())

    def oob_time_lost(self, X: TableLike, horizon: float) -> Floats:
        """`predict_time_lost` out of bag, as `oob_survival` is."""
        return self._time_lost("oob_time_lost", X, horizon)

    def oob_risk(self, X: TableLike, *, cause: object = None) -> Floats:
        """`predict` out of bag, centred as `Forest.oob_risk` is; for another `cause` if given."""
        return self._predict("oob_risk", X, np.empty(0), (), self._index(cause))

    def leaf_incidence(self, tree: int, node: int, times: ArrayLike) -> Floats:
        """The Aalen-Johansen curves of a leaf's own rows in the bag, of shape (n_causes, n_times).

        `node` is the leaf's number in ``trees_[tree]``, as `apply` gives it.
        """
        at = as_vector(times, "times")
        return self._leaf(tree, node, at).reshape(self._n_causes(), len(at))

    def permutation_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        *,
        cause: object = None,
        metric: ImportanceMetric = "brier",
        n_permutations: int = 0,
        random_state: Seed = None,
    ) -> Importance:
        """As `Forest.permutation_importance`, for one `cause`.

        Without one, the Brier score is summed over all causes, and the concordance is that of the
        forest's own `cause`.
        """
        choice("metric", metric, METRICS)
        index = None if cause is None and metric == "brier" else self._index(cause)
        return self._importance(X, y, n_permutations, random_state, index, metric=metric)

    def partial_dependence(
        self,
        X: TableLike,
        feature: str | int,
        times: ArrayLike,
        *,
        values: Sequence[Any] | None = None,
        cause: object = None,
    ) -> PartialDependence:
        """As `Forest.partial_dependence`, with the incidence of `cause`, or the forest's own."""
        at, index = as_vector(times, "times"), self._index(cause)
        name, grid, means = self._dependence(X, feature, values, at)
        means = means.reshape(len(grid), len(self.causes_), len(at))
        return PartialDependence(
            feature=name,
            values=grid,
            times=at,
            survival=1 - means.sum(axis=1),
            incidence=means[:, index],
            cause=self.causes_[index],
        )

    def export_shap(self, time: float, *, cause: object = None) -> dict[str, Any]:
        """As `Forest.export_shap`, for the incidence of `cause`, or the forest's own."""
        values = partial(
            _core.leaf_values, self._require_model(), number("time", time), self._index(cause)
        )
        return shap.export(self.trees_, values, self._name_of)

    def _n_causes(self) -> int:
        self._require_model()
        return len(self._labels)

    def _index(self, cause: object = None) -> int:
        self._require_model()
        return cause_index(self._labels, self.cause if cause is None else cause)

    def _time_lost(self, method: str, X: Any, horizon: float) -> Floats:
        return self._predict(method, X, np.array([number("horizon", horizon)]), (self._n_causes(),))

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

    def _check_data(self, x: Predictors, outcome: Causes, clusters: Clusters | None) -> None:
        leaks.check(x, outcome.any_cause())
        entry.check(outcome.any_cause(), clusters)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        labels, is_numbered = model.causes()
        attributes = super()._attributes(model) | {
            "_labels": labels,
            "causes_": shown(labels, is_numbered),
        }
        if scores := json.loads(model.oob_scores()):
            concordance = scores["concordances"][cause_index(labels, self.cause)]
            attributes["oob_score_"] = np.nan if concordance is None else concordance
            attributes["oob_brier_score_"] = float(np.array(scores["briers"], np.float64).sum())
            attributes["oob_times_"] = np.array(scores["times"])
        return attributes
