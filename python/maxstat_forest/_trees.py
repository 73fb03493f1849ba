"""Read-only views of a forest's trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._input.arrays import Floats, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Tree:
    """One tree, as arrays with an entry per node. Node 0 is the root.

    Attributes
    ----------
    children_left, children_right, feature : ndarray of int
        -1 at a leaf.
    threshold : ndarray of float
        Values up to it go left. NaN at a leaf, and where the levels are unordered. For ordered
        levels it is on the scale of their indices; ``inf`` parts missing from observed.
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


class Trees(Sequence[Tree]):
    """Copies a tree out of the model only when it is asked for."""

    def __init__(self, model: _core.Model, n_trees: int) -> None:
        self._model = model
        self._indices = range(n_trees)

    def __len__(self) -> int:
        return len(self._indices)

    def __repr__(self) -> str:
        return f"<{len(self)} trees>"

    @overload
    def __getitem__(self, index: int) -> Tree: ...
    @overload
    def __getitem__(self, index: slice) -> list[Tree]: ...
    def __getitem__(self, index: int | slice) -> Tree | list[Tree]:
        if isinstance(index, slice):
            return [self[one] for one in self._indices[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no tree {index}: the forest has {len(self)}")
        return Tree(**self._model.tree(self._indices[index]))
