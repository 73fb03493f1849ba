"""Pickles name a public class by its public name, which leaves the private modules free to move.

Released pickles name this module.
"""

import sys
from typing import Any, SupportsIndex


def new(name: str) -> object:
    return object.__new__(getattr(sys.modules[__package__], name))


class PickledByName:
    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        reduced, name = super().__reduce_ex__(protocol), type(self).__name__
        is_public = getattr(sys.modules[__package__], name, None) is type(self)
        return (new, (name,), *reduced[2:]) if is_public else reduced
