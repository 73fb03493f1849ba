"""Axes and legends on which users' names stay text, whatever matplotlib would read into them."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from .._input.arrays import Floats

REFERENCE: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 1}
# It is set flush right, so that a wide one spreads over the names to the left of the axes.
ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
# The labels that matplotlib gives to what has none.
_UNLABELLED = re.compile(r"|_(child|line|collection|container)\d+|_nolegend_")
_LINE_LETTERS = 32
_MOST_LINES = 2
_FLAT_LETTERS, _LETTERS_PER_INCH = 40, 13
# A legend with more letters than this, in names that are not all short, would cover the plot.
_CROWDED_LETTERS, _SHORT_LETTERS = 130, 24
# Beside another panel, only the usual ticks and labels may lie outside the axes: left, below,
# right and above, in inches.
_USUAL_MARGINS = np.array([[-0.6, -0.45], [0.15, 0.3]])


def shortened(name: object, letters: int = _LINE_LETTERS * _MOST_LINES) -> str:
    """Long names often differ only at their ends, so it is the middle that is left out."""
    text = str(name)
    head, tail = (letters - 1) // 2, letters // 2
    return text if len(text) <= letters else f"{text[:head].rstrip()}…{text[-tail:].lstrip()}"


def wrapped(name: object, letters: int = _LINE_LETTERS) -> str:
    """A name on lines that leave room for the plot beside them."""
    text = str(name)
    return text if len(text) <= 1.25 * letters else textwrap.fill(shortened(text), letters)


def level_ticks(axis: Any, labels: Sequence[str]) -> None:
    """A tick for each level, from 0 on. Names that would run into each other are turned."""
    is_long = axis.axis_name == "x" and sum(len(label) + 1 for label in labels) > _FLAT_LETTERS
    turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    names = [shortened(label, _LINE_LETTERS) or "(blank)" for label in labels]
    axis.set_ticks(range(len(labels)), names, parse_math=False, **turned)
    make_room(axis.axes)


def time_name(time: float, unit: str | None) -> str:
    return f"time {time:g}" if unit is None else f"{time:g} {unit}"


def thinned(times: Floats, most: int) -> Floats:
    return times.take(np.unique(np.linspace(0, len(times) - 1, most).astype(int)))


def over_time(ax: Axes | None, unit: str | None, ylabel: str) -> Axes:
    return labelled(ax, "Time" if unit is None else f"Time ({unit})", ylabel)


def sized(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """`ax`, or the axes of a new figure of this size in inches."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or new axes, with these labels."""
    axes = sized(ax)
    axes.set_xlabel(shortened(xlabel, 80), parse_math=False)
    axes.set_ylabel(textwrap.fill(shortened(ylabel, 100), 52), parse_math=False)
    return axes


def panels(
    axes: Sequence[Axes] | None, n_rows: int, n_columns: int, size: tuple[float, float]
) -> list[Axes]:
    """`axes`, or those of a new figure, row after row."""
    if axes is None:
        return [*plt.subplots(n_rows, n_columns, figsize=size, layout="constrained")[1].flat]
    found = list(np.asarray(axes, object).ravel())
    if len(found) != n_rows * n_columns:
        raise ValueError(f"axes must be {n_rows * n_columns} axes, got {len(found)}")
    return found


def cause_name(label: str) -> str:
    return f"cause {label}" if label.isdigit() else label


def entries(ax: Axes) -> list[tuple[Any, str]]:
    """All on `ax` that has a label. matplotlib leaves out those that begin with an underscore."""
    drawn: list[Any] = [*ax.lines, *ax.collections, *ax.patches, *ax.containers]
    pairs = ((artist, str(artist.get_label() or "")) for artist in drawn)
    return [(artist, label) for artist, label in pairs if not _UNLABELLED.fullmatch(label)]


def legend(ax: Axes, shown: list[tuple[Any, str]] | None = None, **options: Any) -> None:
    shown = entries(ax) if shown is None else shown
    lengths, letters = [len(label) for _, label in shown], _LINE_LETTERS
    longest, room = max(lengths, default=0), _LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi
    is_crowded = sum(lengths) > _CROWDED_LETTERS and longest > _SHORT_LETTERS
    if is_crowded or min(longest, 1.25 * letters) > 0.6 * room:
        options |= ABOVE | {"fontsize": "x-small", "title_fontsize": "small"}
        options["ncols"] = 2 if room > 1.25 * letters else 1
        letters = _SHORT_LETTERS + 2
    box = ax.legend([artist for artist, _ in shown], [" "] * len(shown), **options)
    for text, (_, label) in zip(box.get_texts(), shown, strict=True):
        text.set(text=wrapped(label, letters), parse_math=False)
    box.get_title().set(text=wrapped(box.get_title().get_text()), parse_math=False)
    make_room(ax)


def make_room(ax: Axes) -> None:
    """Shrinks the axes until their labels fit, if the figure has no layout that would."""
    figure: Any = ax.figure
    spec = ax.get_subplotspec()
    if figure.get_layout_engine() or spec is None or not ax.get_in_layout():
        return
    to_figure, box = figure.transSubfigure.inverted(), ax.get_position(original=True)
    margins = _USUAL_MARGINS * figure.dpi / figure.bbox.size
    is_edge = [[spec.is_first_col(), spec.is_last_row()], [spec.is_last_col(), spec.is_first_row()]]
    room = np.where(is_edge, [[0.01], [0.99]], spec.get_position(figure).get_points() + margins)
    taken = to_figure.transform((ax.get_tightbbox() or ax.bbox).get_points())
    inwards = np.array([[1], [-1]])
    if (spill := np.clip(inwards * (room - taken), 0, np.multiply(0.45, box.size))).any():
        ax.set_position(Bbox(box.get_points() + inwards * spill))
        # Otherwise a later tight_layout would pass over these axes.
        ax.set_in_layout(True)


def unused(ax: Axes, label: str) -> str:
    """`label`, numbered if `ax` has it already."""
    taken = {name for _, name in entries(ax)}
    names = (f"{label} {number}" for number in range(2, len(taken) + 2))
    return next(name for name in (label, *names) if name not in taken)
