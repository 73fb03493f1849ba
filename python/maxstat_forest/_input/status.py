"""Reading which rows had the event."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import text
from .arrays import as_array, is_missing
from .columns import label
from .messages import brief, suspect

_FEW_KINDS = 20
_MANY_KINDS = 100
# Readers of SAS transport files turn 0 into 5e-79.
_ALMOST_ZERO = 1e-70
_NO_EVENT = re.compile(r"cnsr|censor|alive|living|surviv(ed|or|ing)|(?<![a-z])no.?event|.free\b")
_NEGATED = re.compile(r"(?<![a-z])(is)?(un|no[nt]).?(censor|alive|living|surviv)")


def means_no_event(name: object) -> bool:
    """Whether a flag of this name is probably 1 for the censored rows."""
    name = name.lower() if isinstance(name, str) else ""
    return bool(_NO_EVENT.search(name)) and not _NEGATED.search(name)


def is_binary(values: NDArray[Any]) -> bool:
    if values.dtype == object:
        return all(
            not is_missing(value) and np.isscalar(value) and _as_meant(value) in (0, 1)
            for value in values
        )
    if values.dtype == np.float64:
        values = np.where(np.abs(values) < _ALMOST_ZERO, 0, values)
    return values.dtype.kind in "biuf" and bool(((values == 0) | (values == 1)).all())


def read_event(status: NDArray[Any], event_value: object) -> NDArray[np.bool_]:
    _require_present(status, "event", "or if blank means censored, pass booleans")
    if event_value is None and is_binary(status):
        return np.ascontiguousarray(status == 1, dtype=np.bool_)
    entries = [*map(_as_meant, status.tolist())]
    found, shown = _distinct(entries, "event")
    if event_value is None:
        # Any value given as an example could be the one that inverts the outcome.
        raise ValueError(
            f"event must hold booleans or 0 and 1, but holds {shown}; say which value is the "
            "event, as in surv(time, status, event_value=...), or check that time comes first. "
            "For several causes, use competing_risks"
        )
    wanted = _members(event_value)
    _check_choice(("event", "event_value"), wanted, entries, (found, shown))
    others = [value for value in found if value not in wanted]
    if_meant = "pass booleans if it means censored"
    if (markers := _markers(others)) and len(markers) < len(others):
        place = _place(markers[0], entries)
        raise ValueError(f"event is missing, as {place}; drop such rows, or {if_meant}")
    # A cause of death is rightly blank for the living, and then nothing else marks them.
    if doubtful := markers or (others[1:] and _codes_for_unknown(others, found)):
        place = _place(doubtful[0], entries)
        suspect(f"event has {place}, taken as censored; drop it if it is missing, or {if_meant}")
    return np.array([entry in wanted for entry in entries], dtype=np.bool_)


def read_causes(status: NDArray[Any], censored: object) -> tuple[list[Any], NDArray[np.intp]]:
    """The causes, and for each row 0 if it is censored, or one more than the index of its cause."""
    if None not in (wanted := _members(censored)):
        _require_present(status, "cause", "or if blank means censored, pass censored=None")
    entries = [*map(_as_meant, status.tolist())]
    found, shown = _distinct(entries, "cause")
    if None in wanted:
        # A file has a blank as None, as NaN or as empty text.
        blanks = {v for v in found if v is None or (isinstance(v, str) and not v.strip())}
        wanted = wanted - {None} | (blanks or {None})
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
    if len(causes) > max(_FEW_KINDS, len(entries) / 2):
        raise ValueError(f"cause has {len(causes)} different values; check that time comes first")
    if are_too_many(len(causes), len(entries)):
        suspect(
            f"cause has {len(causes)} different values, as days or ids would; check that time "
            "comes first, or merge the rare causes"
        )
    elif codes := _codes_for_unknown(causes, found):
        suspect(
            f"cause has {_place(codes[0], entries)}, taken as a cause; if it means no event, name "
            "it as censored, if it means unknown, drop such rows, and otherwise rename it"
        )
    place_of = {value: place for place, value in enumerate(causes, 1)}
    return causes, np.array([place_of.get(entry, 0) for entry in entries], np.intp)


def are_too_many(n_kinds: int, n_rows: int) -> bool:
    """Whether so many classes or causes are more likely to be numbers or ids."""
    return n_kinds > min(_MANY_KINDS, max(_FEW_KINDS, n_rows / 2))


def _as_meant(value: object) -> object:
    """Text for bytes, 0 for what a reader made of it, and None for whatever is missing."""
    if isinstance(value, bytes):
        return label(value)
    if isinstance(value, float) and 0 < abs(value) < _ALMOST_ZERO:
        return 0.0
    return None if is_missing(value) else value


def _codes_for_unknown(values: list[Any], found: list[Any]) -> list[Any]:
    """Those that are negative, or all nines and far above the other codes that were found."""
    numbers = text.numbers_among([label(value) for value in found])
    usual = max((n for name, n in numbers.items() if name.strip("9")), default=0)
    codes = {name for name, number in numbers.items() if not 0 <= number <= 10 * max(usual, 1)}
    return [value for value in values if label(value) in codes]


def _require_present(status: NDArray[Any], name: str, if_meant: str) -> None:
    missing = [is_missing(v) for v in status] if status.dtype == object else status != status
    if np.any(missing):
        raise ValueError(
            f"{name} is missing in row {np.argmax(missing)}; correct or drop that row, {if_meant}"
        )


def _distinct(entries: list[Any], name: str) -> tuple[list[Any], str]:
    """The values, and the first few as text."""
    try:
        found = sorted(set(entries), key=str)
    except TypeError:
        raise TypeError(f"{name} holds lists or other containers; pass one value a row") from None
    more = " and more" if found[6:] else ""
    return found, f"[{', '.join(brief(value, 30) for value in found[:6])}]{more}"


def _members(event_value: object) -> set[object]:
    members: Any = event_value
    if hasattr(members, "__array__"):
        members = as_array(members).ravel().tolist()
    is_many = isinstance(members, Iterable) and not isinstance(members, str | bytes)
    return {*map(_as_meant, members if is_many else [members])}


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
    spellings = {text.folded(str(value)): value for value in wanted}
    for value in found:
        if value not in wanted and (spelling := text.folded(str(value))) in spellings:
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
    return [value for value in values if isinstance(value, str) and text.means_missing(value)]


def _place(value: object, entries: list[Any]) -> str:
    return f"{brief(value)} in row {entries.index(value)}"
