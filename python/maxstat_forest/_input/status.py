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
    missing = [is_missing(v) for v in status] if status.dtype == object else status != status
    if np.any(missing):
        raise ValueError(f"event is missing in row {np.argmax(missing)}; correct or drop that row")
    if event_value is None and is_binary(status):
        return np.ascontiguousarray(status != 0, dtype=np.bool_)
    entries = status.tolist()
    try:
        found = sorted(set(entries), key=str)
    except TypeError:
        raise TypeError("event holds lists or other containers; pass one value a row") from None
    shown = f"[{', '.join(brief(v, 30) for v in found[:6])}]{' and more' if found[6:] else ''}"
    if event_value is None:
        is_code = isinstance(found[-1], int | float) and len(found) <= 6
        example = f"{found[0 if means_no_event(name) else -1]:g}" if is_code else "..."
        raise ValueError(
            f"event must hold booleans or 0 and 1, but holds {shown}; say which value is the "
            f"event, as in surv(time, status, event_value={example}), "
            "or check that time comes first"
        )
    wanted = _members(event_value)
    if wanted.isdisjoint(found):
        raise ValueError(
            f"event_value={brief(event_value)} is not among the values of event, {shown}"
        )
    _check_censoring_labels([value for value in found if value not in wanted], wanted, entries)
    if absent := sorted(wanted.difference(found), key=str):
        suspect(
            f"event_value has {brief(absent[0])}, which is not among the values of event, {shown}; "
            "correct it, or leave it out"
        )
    return np.array([entry in wanted for entry in entries], dtype=np.bool_)


def _members(event_value: object) -> set[object]:
    if hasattr(event_value, "__array__"):
        return set(as_array(event_value).ravel().tolist())
    is_many = isinstance(event_value, Iterable) and not isinstance(event_value, str | bytes)
    return set(event_value) if is_many else {event_value}  # type: ignore[call-overload]


def _check_censoring_labels(labels: list[Any], wanted: set[object], entries: list[Any]) -> None:
    def spelling(value: object) -> str:
        return text.folded(value.decode("latin-1") if isinstance(value, bytes) else str(value))

    def place(value: object) -> str:
        return f"{brief(value)} in row {entries.index(value)}"

    spellings = {spelling(value): value for value in wanted}
    for value in labels:
        if spelling(value) in spellings:
            raise ValueError(
                f"event has {place(value)}, which is spelt almost as event_value "
                f"{brief(spellings[spelling(value)])}; correct it, or add it to event_value"
            )
    markers = [
        value
        for value in labels
        if isinstance(value, str | bytes)
        and text.means_missing(value if isinstance(value, str) else value.decode("latin-1"))
    ]
    if not markers:
        return
    if_meant = "pass booleans if it means censored"
    # A cause of death is rightly blank for the living, and then nothing else marks them.
    if len(markers) < len(labels):
        raise ValueError(f"event is missing, as {place(markers[0])}; drop such rows, or {if_meant}")
    suspect(
        f"event has {place(markers[0])}, taken as censored; drop it if it is missing, or {if_meant}"
    )
