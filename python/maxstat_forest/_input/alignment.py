"""Checking that the rows of several inputs belong together, by their indexes and sample ids."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .arrays import as_native
from .columns import label
from .messages import brief


def index_of(data: object) -> Any:
    """The index of a pandas object, or of the frame that genotypes were joined with."""
    data = as_native(data)
    if nw.dependencies.is_pandas_dataframe(data) or nw.dependencies.is_pandas_series(data):
        return data.index
    return getattr(data, "_joined_index", None)


def require_same_index(**inputs: Any) -> None:
    """Rows are paired by position, which is a silent mistake if the inputs say otherwise."""
    for name, data in [*inputs.items()]:
        if isinstance(data, Mapping) and not hasattr(data, "toarray"):
            inputs |= {f"{name}[{brief(key)}]": column for key, column in data.items()}
    indexes = {name: i for name, data in inputs.items() if (i := index_of(data)) is not None}
    for name in (name for name, data in inputs.items() if hasattr(type(data), "sample_ids")):
        # Sample ids say more than the index of a frame that was joined.
        others = [other for other in indexes if not hasattr(type(inputs[other]), "sample_ids")]
        for other in others:
            if _has_sample_ids(name, inputs[name], other, indexes[other]):
                del indexes[other]
    indexed = [*indexes.items()]
    for name, index in indexed[1:]:
        first_name, first_index = indexed[0]
        if len(index) == len(first_index) and not index.equals(first_index):
            way = f", as with {name}.loc[{first_name}.index]" * hasattr(inputs[first_name], "loc")
            raise ValueError(
                f"the indexes of {first_name} and {name} disagree, so their rows may not belong "
                f"together; put them in one order{way}, or pair them by position with "
                f"{name}.to_numpy()"
            )


def _has_sample_ids(name: str, genotypes: Any, other: str, index: Any) -> bool:
    """Whether `index` holds the genotypes' ids. They must then be in the same order."""
    last = index.get_level_values(-1)
    is_whole = last.dtype.kind in "iu"
    if len(index) != len(genotypes) or (is_whole and np.array_equal(last, np.arange(len(last)))):
        return False
    ids, own = genotypes.sample_ids, [*map(label, last.tolist())]
    if ids == own:
        return True
    # Row numbers may be among the ids by chance, but hardly be all of them.
    if len(set(own) & set(ids)) < len(set(ids)) * (1 if is_whole else 0.5):
        return False
    row = next(row for row, sample in enumerate(ids) if sample != own[row])
    keys = f"list(zip({name}.family_ids, {name}.sample_ids))"
    keys = keys if index.nlevels == 2 else f"{name}.sample_ids"
    raise ValueError(
        f"row {row} is the sample {brief(ids[row])} in {name} but {brief(own[row])} in {other}, so "
        f"their rows do not belong together; put the table in the genotypes' order, as with "
        f"table.rename(index=str).loc[{keys}], and take y and every other argument from that"
    )
