"""The net benefit of a validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats
from .._results.tabular import Result, Table, counted, crossed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetBenefit(Result):
    """The result of `Validation.net_benefit`. Its frame has "treat all" and "treat none" too.

    Attributes
    ----------
    models : ndarray of shape (n_models,)
    times : ndarray of shape (n_times,)
    thresholds : ndarray of shape (n_thresholds,)
    net_benefit : ndarray of shape (n_models, n_times, n_thresholds)
        NaN where no row that would be treated was followed until that time.
    std, lower, upper : ndarray of shape (n_models, n_times, n_thresholds)
        Its standard errors and pointwise intervals.
    treat_all : ndarray of shape (n_times, n_thresholds)
        The net benefit of treating everyone. The net benefit of treating nobody is 0.
    """

    models: NDArray[np.object_]
    times: Floats
    thresholds: Floats
    net_benefit: Floats
    treat_all: Floats
    # The standard errors and both bounds, for the models and then for treating everyone. A result
    # that an earlier release pickled has none.
    _errors: Floats | None = None

    @property
    def std(self) -> Floats:
        return self._error(0)[:-1]

    @property
    def lower(self) -> Floats:
        return self._error(1)[:-1]

    @property
    def upper(self) -> Floats:
        return self._error(2)[:-1]

    def _error(self, index: int) -> Floats:
        unknown = np.full((len(self.models) + 1, *self.treat_all.shape), np.nan)
        return unknown if self._errors is None else self._errors[..., index]

    def _title(self) -> str:
        return f"{counted(len(self.models), 'model')}, {counted(len(self.thresholds), 'threshold')}"

    def _table(self) -> Table:
        models = np.array([*self.models, "treat all", "treat none"], object)
        columns = {"net_benefit": np.r_[self.net_benefit, [self.treat_all]]}
        columns |= {name: self._error(at) for at, name in enumerate(("std", "lower", "upper"))}
        return crossed(model=models, time=self.times, threshold=self.thresholds) | {
            name: np.r_[own, [np.zeros_like(self.treat_all)]].ravel()
            for name, own in columns.items()
        }
