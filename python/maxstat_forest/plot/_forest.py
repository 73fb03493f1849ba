"""Pictures of a forest and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._estimators.base import BaseForest
from .._estimators.competing import CausesForest
from .._estimators.events import EventForest
from .._estimators.parameters import count, number
from .._input.alignment import require_same_index
from .._input.arrays import Floats, as_vector
from .._input.clusters import read_labels
from .._input.predictors import Source
from ..typing import TableLike
from ._axes import REFERENCE, labelled, legend, over_time, sized, thinned
from ._tree_drawing import TreeDrawing

_DRAWN_TIMES = 1000
_BAND_TIMES = 100
_MOST_PANELS = 64
_FEWEST_TIMES = 50
_DRAWN_VALUES = 200_000


def survival_curves(
    forest: EventForest,
    X: TableLike,
    *,
    labels: Sequence[str] | None = None,
    given: float | None = None,
    level: float | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each row's predicted survival, from `given` on if there is one. Up to ten get a legend.

    With a `level`, such as 0.95, each has the band of ``predict_survival_interval``.
    """
    if level is not None and given is not None:
        raise ValueError("bands are for curves from the start; leave level or given out")
    require_same_index(X=X, labels=labels)
    times = _times_from(forest, given)
    curves = forest.predict_survival(X, times, given=given)
    names = [f"row {row}" for row in range(len(curves))] if labels is None else labels
    if len(names) != len(curves):
        raise ValueError(f"labels must have one entry per row, {len(curves)}, got {len(names)}")
    ax = over_time(ax, unit, "Survival" if given is None else f"Survival, given {given:g}")
    start = forest._start() if given is None else given
    for name, curve in zip(names, curves, strict=True):
        ax.step(np.r_[start, times], np.r_[1, curve], where="post", label=name)
    if level is not None:
        at = thinned(times, _BAND_TIMES)
        band = forest.predict_survival_interval(X, at, level)
        step: Any = "post" if len(at) == len(times) else None
        lines = ax.lines[-len(curves) :]
        for line, lower, upper in zip(lines, band.lower, band.upper, strict=False):
            ax.fill_between(at, lower, upper, step=step, color=line.get_color(), alpha=0.2, lw=0)
        ax.set_title(f"{100 * level:g}% {band._scope()}", loc="left", fontsize="small")
    return _finish_curves(ax, len(curves))


def path_survival(
    forest: EventForest,
    X: TableLike,
    *,
    start: ArrayLike,
    subject: ArrayLike,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each subject's `Forest.predict_path_survival`, with a dot where one of its rows starts."""
    starts, (codes, names) = as_vector(start, "start"), read_labels(subject, "subject")
    times = np.union1d(_times_from(forest, starts.min()), starts)
    curves = forest.predict_path_survival(X, times, start=start, subject=subject)
    ax = over_time(ax, unit, "Survival along the history")
    for code, curve in zip(dict.fromkeys(codes), curves, strict=True):
        own = np.searchsorted(times, starts[codes == code])
        (line,) = ax.step(times[own.min() :], curve[own.min() :], where="post", label=names[code])
        ax.plot(times[own], curve[own], "o", color=line.get_color(), markersize=4)
    return _finish_curves(ax, len(curves))


def incidence(
    forest: CausesForest,
    X: TableLike,
    *,
    given: float | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The causes' incidences on top of each other: of one row, or the mean over several."""
    times = np.r_[forest._start() if given is None else given, _times_from(forest, given)]
    # A mean over many rows is smooth, so fewer times draw it as well, and its memory stays small.
    n_rows = max(1, Source(X).shape[0])
    n_times = np.clip(_DRAWN_VALUES // n_rows, _FEWEST_TIMES, _DRAWN_TIMES)
    times = thinned(times, n_times)
    curves = forest.predict_incidence(X, times, given=given).mean(axis=0)
    ax = over_time(ax, unit, "Cumulative incidence")
    is_thinned = n_times < min(_DRAWN_TIMES, len(forest.unique_times_))
    names = [str(cause) for cause in forest.causes_]
    ax.stackplot(times, curves, labels=names, step=None if is_thinned else "post")
    ax.set_ylim(0, 1)
    ax.margins(x=0)
    legend(ax, title="cause", loc="upper left")
    return ax


def alpha_path(forest: BaseForest, *, ax: Axes | None = None) -> Axes:
    """The out-of-bag score of each level that ``alpha="auto"`` tried."""
    if not hasattr(forest, "alpha_path_"):
        raise ValueError('the forest has no alpha path; fit it with alpha="auto"')
    ax = labelled(ax, "alpha", "Out-of-bag loss")
    ax.plot(list(forest.alpha_path_), list(forest.alpha_path_.values()), "o-")
    ax.axvline(forest.alpha_, label=f"chosen: {forest.alpha_:g}", **REFERENCE)
    legend(ax)
    return ax


def tree(
    forest: BaseForest, tree: int = 0, *, max_depth: int | None = 3, ax: Axes | None = None
) -> Axes:
    """One tree down to `max_depth` splits, with their p-values, and each leaf's own estimate.

    The p-values are those of `Forest.export_text`. The leaves were chosen for their differences,
    and so exaggerate them; for a tree to report, use `find_groups`.
    A branch that goes deeper than `max_depth` gets a grey panel. That panel shows the mean of the
    branch's leaves, weighted by their numbers of rows.
    `Forest.export_text` also says where missing values go.
    """
    depth = None if max_depth is None else count("max_depth", max_depth)
    drawing = TreeDrawing(forest, forest._tree_index(tree), depth)
    if len(drawing.ends) > _MOST_PANELS:
        raise ValueError(
            f"{len(drawing.ends)} leaves are too many to draw; pass max_depth=6 or less"
        )
    ax = sized(ax, (max(4, 1 + 1.4 * len(drawing.ends)), 2.5 + drawing.depth))
    drawing.draw(ax)
    return ax


def _times_from(forest: EventForest, given: float | None) -> Floats:
    forest._require_model()
    times = forest.unique_times_
    return times if given is None else times[times > number("given", given)]


def _finish_curves(ax: Axes, n_curves: int) -> Axes:
    ax.set_ylim(0, 1.02)
    if 0 < n_curves <= 10:
        legend(ax)
    return ax
