"""The forests for outcomes without times: numbers and classes."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._core import Quantity
from .._input import leaks, weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats
from .._input.clusters import Clusters
from .._input.predictors import Predictors
from .._input.targets import Classes, Numbers, as_classes, as_numbers, classes_of
from .._results import Importance, Interval, MeanDependence, ShapValues
from .._trees import Tree
from ..typing import (
    ClassWeight,
    FeatureOrPair,
    OnnxInputs,
    OutcomeLike,
    Scores,
    Seed,
    ShapLevels,
    TableLike,
)
from .explaining import ExplainedForest
from .foreign_types import ClassifierMixin, ModelProto, RegressorMixin
from .signatures import with_parameters
from .summary import by_label


@with_parameters
class UntimedForest(ExplainedForest):
    split_rule: Literal["maxstat", "conditional"] = "maxstat"

    # What it predicts.
    _quantity: ClassVar[Quantity]
    # What shap is told of that, unless it is any number.
    _shap_labels: ClassVar[dict[str, str]] = {}

    def permutation_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        *,
        n_permutations: int = 0,
        random_state: Seed = None,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Importance:
        """How much worse each tree predicts the rows it did not see, once a feature is shuffled.

        The error is the mean squared error in regression, and the Brier score in classification.

        Parameters
        ----------
        {importance parameters}
        """
        return Importance(
            **self._importance(X, y, (sample_weight, clusters), n_permutations, random_state)
        )

    def partial_dependence(
        self,
        X: TableLike,
        feature: FeatureOrPair,
        *,
        values: Sequence[Any] | None = None,
        individual: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> MeanDependence:
        """The mean prediction over the rows of `X`, with `feature` set to each of `values`.

        {dependence values}
        """
        fields, means, rows = self._dependence(
            self._quantity, X, feature, values, individual, sample_weight
        )
        classes = getattr(self, "classes_", None)
        return MeanDependence(prediction=means, individual=rows, classes=classes, **fields)

    def shap_values(self, X: TableLike) -> ShapValues:
        """Exact Shapley values: each feature's contribution to each row's prediction.

        The prediction is the mean in regression, and the chance of each class in classification.
        The result's ``values`` have shape (n_samples, n_features), or with classes
        (n_samples, n_features, n_classes). Summed over the features and added to the result's
        ``expected``, they equal the prediction.
        """
        # A mean of leaves needs no sampling, so its settings are the least that are allowed.
        return self._shap_values(self._quantity, X, 4, 0, **self._axes())

    def to_onnx(self, *, inputs: OnnxInputs | None = None) -> ModelProto:
        """The predicted mean, or the chance of each class, as an ONNX model.

        {onnx}
        """
        axes = self._axes()
        return self._to_onnx(self._quantity, "probabilities" if axes else "mean", inputs, **axes)

    def export_shap(self, *, levels: ShapLevels | None = None) -> dict[str, Any]:
        """The forest as a model that ``shap.TreeExplainer`` accepts.

        {shap}
        """
        return self._export_shap(self._quantity, levels) | self._shap_labels

    def _axes(self) -> dict[str, Any]:
        return {"classes": self.classes_} if hasattr(self, "classes_") else {}

    def _main_quantity(self, times: Floats) -> Quantity:
        return self._quantity

    def _check_data(
        self, x: Predictors, outcome: Numbers | Classes, clusters: Clusters | None
    ) -> None:
        leaks.check_for_copy(x, outcome[0])


@with_parameters
class RegressionForest(RegressorMixin, UntimedForest):
    """An unbiased random forest for a numeric outcome.

    It is a scikit-learn regressor, whose ``score`` is R². With ``max_features="auto"``, each node
    draws two thirds of the features, rounded up.

    Parameters
    ----------
    scores : {"values", "ranks"}, default="values"
        What is tested: the outcome itself, or its ranks within the node, which outliers cannot
        sway. Either way, a leaf predicts its mean.
    {parameters}
    {untimed parameters}

    Attributes
    ----------
    {attributes}
    oob_score_ : float
        With `oob_score`: the share of the variance that is explained.
    """

    scores: Scores = "values"

    _kind = "RegressionForest"
    _oob_metrics: ClassVar = {"oob_score_": "R²"}
    _quantity = Quantity.mean()

    def score(self, X: TableLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², the share of the variance of `y` that the predictions explain."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))

    def predict(self, X: TableLike) -> Floats:
        """The mean outcome in each row's leaf, averaged over the trees, of shape (n_samples,)."""
        return self._predict(self._quantity, X)

    def predict_mean_interval(self, X: TableLike, level: float = 0.95) -> Interval:
        """`predict` with its standard errors, and intervals at this `level`.

        They are intervals for the mean of rows like this one, not for a single outcome.

        {interval}
        """
        return Interval(**self._interval(self._quantity, X, level))

    def oob_predict(self, X: TableLike) -> Floats:
        """`predict` out of bag.

        {out of bag}
        """
        return self._predict_oob(self._quantity, X)

    def leaf_mean(self, tree: int, node: int) -> float:
        """The mean of a leaf's own rows in the bag. `node` is as `apply` gives it."""
        return float(self._leaf(self._quantity, tree, node))

    def _read_outcome(self, y: Any) -> Numbers:
        return as_numbers(y)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        found = json.loads(model.oob_scores())
        return {"oob_score_": float(np.float64(found["r_squared"]))} if found else {}


@with_parameters
class ClassificationForest(ClassifierMixin, UntimedForest):
    """An unbiased random forest for two classes or more.

    It is a scikit-learn classifier, whose ``score`` is the accuracy. Each pair of a feature and a
    class is a candidate for a split.

    Parameters
    ----------
    class_weight : "balanced" or dict, optional
        A weight for each label, which multiplies `sample_weight`; a label that is left out has 1.
        "balanced" gives every class the same total weight, and so does "balanced_subsample". The
        chances and the out-of-bag scores are then for a population with those shares.
    {parameters}
    {untimed parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    {attributes}
    oob_score_, oob_brier_score_ : float
        With `oob_score`: the accuracy, and the Brier score. The Brier score is the squared error of
        the chances, summed over the classes. With two classes it is the error for just one of them.
    """

    class_weight: ClassWeight = None

    _kind = "ClassificationForest"
    _oob_metrics: ClassVar = {"oob_score_": "accuracy", "oob_brier_score_": "Brier score"}
    _quantity = Quantity.probabilities()
    _shap_labels: ClassVar = {"tree_output": "probability", "objective": "binary_crossentropy"}

    if TYPE_CHECKING:

        def __post_init__(self) -> None:
            self.classes_: NDArray[Any]
            self.oob_brier_score_: float

    def score(self, X: TableLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows whose class is predicted rightly."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))

    def predict(self, X: TableLike) -> NDArray[Any]:
        """Each row's likeliest class, of shape (n_samples,)."""
        likeliest: NDArray[np.intp] = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: TableLike) -> Floats:
        """The mean of each class's shares in the leaves, of shape (n_samples, n_classes)."""
        return self._predict(self._quantity, X)

    def predict_log_proba(self, X: TableLike) -> Floats:
        """The natural logarithm of `predict_proba`, which is ``-inf`` for a chance of 0."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict_proba_interval(self, X: TableLike, level: float = 0.95) -> Interval:
        """`predict_proba` with its standard errors, and intervals at this `level`.

        {interval}
        """
        fields = self._interval(self._quantity, X, level)
        return Interval(classes=self.classes_, **fields)

    def oob_predict_proba(self, X: TableLike) -> Floats:
        """`predict_proba` out of bag.

        {out of bag}
        """
        return self._predict_oob(self._quantity, X)

    def leaf_proba(self, tree: int, node: int) -> Floats:
        """Each class's share of a leaf's own rows in the bag. `node` is as `apply` gives it."""
        return self._leaf(self._quantity, tree, node)

    def _outcome_facts(self, counts: list[int]) -> dict[str, str]:
        return {"classes": by_label(list(self.classes_), counts)}

    def _n_scores(self, model: _core.Model) -> int:
        return n_classes if (n_classes := len(model.classes()[0])) > 2 else 1

    def _note(self, tree: Tree, node: int) -> str:
        assert tree.score_index is not None
        return f" for class {self.classes_[tree.score_index[node]]}" * (len(self.classes_) > 2)

    def _read_outcome(self, y: Any) -> Classes:
        return as_classes(y)

    def _weights(self, sample_weight: ArrayLike | None, outcome: Classes) -> Floats | None:
        return weights.with_classes(weights.read(sample_weight), self.class_weight, outcome)

    def _attributes(self, model: _core.Model) -> dict[str, Any]:
        attributes: dict[str, Any] = {"classes_": classes_of(*model.classes())}
        if found := json.loads(model.oob_scores()):
            attributes |= {"oob_score_": found["accuracy"], "oob_brier_score_": found["brier"]}
        return attributes
