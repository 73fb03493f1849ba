"""Validating a model's predicted risks."""

from __future__ import annotations

import json
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._estimators.parameters import number
from .._execution.runtime import progress, runtime
from .._input import entry, weights
from .._input.alignment import require_same_index
from .._input.arrays import Floats, as_vector
from .._input.causes import as_causes, scored_cause
from .._input.clusters import combined, read_groups, read_labels
from .._input.messages import brief, one_warning, report_doubts, suspect
from .._input.outcome import has_causes
from .._input.predictors import as_covariates
from ..typing import OutcomeLike, TableLike
from .estimates import Contrasts, Estimates, NetBenefit
from .folds import Folds, cross_validate, is_refitted, read_folds
from .results import CalibrationCurves, Cohort, Validation
from .risks import Predicted, Request, check_copies, of_model, shape_of

__all__ = ["CalibrationCurves", "Contrasts", "Estimates", "NetBenefit", "Validation", "validate"]

# A cross-validation shows its progress once it has taken so many seconds.
_PATIENCE = 3.0


def validate(
    models: object,
    X: TableLike | None,
    y: OutcomeLike,
    times: ArrayLike,
    *,
    cv: object = None,
    by: TableLike | ArrayLike | None = None,
    cause: object = None,
    strata: TableLike | ArrayLike | None = None,
    clusters: TableLike | ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    censoring: TableLike | ArrayLike | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
) -> Validation:
    """Discrimination, error and calibration with intervals, and the contrasts between models.

    At each of `times`, the metrics are "concordance" (Uno's C), "auc", "brier", "ipa" (the index of
    prediction accuracy), "observed_expected" (the ratio of observed to expected risk), "slope" (the
    calibration slope) and "ici" (the integrated calibration index). The calibration intercept has a
    table of its own in the result, ``intercepts``.

    Parameters
    ----------
    models : estimator, or dict of names to estimators or arrays
        An estimator may come from this package, scikit-survival or lifelines, or be a pipeline or
        search around one. It must be fitted, unless `cv` is given. If it was fitted on some of the
        named columns of `X`, it gets those. A forest that is given some or all of its training rows
        predicts them out of bag. An array holds each row's chance of the event by each time, which
        is 1 minus its survival.
    X : table of shape (n_samples, n_features), or None if all models are arrays
    y : array-like of shape (n_samples,)
        From `surv` or `competing_risks`. It may have delayed entry, but only one row per subject.
    times : array-like of shape (n_times,)
    cv : int, scikit-learn splitter, or array-like of shape (n_samples,), optional
        Cross-validates the estimators: copies of them are fitted without each fold in turn, with
        the weights and clusters. Arrays and any ``FrozenEstimator`` are left as they are. With a
        label for each row, one centre or period is left out at a time. The result then has each
        one's metrics, and pools them by a meta-analysis, unless `by` is given too.
    by : array-like or table, optional
        Each row's subgroup. The result also has every metric within each, and their differences.
    cause : label, optional
        With competing risks, the cause whose incidence is predicted. If you name none, the first is
        taken, with a warning.
    strata : array-like or table, optional
        The strata of a survey, within which its clusters or rows were drawn. They change only the
        intervals.
    clusters : array-like or table, optional
        Labels of rows that are alike, such as those of one family or centre. With `strata`, they
        may be numbered within each stratum.
    sample_weight : array-like of shape (n_samples,), optional
        How many people each row stands for. Only the ratios matter, and 0 leaves a row out.
    censoring : table or array-like, optional
        Covariates on which the length of follow-up depends. Each row's chance of being observed
        then comes from a Cox model on them, and there is no concordance.
    level : float, default=0.95
    n_jobs : int, optional
        The number of threads, as in `Forest`.
    """
    named = _named(models)
    design = {"strata": strata, "clusters": clusters, "by": by}
    given = {f"models[{name!r}]": own for name, own in named.items() if not hasattr(own, "fit")}
    require_same_index(
        X=X, y=y, sample_weight=sample_weight, censoring=censoring, cv=cv, **design, **given
    )
    with one_warning():
        outcome, at = as_causes(y), np.array([*dict.fromkeys(as_vector(times, "times").tolist())])
        labels = {
            key: (read_groups if key == "by" else read_labels)(own, key)
            for key, own in design.items()
            if own is not None
        }
        by_row = weights.read(sample_weight)
        _require_rows(len(outcome.time), X, by_row, labels)
        if "strata" in labels and "clusters" in labels:
            labels["clusters"] = combined([labels["strata"], labels["clusters"]])
        blocks, units = (labels[k][0] if k in labels else None for k in ("strata", "clusters"))
        index = scored_cause(outcome.labels, cause)
        label = outcome.labels[index] if has_causes(y) else None
        request = Request(X, outcome, label, at, by_row, units)
        folds = None if cv is None else read_folds(cv, request)
        groups, is_pooled = labels.get("by"), False
        if groups is None and folds is not None and folds.names is not None:
            groups, is_pooled = (folds.codes, folds.names), True
        covariates, level = as_covariates(censoring, "censoring"), number("level", level)
        cohort = Cohort(outcome, index, by_row, units, covariates, level, blocks, groups, is_pooled)
        if folds is not None:
            # What is wrong with the other arguments should not wait for the fits.
            flat = Predicted(np.zeros(len(outcome.time) * len(at)), "")
            _core.validate(cohort, [flat], at, runtime(n_jobs))
        predicted = _predict(named, y, request, folds)
        risks = {name: _checked(name, own.values, cohort) for name, own in predicted.items()}
        flats = [own._replace(values=risks[name].ravel()) for name, own in predicted.items()]
        text, doubts = _core.validate(cohort, flats, at, runtime(n_jobs))
        sources = {name: own.source for name, own in predicted.items()}
        result = Validation._of(json.loads(text), cohort, sources, risks, at, label, n_jobs)
        report_doubts(doubts)
        if {"out of bag", "cross-validated"} & {*sources.values()}:
            check_copies(request)
        entry.check(outcome, cohort.clusters)
        for name in risks:
            _check_risks(name, result)
    return result


def _require_rows(n_rows: int, X: Any, by_row: Floats | None, labels: dict[str, Any]) -> None:
    lengths = {name: len(own[0]) for name, own in labels.items()}
    lengths |= {} if by_row is None else {"sample_weight": len(by_row)}
    if X is not None:
        lengths["X"] = shape_of(X)[0]
    for name, length in lengths.items():
        if length != n_rows:
            raise ValueError(f"{name} has {length} rows but y has {n_rows}")


def _predict(
    named: dict[str, Any], y: Any, request: Request, folds: Folds | None
) -> dict[str, Predicted]:
    if folds is None or request.X is None:
        return {name: of_model(name, model, request) for name, model in named.items()}
    n_fits, done = folds.n_folds * sum(map(is_refitted, named.values())), count(1)
    with progress(n_fits, n_fits, "fit", _PATIENCE) as report:
        return {
            name: cross_validate(
                name, model, y, request, folds, lambda: report and report(next(done))
            )
            if is_refitted(model)
            else of_model(name, model, request)
            for name, model in named.items()
        }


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
    is_wrong = ~((risks >= -1e-9) & (risks <= 1 + 1e-9))
    if cohort.weights is not None:
        is_wrong[cohort.weights == 0] = False
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise ValueError(
            f"the model {brief(name)} has {risks[row, column]:g} in row {row}; it must give each "
            "row a chance of the event between 0 and 1, and not a risk score or a percentage"
        )
    return np.array(risks, np.float64, order="C")


def _check_risks(name: str, result: Validation) -> None:
    times = result.times
    first, last = np.nan_to_num(result.risks[name][:, [times.argmin(), times.argmax()]]).T
    is_reversed = result.upper[result._of_all_rows(name, "auc")] < 0.45
    if result.sources[name] == "as given" and (np.mean(last < first) > 0.5 or is_reversed.all()):
        suspect(
            f"the model {brief(name)} looks like survival; pass the chances of the event, which "
            "are 1 minus survival, with a column for each of times in their order"
        )
