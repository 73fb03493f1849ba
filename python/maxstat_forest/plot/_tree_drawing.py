"""One tree as a picture: splits above, and a panel for each leaf along the bottom."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from .._estimators.base import BaseForest
from .._estimators.events import EventForest
from .._input.arrays import Floats
from . import _branches
from ._axes import entries, legend, shortened
from ._branches import TEXT, WIDEST_LABEL, Branch

_PANEL_HEIGHT = 0.25
_CURVE_TIMES = 200


class TreeDrawing:
    def __init__(self, forest: BaseForest, index: int, max_depth: int | None) -> None:
        self._forest, self._index, self._tree = forest, index, forest.trees_[index]
        self._depths = dict(self._walk(0, max_depth))
        # Leaves, and the branches that are cut off, from left to right.
        self.ends = [
            node
            for node, depth in self._depths.items()
            if depth == max_depth or self._tree.feature[node] < 0
        ]
        self.depth = max(self._depths.values())
        self._times = np.empty(0)
        if isinstance(forest, EventForest):
            self._times = np.linspace(forest._start(), forest.unique_times_[-1], _CURVE_TIMES)
        self._labels = getattr(forest, "causes_", getattr(forest, "classes_", []))

    def draw(self, ax: Axes) -> None:
        branches = {node: self._branch(node) for node in self._depths if node not in self.ends}
        values = [self._values(node) for node in self.ends]
        for place, panel in enumerate(_branches.draw(ax, branches, self.ends, _PANEL_HEIGHT, 0.06)):
            self._draw_end(panel, self.ends[place], values[place], np.array(values))
            panel.tick_params(labelsize=8, labelleft=place == 0)
        if len(self._labels):
            shown = [(artist, shortened(label, WIDEST_LABEL)) for artist, label in entries(panel)]
            legend(ax, shown, loc="upper left", fontsize=9)

    def _children(self, node: int) -> tuple[int, int]:
        return int(self._tree.children_left[node]), int(self._tree.children_right[node])

    def _walk(self, root: int, max_depth: int | None = None) -> Iterator[tuple[int, int]]:
        pending = [(root, 0)]
        while pending:
            node, depth = pending.pop()
            yield node, depth
            if self._tree.feature[node] >= 0 and depth != max_depth:
                pending += [(child, depth + 1) for child in reversed(self._children(node))]

    def _leaves(self, root: int) -> list[int]:
        return [node for node, _ in self._walk(root) if self._tree.feature[node] < 0]

    def _values(self, root: int) -> Floats:
        shares = self._tree.n_samples / self._tree.n_samples[root]
        quantity = self._forest._main_quantity(self._times)
        terms = (
            shares[n] * self._forest._leaf(quantity, self._index, n).ravel()
            for n in self._leaves(root)
        )
        return np.asarray(sum(terms))

    def _branch(self, node: int) -> Branch:
        forest, tree = self._forest, self._tree
        lines = [
            shortened(forest._name_of(tree.feature[node]), WIDEST_LABEL),
            forest._pvalue_note(tree, node).replace("=", " = "),
            shortened(forest._note(tree, node).strip(), WIDEST_LABEL),
        ]
        return Branch(self._children(node), "\n".join(filter(None, lines)), self._conditions(node))

    def _conditions(self, node: int) -> tuple[str, str]:
        threshold = self._tree.threshold[node]
        if threshold == np.inf:
            return "observed", "missing"
        if (left := self._tree.left_levels.get(node)) is None:
            return f"≤ {threshold:.6g}", f"> {threshold:.6g}"
        levels = self._forest._require_model().levels(self._tree.feature[node]) or []
        right = [level for level in levels if level not in left]
        return _listed(left), _listed(right)

    def _draw_end(self, panel: Axes, node: int, values: Floats, everyones: Floats) -> None:
        n_leaves = len(self._leaves(node))
        kind = f"leaf {node}" if n_leaves == 1 else f"{n_leaves:,} leaves"
        panel.set_title(f"{kind}, n = {self._tree.n_samples[node]:,}", fontsize=8, pad=3)
        panel.set(ylim=(0, 1.03), facecolor="white" if n_leaves == 1 else "0.94")
        if len(self._times):
            for index, curve in enumerate(values.reshape(-1, len(self._times))):
                label = str(self._labels[index]) if len(self._labels) else None
                panel.step(self._times, curve, where="post", label=label)
            panel.locator_params(nbins=3)
        elif len(self._labels):
            for index, label in enumerate(self._labels):
                panel.bar(index, values[index], label=str(label))
            panel.set_xticks([])
        else:
            low, high = everyones.min(), everyones.max()
            margin = 0.35 * (high - low) or 0.1 * abs(high) or 1
            panel.axhline(values[0])
            panel.annotate(
                f"{values[0]:.4g}", (0.5, values[0]), (0, 7), textcoords="offset points", **TEXT
            )
            panel.set(xticks=[], ylim=(low - margin, high + margin))
        if node == self.ends[0]:
            curves = "Incidence" if len(self._labels) else "Survival"
            panel.set_ylabel(
                curves if len(self._times) else "Share" if len(self._labels) else "Mean", fontsize=9
            )


def _listed(levels: list[str]) -> str:
    if len(text := ", ".join(levels) or "missing") <= WIDEST_LABEL:
        return text
    second = f"and {len(levels) - 1} more" if len(levels) > 2 else "".join(levels[1:])
    return f"{shortened(levels[0], WIDEST_LABEL)}\n{shortened(second, WIDEST_LABEL)}".strip()
