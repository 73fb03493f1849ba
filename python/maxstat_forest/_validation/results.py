"""The results of a validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._estimators.parameters import choice
from .._execution.runtime import runtime
from .._input.arrays import Floats, Indices, as_floats, as_vector
from .._input.causes import Causes
from .._input.clusters import Clusters
from .._input.messages import brief, suspect, warn
from .._input.predictors import Predictors
from .._results.tabular import Result, cell, counted
from .estimates import Contrasts, Estimates, NetBenefit

_NUMBERS = ("time", "estimate", "std", "lower", "upper")


class Cohort(NamedTuple):
    y: Causes
    cause: int
    weights: Floats | None
    clusters: Clusters | None
    censoring: Predictors | None
    level: float
    strata: Clusters | None = None
    # Each row's index among the groups' names, and those.
    groups: tuple[Clusters, list[str]] | None = None
    is_pooled: bool = False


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Estimates):
    """The result of `validate`: arrays with an entry for each model, time and metric.

    It keeps the rows' outcomes and risks, for `net_benefit` and the plots.

    Attributes
    ----------
    group : ndarray or None
        With `by`, each entry's subgroup, after those of "all" the rows. With labels as `cv`,
        each entry's centre, after the "pooled" ones.
    model, time, metric : ndarray
    estimate, std, lower, upper : ndarray of float
        Each metric with its standard error and interval. They are NaN where the metric cannot be
        estimated, such as the slope of a constant prediction.
    contrasts : Contrasts
        Each model minus each earlier one.
    intercepts : Estimates
        The calibration intercepts: what the risks lack on the complementary log-log scale, with the
        slope held at 1. They are above 0 if the risks are too low.
    differences : Contrasts or None
        With `by`, each subgroup minus each earlier one.
    spread : Estimates or None
        With centres, the pooled estimates again. Here `std` is the standard deviation between the
        centres beyond luck, and the bounds are those for the true value in a further centre.
    calibration : CalibrationCurves
    sources : dict
        For each model, where its risks come from: "new rows", "out of bag" or "cross-validated".
        "apparent" means that the model was fitted on these rows, "partly apparent" that it was on
        some, and "as given" that it is not known whether it was.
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
    intercepts: Estimates | None = None
    differences: Contrasts | None = None
    spread: Estimates | None = None
    # For each model and time, the intercept and slope of the calibration line.
    _lines: Floats | None = None

    @classmethod
    def _of(
        cls,
        found: dict[str, Any],
        cohort: Cohort,
        sources: dict[str, str],
        risks: dict[str, Floats],
        times: Floats,
        cause: str | None,
        n_jobs: int | None,
    ) -> Validation:
        """From the crate's result. JSON has null for NaN, which NumPy turns back."""
        models, names = np.array([*risks], object), found["groups"]
        whole = "pooled" if cohort.is_pooled else "all"
        groups = np.array([*names, f"{whole} rows" if whole in names else whole], object)

        def columns(part: str, references: NDArray[Any] | None = None) -> dict[str, Any]:
            def column(key: str, kind: type) -> NDArray[Any]:
                return np.array([record[key] for record in found[part]], kind)

            table = {key: column(key, float) for key in _NUMBERS}
            table |= {"model": models[column("model", int)], "metric": column("metric", object)}
            if names:
                table["group"] = groups[np.nan_to_num(column("group", float), nan=-1).astype(int)]
            if references is not None:
                table["reference"] = references[column("reference", int)]
                table["pvalue"] = column("pvalue", float)
            return table | {"level": cohort.level}

        curves, intervals = found["calibration"], f"with {100 * cohort.level:g}% intervals"
        lengths = [len(curve["predicted"]) for curve in curves]
        points = {
            key: np.array([value for curve in curves for value in curve[key]], float)
            for key in ("predicted", "observed", "lower", "upper")
        }
        model, time = (np.repeat([own[k] for own in curves], lengths) for k in ("model", "time"))
        differences = spread = None
        if cohort.is_pooled:
            text = f"pooled, {intervals} for a further centre if there are three or more"
            spread = Estimates(**columns("spread"), _meaning=text, _is_spread=True)
        elif names:
            differences = Contrasts(**columns("differences", groups), _is_of_groups=True)
        return cls(
            **columns("estimates"),
            contrasts=Contrasts(**columns("contrasts", models)),
            intercepts=Estimates(**columns("intercepts"), _meaning=intervals),
            differences=differences,
            spread=spread,
            calibration=CalibrationCurves(model=models[model], time=time, **points),
            sources=sources,
            risks=risks,
            times=times,
            n_events=np.array(found["counts"])[:, 0],
            cause=cause,
            _cohort=cohort,
            _n_jobs=n_jobs,
            _lines=np.array([own["line"] for own in curves], float).reshape(len(models), -1, 2),
        )

    @property
    def recalibration(self) -> dict[str, Floats]:
        """For each model, the intercept and slope that `recalibrate` uses, of shape (n_times, 2).

        They are fitted together, so this intercept is not the one in ``intercepts``.
        """
        if self._lines is None:
            raise ValueError("an earlier release made this result; call validate again")
        return dict(zip(self.risks, self._lines.copy(), strict=True))

    def recalibrate(
        self, risks: ArrayLike, model: str | None = None, time: float | None = None
    ) -> Floats:
        """Map a model's `risks` by the line that was fitted to it here, in `recalibration`.

        The line is straight on the complementary log-log scale, so it keeps the rows' order. Each
        time has its own. The new risks need a validation on other rows.

        Parameters
        ----------
        risks : array-like of shape (n_samples, n_times), or of any shape for one time
            The model's chances of the event, for any rows.
        model : str, optional
            Its name, if several were validated.
        time : float, optional
            The one of ``times`` by which all the risks are.
        """
        names = [*self.risks]
        if model is None and len(names) > 1:
            raise ValueError(f"name the model whose risks these are, as in model={brief(names[0])}")
        if hasattr(risks, "fit"):
            raise TypeError(
                "recalibrate takes a model's risks, as in 1 - model.predict_survival(X, times)"
            )
        lines = self.recalibration[names[0] if model is None else choice("model", model, names)]
        lines = lines if time is None else lines[[self._place(time)]]
        values = as_floats(risks, "risks")
        if len(lines) > 1 and values.shape[1:] != (len(lines),):
            raise ValueError(
                f"risks has shape {values.shape}, but there are {len(lines)} times; pass a column "
                "for each, or name one as time"
            )
        if (is_wrong := ~((values >= -1e-9) & (values <= 1 + 1e-9))).any():
            raise ValueError(f"risks must be between 0 and 1, got {values[is_wrong][0]:g}")
        if np.isnan(lines).any():
            raise ValueError("no calibration line could be fitted; validate on more events")
        if (lines[:, 1] < 0).any():
            warn("the calibration slope is below 0, so the recalibrated risks are in reverse order")
        columns = np.ascontiguousarray(values.reshape(-1, len(lines)).T)
        mapped = [_core.recalibrate(*both) for both in zip(lines.tolist(), columns, strict=True)]
        result = np.transpose(mapped).reshape(values.shape)
        if len(lines) > 1 and self._n_falling(values):
            suspect("risks falls with time, as survival does; pass the chances of the event")
        elif len(lines) > 1 and (n_falling := self._n_falling(result)):
            suspect(
                f"each time has its own line, and in {counted(n_falling, 'row')} the recalibrated "
                "risk falls with time; use fewer times, or np.maximum.accumulate(result, axis=1)"
            )
        return result

    def _n_falling(self, risks: Floats) -> int:
        return int((np.diff(risks[:, np.argsort(self.times)]) < -1e-9).any(axis=1).sum())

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
            net_benefit=found[:-1, ..., 0],
            treat_all=found[-1, ..., 0],
            _errors=found[..., 1:],
        )

    def _place(self, time: float) -> int:
        if not (is_it := np.isclose(self.times, time, rtol=1e-9, atol=0)).any():
            raise ValueError(f"time must be one of the validation's, {self.times}, got {time}")
        return int(is_it.argmax())

    def _of_all_rows(self, model: str, metric: str) -> Indices:
        """The entries of a model's metric, one for each time."""
        return np.flatnonzero((self.model == model) & (self.metric == metric))[: len(self.times)]

    def _shown(self) -> list[Estimates]:
        return [self] if self.intercepts is None else [self, self.intercepts]

    def _net_benefit(self, index: int, thresholds: Floats) -> Any:
        """Of each model at one of the times, and then of treating everyone, with the errors."""
        risks = [np.ascontiguousarray(risks[:, index]) for risks in self.risks.values()]
        risks.append(np.ones(len(risks[0])))
        cohort, threads = self._cohort._replace(groups=None), runtime(self._n_jobs)
        found = _core.net_benefit(cohort, risks, self.times[index], thresholds, threads)
        return np.reshape(found, (len(risks), len(thresholds), 4))

    def _title(self) -> str:
        y, _, weights, clusters, censoring, _, strata, _, is_pooled = self._cohort
        facts = [counted(len(y.time) if weights is None else int(np.sum(weights > 0)), "row")]
        facts += ["weighted"] * (weights is not None)
        facts += [] if clusters is None else [counted(len(np.unique(clusters)), "cluster")]
        facts += [] if strata is None else [f"{len(np.unique(strata)):,} strata"]
        of_cause = "" if self.cause is None else f" of {brief(self.cause)}"
        facts.append(f"{counted(self.n_events.max(), 'event')}{of_cause} by {self.times.max():g}")
        facts.append(f"{100 * self.level:g}% intervals")
        lines = [", ".join(facts), "; ".join(f"{cell(k)}: {v}" for k, v in self.sources.items())]
        if censoring is not None:
            lines.append("censoring depends on covariates, so there is no concordance")
        if is_pooled:
            lines.append("pooled by a meta-analysis; spread shows how much the groups differ")
        return "\n".join(lines)
