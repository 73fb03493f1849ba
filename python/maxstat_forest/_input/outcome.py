"""Reading survival outcomes. What could mean two things is refused, never guessed."""

from __future__ import annotations

import re
from datetime import date, timedelta
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from ..typing import TimeUnit
from .alignment import require_same_index
from .arrays import Floats, as_array, as_floats, as_frame, is_missing
from .messages import brief, one_warning, suspect
from .status import is_binary, means_no_event, read_event

_SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400.0,
    "years": 365.25 * 86400.0,
}
_NUMPY_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "D": "days", "W": "weeks"}
# Of the names that may mean no event, these are refused in a frame; the others are warned of.
_REFUSED_FLAG = re.compile(r"censor|alive|surviv(ed|or)", re.IGNORECASE)
_MEANS_ENTRY = re.compile(r"(t.?)?(start|entry|enter)(.?(time|age|days?|date))?", re.IGNORECASE)
_START_STOP = "for start/stop rows or delayed entry, use surv(stop, event, entry=start)"


class Outcome(NamedTuple):
    """An outcome as the extension module takes it."""

    time: Floats
    event: NDArray[np.bool_]
    entry: Floats | None = None


def surv(
    time: ArrayLike,
    event: ArrayLike,
    entry: ArrayLike | None = None,
    *,
    event_value: object = None,
    unit: TimeUnit | None = None,
) -> NDArray[np.void]:
    """Build a right-censored outcome.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        Time of the event or of censoring: numbers from 0 up, or durations.
    event : array-like of shape (n_samples,)
        True or 1 for an event, False or 0 for a censored row.
    entry : array-like of shape (n_samples,), optional
        When each row came under observation, on the scale of `time`: it is at risk on
        (entry, time]. For start/stop rows, also give `fit` their subjects as `clusters`.
    event_value : label or collection of labels, optional
        For any other coding: the values of `event` that mean an event. The rest are censored.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit in which to count durations. A year is 365.25 days, and a month a twelfth of it.

    Returns
    -------
    structured ndarray of shape (n_samples,)
        A boolean field ``event``, then a float field ``time``, as scikit-survival has it; then
        ``entry``, if it is given.
    """
    require_same_index(time=time, event=event, entry=entry)
    name = getattr(event, "name", None)
    if entry is not None and event_value is None and _is_in_rs_order(event, entry):
        raise ValueError(
            "event holds times, and entry only 0 and 1, as in R's Surv(start, stop, event); write "
            "surv(stop, event, entry=start)"
        )
    with one_warning():
        times, status = read_time(time, unit), one_column(event, "event")
        outcome = _checked(times, read_event(status, event_value), read_entry(entry, time, unit))
        if event_value is None and means_no_event(name):
            suspect(_doubt(name, "time", "event"))
    return as_records(("event", np.bool_), outcome.event, outcome.time, outcome.entry)


def _is_in_rs_order(event: object, entry: object) -> bool:
    second, third = one_column(event, "event"), as_array(entry).ravel()
    is_time = second.dtype.kind in "iuf" and len(np.unique(second)) > 6
    return len(third) > 1 and is_time and is_binary(third)


def as_records(
    field: tuple[Any, Any], status: NDArray[Any], time: Floats, entry: Floats | None
) -> NDArray[np.void]:
    times = {"time": time} | ({} if entry is None else {"entry": entry})
    y = np.empty(len(time), dtype=[field, *((name, np.float64) for name in times)])
    for name, values in zip(y.dtype.names or (), [status, *times.values()], strict=True):
        y[name] = values
    return y


def entry_of(y: NDArray[np.void]) -> Floats | None:
    return np.array(y["entry"], np.float64) if "entry" in (y.dtype.names or ()) else None


def read_entry(entry: object, time: object, unit: str | None) -> Floats | None:
    if entry is None:
        return None
    values = as_array(entry)
    if values.ndim == 0:
        values = np.full(len(as_array(time)), values)
    return read_time(values, unit, "entry")


def has_causes(y: object) -> bool:
    """Whether it comes from `competing_risks`, which puts its labels in the title of a field."""
    fields = y.dtype.fields if isinstance(y, np.ndarray) else None
    return fields is not None and len(fields.get("cause", ())) == 3


def has_intervals(y: object) -> bool:
    """Whether it comes from `interval_censored`, and some event's time is not exact."""
    return _has_ends(y) and bool(np.any(np.isfinite(y["upper"]) & (y["lower"] != y["upper"])))


def _has_ends(y: object) -> TypeGuard[NDArray[np.void]]:
    return isinstance(y, np.ndarray) and y.dtype.names == ("lower", "upper")


def as_outcome(y: Any) -> Outcome:
    """Read a structured array, or two columns of which exactly one can be the event."""
    if has_intervals(y):
        raise ValueError(
            "y is interval-censored, which this does not take; use Forest, BlendedForest, "
            "maxstat_test, maxstat_screen, find_cutpoint, find_groups, metrics.kaplan_meier or "
            "metrics.concordance_index"
        )
    if _has_ends(y):
        return _checked(np.array(y["lower"], np.float64), np.isfinite(y["upper"]), None)
    if has_causes(y):
        if y["cause"].max(initial=0) > 1:
            raise ValueError(
                "y has several causes, and censoring all but one would overstate its risk; fit a "
                "CompetingRisksForest, or take any cause as the event: "
                'surv(y["time"], y["cause"] > 0)'
            )
        return _checked(read_time(y["time"], None), y["cause"] > 0, entry_of(y))
    columns, entry = _columns_of(y), None
    if len(columns) == 3 and "entry" in columns:
        entry = read_time(columns.pop("entry"), None, "entry")
    names = list(columns)
    if len(names) == 3 or any(_MEANS_ENTRY.fullmatch(name) for name in names):
        raise ValueError(
            f"y has the columns {brief(names, 100)}, but needs a time and an event; {_START_STOP}"
        )
    if len(names) != 2:
        raise ValueError(f"y has {len(names)} columns, but needs two; use surv(time, event)")
    flags = [name for name in names if columns[name].dtype == np.bool_]
    flags = flags or [name for name in names if is_binary(columns[name])]
    if len(flags) != 1:
        raise ValueError(
            f"cannot tell which of y's columns {brief(names, 100)} is the event, as "
            f"{'both hold' if flags else 'neither holds'} only 0 and 1, with none missing; say "
            "what is meant, as in surv(time, event) or surv(time, status, event_value=...); for "
            "several causes, give competing_risks(time, cause) to a CompetingRisksForest, and for "
            "two ends use interval_censored(lower, upper)"
        )
    (event,) = flags
    (time,) = set(names) - {event}
    # A structured array's boolean means an event by scikit-survival's convention.
    is_array = isinstance(y, np.ndarray)
    if means_no_event(event) and not (is_array and columns[event].dtype == np.bool_):
        doubt = _doubt(event, f"y[{brief(time)}]", f"y[{brief(event)}]")
        if _REFUSED_FLAG.search(event) and not is_array:
            raise ValueError(doubt)
        suspect(doubt)
    return _checked(read_time(columns[time], None), read_event(columns[event], None), entry)


def _doubt(name: object, time: str, event: str) -> str:
    # pandas keeps a column's name through a comparison, so the flag may be right already.
    return (
        f"the name of the flag {brief(name)} suggests that 1 may mean no event; if 1 is the event, "
        "as it is after a conversion such as flag == 0, pass event_value=1, and if the flag is "
        f"unconverted and 1 means no event, use surv({time}, {event}, event_value=0)"
    )


def _checked(time: Floats, event: NDArray[np.bool_], entry: Floats | None) -> Outcome:
    _core.check_outcome(outcome := Outcome(time, event, entry))
    return outcome


def _columns_of(y: object) -> dict[str, NDArray[Any]]:
    if y is None:
        raise ValueError(
            "this requires y to be passed, but the target y is None; use surv(time, event)"
        )
    frame = as_frame(y)
    if frame is not None:
        return {str(column.name): as_array(column.to_native()) for column in frame.iter_columns()}
    if isinstance(y, np.ndarray) and y.dtype.names:
        return {name: as_array(y[name]) for name in y.dtype.names}
    array = as_array(y)
    if array.ndim != 2 or array.shape[1] > 3:
        raise ValueError(
            f"y has shape {array.shape}, but needs a time and an event for each row; build it "
            "with surv(time, event). Numbers or classes need a RegressionForest or a "
            "ClassificationForest, or in a test outcome='regression' or 'classification'"
        )
    return {str(index): column for index, column in enumerate(array.T)}


def one_column(values: object, name: str) -> NDArray[Any]:
    array = as_array(values)
    if array.ndim != 1:
        advice = f"; {_START_STOP}" if name == "time" and array.shape[1:] == (2,) else ""
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}{advice}")
    return array


def read_time(values: object, unit: str | None, name: str = "time") -> Floats:
    time = one_column(values, name)
    if time.dtype.kind == "M" or (time.dtype == object and any(isinstance(t, date) for t in time)):
        raise TypeError(
            f'{name} holds dates; pass durations, as in surv(end - start, event, unit="days")'
        )
    if time.dtype == object and any(isinstance(t, timedelta) for t in time):
        time = np.array([None if is_missing(t) else t for t in time], dtype="timedelta64[us]")
    if time.dtype.kind != "m":
        if unit is not None:
            raise ValueError(
                f"unit={brief(unit)} is for durations, but {name} holds {time.dtype}; leave it out"
            )
        return as_floats(time, name)
    seconds = _SECONDS.get(_NUMPY_UNITS.get(unit or "", unit or ""))
    if seconds is None:
        raise ValueError(
            f"{name} holds durations, so unit must be one of {list(_SECONDS)}, got {brief(unit)}; "
            'as in surv(time, event, unit="days")'
        )
    if np.datetime_data(time.dtype)[0] in ("Y", "M"):
        time = time.astype("timedelta64[s]")
    return as_floats(time / np.timedelta64(1, "s") / seconds, name)
