"""Data to try the package on."""

from __future__ import annotations

import csv
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.outcome import surv

__all__ = ["load_gbsg2"]

_LEVELS = {"horTh": ["no", "yes"], "menostat": ["Pre", "Post"], "tgrade": ["I", "II", "III"]}


def load_gbsg2(*, as_frame: bool = False) -> tuple[Any, NDArray[np.void]]:
    """The German Breast Cancer Study Group 2 trial: 686 women, 299 recurrences or deaths.

    From Schumacher et al. (1994), Journal of Clinical Oncology 12:2086-2093, as distributed in the
    R package TH.data.

    Parameters
    ----------
    as_frame : bool, default=False
        Whether `X` is a pandas data frame with categorical columns, which needs pandas, or a float
        array in which `horTh` and `menostat` are 0 or 1 and `tgrade` is 1, 2 or 3.

    Returns
    -------
    X : array or data frame of shape (686, 8)
        ``horTh`` (hormonal therapy: no, yes), ``age``, ``menostat`` (Pre, Post), ``tsize`` (mm),
        ``tgrade`` (I < II < III), ``pnodes`` (positive lymph nodes), ``progrec`` and ``estrec``
        (progesterone and oestrogen receptors, fmol).
    y : structured array of shape (686,)
        Recurrence-free survival in days.
    """
    header, *rows = csv.reader((files(__name__) / "gbsg2.csv").read_text("ascii").splitlines())
    columns = {
        name: np.array([*map(_LEVELS[name].index if name in _LEVELS else int, cells)])
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    }
    y = surv(columns.pop("time"), columns.pop("cens"))
    if not as_frame:
        columns["tgrade"] += 1
        return np.column_stack(list(columns.values())).astype(np.float64), y
    import pandas as pd

    frame = pd.DataFrame(columns)
    for name, levels in _LEVELS.items():
        frame[name] = pd.Categorical.from_codes(columns[name], levels, ordered=name == "tgrade")
    return frame, y
