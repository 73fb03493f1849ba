"""The sums of a formula as ONNX nodes: over the leaves of trees, and over lines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from .._input.arrays import Floats
from .graph import Graph

# A runtime holds the leaves' numbers for all rows before it adds them, so many go in several turns.
_NUMBERS_AT_ONCE = 4096
# Each set of levels takes a number for each row, so the trees are walked in groups with this many.
_SETS_AT_ONCE = 128


def add_routing(graph: Graph, trees: dict[str, Any], x: str, n_columns: int) -> tuple[str, int]:
    """Returns each row's leaf in each tree, as its row in a table; and the number of trees."""
    roots, splits, thresholds = trees["roots"], trees["splits"].reshape(-1, 4), trees["thresholds"]
    if not len(roots):
        return "", 0
    words = dict(trees["level_sets"])
    tree_of = _tree_of_each_split(roots, splits[:, 1:3])
    n_sets = np.bincount(tree_of[np.array([*words], np.int64)], minlength=len(roots))
    if len({(splits[split, 0], *own) for split, own in words.items()}) <= _SETS_AT_ONCE:
        n_sets[:] = 0
    group_of, leaves = np.cumsum(n_sets) // _SETS_AT_ONCE, []
    for group in np.unique(group_of):
        own = np.flatnonzero(group_of[tree_of] == group)
        own_roots, nodes = roots[group_of == group], (splits[own], thresholds[own])
        for children in (own_roots, nodes[0][:, 1:3]):
            children[children >= 0] = np.searchsorted(own, children[children >= 0])
        sets = [(at, words[split]) for at, split in enumerate(own.tolist()) if split in words]
        columns = _add_level_sets(graph, sets, nodes, x, n_columns)
        leaves.append(_add_trees(graph, own_roots, *nodes, columns))
    all_leaves = graph.add("Concat", *leaves, axis=1)
    return graph.add("Cast", all_leaves, to=onnx.TensorProto.INT64), len(roots)


def _add_trees(
    graph: Graph, roots: NDArray[np.int64], splits: NDArray[np.int64], thresholds: Floats, x: str
) -> str:
    """A split is a feature, two children and the side of missing values. A leaf is negative."""
    # ONNX has no tree without a split, so a lone leaf gets one that leads to it on both sides.
    lone = np.flatnonzero(roots < 0)
    splits = np.r_[splits, np.c_[0 * lone, roots[lone], roots[lone], 0 * lone]]
    thresholds, roots[lone] = np.r_[thresholds, 0.0 * lone], len(thresholds) + np.arange(len(lone))
    (features, left, right, missing_left), children = splits.T, splits[:, 1:3]
    is_leaf = children < 0
    table_rows, firsts, leaves = np.unique(~children[is_leaf], True, True)
    tree_of_leaf = _tree_of_each_split(roots, children)[np.nonzero(is_leaf)[0][firsts]]
    children[is_leaf], n_leaves = ~leaves, len(table_rows)
    # Older versions of onnxruntime misread a split whose two sides have the same number, even if
    # only one is a leaf. So that leaf is replaced by a copy with a higher number.
    alike = np.flatnonzero((left == right) | (left == ~right))
    copied = alike, np.where(left[alike] < 0, 1, 2)
    sources = np.r_[:n_leaves, ~splits[copied]]
    splits[copied] = ~(n_leaves + np.arange(len(alike)))
    return graph.add(
        "TreeEnsemble",
        x,
        domain="ai.onnx.ml",
        n_targets=len(roots),
        tree_roots=roots.tolist(),
        nodes_featureids=features.tolist(),
        nodes_splits=onnx.numpy_helper.from_array(thresholds),
        # Mode 0 takes the true branch for a value of at most the threshold.
        nodes_modes=onnx.numpy_helper.from_array(np.zeros(len(splits), np.uint8)),
        nodes_truenodeids=np.maximum(left, ~left).tolist(),
        nodes_trueleafs=(1 * (left < 0)).tolist(),
        nodes_falsenodeids=np.maximum(right, ~right).tolist(),
        nodes_falseleafs=(1 * (right < 0)).tolist(),
        nodes_missing_value_tracks_true=missing_left.tolist(),
        leaf_targetids=tree_of_leaf[sources].tolist(),
        leaf_weights=onnx.numpy_helper.from_array(table_rows[sources].astype(np.float64)),
    )


def add_leaves(graph: Graph, routing: tuple[str, int], table: Floats) -> Iterator[str]:
    """The totals of the table's rows over groups of the trees."""
    leaves, n_trees = routing
    if n_trees:
        constant, step = graph.constant(table), max(1, _NUMBERS_AT_ONCE // table.shape[1])
        for first in range(0, n_trees, step):
            own = graph.add("Gather", leaves, np.arange(first, min(first + step, n_trees)), axis=1)
            values = graph.add("Gather", constant, own)
            yield graph.add("ReduceSum", values, np.array([1]), keepdims=0)


def add_lines(graph: Graph, lines: list[dict[str, Any]], x: str) -> Iterator[str]:
    """The total of the lines' first heights, and that of their rises along each segment."""
    if not lines:
        return
    points = [np.array(line["points"]) for line in lines]
    values = graph.add("Gather", x, np.array([line["feature"] for line in lines]), axis=1)
    is_missing = graph.add("IsNaN", values)
    heights = np.array([[line["if_missing"], line["points"][0][1]] for line in lines])
    yield graph.add("ReduceSum", graph.add("Where", is_missing, *heights.T), np.array([1]))
    line_of = np.repeat(np.arange(len(lines)), [len(own) - 1 for own in points])
    if len(line_of):
        starts, ends = (np.concatenate([own[part] for own in points]) for part in np.s_[:-1, 1:])
        observed = graph.add("Where", is_missing, np.array(-np.inf), values)
        observed = graph.add("Gather", observed, line_of, axis=1)
        share = graph.add("Div", graph.add("Sub", observed, starts[:, 0]), (ends - starts)[:, 0])
        share = graph.add("Min", graph.add("Max", share, np.array(0.0)), np.array(1.0))
        yield graph.add("MatMul", share, (ends - starts)[:, 1:])


def _add_level_sets(
    graph: Graph,
    level_sets: list[tuple[int, list[int]]],
    nodes: tuple[NDArray[np.int64], Floats],
    x: str,
    n_columns: int,
) -> str:
    """Returns `x` with a column for each set of levels that goes right at some split, and changes
    those splits to cut these columns. Every runtime can then treat all splits alike."""
    (splits, thresholds), columns = nodes, [x]
    by_feature: dict[int, dict[tuple[int, ...], list[int]]] = {}
    for split, words in level_sets:
        own = by_feature.setdefault(int(splits[split, 0]), {})
        own.setdefault((*words, 1 - int(splits[split, 3])), []).append(split)
    for feature, sets in by_feature.items():
        # The first bit of the last word says whether a missing value goes right.
        words_of = np.array([*sets], "<u8")
        table = np.unpackbits(words_of.view(np.uint8), axis=1, bitorder="little")[:, :-63].T
        codes = graph.add("Gather", x, np.array(feature), axis=1)
        codes = graph.add("Where", graph.add("IsNaN", codes), np.array(len(table) - 1.0), codes)
        goes_right = graph.add("Gather", table, graph.add("Cast", codes, to=onnx.TensorProto.INT64))
        columns.append(graph.add("Cast", goes_right, to=onnx.TensorProto.DOUBLE))
        for place, same in enumerate(sets.values()):
            splits[same, 0], thresholds[same] = n_columns + place, 0.5
        n_columns += len(sets)
    return graph.add("Concat", *columns, axis=1)


def _tree_of_each_split(roots: NDArray[np.int64], children: NDArray[np.int64]) -> NDArray[np.int64]:
    found, nodes, trees = np.zeros(len(children), np.int64), roots, np.arange(len(roots))
    while len(nodes):
        nodes, trees = nodes[nodes >= 0], trees[nodes >= 0]
        found[nodes] = trees
        nodes, trees = children[nodes].ravel(), np.repeat(trees, 2)
    return found
