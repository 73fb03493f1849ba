"""A tree as a picture: its branches above, and a panel for each of its ends along the bottom."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._estimators.base import BaseForest
from .._estimators.events import EventForest
from .._input.arrays import Floats
from ._axes import entries, legend, shortened

_PANEL_HEIGHT = 0.25
_CURVE_TIMES = 200
# Users' names are no formulas, even with dollar signs.
TEXT: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "parse_math": False}
WIDEST_LABEL = 18


class Branch(NamedTuple):
    children: tuple[int, int]
    label: str
    conditions: tuple[str, str]


class TreeDrawing:
    """A forest's tree, with each leaf's own estimate."""

    def __init__(self, forest: BaseForest, index: int, max_depth: int | None) -> None:
        self._forest, self._index, self._tree = forest, index, forest.trees_[index]
        self._depths = dict(self._tree._walk(0, max_depth))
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
        for place, panel in enumerate(draw_branches(ax, branches, self.ends, _PANEL_HEIGHT, 0.06)):
            self._draw_end(panel, self.ends[place], values[place], np.array(values))
            panel.tick_params(labelsize=8, labelleft=place == 0)
        if len(self._labels):
            shown = [(artist, shortened(label, WIDEST_LABEL)) for artist, label in entries(panel)]
            legend(ax, shown, loc="upper left", fontsize=9)

    def _leaves(self, root: int) -> list[int]:
        return [node for node, _ in self._tree._walk(root) if self._tree.feature[node] < 0]

    def _values(self, root: int) -> Floats:
        shares = self._tree.n_samples / self._tree.n_samples[root]
        quantity = self._forest._main_quantity(self._times)
        leaf = partial(self._forest._leaf, quantity, self._index)
        return np.asarray(sum(shares[node] * leaf(node).ravel() for node in self._leaves(root)))

    def _branch(self, node: int) -> Branch:
        forest, tree = self._forest, self._tree
        lines = [
            shortened(forest._name_of(tree.feature[node]), WIDEST_LABEL),
            forest._pvalue_note(tree, node).replace("=", " = "),
            shortened(forest._note(tree, node).strip(), WIDEST_LABEL),
        ]
        return Branch(tree._children(node), "\n".join(filter(None, lines)), self._conditions(node))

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
            text, at = f"{values[0]:.4g}", (0.5, values[0])
            panel.annotate(text, at, (0, 7), textcoords="offset points", **TEXT)
            panel.set(xticks=[], ylim=(low - margin, high + margin))
        if node == self.ends[0]:
            curves = "Incidence" if len(self._labels) else "Survival"
            others = "Share" if len(self._labels) else "Mean"
            panel.set_ylabel(curves if len(self._times) else others, fontsize=9)


def _listed(levels: list[str]) -> str:
    if len(text := ", ".join(levels) or "missing") <= WIDEST_LABEL:
        return text
    second = f"and {len(levels) - 1} more" if len(levels) > 2 else "".join(levels[1:])
    return f"{shortened(levels[0], WIDEST_LABEL)}\n{shortened(second, WIDEST_LABEL)}".strip()


def draw_branches(
    ax: Axes, branches: dict[int, Branch], ends: list[int], height: float, gap: float
) -> list[Axes]:
    """Each of `branches` comes before its children. The panels, which it returns, take this share
    of the `height`, and leave a `gap` for their titles."""
    ax.set(xlim=(0, len(ends)), ylim=(0, 1))
    ax.set_axis_off()
    depths, top = {0: 0}, height + gap
    for node, branch in branches.items():
        depths |= dict.fromkeys(branch.children, depths[node] + 1)
    step = (0.95 - top) / max(*depths.values(), 1)
    places = {node: (place + 0.5, top) for place, node in enumerate(ends)}
    for node, branch in reversed(branches.items()):
        below, level = [places[child] for child in branch.children], 0.95 - step * depths[node]
        places[node] = (below[0][0] + below[1][0]) / 2, level
        for (x, y), condition in zip(below, branch.conditions, strict=True):
            ax.plot([places[node][0], x, x], [level, level, y], color="0.6", linewidth=1)
            blank = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(x, level - 0.42 * step, condition, bbox=blank, **TEXT)
        box = {"boxstyle": "round", "facecolor": "aliceblue", "edgecolor": "0.4"}
        ax.text(*places[node], branch.label, bbox=box, **TEXT)
    return [
        ax.inset_axes((place + 0.08, 0, 0.84, height), transform=ax.transData)
        for place in range(len(ends))
    ]
