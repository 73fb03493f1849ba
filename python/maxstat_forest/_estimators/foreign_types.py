"""scikit-learn's base classes with types for mypy, and the types that only a checker can import.

scikit-learn has no types, and mypy would let its subclasses take any argument or attribute.
"""

import sys
from typing import TYPE_CHECKING, Any, Final

if sys.version_info >= (3, 11):
    from typing import Self
else:
    from typing_extensions import Self

if TYPE_CHECKING:
    from onnx import ModelProto
else:
    # onnx is an extra.
    ModelProto = Any

__all__ = ["BaseEstimator", "ClassifierMixin", "ModelProto", "RegressorMixin", "Self"]

# mypy takes this name to be true. Other checkers read scikit-learn's source.
MYPY: Final = False
if MYPY:

    class BaseEstimator:
        def get_params(self, deep: bool = True) -> dict[str, Any]:
            raise NotImplementedError

        def set_params(self, **params: Any) -> Self:
            raise NotImplementedError

        def get_metadata_routing(self) -> Any: ...
        def __sklearn_tags__(self) -> Any: ...

        set_fit_request: Any
        set_score_request: Any

    class RegressorMixin:
        def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
            raise NotImplementedError

    class ClassifierMixin(RegressorMixin): ...

else:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
