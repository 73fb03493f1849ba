"""What explaining a forest returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._input.arrays import Floats
from ._tabular import Result, Table, cell, counted, crossed, sorted_by


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Importance(Result):
    """The result of `Forest.permutation_importance`: arrays with an entry per feature.

    Attributes
    ----------
    feature : ndarray
        Its name, or its index.
    importances : ndarray of float
        The rise in a tree's error when it is shuffled, as a mean over the trees.
    standard_errors : ndarray of float
        Of that mean over the trees. They say nothing of other samples of patients; p-values do.
    pvalues : ndarray of float or None
        With `n_permutations`. `null` says what they test.
    held_out : bool
        Whether the rows were held out, rather than the training data out of bag.
    times : ndarray of float or None
        The times over which the Brier score was integrated, if it was.
    causes : ndarray or None
        With competing risks, the causes whose errors were added up.
    """

    feature: NDArray[Any]
    importances: Floats
    standard_errors: Floats
    pvalues: Floats | None
    held_out: bool = False
    times: Floats | None = None
    causes: NDArray[Any] | None = None

    @property
    def null(self) -> str | None:
        """The hypothesis that the p-values test.

        Under either one, a feature that merely goes with a real cause can be significant.
        """
        if self.pvalues is None:
            return None
        if self.held_out:
            return "the feature is independent of the outcome and of the other features"
        return "no feature is related to the outcome"

    def _title(self) -> str:
        title = f"{counted(len(self.feature), 'feature')}, {self._scope()}"
        if self.times is not None:
            title += f", over times {self.times.min():.4g} to {self.times.max():.4g}"
        return title if self.null is None else f"{title}\nNull hypothesis: {self.null}"

    def _scope(self) -> str:
        rows = "on held-out rows" if self.held_out else "out of bag"
        if self.causes is None:
            return rows
        if len(self.causes) == 1:
            return f"{rows}, for cause {cell(self.causes[0])}"
        return f"{rows}, summed over all {len(self.causes)} causes"

    def _table(self) -> Table:
        table = {
            "feature": self.feature,
            "importance": self.importances,
            "standard_error": self.standard_errors,
        }
        return table if self.pvalues is None else table | {"pvalue": self.pvalues}

    def _preview(self) -> Table:
        return sorted_by(-self.importances, self._table())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartialDependence(Result):
    """The result of `Forest.partial_dependence`. `survival` has shape (n_values, n_times).

    With competing risks it is event-free survival, and `incidence` is that of `cause`.
    """

    feature: str
    values: NDArray[Any]
    times: Floats
    survival: Floats
    incidence: Floats | None = None
    cause: object = None

    def _title(self) -> str:
        return self.feature if self.incidence is None else f"{self.feature}, for cause {self.cause}"

    def _table(self) -> Table:
        table = crossed(value=self.values, time=self.times) | {"survival": self.survival.ravel()}
        return table if self.incidence is None else table | {"incidence": self.incidence.ravel()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanDependence(Result):
    """The partial dependence of a `RegressionForest` or a `ClassificationForest`.

    `prediction` has shape (n_values,), or (n_values, n_classes) with the chances of `classes`.
    """

    feature: str
    values: NDArray[Any]
    prediction: Floats
    classes: NDArray[Any] | None

    def _title(self) -> str:
        return self.feature

    def _table(self) -> Table:
        axes = {"value": self.values} | ({} if self.classes is None else {"class": self.classes})
        return crossed(**axes) | {"prediction": self.prediction.ravel()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interval(Result):
    """A prediction with its standard errors, and pointwise intervals.

    Attributes
    ----------
    estimate, std, lower, upper : ndarray of float
        The prediction, its standard error and the bounds, each in the prediction's shape.
    level : float
    causes, classes, times : ndarray or None
        The labels along the axes after the rows, for those axes that the prediction has.
    """

    level: float
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
    causes: NDArray[Any] | None = None
    classes: NDArray[Any] | None = None
    times: Floats | None = None

    def _title(self) -> str:
        return f"{100 * self.level:g} %, for {counted(len(self.estimate), 'row')}"

    def _table(self) -> Table:
        axes = {"cause": self.causes, "class": self.classes, "time": self.times}
        present = {name: labels for name, labels in axes.items() if labels is not None}
        return crossed(row=np.arange(len(self.estimate)), **present) | {
            name: getattr(self, name).ravel() for name in ("estimate", "std", "lower", "upper")
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalInterval(Interval):
    """The `Interval` of ``predict_survival_interval``, whose arrays are rows by times."""

    times: Floats
