"""Pictures of a screen's p-values, which stay quick and small at a million columns."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .._cutpoint import MaxstatScreen
from .._estimators.parameters import number
from .._input.arrays import Floats
from ._axes import REFERENCE, labelled, legend, shortened, sized

_GENOME_WIDE = 5e-8
# Of the points that share a cell of this grid, only one is drawn.
_CELLS_ACROSS, _CELLS_UP = 1500, 300
# Names and ticks keep these shares of the axis apart.
_NAME_GAP, _TICK_GAP = 0.1, 0.028
_FEW_POINTS = 2000
_NUMBERS = {"X": 23, "Y": 24, "XY": 25, "PAR1": 25, "PAR2": 25, "M": 26, "MT": 26}
_HEIGHT = "\N{MINUS SIGN}log10 p"


def manhattan(
    screen: MaxstatScreen,
    *,
    threshold: float | None = None,
    n_names: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """Each variant's p-value along the genome; or each column's in turn, if they are not variants.

    A line marks the p-value `threshold`. By default that is 5e-8 for variants, and otherwise 0.05
    over the number of tested columns. Up to `n_names` separate peaks above it are named.
    """
    heights = _heights(screen)
    ticks: dict[float, str] = {}
    if screen.chromosome is None or screen.position is None:
        places, groups = np.arange(len(heights), dtype=float), np.zeros(len(heights))
    else:
        places, groups, ticks = _along_genome(screen.chromosome, screen.position)
    if threshold is None:
        threshold = _GENOME_WIDE if ticks else 0.05 / np.sum(~np.isnan(heights))
    if not 0 < number("threshold", threshold) < 1:
        raise ValueError(f"threshold must be a p-value between 0 and 1, got {threshold}")
    ax = labelled(sized(ax, (10, 4)), "Chromosome" if ticks else "Column", _HEIGHT)
    shown = np.flatnonzero(~np.isnan(heights + places))
    shown = shown[_visible(places[shown], heights[shown])]
    for parity, colour in enumerate(("C0", "0.55")):
        own = shown[groups[shown] % 2 == parity]
        _points(ax, places[own], heights[own], colour, len(shown))
    ax.axhline(-np.log10(threshold), **REFERENCE)
    first, last = np.nanmin(places), np.nanmax(places)
    hits, span = shown[heights[shown] >= -np.log10(threshold)], max(last - first, 1)
    for _ in range(n_names):
        if len(hits):
            top = hits[np.argmax(heights[hits])]
            share = (places[top] - first) / span
            ax.annotate(
                shortened(screen.feature[top], 20),
                (places[top], heights[top]),
                (0, 4),
                textcoords="offset points",
                ha="left" if share < 0.05 else "right" if share > 0.95 else "center",
                fontsize="small",
                parse_math=False,
            )
            # Only a variant's neighbours on its own chromosome repeat its finding.
            is_other = (groups[hits] != groups[top]) | (not ticks)
            is_apart = (heights[hits] < 0.96 * heights[top]) & is_other
            hits = hits[is_apart | (np.abs(places[hits] - places[top]) > _NAME_GAP * span)]
    if len(ticks) == 1:
        (name,) = ticks.values()
        ax.set_xlabel(f"Position on chromosome {shortened(name)}", parse_math=False)
    elif ticks:
        kept: list[float] = []
        for place in ticks:
            kept += [place] * (not kept or bool(place - kept[-1] > _TICK_GAP * span))
        ax.set_xticks(kept, [shortened(ticks[place], 6) for place in kept], parse_math=False)
    ax.set_xlim(first - 0.01 * span, last + 0.01 * span)
    ax.set_ylim(0, 1.1 * np.max(heights[shown], initial=-np.log10(threshold)))
    return ax


def pvalue_quantiles(
    screen: MaxstatScreen, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The sorted p-values against those expected by chance, with the inflation λ in the legend.

    λ is the median χ² over the median expected by chance. If few columns have an effect, it should
    be near 1, and the points should leave the diagonal only at their end. The band holds 95 % of
    each point's values if the columns are independent, which neighbouring variants are not.
    """
    heights = _heights(screen)
    observed = np.sort(heights[~np.isnan(heights)])[::-1]
    n, is_first = len(observed), ax is None or not ax.lines
    expected = -np.log10((np.arange(n) + 0.5) / n)
    ax = labelled(ax, f"Expected {_HEIGHT}", f"Observed {_HEIGHT}")
    if is_first:
        ranks = np.unique(np.geomspace(1, n, 200).round())
        low, high = (_uniform_quantile(ranks, n, z) for z in (1.96, -1.96))
        ends = -np.log10([low, high])
        ax.fill_between(expected[ranks.astype(int) - 1], *ends, color="0.9", linewidth=0)
        ax.plot([0, expected[0]], [0, expected[0]], **REFERENCE)
    quantile = NormalDist().inv_cdf
    inflation = (quantile(max(10 ** -np.median(observed), 1e-300) / 2) / quantile(0.25)) ** 2
    shown = _visible(expected, observed)
    points = _points(ax, expected[shown], observed[shown], None, len(shown))
    points.set_label(f"{label}, " * (label is not None) + f"λ = {inflation:.2f}")
    legend(ax, loc="upper left")
    return ax


def _heights(screen: MaxstatScreen) -> Floats:
    if not isinstance(screen, MaxstatScreen):
        raise TypeError(f"screen must be the result of maxstat_screen, got {type(screen).__name__}")
    if np.isnan(screen.log_pvalue).all():
        raise ValueError("no column of the screen was tested; lower its minprop, or make it 'auto'")
    return np.asarray(screen.log_pvalue / -np.log(10))


def _along_genome(
    chromosomes: NDArray[Any], positions: NDArray[np.int64]
) -> tuple[Floats, NDArray[Any], dict[float, str]]:
    """Each variant's place and the index of its chromosome, and the chromosomes' middles."""
    short = {own: str(own).upper().removeprefix("CHR") for own in dict.fromkeys(chromosomes) if own}
    names = sorted(
        set(short.values()),
        key=lambda own: (int(own) if own.isdigit() else _NUMBERS.get(own, 99), own),
    )
    ranks = {name: index for index, name in enumerate(names)}
    index_of = {own: ranks[name] for own, name in short.items()}
    groups = np.array([index_of.get(own, -1) for own in chromosomes.tolist()])
    is_variant = groups >= 0
    own, bases = groups[is_variant], positions[is_variant].astype(float)
    if np.ptp(bases) == 0:
        # Some files have no positions, and only the order of their lines is known.
        bases = np.arange(len(bases), dtype=float)
    firsts, lasts = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    np.minimum.at(firsts, own, bases)
    np.maximum.at(lasts, own, bases)
    lengths = lasts - firsts
    starts = np.cumsum([0, *(lengths + max(0.004 * lengths.sum(), 1))])[:-1]
    starts, places = starts + firsts[0], np.full(len(groups), np.nan)
    places[is_variant] = bases + (starts - firsts)[own]
    return places, groups, dict(zip((starts + lengths / 2).tolist(), names, strict=True))


def _visible(x: Floats, y: Floats) -> NDArray[np.intp]:
    """The highest point of each occupied cell."""
    order = np.argsort(-y)
    across, up = (
        np.round(cells * (own[order] - np.min(own)) / (np.ptp(own) or 1)) if len(own) else own
        for own, cells in ((x, _CELLS_ACROSS), (y, _CELLS_UP))
    )
    return order[np.unique(across * (_CELLS_UP + 1) + up, return_index=True)[1]]


def _points(ax: Axes, x: Floats, y: Floats, colour: str | None, n_points: int) -> Any:
    is_many = n_points > _FEW_POINTS
    size = 2.5 if is_many else 4
    return ax.plot(x, y, "o", color=colour, ms=size, mew=0, rasterized=is_many)[0]


def _uniform_quantile(ranks: Floats, n: int, z: float) -> Floats:
    """The quantile at the normal deviate `z` of each rank's p-value, by Paulson's formula."""
    a, b = 1 / (9 * ranks), 1 / (9 * (n + 1 - ranks))
    reach = z * np.sqrt((1 - a) ** 2 * b + (1 - b) ** 2 * a - z * z * a * b)
    odds = (((1 - a) * (1 - b) + reach) / ((1 - b) ** 2 - z * z * b)) ** 3 * b / a
    # The formula is at its worst for the first rank, which has an exact one.
    return np.where(ranks == 1, 1 - NormalDist().cdf(-z) ** (1 / n), odds / (1 + odds))
