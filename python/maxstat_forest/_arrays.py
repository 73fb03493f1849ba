"""Small conversions and checks shared by the modules that read users' objects."""

from __future__ import annotations

import sys
from datetime import date, timedelta
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Frame: TypeAlias = "nw.DataFrame[Any]"


def as_frame(data: object) -> Frame | None:
    """A pandas, polars or Arrow table through narwhals; None for anything else."""
    if isinstance(data, np.ndarray):
        return None
    if nw.dependencies.is_pandas_dataframe(data) and not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()][0]
        raise ValueError(f"column {repeated!r} appears twice; rename or drop one")
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("a lazy frame cannot be read; call its collect() first")
    return frame if isinstance(frame, nw.DataFrame) else None


def as_array(values: object) -> NDArray[Any]:
    """Like np.asarray, but a masked entry becomes missing instead of the value under the mask."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.names is None:
        if not np.ma.is_masked(values):
            return np.asarray(values)
        if values.dtype.kind in "biuf":
            return np.where(values.mask, np.float32("nan"), values.data)
        return np.where(values.mask, np.array(None), values.data)
    return np.asarray(values)


def is_missing(value: object) -> bool:
    """Whether one entry of an object array is None, NaN, NaT or pandas' NA."""
    pandas = sys.modules.get("pandas")
    if value is None or (pandas is not None and value is pandas.NA):
        return True
    return not isinstance(value, np.ndarray) and bool(value != value)


def as_floats(values: object, name: str) -> Floats:
    """Numbers in any container as aligned, C-ordered float64; a missing one is NaN."""
    array = as_array(values)
    if array.dtype == object:
        entries = [np.nan if is_missing(v) else v for v in array.flat]
        for row, entry in enumerate(entries):
            if isinstance(entry, date | timedelta | str) or not hasattr(entry, "__float__"):
                raise TypeError(f"{name} must hold numbers, but entry {row} is {entry!r}")
        array = np.array(entries, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        advice = "; divide durations by the unit of the fit" if array.dtype.kind == "m" else ""
        raise TypeError(f"{name} must hold numbers, not {array.dtype}{advice}")
    return np.require(array, np.float64, ["C", "A"])


def as_vector(values: object, name: str) -> Floats:
    """One number, or a flat sequence of numbers."""
    vector = np.atleast_1d(as_floats(values, name))
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}")
    return vector


def require_same_index(**inputs: object) -> None:
    """Rows are paired by position, which is a silent mistake if pandas inputs say otherwise."""
    indexed: list[tuple[str, Any]] = [
        (name, data.index)
        for name, data in inputs.items()
        if nw.dependencies.is_pandas_dataframe(data) or nw.dependencies.is_pandas_series(data)
    ]
    for name, index in indexed[1:]:
        first_name, first_index = indexed[0]
        if len(index) == len(first_index) and not index.equals(first_index):
            raise ValueError(
                f"the indexes of {first_name} and {name} disagree, so their rows may not belong "
                f"together; align them with {name}.loc[{first_name}.index], or pair them by "
                f"position with {name}.to_numpy()"
            )
