"""The forests for outcomes without times: numbers and classes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._core import Quantity
from .._input import weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats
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
from .base import Metrics
from .explaining import ExplainedForest
from .foreign_types import ClassifierMixin, ModelProto, RegressorMixin
from .signatures import with_parameters
from .summary import by_label


@with_parameters
class UntimedForest(ExplainedForest):
    """What the estimators share whose predictions are no curves."""

    split_rule: Literal["maxstat", "conditional"] = "maxstat"

    # What it predicts.
    _quantity: ClassVar[Quantity]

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
        fields = self._dependence(self._quantity, X, feature, values, individual, sample_weight)
        fields |= {name: getattr(self, f"{name}_", None) for name in ("classes", "measure")}
        return MeanDependence(prediction=fields.pop("means"), **fields)

    def to_onnx(self, *, inputs: OnnxInputs | None = None) -> ModelProto:
        """`predict`, or in classification the chance of each class, as an ONNX model.

        {onnx}
        """
        return self._to_onnx(None, inputs)

    def _main_quantity(self, times: Floats) -> Quantity:
        return self._quantity


class AveragedForest(UntimedForest):
    """What those of them have whose prediction is a mean of leaves."""

    # What shap is told of the prediction, unless it is any number.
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
        return self._importance(X, y, (sample_weight, clusters), n_permutations, random_state)

    def shap_values(self, X: TableLike) -> ShapValues:
        """Exact Shapley values: each feature's contribution to each row's prediction.

        The prediction is the mean in regression, and the chance of each class in classification.
        The result's ``values`` have shape (n_samples, n_features), or with classes
        (n_samples, n_features, n_classes). Summed over the features and added to the result's
        ``expected``, they equal the prediction.
        """
        # A mean of leaves needs no sampling, so its settings are the least that are allowed.
        return self._shap_values(X, None, 4, 0)

    def export_shap(self, *, levels: ShapLevels | None = None) -> dict[str, Any]:
        """The forest as a model that ``shap.TreeExplainer`` accepts.

        {shap}
        """
        return self._export_shap(self._quantity, levels) | self._shap_labels


@with_parameters
class RegressionForest(RegressorMixin, AveragedForest):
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
    _oob_metrics: ClassVar[Metrics] = {"oob_score_": ("r_squared", "R²")}
    _quantity, _output = Quantity.mean(), "mean"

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


@with_parameters
class ClassificationForest(ClassifierMixin, AveragedForest):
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
    _oob_metrics: ClassVar[Metrics] = {
        "oob_score_": ("accuracy", "accuracy"),
        "oob_brier_score_": ("brier", "Brier score"),
    }
    _quantity, _output = Quantity.probabilities(), "probabilities"
    _shap_labels: ClassVar[dict[str, str]] = {
        "tree_output": "probability",
        "objective": "binary_crossentropy",
    }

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
        return Interval(**self._interval(self._quantity, X, level), classes=self.classes_)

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
        return super()._attributes(model) | {"classes_": classes_of(*model.classes())}
