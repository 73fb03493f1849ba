"""Turning users' arrays into the blocks of columns that the extension module borrows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import as_array, as_floats

_BORROWED = (np.float64, np.float32, np.int8, np.uint8)


class Predictors(NamedTuple):
    blocks: list[NDArray[Any]]
    names: list[str] | None
    n_rows: int


def as_predictors(X: object) -> Predictors:
    array = as_array(X)
    if array.ndim != 2:
        raise ValueError(
            f"X must have rows and columns, but has shape {array.shape}. Reshape your data with "
            "X.reshape(1, -1) for one row, or X.reshape(-1, 1) for one feature"
        )
    if array.dtype not in _BORROWED:
        array = as_floats(array, "X")
    return Predictors(
        [np.require(array, None, ["A"] if array.flags.forc else ["A", "C"])], None, len(array)
    )
