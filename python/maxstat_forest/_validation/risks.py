"""Getting each model's risks, and finding out whether it has seen the rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags

from .._estimators import wrappers
from .._estimators.base import BaseForest
from .._estimators.competing import CausesForest
from .._estimators.events import EventForest
from .._execution.runtime import runtime
from .._input.arrays import Floats, as_floats, require_same_index
from .._input.causes import Causes, compare_causes
from .._input.messages import brief, suspect

# Other libraries give whole curves, so they are asked for about this many numbers at a time.
_VALUES_AT_ONCE = 20_000_000
_FEWEST_TIMES = 20


class Request(NamedTuple):
    X: Any
    # As the user gave it, and as it was read.
    given_y: Any
    y: Causes
    # The label of the cause, or None if `y` has only one kind of event.
    cause: str | None
    times: Floats
    # Whether weights and clusters were given.
    design: tuple[bool, bool]


def of_model(name: str, model: Any, request: Request) -> tuple[Floats, str]:
    """Its chances of the event, as rows by times; and where they come from."""
    if not hasattr(model, "fit"):
        return _of_array(name, model, request), "as given"
    if request.X is None:
        raise ValueError(f"the model {brief(name)} is an estimator, so X must be given")
    X, was_tuned = request.X, False
    while wrappers.is_transparent(model):
        was_tuned |= not isinstance(model, Pipeline) or any(map(_uses_y, model.steps[:-1]))
        model, X = wrappers.inner(model, X)
    if not isinstance(model, BaseForest) and not hasattr(model, "predict_survival_function"):
        try:
            (model, X), was_tuned = wrappers.unwrap(model, X, "predict_survival"), True
        except TypeError:
            raise TypeError(_unusable(name, model)) from None
    _check_causes(name, model, request)
    if isinstance(model, EventForest):
        return _of_forest(name, model, request._replace(X=X), was_tuned)
    if isinstance(model, BaseForest) or not hasattr(model, "unique_times_"):
        raise TypeError(_unusable(name, model))
    source = _apparent(name) if _knows_times(model, request.y) else "as given"
    return _of_curves(model, X, request.times), source


def _check_causes(name: str, model: Any, request: Request) -> None:
    has_several = len(getattr(model, "causes_", ())) > 1
    if has_several and request.cause is None:
        suspect(
            f"the model {brief(name)} has several causes and y has none, so its risk of any event "
            "is assessed; build y with competing_risks, or if that is meant, pass its risks"
        )
    elif not has_several and len(request.y.labels) > 1:
        suspect(
            f"the model {brief(name)} knows no competing causes, so 1 minus its survival "
            "overstates an incidence; fit a CompetingRisksForest, or to show that bias, pass its "
            "risks"
        )


def _unusable(name: str, model: object) -> str:
    return (
        f"the model {brief(name)} is a {type(model).__name__} that is not fitted, or whose "
        "curves validate cannot read; pass its chances of the event instead, as an array "
        "of rows by times"
    )


def _uses_y(named_step: tuple[str, Any]) -> bool:
    step = named_step[1]
    if isinstance(step, SelectorMixin):
        return not isinstance(step, VarianceThreshold)
    return hasattr(step, "__sklearn_tags__") and get_tags(step).target_tags.required


def _of_array(name: str, values: Any, request: Request) -> Floats:
    require_same_index(y=request.given_y, **{name: values})
    risks, (n_rows, n_times) = as_floats(values, name), (len(request.y.time), len(request.times))
    if request.cause is not None and risks.shape == (n_rows, len(request.y.labels), n_times):
        return risks[:, request.y.labels.index(request.cause)]
    if risks.shape != (n_rows, n_times) and (risks.shape, n_times) != ((n_rows,), 1):
        raise ValueError(
            f"the model {brief(name)} has shape {risks.shape}, but rows by times is "
            f"{(n_rows, n_times)}; pass each row's chance of the event by each time"
        )
    return risks.reshape(n_rows, n_times)


def _of_forest(
    name: str, forest: EventForest, request: Request, was_tuned: bool
) -> tuple[Floats, str]:
    (X, _, y, cause, times, design), model = request, forest._require_model()
    x, threads = forest._predictors(X), runtime(forest.n_jobs)
    if is_own := model.was_fitted_on(x, threads):
        _check_out_of_bag(name, model.design(), design, was_tuned)
    elif model.has_seen(x, threads):
        raise ValueError(
            f"the model {brief(name)} was fitted on many of these rows; pass new rows alone, or "
            "the training rows in their order for out-of-bag predictions"
        )
    if isinstance(forest, CausesForest) and cause is not None:
        compare_causes(y.labels, forest._labels)
        curves = (forest.oob_incidence if is_own else forest.predict_incidence)(X, times)
        risks = curves[:, forest._index(cause)]
    else:
        risks = 1 - (forest.oob_survival if is_own else forest.predict_survival)(X, times)
    if is_own:
        return risks, "out of bag"
    is_apparent = model.has_outcome(y) or _knows_times(forest, y)
    return risks, _apparent(name) if is_apparent else "new rows"


def _check_out_of_bag(
    name: str, fitted: tuple[bool, bool], given: tuple[bool, bool], was_tuned: bool
) -> None:
    for argument, had, has in zip(("sample_weight", "clusters"), fitted, given, strict=True):
        if had and not has:
            suspect(f"the model {brief(name)} was fitted with {argument}; pass that here too")
    if given[1] and not fitted[1]:
        suspect(
            f"the model {brief(name)} was fitted without clusters, so its trees have seen other "
            "rows of each, and it looks too good out of bag; refit it with them"
        )
    if was_tuned:
        suspect(
            f"a search or an earlier step of the model {brief(name)} has seen these outcomes, so "
            "it looks too good even out of bag; validate it on new rows, or by cross-validation"
        )


def _of_curves(model: Any, X: Any, times: Floats) -> Floats:
    """From scikit-survival's form, in which curves are given at the training times."""
    known, parts = np.asarray(model.unique_times_), []
    places, step = np.searchsorted(known, times, "right"), 1 + _VALUES_AT_ONCE // len(known)
    for start in range(0, len(X), step):
        rows = _safe_indexing(X, np.arange(start, min(start + step, len(X))))
        curves = model.predict_survival_function(rows, return_array=True)
        parts.append(np.where(places > 0, 1 - curves[:, places - 1], 0))
    return np.concatenate(parts)


def _knows_times(model: Any, y: Causes) -> bool:
    """A model's times give its training rows away, unless times are so coarse that all recur."""
    own, known = np.unique(y.time), model.unique_times_
    if len(own) < _FEWEST_TIMES or np.isin(own, known).mean() < 0.95:
        return False
    # This is how often a time would be known by chance.
    step = np.median(np.diff(own))
    nearest = np.searchsorted(known, own + step * (1 - 1e-6)).clip(max=len(known) - 1)
    return bool(np.isclose(known[nearest], own + step, rtol=0, atol=1e-6 * step).mean() < 0.7)


def _apparent(name: str) -> str:
    suspect(
        f"the model {brief(name)} was fitted on these outcomes, so its performance is only "
        "apparent; validate it on new rows, or pass cross-validated risks"
    )
    return "apparent"
