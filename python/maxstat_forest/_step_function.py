"""A predicted curve as a function of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._input.arrays import Floats, as_floats
from ._results.tabular import Result, Table, counted


@dataclass(frozen=True, eq=False, repr=False)
class StepFunction(Result):
    """A curve from `Forest.predict_survival_function`, which is called with times.

    It equals `initial` before ``x[0]``, and ``y[i]`` from ``x[i]`` on, up to rounding.
    """

    x: Floats
    y: Floats
    initial: float
    tolerance: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """From 0 to the last time observed. The function is flat beyond it."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: ArrayLike) -> Floats | float:
        at = as_floats(times, "times")
        if np.isnan(at).any():
            raise ValueError("times must be numbers, got NaN")
        passed = np.searchsorted(self.x, at + self.tolerance, side="right")
        values: Floats = np.where(passed > 0, self.y[passed - 1], self.initial)
        return values if values.ndim else float(values)

    def __repr__(self) -> str:
        # One line, as they come in arrays.
        ends = f"{self.initial:g} to {self.y[-1]:.4g} at {self.x[-1]:g}"
        return f"<StepFunction: {counted(len(self.x), 'time')}, from {ends}>"

    def _table(self) -> Table:
        return {"time": self.x, "value": self.y}
