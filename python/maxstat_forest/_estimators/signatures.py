"""An estimator's signatures, as ``help`` shows them: with each type under its short name."""

import inspect
import sys
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints

if sys.version_info >= (3, 11):
    from typing import dataclass_transform
else:
    from typing_extensions import dataclass_transform

_Estimator = TypeVar("_Estimator")


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def with_parameters(cls: type[_Estimator]) -> type[_Estimator]:
    """Makes the class a dataclass, whose fields are its parameters."""
    init: Any = dataclass(eq=False, repr=False, kw_only=True)(cls).__init__
    # The signature keeps the names. They would not resolve here, as most come from other modules.
    init.__signature__, hints = inspect.signature(init), get_type_hints(cls)
    init.__annotations__ = {name: hints.get(name) for name in init.__annotations__}
    for name, maker in vars(cls).items():
        if name.startswith("set_") and name.endswith("_request"):
            # scikit-learn knows these by their type, so they cannot be wrapped.
            maker.__class__ = type("RequestMethod", (_ReturningSelf, type(maker)), {})
    return cls


class _ReturningSelf:
    """Keeps the class's module out of ``set_fit_request`` and the like."""

    def __get__(self, instance: object, owner: type) -> Any:
        method = super().__get__(instance, owner)  # type: ignore[misc]
        first, *others = inspect.signature(method).parameters.values()
        parameters = [first.replace(annotation=first.empty), *others]
        method.__signature__ = inspect.Signature(parameters, return_annotation="Self")
        return method
