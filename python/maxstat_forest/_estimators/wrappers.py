"""Finding the forest inside a pipeline, a search or any other wrapper, and the `X` that it gets."""

from __future__ import annotations

from typing import Any

from sklearn.pipeline import Pipeline

from .base import BaseForest

# Wrappers are not nested deeper than this, and the limit ends any circle of references.
_DEEPEST = 12


def unwrap(estimator: Any, X: Any, method: str) -> tuple[Any, Any]:
    """The estimator within that has `method`, and `X` as the wrappers pass it on."""
    while not hasattr(estimator, method):
        if isinstance(estimator, Pipeline):
            X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return _ask(estimator, X, method)
    return estimator, X


def _ask(wrapper: Any, X: Any, method: str) -> tuple[Any, Any]:
    """Only the wrapper knows what it does to `X`, so a copy of it is asked to predict."""
    calls: list[tuple[Any, Any]] = []
    if hasattr(wrapper, "predict"):
        _with_stand_ins(wrapper, calls, _DEEPEST).predict(X)
    if len(calls) != 1 or not hasattr(calls[0][0], method):
        raise TypeError(
            f"{type(wrapper).__name__} has no {method}, and its predict calls {len(calls)} "
            "forests; score one forest, or a wrapper of one"
        )
    return calls[0]


def _with_stand_ins(part: Any, calls: list[tuple[Any, Any]], depth: int) -> Any:
    """A shallow copy of `part`, in which each forest adds itself and its `X` to `calls`."""
    if isinstance(part, BaseForest):
        forest: Any = part

        def predict(X: Any, **options: Any) -> Any:
            calls.append((forest, X))
            return forest.predict(X, **options)

        stand_in = object.__new__(type(part))
        stand_in.__dict__ = vars(part) | {"predict": predict}
        return stand_in
    if depth and type(part) in (list, tuple):
        return type(part)(_with_stand_ins(item, calls, depth - 1) for item in part)
    if depth and type(part) is dict:
        return {key: _with_stand_ins(item, calls, depth - 1) for key, item in part.items()}
    if depth and hasattr(part, "predict") and isinstance(getattr(part, "__dict__", None), dict):
        wrapper = object.__new__(type(part))
        vars(wrapper).update(_with_stand_ins(vars(part), calls, depth - 1))
        return wrapper
    return part
