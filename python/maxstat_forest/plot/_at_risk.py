"""The numbers at risk below a time axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from .._input import entry
from .._input.outcome import Outcome
from ._axes import make_room, shortened

Curve = tuple[Line2D, Outcome]

# These are in points.
_ROW_HEIGHT, _DIGIT_WIDTH = 12, 5.5
_NAME_LETTERS = 20


class NumbersAtRisk(Artist):
    """Rewrites its numbers whenever the axes are drawn, so that they follow the ticks."""

    # It must come before the texts that it changes.
    zorder = 0
    # Panels side by side have no room for the names of their curves.
    has_names = True

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self._curves: list[Curve] = []
        self._texts: list[Annotation] = []
        ax.add_artist(self)
        self.set_clip_on(False)

    @classmethod
    def of(cls, ax: Axes) -> NumbersAtRisk:
        return next((own for own in ax.artists if isinstance(own, cls)), None) or cls(ax)

    @classmethod
    def add(cls, ax: Axes, curves: list[Curve]) -> None:
        """A row for each curve, below those that `ax` has already."""
        if not curves:
            return
        table = cls.of(ax)
        table._curves += curves
        table._write()
        make_room(ax)

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        """A layout asks this before the axes are drawn, and the ticks may have changed."""
        self._write()
        shown = [text for text in self._texts if text.get_visible()]
        return Bbox.union([text.get_window_extent(renderer) for text in shown])

    def draw(self, renderer: Any) -> None:
        n_known = len(self._texts)
        self._write()
        # This puts the axis's label in its place, from which the numbers hang.
        self._ax.xaxis.get_tightbbox(renderer)
        # The axes listed what to draw before these were made.
        for text in self._texts[n_known:]:
            text.draw(renderer)

    def _write(self) -> None:
        ax = self._ax
        low, high = sorted(ax.get_xlim())
        margin = 1e-9 * (high - low)
        ticks = np.array([t for t in ax.get_xticks() if low - margin <= t <= high + margin], float)
        # A tick at 0.30000000000000004 is meant to be at 0.3.
        ticks = np.array([float(f"{tick:.12g}") for tick in ticks])
        cells: list[tuple[str, float, tuple[float, float], str, Any]] = []
        cells.append(("At risk", low, (0, 9), "center", ax.xaxis.label.get_color()))
        n_digits = max((len(f"{len(y.time):,}") for _, y in self._curves), default=1)
        indent = 8 + _DIGIT_WIDTH / 2 * n_digits
        for place, (line, y) in enumerate(self._curves):
            # Those who enter at a tick are at risk just after it.
            after = np.nextafter(ticks, np.inf)
            counts = np.maximum(entry.at_risk(y, ticks), entry.at_risk(y, after))
            height, color = -4 - _ROW_HEIGHT * place, line.get_color()
            for tick, n_rows in zip(ticks, counts, strict=True):
                cells.append((f"{n_rows:,}", tick, (0, height), "center", color))
            if len(self._curves) > 1 and self.has_names:
                name = shortened(line.get_label(), _NAME_LETTERS)
                cells.append((name, low, (-indent, height), "right", color))
        style: dict[str, Any] = {"va": "top", "fontsize": "small", "parse_math": False}
        style["in_layout"] = False
        while len(self._texts) < len(cells):
            below = "data", ax.xaxis.label
            self._texts.append(
                ax.annotate("", (low, 0), (0, 0), below, "offset points", None, False, **style)
            )
        for text, (words, time, offset, side, color) in zip(self._texts, cells, strict=False):
            text.xy, text.xyann = (time, 0), offset
            text.set(text=words, ha=side, color=color, visible=True)
        for text in self._texts[len(cells) :]:
            text.set_visible(False)
