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
        if not is_transparent(estimator):
            return _ask(estimator, X, method)
        estimator, X = inner(estimator, X)
    return estimator, X


def is_transparent(estimator: Any) -> bool:
    return isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_")


def inner(wrapper: Any, X: Any) -> tuple[Any, Any]:
    """The last step of a pipeline or the winner of a search, and the `X` that it gets."""
    if isinstance(wrapper, Pipeline):
        return wrapper[-1], wrapper[:-1].transform(X) if len(wrapper) > 1 else X
    return wrapper.best_estimator_, X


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
