"""Finding the forest inside a pipeline, a search or any other wrapper, and the `X` that it gets."""

from __future__ import annotations

from contextvars import ContextVar
from typing import Any

from sklearn.pipeline import Pipeline

_calls: ContextVar[list[tuple[Any, Any]] | None] = ContextVar("calls", default=None)


def note_call(forest: Any, X: Any) -> None:
    if (calls := _calls.get()) is not None:
        calls.append((forest, X))


def unwrap(estimator: Any, X: Any, method: str) -> tuple[Any, Any]:
    """The estimator within that has `method`, and `X` as the wrappers pass it on."""
    while not hasattr(estimator, method):
        if isinstance(estimator, Pipeline):
            X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return _watch_prediction(estimator, X, method)
    return estimator, X


def _watch_prediction(wrapper: Any, X: Any, method: str) -> tuple[Any, Any]:
    """Only the wrapper knows what it does to `X`, so it is asked to predict."""
    calls: list[tuple[Any, Any]] = []
    token = _calls.set(calls)
    try:
        if hasattr(wrapper, "predict"):
            wrapper.predict(X)
    finally:
        _calls.reset(token)
    if len(calls) != 1 or not hasattr(calls[0][0], method):
        raise TypeError(
            f"{type(wrapper).__name__} has no {method}, and its predict calls {len(calls)} "
            "forests; score one forest, or a wrapper of one"
        )
    return calls[0]
