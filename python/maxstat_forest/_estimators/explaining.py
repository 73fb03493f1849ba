"""What every estimator can say of its features: importance, dependence and Shapley values."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._conditional import Question
from .._core import Quantity
from .._execution.runtime import progress, runtime
from .._input import weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats, as_vector
from .._input.causes import cause_index
from .._input.clusters import read_clusters
from .._input.columns import label
from .._input.messages import brief, one_warning, suspect
from .._input.predictors import Predictors, select_columns
from .._results import ConditionalImportance, Importance, ShapValues
from ..typing import (
    FeatureOrPair,
    Features,
    OnnxInputs,
    OutcomeLike,
    Seed,
    ShapLevels,
    TableLike,
)
from . import parameters, shap
from .base import BaseForest, Training
from .foreign_types import ModelProto

# The rows' weights and their clusters, as the user gave them.
Design = tuple[ArrayLike | None, ArrayLike | None]

_GRID_POINTS = 20
_OTHER_ROWS = "these are not the training rows in their order"


class ExplainedForest(BaseForest):
    # The name of its main prediction, in an ONNX model.
    _output: ClassVar[str]

    def conditional_importance(
        self,
        X: TableLike,
        y: OutcomeLike,
        features: Features | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> ConditionalImportance:
        """Test whether each feature says anything of `y` that the other features do not.

        {conditional importance}
        """
        fields = self._conditional_importance(X, y, features, (sample_weight, clusters))
        return ConditionalImportance(**fields)

    def _importance(
        self,
        X: Any,
        y: Any,
        design: Design,
        n_permutations: int,
        random_state: Seed,
        metric: str = "brier",
        times: ArrayLike | None = None,
        cause: int | None = None,
    ) -> Importance:
        model, at = self._require_model(), None if times is None else as_vector(times, "times")
        options = {
            "metric": parameters.choice("metric", metric, parameters.METRICS),
            "n_permutations": parameters.count("n_permutations", n_permutations),
            "seed": self._seed if random_state is None else parameters.seed(random_state),
            "times": None if at is None else [parameters.number("times", time) for time in at],
        }
        rows, is_training = self._rows_to_explain(X, y, design, json.dumps(options))
        n_trees = n_permutations * len(self.trees_)
        with progress(self.verbose and is_training and n_permutations, n_trees, "tree") as report:
            fields = _core.permutation_importance(model, rows, cause, runtime(self.n_jobs, report))
        with one_warning():
            self._check_design(rows, is_training, has_pvalues=n_permutations > 0)
        causes = getattr(self, "causes_", None)
        if causes is not None and cause is not None:
            causes = causes[[cause]]
        return Importance(feature=self._feature_labels(), causes=causes, **fields)

    def _conditional_importance(
        self, X: Any, y: Any, features: Features | None, design: Design, cause: object = None
    ) -> dict[str, Any]:
        """The fields of a `ConditionalImportance`."""
        model, labels = self._require_model(), self._feature_labels()
        rows, is_training = self._rows_to_explain(X, y, design, "")
        with one_warning():
            self._check_design(rows, is_training, has_pvalues=True)
            index = None if cause is None else cause_index(rows.y.labels, cause)
            question = Question.of(features, labels, index)
            return question.answer(model, rows, self.n_jobs, self.verbose)

    def _dependence(
        self,
        quantity: Quantity,
        X: Any,
        feature: FeatureOrPair,
        values: Sequence[Any] | None,
        individual: bool,
        sample_weight: ArrayLike | None,
    ) -> dict[str, Any]:
        """The fields that every kind of dependence has, and the "means"."""
        model, x = self._require_model(), self._predictors(X, quantity)
        require_same_index(X=X, sample_weight=sample_weight)
        if (by_row := weights.read(sample_weight)) is None and model.design()[0]:
            self._ask_for_weights(model.was_fitted_on(x, runtime(self.n_jobs)))
        is_pair = isinstance(feature, Iterable) and not isinstance(feature, str)
        chosen, names = feature if is_pair else [feature], self._columns.feature_of
        indices = select_columns("feature", chosen, self.n_features_in_, lambda: [*names])
        if len(indices) != 1 + is_pair:
            raise ValueError(f"feature must be one column or a pair, got {brief(feature)}")
        given = [values] if not is_pair else [None, None] if values is None else list(values)
        if len(given) != len(indices) or (is_pair and any(map(np.isscalar, given))):
            raise ValueError("values must be two lists, one for each feature; either may be None")
        fields: dict[str, Any] = {}
        settings = []
        for prefix, index, own in zip(("", "second_"), indices, given, strict=False):
            grid, fields[f"{prefix}values"] = _grid(model, x, index, own)
            fields[f"{prefix}feature"] = self._name_of(index)
            settings.append((index, grid))
        options = bool(individual), by_row
        means, rows = _core.dependence(model, quantity, x, settings, options, runtime(self.n_jobs))
        return fields | {"means": means, "individual": rows}

    def _shap_values(
        self, X: Any, times: Floats | None, n_permutations: int, random_state: Seed
    ) -> ShapValues:
        quantity, axes = self._main_prediction(times)
        model, x = self._model, self._predictors(X, quantity)
        seed = self._seed if random_state is None else parameters.seed(random_state)
        count = parameters.count("n_permutations", n_permutations)
        with progress(self.verbose, x.n_rows, "row") as report:
            threads = runtime(self.n_jobs, report)
            fields = _core.shap_values(model, quantity, x, count, seed, threads)
        levels = json.loads(model.header())["schema"]["categories"]
        fields["levels"] = {int(index): own["labels"] for index, own in levels.items()}
        fields["measure"] = getattr(self, "measure_", None)
        return ShapValues(feature=self._feature_labels(), **fields, **axes)

    def _to_onnx(self, times: Floats | None, inputs: OnnxInputs | None) -> ModelProto:
        from .._onnx import export

        quantity, axes = self._main_prediction(times)
        with one_warning():
            self._check_quantity(quantity)
        names = type(self).__name__, self._output
        return export(self._model, quantity, runtime(self.n_jobs), names, axes, inputs)

    def _main_prediction(self, times: Floats | None) -> tuple[Quantity, dict[str, Any]]:
        """Its quantity, and the labels along each of its axes."""
        self._require_model()
        axes = {name: getattr(self, f"{name}_", None) for name in ("causes", "classes")}
        axes = {name: own for name, own in (axes | {"times": times}).items() if own is not None}
        return self._main_quantity(np.empty(0) if times is None else times), axes

    def _export_shap(
        self, quantity: Quantity, levels: ShapLevels | None, part: int | slice = slice(None)
    ) -> dict[str, Any]:
        """`part` selects among the numbers that the quantity has for each row."""
        model = self._require_model()

        def values(tree: int) -> tuple[Floats, Floats]:
            table, sizes = _core.tabulate(model, quantity, tree)
            return table.reshape(len(table), -1)[:, part], sizes

        with one_warning():
            self._check_quantity(quantity)
            return shap.export(self.trees_, values, shap.Columns(model, self._name_of, levels))

    def _rows_to_explain(
        self, X: Any, y: Any, design: Design, options: str
    ) -> tuple[Training, bool]:
        """The rows with their weights and clusters, and whether they are the training data."""
        sample_weight, clusters = design
        require_same_index(X=X, y=y, sample_weight=sample_weight, clusters=clusters)
        with one_warning():
            x, outcome = self._predictors(X), self._read_outcome(y)
            is_training = self._model.was_fitted_on(x, runtime(self.n_jobs))
            codes = read_clusters(clusters)
            has_own = is_training and sample_weight is None
            by_row = None if has_own else self._weights(sample_weight, outcome)
        return Training(x, outcome, by_row, codes, options), is_training

    def _check_design(self, rows: Training, is_training: bool, has_pvalues: bool) -> None:
        _, n_clusters, n_effective = self._model.sample_sizes()
        if rows.weights is None and n_effective:
            self._ask_for_weights(is_training)
        if not is_training and rows.clusters is None and n_clusters and has_pvalues:
            suspect(
                f"the fit had clusters, but {_OTHER_ROWS}, so the p-values take them for "
                "independent; pass their clusters, or clusters=range(len(y)) if they are"
            )

    def _ask_for_weights(self, is_training: bool) -> None:
        if not is_training:
            suspect(
                f"the fit had weights, but {_OTHER_ROWS}, and have none; pass their "
                "sample_weight, or ones if they are a simple random sample"
            )

    def _feature_labels(self) -> NDArray[Any]:
        return getattr(self, "feature_names_in_", np.arange(self.n_features_in_))


def _grid(
    model: _core.Model, x: Predictors, index: int, values: Sequence[Any] | None
) -> tuple[Floats, NDArray[Any]]:
    """A feature's values as the extension module takes them, and as they are shown."""
    if (levels := model.levels(index)) is not None:
        labels = levels
        if values is not None:
            labels = [parameters.choice("values", label(value), levels) for value in values]
        return np.array([*map(levels.index, labels)], np.float64), np.array(labels, object)
    if values is not None:
        return (grid := as_vector(values, "values")), grid
    observed = (column := model.column(x, index))[np.isfinite(column)]
    if len(np.unique(observed)) > _GRID_POINTS:
        observed = np.quantile(observed, np.linspace(0.05, 0.95, _GRID_POINTS), method="nearest")
    return (grid := np.unique(observed)), grid
