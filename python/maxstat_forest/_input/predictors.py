"""Turning arrays, data frames and genotypes into blocks of columns. Numbers are not copied."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import chain, groupby
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from . import columns, text
from .alignment import require_same_index
from .arrays import Frame, as_array, as_frame, as_native, as_table, is_categorical, is_one_column
from .genotypes import Genotypes
from .messages import brief, one_warning, suspect
from .missing_codes import report_codes
from .readers import FitReader, FittedColumns, PredictionReader, Reader

Block: TypeAlias = "columns.Column | _core.Bed"

# Slicing a frame costs as much as fetching this many columns singly.
_LONG_RUN = 8


class Predictors(NamedTuple):
    blocks: list[Block]
    # Genotypes come first and bring their own names; these are for the other columns.
    names: list[str] | None
    n_rows: int

    def name_of(self, column: int) -> str | int:
        return self.names[column] if self.names else column


class Source:
    """The user's `X`, whatever it is, before its columns are read."""

    def __init__(self, X: object) -> None:
        self._bed = X._bed if isinstance(X, Genotypes) else None
        self._array: NDArray[Any] | None = None
        # Those of the array's columns, if it was made from dicts.
        self._names: list[str] | None = None
        # The positions of a dict's categoricals, whose type the array does not keep.
        self._declared: set[int] = set()
        if isinstance(X, Genotypes):
            self._frames, self.shape = list(X._frames), X.shape
        elif (frame := as_frame(X)) is not None:
            self._frames, self.shape = [frame], frame.shape
        else:
            self._names, self._array = _from_dicts(X) or (None, _as_matrix(X))
            if isinstance(X, Mapping):
                self._declared = {at for at, own in enumerate(X.values()) if _is_unordered(own)}
            self._frames, self.shape = [], (len(self._array), self._array.shape[1])

    def names(self) -> list[str] | None:
        if self._array is not None:
            return self._names
        variants = self._bed.variant_ids() if self._bed else []
        return variants + [str(name) for frame in self._frames for name in frame.columns]

    def labels(self) -> NDArray[Any]:
        """Each column's name, or else its index."""
        return np.array(names, object) if (names := self.names()) else np.arange(self.shape[1])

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
        labelled = {column - n_variants for column in unordered | self._declared}
        return self._read(self._frames, FitReader(labelled))

    def without_options(self, as_labels: str = "make it a category") -> Predictors:
        """`for_fitting`, for an argument to which categorical_features does not apply."""
        return self._read(self._frames, FitReader(self._declared, as_labels))

    def for_predicting(self, fitted: FittedColumns) -> Predictors:
        """If the forest's columns have names, any others are not even read."""
        frames, known = self._frames, fitted.feature_of
        features: Sequence[int] = range(self._bed.shape()[1] if self._bed else 0, self.shape[1])
        if known and self._array is None:
            wanted = [[i for i, name in enumerate(f.columns) if str(name) in known] for f in frames]
            pairs = zip(frames, wanted, strict=True)
            frames = [f if len(w) == f.shape[1] else f[:, w] for f, w in pairs if w]
            features = [known[str(name)] for frame in frames for name in frame.columns]
        elif known and self._array is not None and self._names is not None:
            self._array = self._array[:, [name in known for name in self._names]]
            self._names = [name for name in self._names if name in known]
            features = [known[name] for name in self._names]
        if features == [] and not self._bed:
            raise ValueError(f"X has none of the columns of the fit, such as {brief(min(known))}")
        with one_warning():
            is_unnamed = self._array is not None and self._names is None
            if is_unnamed and fitted.expects_names and self.shape[1] == len(known):
                suspect(
                    "X does not have valid feature names, but Forest was fitted with feature "
                    "names, so its columns are taken by position; pass a frame, or fit on an array"
                )
            x = self._read(frames, PredictionReader(fitted, features))
            _report_new_gaps(x, features, fitted)
            return x

    def _read(self, frames: list[Frame], reader: Reader) -> Predictors:
        blocks: list[Block] = [self._bed] if self._bed else []
        names: list[str] = []
        if self._array is not None:
            blocks.extend(_array_blocks(self._array, self._names, reader))
        for frame in frames:
            blocks.extend(_frame_blocks(frame, len(names), reader))
            names.extend(map(str, frame.columns))
        reader.finish()
        blocks = blocks or [np.empty((self.shape[0], 0))]
        x = Predictors(blocks, names if self._array is None else self._names, self.shape[0])
        report_codes(blocks[bool(self._bed) :], x.names or range(self.shape[1]), reader.labelled)
        return x


def _report_new_gaps(x: Predictors, features: Sequence[int], fitted: FittedColumns) -> None:
    """The trees learn where missing values go only in the columns that had some."""
    for position, is_missing in _gaps(x, features, fitted):
        if fitted.was_complete(features[position]):
            name = brief(x.name_of(position))
            suspect(
                f"column {name} is missing in {is_missing.sum()} of {x.n_rows} rows, such as row "
                f"{is_missing.argmax()}, but in none of the fit, so each split sends those rows "
                "with the majority, which can be far off; impute it, or fit a model without "
                "that column",
                f"{name} (missing)",
            )


def _gaps(
    x: Predictors, features: Sequence[int], fitted: FittedColumns
) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """The position of each column with missing values, and which rows those are."""
    start = 0
    for block in x.blocks:
        if isinstance(block, columns.Levels):
            known = fitted.labels.get(features[start], set())
            markers = [name not in known and text.means_missing(name) for name in block.labels]
            if (is_missing := np.array([*markers, True])[block.codes]).any():
                yield start, is_missing
            start += 1
        elif isinstance(block, np.ndarray):
            # A minimum is NaN if any value is, and needs no copy.
            if block.dtype.kind == "f" and math.isnan(block.min(initial=0)):
                for index in np.flatnonzero(np.isnan(block.min(axis=0))).tolist():
                    yield start + index, np.isnan(block[:, index])
            start += block.shape[1]


def as_covariates(table: Any, name: str) -> Predictors | None:
    """The argument `name`, which is a table or one column for a linear model."""
    if table is None:
        return None
    is_short = isinstance(table, list) and 0 < len(table) < 20
    if isinstance(table, str) or (is_short and all(isinstance(own, str) for own in table)):
        raise TypeError(
            f"{name} takes the covariates and not their names, as in {name}=frame[names]"
        )
    if isinstance(table, list | tuple) and any(hasattr(own, "to_frame") for own in table[:1]):
        raise TypeError(f"{name} takes several columns as one table, as in {name}=frame[names]")
    table = as_native(table)
    source = Source(as_table(table, name) if is_one_column(table) else table)
    return source.without_options() if source.shape[1] else None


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

    def index(entry: object) -> int:
        if isinstance(entry, Integral) and -n_columns <= int(entry) < n_columns:
            return int(entry) % n_columns
        expected, advice = f"names, or indices below {n_columns}", ""
        if isinstance(entry, str):
            if entry in index_of:
                return index_of[entry]
            expected = "the name of a column" if index_of else "indices, as X has no column names"
            if alike := get_close_matches(entry.lower(), index_of, 1):
                advice = f"; did you mean {alike[0]!r}?"
        raise ValueError(f"{parameter} must be {expected}, got {brief(entry)}{advice}")

    return [*map(index, entries)]


def _is_unordered(column: Any) -> bool:
    """Whether it is a categorical of numbers without an order. Text is read as labels anyway."""
    kind = getattr(column, "type", getattr(column, "dtype", None))
    if not is_categorical(column) or getattr(kind, "ordered", False):
        return False
    return not any(isinstance(value, str) for value in as_array(column).tolist())


def _from_dicts(X: Any) -> tuple[list[str], NDArray[Any]] | None:
    """The names and values of one patient's dict, a list of such dicts, or a dict of columns."""
    # One kind of sparse matrix is a dict too.
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        require_same_index(X=X)
        is_column = [np.ndim(as_native(values)) > 0 for values in X.values()]
        by_name = {k: as_array(v).tolist() if any(is_column) else [v] for k, v in X.items()}
    elif isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        by_name = {k: [row.get(k) for row in X] for k in dict.fromkeys(chain.from_iterable(X))}
    else:
        return None
    n_rows = max((len(v) for v in by_name.values() if isinstance(v, list)), default=1)
    array = np.empty((n_rows, len(by_name)), object)
    for index, (name, values) in enumerate(by_name.items()):
        if not isinstance(values, list) or len(values) != n_rows:
            raise ValueError(
                f"X has columns of {n_rows} values, but {brief(name)} is not one; give every key "
                "that many values, or a single one for one patient"
            )
        array[:, index] = np.fromiter(values, object, n_rows)
    return [*map(str, by_name)], array


def _as_matrix(X: object) -> NDArray[Any]:
    if hasattr(X, "toarray"):
        raise TypeError(
            "X is a sparse matrix, which is not supported; pass X.toarray(), or leave out "
            "OneHotEncoder, as labels need none"
        )
    array = as_array(X)
    if array.dtype.names:
        raise TypeError(
            "X is a structured array; pass pandas.DataFrame(X), or check that X comes before y"
        )
    if array.ndim != 2:
        advice = "; from a frame, take X.iloc[[row]] or X[[name]]" * hasattr(X, "iloc")
        raise ValueError(
            f"X must have rows and columns, but has shape {array.shape}. Reshape your data with "
            f"X.reshape(1, -1) for one row, or X.reshape(-1, 1) for one feature{advice}"
        )
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported; pass real numbers in X")
    if array.dtype.kind in "mM":
        raise TypeError(f"column 0 {columns.DATES}")
    return array


def _object_column(values: NDArray[Any], as_labels: bool) -> columns.Column:
    return (columns.levels if as_labels else columns.of_objects)(values.tolist())


def _array_blocks(array: NDArray[Any], names: list[str] | None, reader: Reader) -> Iterator[Block]:
    is_numeric, start = array.dtype.kind in "biuf", 0
    apart = sorted(reader.labelled) if is_numeric else range(array.shape[1])
    if is_numeric and isinstance(reader, PredictionReader):
        apart = [*filter(reader.is_measured, apart)]
        for position in sorted({*reader.labelled} - {*apart}):
            reader.check_numbers(position, position, array[:, position])
    for position in apart:
        if start < position:
            yield columns.numbers(array[:, start:position])
        name = names[position] if names else position
        yield reader.read(position, name, partial(_object_column, array[:, position]))
        start = position + 1
    if start < array.shape[1] or start == 0:
        yield columns.numbers(array[:, start:])


def _frame_blocks(frame: Frame, first: int, reader: Reader) -> Iterator[Block]:
    names, dtypes = frame.columns, list(frame.schema.values())
    runs = groupby(range(len(names)), lambda i: (dtypes[i], first + i in reader.labelled))
    for (dtype, is_labelled), group in runs:
        run = list(group)
        is_plain = dtype.is_numeric() and dtype not in columns.WIDE_INTEGERS and not is_labelled
        if len(run) > _LONG_RUN and is_plain:
            matrix = frame[:, run[0] : run[-1] + 1].to_numpy()
            if matrix.dtype.kind in "biuf":
                yield columns.numbers(matrix)
                continue
        for index in run:
            column = partial(columns.of_series, frame.get_column(names[index]), dtype)
            yield reader.read(first + index, names[index], column)
