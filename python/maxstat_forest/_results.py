"""What explaining a forest returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ._input.arrays import Floats
from ._pickling import PickledByName


@dataclass(frozen=True, eq=False, kw_only=True)
class Importance(PickledByName):
    """The result of `Forest.permutation_importance`: arrays with an entry per feature.

    Attributes
    ----------
    feature : ndarray
        Its name, or its index.
    importances : ndarray of float
        The rise in a tree's out-of-bag error when it is shuffled, as a mean over the trees.
    standard_errors : ndarray of float
        Of that mean over the trees. They say nothing of other samples of patients; p-values do.
    pvalues : ndarray of float or None
        With `n_permutations`.
    """

    feature: NDArray[Any]
    importances: Floats
    standard_errors: Floats
    pvalues: Floats | None


@dataclass(frozen=True, eq=False, kw_only=True)
class PartialDependence(PickledByName):
    """The result of `Forest.partial_dependence`. `survival` has shape (n_values, n_times).

    With competing risks it is event-free survival, and `incidence` is that of `cause`.
    """

    feature: str
    values: NDArray[Any]
    times: Floats
    survival: Floats
    incidence: Floats | None = None
    cause: object = None


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanDependence(PickledByName):
    """The partial dependence of a `RegressionForest` or a `ClassificationForest`.

    `prediction` has shape (n_values,), or (n_values, n_classes) with the chances of `classes`.
    """

    feature: str
    values: NDArray[Any]
    prediction: Floats
    classes: NDArray[Any] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalInterval(PickledByName):
    """The result of `Forest.predict_survival_interval`.

    `estimate`, its standard error `std`, and the bounds `lower` and `upper` at `level` each have
    shape (n_samples, n_times).
    """

    times: Floats
    level: float
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
