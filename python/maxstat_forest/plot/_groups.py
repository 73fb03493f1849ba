"""Pictures of the data alone: groups of rows, and the cutpoint between two."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import _core, metrics
from .._cutpoint import Cutpoint, MaxstatTest
from .._cutpoint.study import Groups
from .._input import entry
from .._input import weights as row_weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats, at_rows
from .._input.causes import as_causes, scored_cause
from .._input.clusters import Clusters, read_clusters, read_groups
from .._input.intervals import Intervals
from .._input.messages import brief, one_warning, report_doubts
from .._input.outcome import Outcome, as_outcome, has_causes, has_intervals, surv
from ..typing import OutcomeLike
from ._at_risk import Curve, NumbersAtRisk
from ._axes import REFERENCE, cause_name, labelled, legend, level_ticks, over_time, panels, thinned

# The rows' weights and their clusters.
_Design = tuple[Floats | None, Clusters | None]

_MOST_GROUPS = 10
_DRAWN_TIMES = 2000
_BAND_TIMES = 200
_MEANS = 10


def at_risk(y: OutcomeLike, *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """How many rows are at risk at each time. Curves are unreliable across a stretch with few."""
    ends: Any = y
    known = surv(ends["lower"], np.isfinite(ends["upper"])) if has_intervals(y) else y
    outcome = as_causes(known).any_cause()
    times = np.union1d(outcome.time, [0] if outcome.entry is None else outcome.entry)
    ax = over_time(ax, unit, "Rows at risk")
    ax.step(times, entry.at_risk(outcome, times), where="pre")
    ax.set_ylim(bottom=0)
    return ax


def maxstat_profile(test: MaxstatTest, *, ax: Axes | None = None) -> Axes:
    """The statistic of `maxstat_test` at each cutpoint."""
    ax = labelled(ax, "Cutpoint", "Standardised statistic")
    ax.plot(_drawable(test.cutpoints, test.cutpoints), test.statistics, ".-")
    name = f"cutpoint {test.cutpoint:g}, p = {test.pvalue:.2g}"
    ax.axvline(float(_drawable(test.cutpoint, test.cutpoints)), label=name, **REFERENCE)
    _name_infinities(ax, test.cutpoints, test.cutpoints)
    legend(ax)
    return ax


@one_warning()
def kaplan_meier(
    y: OutcomeLike,
    groups: ArrayLike | None = None,
    *,
    cause: object = None,
    clusters: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    level: float | None = 0.95,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The Kaplan-Meier curve of each of up to ten `groups`, with bands and numbers at risk.

    `groups` has a label for each row. With competing risks, the curves are the Aalen-Johansen
    incidences of `cause`. The bands are pointwise at this `level`, or left out if it is None. They
    allow for `clusters` and `sample_weight`; the numbers at risk count rows.

    With interval-censored times the curves are Turnbull's, the bands are approximate,
    and the numbers count the rows that are known to be event-free.
    """
    require_same_index(y=y, groups=groups, clusters=clusters, sample_weight=sample_weight)
    outcome: Any = y if has_causes(y) or has_intervals(y) else surv(*as_outcome(y))
    codes, names = read_groups(np.zeros(len(outcome)) if groups is None else groups, "groups")
    units, weights = read_clusters(clusters), row_weights.read(sample_weight)
    # This checks the weights, and names the row at fault.
    metrics.kaplan_meier(outcome, [], sample_weight=weights)
    for name, values in (("groups", codes), ("clusters", units)):
        if values is not None and len(values) != len(outcome):
            raise ValueError(f"y has {len(outcome)} rows but {name} has {len(values)}")
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"groups has {len(names)} labels, and at most {_MOST_GROUPS} can be drawn; cut a risk "
            "into a few groups first, as with pandas.qcut"
        )
    members = {"all" if groups is None else name: codes == at for at, name in enumerate(names)}
    return curves(outcome, members, cause, (weights, units), level, ax, unit)


def cutpoint(
    result: Cutpoint, *, unit: str | None = None, axes: Sequence[Axes] | None = None
) -> list[Axes]:
    """The result of `find_cutpoint` on two `axes`, or on a new figure.

    The first panel shows the statistic at each cut, and the cutpoint's interval. The second shows
    the two groups' curves, with bands and numbers at risk. For regression and classification, it
    shows instead the mean outcome in each tenth of the rows, beside the two groups' means. The
    second panel has each arm apart if there is a treatment.
    It is neither adjusted for covariates nor corrected for the search.
    """
    if not isinstance(result, Cutpoint):
        raise TypeError("pass the result of find_cutpoint; plot.maxstat_profile draws a test")
    (first, second), rows = panels(axes, 1, 2, (11, 4.4)), result._groups
    labelled(first, f"Cutpoint of {rows.name}", "Standardised statistic")
    cuts = result.test.cutpoints
    first.plot(_drawable(cuts, cuts), result.test.statistics, ".-", markersize=3, linewidth=1)
    cut = rows.shown(result.cutpoint)
    first.axvline(float(_drawable(result.cutpoint, cuts)), label=f"cutpoint {cut}", **REFERENCE)
    if rows.labels is not None:
        level_ticks(first.xaxis, rows.labels)
    is_interval = result._shows_threshold()
    interval = f"{100 * result.level:g}% interval" if is_interval else "cuts that fit as well"
    if len(cuts) == 1 and rows.labels is None and np.isfinite(cuts[0]):
        first.set(xlim=(cuts[0] - 1, cuts[0] + 1), xticks=cuts)
    elif not rows.has_two_values():
        ends = _drawable(result.cutpoint_interval, cuts)
        first.axvspan(*ends, color="0.9", zorder=0, label=interval)
    first.set_ylim(bottom=0)
    _name_infinities(first, cuts, cuts)
    legend(first, title=f"p = {result.test.pvalue:.2g}", loc="best")
    is_upper = rows.x > result.cutpoint
    members = {f"≤ {cut}": ~is_upper, f"> {cut}": is_upper}
    if rows.has_two_values():
        members = dict(zip(map(rows.shown, np.unique(rows.x)), members.values(), strict=True))
    if rows.treatment is not None:
        sides = (arms(rows.treatment, own, f"{name}, ") for name, own in members.items())
        members = {name: own for side in sides for name, own in side.items() if own.any()}
    if rows.y.dtype.names:
        design = rows.weights, rows.clusters
        curves(rows.y, members, rows.cause, design, result.level, second, unit, rows.name)
    else:
        what = "Share" if result.measure == "odds ratio" else "Mean outcome"
        _means(rows, members, labelled(second, rows.name, what + rows.of_what))
    return [first, second]


def arms(treatment: Any, rows: Any, name: str = "") -> dict[str, Any]:
    return {f"{name}untreated": rows & ~treatment, f"{name}treated": rows & treatment}


def curves(
    y: Any,
    members: dict[str, Any],
    cause: object,
    design: _Design,
    level: float | None,
    ax: Axes | None,
    unit: str | None,
    title: str | None = None,
) -> Axes:
    index, drawn = 0, []
    if is_between := has_intervals(y):
        what, span = "Survival (Turnbull)", (0, Intervals(y["lower"], y["upper"]).last_ends().max())
    else:
        causes = as_causes(y)
        index = scored_cause(causes.labels, cause)
        what = f"Incidence of {cause_name(causes.labels[index])}" if has_causes(y) else "Survival"
        start = 0 if causes.entry is None else causes.entry.min()
        span = start, max(causes.time.max(), start + 1e-9)
    ax, (weights, clusters) = over_time(ax, unit, what), design
    for name, rows in members.items():
        if (rows := rows if weights is None else rows & (weights > 0)).any():
            own = ax, name, y[rows], (at_rows(weights, rows), at_rows(clusters, rows)), level
            drawn.append(_turnbull_curve(*own) if is_between else _curve(*own, index))
    ax.set(xlim=span, ylim=(0, None if has_causes(y) else 1.02))
    if len(members) > 1:
        legend(ax, title=title, loc="upper left" if has_causes(y) else "lower left")
    NumbersAtRisk.add(ax, drawn)
    return ax


def _curve(ax: Axes, name: str, y: Any, design: _Design, level: float | None, cause: int) -> Curve:
    own, (weights, clusters) = as_causes(y), design
    report_doubts(_core.doubts_of_entry(own, f"keep the rows of {brief(name)} from {{}} on"))
    first = 0 if own.entry is None else own.entry.min()
    times = thinned(np.unique(np.r_[first, own.time[own.codes > 0], own.time.max()]), _DRAWN_TIMES)
    risk = np.reshape(_core.aalen_johansen((own, weights), times), (-1, len(times)))[cause]
    (line,) = ax.step(times, risk if has_causes(y) else 1 - risk, where="post", label=name)
    if level is not None:
        at = thinned(times, _BAND_TIMES)
        found = _core.incidence_bounds((own, weights), cause, at, clusters, level)
        # Between those times, the band keeps its distance from the curve.
        gaps = np.transpose(found) - risk[np.searchsorted(times, at)]
        bounds = np.clip([risk + np.interp(times, at, gap) for gap in gaps], 0, 1)
        one, other = bounds if has_causes(y) else 1 - bounds
        ax.fill_between(times, one, other, step="post", color=line.get_color(), alpha=0.2, lw=0)
    return line, own.any_cause()


def _turnbull_curve(ax: Axes, name: str, y: Any, design: _Design, level: float | None) -> Curve:
    own, (weights, clusters) = Intervals(y["lower"].copy(), y["upper"].copy()), design
    times = np.linspace(0, own.last_ends().max(), _DRAWN_TIMES)
    (line,) = ax.step(times, _core.kaplan_meier((own, weights), times), where="post", label=name)
    if level is not None:
        at = thinned(times, _BAND_TIMES)
        bounds = 1 - np.transpose(_core.incidence_bounds((own, weights), 0, at, clusters, level))
        ax.fill_between(at, *bounds, color=line.get_color(), alpha=0.2, lw=0)
    return line, Outcome(own.lower, np.isfinite(own.upper))


def _drawable(values: ArrayLike, among: Floats) -> Floats:
    """`values`, with an infinite one a little beyond the finite ones `among` which it lies."""
    finite = among[np.isfinite(among)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    step = (high - low) / 10 or 1
    return np.asarray(np.nan_to_num(np.array(values, float), neginf=low - step, posinf=high + step))


def _name_infinities(ax: Axes, values: Floats, among: Floats) -> None:
    """Gives each infinite value a tick, so that its place is not taken for a number."""
    if len(ends := np.unique(values[np.isinf(values)])):
        finite = among[np.isfinite(among)]
        low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
        ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
        names = [f"{tick:g}" for tick in ticks] + ["−∞" if end < 0 else "∞" for end in ends]
        ax.set_xticks([*ticks, *_drawable(ends, among)], names)


def _means(rows: Groups, members: dict[str, Any], ax: Axes) -> None:
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    body = rows.x[np.isfinite(rows.x)]
    body = np.quantile(body, [0.01, 0.99]) if len(body) else body
    x = _drawable(rows.x, body)
    edges = np.quantile(rows.x, np.linspace(0, 1, _MEANS + 1)[1:-1], method="lower")
    tenth = np.searchsorted(edges, rows.x)
    parts = [tenth == place for place in np.unique(tenth)]
    means = [np.average(rows.y[part], weights=weights[part]) for part in parts]
    middles = [np.median(x[part]) for part in parts]
    if rows.treatment is None:
        ax.plot(middles, means, "o", color="0.3", label="rows with similar values")
    for name, part in members.items():
        mean = np.average(rows.y[part], weights=weights[part])
        ends = np.clip([x[part].min(), x[part].max()], *np.quantile(x, [0.01, 0.99]))
        ax.plot(ends, [mean, mean], "-" if ends[0] < ends[1] else "_", ms=20, label=f"all {name}")
    if rows.labels is not None:
        level_ticks(ax.xaxis, rows.labels)
    _name_infinities(ax, rows.x, body)
    legend(ax)
