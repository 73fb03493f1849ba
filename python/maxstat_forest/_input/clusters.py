"""Reading which rows belong together: clusters, strata, subgroups and a treatment's arms."""

import re
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from . import text
from .arrays import as_ids, as_native, is_missing
from .columns import label
from .messages import brief, suspect

# Each row's cluster, as a number.
Clusters: TypeAlias = NDArray[np.uint32]

_MOST_COLUMNS = 8
# Among more ids than this, some may well differ in case alone.
_MANY_IDS = 1000
# Fewer clusters than this give no usable variance, so labels that recur in as many strata cannot
# be meant as the same clusters.
_FEW_LABELS = 10
# The usual names of a comparison arm.
_UNTREATED = re.compile(
    r"0|false|no|n|none|control|ctrl|placebo|untreated|obs|observation|sham|soc|"
    r"usual care|standard|standard care|standard of care"
)


def read_labels(values: object, name: str) -> tuple[NDArray[np.uint32], list[str]]:
    """Each row's index among the distinct labels, and those. None may be missing. With several
    columns, a row's label is the combination of its values."""
    if isinstance(values, str):
        raise TypeError(f"{name} takes the column and not its name, as in {name}=frame[{values!r}]")
    values = as_native(values)
    is_table = len(getattr(values, "shape", ())) == 2
    if is_table or isinstance(values, dict):
        table = nw.from_native(values, eager_only=True, pass_through=True)
        if isinstance(table, nw.DataFrame):
            table = {own.name: own for own in table.iter_columns()}
        columns = table if isinstance(table, dict) else dict(enumerate(table.T))
        if 0 < len(columns) <= _MOST_COLUMNS:
            parts = [read_labels(own, f"{name}[{brief(key)}]") for key, own in columns.items()]
            if len({len(codes) for codes, _ in parts}) > 1:
                raise ValueError(f"the columns of {name} differ in length; give each all the rows")
            return combined(parts)
    if (array := as_ids(values, name)).ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, or a table of up to {_MOST_COLUMNS} columns, but has "
            f"shape {array.shape}; pass one label for each row, or {name}=frame[names]"
        )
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
        if pair := text.twins(words, text.as_it_looks if words[_MANY_IDS:] else text.folded):
            suspect(f"{name} has {pair} as different labels; make them one, or rename one")
    for code, raw in enumerate(found):
        value = label(raw) if isinstance(raw, bytes) else raw
        if is_missing(value) or (isinstance(value, str) and not value.strip()):
            row, state = np.argmax(codes == code), "missing" if is_missing(value) else "blank"
            raise ValueError(f"{name} is {state} in row {row}; give that row a label, or drop it")
        if isinstance(value, str) and text.means_missing(value):
            suspect(
                f"{name} has {brief(value)} in row {np.argmax(codes == code)}, taken as one label; "
                "if it means missing, give those rows labels, and if not, rename it"
            )
    return codes.astype(np.uint32), [*map(label, found)]


def read_clusters(clusters: object) -> Clusters | None:
    return None if clusters is None else read_labels(clusters, "clusters")[0]


def read_design(strata: object, clusters: object) -> tuple[Clusters | None, Clusters | None]:
    """The codes of the strata and the clusters of a test, where a cluster may cross strata."""
    blocks = None if strata is None else read_labels(strata, "strata")
    units = None if clusters is None else read_labels(clusters, "clusters")
    n_labels = len(units[1]) if units else 0
    if blocks and units and len(blocks[0]) == len(units[0]) and 1 < n_labels < _FEW_LABELS:
        nested, names = combined([blocks, units])
        if n_labels <= len(blocks[1]) < len(names):
            suspect(
                f"clusters has only {n_labels} labels, which recur in {len(blocks[1])} strata, so "
                f"they are read as numbered within strata, and make {len(names)} clusters; to say "
                "so, combine both as clusters=frame[[stratum, unit]]"
            )
            return blocks[0], nested
    return blocks[0] if blocks else None, units[0] if units else None


def combined(columns: list[tuple[Clusters, list[str]]]) -> tuple[Clusters, list[str]]:
    codes = np.zeros(len(columns[0][0]), np.int64)
    for own, labels in columns:
        _, firsts, codes = np.unique(codes * len(labels) + own, True, True)
    names = [", ".join(labels[own[row]] for own, labels in columns) for row in firsts]
    return codes.astype(np.uint32), names


def read_groups(values: Any, name: str) -> tuple[Clusters, list[str]]:
    """`read_labels`, in the order in which to show them: that of a categorical, or else sorted."""
    codes, labels = read_labels(values := as_native(values), name)
    if str(getattr(values, "dtype", "")).lower() in ("bool", "boolean"):
        labels = [str(own == "1") for own in labels]
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    places = {label(own): at for at, own in enumerate(() if categories is None else categories)}
    is_numeric = all(re.fullmatch(r"-?\d+(\.\d+)?", own) for own in labels)
    keys = [(places.get(own, 0), float(own) if is_numeric else own) for own in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    return np.argsort(order).astype(np.uint32)[codes], [labels[code] for code in order]


def read_treatment(values: object) -> tuple[NDArray[np.bool_], list[str]]:
    """Whether each row was treated, and the labels of the untreated arm and of the treated one.

    The second of two labels is the treatment, unless it names a comparison arm.
    """
    codes, labels = read_groups(values, "treatment")
    if len(labels) != 2:
        way = f"keep the rows of two, or pass a comparison such as arm == {brief(labels[-1])}"
        raise ValueError(
            f"treatment must have two arms, but has {len(labels)}: {brief(labels[:6], 100)}; "
            + (way if len(labels) > 2 else "check it")
        )
    first, second = (_UNTREATED.fullmatch(own.strip().lower()) for own in labels)
    if second and not first:
        return codes == 0, labels[::-1]
    is_declared = getattr(getattr(as_native(values), "dtype", None), "ordered", False)
    if not first and not is_declared:
        suspect(
            f"{brief(labels[1])} is taken as the treatment, and {brief(labels[0])} as its "
            f"comparison; to say which is which, pass treatment=(arm == {brief(labels[1])})"
        )
    return codes == 1, labels
