"""The same columns in every container that users pass."""

import pandas as pd
import polars as pl
import pyarrow as pa


def chunked(values, encode=lambda array: array):
    kind, middle = pa.array(values).type, len(values) // 3
    return pa.chunked_array(
        [encode(pa.array(part, kind)) for part in (values[:middle], values[middle:])]
    )


def dictionary(values):
    is_text = any(isinstance(value, str) for value in values)
    return chunked(values, lambda array: array.dictionary_encode() if is_text else array)


def categories(values):
    return pd.Series(values, dtype="category" if any(isinstance(v, str) for v in values) else None)


def with_nan(values):
    return [float("nan") if value is None else value for value in values]


def in_pandas(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def in_polars(values):
    series = pl.Series(values)
    return series.cast(pl.Categorical) if series.dtype == pl.String else series


COLUMNS = {
    "list": list,
    "list with NaN": with_nan,
    "pandas": pd.Series,
    "pandas nullable": lambda values: pd.Series(values).convert_dtypes(),
    "pandas category": categories,
    "pandas on Arrow": lambda values: in_pandas(chunked(values)),
    "pandas on an Arrow dictionary": lambda values: in_pandas(dictionary(values)),
    "polars": pl.Series,
    "polars categorical": in_polars,
    "Arrow": pa.array,
    "Arrow in chunks": chunked,
    "Arrow dictionary in chunks": dictionary,
}


def table(container, columns):
    made = {name: COLUMNS[container](values) for name, values in columns.items()}
    if container.startswith("list"):
        return [list(row) for row in zip(*made.values(), strict=True)]
    return {"pandas": pd.DataFrame, "polars": pl.DataFrame, "Arrow": pa.table}[
        container.split()[0]
    ](made)
