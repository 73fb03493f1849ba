"""What every estimator can say of its features: importance, partial dependence and shap's model."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._core import Quantity
from .._input.arrays import Floats, as_vector, require_same_index
from .._input.clusters import read_labels
from .._input.columns import label
from .._input.messages import one_warning, suspect
from .._input.predictors import select_columns
from .._runtime import progress, runtime
from ..typing import Seed, ShapLevels
from . import parameters, shap
from .base import BaseForest, Training

_GRID_POINTS = 20


class ExplainedForest(BaseForest):
    def _importance(
        self,
        X: Any,
        y: Any,
        design: tuple[ArrayLike | None, ArrayLike | None],
        n_permutations: int,
        random_state: Seed,
        *,
        metric: str = "brier",
        times: ArrayLike | None = None,
        cause: int | None = None,
    ) -> dict[str, Any]:
        """The fields of an `Importance`. `design` has the rows' weights and their clusters."""
        model, (sample_weight, clusters) = self._require_model(), design
        require_same_index(X=X, y=y, sample_weight=sample_weight, clusters=clusters)
        options = {
            "metric": parameters.choice("metric", metric, parameters.METRICS),
            "n_permutations": parameters.count("n_permutations", n_permutations),
            "seed": self._seed if random_state is None else parameters.seed(random_state),
            "times": None
            if times is None
            else [parameters.number("times", time) for time in as_vector(times, "times")],
        }
        with one_warning():
            x, outcome = self._predictors(X), self._read_outcome(y)
            is_training = model.was_fitted_on(x, runtime(self.n_jobs))
            codes = None if clusters is None else read_labels(clusters, "clusters")[0]
            by_row = (
                None
                if is_training and sample_weight is None
                else self._weights(sample_weight, outcome)
            )
        rows, n_trees = (
            Training(x, outcome, by_row, codes, json.dumps(options)),
            n_permutations * len(self.trees_),
        )
        with progress(self.verbose and is_training and n_permutations, n_trees, "tree") as report:
            fields = _core.permutation_importance(model, rows, cause, runtime(self.n_jobs, report))
        _, n_clusters, n_effective = model.sample_sizes()
        with one_warning():
            if not is_training and by_row is None and n_effective:
                suspect(
                    "the fit had weights, but these held-out rows have none; pass their "
                    "sample_weight, or ones if they are a simple random sample"
                )
            if not is_training and codes is None and n_clusters and n_permutations:
                suspect(
                    "the fit had clusters, but these p-values take the held-out rows for "
                    "independent; pass their clusters, or clusters=range(len(y)) if they are"
                )
        return fields | {
            "feature": getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
        }

    def _dependence(
        self, quantity: Quantity, X: Any, feature: str | int, values: Sequence[Any] | None
    ) -> tuple[str, NDArray[Any], Floats]:
        """The feature's name, its values, and the mean prediction for each."""
        model, x = self._require_model(), self._predictors(X, quantity)
        (index,) = select_columns(
            "feature", [feature], self.n_features_in_, lambda: [*self._columns.feature_of]
        )
        if (levels := model.levels(index)) is None:
            grid = _grid(model.column(x, index)) if values is None else as_vector(values, "values")
            shown: NDArray[Any] = grid
        else:
            labels = (
                levels
                if values is None
                else [parameters.choice("values", label(v), levels) for v in values]
            )
            grid, shown = (
                np.array([*map(levels.index, labels)], np.float64),
                np.array(labels, object),
            )
        means = _core.dependence(model, quantity, x, index, grid, runtime(self.n_jobs))
        return self._name_of(index), shown, means

    def _export_shap(
        self, quantity: Quantity, levels: ShapLevels | None, part: int | slice = slice(None)
    ) -> dict[str, Any]:
        """`part` selects among the numbers that the quantity has for each row."""
        model = self._require_model()

        def values(tree: int) -> Floats:
            table = _core.tabulate(model, quantity, tree)
            return table.reshape(len(table), -1)[:, part]

        with one_warning():
            self._check_quantity(quantity)
            return shap.export(self.trees_, values, shap.Columns(model, self._name_of, levels))


def _grid(column: Floats) -> Floats:
    observed = column[np.isfinite(column)]
    if len(np.unique(observed)) > _GRID_POINTS:
        observed = np.quantile(observed, np.linspace(0.05, 0.95, _GRID_POINTS), method="nearest")
    return np.unique(observed)
