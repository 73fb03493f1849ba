"""Checking that the rows of several inputs belong together, by their indexes and sample ids."""

from collections.abc import Mapping
from hashlib import sha256
from itertools import pairwise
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


def order_of_rows(*inputs: object) -> str | None:
    """A digest of the first index among `inputs`, by which later ones can be checked."""
    indexes = (index for data in inputs if (index := index_of(data)) is not None)
    return next((sha256(repr(_labels(own)).encode()).hexdigest() for own in indexes), None)


def require_same_index(**inputs: Any) -> None:
    """Rows are paired by position, which is a silent mistake if the inputs say otherwise."""
    for name, data in [*inputs.items()]:
        if isinstance(data, Mapping) and not hasattr(data, "toarray"):
            inputs |= {f"{name}[{brief(key)}]": column for key, column in data.items()}
    inputs = {name: _source_of(data) for name, data in inputs.items()}
    indexes = {name: i for name, data in inputs.items() if (i := index_of(data)) is not None}
    filesets = {name: data for name, data in inputs.items() if hasattr(type(data), "sample_ids")}
    for (name, genotypes), (other, more) in pairwise(filesets.items()):
        _require_order(name, genotypes.sample_ids, other, more.sample_ids, "plink2 --indiv-sort")
    for name, genotypes in filesets.items():
        # Sample ids say more than the index of a frame that was joined, unless that one agrees.
        for other, index in [*indexes.items()]:
            is_settled = other in filesets or (name in indexes and _equal(indexes[name], index))
            if not is_settled and _has_sample_ids(name, genotypes, other, index):
                del indexes[other]
    indexed = [*indexes.items()]
    for name, index in indexed[1:]:
        first_name, first_index = indexed[0]
        if len(index) == len(first_index) and not _equal(index, first_index):
            can_look_up = hasattr(inputs[first_name], "loc") and index.is_unique
            way = f", as with {name}.loc[{first_name}.index]" * can_look_up
            raise ValueError(
                f"the indexes of {first_name} and {name} disagree, so their rows may not belong "
                f"together; put them in one order{way}, or pair them by position with "
                "reset_index(drop=True) on each"
            )


def _source_of(data: object) -> object:
    """One variant has the rows of the genotypes that it was taken from."""
    return (isinstance(data, np.ndarray) and getattr(data, "_genotypes", None)) or data


def _equal(index: Any, other: Any) -> bool:
    """pandas takes the same labels of another type to differ."""
    return bool(index.equals(other)) or _labels(index) == _labels(other)


def _labels(index: Any) -> list[str]:
    return [*map(label, index.tolist())]


def _has_sample_ids(name: str, genotypes: Any, other: str, index: Any) -> bool:
    """Whether `index` holds the genotypes' ids. They must then be in the same order."""
    if len(index) != len(genotypes):
        return False
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    for level in reversed(levels):
        is_whole = level.dtype.kind in "iu"
        if is_whole and np.array_equal(level, np.arange(len(level))):
            continue
        ids, own, keys = genotypes.sample_ids, _labels(level), f"{name}.sample_ids"
        # Row numbers may be among the ids by chance, but hardly be all of them.
        if len(set(own) & set(ids)) < len(set(ids)) * (1 if is_whole else 0.5):
            continue
        families = genotypes.family_ids
        if len(levels) == 2 and level is levels[1] and set(_labels(levels[0])) == set(families):
            ids = [*map(" ".join, zip(families, ids, strict=True))]
            own = [*map(" ".join, zip(_labels(levels[0]), own, strict=True))]
            keys = f"list(zip({name}.family_ids, {keys}))"
        _require_order(name, ids, other, own, f"table.rename(index=str).loc[{keys}]")
        return True
    return False


def _require_order(name: str, ids: list[str], other: str, own: list[str], way: str) -> None:
    if len(ids) == len(own) and ids != own:
        row = next(row for row, sample in enumerate(ids) if sample != own[row])
        raise ValueError(
            f"row {row} is the sample {brief(ids[row])} in {name} but {brief(own[row])} in "
            f"{other}, so their rows do not belong together; put {other} in the order of {name}, "
            f"as with {way}, and y and every other argument too"
        )
