"""Pictures of the result of `validate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from .._estimators.parameters import choice
from .._input.arrays import Floats, as_vector
from .._validation import Validation
from . import _axes
from ._axes import (
    ABOVE,
    REFERENCE,
    labelled,
    legend,
    over_time,
    wrapped,
)

_TITLES = {
    "concordance": "Concordance",
    "auc": "AUC",
    "brier": "Brier score",
    "ipa": "Index of prediction accuracy",
    "observed_expected": "Observed / expected",
    "slope": "Calibration slope",
    "ici": "Integrated calibration index",
    "intercept": "Calibration intercept",
}
_IDEAL_IS_ONE = ("observed_expected", "slope")
_BINS = 50
# More bands than this would merge, so each model then gets so many bars instead.
_MOST_BANDS = 2
_BARS = 4
# The share of the calibration panel's height that the spread of the risks takes.
_SPREAD = 0.14


def validation(
    result: Validation,
    time: float | None = None,
    *,
    unit: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """The figure of a validation, on four `axes` or a new figure.

    Its panels are `calibration_curve` and `decision_curve` at `time`, by default the latest, and
    `metric_curve` of the AUC and of the Brier score.
    """
    _place(result, time)
    if axes is None and len(result.times) == 1:
        # One estimate for each model needs little room.
        narrow = 0.5 + 0.35 * len(result.risks)
        figure = plt.figure(figsize=(10, 4.4 + narrow), layout="constrained")
        axes = figure.subplots(2, 2, height_ratios=[3.9, narrow])
    first, second, third, fourth = _axes.panels(axes, 2, 2, (10, 8.5))
    return [
        calibration_curve(result, time, unit=unit, ax=first),
        decision_curve(result, time, unit=unit, ax=second),
        metric_curve(result, "auc", unit=unit, ax=third),
        metric_curve(result, "brier", unit=unit, ax=fourth),
    ]


def calibration_curve(
    result: Validation,
    time: float | None = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each model's smooth calibration at `time`, by default the latest, with pointwise intervals.

    They are bands for one or two models, and a few bars for more. Along the bottom is the spread of
    the model's risks.
    """
    place, curves = _place(result, time), result.calibration
    what, at = _risk_by(result, place, unit), curves.time == result.times[place]
    ax = labelled(ax, f"Predicted {what}", f"Observed {what}")
    end = min(1, 1.08 * np.max([curves.predicted[at], curves.observed[at]], initial=1e-4))
    spreads, edges = [], np.linspace(0, end, _BINS + 1)
    for index, (name, risks) in enumerate(result.risks.items()):
        own, color = at & (curves.model == name), f"C{index}"
        predicted, marker = curves.predicted[own], "o" if own.sum() == 1 else ""
        label = _name(result, name)
        ax.plot(predicted, curves.observed[own], color=color, marker=marker, label=label)
        _intervals(ax, predicted, curves.lower[own], curves.upper[own], index, len(result.risks))
        spreads.append(np.histogram(risks[:, place], edges, weights=result._cohort.weights)[0])
    floor = -_SPREAD * end
    for index, spread in enumerate(spreads):
        heights = floor * (1 - 0.95 * spread / max(spread.max(), 1e-300))
        fill = len(spreads) <= _MOST_BANDS
        ax.stairs(
            heights, edges, baseline=floor, fill=fill, color=f"C{index}", alpha=0.8 - 0.4 * fill
        )
    ax.plot([0, end], [0, end], **REFERENCE)
    ax.set(xlim=(0, end), ylim=(floor, end))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= end])
    legend(ax, loc="upper left")
    return ax


def metric_curve(
    result: Validation, metric: str = "auc", *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """One of the metrics over the times of the validation, with its pointwise intervals."""
    _place(result, None)
    choice("metric", metric, [*dict.fromkeys(result.metric)])
    ax, order = over_time(ax, unit, _TITLES[metric]), np.argsort(result.times)
    times, n_models = result.times[order], len(result.risks)
    for index, name in enumerate(result.risks):
        rows = result._of_all_rows(name, metric)[order]
        estimate, lower, upper = result.estimate[rows], result.lower[rows], result.upper[rows]
        style: dict[str, Any] = {"color": f"C{index}", "label": _name(result, name)}
        if len(times) == 1:
            ax.plot([index], estimate, "o", **style)
            ax.vlines([index], lower, upper, color=style["color"])
            text = f"{estimate[0]:.3f}"
            ax.annotate(text, (index, estimate[0]), (6, 0), textcoords="offset points", va="center")
        elif n_models <= _MOST_BANDS:
            ax.plot(times, estimate, ".-", **style)
            _intervals(ax, times, lower, upper, index, n_models)
        else:
            beside = times + 0.1 * np.diff(times).min() * ((index + 0.5) / n_models - 0.5)
            ax.plot(beside, estimate, ".-", **style)
            ax.vlines(beside, lower, upper, color=style["color"], linewidth=1)
    if len(times) == 1:
        ax.set(
            xticks=[], xlim=(-0.4, n_models - 0.3), xlabel=f"At {_axes.time_name(times[0], unit)}"
        )
    if metric in _IDEAL_IS_ONE:
        ax.axhline(1, **REFERENCE)
    # Above the panel, it can cover no interval.
    legend(ax, ncols=min(n_models, 2), **ABOVE)
    return ax


def forest_plot(
    result: Validation, metric: str = "auc", time: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """One metric in each subgroup or centre, at `time`, by default the latest.

    Below them is the result for all the rows. For centres that is the pooled one, and a thin line
    shows where the true value of a further centre should lie. It may run past the axis.
    """
    at = result.times[_place(result, time)]
    if result.group is None or result.intercepts is None:
        raise ValueError("the result has no groups; pass by, or a label for each row as cv")
    choice("metric", metric, [*dict.fromkeys(result.metric), "intercept"])
    whole, *groups = dict.fromkeys(result.group)
    places, n_models = np.r_[len(groups) + 0.4, : len(groups)], len(result.risks)
    ax = _axes.sized(ax, (7, min(1.6 + (0.16 + 0.1 * n_models) * len(places), 40)))
    ax = labelled(ax, f"{_TITLES[metric]} at time {at:g}", "")
    for index, name in enumerate(result.risks):
        heights, color = places + 0.6 * ((index + 0.5) / n_models - 0.5), f"C{index}"
        part = result.intercepts if metric == "intercept" else result
        own = (part.model == name) & (part.metric == metric) & (part.time == at)
        ax.hlines(heights, part.lower[own], part.upper[own], color, lw=2)
        ax.plot(part.estimate[own][1:], heights[1:], "s", color=color, label=_name(result, name))
        ax.plot(part.estimate[own][0], heights[0], "D", color=color, markersize=8)
        if (spread := result.spread) is not None:
            own = (spread.model == name) & (spread.metric == metric) & (spread.time == at)
            ends = [*spread.lower[own], *spread.upper[own]]
            label = (
                "a further centre" if index == n_models - 1 and np.isfinite(ends).any() else None
            )
            # With few centres this interval is vast, so it must not set the axis.
            line = Line2D(ends, [heights[0]] * len(ends), color=color, lw=0.8, label=label)
            ax.add_artist(line)
    if metric == "observed_expected":
        ax.set_xscale("log")
        is_narrow = np.ptp(np.log(ax.get_xlim())) < 2.5
        ax.xaxis.set_major_locator(LogLocator(2, [1, 1.5] if is_narrow else [1]))
        ax.xaxis.set_major_formatter("{x:.3g}")
        ax.minorticks_off()
    ax.set_yticks(places, [*map(wrapped, [whole, *groups])], parse_math=False)
    ax.set_ylim(places[0] + 0.6, -0.6)
    ax.axhline(len(groups) - 0.3, color="0.8", linewidth=1)
    if metric in (*_IDEAL_IS_ONE, "intercept"):
        ax.axvline(metric in _IDEAL_IS_ONE, **REFERENCE)
    legend(ax, ncols=min(n_models, 2), **ABOVE)
    return ax


def decision_curve(
    result: Validation,
    time: float | None = None,
    *,
    thresholds: ArrayLike | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each model's `Validation.net_benefit` at `time`, beside treating everyone and nobody.

    By default the time is the latest, and the thresholds end where few rows would be treated.
    """
    place = _place(result, time)
    at: Floats
    if thresholds is None:
        end = max(np.nanquantile(risks[:, place], 0.97) for risks in result.risks.values())
        at = np.linspace(0, np.clip(end, 1e-4, 0.9), 80)
    else:
        at = np.sort(as_vector(thresholds, "thresholds"))
    *benefits, everyone = result._net_benefit(place, at)[..., 0]
    ax = labelled(ax, f"Threshold for the {_risk_by(result, place, unit)}", "Net benefit")
    for index, (name, benefit) in enumerate(zip(result.risks, benefits, strict=True)):
        ax.plot(at, benefit, color=f"C{index}", label=_name(result, name))
    ax.plot(at, everyone, label="treat all", **REFERENCE)
    ax.axhline(0, label="treat none", color="black", linewidth=1)
    top = np.nanmax([*benefits, everyone], initial=1e-4)
    ax.set_ylim(-0.15 * top, 1.08 * top)
    ax.margins(x=0)
    legend(ax, loc="upper right")
    return ax


def _place(result: Validation, time: float | None) -> int:
    if not isinstance(result, Validation):
        raise TypeError("pass the result of validate(models, X, y, times)")
    return int(result.times.argmax()) if time is None else result._place(time)


def _intervals(
    ax: Axes, x: Floats, lower: Floats, upper: Floats, index: int, n_models: int
) -> None:
    if n_models <= _MOST_BANDS:
        ax.fill_between(x, lower, upper, color=f"C{index}", alpha=0.2, lw=0)
    elif len(x):
        at = ((np.arange(_BARS) + (index + 0.5) / n_models) / _BARS * len(x)).astype(int)
        ax.vlines(x[at], lower[at], upper[at], color=f"C{index}", linewidth=1)


def _risk_by(result: Validation, place: int, unit: str | None) -> str:
    of_cause = "" if result.cause is None else f" of {_axes.cause_name(result.cause)}"
    return f"risk{of_cause} by {_axes.time_name(result.times[place], unit)}"


def _name(result: Validation, model: str) -> str:
    source = result.sources[model]
    is_noted = source in ("out of bag", "apparent", "partly apparent")
    return f"{model} ({source})" if is_noted else model
