"""Warnings about suspicious input, and keeping messages to one screen."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FULL_LINES = 6
_BRIEF_CHARACTERS = 700

_gathered: ContextVar[list[tuple[str, str]] | None] = ContextVar("gathered", default=None)


class DataWarning(UserWarning):
    """The input was accepted, but may not be what was meant. A call gives at most one.

    Each message says how to state that it is meant. To silence them all, use
    ``warnings.filterwarnings("ignore", category=DataWarning)``.
    """


def brief(value: object, limit: int = 60) -> str:
    """A repr that fits in a message."""
    text = repr(value.item() if getattr(value, "shape", None) == () else value)  # type: ignore[attr-defined]
    return text if len(text) <= limit else f"{text[: limit - 12]}…{text[-11:]}"


def listing(items: Sequence[tuple[str, str]]) -> str:
    """The first few in full, a line each, and the rest by their short forms."""
    lines, room = [full for full, _ in items[:_FULL_LINES]], _BRIEF_CHARACTERS
    short: list[str] = []
    for _, form in items[_FULL_LINES:]:
        if (room := room - len(form) - 2) < 0:
            short.append(f"and {len(items) - _FULL_LINES - len(short)} more")
            break
        short.append(form)
    return "\n".join(lines + ([f"also {', '.join(short)}"] if short else []))


def suspect(message: str, short: str = "") -> None:
    """Warn now, or at the end of the enclosing `one_warning`."""
    gathered = _gathered.get()
    if gathered is None:
        warn(message, DataWarning)
    else:
        gathered.append((message, short or message.partition(";")[0]))


def report_doubts(doubts: Sequence[str]) -> None:
    """Warn of each of the crate's doubts."""
    for doubt in doubts:
        suspect(doubt)


def without_doubts(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a result, after warning of the doubts that came with them."""
    report_doubts(fields.pop("doubts"))
    return fields


@contextmanager
def one_warning() -> Iterator[None]:
    if _gathered.get() is not None:
        yield
        return
    gathered: list[tuple[str, str]] = []
    token = _gathered.set(gathered)
    try:
        yield
    finally:
        _gathered.reset(token)
    if gathered:
        warn(listing(list(dict.fromkeys(gathered))), DataWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Blames the first line outside this package."""
    frame, level, ours = inspect.currentframe(), 1, ("maxstat_forest", "contextlib")
    while frame and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_within(name: str, time: float, last: float) -> None:
    """`time` is the latest of the argument `name`, and `last` the end of follow-up."""
    if time > last * (1 + 1e-9):
        suspect(
            f"{name} has {time:g}, but follow-up ends at {last:g}, after which curves are flat "
            "for want of data; check its unit, or stay within the follow-up"
        )
