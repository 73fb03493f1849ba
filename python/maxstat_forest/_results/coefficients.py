"""A blend's ``cox_coef_``."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._input.arrays import Floats
from .._input.messages import brief
from .tabular import Result, Table


class CoxCoefficients(Result, np.ndarray[Any, np.dtype[np.float64]]):
    """An array with a penalised coefficient for each feature, which also knows their names.

    Index it by position or by name. Printed, or as a frame, it has a row for each level of a
    column of unordered levels. Whatever is computed from it is a plain array.
    """

    _names: list[str] | None = None
    # Each row's feature, level, reference level and coefficient.
    _rows: list[tuple[str, str | None, str | None, float]]

    @classmethod
    def of(
        cls, values: Floats, names: list[str], levels: dict[str, tuple[str, dict[str, float]]]
    ) -> CoxCoefficients:
        """`levels` has the reference and the coefficients of each column of unordered levels."""
        new = values.view(cls)
        new._names, new._rows = names, []
        for name, value in zip(names, values.tolist(), strict=True):
            reference, by_level = levels.get(name, (None, {}))
            others = {level: own for level, own in by_level.items() if level != reference}
            new._rows += [(name, level, reference, own) for level, own in others.items()]
            new._rows += [] if others else [(name, None, None, value)]
        return new

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and self._names is not None:
            if key not in self._names:
                raise KeyError(f"there is no feature {brief(key)}; they are {brief(self._names)}")
            key = self._names.index(key)
        return np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> Any:
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self)) if self._names is None else super().__repr__()

    __str__ = __repr__

    def _title(self) -> str:
        return "log hazard ratios that a penalty has shrunk towards 0"

    def _table(self) -> Table:
        if self._names is None:
            raise ValueError("this copy has lost its labels; call to_frame on cox_coef_ itself")
        feature, level, reference, coefficient = np.array(self._rows, object).T
        labels = {"feature": feature, "level": level, "reference": reference}
        return labels | {"coefficient": coefficient.astype(float)}
