"""Predictions with their intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats
from .tabular import Result, Table, counted, crossed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interval(Result):
    """A prediction with its standard errors, and pointwise intervals.

    Attributes
    ----------
    estimate, std, lower, upper : ndarray of float
        The prediction, its standard error and the bounds, each in the prediction's shape.
    level : float
    includes_bias : bool
        Whether the bounds allow for the model's bias, as those of the blends do. Otherwise they
        cover the truth less often than `level` says. `std` is always the sampling error alone.
    causes, classes, times : ndarray or None
        The labels along the axes after the rows, for those axes that the prediction has.
    """

    level: float
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
    causes: NDArray[Any] | None = None
    classes: NDArray[Any] | None = None
    times: Floats | None = None
    includes_bias: bool = False

    def _title(self) -> str:
        return f"{100 * self.level:g} %, for {counted(len(self.estimate), 'row')}; {self._scope()}"

    def _scope(self) -> str:
        if self.includes_bias:
            return "bounds allow for sampling error and bias"
        return "bounds allow for sampling error only, not for the model's bias"

    def _table(self) -> Table:
        table = crossed(row=np.arange(len(self.estimate)), **self._axes())
        values = self._columns("estimate", "std", "lower", "upper")
        return table | {name: own.ravel() for name, own in values.items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalInterval(Interval):
    """The `Interval` of ``predict_survival_interval``, whose arrays are rows by times."""

    times: Floats
