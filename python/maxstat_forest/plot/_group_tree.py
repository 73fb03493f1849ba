"""The figure of `find_groups`: its tree, and a panel for each group."""

from __future__ import annotations

import json
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._groups import GroupAssessment, Groups
from .._input.messages import one_warning
from .._results.tabular import figure, scientific
from ._at_risk import NumbersAtRisk
from ._axes import REFERENCE, legend, shortened, sized, time_name
from ._groups import arms, curves
from ._tree_drawing import WIDEST_LABEL, Branch, draw_branches

# These are in inches.
_PANEL_WIDTH, _PANEL_HEIGHT, _TITLE_HEIGHT, _LEVEL_HEIGHT = 2.1, 1.9, 0.5, 0.95
_MOST_PANELS = 16


@one_warning()
def groups(
    result: Groups | GroupAssessment, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """The tree of `find_groups`, or of its assessment, above a panel for each group.

    For times to events, a panel has the group's curve with its band and numbers at risk, or with a
    treatment those of both arms. The curves ignore the search. The estimate in each title allows
    for it, and so does the bar at the time of the estimate. For numbers and classes, a panel has
    the estimate with its interval. The panels are the `child_axes` of the axes that it returns.
    """
    if not isinstance(result, Groups | GroupAssessment):
        raise TypeError(
            "pass the result of find_groups or of its assess; plot.tree draws a forest's"
        )
    if result.n_groups > _MOST_PANELS:
        raise ValueError(f"{result.n_groups} groups are too many to draw; lower max_groups")
    branches, ends, depth = _tree(result)
    height = _PANEL_HEIGHT + _TITLE_HEIGHT + _LEVEL_HEIGHT * depth + 0.3 * bool(depth)
    has_times = bool(result._rows.y.dtype.names)
    ax = sized(ax, (max(4.5, 1 + _PANEL_WIDTH * len(ends)), height + 0.6 + 0.7 * has_times))
    panels = draw_branches(ax, branches, ends, _PANEL_HEIGHT / height, _TITLE_HEIGHT / height)
    for group, panel in enumerate(panels):
        if has_times:
            _draw_curves(result, group, panel, unit)
        else:
            _draw_estimate(result, group, panel)
        panel.set_title(_title(result, group), fontsize=8, pad=3)
        panel.tick_params(labelsize=8, labelleft=group == 0)
        panel.set_ylabel(panel.get_ylabel() if group == 0 else "", fontsize=9)
    if has_times:
        highest = max(panel.get_ylim()[1] for panel in panels if panel.lines)
        for panel in panels:
            panel.set_ylim(0, min(highest, 1.02))
    by = "" if result.time is None else f" by {time_name(result.time, unit)}"
    what = result._what(by) + f", with its {100 * result.level:g}% interval"
    is_searched = isinstance(result, Groups) and bool(branches)
    title = f"Above each panel: {what}" + ", corrected for the search" * is_searched
    ax.set_title(textwrap.fill(title, max(55, 28 * len(ends))), fontsize=9, parse_math=False)
    return ax


def _tree(result: Groups | GroupAssessment) -> tuple[dict[int, Branch], list[int], int]:
    """The branches, the groups' nodes, and the depth."""
    nodes, is_found = json.loads(result._partition)["nodes"], isinstance(result, Groups)
    splits = result.splits if isinstance(result, Groups) else result._splits
    branches: dict[int, Branch] = {}
    ends, pending, deepest = [], [(0, 0)], 0
    while pending:
        node, depth = pending.pop()
        deepest, at = max(deepest, depth), len(branches)
        if nodes[node] is None:
            ends.append(node)
            continue
        feature, first = splits.feature[at], nodes[node][1]
        name = feature if isinstance(feature, str) else f"x{feature}"
        label = textwrap.fill(shortened(name, 3 * WIDEST_LABEL), WIDEST_LABEL + 6)
        label += f"\np = {scientific(splits.log_pvalue[at])}" * is_found
        sides = _condition(splits.first_side[at], name), _condition(splits.second_side[at], name)
        branches[node] = Branch((first, first + 1), label, sides)
        pending += [(first + 1, depth + 1), (first, depth + 1)]
    return branches, ends, deepest


def _condition(text: str, name: str) -> str:
    text = text.removeprefix(f"{name} ")
    for start, shown in {"<= ": "≤ ", "= ": "", "in ": "", "is ": ""}.items():
        if text.startswith(start):
            text = shown + text.removeprefix(start)
            break
    return textwrap.fill(shortened(text, 2 * WIDEST_LABEL + 4), WIDEST_LABEL + 4)


def _title(result: Groups | GroupAssessment, group: int) -> str:
    events = "" if result.events is None else f", {result.events[group]:,}"
    events += "" if not events else " events" if result._rows.y.dtype.names else " cases"
    numbers = [figure(own[group].item()) for own in (result.estimate, result.lower, result.upper)]
    estimate = "{} ({} to {})".format(*numbers) if numbers[0] else "no estimate"
    estimate = "risk " * (result.time is not None) + estimate
    return f"Group {group}: n = {result.n[group]:,}{events}\n{estimate}"


def _draw_curves(
    result: Groups | GroupAssessment, group: int, panel: Axes, unit: str | None
) -> None:
    rows = result._rows
    members: dict[str, Any] = {f"group {group}": rows.x == group}
    if rows.treatment is not None:
        members = arms(rows.treatment, rows.x == group)
    curves(rows.y, members, rows.cause, (rows.weights, rows.clusters), result.level, panel, unit)
    panel.locator_params(axis="x", nbins=4)
    panel.set_xlabel(panel.get_xlabel(), fontsize=8, loc="right")
    NumbersAtRisk.of(panel).has_names = False
    if box := panel.get_legend():
        box.remove()
    if rows.treatment is not None and group == 0:
        legend(panel, loc="best", fontsize=7)
    if result.time is not None:
        risks = np.array([own[group] for own in (result.estimate, result.lower, result.upper)])
        _bar(panel, result.time, risks if rows.cause is not None else 1 - risks)
        if group == 0:
            what = "risk" if rows.cause is not None else "1 − risk"
            legend(panel, [(panel.lines[-1], f"{what}, as above")], loc="best", fontsize=7)


def _draw_estimate(result: Groups | GroupAssessment, group: int, panel: Axes) -> None:
    rows, is_ratio = result._rows, result.measure == "odds ratio"
    _bar(panel, 0, np.array([own[group] for own in (result.estimate, result.lower, result.upper)]))
    shown = [result.lower, result.upper]
    if isinstance(result, Groups) and len(result.splits):
        panel.plot(0.3, result.naive[group], "o", color="0.5", mfc="none", label="uncorrected")
        shown.append(result.naive)
        if group == 0:
            legend(panel, loc="best", fontsize=7)
    if rows.treatment is not None:
        panel.axhline(float(is_ratio), **REFERENCE)
        shown.append(np.array([float(is_ratio)]))
    panel.set(xlim=(-1, 1), xticks=[], yscale="log" if is_ratio else "linear")
    # Every panel takes in all the groups, so that they share one scale.
    values = np.concatenate(shown)
    panel.update_datalim([(0, own) for own in values[np.isfinite(values)]])
    panel.autoscale_view(scalex=False)
    if is_ratio:
        panel.yaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelleft=False)
        panel.locator_params(axis="y", subs=(1, 2, 5))
    panel.set_ylabel(shortened(result.measure.capitalize() + rows.of_what, 30), parse_math=False)


def _bar(panel: Axes, x: float, values: Any) -> None:
    """`values` are an estimate and the two ends of its interval."""
    panel.plot([x, x], values[1:], "_-", color="black", linewidth=1.2, markersize=6)
    panel.plot(x, values[0], "o", color="black", markersize=4)
