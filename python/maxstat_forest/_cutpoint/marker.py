"""Reading the one column that is cut, and writing its cuts so that they can be typed in."""

from __future__ import annotations

from decimal import ROUND_CEILING, Context, Decimal
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._input.arrays import Floats, as_array, as_vector
from .._input.columns import Levels, label
from .._input.messages import brief
from .._input.predictors import Block, Source

_DIGITS = 6


class Marker(NamedTuple):
    name: str
    # For categories, the index of each row's level.
    values: Floats
    labels: list[str] | None


def read_marker(x: Any) -> Marker:
    """Numbers, which may have come as text; ordered categories; or two labels."""
    name = getattr(x, "name", None)
    name = name if isinstance(name, str) and name else "x"
    array, kind = as_array(x), str(getattr(x, "dtype", "")).lower()
    is_categorical = kind.startswith(("categor", "enum", "dictionary"))
    if array.ndim != 1 or not (is_categorical or array.dtype.kind in "OUS"):
        return Marker(name, as_vector(array, "x"), None)
    if hasattr(x, "categories") and hasattr(x, "ordered"):
        labels = [label(level) for level in x.categories]
        column: Block = Levels(np.asarray(x.codes, np.int64), labels, x.ordered)
    else:
        table = x.to_frame(name) if is_categorical and hasattr(x, "to_frame") else {name: array}
        (column,) = Source(table).for_fitting().blocks
    if not isinstance(column, Levels):
        return Marker(name, as_vector(np.ravel(np.asarray(column)), "x"), None)
    if not column.ordered and array.dtype.kind not in "OUS":
        return Marker(name, as_vector(array, "x"), None)
    if not column.ordered and len(np.unique(column.codes[column.codes >= 0])) > 2:
        raise TypeError(
            f"{name} must hold numbers, but has {len(column.labels)} labels, such as "
            f"{brief(column.labels[0])}; make blanks missing values, make it an ordered "
            "categorical, or test its unordered levels with maxstat_screen"
        )
    return Marker(name, np.where(column.codes < 0, np.nan, column.codes), column.labels or None)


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
