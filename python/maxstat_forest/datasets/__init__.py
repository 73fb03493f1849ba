"""Data to try the package on."""

from __future__ import annotations

import csv
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.causes import competing_risks
from .._input.outcome import surv

__all__ = ["load_gbsg2", "make_transplant"]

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


def make_transplant(
    n_samples: int = 800, *, as_frame: bool = False, random_state: int | None = 0
) -> tuple[Any, NDArray[np.void]]:
    """A simulated study of stem cell transplants, which end in "relapse" or in "death" without it.

    Intensive conditioning halves the hazard of relapse and doubles that of death. Advanced disease
    raises relapse; age over 50 and an unrelated donor raise death; ``cells`` has no effect.

    Parameters
    ----------
    n_samples : int, default=800
    as_frame : bool, default=False
        Whether `X` is a pandas data frame, which needs pandas, or a float array.
    random_state : int, default=0

    Returns
    -------
    X : array or data frame of shape (n_samples, 5)
        ``age``; ``intensive``, ``advanced`` and ``unrelated``, each 0 or 1; and ``cells``.
    y : structured array of shape (n_samples,)
        From `competing_risks`, in months.
    """
    rng = np.random.default_rng(random_state)
    age, cells = rng.integers(18, 75, n_samples), rng.lognormal(1.5, 0.5, n_samples).round(2)
    intensive, advanced, unrelated = 1 * (rng.random((3, n_samples)) < [[0.5], [0.3], [0.4]])
    relapse = 0.016 * 0.5**intensive * 2.5**advanced
    death = 0.005 * 2.0**intensive * 1.6**unrelated * np.exp(0.05 * np.maximum(age - 50, 0))
    ends = np.array(
        [rng.uniform(12, 96, n_samples), rng.exponential(1 / relapse), rng.exponential(1 / death)]
    )
    cause = np.array(["censored", "relapse", "death"])[ends.argmin(axis=0)]
    y = competing_risks(np.ceil(ends.min(axis=0)), cause, censored="censored")
    columns = {
        "age": age,
        "intensive": intensive,
        "advanced": advanced,
        "unrelated": unrelated,
        "cells": cells,
    }
    if not as_frame:
        return np.column_stack(list(columns.values())), y
    import pandas as pd

    return pd.DataFrame(columns), y
