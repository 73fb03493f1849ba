"""Turning arrays, data frames and genotypes into blocks of columns. Numbers are not copied."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from . import _columns, _core
from ._arrays import Frame, as_array, as_frame
from ._genotypes import Genotypes

Block: TypeAlias = "NDArray[Any] | _columns.Levels | _core.Bed"
Columns: TypeAlias = "str | int | Iterable[str | int | bool]"

# Slicing a frame costs as much as fetching this many columns singly.
_LONG_RUN = 8


class Predictors(NamedTuple):
    blocks: list[Block]
    # Genotypes come first and bring their own names; these are for the other columns.
    names: list[str] | None
    n_rows: int


class Source:
    """The user's `X`, whatever it is, before its columns are read."""

    def __init__(self, X: object) -> None:
        self._bed = X._bed if isinstance(X, Genotypes) else None
        self._array: NDArray[Any] | None = None
        if isinstance(X, Genotypes):
            self._frames, self.shape = list(X._frames), X.shape
        elif (frame := as_frame(X)) is not None:
            self._frames, self.shape = [frame], frame.shape
        else:
            self._frames, self._array = [], _as_matrix(X)
            self.shape = len(self._array), self._array.shape[1]

    def names(self) -> list[str] | None:
        if self._array is not None:
            return None
        variants = self._bed.variant_ids() if self._bed else []
        return variants + [str(name) for frame in self._frames for name in frame.columns]

    def for_fitting(self, categorical_features: object = None) -> Predictors:
        """Text is checked for what it may really be."""
        chosen = categorical_features
        if isinstance(chosen, str) and chosen == "from_dtype":
            chosen = None
        unordered = set(select_columns("categorical_features", chosen, self.shape[1], self.names))
        n_variants = self._bed.shape()[1] if self._bed else 0
        if any(column < n_variants for column in unordered):
            raise ValueError(
                "categorical_features names a variant, but genotypes are always ordered"
            )
        return self._read(self._frames, {column - n_variants for column in unordered}, fitting=True)

    def for_predicting(self, known: Collection[str]) -> Predictors:
        """If the forest's columns have the `known` names, any others are not even read."""
        frames = self._frames
        if known and self._array is None:
            wanted = [[i for i, name in enumerate(f.columns) if str(name) in known] for f in frames]
            frames = [
                f if len(w) == f.shape[1] else f[:, w]
                for f, w in zip(frames, wanted, strict=True)
                if w
            ]
            if not frames and not self._bed:
                raise ValueError(f"X has none of the columns of the fit, such as {min(known)!r}")
        return self._read(frames, set(), fitting=False)

    def _read(self, frames: list[Frame], unordered: set[int], *, fitting: bool) -> Predictors:
        if self._array is not None:
            return Predictors(
                [*_array_blocks(self._array, unordered, fitting)], None, self.shape[0]
            )
        blocks: list[Block] = [self._bed] if self._bed else []
        names: list[str] = []
        for frame in frames:
            blocks.extend(
                _frame_blocks(frame, {column - len(names) for column in unordered}, fitting)
            )
            names.extend(map(str, frame.columns))
        return Predictors(blocks or [np.empty((self.shape[0], 0))], names, self.shape[0])


def select_columns(
    parameter: str, chosen: object, n_columns: int, get_names: Callable[[], Sequence[str] | None]
) -> list[int]:
    """Indices from a name, an index, a list of those, or a mask."""
    if chosen is None:
        return []
    is_one = isinstance(chosen, str) or not isinstance(chosen, Iterable)
    entries: list[Any] = [chosen] if is_one else list(chosen)  # type: ignore[call-overload]
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != n_columns:
            raise ValueError(
                f"{parameter} must be a mask of {n_columns} entries, got {len(entries)}"
            )
        return [int(index) for index in np.flatnonzero(entries)]
    has_names = any(isinstance(entry, str) for entry in entries)
    index_of = {name: index for index, name in enumerate((has_names and get_names()) or [])}
    for entry in entries:
        if isinstance(entry, str) and entry not in index_of:
            known = "the name of a column" if index_of else "indices, as X has no column names"
            raise ValueError(f"{parameter} must be {known}, got {entry!r}")
        if not isinstance(entry, str) and not (
            isinstance(entry, Integral) and -n_columns <= int(entry) < n_columns
        ):
            raise ValueError(
                f"{parameter} must be names, or indices below {n_columns}, got {entry!r}"
            )
    return [
        index_of[entry] if isinstance(entry, str) else int(entry) % n_columns for entry in entries
    ]


def _as_matrix(X: object) -> NDArray[Any]:
    if hasattr(X, "toarray"):
        raise TypeError("X is a sparse matrix, which is not supported; pass X.toarray()")
    array = as_array(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # NumPy would turn the numbers in a list of mixed rows into text.
        array = np.asarray(X, dtype=object)
    if array.dtype.names:
        raise TypeError(
            "X is a structured array; pass pandas.DataFrame(X), or check that X comes before y"
        )
    if array.ndim != 2:
        raise ValueError(
            f"X must have rows and columns, but has shape {array.shape}. Reshape your data with "
            "X.reshape(1, -1) for one row, or X.reshape(-1, 1) for one feature"
        )
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real numbers in X")
    if array.dtype.kind in "mM":
        raise _columns.dates_error(0)
    return array


def _array_blocks(array: NDArray[Any], unordered: set[int], fitting: bool) -> Iterator[Block]:
    is_numeric = array.dtype.kind in "biuf"
    start = 0
    for column in sorted(unordered) if is_numeric else range(array.shape[1]):
        if start < column:
            yield _columns.numbers(array[:, start:column])
        values = array[:, column].tolist()
        yield (
            _columns.levels(values)
            if column in unordered
            else _columns.untyped(values, column, fitting=fitting)
        )
        start = column + 1
    if start < array.shape[1] or start == 0:
        yield _columns.numbers(array[:, start:])


def _frame_blocks(frame: Frame, unordered: set[int], fitting: bool) -> Iterator[Block]:
    names, dtypes = frame.columns, list(frame.schema.values())
    for (dtype, is_forced), group in groupby(
        range(len(names)), lambda i: (dtypes[i], i in unordered)
    ):
        run = list(group)
        if dtype.is_numeric() and not is_forced and len(run) > _LONG_RUN:
            matrix = frame[:, run[0] : run[-1] + 1].to_numpy()
            if matrix.dtype.kind in "biuf":
                yield _columns.numbers(matrix)
                continue
        for column in run:
            yield _series_block(frame.get_column(names[column]), dtype, is_forced, fitting)


def _series_block(series: nw.Series[Any], dtype: Any, is_forced: bool, fitting: bool) -> Block:
    if is_forced:
        return _columns.levels(series.to_list())
    if dtype in (nw.Categorical, nw.Enum):
        return _columns.levels(series.to_list(), _order_of(series, dtype))
    if dtype.is_temporal():
        raise _columns.dates_error(series.name)
    if (dtype.is_numeric() or dtype == nw.Boolean) and (
        values := series.to_numpy()
    ).dtype.kind in "biuf":
        return _columns.numbers(values[:, None])
    return _columns.untyped(series.to_list(), series.name, fitting=fitting)


def _order_of(series: nw.Series[Any], dtype: Any) -> Sequence[object] | None:
    if dtype == nw.Enum:
        return list(dtype.categories)
    # Some versions of polars call the order in which levels first appeared an order.
    is_ordered = not series.implementation.is_polars() and nw.is_ordered_categorical(series)
    return series.cat.get_categories().to_list() if is_ordered else None
