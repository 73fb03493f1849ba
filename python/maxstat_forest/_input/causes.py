"""Reading outcomes with competing risks."""

from __future__ import annotations

import json
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from ..typing import TimeUnit
from . import outcome, text
from .alignment import require_same_index
from .arrays import Floats, at_rows
from .columns import label
from .messages import brief, one_warning, suspect
from .outcome import Outcome, as_outcome, has_causes
from .status import means_no_event, read_causes


class Causes(NamedTuple):
    """An outcome with competing risks as the extension module takes it."""

    time: Floats
    # 0 for a censored row, and otherwise one more than the index of the label.
    codes: NDArray[np.uint32]
    labels: list[str]
    is_numbered: bool
    entry: Floats | None = None

    def any_cause(self) -> Outcome:
        return Outcome(self.time, self.codes > 0, self.entry)

    def among(self, rows: NDArray[Any]) -> Causes:
        entry = at_rows(self.entry, rows)
        return self._replace(time=self.time[rows], codes=self.codes[rows], entry=entry)


class _Default(int):
    """Tells a default from the same number given by the user."""


_ZERO = _Default(0)


def competing_risks(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    censored: object = _ZERO,
    entry: ArrayLike | None = None,
    unit: TimeUnit | None = None,
) -> NDArray[np.void]:
    """Build an outcome in which the first of several kinds of event ends the follow-up.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        Time of the event or of censoring: numbers from 0 up, or durations.
    cause : array-like of shape (n_samples,)
        Each row's cause, as numbers or text.
    censored : label or collection of labels, default=0
        The values of `cause` that mean no event. ``None`` stands for blank ones, and ``[]`` says
        that every row had an event.
    entry, unit : optional
        As in `surv`.

    Returns
    -------
    structured ndarray of shape (n_samples,)
        The fields ``cause``, which is 0 if censored and counts the sorted labels from 1, and
        ``time``. The labels are part of its dtype, so any selection of rows keeps them all.
    """
    require_same_index(time=time, cause=cause, entry=entry)
    with one_warning():
        times = outcome.read_time(time, unit)
        found, places = read_causes(outcome.one_column(cause, "cause"), censored)
        is_numbered = all(isinstance(value, Real) for value in found)
        labels = sorted({*map(label, found)}, key=float if is_numbered else None)
        if pair := text.twins(labels):
            suspect(f"cause has {pair} as different causes; make them one, or rename one")
        if censored is _ZERO and means_no_event(name := getattr(cause, "name", None)):
            suspect(
                f"the name {brief(name)} suggests that 0 may be the event; if it is, name the "
                "other values as censored, and if 0 means no event, pass censored=0"
            )
        code_of = {name: code for code, name in enumerate(labels, 1)}
        codes = np.array([0, *(code_of[label(value)] for value in found)], np.uint32)[places]
        entries = outcome.read_entry(entry, time, unit)
        _core.check_outcome(Causes(times, codes, labels, is_numbered, entries))
    title = json.dumps({"causes": labels, "numbered": is_numbered})
    return outcome.as_records(((title, "cause"), np.int32), codes, times, entries)


def as_causes(y: Any) -> Causes:
    """An outcome of `surv` has one cause, called 1."""
    if not has_causes(y):
        time, event, entry = as_outcome(y)
        return Causes(time, event.astype(np.uint32), ["1"], True, entry)
    if y.ndim != 1:
        raise ValueError(f"y must be one-dimensional, but has shape {y.shape}")
    facts = json.loads(y.dtype.fields["cause"][2])
    time, codes = np.array(y["time"], np.float64), y["cause"].astype(np.uint32)
    return Causes(time, codes, facts["causes"], facts["numbered"], outcome.entry_of(y))


def cause_index(labels: Sequence[str], cause: object) -> int:
    """By default, the first."""
    if cause is None:
        return 0
    if label(cause) not in labels:
        raise ValueError(f"cause must be one of {brief(list(labels), 200)}, got {brief(cause)}")
    return labels.index(label(cause))


def compare_causes(found: Sequence[str], fitted: Sequence[str]) -> None:
    """An outcome that is scored may lack causes of the fit, but should have no others."""
    if new := [name for name in found if name not in fitted]:
        known = f"the fit had {brief(list(fitted), 100)}"
        if len(new) == len(found):
            raise ValueError(f"y has the causes {brief(new, 100)}, but {known}; label them alike")
        suspect(
            f"y has the cause {brief(new[0])}, but {known}, so it counts as never predicted; "
            "label them alike, and call competing_risks before you split the data"
        )


def scored_cause(labels: Sequence[str], cause: object) -> int:
    """`cause_index` for a result that does not say which cause it is for."""
    if cause is None and len(labels) > 1:
        suspect(
            f"this is for the first of several causes; pass cause={brief(labels[0])} or another"
        )
    return cause_index(labels, cause)


def shown(labels: Sequence[str], is_numbered: bool) -> NDArray[Any]:
    """The labels as the user gave them."""
    if not is_numbered:
        return np.array(labels, dtype=object)
    return np.array([int(name) if name.lstrip("-").isdigit() else float(name) for name in labels])
