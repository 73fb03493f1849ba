"""Reading weights, and finding what is doubtful in them."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from .arrays import Floats, as_vector
from .clusters import Clusters
from .columns import label
from .messages import brief, suspect
from .targets import Classes


def read(sample_weight: object) -> Floats | None:
    return None if sample_weight is None else as_vector(sample_weight, "sample_weight")


def with_classes(weights: Floats | None, class_weight: object, y: Classes) -> Floats | None:
    """Each row's weight times that of its class."""
    if class_weight is None:
        return weights
    indices, labels, _ = y
    own = np.ones(len(indices)) if weights is None else weights
    if not _are_valid(own, len(indices)):
        return own
    if isinstance(class_weight, str) and class_weight in ("balanced", "balanced_subsample"):
        shares: Floats = own / own.max()
        totals = np.bincount(indices, shares, len(labels))
        return shares / np.where(totals > 0, totals, 1.0)[indices]
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from labels to weights, got "
            f"{brief(class_weight)}"
        )
    by_label = {label(name): weight for name, weight in class_weight.items()}
    for name, weight in by_label.items():
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise ValueError(
                f"class_weight must be finite and not negative, but {brief(name)} has "
                f"{brief(weight)}"
            )
    # A fold may lack a class. A label is mistyped only if some class is left without a weight too.
    if (unknown := by_label.keys() - labels) and not by_label.keys() >= set(labels):
        raise ValueError(
            f"class_weight has the label {brief(min(unknown))}, which y does not; its classes are "
            f"{brief(labels)}"
        )
    return own * np.array([by_label.get(name, 1.0) for name in labels], np.float64)[indices]


def check_draws(weights: Floats, clusters: Clusters | None) -> None:
    if clusters is None or len(clusters) != len(weights):
        return
    rows = np.flatnonzero(weights > 0)
    rows = rows[np.argsort(clusters[rows], kind="stable")]
    is_same = clusters[rows[1:]] == clusters[rows[:-1]]
    differs = is_same & ~np.isclose(weights[rows[1:]], weights[rows[:-1]], atol=0)
    if differs.any():
        first, second = rows[np.argmax(differs) :][:2]
        suspect(
            f"rows {first} and {second} share a cluster but not a weight, and a cluster is drawn "
            "whole, by its mean weight; if that is meant, give each row its cluster's mean"
        )


def _are_valid(weights: Floats, n_rows: int) -> bool:
    """The crate refuses any others, and names the row."""
    is_weight = np.isfinite(weights) & (weights >= 0)
    return bool(len(weights) == n_rows and is_weight.all() and weights.any())
