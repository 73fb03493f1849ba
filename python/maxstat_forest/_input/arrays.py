"""Small conversions and checks shared by the modules that read users' objects."""

import sys
from datetime import date, timedelta
from functools import partial
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .messages import brief, suspect

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Frame: TypeAlias = nw.DataFrame[Any]

# Arrow cannot decode a dictionary of views.
_WITHOUT_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def as_native(data: Any) -> Any:
    """What a narwhals object wraps, or else `data` itself."""
    return data.to_native() if type(data).__module__.startswith("narwhals") else data


def as_frame(data: object) -> Frame | None:
    """A pandas, polars or Arrow table through narwhals; None for anything else."""
    if isinstance(data, np.ndarray):
        return None
    data = as_native(data)
    if nw.dependencies.is_pandas_dataframe(data) and not data.columns.is_unique:
        repeated = data.columns[data.columns.duplicated()][0]
        raise ValueError(f"column {brief(repeated)} appears twice; rename or drop one")
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        ways = ("compute", "toPandas", "df", "to_pandas")
        way = next((own for own in ways if hasattr(type(data), own)), "collect")
        raise TypeError(f"a lazy frame cannot be read; call its {way}() first")
    return frame if isinstance(frame, nw.DataFrame) else None


def as_array(values: object) -> NDArray[Any]:
    """Like np.asarray, but what is missing stays so, and numbers among text stay numbers."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.names is None:
        if not np.ma.is_masked(values):
            return np.asarray(values)
        if values.dtype.kind in "biuf":
            return np.where(values.mask, np.float32("nan"), values.data)
        return np.where(values.mask, np.array(None), values.data)
    if isinstance(values, np.ndarray):
        # NumPy's own variable-width text has no null of a fixed spelling.
        return np.asarray(values, object if values.dtype.kind == "T" else None)
    values = as_native(values)
    if (dictionary := as_arrow_dictionary(values)) is not None:
        values = dictionary.cast(dictionary.type.value_type)
    elif nw.dependencies.is_polars_series(values) and "Int128" in str(values.dtype):
        values = values.cast(float)
    array = np.asarray(values)
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def as_arrow_dictionary(values: Any) -> Any:
    """A dictionary-encoded column, also one inside pandas, as a chunked array; or else None."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None:
        return None
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = arrow.array(values)
    if isinstance(values, arrow.DictionaryArray):
        values = arrow.chunked_array([values])
    if not isinstance(values, arrow.ChunkedArray) or not arrow.types.is_dictionary(values.type):
        return None
    if (plain := _WITHOUT_VIEWS.get(str(values.type.value_type))) is None:
        return values
    kind = arrow.dictionary(values.type.index_type, plain, values.type.ordered)
    rebuild = partial(arrow.DictionaryArray.from_arrays, ordered=kind.ordered)
    chunks = [rebuild(chunk.indices, chunk.dictionary.cast(plain)) for chunk in values.chunks]
    return arrow.chunked_array(chunks, kind)


def is_missing(value: object) -> bool:
    """Whether one entry of an object array is None, NaN, NaT or pandas' NA."""
    pandas = sys.modules.get("pandas")
    if value is None or (pandas is not None and value is pandas.NA):
        return True
    return not isinstance(value, np.ndarray) and bool(value != value)


def as_floats(values: object, name: str) -> Floats:
    """Numbers in any container as aligned, C-ordered float64; a missing one is NaN."""
    array = as_array(values)
    if array.dtype.kind in "OUS":
        entries = [np.nan if is_missing(v) else v for v in array.flat]
        _require_numbers(entries, name)
        array = np.array(entries, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        advice = "; divide durations by the unit of the fit" if array.dtype.kind == "m" else ""
        raise TypeError(f"{name} must hold numbers, not {array.dtype}{advice}")
    return np.require(array, np.float64, ["C", "A"])


def _require_numbers(entries: list[Any], name: str) -> None:
    wrong = [
        (row, entry)
        for row, entry in enumerate(entries)
        if isinstance(entry, date | timedelta | str | bytes)
        or not hasattr(entry, "__float__")
        or (isinstance(entry, int) and abs(entry) > sys.float_info.max)
    ]
    if not wrong:
        return
    # One odd cell turns a whole column into text, and that is the one to name.
    odd = (pair for pair in wrong if not str(pair[1]).replace(".", "", 1).isdigit())
    row, entry = next(odd, wrong[0])
    if callable(entry):
        raise TypeError(f"{name} must hold numbers, not functions; use predict_survival(X, times)")
    raise TypeError(
        f"{name} must hold numbers, but entry {row} is {brief(entry)}; convert or drop it"
    )


def as_vector(values: object, name: str) -> Floats:
    """One number, or a flat sequence of numbers."""
    vector = np.atleast_1d(as_floats(values, name))
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {vector.shape}")
    return vector


def at_rows(values: NDArray[Any] | None, rows: NDArray[Any]) -> NDArray[Any] | None:
    return None if values is None else values[rows]


def as_ids(values: Any, name: str) -> NDArray[Any]:
    """Like `as_array`, but whole numbers stay distinct however large they are."""
    array = as_array(values := as_native(values))
    if array.dtype.kind != "f" or array.ndim != 1:
        return array
    if not (is_large := np.abs(array) >= 2.0 ** (np.finfo(array.dtype).nmant + 1)).any():
        return array
    exact = np.array(values.to_list() if hasattr(values, "to_list") else list(values), object)
    if isinstance(exact[row := is_large.argmax()], float | np.floating) and np.isfinite(array[row]):
        suspect(
            f"{name} has {array[row]:.17g} in row {row} as a float, which is too large to keep all "
            "its digits, so different ids may have become one; read them as integers or as text"
        )
    return exact


def as_table(column: Any, name: str) -> Any:
    """One column as a table that keeps its type. It is called `name` if it has no name."""
    column = as_native(column)
    if (dictionary := as_arrow_dictionary(column)) is not None and not hasattr(column, "to_frame"):
        return sys.modules["pyarrow"].table({name: dictionary})
    if hasattr(column, "categories") and hasattr(column, "ordered"):
        column = sys.modules["pandas"].Series(column)
    if hasattr(column, "to_frame"):
        return column.to_frame(name=name_of(column, name))
    array = as_array(column)
    return {name: array} if array.dtype == object else array[:, None]


def is_one_column(data: Any) -> bool:
    if isinstance(data, dict) or (isinstance(data, list) and data and isinstance(data[0], dict)):
        return False
    return len(getattr(data, "shape", None) or np.shape(data)) == 1


def is_categorical(column: Any) -> bool:
    column = as_native(column)
    kind = str(getattr(column, "dtype", "")).lower()
    return kind.startswith(("categor", "enum")) or as_arrow_dictionary(column) is not None


def name_of(column: object, default: str) -> str:
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else default
