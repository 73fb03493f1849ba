"""Pictures of how well predictions agree with outcomes."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import metrics
from .._input.alignment import require_same_index
from .._input.arrays import Floats, as_floats, as_vector
from .._input.causes import as_causes, cause_index, scored_cause
from .._input.messages import one_warning, suspect
from .._input.outcome import as_outcome, has_causes, surv
from ..typing import OutcomeLike
from ._axes import REFERENCE, entries, labelled, legend, over_time, unused


@one_warning()
def calibration(
    y: OutcomeLike,
    survival: ArrayLike,
    time: float,
    *,
    cause: object = None,
    n_groups: int = 10,
    sample_weight: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Kaplan-Meier against predicted `survival` at `time`, in groups of similar predictions.

    Predict for rows that the forest did not see. `Forest.oob_survival` will do, unless the trees
    are so small that many rows share a prediction: such rows are then grouped by their own
    outcomes, and the line zigzags. A row predicted as NaN is left out with a warning, and so is a
    group whose follow-up ends before `time`. `label` names the line in a legend.

    With competing risks, pass the incidence of `cause`, or the incidences of all causes. The
    observed values are then Aalen-Johansen estimates.
    With `sample_weight`, the means and estimates within the groups are weighted.
    """
    require_same_index(y=y, survival=survival, sample_weight=sample_weight)
    outcome: Any = y if has_causes(y) else surv(*as_outcome(y))
    predicted = as_floats(survival, "survival")
    labels = as_causes(outcome).labels
    index = scored_cause(labels, cause)
    is_whole = has_causes(y) and predicted.shape[:2] == (len(outcome), len(labels))
    predicted = (predicted[:, index] if is_whole else predicted).ravel()
    if len(predicted) != len(outcome) or not 1 <= n_groups <= len(outcome):
        raise ValueError(
            f"survival must have one value per row of y, and n_groups be from 1 to {len(outcome)}"
        )
    if np.isnan(predicted).all():
        raise ValueError("survival is NaN in every row; for out-of-bag curves, fit more trees")
    name = _estimate(outcome, time, cause, sample_weight)[1]
    given = np.ones(len(outcome)) if sample_weight is None else sample_weight
    weights = as_vector(given, "sample_weight")
    kept = ~np.isnan(predicted) & (weights > 0)
    if n_unknown := np.isnan(predicted[weights > 0]).sum():
        suspect(f"{n_unknown} rows are left out, as their predictions are NaN; fit more trees")
    outcome, predicted, weights = outcome[kept], predicted[kept], weights[kept]
    edges = np.quantile(predicted, np.linspace(0, 1, n_groups + 1)[1:-1])
    membership, points = np.searchsorted(edges, predicted), []
    kind, read = "incidence" if has_causes(y) else "survival", metrics._read(outcome, labels[index])
    metrics._check_direction(kind, (read[0], weights), index, (predicted, predicted), time)
    for rows in (membership == group for group in np.unique(membership)):
        last = outcome["time"][rows].max()
        if last >= time or metrics.kaplan_meier(outcome[rows], last)[0] == 0:
            observed = _estimate(outcome[rows], time, cause, weights[rows])[0][0]
            points.append((np.average(predicted[rows], weights=weights[rows]), observed))
    if n_left_out := len(np.unique(membership)) - len(points):
        suspect(
            f"{n_left_out} of {n_left_out + len(points)} groups are left out, as their follow-up "
            f"ends before {time:g}; use an earlier time, or fewer groups"
        )
    what = f"incidence of {labels[index]}" if has_causes(y) else "survival"
    ax = labelled(ax, f"Predicted {what} at {time:g}", name)
    ax.plot(*np.reshape(points, (-1, 2)).T, "o-", label=label)
    if label is not None:
        legend(ax)
    # A rare cause would be lost in a corner of the unit square.
    end = min(1, 1.2 * np.max(points, initial=0.01)) if has_causes(y) else 1
    ax.plot([0, end], [0, end], **REFERENCE)
    return ax


@one_warning()
def brier_curve(
    y: OutcomeLike,
    survival: ArrayLike,
    times: ArrayLike,
    *,
    y_train: OutcomeLike | None = None,
    cause: object = None,
    sample_weight: ArrayLike | None = None,
    label: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The Brier score of `survival` along `times`, beside that of Kaplan-Meier.

    To compare models, draw each on the same axes with its own `label`.

    With competing risks, pass the incidence of `cause`. The reference is then the Brier score of
    the Aalen-Johansen estimate.
    """
    at = as_vector(times, "times")
    score = partial(
        metrics.brier_score, y, times=at, y_train=y_train, cause=cause, sample_weight=sample_weight
    )
    scores, order = score(survival), np.argsort(at)
    training, weights = (y, sample_weight) if y_train is None else (y_train, None)
    estimate, name = _estimate(training, at, cause, weights)
    pooled = np.tile(estimate, (len(as_floats(survival, "survival")), 1))
    ax = over_time(ax, unit, "Brier score")
    ax.plot(at[order], scores[order], label=unused(ax, "Forest") if label is None else label)
    line = np.c_[at, score(pooled)][order]
    others = (drawn.get_xydata() for drawn, known in entries(ax) if known == name)
    if not any(np.array_equal(other, line) for other in others):
        ax.plot(*line.T, label=unused(ax, name), **REFERENCE)
    legend(ax)
    return ax


def _estimate(
    y: Any, times: ArrayLike, cause: object, weights: ArrayLike | None
) -> tuple[Floats, str]:
    """The curve that knows no covariate, and its name."""
    if not has_causes(y):
        return metrics.kaplan_meier(y, times, sample_weight=weights), "Kaplan-Meier"
    curves = metrics.aalen_johansen(y, times, sample_weight=weights)
    return curves[cause_index(as_causes(y).labels, cause)], "Aalen-Johansen"
