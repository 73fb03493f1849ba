"""Getting each model's risks, and finding out whether it has seen the rows."""

import json
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags

from .. import _core
from .._estimators import wrappers
from .._estimators.base import BaseForest
from .._estimators.competing import CausesForest
from .._estimators.effects import TreatmentEffectForest
from .._estimators.events import EventForest
from .._execution.runtime import runtime
from .._input.arrays import Floats, Indices, as_floats, as_frame
from .._input.causes import Causes, compare_causes
from .._input.clusters import Clusters
from .._input.messages import brief, check_within, suspect
from .._input.predictors import Predictors, Source

# Other libraries give whole curves, so they are asked for about this many numbers at a time.
_VALUES_AT_ONCE = 20_000_000
_FEWEST_TIMES = 20
# With this share of training rows among new ones, a validation is refused.
_MOST_SEEN = 0.2
_MOST_COPIES = 0.05
_COMPARED_COLUMNS = 16


class Request(NamedTuple):
    X: Any
    y: Causes
    # The label of the cause, or None if `y` has only one kind of event.
    cause: str | None
    times: Floats
    weights: Floats | None = None
    clusters: Clusters | None = None
    # Whether the model was fitted just now, without these rows.
    is_held_out: bool = False

    def rows(self) -> NDArray[np.uint32]:
        """Those with a weight."""
        has_weight = np.ones(len(self.y.time)) if self.weights is None else self.weights > 0
        return np.flatnonzero(has_weight).astype(np.uint32)


class TrainingRows(NamedTuple):
    """Some rows of a table, and which training rows of a forest they are."""

    model: _core.Model
    x: Predictors
    rows: NDArray[np.uint32]
    training_rows: NDArray[np.uint32]
    cause: int | None


class Predicted(NamedTuple):
    """A model's chances of the event as rows by times, and where they come from."""

    values: Floats
    source: str
    folds: NDArray[np.uint32] | None = None
    training: TrainingRows | None = None


def of_model(name: str, model: Any, request: Request) -> Predicted:
    if not hasattr(model, "fit"):
        return Predicted(_of_array(name, model, request), "as given")
    if request.X is None:
        raise ValueError(f"the model {brief(name)} is an estimator, so X must be given")
    X, was_tuned = own_columns(model, request.X), False
    while wrappers.is_transparent(model):
        was_tuned |= _has_chosen(model)
        model, X = wrappers.inner(model, X)
    if not isinstance(model, BaseForest) and not hasattr(model, "predict_survival_function"):
        try:
            (model, X), was_tuned = wrappers.unwrap(model, X, "predict_survival"), True
        except TypeError:
            raise TypeError(_unusable(name, model)) from None
    require_risks(model)
    _check_causes(name, model, request)
    if isinstance(model, EventForest):
        return _of_forest(name, model, request._replace(X=X), was_tuned)
    known = getattr(model, "durations" if is_lifelines(model) else "unique_times_", None)
    if isinstance(model, BaseForest) or known is None:
        raise TypeError(_unusable(name, model))
    known = np.unique(known)
    # A parametric model goes on beyond its follow-up, and the others stay flat.
    if not is_lifelines(model) or getattr(model, "baseline_estimation_method", "") == "breslow":
        check_within("times", request.times.max(), known[-1])
    is_apparent = not request.is_held_out and _knows_times(known, request)
    values = (_of_lifelines if is_lifelines(model) else _of_curves)(model, X, request.times)
    return Predicted(values, _apparent(name) if is_apparent else "as given")


def is_lifelines(model: object) -> bool:
    return any(kind.__module__.startswith("lifelines.") for kind in type(model).__mro__)


def own_columns(model: Any, X: Any) -> Any:
    """The columns that a model was fitted on, so that nested models can share one table."""
    names = getattr(model, "feature_names_in_", None)
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if names is None or not isinstance(frame, nw.DataFrame) or {*names} - {*frame.columns}:
        return X
    return X if [*names] == frame.columns else frame.select([*map(str, names)]).to_native()


def shape_of(X: Any) -> tuple[int, ...]:
    """Other libraries also take sparse matrices, which this package's own reader refuses."""
    return tuple(X.shape if hasattr(X, "tocsr") else Source(X).shape)


def rows_of(X: Any, rows: Indices) -> Any:
    if isinstance(X, dict):
        return {name: _safe_indexing(column, rows) for name, column in X.items()}
    return _safe_indexing(X.tocsr() if hasattr(X, "tocsr") else X, rows)


def _has_chosen(wrapper: Any) -> bool:
    """Whether a wrapper has itself learnt from the outcomes."""
    if isinstance(wrapper, Pipeline):
        return any(map(_uses_y, wrapper.steps[:-1]))
    return not isinstance(wrapper, FrozenEstimator) and not wrappers.is_scorer(wrapper)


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
    risks, (n_rows, n_times) = as_floats(values, name), (len(request.y.time), len(request.times))
    if request.cause is not None and risks.shape == (n_rows, len(request.y.labels), n_times):
        return risks[:, request.y.labels.index(request.cause)]
    if risks.shape != (n_rows, n_times) and (risks.shape, n_times) != ((n_rows,), 1):
        raise ValueError(
            f"the model {brief(name)} has shape {risks.shape}, but rows by times is "
            f"{(n_rows, n_times)}; pass each row's chance of the event by each time"
        )
    return risks.reshape(n_rows, n_times)


def require_risks(model: Any) -> None:
    if isinstance(model, TreatmentEffectForest):
        raise TypeError(
            "a TreatmentEffectForest predicts effects and not risks; its effect_by_benefit(X) "
            "checks them"
        )


def _of_forest(name: str, forest: EventForest, request: Request, was_tuned: bool) -> Predicted:
    (X, y, cause, times, *_), model = request, forest._require_model()
    index = None
    if isinstance(forest, CausesForest) and cause is not None:
        compare_causes(y.labels, forest._labels)
        index = forest._index(cause)
    x, threads = forest._predictors(X, _core.Quantity.survival(times)), runtime(forest.n_jobs)
    rows, is_new = request.rows(), request.is_held_out
    n_seen, seen = (0, None) if is_new else _core.overlap(model, x, y.time, rows, threads)
    if seen is not None:
        given = request.weights is not None, request.clusters is not None
        _check_out_of_bag(name, model.design(), given, was_tuned)
        if model.has_outcome(y) and (y.time[rows] != y.time[seen]).any():
            suspect(
                f"y is that of the fit of {brief(name)}, but X has its rows in another order than "
                "y; put both in one order"
            )
        training = TrainingRows(model, x, rows, np.array(seen, np.uint32), index)
        values = _core.risks_out_of_bag(training, times, threads).reshape(-1, len(times))
        return Predicted(values, "out of bag", training=training)
    if n_seen and n_seen >= _MOST_SEEN * len(rows):
        raise ValueError(
            f"the model {brief(name)} was fitted on many of these rows, but not on all; pass new "
            "rows alone, or training rows alone for out-of-bag predictions, or for its apparent "
            "performance pass its risks"
        )
    if isinstance(forest, CausesForest) and index is not None:
        values = forest.predict_incidence(X, times)[:, index]
    else:
        values = 1 - forest.predict_survival(X, times)
    if is_new:
        return Predicted(values, "new rows")
    if model.has_outcome(y) or _knows_times(forest.unique_times_, request):
        return Predicted(values, _apparent(name))
    if n_seen:
        suspect(
            f"the model {brief(name)} was fitted on about {n_seen:,} of these rows, which flatters "
            "it; leave them out"
        )
        return Predicted(values, "partly apparent")
    # A copy of the training data with rounded values has no row that is known, but the same counts.
    header = json.loads(model.header())
    counts = header["n_rows"], sum(header["outcome_counts"])
    is_alike = counts == (len(y.time), np.count_nonzero(y.codes))
    return Predicted(values, "as given" if n_seen is None or is_alike else "new rows")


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
            "it looks too good even out of bag; validate it on new rows, or pass cv=5"
        )


def _of_curves(model: Any, X: Any, times: Floats) -> Floats:
    """From scikit-survival's form, in which curves are given at the training times."""
    known, parts = np.asarray(model.unique_times_), []
    places, step = np.searchsorted(known, times, "right"), 1 + _VALUES_AT_ONCE // len(known)
    n_rows = np.shape(X)[0]
    for start in range(0, n_rows, step):
        rows = rows_of(X, np.arange(start, min(start + step, n_rows)))
        curves = model.predict_survival_function(rows, return_array=True)
        parts.append(np.where(places > 0, 1 - curves[:, places - 1], 0))
    return np.concatenate(parts)


def _of_lifelines(model: Any, X: Any, times: Floats) -> Floats:
    """A stratified model sorts its curves by stratum, so they are found by their labels."""
    import pandas

    frame = pandas.DataFrame(X.to_pandas() if hasattr(X, "to_pandas") else X)
    frame, order = frame.reset_index(drop=True), np.argsort(times)
    curves = model.predict_survival_function(frame, times=times[order])
    return 1 - np.asarray(curves[frame.index], np.float64).T[:, np.argsort(order)]


def _knows_times(known: Floats, request: Request) -> bool:
    """A model's times give its training rows away, unless times are so coarse that all recur."""
    own = np.unique(request.y.time[request.rows()])
    if len(own) < _FEWEST_TIMES or np.isin(own, known).mean() < 0.95:
        return False
    # This is how often a time would be known by chance.
    step = np.median(np.diff(own))
    nearest = np.searchsorted(known, own + step * (1 - 1e-6)).clip(max=len(known) - 1)
    return bool(np.isclose(known[nearest], own + step, rtol=0, atol=1e-6 * step).mean() < 0.7)


def _apparent(name: str) -> str:
    suspect(
        f"the model {brief(name)} was fitted on these outcomes, so its performance is only "
        "apparent; validate it on new rows, or on risks from fits without each fold, as cv=5 makes "
        "for a scikit-learn estimator that is not frozen"
    )
    return "apparent"


def check_copies(request: Request) -> None:
    """A row that is left out is no test of a model that has seen its copy, as in a bootstrap."""
    rows, (n_rows, n_columns) = request.rows(), shape_of(request.X)
    if len(np.unique(time := request.y.time[rows])) > (1 - _MOST_COPIES) * len(rows):
        return
    step, frame = 1 + n_columns // _COMPARED_COLUMNS, as_frame(request.X)
    if frame is not None:
        table = frame[:, ::step].rows()
    elif isinstance(request.X, np.ndarray):
        table = request.X[:, ::step].tolist()
    else:
        return
    keys = [repr(table[row]) for row in rows]
    units = np.arange(n_rows) if request.clusters is None else request.clusters
    n_kinds, with_time, with_units = (
        len({*zip(keys, other, strict=True)}) for other in (0 * time, time, units[rows])
    )
    n_copies = with_units - with_time
    # Coarse columns make rows alike too, but then their times differ.
    if n_copies > _MOST_COPIES * len(rows) and with_time - n_kinds < _MOST_COPIES * n_copies:
        suspect(
            f"about {n_copies:,} rows are copies of others, so a model has seen the rows that it "
            "is judged on; drop the copies, or give each row and its copies one label in clusters"
        )
