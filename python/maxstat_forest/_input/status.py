"""Reading which rows had the event."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import text
from .arrays import as_array, is_missing
from .messages import brief, suspect

_MOST_CAUSES = 20
_NO_EVENT = re.compile(r"cnsr|censor|alive|living|surviv(ed|or|ing)|(?<![a-z])no.?event|.free\b")
_NEGATED = re.compile(r"(?<![a-z])(is)?(un|no[nt]).?(censor|alive|living|surviv)")


def means_no_event(name: object) -> bool:
    """Whether a flag of this name is probably 1 for the censored rows."""
    name = name.lower() if isinstance(name, str) else ""
    return bool(_NO_EVENT.search(name)) and not _NEGATED.search(name)


def is_binary(values: NDArray[Any]) -> bool:
    if values.dtype == object:
        return all(
            not is_missing(value) and np.isscalar(value) and value in (0, 1) for value in values
        )
    return values.dtype.kind in "biuf" and bool(((values == 0) | (values == 1)).all())


def read_event(status: NDArray[Any], event_value: object, name: object = None) -> NDArray[np.bool_]:
    _require_present(status, "event")
    if event_value is None and is_binary(status):
        return np.ascontiguousarray(status != 0, dtype=np.bool_)
    entries = status.tolist()
    found, shown = _distinct(entries, "event")
    if event_value is None:
        is_code = isinstance(found[-1], int | float) and len(found) <= 6
        example = f"{found[0 if means_no_event(name) else -1]:g}" if is_code else "..."
        raise ValueError(
            f"event must hold booleans or 0 and 1, but holds {shown}; say which value is the "
            f"event, as in surv(time, status, event_value={example}), "
            "or check that time comes first. For several causes, use competing_risks"
        )
    wanted = _members(event_value)
    _check_choice(("event", "event_value"), wanted, entries, (found, shown))
    others = [value for value in found if value not in wanted]
    # A cause of death is rightly blank for the living, and then nothing else marks them.
    if markers := _markers(others):
        place, if_meant = _place(markers[0], entries), "pass booleans if it means censored"
        if len(markers) < len(others):
            raise ValueError(f"event is missing, as {place}; drop such rows, or {if_meant}")
        suspect(f"event has {place}, taken as censored; drop it if it is missing, or {if_meant}")
    return np.array([entry in wanted for entry in entries], dtype=np.bool_)


def read_causes(status: NDArray[Any], censored: object) -> tuple[list[Any], NDArray[np.intp]]:
    """The causes, and for each row 0 if it is censored, or one more than the index of its cause."""
    _require_present(status, "cause")
    entries, wanted = status.tolist(), _members(censored)
    found, shown = _distinct(entries, "cause")
    if wanted:
        _check_choice(("cause", "censored"), wanted, entries, (found, shown))
    causes = [value for value in found if value not in wanted]
    if markers := _markers(causes):
        raise ValueError(
            f"cause is missing, as {_place(markers[0], entries)}; drop such rows, add it to "
            "censored, or rename it if it is a cause of its own"
        )
    if not causes:
        raise ValueError(f"cause holds only {shown}, so every row is censored; check censored=")
    if len(causes) > max(_MOST_CAUSES, len(entries) / 2):
        raise ValueError(f"cause has {len(causes)} different values; check that time comes first")
    place_of = {value: place for place, value in enumerate(causes, 1)}
    return causes, np.array([place_of.get(entry, 0) for entry in entries], np.intp)


def _require_present(status: NDArray[Any], name: str) -> None:
    missing = [is_missing(v) for v in status] if status.dtype == object else status != status
    if np.any(missing):
        raise ValueError(f"{name} is missing in row {np.argmax(missing)}; correct or drop that row")


def _distinct(entries: list[Any], name: str) -> tuple[list[Any], str]:
    """The values, and the first few as text."""
    try:
        found = sorted(set(entries), key=str)
    except TypeError:
        raise TypeError(f"{name} holds lists or other containers; pass one value a row") from None
    return (
        found,
        f"[{', '.join(brief(v, 30) for v in found[:6])}]{' and more' if found[6:] else ''}",
    )


def _members(event_value: object) -> set[object]:
    if hasattr(event_value, "__array__"):
        return set(as_array(event_value).ravel().tolist())
    is_many = isinstance(event_value, Iterable) and not isinstance(event_value, str | bytes)
    return set(event_value) if is_many else {event_value}  # type: ignore[call-overload]


def _check_choice(
    names: tuple[str, str], wanted: set[object], entries: list[Any], values: tuple[list[Any], str]
) -> None:
    """`names` are those of the column, and of the parameter that chose among its `values`."""
    (column, parameter), (found, shown) = names, values
    if wanted.isdisjoint(found):
        given = brief(sorted(wanted, key=str) if len(wanted) != 1 else next(iter(wanted)))
        way_out = "; name the label of censored rows, or [] if there are none" * (column == "cause")
        raise ValueError(
            f"{parameter}={given} is not among the values of {column}, {shown}{way_out}"
        )
    spellings = {text.folded(_as_text(value)): value for value in wanted}
    for value in found:
        if value not in wanted and (spelling := text.folded(_as_text(value))) in spellings:
            raise ValueError(
                f"{column} has {_place(value, entries)}, which is spelt almost as {parameter} "
                f"{brief(spellings[spelling])}; correct it, or add it to {parameter}"
            )
    if absent := sorted(wanted.difference(found), key=str):
        suspect(
            f"{parameter} has {brief(absent[0])}, which is not among the values of {column}, "
            f"{shown}; correct it, or leave it out"
        )


def _markers(values: list[Any]) -> list[Any]:
    return [v for v in values if isinstance(v, str | bytes) and text.means_missing(_as_text(v))]


def _as_text(value: object) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _place(value: object, entries: list[Any]) -> str:
    return f"{brief(value)} in row {entries.index(value)}"
