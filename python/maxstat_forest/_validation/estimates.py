"""The tables of estimates that a validation has, and its net benefit."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats
from .._results.tabular import Result, Table, aligned, cell, counted, crossed

_COLUMNS = ("time", "metric", "estimate", "std", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Result):
    """A part of a `Validation`: arrays with an entry for each group, model, time and metric.

    Attributes
    ----------
    group : ndarray or None
    model, time, metric : ndarray
    estimate, std, lower, upper : ndarray of float
    level : float
    """

    model: NDArray[np.object_]
    time: Floats
    metric: NDArray[np.object_]
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
    level: float
    group: NDArray[np.object_] | None = None
    _meaning: str = ""
    _is_spread: bool = False

    _frame: ClassVar[tuple[str, ...]] = ("group", "model", *_COLUMNS)

    def __repr__(self) -> str:
        title, rows = f"{type(self).__name__}: {self._title()}", self._cells()
        return "\n".join([title, *aligned(rows)]) if rows[1:] else title

    def _repr_html_(self) -> str:
        header, *rows = ([escape(text) for text in row] for row in self._cells())
        lines = ["<th>" + "</th><th>".join(header) + "</th>"]
        lines += ["<td>" + "</td><td>".join(row) + "</td>" for row in rows]
        title = escape(self._title()).replace("\n", "<br>")
        return f"<p>{title}</p><table><tr>{'</tr><tr>'.join(lines)}</tr></table>"

    def _title(self) -> str:
        return self._meaning

    def _cells(self) -> list[list[str]]:
        """A row for each group, time and metric, and a column for each model or pair."""
        rows: dict[tuple[Any, ...], list[str]] = {}
        headings: dict[str, None] = {}
        for part in self._shown():
            for index in range(len(part.time)):
                key, heading, text = part._cell(index)
                headings[heading] = None
                rows.setdefault(key, [*map(cell, key)]).append(text)
        places = {own: place for place, own in enumerate(dict.fromkeys(key[:-1] for key in rows))}
        header = ["group"] * (self.group is not None) + ["time", "metric", *headings]
        return [header, *(rows[key] for key in sorted(rows, key=lambda key: places[key[:-1]]))]

    def _shown(self) -> list[Estimates]:
        return [self]

    def _cell(self, index: int) -> tuple[tuple[Any, ...], str, str]:
        """The row, the column and the text of an entry."""
        values = self.estimate[index], self.lower[index], self.upper[index]
        # Rare events have small Brier scores, and differences are smaller still.
        digits = int(np.clip(1 - np.floor(np.log10(np.fmax(self.std[index], 1e-9))), 3, 6))
        digits = digits if self.std[index] > 1e-9 else 3
        text = "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(digits, *values)
        if self._is_spread:
            text = f"{text}, SD {self.std[index]:.{digits}f}"
        key = (*(() if self.group is None else (self.group[index],)), self.time[index].item())
        text = text.replace(" (nan to nan)", "")
        shown = "" if np.isnan(values[0]) else text
        return (*key, self.metric[index]), cell(self.model[index]), shown


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contrasts(Estimates):
    """The differences in a `Validation`: arrays with an entry for each.

    Attributes
    ----------
    model, reference : ndarray
        In ``contrasts``, the names of two models. In ``differences``, `reference` is the group that
        is compared with `group`. Each is compared with all those before it.
    group : ndarray or None
    time, metric : ndarray
    estimate, std, lower, upper : ndarray of float
        The metric minus that of the reference, with its standard error and interval.
    pvalue : ndarray of float
        The p-value of the test of no difference. It is not adjusted for the number of contrasts.
    level : float
    """

    reference: NDArray[np.object_]
    pvalue: Floats
    _is_of_groups: bool = False

    _frame = ("group", "model", "reference", *_COLUMNS, "pvalue")

    def _title(self) -> str:
        if not len(self.model):
            return f"none, as there is one {'group' if self._is_of_groups else 'model'}"
        return f"differences with {100 * self.level:g}% intervals"

    def _cell(self, index: int) -> tuple[tuple[Any, ...], str, str]:
        key, heading, text = super()._cell(index)
        text, minus = text and f"{text}, p = {self.pvalue[index]:.2g}", cell(self.reference[index])
        if self._is_of_groups:
            return (f"{key[0]} - {minus}", *key[1:]), heading, text
        return key, f"{heading} - {minus}", text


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
