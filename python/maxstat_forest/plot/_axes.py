"""Axes and legends on which users' names stay text, whatever matplotlib would read into them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

REFERENCE: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 1}
# The labels that matplotlib gives to what has none.
_UNLABELLED = re.compile(r"|_(child|line|collection|container)\d+|_nolegend_")


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or new axes, with these labels."""
    axes = plt.subplots(layout="constrained")[1] if ax is None else ax
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(ylabel, parse_math=False)
    return axes


def panels(
    axes: Sequence[Axes] | None, n_rows: int, n_columns: int, size: tuple[float, float]
) -> list[Axes]:
    """`axes`, or those of a new figure, row after row."""
    given = axes
    if given is None:
        given = plt.subplots(n_rows, n_columns, figsize=size, layout="constrained")[1]
    found = list(np.asarray(given, object).ravel())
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
    box = ax.legend([artist for artist, _ in shown], [" "] * len(shown), **options)
    for text, (_, label) in zip(box.get_texts(), shown, strict=True):
        text.set(text=label, parse_math=False)
    box.get_title().set_parse_math(False)


def unused(ax: Axes, label: str) -> str:
    """`label`, numbered if `ax` has it already."""
    taken = {name for _, name in entries(ax)}
    names = (f"{label} {number}" for number in range(2, len(taken) + 2))
    return next(name for name in (label, *names) if name not in taken)
