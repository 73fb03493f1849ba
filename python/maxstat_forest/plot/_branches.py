"""The branches of any tree, above a panel for each of its ends."""

from __future__ import annotations

from typing import Any, NamedTuple

from matplotlib.axes import Axes

# Users' names are no formulas, even with dollar signs.
TEXT: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "parse_math": False}
WIDEST_LABEL = 18


class Branch(NamedTuple):
    children: tuple[int, int]
    label: str
    conditions: tuple[str, str]


def draw(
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
