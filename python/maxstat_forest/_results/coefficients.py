"""A blend's ``cox_coef_``."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .._input.arrays import Floats
from .._input.messages import brief
from .tabular import Result, Table

# By column, the first level; and unless the levels are ordered, the coefficient of each.
Levels: TypeAlias = dict[str, tuple[str | None, dict[str, float]]]


class CoxCoefficients(Result, np.ndarray[Any, np.dtype[np.float64]]):
    """An array with a penalised coefficient for each feature, which also knows their names.

    Index it by position or by name. Printed, or as a frame, it has a row for each level of a
    column of unordered levels. A copy, or whatever is computed from it, is a plain array.
    """

    _names: tuple[str, ...] = ()
    _levels: Levels

    @classmethod
    def of(cls, values: Floats, names: tuple[str, ...], levels: Levels) -> CoxCoefficients:
        new = values.view(cls)
        new._names, new._levels = names, levels
        return new

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list) and key and isinstance(key[0], str):
            return np.asarray(self)[[*map(self._position, key)]]
        if not isinstance(key, str):
            return np.asarray(self)[key]
        value = np.asarray(self)[self._position(key)]
        by_level = self._levels.get(key, (None, {}))[1]
        return by_level if len(by_level) > 2 else value

    def __contains__(self, key: object) -> bool:
        return key in (self._names if isinstance(key, str) else np.asarray(self))

    def _position(self, name: str) -> int:
        if name not in self._names:
            raise KeyError(f"there is no feature {brief(name)}; they are {brief(self._names)}")
        return self._names.index(name)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> Any:
        # Pickles name only public classes, so this one is stored as a plain array.
        return np.asarray(self).__reduce__()

    def __repr__(self) -> str:
        return super().__repr__() if self._names else repr(np.asarray(self))

    __str__ = __repr__

    def _title(self) -> str:
        return "log hazard ratios that a penalty has shrunk towards 0"

    def _table(self) -> Table:
        if not self._names:
            raise ValueError("this copy has lost its labels; call to_frame on cox_coef_ itself")
        rows: list[tuple[str, str | None, str | None, float]] = []
        for name, value in zip(self._names, self.tolist(), strict=True):
            reference, by_level = self._levels.get(name, (None, {}))
            others = {level: own for level, own in by_level.items() if level != reference}
            rows += [(name, level, reference, own) for level, own in others.items()]
            rows += [] if others else [(name, reference and "each next", reference, value)]
        feature, levels, first, coefficient = np.array(rows, object).T
        labels = {"feature": feature, "level": levels, "reference": first}
        return labels | {"coefficient": coefficient.astype(float)}
