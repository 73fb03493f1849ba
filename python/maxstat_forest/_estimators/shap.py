"""A forest in the form that ``shap.TreeExplainer`` accepts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._input.arrays import Floats
from .._trees import Tree


def export(
    trees: Sequence[Tree], values: Callable[[int], Floats], name_of: Callable[[int], str]
) -> dict[str, Any]:
    """`values` gives a tree's predictions, node after node."""
    exported = []
    for index, tree in enumerate(trees):
        for node in np.flatnonzero((tree.feature >= 0) & np.isnan(tree.threshold)):
            raise ValueError(
                f"column {name_of(tree.feature[node])!r} is split by sets of unordered "
                "levels, which shap cannot express; fit with them ordered or one-hot encoded"
            )
        exported.append(
            {
                "children_left": tree.children_left,
                "children_right": tree.children_right,
                "children_default": np.where(
                    tree.missing_go_to_left, tree.children_left, tree.children_right
                ),
                "features": tree.feature,
                "thresholds": _single_precision(np.where(tree.feature >= 0, tree.threshold, 0.0)),
                "values": values(index).reshape(len(tree.feature), -1) / len(trees),
                "node_sample_weight": tree.n_samples.astype(np.float64),
            }
        )
    dtypes = {"input_dtype": np.float64, "internal_dtype": np.float64}
    return {
        "trees": exported,
        "base_offset": 0.0,
        "tree_output": "raw_value",
        "objective": "squared_error",
    } | dtypes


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
