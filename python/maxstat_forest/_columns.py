"""Reading one column, or a matrix of numbers, into a block that the extension module takes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Indices, is_missing

_BORROWED = (np.float64, np.float32, np.int8, np.uint8)
_NUMBER = re.compile(r"[<>+-]?\s*[\d.,' \xa0]*\d([eE][+-]?\d+)?\s*%?")
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d{1,4}([ T].*)?")
# Text with no more different values than this is taken for labels, even if they are whole numbers.
_FEW_LABELS = 20


class Levels(NamedTuple):
    """A categorical column. A negative code is a missing value."""

    codes: Indices
    labels: list[str]
    ordered: bool


def numbers(array: NDArray[Any]) -> NDArray[Any]:
    """A numeric matrix as it is if the crate can borrow it, and otherwise its narrowest copy."""
    if array.dtype == np.bool_:
        array = array.view(np.uint8)
    elif array.dtype not in _BORROWED:
        array = array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)
    return np.require(array, None, ["A"] if array.flags.forc else ["A", "C"])


def levels(values: Sequence[object], order: Sequence[object] | None = None) -> Levels:
    """Levels by label, so that the codes a library happened to give them change nothing."""
    label_of = {value: label(value) for value in set(values) if not is_missing(value)}
    labels = sorted(set(label_of.values())) if order is None else [*map(label, order)]
    code_of_label = {text: code for code, text in enumerate(labels)}
    code_of = {value: code_of_label[text] for value, text in label_of.items()}
    codes = np.fromiter((code_of.get(value, -1) for value in values), np.int64, len(values))
    return Levels(codes, labels, order is not None)


def untyped(values: Sequence[object], column: object, *, fitting: bool) -> NDArray[Any] | Levels:
    """A column of Python objects: numbers if all are, and unordered levels if there is text."""
    present = [value for value in values if not is_missing(value)]
    for kind in set(map(type, present)):
        if issubclass(kind, date | time | timedelta | np.datetime64 | np.timedelta64):
            raise dates_error(column)
        if not issubclass(kind, Real | Decimal | np.bool_ | str | bytes):
            raise TypeError(
                f"column {column!r} holds a {kind.__name__}, but each argument must be a string "
                "or a real number; convert or drop the column"
            )
    if present and not any(isinstance(value, str | bytes) for value in present):
        return np.array([[np.nan if is_missing(value) else value] for value in values], np.float64)
    text = levels(values)
    if fitting:
        _require_labels(text.labels, len(present), column)
    return text


def dates_error(column: object) -> TypeError:
    return TypeError(
        f"column {column!r} holds dates, times or durations; turn them into numbers, such as "
        "days since a fixed date, or drop the column"
    )


def label(value: object) -> str:
    """The same for 1, 1.0 and True, since a missing value turns a column of one into another."""
    if isinstance(value, Integral | np.bool_):
        return str(int(value))
    if isinstance(value, Real | Decimal):
        number = float(value)
        return str(int(number)) if number.is_integer() else repr(number)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _require_labels(labels: list[str], n_values: int, column: object) -> None:
    """Refuses text that would be misread as categories."""
    dates = [label for label in labels if _DATE.fullmatch(label.strip())]
    numeric = [label for label in labels if _NUMBER.fullmatch(label.strip())]
    decimal = [label for label in numeric if re.search("[.,]", label)]
    is_many = len(labels) > _FEW_LABELS
    if 2 * len(dates) > len(labels):
        problem = f"holds dates as text, such as {dates[0]!r}; turn them into numbers"
    elif 2 * len(numeric) > len(labels) and (decimal or is_many):
        example = next((label for label in decimal if "," in label), (decimal or numeric)[0])
        advice = (
            "read it with decimal=','"
            if "," in example
            else "convert it, or drop it if it is an id"
        )
        problem = f"holds numbers as text, such as {example!r}; {advice}"
    elif is_many and 2 * len(labels) > n_values:
        problem = (
            f"looks like an id, with {len(labels)} different values in {n_values} rows; drop it"
        )
    else:
        return
    raise ValueError(
        f"column {column!r} {problem}, or name it in categorical_features if it really holds labels"
    )
