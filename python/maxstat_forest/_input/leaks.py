"""Finding the outcome among the predictors. A few rows rule out nearly every column."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from copy import copy
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats
from .causes import Causes
from .clusters import Clusters
from .columns import Levels
from .entry import first_and_last_rows
from .intervals import Intervals
from .messages import brief, suspect
from .outcome import Outcome
from .predictors import Predictors
from .targets import Classes, Numbers

AnyOutcome = Outcome | Causes | Intervals | Numbers | Classes

_SAMPLED_ROWS = 24
_COLUMNS_AT_ONCE = 1024
_FEWEST_ROWS = 20
_MOST_CAUSES = 10
# What pandas, polars, Arrow, R and Spark call the column that a file's row numbers come back as.
_ROW_NUMBER = re.compile(
    r"|Unnamed: \d+(\.\d+)*|\.\.\.1|X(\.\d)?|V1|index|level_0|row\.?names|__index_level_0__|_c0"
)
_IF_MEANT = "drop it, or if it is known from the start, ignore DataWarning"


def check(x: Predictors, y: AnyOutcome, clusters: Clusters | None) -> None:
    if isinstance(y, Outcome | Causes):
        _check_times(x, y, clusters)
    else:
        _check_for_copy(x, np.isfinite(y.upper) * 1.0 if isinstance(y, Intervals) else y[0])


def _check_times(x: Predictors, y: Outcome | Causes, clusters: Clusters | None) -> None:
    """A lone column is surely meant, whatever it holds."""
    columns = _Columns(x)
    if x.n_rows != len(y.time) or x.n_rows < _FEWEST_ROWS or columns.n_columns < 1 + columns.is_all:
        return
    codes = y.codes if isinstance(y, Causes) else y.event.astype(np.uint32)
    labels = y.labels if isinstance(y, Causes) else []
    leaks = _of_outcome(columns, (y.entry, y.time), codes, labels)
    if y.entry is not None:
        leaks = {i: text for i, text in leaks.items() if not _is_set_by(y.entry, columns.column(i))}
        subjects = first_and_last_rows(Outcome(y.time, codes > 0, y.entry), clusters)
        if subjects is not None and len(subjects[0]) >= _FEWEST_ROWS:
            # What a subject's first row says of its last was not known then.
            first, last = subjects
            times = y.entry[first], y.time[last]
            for index, text in _of_outcome(_Columns(x, first), times, codes[last], labels).items():
                leaks.setdefault(index, f"{text}, at the end of each subject's rows")
    for index, name in enumerate(x.names or []):
        if len(name) < 20 and _ROW_NUMBER.fullmatch(name) and _numbers_rows(columns.column(index)):
            leaks[index] = "looks like a file's row numbers, which may follow the outcome"
    for index, problem in sorted(leaks.items()):
        name = brief(x.name_of(index))
        suspect(f"column {name} {problem}, so scores would be too good; {_IF_MEANT}", name)


def _of_outcome(
    columns: _Columns,
    times: tuple[Floats | None, Floats],
    codes: NDArray[np.uint32],
    labels: list[str],
) -> dict[int, str]:
    """What each column that leaks gives away. `times` are those of entry and of the end."""
    (entry, time), counts = times, np.bincount(codes)
    found = _mostly_the_time(columns, time)
    leaks = dict.fromkeys(found, "equals the time of the outcome in many rows")
    for code in 1 + np.argsort(-counts[1:], kind="stable")[: min(len(labels), _MOST_CAUSES)]:
        cause, has_cause = f"the cause {brief(labels[code - 1])}", codes == code
        # A later death is often recorded for the rows that had another cause first.
        rows = np.flatnonzero(has_cause | (codes == 0)) if counts[0] else np.arange(len(codes))
        found = _telling_the_status(columns.among(rows), has_cause[rows])
        leaks |= dict.fromkeys(found, f"tells which rows had {cause}")
        rows = np.flatnonzero(has_cause)
        found = _following_the_time(columns.among(rows), time[rows]) if len(rows) else []
        leaks |= dict.fromkeys(found, f"follows the time of {cause}")
    if entry is not None:
        # The subtraction leaves rounding errors, which would part equal lengths.
        lengths: Floats = np.asarray(np.round((time - entry) / (time.max() or 1), 9), np.float64)
        found = _following_the_time(columns, lengths)
        leaks |= dict.fromkeys(found, "follows the length of follow-up")
    leaks |= dict.fromkeys(_following_the_time(columns, time), "follows the time of the outcome")
    found = _telling_the_status(columns, codes > 0)
    return leaks | dict.fromkeys(found, "tells which rows had the event")


def _check_for_copy(x: Predictors, y: NDArray[Any]) -> None:
    """For numbers or classes, which a named column may hold again. An array may be a toy."""
    columns = _Columns(x)
    is_comparable = x.names and x.n_rows == len(y) and columns.n_columns > 1
    if not is_comparable or not columns.rules_out_chance(y):
        return
    rows = _spread(np.arange(len(y)), _SAMPLED_ROWS)
    ranks = np.unique(y, return_inverse=True)[1]
    for index in sorted(columns.passing(rows, lambda sample: _ranks_like(sample, ranks[rows]))):
        if _ranks_like(columns.column(index)[:, None], ranks)[0]:
            name = brief(x.name_of(index))
            suspect(f"column {name} repeats y, so scores would be too good; {_IF_MEANT}", name)


def _ranks_like(sample: NDArray[Any], ranks: NDArray[np.intp]) -> Any:
    order = np.argsort(ranks, kind="stable")
    with np.errstate(invalid="ignore"):
        steps = np.sign(np.diff(sample[order].astype(np.float64), axis=0))
    return (steps == np.sign(np.diff(ranks[order]))[:, None]).all(axis=0)


class _Columns:
    """All but the genotypes, with labels as their codes."""

    def __init__(self, x: Predictors, rows: NDArray[np.intp] | None = None) -> None:
        """Its rows are numbered by their places in `rows`, if those are given."""
        self._rows = np.arange(x.n_rows) if rows is None else rows
        self._blocks = [block for block in x.blocks if isinstance(block, np.ndarray | Levels)]
        self.is_all = len(self._blocks) == len(x.blocks)
        widths = [1 if isinstance(block, Levels) else block.shape[1] for block in self._blocks]
        self._starts, self.n_columns = np.cumsum([0, *widths]), sum(widths)
        # Thousands of bytes a row are genotypes, which hold no times and would be slow to search.
        self.may_hold_times = self.n_columns < _COLUMNS_AT_ONCE or any(
            isinstance(block, np.ndarray) and block.itemsize > 1 for block in self._blocks
        )
        pairs = zip(self._starts, self._blocks, strict=False)
        self.labelled = {int(start) for start, block in pairs if isinstance(block, Levels)}

    def among(self, rows: NDArray[np.intp]) -> _Columns:
        part = copy(self)
        part._rows = self._rows[rows]
        return part

    def passing(self, rows: NDArray[np.intp], test: Callable[[NDArray[Any]], Any]) -> set[int]:
        """The columns that pass a test of these rows, which sees a few columns at a time."""
        passed, parts, width = [], [], 0
        for part in self._parts(self._rows[rows]):
            parts.append(part)
            if (width := width + part.shape[1]) >= _COLUMNS_AT_ONCE:
                passed.append(test(np.hstack(parts)))
                parts, width = [], 0
        if parts:
            passed.append(test(np.hstack(parts)))
        return set(np.flatnonzero(np.concatenate(passed)).tolist())

    def _parts(self, rows: NDArray[np.intp]) -> Iterator[NDArray[Any]]:
        for block in self._blocks:
            if isinstance(block, Levels):
                yield block.as_floats(rows)[:, None]
            else:
                for start in range(0, block.shape[1], _COLUMNS_AT_ONCE):
                    yield block[rows, start : start + _COLUMNS_AT_ONCE]

    def rules_out_chance(self, values: NDArray[Any]) -> bool:
        """Whether these have too many arrangements for any column to match one by chance."""
        counts = np.unique(values, return_counts=True)[1]
        repeats = sum(math.lgamma(count + 1) for count in counts[counts > 1])
        return math.lgamma(len(values) + 1) - repeats >= math.log(1e5 * self.n_columns)

    def column(self, index: int) -> Floats:
        place = np.searchsorted(self._starts, index, side="right") - 1
        block = self._blocks[place]
        if isinstance(block, Levels):
            return block.as_floats(self._rows)
        return np.asarray(block[self._rows, index - self._starts[place]], np.float64)


def _spread(rows: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    return rows[:: max(1, len(rows) // count)]


def _following_the_time(columns: _Columns, time: Floats) -> list[int]:
    """In any unit, rounded or transformed, and also if it is given for some rows only."""
    if not columns.may_hold_times:
        return []
    rows = _spread(np.arange(len(time)), _SAMPLED_ROWS)
    rows = rows[np.unique(time[rows], return_index=True)[1]]

    def is_monotone(sample: NDArray[Any]) -> Any:
        falls, rises = ((a < b).any(axis=0) for a, b in permutations((sample[1:], sample[:-1])))
        is_between = (sample > np.fmin.reduce(sample)) & (sample < np.fmax.reduce(sample))
        return (falls != rises) & (is_between.any(axis=0) | (len(rows) == 2))

    def follows(values: Floats) -> bool:
        observed = ~np.isnan(values)
        values, times = values[observed], time[observed]
        by_time = (own[np.lexsort((own, times))] for own in (values, -values))
        is_sorted = any((own[1:] >= own[:-1]).all() for own in by_time)
        return is_sorted and all(columns.rules_out_chance(v) for v in (values, times))

    candidates = columns.passing(rows, is_monotone) - columns.labelled
    return [index for index in candidates if len(rows) > 1 and follows(columns.column(index))]


def _mostly_the_time(columns: _Columns, time: Floats) -> list[int]:
    """As the time to a relapse is, for those who had none."""
    if not columns.may_hold_times:
        return []
    rows = _spread(np.arange(len(time)), _SAMPLED_ROWS)

    def repeats(values: Floats) -> bool:
        is_same = values == time
        return bool(is_same.mean() > 1 / 3) and len(np.unique(time[is_same])) >= _FEWEST_ROWS

    candidates = columns.passing(rows, lambda sample: (sample == time[rows, None]).sum(axis=0) > 2)
    return [index for index in candidates - columns.labelled if repeats(columns.column(index))]


def _is_set_by(entry: Floats, values: Floats) -> bool:
    """As the number of a visit is, which is known when its row begins."""
    n_entries = len(np.unique(entry))
    return 1 < n_entries < len(entry) and len(np.unique(np.c_[entry, values], axis=0)) == n_entries


def _telling_the_status(columns: _Columns, event: NDArray[np.bool_]) -> list[int]:
    """By a value, or by being missing, that only the events have, or only the censored rows."""
    groups = np.flatnonzero(event), np.flatnonzero(~event)
    if not columns.rules_out_chance(event):
        return []
    # Each sampled row of a genotype would miss the cache, unless the rows are neighbours.
    count = _SAMPLED_ROWS // 2
    rows = [_spread(own, count) if columns.may_hold_times else own[:count] for own in groups]

    def parts_the_groups(sample: NDArray[Any]) -> Any:
        failed, censored = np.split(sample, [len(rows[0])])
        return _has_own_value(failed, censored) | _has_own_value(censored, failed)

    def tells(values: Floats) -> bool:
        observed = ~np.isnan(values)
        if any(np.array_equal(observed, rows) for rows in (event, ~event)):
            return True
        first, second = (np.unique(values[observed & rows]) for rows in (event, ~event))
        is_apart = not np.isin(first, second).any() and min(len(first), len(second)) == 1
        return is_apart and columns.rules_out_chance(event[observed])

    candidates = columns.passing(np.concatenate(rows), parts_the_groups)
    return [index for index in candidates if tells(columns.column(index))]


def _has_own_value(group: NDArray[Any], other: NDArray[Any]) -> Any:
    """Whether `group` has one value that `other` lacks, or is missing where `other` is not."""
    value = np.fmax.reduce(group)
    is_own = (value == np.fmin.reduce(group)) & ~(other == value).any(axis=0)
    return is_own | ((value != value) & (other == other).all(axis=0))


def _numbers_rows(values: Floats) -> bool:
    is_whole = bool(np.isfinite(values).all() and (values == values.round()).all())
    return is_whole and len(np.unique(values)) == len(values)
