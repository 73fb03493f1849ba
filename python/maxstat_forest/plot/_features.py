"""Pictures of what the features do: importance, dependence and Shapley values."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from .._estimators.base import BaseForest
from .._estimators.parameters import count
from .._input.arrays import Floats
from .._results import (
    ConditionalImportance,
    Importance,
    MeanDependence,
    PartialDependence,
    ShapValues,
)
from .._results.tabular import cell
from . import _axes
from ._axes import ABOVE, REFERENCE, labelled, legend, shortened, time_name, wrapped

_MOST_LINES = 6
_MOST_WRAPPED = 11
_NAME_LETTERS, _VALUE_LETTERS = 32, 20
# Its white ground keeps the vertical lines from hiding a sign.
_BAR_LABEL: dict[str, Any] = {
    "va": "center",
    "fontsize": "small",
    "xytext": (3, 0),
    "textcoords": "offset points",
    "bbox": {"color": "white", "pad": 0},
}
_MOST_INDIVIDUALS = 100


def importance(
    result: Importance | ConditionalImportance, *, top: int = 20, ax: Axes | None = None
) -> Axes:
    """The `top` features of `Forest.permutation_importance`, with their p-values if it has any.

    It has no error bars, as the result's standard errors say nothing of other samples of patients.
    For `Forest.conditional_importance`, the bars are the tests' statistics, and are labelled with
    their false discovery rates.
    """
    if isinstance(result, BaseForest):
        raise TypeError("pass forest.permutation_importance(X, y), not the forest")
    if isinstance(result, Importance):
        sizes = result.importances
        texts = [] if result.pvalues is None else [f"p = {own:.2g}" for own in result.pvalues]
        ax = labelled(ax, f"Rise in error when shuffled, {result._scope()}", "")
    else:
        sizes, pairs = result.statistic, zip(result.fdr, result._caveats(), strict=True)
        texts = [f"fdr = {fdr:.2g}" + f", {note}" * bool(note) for fdr, note in pairs]
        ax = labelled(ax, "Test statistic, given all the other features", "")
    shown = np.argsort(-sizes, kind="stable")[:top][::-1]
    if len(shown) < len(result.feature):
        ax.set_ylabel(f"The top {len(shown)} of {len(result.feature):,} features")
    names = _on_lines(result.feature[shown].tolist())
    ax.barh(range(len(shown)), sizes[shown])
    ax.set_yticks(range(len(shown)), names, parse_math=False)
    if texts:
        for place, index in enumerate(shown):
            at = max(sizes[index], 0), place
            ax.annotate(f" {texts[index]}", at, va="center", fontsize="small", parse_math=False)
        ax.margins(x=0.18)
    ax.axvline(0, **REFERENCE)
    _axes.make_room(ax)
    return ax


def partial_dependence(
    result: PartialDependence | MeanDependence, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """The result of `Forest.partial_dependence`, with a line for each time or class.

    If the result has each row's own curves, up to 100 are drawn thinly behind the means. A pair of
    features is drawn at its last time or class: with a line for each value of the second feature if
    it has at most six, and otherwise as a map.
    """
    if isinstance(result, BaseForest):
        raise TypeError("pass the result of forest.partial_dependence, not the forest")
    if isinstance(result, MeanDependence):
        means, what = result.prediction, "prediction" if result.classes is None else "chance"
        what = result.measure or what
        names = [] if result.classes is None else [*map(str, result.classes)]
        title: str | None = "class"
    else:
        means = result.survival if result.incidence is None else result.incidence
        what = "survival" if result.incidence is None else f"incidence of {result.cause}"
        names, title = [time_name(time, unit) for time in result.times], None
    rows = result.individual
    if (second := result.second_values) is not None:
        if names:
            means, rows = means[..., -1], None if rows is None else rows[..., -1]
            what += f" of class {names[-1]}" if title else f" at {names[-1]}"
        names, title = [*map(cell, second.tolist())], result.second_feature
    ax = labelled(ax, result.feature, f"Mean {what}")
    places = _places(ax.xaxis, result.values)
    if second is not None and len(second) > _MOST_LINES:
        mesh = ax.pcolormesh(places, _places(ax.yaxis, second), means.T, shading="nearest")
        ax.figure.colorbar(mesh, ax=ax).set_label(f"Mean {what}", parse_math=False)
        return labelled(ax, result.feature, str(title))
    if isinstance(result, MeanDependence) and result.measure:
        ax.axhline(0, **REFERENCE)
    # Nothing lies between two levels, or between yes and no.
    is_discrete = result.values.dtype == object or len(places) <= 2
    lines = ax.plot(places, means, "o" if is_discrete else ".-")
    if is_discrete:
        ax.set_xticks(places)
        ax.margins(x=0.5 / max(1, len(places) - 1))
    if rows is not None:
        rows = rows[:: -(-len(rows) // _MOST_INDIVIDUALS)].reshape(-1, len(places), len(lines))
        for line, own in zip(lines, rows.T, strict=True):
            ax.plot(places, own, color=line.get_color(), linewidth=0.4, alpha=0.3, zorder=1)
    if names:
        for line, name in zip(lines, names, strict=True):
            line.set_label(name)
        legend(ax, title=title)
    return ax


def waterfall(
    result: ShapValues,
    row: int = 0,
    *,
    time: float | None = None,
    cause: object = None,
    label: object = None,
    top: int = 10,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How one row's features lead from the expected prediction to its own.

    `result` is from `Forest.shap_values`. If it has several times, causes or classes, name one
    `time`, and one `cause` or the `label` of one class. Features beyond the `top` share one bar.
    """
    chosen, what = _one_curve(result, time, cause, label)
    if chosen.times is not None:
        raise ValueError(
            f"a waterfall is for one time; pass one of {chosen.times.tolist()} as time"
        )
    if result.times is not None:
        what += f" at {time_name(result.times[0] if time is None else time, unit)}"
    names, values = _largest(chosen, row, top)
    places, ends = np.arange(len(names)), chosen.expected + np.cumsum(values[::-1])
    ax = labelled(ax, what, "")
    # Only for times to an event is it known which way is worse.
    is_red = values[::-1] < 0 if what.startswith("Survival") else values[::-1] > 0
    meanings = ("higher", "lower") if result.times is None else ("worse", "better")
    colours = np.where(is_red, "C3", "C0").tolist()
    bars = ax.barh(places, values[::-1], left=ends - values[::-1], color=colours)
    for bar, place, value, end in zip(bars, places, values[::-1], ends, strict=True):
        bar.sticky_edges.x.clear()
        ax.annotate(f"{value:+.2g}", (max(end, end - value), place), **_BAR_LABEL)
    ax.set_yticks(places, _on_lines(names[::-1]), parse_math=False)
    ax.axvline(float(chosen.expected), label=f"expected: {chosen.expected:.3g}", **REFERENCE)
    ax.axvline(ends[-1], label=f"this row: {ends[-1]:.3g}", color="black", linewidth=1)
    ax.margins(x=0.18)
    keys = [(Patch(color=own), name) for own, name in zip(("C3", "C0"), meanings, strict=True)]
    legend(ax, [*_axes.entries(ax), *keys], ncols=2, **ABOVE)
    return ax


def contributions(
    result: ShapValues,
    row: int = 0,
    *,
    cause: object = None,
    top: int = 6,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each feature's part in one row's curve, over the times of a result of `Forest.shap_values`.

    With competing risks, name one `cause`. Features beyond the `top` share one line.
    """
    chosen, what = _one_curve(result, None, cause, None)
    if chosen.times is None:
        raise ValueError("the result has no times, or only one; use plot.waterfall, or more times")
    ax = _axes.over_time(ax, unit, f"Part in {what[0].lower()}{what[1:]}")
    order = np.argsort(chosen.times)
    for name, values in zip(*_largest(chosen, row, top), strict=True):
        ax.plot(chosen.times[order], values[order], label=name)
    ax.axhline(0, **REFERENCE)
    legend(ax, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def _on_lines(names: list[Any]) -> list[str]:
    """The names of bars. Only a few bars have room for two lines each."""
    if len(names) > _MOST_WRAPPED:
        return [shortened(name, _NAME_LETTERS + 8) for name in names]
    return [*map(wrapped, names)]


def _places(axis: Any, values: NDArray[Any]) -> NDArray[Any]:
    """Where a feature's values lie along an axis. Levels get a tick each."""
    if values.dtype != object:
        return values
    _axes.level_ticks(axis, values.tolist())
    return np.arange(len(values))


def _one_curve(
    result: ShapValues, time: float | None, cause: object, label: object
) -> tuple[ShapValues, str]:
    """The values for one cause or class, and the name of what they predict."""
    if not isinstance(result, ShapValues):
        raise TypeError("pass the result of forest.shap_values")
    if label is None and result.classes is not None and len(result.classes) == 2:
        label = result.classes.tolist()[1]
    chosen = result._select(time, cause, label)
    for name, labels in (("cause", chosen.causes), ("label", chosen.classes)):
        if labels is not None:
            raise ValueError(f"the plot is for one {name}; pass one of {labels.tolist()} as {name}")
    if result.causes is not None:
        shown = _axes.cause_name(str(result.causes[0] if cause is None else cause))
        return chosen, f"Incidence of {shown}"
    if result.classes is not None:
        return chosen, f"Chance of class {label}"
    if result.measure:
        return chosen, result.measure[0].upper() + result.measure[1:]
    return chosen, "Prediction" if result.times is None else "Survival"


def _largest(result: ShapValues, row: int, top: int) -> tuple[list[str], Floats]:
    """A row's largest parts with their features and values, and then the sum of the others."""
    if count("row", row) >= len(result.values):
        raise ValueError(f"row must be below {len(result.values)}, got {row}")
    values, names = result.values[row], result._names()
    (data,) = result._shown_data(slice(row, row + 1))
    order = np.argsort(-np.abs(values).reshape(len(values), -1).max(axis=1), kind="stable")
    shown, rest = np.split(order, [count("top", top) + (len(order) == top + 1)])
    held = {index: shortened(cell(data[index]) or "missing", _VALUE_LETTERS) for index in shown}
    labels = [f"{shortened(names[index], _NAME_LETTERS)} = {held[index]}" for index in shown]
    if not len(rest):
        return labels, values[shown]
    others = values[rest].sum(axis=0, keepdims=True)
    return [*labels, f"{len(rest):,} other features"], np.concatenate([values[shown], others])
