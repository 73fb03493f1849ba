"""Pictures of a treatment's effects."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._estimators.parameters import count
from .._results import AverageEffects, Heterogeneity
from ._axes import REFERENCE, labelled, legend, make_room, sized, wrapped


def effects(result: AverageEffects | Sequence[AverageEffects], *, ax: Axes | None = None) -> Axes:
    """A forest plot of the result of ``average_effect`` or ``effect_by_benefit``.

    A list of results, such as the overall effect and that by each planned factor, gives one plot
    in which each factor has a heading with its test.
    """
    parts = result if isinstance(result, list | tuple) and result else [result]
    if not all(isinstance(own, AverageEffects) for own in parts):
        raise TypeError("pass the result of average_effect or effect_by_benefit, or a list of them")
    if not isinstance(result, AverageEffects):
        return _by_factor(result, ax)
    ax = _with_rows(ax, _names(result))
    _intervals(ax, result, 0)
    ax.axvline(0, **REFERENCE)
    grouping = result._grouping.split(",")[0]
    _label(ax, f"{result.measure}, with {100 * result.level:g}% interval", grouping)
    if not np.isnan(result.pvalue):
        _title(ax, f"Test {result._test}: p = {result.pvalue:.2g}")
    make_room(ax)
    return ax


def _by_factor(results: Sequence[AverageEffects], ax: Axes | None) -> Axes:
    if len({(own.measure, own.level) for own in results}) > 1:
        raise ValueError("the results differ in their measure or level; draw each on its own")
    names: list[str] = []
    starts, headings = [], []
    for own in results:
        if own._grouping:
            headings.append(len(names))
            test = f", p = {own.pvalue:.2g}" * bool(np.isfinite(own.pvalue))
            names.append(wrapped(own._grouping.split(",")[0]) + test)
        starts.append(len(names))
        names += _names(own)
    ax = _with_rows(ax, names)
    for own, start in zip(results, starts, strict=True):
        _intervals(ax, own, start)
        if not own._grouping:
            ax.axvline(own.estimate[0], color="C0", linewidth=0.8, linestyle=":")
    for place in headings:
        ax.get_yticklabels()[place].set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.axvline(0, **REFERENCE)
    _label(ax, f"{results[0].measure}, with {100 * results[0].level:g}% interval", "")
    make_room(ax)
    return ax


def _names(result: AverageEffects) -> list[str]:
    names = [*map(wrapped, result.group)]
    if result.group.dtype != object:
        names[0], names[-1] = f"{names[0]}, lowest", f"{names[-1]}, highest"
    return [f"{name} (n = {n:,})" for name, n in zip(names, result.n, strict=True)]


def _intervals(ax: Axes, result: AverageEffects, first: int) -> None:
    places = first + np.arange(len(result.n))
    ax.hlines(places, result.lower, result.upper, "C0", linewidth=2)
    ax.plot(result.estimate, places, "s", color="C0")


def heterogeneity(result: Heterogeneity, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """The evidence that the effect varies with each of the `top` features."""
    if not isinstance(result, Heterogeneity):
        raise TypeError("pass the result of TreatmentEffectForest.heterogeneity")
    order = np.argsort(result.pvalue)[: min(count("top", top), np.isfinite(result.pvalue).sum())]
    names = [own if isinstance(own, str) else f"x{own}" for own in result.feature[order]]
    ax, is_found = _with_rows(ax, [*map(wrapped, names)]), result.fdr[order] <= 0.05
    lengths = -np.log10(np.maximum(result.pvalue[order], 1e-300))
    for chosen, color, label in ((is_found, "C0", "fdr ≤ 0.05"), (~is_found, "0.7", "fdr > 0.05")):
        if chosen.any():
            ax.barh(np.flatnonzero(chosen), lengths[chosen], color=color, label=label)
    ax.axvline(-np.log10(0.05), label="p = 0.05", **REFERENCE)
    _label(ax, f"evidence (−log₁₀ p) of variation in the {result.measure}", "")
    _title(ax, f"Test that it varies with any feature: p = {result.overall_pvalue:.2g}")
    legend(ax, loc="lower right")
    return ax


def _with_rows(ax: Axes | None, names: list[str]) -> Axes:
    n_lines = sum(name.count("\n") + 1.5 for name in names)
    ax = sized(ax, (7, min(1.6 + 0.2 * n_lines, 40)))
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def _label(ax: Axes, below: str, beside: str) -> None:
    text = textwrap.fill(below[0].upper() + below[1:], 55)
    labelled(ax, "", beside).set_xlabel(text, parse_math=False)


def _title(ax: Axes, text: str) -> None:
    ax.set_title(textwrap.fill(text, 62), fontsize="medium")
