"""Reading the one column that is cut, and writing its cuts so that they can be typed in."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import ROUND_CEILING, Context, Decimal
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._input import arrays
from .._input.arrays import Floats, as_vector
from .._input.columns import Levels
from .._input.messages import brief
from .._input.missing_codes import report_codes
from .._input.predictors import Source
from .._input.text import means_missing

_DIGITS = 6


class Marker(NamedTuple):
    name: str
    # For categories, the index of each row's level.
    values: Floats
    labels: list[str] | None


def read_marker(x: Any) -> Marker:
    """Numbers, which may have come as text; ordered categories; or two labels."""
    x = arrays.as_native(x)
    name, array, is_declared = arrays.name_of(x, "x"), arrays.as_array(x), arrays.is_categorical(x)
    if array.ndim != 1 or not (is_declared or array.dtype.kind in "OUS"):
        return _numbers(array, name)
    table = arrays.as_table(x, name) if is_declared else {name: array}
    (column,) = Source(table).without_options("make it an ordered categorical").blocks
    if not isinstance(column, Levels):
        return Marker(name, as_vector(np.ravel(np.asarray(column)), name), None)
    if not column.ordered and array.dtype.kind not in "OUS":
        return _numbers(array, name)
    if not column.ordered and len(np.unique(column.codes[column.codes >= 0])) > 2:
        blanks = "; first make blanks missing values" * any(map(means_missing, column.labels))
        raise TypeError(
            f"{name} must hold numbers, but has {len(column.labels)} labels, such as "
            f"{brief(column.labels[0])}; make it an ordered categorical, or pass it to "
            f"maxstat_screen as a table of one column to test its unordered levels{blanks}"
        )
    return Marker(name, column.as_floats(), column.labels or None)


def _numbers(array: Any, name: str) -> Marker:
    values = as_vector(array, name)
    report_codes([values[:, None]], [name], ())
    return Marker(name, values, None)


@contextmanager
def named(marker: Marker) -> Iterator[None]:
    """Puts the column's own name in the crate's errors, which know it only as x."""
    try:
        yield
    except ValueError as error:
        if marker.name != "x":
            error.args = (re.sub(r"^x\b", lambda _: f"x ({brief(marker.name)})", str(error)),)
        raise


def written(cut: float, below: float = np.inf, digits: int = _DIGITS) -> str:
    """A short number that is at least `cut` and less than `below`, so that it gives its groups."""
    for more in count(digits) if np.isfinite(cut) else ():
        nearest = f"{cut:.{more}g}"
        above = float(Context(more, ROUND_CEILING).plus(Decimal(cut)))
        if float(nearest) == cut:
            return nearest
        if cut <= above < below:
            return f"{above:.{more}g}"
    return str(cut)
