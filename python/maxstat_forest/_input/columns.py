"""One column of any library, or a matrix of numbers, as a block for the extension module."""

from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices, as_array, as_arrow_dictionary, is_missing
from .messages import brief, suspect

_BORROWED = (np.float64, np.float32, np.int8, np.uint8)
# These have no NumPy type.
WIDE_INTEGERS = (nw.Int128, nw.UInt128)
DATES = (
    "holds dates, times or durations; turn them into numbers, such as days since a fixed date, "
    "or drop the column"
)


class Levels(NamedTuple):
    """A column of labels. A negative code is a missing value."""

    codes: Indices
    labels: list[str]
    ordered: bool
    # Whether its type says that it is categorical.
    is_declared: bool = False
    # The index of the label that its type puts first, if the labels have no order.
    reference: int = 0

    def as_floats(self, rows: NDArray[np.intp] | slice = slice(None)) -> Floats:
        return np.where(self.codes[rows] < 0, np.nan, self.codes[rows])


Column: TypeAlias = "NDArray[Any] | Levels"


class UnreadableColumn(TypeError):
    """Its message goes on from the column's name."""


def numbers(array: NDArray[Any]) -> NDArray[Any]:
    """A numeric matrix as it is if the crate can borrow it, and otherwise its narrowest copy."""
    if array.dtype == np.bool_:
        array = array.view(np.uint8)
    elif array.dtype not in _BORROWED:
        array = array.astype(np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)
    return np.require(array, None, ["A"] if array.flags.forc else ["A", "C"])


def label(value: object) -> str:
    """The same for 1, 1.0 and True, since a missing value turns a column of one into another."""
    if isinstance(value, Integral | np.bool_):
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    if isinstance(value, Real | Decimal):
        number = float(value)
        return str(int(number)) if number.is_integer() else repr(number)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def levels(values: Sequence[object], order: Sequence[object] | None = None) -> Levels:
    """Levels by label, so that the codes a library happened to give them change nothing."""
    try:
        label_of = {value: label(value) for value in set(values) if not is_missing(value)}
    except TypeError:
        raise UnreadableColumn("holds lists or other containers; convert or drop it") from None
    labels = [*dict.fromkeys(sorted(label_of.values()) if order is None else map(label, order))]
    code_of_label = {text: code for code, text in enumerate(labels)}
    code_of = {value: code_of_label[text] for value, text in label_of.items()}
    codes = np.fromiter((code_of.get(value, -1) for value in values), np.int64, len(values))
    return Levels(codes, labels, order is not None)


def of_objects(values: Sequence[object]) -> Column:
    """Numbers if all are, and unordered levels if there is text."""
    kinds = {type(value) for value in values if not is_missing(value)}
    for kind in kinds:
        if issubclass(kind, date | time | timedelta | np.datetime64 | np.timedelta64):
            raise UnreadableColumn(DATES)
        if not issubclass(kind, Real | Decimal | np.bool_ | str | bytes):
            raise UnreadableColumn(
                f"holds a {kind.__name__}, but each argument must be a string or a real number; "
                "convert or drop the column"
            )
    if not kinds or any(issubclass(kind, str | bytes) for kind in kinds):
        return levels(values)
    try:
        return np.array([[np.nan if is_missing(value) else value] for value in values], np.float64)
    except OverflowError:
        raise UnreadableColumn("holds a number beyond 1e308; scale it down") from None


def of_series(series: nw.Series[Any], dtype: Any, as_labels: bool) -> Column:
    native = series.to_native()
    if (declared := _declared_levels(native, dtype, series.name, as_labels)) is not None:
        return declared._replace(is_declared=True)
    if as_labels:
        return levels(series.to_list())
    if dtype.is_temporal():
        raise UnreadableColumn(DATES)
    if dtype.is_numeric() or dtype == nw.Boolean:
        values = series.to_numpy() if series.implementation.is_pandas_like() else as_array(native)
        if values.dtype.kind in "biuf":
            return numbers(values[:, None])
    return of_objects(series.to_list())


def _declared_levels(native: Any, dtype: Any, name: str, is_unordered: bool) -> Levels | None:
    if (dictionary := as_arrow_dictionary(native)) is not None:
        is_ordered = dictionary.type.ordered and not is_unordered
        order = _order_of_chunks(dictionary.chunks, name) if is_ordered else None
        return levels(dictionary.cast(dictionary.type.value_type).to_pylist(), order)
    if dtype not in (nw.Categorical, nw.Enum):
        return None
    if not nw.dependencies.is_pandas_series(native):
        is_ordered = dtype == nw.Enum and not is_unordered
        return levels(native.to_list(), list(dtype.categories) if is_ordered else None)
    # By their codes, since pandas changes the type of the values when one is missing.
    categorical: Any = native.array
    categories = categorical.categories.tolist()
    used, places = np.unique(categorical.codes, return_inverse=True)
    order = categories if categorical.ordered and not is_unordered else None
    found = levels([None if code < 0 else categories[code] for code in used], order)
    first = 0 if found.ordered else next((int(code) for code in found.codes if code >= 0), 0)
    return found._replace(codes=found.codes[places], reference=first)


def _order_of_chunks(chunks: Sequence[Any], name: str) -> list[object]:
    """The order that agrees with each chunk's own dictionary, which may lack some levels."""
    sorter: TopologicalSorter[object] = TopologicalSorter()
    orders = dict.fromkeys(tuple(chunk.dictionary.drop_null().to_pylist()) for chunk in chunks)
    for order in orders:
        for level in order:
            sorter.add(level)
        for lower, higher in pairwise(dict.fromkeys(order)):
            sorter.add(higher, lower)
    way_out = "give all its chunks one dictionary"
    try:
        merged = list(sorter.static_order())
    except CycleError as error:
        raise UnreadableColumn(
            f"has chunks that disagree on the order of {brief(error.args[1][1:])}; {way_out}"
        ) from None
    stated = {pair for order in orders for pair in pairwise(dict.fromkeys(order))}
    if guessed := [pair for pair in pairwise(merged) if pair not in stated]:
        suspect(
            f"column {brief(name)} has no chunk that orders {brief(guessed[0])}, so they are "
            f"taken as they come; {way_out}"
        )
    return merged
