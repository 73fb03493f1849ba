"""What a fitted forest can say about itself."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _parameters
from ._fitted import Fitted
from ._input.arrays import Floats, as_vector, require_same_index
from ._input.columns import label
from ._input.messages import one_warning
from ._input.outcome import as_outcome
from ._input.predictors import select_columns
from ._runtime import progress, runtime
from ._trees import Tree

_GRID_POINTS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Importance:
    """The result of `Forest.permutation_importance`: arrays with an entry per feature.

    Attributes
    ----------
    feature : ndarray
        Its name, or its index.
    importances : ndarray of float
        The rise in a tree's out-of-bag error when it is shuffled, as a mean over the trees.
    standard_errors : ndarray of float
        Of that mean over the trees. They say nothing of other samples of patients; p-values do.
    pvalues : ndarray of float or None
        With `n_permutations`.
    """

    feature: NDArray[Any]
    importances: Floats
    standard_errors: Floats
    pvalues: Floats | None


@dataclass(frozen=True, eq=False, kw_only=True)
class PartialDependence:
    """The result of `Forest.partial_dependence`. `survival` has shape (n_values, n_times)."""

    feature: str
    values: NDArray[Any]
    times: Floats
    survival: Floats


class Explainable(Fitted):
    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the evidence for all splits, which is the sum of their −log p."""
        return self._require_model().feature_importances()

    def permutation_importance(
        self,
        X: Any,
        y: Any,
        *,
        metric: str = "brier",
        n_permutations: int = 0,
        random_state: _parameters.Seed = None,
    ) -> Importance:
        """How much worse each tree predicts the rows it did not see, once a feature is shuffled.

        Parameters
        ----------
        X, y
            The training data.
        metric : {"brier", "concordance"}, default="brier"
            The integrated Brier score, or one minus Harrell's C.
        n_permutations : int, default=0
            How many forests to fit on permuted outcomes, with the same parameters, for p-values.
        random_state : int, RandomState or Generator, optional
            By default, the seed of the fit.
        """
        model = self._require_model()
        require_same_index(X=X, y=y)
        options = {
            "metric": _parameters.choice("metric", metric, ("brier", "concordance")),
            "n_permutations": _parameters.count("n_permutations", n_permutations),
            "seed": self._seed if random_state is None else _parameters.seed(random_state),
        }
        with one_warning():
            x, outcome = self._predictors(X), as_outcome(y)
        with progress(
            self.verbose and n_permutations, n_permutations * len(self.trees_), "tree"
        ) as report:
            fields = model.permutation_importance(
                x, outcome, json.dumps(options), runtime(self.n_jobs, report)
            )
        return Importance(
            feature=getattr(self, "feature_names_in_", np.arange(self.n_features_in_)), **fields
        )

    def partial_dependence(
        self, X: Any, feature: str | int, times: ArrayLike, *, values: Sequence[Any] | None = None
    ) -> PartialDependence:
        """Mean survival at `times` over the rows of `X`, with `feature` set to each of `values`.

        By default these are the feature's levels, its values if there are at most 20, or 20 of its
        quantiles from 5 % to 95 %.
        """
        model, x, at = self._require_model(), self._predictors(X), as_vector(times, "times")
        (index,) = select_columns(
            "feature",
            [feature],
            self.n_features_in_,
            lambda: list(getattr(self, "feature_names_in_", [])),
        )
        name, levels = self._name_of(index), model.levels(index)
        if levels is None:
            grid = _grid(model.column(x, index)) if values is None else as_vector(values, "values")
            shown: NDArray[Any] = grid
        else:
            labels = (
                levels
                if values is None
                else [_parameters.choice("values", label(v), levels) for v in values]
            )
            grid, shown = (
                np.array([levels.index(one) for one in labels], np.float64),
                np.array(labels, object),
            )
        survival = model.partial_dependence(x, index, grid, at, runtime(self.n_jobs))
        return PartialDependence(
            feature=name, values=shown, times=at, survival=survival.reshape(len(grid), len(at))
        )

    def export_text(self, tree: int = 0, *, max_depth: int | None = None) -> str:
        """One tree as indented text, down to `max_depth` splits.

        Each line has the condition that leads to a node, its rows, and the p-value of its split,
        adjusted for the search over that feature's cuts.
        """
        self._require_model()
        return "\n".join(self._lines(self.trees_[tree], max_depth))

    def export_shap(self, time: float) -> dict[str, Any]:
        """The forest's survival at `time`, as a model that ``shap.TreeExplainer`` accepts.

        Explain a float array with the columns of the fit, with an ordered categorical column given
        as the indices of its levels. A split on unordered levels cannot be expressed.
        """
        model, time = self._require_model(), _parameters.number("time", time)
        trees = []
        for index, tree in enumerate(self.trees_):
            for node in np.flatnonzero((tree.feature >= 0) & np.isnan(tree.threshold)):
                raise ValueError(
                    f"column {self._name_of(tree.feature[node])!r} is split by sets of unordered "
                    "levels, which shap cannot express; fit with them ordered or one-hot encoded"
                )
            trees.append(
                {
                    "children_left": tree.children_left,
                    "children_right": tree.children_right,
                    "children_default": np.where(
                        tree.missing_go_to_left, tree.children_left, tree.children_right
                    ),
                    "features": tree.feature,
                    "thresholds": _single_precision(
                        np.where(tree.feature >= 0, tree.threshold, 0.0)
                    ),
                    "values": model.leaf_survival(index, time)[:, None] / len(self.trees_),
                    "node_sample_weight": tree.n_samples.astype(np.float64),
                }
            )
        dtypes = {"input_dtype": np.float64, "internal_dtype": np.float64}
        return {
            "trees": trees,
            "base_offset": 0.0,
            "tree_output": "raw_value",
            "objective": "squared_error",
        } | dtypes

    def _name_of(self, feature: int) -> str:
        return str(self.feature_names_in_[feature]) if self._columns.feature_of else f"x{feature}"

    def _lines(self, tree: Tree, max_depth: int | None) -> Iterator[str]:
        pending = [(0, 0, "all rows")]
        while pending:
            node, depth, condition = pending.pop()
            line = f"{'|  ' * depth}{condition}: n={tree.n_samples[node]}"
            if tree.feature[node] < 0:
                yield f"{line}, leaf"
                continue
            name = self._name_of(tree.feature[node])
            yield f"{line}, split on {name}, p={_scientific(tree.log_pvalue[node])}"
            if depth != max_depth:
                left, right = self._conditions(tree, node, name)
                pending += [
                    (tree.children_right[node], depth + 1, right),
                    (tree.children_left[node], depth + 1, left),
                ]

    def _conditions(self, tree: Tree, node: int, name: str) -> tuple[str, str]:
        if tree.threshold[node] == np.inf:
            return f"{name} observed", f"{name} missing"
        if node in tree.left_levels:
            levels = "{" + ", ".join(tree.left_levels[node]) + "}"
            left, right = f"{name} in {levels}", f"{name} not in {levels}"
        else:
            left, right = (f"{name} {sign} {tree.threshold[node]:.10g}" for sign in ("<=", ">"))
        return (
            (f"{left} or missing", right)
            if tree.missing_go_to_left[node]
            else (left, f"{right} or missing")
        )


def _single_precision(thresholds: Floats) -> Floats:
    """shap's interventional method rounds thresholds to float32. Where a short decimal lies that
    near, as 0.12 does to the midpoint of 0.11 and 0.13, this rounds so that it keeps its side."""
    is_small = np.abs(thresholds) < 1e6
    small = np.where(is_small, thresholds, 0.0)
    decimals, single = np.array([float(f"{t:.6g}") for t in small]), small.astype(np.float32)
    # The threshold tells whether the data were float32, as their midpoints are further off.
    is_double = np.abs(decimals - small) <= 1e-12 * np.abs(small)
    value = np.where(is_double, decimals, decimals.astype(np.float32))
    goes_left = value <= small
    away = np.nextafter(single, np.where(goes_left, np.inf, -np.inf).astype(np.float32))
    return np.where(is_small & ((value <= single) != goes_left), away, thresholds)


def _grid(column: Floats) -> Floats:
    observed = column[np.isfinite(column)]
    if len(np.unique(observed)) > _GRID_POINTS:
        observed = np.quantile(observed, np.linspace(0.05, 0.95, _GRID_POINTS), method="nearest")
    return np.unique(observed)


def _scientific(log_pvalue: float) -> str:
    """Also for a p-value too small for a float."""
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.2g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"
