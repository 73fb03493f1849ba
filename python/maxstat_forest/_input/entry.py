"""Finding what is doubtful in an outcome with delayed entry."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .messages import suspect
from .outcome import Outcome

_FEW_AT_RISK = 10
_FEWEST_EPISODES = 5


def check(y: Outcome, has_clusters: bool) -> None:
    if y.entry is not None and y.entry.max() >= y.time.min():
        _check_early_risk_sets(y, y.entry)
        if not has_clusters and _are_episodes(y, y.entry):
            suspect(
                "many rows begin just as a censored row ends, as episodes of one subject do, and "
                "out-of-bag scores would be too good; pass clusters=subject_ids to fit, or "
                "clusters=range(len(y)) if every row is a subject of its own"
            )


def at_risk(y: Outcome, times: Floats) -> NDArray[np.intp]:
    entered = len(y.time) if y.entry is None else np.searchsorted(np.sort(y.entry), times)
    return entered - np.searchsorted(np.sort(y.time), times)


def _check_early_risk_sets(y: Outcome, entry: Floats) -> None:
    times = np.unique(y.time)
    counts = at_risk(y, times)
    peak = np.argmax(counts)
    has_event = np.isin(times[:peak], y.time[y.event])
    is_left_empty = at_risk(y, times[:peak] + 1e-9 * times[peak]) == 0
    is_tiny = has_event & (counts[:peak] < min(_FEW_AT_RISK, counts[peak] / 2))
    if doubtful := np.flatnonzero(is_tiny | is_left_empty).tolist():
        last = doubtful[-1]
        what = f"only {counts[last]} at the event at" if is_tiny[last] else "no row after"
        enough = last + 1 + np.argmax(counts[last + 1 :] >= min(_FEW_AT_RISK, counts[peak]))
        suspect(
            f"the risk set has {what} time {times[last]:g}, before most rows enter, so curves "
            f"from the start are unreliable; predict with given={times[enough]:.6g} or later"
        )


def _are_episodes(y: Outcome, entry: Floats) -> bool:
    """Whether nearly every late row could continue another, or many follow one in the file."""
    tolerance = 1e-9 * y.time.max()
    begins, ends = (np.round(t / (tolerance or 1)) for t in (entry, y.time))
    is_late = entry >= y.time.min() - tolerance
    values, n_begin = np.unique(begins[is_late], return_counts=True)
    censored = np.sort(ends[~y.event])
    n_end = np.searchsorted(censored, values, "right") - np.searchsorted(censored, values)
    following = np.sum((begins[1:] == ends[:-1]) & ~y.event[:-1])
    by_chance = n_begin @ n_end / len(entry)
    return bool(
        np.minimum(n_begin, n_end).sum() >= max(_FEWEST_EPISODES, 0.98 * is_late.sum())
        and (len(values) > is_late.sum() / 2 or np.minimum(n_begin, n_end).sum() > n_end.sum() / 2)
    ) or bool(following >= _FEWEST_EPISODES + 0.1 * is_late.sum() + 2 * by_chance)
