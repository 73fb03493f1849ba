"""A forest in the form that ``shap.TreeExplainer`` accepts."""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np

from .._core import Model
from .._input import text
from .._input.arrays import Floats
from .._input.messages import brief, suspect
from .._trees import Tree
from ..typing import ShapLevels
from .parameters import choice

# The low bits of a float64 that are 0 in the midpoint of two float32 of about the same size.
_UNUSED_BITS = 2**24 - 1


class Columns:
    """The numbers that stand for the levels of categorical columns in the array that shap gets."""

    def __init__(
        self, model: Model, name_of: Callable[[int], str], levels: ShapLevels | None
    ) -> None:
        if levels is not None:
            choice("levels", levels, get_args(ShapLevels))
        self._model, self._name_of, self._levels = model, name_of, levels
        self._codes: dict[int, dict[str, float]] = {}

    def cut(self, feature: int, left_levels: list[str]) -> tuple[float, bool]:
        """The threshold that parts these levels from the others, and whether they lie below it."""
        codes, is_left = self._codes_of(feature), set(left_levels).__contains__
        left = [code for name, code in codes.items() if is_left(name)] or [np.inf]
        right = [code for name, code in codes.items() if not is_left(name)] or [np.inf]
        if max(left) < min(right) or max(right) < min(left):
            is_below = max(left) < min(right)
            return (max(left) + min(right) if is_below else max(right) + min(left)) / 2, is_below
        raise ValueError(
            f"column {brief(self._name_of(feature))} is split by sets of unordered levels, which "
            "shap cannot express; fit with them ordered or one-hot encoded"
        )

    def _codes_of(self, feature: int) -> dict[str, float]:
        if feature not in self._codes:
            labels = self._model.levels(feature) or []
            codes = {name: float(index) for index, name in enumerate(labels)}
            numbers = text.numbers_among(labels)
            if len(numbers) == len(labels) and numbers != codes and self._levels != "indices":
                codes = numbers
                if self._levels is None:
                    suspect(
                        f"the levels of column {brief(self._name_of(feature))} are numbers, and "
                        "shap must be given those numbers, as a data frame has them; pass "
                        'levels="numbers", or levels="indices" if you give it their indices'
                    )
            self._codes[feature] = codes
        return self._codes[feature]


def export(
    trees: Sequence[Tree], values: Callable[[int], tuple[Floats, Floats]], columns: Columns
) -> dict[str, Any]:
    """`values` gives a tree's predictions node after node, and the weight of each node's rows."""
    exported: list[dict[str, Any]] = []
    for index, tree in enumerate(trees):
        left, right = tree.children_left.copy(), tree.children_right.copy()
        thresholds = np.where(tree.feature >= 0, tree.threshold, 0.0)
        for node, levels in tree.left_levels.items():
            thresholds[node], is_below = columns.cut(int(tree.feature[node]), levels)
            if not is_below:
                left[node], right[node] = right[node], left[node]
        predictions, sizes = values(index)
        missing = np.where(tree.missing_go_to_left, tree.children_left, tree.children_right)
        children = {"children_left": left, "children_right": right, "children_default": missing}
        splits = {"features": tree.feature, "thresholds": thresholds}
        shares = predictions.reshape(len(tree.feature), -1) / len(trees)
        exported.append(children | splits | {"values": shares, "node_sample_weight": sizes})
    _prepare_for_rounding(exported)
    dtypes = {"input_dtype": np.float64, "internal_dtype": np.float64}
    output = {"base_offset": 0.0, "tree_output": "raw_value", "objective": "squared_error"}
    return {"trees": exported, **output, **dtypes}


def _prepare_for_rounding(trees: list[dict[str, Any]]) -> None:
    """shap's interventional method rounds thresholds to float32. Where a short decimal lies that
    near, as 0.12 does to the midpoint of 0.11 and 0.13, this rounds so that it keeps its side.

    In a column of many digits that could move a threshold past other values, so it is left alone.
    """
    features, thresholds = (
        np.concatenate([tree[name] for tree in trees]) for name in ("features", "thresholds")
    )
    is_small = np.abs(thresholds) < 1e6
    small = np.where(is_small, thresholds, 0.0)
    distinct, places = np.unique(small, return_inverse=True)
    decimals = np.array([float(f"{value:.6g}") for value in distinct])[places]
    is_short = np.abs(decimals - small) <= 1e-12 * np.abs(small)
    is_single = small.view(np.int64) & _UNUSED_BITS == 0
    is_coarse = ~np.isin(features, features[~is_short]) | ~np.isin(features, features[~is_single])
    value, single = np.where(is_short, decimals, decimals.astype(np.float32)), small.astype("f4")
    goes_left = value <= small
    away = np.nextafter(single, np.where(goes_left, np.inf, -np.inf).astype(np.float32))
    moved = np.where(is_small & is_coarse & ((value <= single) != goes_left), away, thresholds)
    ends = np.cumsum([len(tree["features"]) for tree in trees])
    for tree, own in zip(trees, np.split(moved, ends[:-1]), strict=True):
        tree["thresholds"] = own
