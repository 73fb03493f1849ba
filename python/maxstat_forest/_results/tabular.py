"""What every result has: a data frame, and a short view of it as text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias, get_args, overload

import numpy as np
from numpy.typing import NDArray

from .._input.messages import brief
from .._pickling import PickledByName
from ..typing import FrameLibrary

if TYPE_CHECKING:
    import pandas
    import polars

Table: TypeAlias = dict[str, NDArray[Any]]

# A table is shown whole up to the first number of rows, and else cut to the second.
_WHOLE_ROWS, _SHOWN_ROWS = 25, 10
_WIDEST_CELL = 48
# The axes that a prediction may have, in their order, each with the name of one of its entries.
AXES = {"causes": "cause", "classes": "class", "times": "time"}


class Result(PickledByName):
    # The fields that make its frame, unless all do.
    _frame: ClassVar[tuple[str, ...]] = ()

    @overload
    def to_frame(self, library: Literal["pandas"] = ...) -> pandas.DataFrame: ...
    @overload
    def to_frame(self, library: Literal["polars"]) -> polars.DataFrame: ...
    def to_frame(self, library: FrameLibrary = "pandas") -> Any:
        """All of it as a pandas or polars data frame, in long form."""
        if library not in get_args(FrameLibrary):
            raise ValueError(f"library must be 'pandas' or 'polars', got {brief(library)}")
        try:
            module = import_module(library)
        except ImportError as error:
            raise ImportError(
                f"to_frame needs {library}; install it, or name the other library"
            ) from error
        table = {k: v.tolist() if v.dtype == object else v.copy() for k, v in self._table().items()}
        return module.DataFrame(table)

    def __repr__(self) -> str:
        table = self._preview()
        is_short = len(next(iter(table.values()))) <= _WHOLE_ROWS
        lines = as_lines(table, _WHOLE_ROWS if is_short else _SHOWN_ROWS)
        return "\n".join([f"{type(self).__name__}: {self._title()}", *lines, *self._notes()])

    def _title(self) -> str:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """The lines below the table."""
        return []

    def _table(self) -> Table:
        return self._columns(*(self._frame or vars(self)))

    def _columns(self, *names: str) -> Table:
        """Those of these fields that it has, and that are not None."""
        return {name: own for name in names if (own := getattr(self, name, None)) is not None}

    def _axes(self) -> Table:
        return {AXES[name]: labels for name, labels in self._columns(*AXES).items()}

    def _preview(self) -> Table:
        """The columns that `repr` shows, with the rows that matter most first."""
        return self._table()


def sorted_by(key: NDArray[Any], table: Table) -> Table:
    order = np.argsort(key, kind="stable")
    return {name: column[order] for name, column in table.items()}


def crossed(**axes: NDArray[Any]) -> Table:
    """A row for each combination, in the order of a flattened array with these axes."""
    places = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), -1)
    return {name: axis[place] for (name, axis), place in zip(axes.items(), places, strict=True)}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e10 else f"{value:.4g}"
    text = " ".join(str(value).split())
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"


def figure(value: object) -> str:
    """An estimate, with decimals that line up."""
    if not isinstance(value, float) or not abs(value) < 10:
        return cell(value)
    return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.2g}"


def scientific(log_pvalue: float) -> str:
    """Also for a p-value too small for a float."""
    if log_pvalue > -700:
        return f"{math.exp(log_pvalue):.2g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def first_cells(table: Table, n_rows: int) -> tuple[list[list[str]], str]:
    """The header and first rows, and a note of those left out."""
    columns = ([name, *map(cell, column[:n_rows].tolist())] for name, column in table.items())
    n_left = len(next(iter(table.values()))) - n_rows
    note = f"… and {n_left:,} more in to_frame()" if n_left > 0 else ""
    return [list(row) for row in zip(*columns, strict=True)], note


def as_lines(table: Table, n_rows: int) -> list[str]:
    rows, note = first_cells(table, n_rows)
    return [*aligned(rows), note] if note else aligned(rows)


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
