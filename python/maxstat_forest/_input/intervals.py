"""Reading events that fell between two visits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from ..typing import TimeUnit
from .alignment import require_same_index
from .arrays import Floats
from .messages import one_warning, suspect
from .outcome import Outcome, as_outcome, has_intervals, read_time

# An upper end is taken for a code if several rows have it, and it is this many times all others.
_FAR_BEYOND = 3


class Intervals(NamedTuple):
    """Interval-censored times as the extension module takes them."""

    lower: Floats
    upper: Floats

    def last_ends(self) -> Floats:
        return np.where(np.isfinite(self.upper), self.upper, self.lower)


@one_warning()
def interval_censored(
    lower: ArrayLike, upper: ArrayLike, *, unit: TimeUnit | None = None
) -> NDArray[np.void]:
    """An outcome in which each event fell after `lower`, and at or before `upper`.

    `Forest`, `BlendedForest`, the cutpoint functions, `find_groups`, `metrics.kaplan_meier` and
    `metrics.concordance_index` take it. Visits may depend on the columns and on what earlier visits
    showed, but an event must not itself bring the next visit forward.

    Parameters
    ----------
    lower : array-like of shape (n_samples,)
        The last time at which the row was seen without the event. It is 0, or missing, if the event
        had happened by the first visit.
    upper : array-like of shape (n_samples,)
        The first time at which it was seen with the event. It is infinite or missing if it never
        was. If it equals `lower`, the event happened at exactly that time.
    unit : str, optional
        The unit in which durations, such as differences of dates, are to be counted.

    Returns
    -------
    y : structured array with the fields ``lower`` and ``upper``
    """
    require_same_index(lower=lower, upper=upper)
    first, last = _read_ends(lower, unit, "lower"), _read_ends(upper, unit, "upper")
    starts = np.where(np.isnan(first) | np.isneginf(first), 0, first)
    found = Intervals(starts, np.where(np.isnan(last), np.inf, last))
    is_paired = len(first) == len(last)
    if is_paired and (is_unknown := np.isnan(first) & np.isnan(last)).any():
        row = is_unknown.argmax()
        raise ValueError(f"lower and upper are both missing in row {row}; correct or drop that row")
    if is_paired and (is_reversed := found.upper < found.lower * (1 - 1e-12)).any():
        row, advice = is_reversed.argmax(), "pass the earlier time first"
        if len(np.unique(found.upper[is_reversed])) == 1 and found.upper[row] <= 1:
            advice = (
                "if that upper means never seen, replace it by inf; for the columns of R's Surv, "
                "see the guide"
            )
        raise ValueError(
            f"upper is before lower in {is_reversed.sum()} of {len(is_reversed)} rows, such as "
            f"row {row} with {found.lower[row]:g} and {found.upper[row]:g}; {advice}"
        )
    _core.check_outcome(found)
    _report_codes(found)
    return as_records(found)


def _read_ends(values: object, unit: str | None, name: str) -> Floats:
    try:
        return read_time(values, unit, name)
    except TypeError as error:
        old, new = "surv(end - start, event,", "interval_censored(lower - start, upper - start,"
        raise TypeError(str(error).replace(old, new)) from None


def _report_codes(y: Intervals) -> None:
    last, finite = y.last_ends(), np.isfinite(y.upper)
    is_largest = finite & (y.upper == last.max())
    others = max(y.lower.max(), last[~is_largest].max(initial=0))
    if finite.all() and is_largest.sum() > 1 and last.max() > _FAR_BEYOND * others > 0:
        suspect(
            f"upper is {last.max():g} in {is_largest.sum()} rows, far beyond all other times, and "
            "is taken as the time of a visit; if it means never seen, replace it by inf"
        )
    elif finite.all() and _are_late(y.lower == y.upper, last):
        suspect(
            f"every row has an event, as the {np.sum(y.lower == y.upper)} with equal ends are "
            "exact times; if those were never seen with the event, give them an upper of inf"
        )


def _are_late(rows: NDArray[np.bool_], times: Floats) -> bool:
    """A last visit without the event mostly comes later than a first one with it."""
    return min(rows.sum(), (~rows).sum()) >= 10 and bool(times[rows].mean() > times[~rows].mean())


def as_records(y: Intervals) -> NDArray[np.void]:
    records = np.empty(len(y.lower), [("lower", np.float64), ("upper", np.float64)])
    records["lower"], records["upper"] = y
    return records


def as_times(y: Any) -> Outcome | Intervals:
    """`as_outcome`, for whatever takes intervals too."""
    if not has_intervals(y):
        return as_outcome(y)
    found = Intervals(np.array(y["lower"], np.float64), np.array(y["upper"], np.float64))
    _core.check_outcome(found)
    return found
