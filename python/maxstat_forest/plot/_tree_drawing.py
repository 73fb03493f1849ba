"""One tree as a picture: splits above, and a panel for each leaf along the bottom."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._estimators.base import BaseForest
from .._estimators.events import EventForest
from .._estimators.text import scientific
from .._input.arrays import Floats
from ._axes import entries, legend, shortened

_PANEL_HEIGHT = 0.25
_CURVE_TIMES = 200
_WIDEST_LABEL = 18
# Users' names are no formulas, even with dollar signs.
_TEXT: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "parse_math": False}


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
        ax.set(xlim=(0, len(self.ends)), ylim=(0, 1))
        ax.set_axis_off()
        top = _PANEL_HEIGHT + 0.06
        places = {node: (place + 0.5, top) for place, node in enumerate(self.ends)}
        for node, depth in reversed(self._depths.items()):
            if node not in places:
                ends = [places[child] for child in self._children(node)]
                places[node] = (
                    (ends[0][0] + ends[1][0]) / 2,
                    0.95 - (0.95 - top) * depth / self.depth,
                )
                self._draw_split(ax, node, places[node], ends)
        values = [self._values(node) for node in self.ends]
        for place, node in enumerate(self.ends):
            panel = ax.inset_axes((place + 0.08, 0, 0.84, _PANEL_HEIGHT), transform=ax.transData)
            self._draw_end(panel, node, values[place], np.array(values))
            panel.tick_params(labelsize=8, labelleft=place == 0)
        if len(self._labels):
            shown = [(artist, shortened(label, _WIDEST_LABEL)) for artist, label in entries(panel)]
            legend(ax, shown, loc="upper left", fontsize=9)

    def _children(self, node: int) -> list[int]:
        return [int(self._tree.children_left[node]), int(self._tree.children_right[node])]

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

    def _draw_split(
        self, ax: Axes, node: int, place: tuple[float, float], ends: list[tuple[float, float]]
    ) -> None:
        for (x, y), condition in zip(ends, self._conditions(node), strict=True):
            ax.plot([place[0], x, x], [place[1], place[1], y], color="0.6", linewidth=1)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(
                x,
                place[1] - 0.3 * (1 - _PANEL_HEIGHT) / self.depth,
                condition,
                bbox=box,
                **_TEXT,
            )
        name, note = (
            self._forest._name_of(self._tree.feature[node]),
            self._forest._note(self._tree, node),
        )
        lines = [
            shortened(name, _WIDEST_LABEL),
            f"p = {scientific(self._tree.log_pvalue[node])}",
            shortened(note.strip(), _WIDEST_LABEL),
        ]
        box = {"boxstyle": "round", "facecolor": "aliceblue", "edgecolor": "0.4"}
        ax.text(*place, "\n".join(lines).strip(), bbox=box, **_TEXT)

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
                f"{values[0]:.4g}", (0.5, values[0]), (0, 7), textcoords="offset points", **_TEXT
            )
            panel.set(xticks=[], ylim=(low - margin, high + margin))
        if node == self.ends[0]:
            curves = "Incidence" if len(self._labels) else "Survival"
            panel.set_ylabel(
                curves if len(self._times) else "Share" if len(self._labels) else "Mean", fontsize=9
            )


def _listed(levels: list[str]) -> str:
    if len(text := ", ".join(levels) or "missing") <= _WIDEST_LABEL:
        return text
    second = f"and {len(levels) - 1} more" if len(levels) > 2 else "".join(levels[1:])
    return f"{shortened(levels[0], _WIDEST_LABEL)}\n{shortened(second, _WIDEST_LABEL)}".strip()
