"""Reading which rows were treated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import as_native
from .clusters import read_groups
from .messages import brief, suspect

# The usual names of a comparison arm.
_UNTREATED = frozenset(
    [
        "0",
        "false",
        "no",
        "n",
        "none",
        "control",
        "ctrl",
        "placebo",
        "untreated",
        "obs",
        "observation",
        "standard",
        "sham",
    ]
) | {"usual care", "standard care", "standard of care", "soc"}


class Treatment(NamedTuple):
    is_treated: NDArray[np.bool_]
    # The labels of the untreated arm and of the treated one.
    arms: tuple[str, str]


def read_treatment(values: object) -> Treatment:
    """The second of two labels is the treatment, unless it names a comparison arm."""
    codes, labels = read_groups(values, "treatment")
    if len(labels) != 2:
        way = f"keep the rows of two, or pass a comparison such as arm == {brief(labels[-1])}"
        raise ValueError(
            f"treatment must have two arms, but has {len(labels)}: {brief(labels[:6], 100)}; "
            + (way if len(labels) > 2 else "check it")
        )
    first, second = (own.strip().lower() in _UNTREATED for own in labels)
    if second and not first:
        return Treatment(codes == 0, (labels[1], labels[0]))
    is_declared = getattr(getattr(as_native(values), "dtype", None), "ordered", False)
    if not first and not is_declared:
        suspect(
            f"{brief(labels[1])} is taken as the treatment, and {brief(labels[0])} as its "
            f"comparison; to say which is which, pass treatment=(arm == {brief(labels[1])})"
        )
    return Treatment(codes == 1, (labels[0], labels[1]))
