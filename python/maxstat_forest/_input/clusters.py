"""Reading which rows belong together."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import text
from .arrays import is_missing
from .columns import label
from .messages import brief, suspect
from .outcome import one_column

# Each row's cluster, as a number.
Clusters: TypeAlias = NDArray[np.uint32]


def read_labels(values: object, name: str) -> tuple[NDArray[np.uint32], list[str]]:
    """Each row's index among the distinct labels, and those. None may be missing."""
    array: NDArray[Any] = one_column(values, name)
    if array.dtype.kind in "biuf":
        distinct, codes = np.unique(array, return_inverse=True)
        found = distinct.tolist()
    else:
        code_of: dict[object, int] = {}
        try:
            codes = np.array([code_of.setdefault(v, len(code_of)) for v in array.tolist()], np.intp)
        except TypeError:
            raise TypeError(
                f"{name} holds lists or other containers; pass one label a row"
            ) from None
        found = list(code_of)
        words = [label(value) for value in found if isinstance(value, str | bytes)]
        # Ids may well differ in case alone.
        if pair := text.twins(words, text.as_it_looks):
            suspect(f"{name} has {pair} as different labels; make them one, or rename one")
    for code, raw in enumerate(found):
        value = label(raw) if isinstance(raw, bytes) else raw
        if is_missing(value) or (isinstance(value, str) and not value.strip()):
            row = np.argmax(codes == code)
            raise ValueError(f"{name} is missing in row {row}; give that row a label, or drop it")
        if isinstance(value, str) and text.means_missing(value):
            suspect(
                f"{name} has {brief(value)} in row {np.argmax(codes == code)}, taken as one label; "
                "if it means missing, give those rows labels, and if not, rename it"
            )
    return codes.astype(np.uint32), [*map(label, found)]
