"""Cross-validation: dealing the rows into folds, and fitting a model without each."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._estimators import wrappers
from .._estimators.base import BaseForest
from .._input.arrays import at_rows
from .._input.clusters import Clusters, read_groups
from .._input.messages import brief, suspect
from .._input.outcome import surv
from . import risks
from .risks import Predicted, Request, rows_of


class Folds(NamedTuple):
    # Each row's fold, numbered from 0.
    codes: NDArray[np.uint32]
    n_folds: int
    # The folds' labels, if they are the user's own centres or periods.
    names: list[str] | None = None


def read_folds(cv: Any, request: Request) -> Folds:
    rows, units, names = request.rows(), request.clusters, None
    if isinstance(cv, Integral):
        codes = _dealt(int(cv), request)
    elif hasattr(cv, "get_n_splits"):
        takes_groups = "Group" in type(cv).__name__
        if takes_groups and units is None:
            raise ValueError(
                f"cv is a {type(cv).__name__}, so its groups must be given as clusters"
            )
        groups = units if takes_groups else None
        codes = _of_splits(cv.split(request.X, request.y.codes, groups), len(request.y.time))
    elif isinstance(cv, str | float):
        raise TypeError(
            f"cv must be a number of folds, a splitter or a label for each row, got {brief(cv)}"
        )
    elif isinstance(cv, Iterator) or (isinstance(cv, list) and cv and isinstance(cv[0], tuple)):
        codes = _of_splits(cv, len(request.y.time))
    else:
        codes, names = read_groups(cv, "cv")
        if len(codes) != len(request.y.time):
            raise ValueError(f"y has {len(request.y.time)} rows but cv has {len(codes)} labels")
    if len(np.unique(codes[rows])) < 2:
        raise ValueError("cv must have at least two folds, centres or periods")
    if units is not None:
        some_fold = np.zeros(int(units.max()) + 1, np.uint32)
        some_fold[units[rows]] = codes[rows]
        if (is_split := some_fold[units[rows]] != codes[rows]).any():
            raise ValueError(
                f"cv divides the cluster of row {rows[is_split.argmax()]} between folds, which "
                "flatters a model; pass a number of folds, a GroupKFold, or labels that keep "
                "clusters whole"
            )
    return Folds(codes, int(codes.max()) + 1, names)


def is_refitted(model: Any) -> bool:
    return hasattr(model, "fit") and not isinstance(model, FrozenEstimator)


def cross_validate(
    name: str, model: Any, y: Any, request: Request, folds: Folds, advance: Callable[[], object]
) -> Predicted:
    """`y` is the outcome as the user gave it."""
    if risks.is_lifelines(model) or not hasattr(model, "get_params"):
        raise TypeError(
            f"cv cannot fit the model {brief(name)} again, as it is no scikit-learn estimator; "
            "pass its risks out of fold as an array, or leave cv out"
        )
    X, outcome = risks.own_columns(model, request.X), request.y
    rows = request.rows().astype(np.intp)
    if (n_columns := getattr(model, "n_features_in_", None)) not in (None, risks.shape_of(X)[1]):
        named = "" if hasattr(model, "feature_names_in_") else " unnamed"
        raise ValueError(
            f"the model {brief(name)} was fitted on {n_columns}{named} columns, which cannot be "
            "found in X; fit it on a data frame with the names that X has"
        )
    values = np.full((len(outcome.time), len(request.times)), np.nan)
    # Other libraries take only records of an event and a time.
    y = surv(*outcome.any_cause()) if request.cause is None else np.asarray(y)
    for fold in range(folds.n_folds):
        test, train = rows[folds.codes[rows] == fold], rows[folds.codes[rows] != fold]
        if len(test):
            weights, clusters = (at_rows(own, train) for own in (request.weights, request.clusters))
            fitted, label = clone(model), brief(folds.names[fold]) if folds.names else fold
            design = _design(name, fitted, weights, clusters)
            try:
                fitted.fit(rows_of(X, train), y[train], **design)
            except ValueError as error:
                raise ValueError(
                    f"the model {brief(name)} could not be fitted without fold {label}: {error}"
                ) from error
            own = Request(rows_of(X, test), outcome.among(test), request.cause, request.times)
            own = own._replace(is_held_out=True)
            values[test] = risks.of_model(name, fitted, own).values
        advance()
    return Predicted(values, "cross-validated", folds.codes)


def _dealt(n_folds: int, request: Request) -> NDArray[np.uint32]:
    """Clusters stay whole, and each cause's events are dealt out evenly."""
    rows, codes = request.rows(), np.zeros(len(request.y.time), np.uint32)
    labels = rows if request.clusters is None else request.clusters[rows]
    _, units, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if not 2 <= n_folds <= len(sizes):
        kind = "rows" if request.clusters is None else "clusters"
        raise ValueError(f"cv must be from 2 to {len(sizes)}, the number of {kind}, got {n_folds}")
    events = np.bincount(units, request.y.codes[rows])
    # This generator's numbers are the same in every release of NumPy.
    order = np.lexsort((np.random.RandomState(0).permutation(len(sizes)), -events))
    places = np.argsort(order) % (2 * n_folds)
    codes[rows] = np.minimum(places, 2 * n_folds - 1 - places)[units]
    return codes


def _of_splits(splits: Any, n_rows: int) -> NDArray[np.uint32]:
    codes, n_tests, is_partition = np.zeros(n_rows, np.uint32), np.zeros(n_rows, int), True
    for fold, (train, test) in enumerate(splits):
        codes[test] = fold
        n_tests[test] += 1
        is_partition &= len(np.union1d(train, test)) == len(train) + len(test) == n_rows
    if not is_partition or (n_tests != 1).any():
        raise ValueError(
            "cv must test each row once, after a fit on all the other folds, as KFold and "
            "GroupKFold do; to repeat it, call validate with other shuffles"
        )
    return codes


def _design(name: str, model: Any, weights: Any, clusters: Clusters | None) -> dict[str, Any]:
    """The arguments of `fit` that take the weights and clusters to the estimator within `model`."""
    risks.require_risks(model)
    arguments, prefix = {}, ""
    while not isinstance(model, BaseForest):
        if isinstance(model, Pipeline):
            # With routing, scikit-learn itself finds the steps that have asked for them.
            prefix += "" if get_config()["enable_metadata_routing"] else f"{model.steps[-1][0]}__"
            model = model[-1]
        elif wrappers.is_scorer(model) or hasattr(model, "refit"):
            if clusters is not None and "Group" in type(getattr(model, "cv", None)).__name__:
                arguments[f"{prefix}groups"] = clusters
            model = model.estimator
        else:
            break
    if weights is not None and has_fit_parameter(model, "sample_weight"):
        arguments[f"{prefix}sample_weight"] = weights
    elif weights is not None and np.ptp(weights) > 0:
        suspect(
            f"the model {brief(name)} takes no sample_weight, so it is fitted without, and only "
            "judged with them; if the weights follow the outcome, expect it to be miscalibrated"
        )
    if clusters is not None and isinstance(model, BaseForest):
        arguments[f"{prefix}clusters"] = clusters
    return arguments
