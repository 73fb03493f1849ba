"""Read-only views of a forest's trees, and a tree as text."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._input.arrays import Floats, Indices
from ._input.messages import brief
from ._results.tabular import Result, Table, counted


class _Named(Result):
    # The names of the splits' features, for the frame. A slot keeps them out of `vars` and
    # `asdict`, by which a tree from a frame equals the tree from its array.
    __slots__ = ("_names",)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tree(_Named):
    """One tree, as arrays with an entry per node. Node 0 is the root.

    Attributes
    ----------
    children_left, children_right, feature : ndarray of int
        -1 at a leaf.
    threshold : ndarray of float
        Values at or below the threshold go left. For ordered levels, it is on the scale of their
        indices. ``inf`` marks a split of missing against observed values. It is NaN at a leaf, and
        where the levels are unordered.
    missing_go_to_left : ndarray of bool
        Where missing values and unseen levels go.
    left_levels : dict
        For each node that splits a categorical column, the labels that go left.
    n_samples : ndarray of int
        The tree's training rows in the node. A row drawn twice counts twice.
    statistic : ndarray of float
        The absolute standardised statistic between the children. NaN at a leaf.
    log_pvalue : ndarray of float
        The log of the feature's p-value, corrected for the search over its cuts but not for the
        node's other candidates. NaN at a leaf.
    score_index : ndarray of int
        The index of the cause or class that a split is for; 0 if there is no choice. -1 at a leaf.
    """

    children_left: Indices
    children_right: Indices
    feature: Indices
    threshold: Floats
    missing_go_to_left: NDArray[np.bool_]
    left_levels: dict[int, list[str]]
    n_samples: Indices
    statistic: Floats
    log_pvalue: Floats
    score_index: Indices | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_names": getattr(self, "_names", None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        n_splits = len(self.feature) // 2
        return f"<Tree: {counted(n_splits, 'split')} of {counted(self.n_samples[0], 'row')}>"

    def _children(self, node: int) -> tuple[int, int]:
        return int(self.children_left[node]), int(self.children_right[node])

    def _walk(self, root: int = 0, max_depth: int | None = None) -> Iterator[tuple[int, int]]:
        """The nodes from left to right, each before its children, with their depths."""
        pending = [(root, 0)]
        while pending:
            node, depth = pending.pop()
            yield node, depth
            if self.feature[node] >= 0 and depth != max_depth:
                pending += [(child, depth + 1) for child in reversed(self._children(node))]

    def _table(self) -> Table:
        nodes = np.arange(len(self.feature))
        levels = np.full(len(nodes), None)
        for node, labels in self.left_levels.items():
            levels[node] = ", ".join(labels)
        table = {
            "node": nodes,
            "children_left": self.children_left,
            "children_right": self.children_right,
            "feature": self.feature,
            "feature_name": getattr(self, "_names", None),
            "threshold": self.threshold,
            "left_levels": levels,
            "missing_go_to_left": self.missing_go_to_left,
            "n_samples": self.n_samples,
            "statistic": self.statistic,
            "pvalue": np.exp(self.log_pvalue),
            "log_pvalue": self.log_pvalue,
            "score_index": self.score_index,
        }
        return {name: column for name, column in table.items() if column is not None}


class Trees(Sequence[Tree]):
    """Copies a tree out of the model only when it is asked for."""

    def __init__(self, model: _core.Model, n_trees: int, names: Sequence[str] = ()) -> None:
        self._model = model
        # A leaf's feature is -1.
        self._names = np.array([*names, None], object) if names else None
        self._indices = range(n_trees)

    def __len__(self) -> int:
        return len(self._indices)

    def __repr__(self) -> str:
        return f"<{len(self)} trees>"

    def position(self, index: int) -> int:
        """`index` counted from the start."""
        if not hasattr(index, "__index__"):
            raise TypeError(f"a tree is named by its number in trees_, got {brief(index)}")
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no tree {index}: the forest has {len(self)}")
        return self._indices[index]

    @overload
    def __getitem__(self, index: int) -> Tree: ...
    @overload
    def __getitem__(self, index: slice) -> list[Tree]: ...
    def __getitem__(self, index: int | slice) -> Tree | list[Tree]:
        if isinstance(index, slice):
            return [self[one] for one in self._indices[index]]
        tree = Tree(**self._model.tree(self.position(index)))
        if self._names is not None:
            object.__setattr__(tree, "_names", self._names[tree.feature])
        return tree


def tree_lines(
    tree: Tree, name_of: Callable[[int], str], max_depth: int | None, note: Callable[[int], str]
) -> Iterator[str]:
    """`note` gives what the outcome has to say of a node."""
    conditions = {0: "all rows"}
    for node, depth in tree._walk(0, max_depth):
        kind = "leaf"
        if tree.feature[node] >= 0:
            name = name_of(tree.feature[node])
            conditions |= zip(tree._children(node), _conditions(tree, node, name), strict=True)
            kind = f"split on {name}"
        line = f"{'|  ' * depth}{conditions[node]}: n={tree.n_samples[node]}, {kind}{note(node)}"
        # A name may hold line breaks.
        yield " ".join(line.splitlines())


def _conditions(tree: Tree, node: int, name: str) -> tuple[str, str]:
    if tree.threshold[node] == np.inf:
        return f"{name} observed", f"{name} missing"
    if node in tree.left_levels:
        levels = "{" + ", ".join(tree.left_levels[node]) + "}"
        left, right = f"{name} in {levels}", f"{name} not in {levels}"
    else:
        left, right = (f"{name} {sign} {tree.threshold[node]:.10g}" for sign in ("<=", ">"))
    if tree.missing_go_to_left[node]:
        return f"{left} or missing", right
    return left, f"{right} or missing"
