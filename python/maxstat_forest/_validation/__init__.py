"""Validating a model's predicted risks."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._estimators.parameters import number
from .._execution.runtime import runtime
from .._input import entry, weights
from .._input.arrays import Floats, as_vector, require_same_index
from .._input.causes import as_causes, scored_cause
from .._input.clusters import read_labels
from .._input.messages import brief, one_warning, report_doubts, suspect
from .._input.outcome import has_causes
from .._input.predictors import as_covariates
from ..typing import OutcomeLike, TableLike
from .results import CalibrationCurves, Cohort, Contrasts, NetBenefit, Validation
from .risks import Request, of_model

__all__ = ["CalibrationCurves", "Contrasts", "NetBenefit", "Validation", "validate"]

_NUMBERS = ("time", "estimate", "std", "lower", "upper")


def validate(
    models: object,
    X: TableLike | None,
    y: OutcomeLike,
    times: ArrayLike,
    *,
    cause: object = None,
    clusters: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike | ArrayLike | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
) -> Validation:
    """Discrimination, error and calibration with intervals, and the contrasts between models.

    At each of `times`, the metrics are "concordance" (Uno's C), "auc", "brier", "ipa" (the index of
    prediction accuracy), "observed_expected" (the ratio of observed to expected risk), "slope" (the
    calibration slope) and "ici" (the integrated calibration index). The intervals take the models
    as fixed, so they do not include the variation that comes from fitting them.

    Parameters
    ----------
    models : estimator, or dict of names to estimators or arrays
        An estimator must be fitted. It may come from this package or from scikit-survival, or be a
        pipeline or search around such an estimator. A forest that is given its training rows
        predicts them out of bag. An array holds each row's chance of the event by each time, which
        is 1 minus its survival.
    X : table of shape (n_samples, n_features), or None if all models are arrays
    y : array-like of shape (n_samples,)
        From `surv` or `competing_risks`. It may have delayed entry, but only one row per subject.
    times : array-like of shape (n_times,)
    cause : label, optional
        With competing risks, the cause whose incidence is predicted. If you name none, the first is
        taken, with a warning.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are alike, such as those of one family or centre.
    sample_weight : array-like of shape (n_samples,), optional
        How many people each row stands for. Only the ratios matter, and 0 leaves a row out.
    censoring : table or array-like, optional
        Covariates on which the length of follow-up depends. Each row's chance of being observed
        then comes from a Cox model on them, and there is no concordance.
    level : float, default=0.95
    n_jobs : int, optional
        The number of threads, as in `Forest`.
    """
    require_same_index(
        X=X, y=y, clusters=clusters, sample_weight=sample_weight, censoring=censoring
    )
    named = _named(models)
    with one_warning():
        outcome, at = as_causes(y), np.array([*dict.fromkeys(as_vector(times, "times").tolist())])
        cohort = Cohort(
            outcome,
            scored_cause(outcome.labels, cause),
            weights.read(sample_weight),
            None if clusters is None else read_labels(clusters, "clusters")[0],
            as_covariates(censoring, "censoring"),
            number("level", level),
        )
        label = outcome.labels[cohort.cause] if has_causes(y) else None
        design = sample_weight is not None, clusters is not None
        request, risks, sources = Request(X, y, outcome, label, at, design), {}, {}
        for name, model in named.items():
            values, sources[name] = of_model(name, model, request)
            risks[name] = _checked(name, values, cohort)
        flat = [values.ravel() for values in risks.values()]
        text, doubts = _core.validate(cohort, flat, at, runtime(n_jobs))
        found = json.loads(text)
        counts, names = np.array(found["counts"]), np.array([*named], object)
        result = Validation(
            **_columns(found["estimates"], names, ("model",), _NUMBERS),
            level=level,
            contrasts=Contrasts(
                **_columns(
                    found["contrasts"], names, ("model", "reference"), (*_NUMBERS, "pvalue")
                ),
                level=level,
            ),
            calibration=_curves(found["calibration"], names),
            sources=sources,
            risks=risks,
            times=at,
            n_events=counts[:, 0],
            cause=label,
            _cohort=cohort,
            _n_jobs=n_jobs,
        )
        report_doubts(doubts)
        entry.check(outcome.any_cause(), cohort.clusters)
        for name in risks:
            _check_risks(name, result)
    return result


def _named(models: object) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        if isinstance(models, list | tuple) and any(hasattr(one, "fit") for one in models[:9]):
            raise TypeError("models must be one model, or a dict of names to models")
        return {type(models).__name__ if hasattr(models, "fit") else "model": models}
    named = {str(name): model for name, model in models.items()}
    if len(named) < max(1, len(models)):
        raise ValueError("models must hold at least one model, each with a name of its own")
    return named


def _checked(name: str, risks: Floats, cohort: Cohort) -> Floats:
    if len(risks) != len(cohort.y.time):
        raise ValueError(f"X has {len(risks)} rows but y has {len(cohort.y.time)}")
    is_wrong = ~((risks >= -1e-9) & (risks <= 1 + 1e-9))
    if cohort.weights is not None and len(cohort.weights) == len(risks):
        is_wrong[cohort.weights == 0] = False
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"the model {brief(name)} has {risks[row, column]:g} in row {row}; it must give each "
            "row a chance of the event between 0 and 1, and not a risk score or a percentage"
        )
    return np.array(risks, np.float64, order="C")


def _columns(
    records: list[dict[str, Any]], names: Any, models: tuple[str, ...], numbers: tuple[str, ...]
) -> dict[str, Any]:
    """JSON has null for NaN, which NumPy turns back."""
    return (
        {key: names[np.array([record[key] for record in records], int)] for key in models}
        | {key: np.array([record[key] for record in records], float) for key in numbers}
        | {"metric": np.array([record["metric"] for record in records], object)}
    )


def _curves(curves: list[dict[str, Any]], names: Any) -> CalibrationCurves:
    lengths = [len(curve["predicted"]) for curve in curves]
    points = {
        key: np.array([value for curve in curves for value in curve[key]], float)
        for key in ("predicted", "observed", "lower", "upper")
    }
    model, time = (
        np.repeat([curve[key] for curve in curves], lengths) for key in ("model", "time")
    )
    return CalibrationCurves(model=names[model], time=time, **points)


def _check_risks(name: str, result: Validation) -> None:
    times = result.times
    first, last = (
        np.nan_to_num(result.risks[name][:, i]) for i in (times.argmin(), times.argmax())
    )
    is_reversed = result.upper[(result.model == name) & (result.metric == "auc")] < 0.45
    if result.sources[name] == "as given" and (np.mean(last < first) > 0.5 or is_reversed.all()):
        suspect(
            f"the model {brief(name)} looks like survival; pass the chances of the event, which "
            "are 1 minus survival, with a column for each of times in their order"
        )
