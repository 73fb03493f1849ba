"""Pictures of the result of `validate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._estimators.parameters import choice
from .._input.arrays import Floats, as_vector
from .._validation import Validation
from ._axes import REFERENCE, cause_name, labelled, legend, panels

_TITLES = {
    "concordance": "Concordance",
    "auc": "AUC",
    "brier": "Brier score",
    "ipa": "Index of prediction accuracy",
    "observed_expected": "Observed / expected",
    "slope": "Calibration slope",
    "ici": "Integrated calibration index",
}
_IDEAL_IS_ONE = ("observed_expected", "slope")
_BINS = 50
# The share of the calibration panel's height that the spread of the risks takes.
_SPREAD = 0.14


def validation(
    result: Validation, time: float | None = None, *, axes: Sequence[Axes] | None = None
) -> list[Axes]:
    """The figure of a validation, on four `axes` or a new figure.

    Its panels are `calibration_curve` and `decision_curve` at `time`, by default the latest, and
    `metric_curve` of the AUC and of the Brier score.
    """
    _place(result, time)
    first, second, third, fourth = panels(axes, 2, 2, (10, 8.5))
    return [
        calibration_curve(result, time, ax=first),
        decision_curve(result, time, ax=second),
        metric_curve(result, "auc", ax=third),
        metric_curve(result, "brier", ax=fourth),
    ]


def calibration_curve(
    result: Validation, time: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each model's smooth calibration at `time`, by default the latest, with a pointwise band.

    Along the bottom is the spread of the model's risks.
    """
    place, curves = _place(result, time), result.calibration
    what, at = _risk_by(result, place), curves.time == result.times[place]
    ax = labelled(ax, f"Predicted {what}", f"Observed {what}")
    end = min(1, 1.08 * np.max([curves.predicted[at], curves.observed[at]], initial=1e-4))
    spreads, edges = [], np.linspace(0, end, _BINS + 1)
    for index, (name, risks) in enumerate(result.risks.items()):
        own, color = at & (curves.model == name), f"C{index}"
        predicted, marker = curves.predicted[own], "o" if own.sum() == 1 else ""
        ax.plot(
            predicted, curves.observed[own], color=color, marker=marker, label=_name(result, name)
        )
        ax.fill_between(
            predicted, curves.lower[own], curves.upper[own], color=color, alpha=0.2, lw=0
        )
        spreads.append(np.histogram(risks[:, place], edges, weights=result._cohort.weights)[0])
    floor = -_SPREAD * end
    for index, spread in enumerate(spreads):
        heights = floor * (1 - 0.95 * spread / max(spread.max(), 1e-300))
        ax.stairs(heights, edges, baseline=floor, fill=True, color=f"C{index}", alpha=0.4)
    ax.plot([0, end], [0, end], **REFERENCE)
    ax.set(xlim=(0, end), ylim=(floor, end))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= end])
    legend(ax, loc="upper left")
    return ax


def metric_curve(result: Validation, metric: str = "auc", *, ax: Axes | None = None) -> Axes:
    """One of the metrics over the times of the validation, with its pointwise intervals."""
    _place(result, None)
    choice("metric", metric, [*dict.fromkeys(result.metric)])
    ax, order = labelled(ax, "Time", _TITLES[metric]), np.argsort(result.times)
    times, n_models = result.times[order], len(result.risks)
    for index, name in enumerate(result.risks):
        rows = np.flatnonzero((result.model == name) & (result.metric == metric))[order]
        estimate, lower, upper = result.estimate[rows], result.lower[rows], result.upper[rows]
        style: dict[str, Any] = {"color": f"C{index}", "label": _name(result, name)}
        if len(times) > 1:
            ax.plot(times, estimate, ".-", **style)
            ax.fill_between(times, lower, upper, color=style["color"], alpha=0.2, lw=0)
        else:
            ax.plot([index], estimate, "o", **style)
            ax.vlines([index], lower, upper, color=style["color"])
    if len(times) == 1:
        ax.set(xticks=[], xlim=(-1, n_models), xlabel=f"At time {times[0]:g}")
    if metric in _IDEAL_IS_ONE:
        ax.axhline(1, **REFERENCE)
    legend(ax)
    return ax


def decision_curve(
    result: Validation,
    time: float | None = None,
    *,
    thresholds: ArrayLike | None = None,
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
    *benefits, everyone = result._net_benefit(place, at)
    ax = labelled(ax, f"Threshold for the {_risk_by(result, place)}", "Net benefit")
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
    if time is None:
        return int(result.times.argmax())
    if not (is_it := np.isclose(result.times, time, rtol=1e-9, atol=0)).any():
        raise ValueError(f"time must be one of the validation's, {result.times}, got {time}")
    return int(is_it.argmax())


def _risk_by(result: Validation, place: int) -> str:
    of_cause = "" if result.cause is None else f" of {cause_name(result.cause)}"
    return f"risk{of_cause} by time {result.times[place]:g}"


def _name(result: Validation, model: str) -> str:
    source = result.sources[model]
    return f"{model} ({source})" if source in ("out of bag", "apparent") else model
