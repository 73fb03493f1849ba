"""Guessing whether the rows of an outcome with delayed entry are what they were meant to be."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices
from .causes import Causes
from .clusters import Clusters
from .messages import suspect
from .outcome import Outcome

_FEWEST_EPISODES = 5


def check(outcome: Any, clusters: Clusters | None) -> None:
    """It takes any kind of outcome, and passes those without delayed entry."""
    y = outcome.any_cause() if isinstance(outcome, Causes) else outcome
    if not isinstance(y, Outcome) or y.entry is None:
        return
    check_clusters(y, clusters)
    if y.entry.max() >= y.time.min() and clusters is None and _are_episodes(y, y.entry):
        suspect(
            "many rows begin just as another ends, as episodes of one subject do, and "
            "scores would be too good; pass clusters=subject_ids, or "
            "clusters=range(len(y)) if every row is a subject of its own"
        )


def check_clusters(y: Outcome, clusters: Clusters | None) -> None:
    if y.entry is not None and clusters is not None and len(clusters) == len(y.time):
        _check_repeated_ends(y, y.entry, clusters)
        _check_overlaps(y, y.entry, clusters)


def at_risk(y: Outcome, times: Floats) -> NDArray[np.intp]:
    entered = len(y.time) if y.entry is None else np.searchsorted(np.sort(y.entry), times)
    return entered - np.searchsorted(np.sort(y.time), times)


def _check_repeated_ends(y: Outcome, entry: Floats, clusters: Clusters) -> None:
    """A table of visits often repeats the subject's last time and status on every row."""
    earlier, later = _neighbours(entry, clusters)
    is_pair = entry[earlier] < entry[later]
    earlier, later = earlier[is_pair], later[is_pair]
    died, died_again = earlier[y.event[earlier]], later[y.event[earlier]]
    if len(died) < 2 * _FEWEST_EPISODES or not np.array_equal(y.event[earlier], y.event[later]):
        return
    if np.mean(y.time[died] == entry[died_again]) > 0.9 and len(died) < len(earlier):
        suspect(
            f"a subject with an event has one on every row, such as row {died[0]}; unless they "
            "are recurrences, keep it on the last row alone"
        )


def _check_overlaps(y: Outcome, entry: Floats, clusters: Clusters) -> None:
    """The members of a family or a centre are at risk together, but a subject's rows never are."""
    earlier, later = _neighbours(entry, clusters)
    overlaps = np.round((y.time[earlier] - entry[later]) / (y.time.max() or 1), 9)
    if len(earlier) < _FEWEST_EPISODES or not (overlaps > 0).any():
        return
    first = np.argmax(overlaps > 0)
    rows, is_apart = f"{earlier[first]} and {later[first]}", entry[earlier] < entry[later]
    end_alike = is_apart & (y.time[earlier] == y.time[later])
    # On a calendar scale, many who have nothing in common end on the study's last day.
    by_chance = np.sum((np.unique(y.time, return_counts=True)[1] / len(y.time)) ** 2)
    is_end_repeated = end_alike.mean() > 0.9 and (
        by_chance < 0.5 or end_alike[y.event[later]].sum() >= _FEWEST_EPISODES
    )
    is_shifted = is_apart & (y.time[earlier] < y.time[later]) & (overlaps == overlaps[first])
    if is_end_repeated:
        suspect(
            f"rows of one cluster, such as {rows}, begin apart but end alike; if they are visits, "
            "end each at the next, with the event on the last alone"
        )
    elif np.mean(overlaps == 0) >= 0.8 or is_shifted.mean() > 0.9:
        suspect(
            f"rows {rows} of one cluster overlap in time, so if they are one subject's, it counts "
            "twice; end each row where the next begins, and drop any copies"
        )


def first_and_last_rows(y: Outcome, clusters: Clusters | None) -> tuple[Indices, Indices] | None:
    """Those of each subject, if the rows are mostly episodes of subjects."""
    if y.entry is None or clusters is None or len(clusters) != len(y.time):
        return None
    earlier, later = _neighbours(y.entry, clusters)
    follows = y.time[earlier] <= y.entry[later] + 1e-9 * y.time.max()
    if not len(earlier) or follows.mean() < 0.8:
        return None
    order = np.lexsort((y.entry, clusters))
    return order[~np.isin(order, later)], order[~np.isin(order, earlier)]


def _neighbours(entry: Floats, clusters: Clusters) -> tuple[Indices, Indices]:
    """Each row that has a next one in its cluster, in order of entry; and that next row."""
    order = np.lexsort((entry, clusters))
    is_pair = clusters[order[:-1]] == clusters[order[1:]]
    return order[:-1][is_pair], order[1:][is_pair]


def _are_episodes(y: Outcome, entry: Floats) -> bool:
    """Whether nearly every late row could continue another, or many follow one in the file."""
    tolerance = 1e-9 * y.time.max()
    begins, ends = (np.round(t / (tolerance or 1)) for t in (entry, y.time))
    is_late = entry >= y.time.min() - tolerance
    values, n_begin = np.unique(begins[is_late], return_counts=True)
    n_late, n_censored = is_late.sum(), _counts(values, ends[~y.event])
    n_continued = np.minimum(n_begin, n_censored).sum()
    is_telling = len(values) > n_late / 2 or n_continued > n_censored.sum() / 2
    if n_continued >= max(_FEWEST_EPISODES, 0.98 * n_late) and is_telling:
        return True
    # A row may also follow an event, if events recur.
    by_chance = n_begin @ _counts(values, ends) / len(entry)
    return bool(np.sum(begins[1:] == ends[:-1]) >= _FEWEST_EPISODES + 0.1 * n_late + 2 * by_chance)


def _counts(values: NDArray[Any], among: NDArray[Any]) -> Any:
    ordered = np.sort(among)
    return ordered.searchsorted(values, "right") - ordered.searchsorted(values)
