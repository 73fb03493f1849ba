"""Finding the forest inside a pipeline, a search or any other wrapper, and the `X` that it gets."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .base import predictions_made


def unwrap(estimator: Any, X: Any, method: str) -> tuple[Any, Any]:
    """The estimator within that has `method`, and `X` as the wrappers pass it on."""
    while not hasattr(estimator, method):
        if not is_transparent(estimator):
            return _ask(estimator, X, method)
        estimator, X = inner(estimator, X)
    return estimator, X


def is_transparent(estimator: Any) -> bool:
    return (
        isinstance(estimator, Pipeline | FrozenEstimator)
        or hasattr(estimator, "best_estimator_")
        or (is_scorer(estimator) and hasattr(estimator, "estimator_"))
    )


def is_scorer(estimator: Any) -> bool:
    """Whether it is one of scikit-survival's wrappers, which only replace ``score``."""
    return type(estimator).__module__ == "sksurv.metrics"


def inner(wrapper: Any, X: Any) -> tuple[Any, Any]:
    """The last step of a pipeline, the winner of a search or the like, and the `X` that it gets."""
    if isinstance(wrapper, FrozenEstimator):
        return wrapper.estimator, X
    if isinstance(wrapper, Pipeline):
        return wrapper[-1], wrapper[:-1].transform(X) if len(wrapper) > 1 else X
    return wrapper.estimator_ if is_scorer(wrapper) else wrapper.best_estimator_, X


def _ask(wrapper: Any, X: Any, method: str) -> tuple[Any, Any]:
    """Only the wrapper knows what it does to `X`, so it predicts, and the forests note their input.

    The wrapper is never copied or changed, as it may own memory outside Python.
    """
    calls: list[tuple[Any, Any]] = []
    token = predictions_made.set(calls)
    try:
        if hasattr(wrapper, "predict"):
            wrapper.predict(X)
    finally:
        predictions_made.reset(token)
    if len(calls) != 1 or not hasattr(calls[0][0], method):
        raise TypeError(
            f"{type(wrapper).__name__} has no {method}, and its predict calls {len(calls)} "
            "forests; score one forest, or a wrapper of one"
        )
    return calls[0]
