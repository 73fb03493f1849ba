"""The results of a validation."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._execution.runtime import runtime
from .._input.arrays import Floats, Indices, as_vector
from .._input.causes import Causes
from .._input.clusters import Clusters
from .._input.messages import brief
from .._input.predictors import Predictors
from .._results.tabular import Result, Table, aligned, cell, counted, crossed

_COLUMNS = ("time", "metric", "estimate", "std", "lower", "upper")


class Cohort(NamedTuple):
    y: Causes
    cause: int
    weights: Floats | None
    clusters: Clusters | None
    censoring: Predictors | None
    level: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Estimates(Result):
    model: NDArray[np.object_]
    time: Floats
    metric: NDArray[np.object_]
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
    level: float

    def __repr__(self) -> str:
        title, rows = f"{type(self).__name__}: {self._title()}", self._cells()
        return "\n".join([title, *aligned(rows)]) if rows[1:] else title

    def _repr_html_(self) -> str:
        header, *rows = ([escape(text) for text in row] for row in self._cells())
        lines = ["<th>" + "</th><th>".join(header) + "</th>"]
        lines += ["<td>" + "</td><td>".join(row) + "</td>" for row in rows]
        title = escape(self._title()).replace("\n", "<br>")
        return f"<p>{title}</p><table><tr>{'</tr><tr>'.join(lines)}</tr></table>"

    def _cells(self) -> list[list[str]]:
        """A row for each time and metric, and a column for each model or pair of models."""
        rows: dict[tuple[float, str], list[str]] = {}
        headings: dict[tuple[str, ...], None] = {}
        for index, key in enumerate(zip(self.time.tolist(), self.metric, strict=True)):
            heading, text = self._cell(index)
            headings[heading] = None
            rows.setdefault(key, [cell(key[0]), key[1]]).append(text)
        return [["time", "metric", *(" - ".join(map(cell, h)) for h in headings)], *rows.values()]

    def _cell(self, index: int) -> tuple[tuple[str, ...], str]:
        values = self.estimate[index], self.lower[index], self.upper[index]
        # Rare events have small Brier scores, and differences are smaller still.
        digits = int(np.clip(1 - np.floor(np.log10(np.fmax(self.std[index], 1e-9))), 3, 6))
        digits = digits if self.std[index] > 1e-9 else 3
        text = "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(digits, *values)
        return (self.model[index],), "" if np.isnan(values[0]) else text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contrasts(_Estimates):
    """The paired differences in a `Validation`: arrays with an entry for each.

    Attributes
    ----------
    model, reference : ndarray
        The names of the two models. Each model is compared with every model listed before it.
    time, metric : ndarray
    estimate, std, lower, upper : ndarray of float
        The model's metric minus that of the reference, with its standard error and interval.
    pvalue : ndarray of float
        The p-value of the test of no difference. It is not adjusted for the number of contrasts.
    level : float
    """

    reference: NDArray[np.object_]
    pvalue: Floats

    def _title(self) -> str:
        if not len(self.model):
            return "none, as there is one model"
        return f"differences with {100 * self.level:g}% intervals"

    def _table(self) -> Table:
        return {name: getattr(self, name) for name in ("model", "reference", *_COLUMNS, "pvalue")}

    def _cell(self, index: int) -> tuple[tuple[str, ...], str]:
        text = super()._cell(index)[1]
        pair = self.model[index], self.reference[index]
        return pair, text and f"{text}, p = {self.pvalue[index]:.2g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibrationCurves(Result):
    """The smooth calibration curves of a `Validation`: arrays with an entry for each point.

    Attributes
    ----------
    model, time : ndarray
    predicted : ndarray of float
        Predicted risks, from the 1st to the 99th percentile of the model's predictions.
    observed, lower, upper : ndarray of float
        The risk observed at each predicted risk, with its pointwise interval.
    """

    model: NDArray[np.object_]
    time: Floats
    predicted: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    def _title(self) -> str:
        return counted(len({*zip(self.model, self.time, strict=True)}), "curve")

    def _table(self) -> Table:
        return dict(vars(self))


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
    treat_all : ndarray of shape (n_times, n_thresholds)
        The net benefit of treating everyone. The net benefit of treating nobody is 0.
    """

    models: NDArray[np.object_]
    times: Floats
    thresholds: Floats
    net_benefit: Floats
    treat_all: Floats

    def _title(self) -> str:
        return f"{counted(len(self.models), 'model')}, {counted(len(self.thresholds), 'threshold')}"

    def _table(self) -> Table:
        models = np.array([*self.models, "treat all", "treat none"], object)
        values = np.r_[self.net_benefit, [self.treat_all, np.zeros_like(self.treat_all)]]
        axes = crossed(model=models, time=self.times, threshold=self.thresholds)
        return axes | {"net_benefit": values.ravel()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(_Estimates):
    """The result of `validate`: arrays with an entry for each model, time and metric.

    It keeps the rows' outcomes and risks, for `net_benefit` and the plots.

    Attributes
    ----------
    model, time, metric : ndarray
    estimate, std, lower, upper : ndarray of float
        Each metric with its standard error and interval. They are NaN where the metric cannot be
        estimated, such as the slope of a constant prediction.
    contrasts : Contrasts
    calibration : CalibrationCurves
    sources : dict
        For each model, where its risks come from. For a forest, this is "new rows" or "out of bag".
        "apparent" means that the model was fitted on these rows, and "as given" that it is not
        known whether it was.
    risks : dict
        For each model, its chances of the event, of shape (n_samples, n_times).
    times : ndarray of shape (n_times,)
    n_events : ndarray of shape (n_times,)
        The number of rows that had the event by each of `times`.
    cause : str or None
    level : float
    """

    contrasts: Contrasts
    calibration: CalibrationCurves
    sources: dict[str, str]
    risks: dict[str, Floats]
    times: Floats
    n_events: Indices
    cause: str | None
    _cohort: Cohort
    _n_jobs: int | None

    def net_benefit(self, thresholds: ArrayLike | None = None) -> NetBenefit:
        """The net benefit of treating the rows whose risk is at least each of `thresholds`.

        The net benefit is the share of true positives minus the share of false positives times the
        odds of the threshold. A true positive is a row that is treated and has the event, and a
        false positive is one that is treated and does not. The default thresholds are 0, 0.01, …,
        0.99.
        """
        at = np.arange(100) / 100 if thresholds is None else as_vector(thresholds, "thresholds")
        found = np.swapaxes([self._net_benefit(i, at) for i in range(len(self.times))], 0, 1)
        return NetBenefit(
            models=np.array([*self.risks], object),
            times=self.times,
            thresholds=at,
            net_benefit=found[:-1],
            treat_all=found[-1],
        )

    def _net_benefit(self, index: int, thresholds: Floats) -> Any:
        """Of each model at one of the times, and then of treating everyone."""
        risks = [np.ascontiguousarray(risks[:, index]) for risks in self.risks.values()]
        risks.append(np.ones(len(risks[0])))
        time, threads = self.times[index], runtime(self._n_jobs)
        return np.array(_core.net_benefit(self._cohort, risks, time, thresholds, threads))

    def _title(self) -> str:
        y, _, weights, clusters, censoring, _ = self._cohort
        facts = [counted(len(y.time) if weights is None else int(np.sum(weights > 0)), "row")]
        facts += ["weighted"] * (weights is not None)
        facts += [] if clusters is None else [counted(len(np.unique(clusters)), "cluster")]
        of_cause = "" if self.cause is None else f" of {brief(self.cause)}"
        facts.append(f"{counted(self.n_events.max(), 'event')}{of_cause} by {self.times.max():g}")
        facts.append(f"{100 * self.level:g}% intervals")
        lines = [", ".join(facts), "; ".join(f"{cell(k)}: {v}" for k, v in self.sources.items())]
        if censoring is not None:
            lines.append("censoring depends on covariates, so there is no concordance")
        return "\n".join(lines)

    def _table(self) -> Table:
        return {name: getattr(self, name) for name in ("model", *_COLUMNS)}
