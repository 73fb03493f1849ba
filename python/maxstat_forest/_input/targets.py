"""Reading the outcomes of regression and classification."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning

from .. import _core
from . import text
from .arrays import Floats, as_array, as_floats, as_frame, is_missing
from .columns import label
from .messages import brief, suspect, warn
from .status import are_too_many

# How a label spells a byte that is no part of UTF-8.
_ESCAPED_BYTE = re.compile(rb"\\x([89a-f][0-9a-f])")


class Numbers(NamedTuple):
    """A numeric outcome as the extension module takes it."""

    values: Floats


class Classes(NamedTuple):
    """A categorical outcome as the extension module takes it."""

    indices: NDArray[np.uint32]
    labels: list[str]
    label_type: str


def as_numbers(y: object) -> Numbers:
    column = _one_target(y)
    if column.dtype.kind in "mM":
        raise TypeError("y holds dates or durations; turn them into numbers, such as days")
    _core.check_outcome(numbers := Numbers(as_floats(column, "y")))
    return numbers


def as_classes(y: object) -> Classes:
    column = _one_target(y)
    missing = [*map(is_missing, column)] if column.dtype == object else column != column
    if np.any(missing):
        row = int(np.argmax(missing))
        raise ValueError(f"y is missing (NaN) in row {row}; correct or drop that row")
    if column.dtype == object and not all(isinstance(value, str) for value in column):
        values = column.tolist()
        column = np.array([value if np.isscalar(value) else str(value) for value in values])
        if column.dtype.kind not in "biuf" and not all(isinstance(v, bytes) for v in values):
            row = next(row for row, value in enumerate(values) if not isinstance(value, str))
            raise ValueError(
                f"Unknown label type: y must hold only numbers or only text, but row {row} has "
                f"{brief(values[row])}; convert the labels to text"
            )
    is_float = column.dtype.kind == "f"
    if is_float and len(odd := np.flatnonzero(np.modf(column)[0] + np.isinf(column))):
        raise ValueError(
            f"Unknown label type: y is continuous, as row {odd[0]} has {column[odd[0]]}; use a "
            "RegressionForest, or convert the labels to text"
        )
    classes, indices = np.unique(column, return_inverse=True)
    labels = [*map(label, classes.astype(str) if column.dtype.kind == "M" else classes)]
    if are_too_many(len(labels), len(column)):
        suspect(
            f"y has {len(labels)} classes in {len(column)} rows, as days or ids would; for "
            "numbers, use a RegressionForest, or else merge the rare classes"
        )
    if column.dtype.kind in "OUS":
        _check_spelling(labels, indices)
    _core.check_outcome(found := Classes(indices.astype(np.uint32), labels, column.dtype.str))
    return found


def classes_of(labels: Sequence[str], label_type: str | None) -> NDArray[Any]:
    """The labels as the user gave them. A model from Rust has no type for them."""
    is_whole = all(value.removeprefix("-").isdecimal() for value in labels)
    dtype = np.dtype(label_type or (int if is_whole else object))
    if dtype.kind == "S":
        unescaped = partial(_ESCAPED_BYTE.sub, lambda byte: bytes([int(byte[1], 16)]))
        return np.array([unescaped(name.encode()) for name in labels], dtype)
    return np.array([*map(int, labels)] if dtype.kind in "biuf" else labels, dtype)


def _check_spelling(labels: list[str], indices: NDArray[np.intp]) -> None:
    if pair := text.twins(labels):
        suspect(f"y has {pair} as different classes; make them one, or rename one")
    for index, value in enumerate(labels):
        if text.means_missing(value):
            suspect(
                f"y has {brief(value)} in row {np.argmax(indices == index)}, taken as a class; "
                "drop such rows if it means missing, or rename it"
            )


def _one_target(y: object) -> NDArray[Any]:
    if y is None:
        raise ValueError("this requires y to be passed, but the target y is None")
    frame = as_frame(y)
    array = as_array(y if frame is None else frame.to_numpy())
    if array.dtype.names:
        raise ValueError("y has times to events; fit a Forest or a CompetingRisksForest")
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real numbers in y")
    if array.ndim == 2 and array.shape[1] == 1:
        advice = "A column-vector y was passed when a 1d array was expected; pass its one column"
        warn(advice, DataConversionWarning)
        return array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"y must have one value a row, but has shape {array.shape}; fit a forest for each"
        )
    return array
