"""The forests for outcomes without times: numbers and classes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._input import leaks
from .._input.arrays import Floats
from .._input.clusters import Clusters
from .._input.predictors import Predictors
from .._input.targets import Classes, Numbers, as_classes, as_numbers, classes_of
from .._results import Importance, MeanDependence
from .._trees import Tree
from ..typing import OutcomeLike, Scores, Seed, TableLike
from . import shap
from .base import BaseForest
from .bases import ClassifierMixin, RegressorMixin
from .summary import by_label

_NO_TIMES = np.empty(0)


@dataclass(eq=False, repr=False, kw_only=True)
class PlainForest(BaseForest):
    split_rule: Literal["maxstat", "conditional"] = "maxstat"

    def permutation_importance(
        self, X: TableLike, y: OutcomeLike, *, n_permutations: int = 0, random_state: Seed = None
    ) -> Importance:
        """As `Forest.permutation_importance`, in the mean squared error or the Brier score."""
        return self._importance(X, y, n_permutations, random_state, None, metric="brier")

    def partial_dependence(
        self, X: TableLike, feature: str | int, *, values: Sequence[Any] | None = None
    ) -> MeanDependence:
        """As `Forest.partial_dependence`, with the mean prediction, or chance of each class."""
        name, grid, means = self._dependence(X, feature, values, _NO_TIMES)
        classes = getattr(self, "classes_", None)
        means = means if classes is None else means.reshape(len(grid), len(classes))
        return MeanDependence(feature=name, values=grid, prediction=means, classes=classes)

    def export_shap(self) -> dict[str, Any]:
        """As `Forest.export_shap`, for the prediction, or the chance of each class."""
        values = partial(_core.leaf_values, self._require_model(), 0.0, 0)
        return shap.export(self.trees_, values, self._name_of)

    def _check_data(
        self, x: Predictors, outcome: Numbers | Classes, clusters: Clusters | None
    ) -> None:
        leaks.check_for_copy(x, outcome[0])


@dataclass(eq=False, repr=False, kw_only=True)
class RegressionForest(RegressorMixin, PlainForest):
    """An unbiased random forest for a numeric outcome.

    It is a scikit-learn regressor, whose ``score`` is R².

    Parameters
    ----------
    scores : {"values", "ranks"}, default="values"
        What is tested: the outcome itself, or its ranks within the node, which outliers cannot
        sway. Either way, a leaf predicts its mean.
    {parameters}
    {plain parameters}

    Attributes
    ----------
    {attributes}
    oob_score_ : float
        With `oob_score`: the share of the variance that is explained.
    """

    scores: Scores = "values"

    _kind: ClassVar[str] = "RegressionForest"
    _scores: ClassVar = {"oob_score_": "R²"}

    def predict(self, X: TableLike) -> Floats:
        """The mean over the trees of each row's leaf's mean, of shape (n_samples,)."""
        return self._predict("predict", X, _NO_TIMES, ())

    def oob_predict(self, X: TableLike) -> Floats:
        """`predict` for the training rows, each from the trees that did not see it."""
        return self._predict("oob_predict", X, _NO_TIMES, ())

    def leaf_mean(self, tree: int, node: int) -> float:
        """The mean of a leaf's own rows in the bag. `node` is as `apply` gives it."""
        return float(self._leaf(tree, node, _NO_TIMES)[0])

    def _read_outcome(self, y: Any) -> Numbers:
        return as_numbers(y)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        scores = json.loads(model.oob_scores())
        return {"oob_score_": float(np.float64(scores["r_squared"]))} if scores else {}


@dataclass(eq=False, repr=False, kw_only=True)
class ClassificationForest(ClassifierMixin, PlainForest):
    """An unbiased random forest for two classes or more.

    It is a scikit-learn classifier, whose ``score`` is the accuracy. Each pair of a feature and a
    class is a candidate for a split.

    Parameters
    ----------
    {parameters}
    {plain parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: the accuracy, and the squared error of the chances, summed over the
        classes; for two classes, that of either.
    """

    _kind: ClassVar[str] = "ClassificationForest"
    _scores: ClassVar = {"oob_score_": "accuracy", "oob_brier_score_": "Brier score"}

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.classes_: NDArray[Any]
            self.oob_brier_score_: float

    def predict(self, X: TableLike) -> NDArray[Any]:
        """Each row's likeliest class, of shape (n_samples,)."""
        likeliest: NDArray[np.intp] = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: TableLike) -> Floats:
        """The mean of each class's shares in the leaves, of shape (n_samples, n_classes)."""
        self._require_model()
        return self._predict("predict_proba", X, _NO_TIMES, self.classes_.shape)

    def oob_predict_proba(self, X: TableLike) -> Floats:
        """`predict_proba` for the training rows, each from the trees that did not see it."""
        self._require_model()
        return self._predict("oob_predict_proba", X, _NO_TIMES, self.classes_.shape)

    def leaf_proba(self, tree: int, node: int) -> Floats:
        """Each class's share of a leaf's own rows in the bag. `node` is as `apply` gives it."""
        return self._leaf(tree, node, _NO_TIMES)

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        return {"classes": by_label(list(self.classes_), counts)}

    def _note(self, tree: Tree, node: int) -> str:
        assert tree.score_index is not None
        return f" for class {self.classes_[tree.score_index[node]]}" * (len(self.classes_) > 2)

    def _read_outcome(self, y: Any) -> Classes:
        return as_classes(y)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes: dict[str, Any] = {"classes_": classes_of(*model.classes())}
        if scores := json.loads(model.oob_scores()):
            attributes |= {"oob_score_": scores["accuracy"], "oob_brier_score_": scores["brier"]}
        return attributes
