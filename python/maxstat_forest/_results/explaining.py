"""What explaining a forest returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats
from .tabular import Result, Table, cell, counted, crossed, sorted_by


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
    def std(self) -> Floats:
        """`standard_errors`, under the name that the other results use."""
        return self.standard_errors

    @property
    def pvalue(self) -> Floats | None:
        """`pvalues`, under the name that the other results use."""
        return self.pvalues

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
        sizes = {"importance": self.importances, "standard_error": self.standard_errors}
        return self._columns("feature") | sizes | self._columns("pvalue")

    def _preview(self) -> Table:
        return sorted_by(-self.importances, self._table())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConditionalImportance(Result):
    """The result of `conditional_importance`, with an entry per feature or group.

    Attributes
    ----------
    feature : ndarray
        Its name, or its index.
    statistic : ndarray of float
        The standard normal deviate that has the same two-sided p-value. It has no sign.
    pvalue : ndarray of float
        For the hypothesis that it is independent of the outcome, given all the other features.
    fdr : ndarray of float
        The p-values adjusted by Benjamini and Hochberg's method, over these tests.
    pvalue_of_observed : ndarray of float
        The p-value of its observed values alone, given whether it is missing. If only `pvalue` is
        small, it is being missing that says something of the outcome.
    near_copies : list of tuple
        The other columns that nearly repeat it, or that are significant together with it although
        none is alone. It can then seem useless even if it matters, and should be tested in a group
        with them.
    causes : ndarray or None
        With competing risks, the causes whose hazards were tested together.
    """

    feature: NDArray[Any]
    statistic: Floats
    pvalue: Floats
    fdr: Floats
    pvalue_of_observed: Floats
    near_copies: list[tuple[Any, ...]]
    causes: NDArray[Any] | None = None

    _frame = ("feature", "statistic", "pvalue", "fdr")

    def _title(self) -> str:
        title = f"{counted(len(self.feature), 'test')}, each given all the other features"
        if self.causes is None:
            return title
        causes = f"cause {cell(self.causes[0])}" if len(self.causes) == 1 else "all causes together"
        return f"{title}, for {causes}"

    def _caveats(self) -> list[str]:
        """What could make each result misleading. Most have nothing."""
        by_missing = (self.pvalue <= 0.05) & (self.pvalue_of_observed > 0.05)
        return [
            "; ".join(
                ["only by being missing"] * bool(is_missing)
                + [f"copied by {', '.join(map(str, copies))}"] * bool(copies)
            )
            for is_missing, copies in zip(by_missing, self.near_copies, strict=True)
        ]

    def _preview(self) -> Table:
        extra = {"note": np.array(notes, object)} if any(notes := self._caveats()) else {}
        return sorted_by(-self.statistic, self._table() | extra)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Dependence(Result):
    feature: str
    values: NDArray[Any]
    second_feature: str | None = None
    second_values: NDArray[Any] | None = None
    individual: Floats | None = None

    def _title(self) -> str:
        return " and ".join(filter(None, [self.feature, self.second_feature]))

    def _rows(self, means: dict[str, Floats]) -> Table:
        """With each row's own predictions, the table has those, beside the means."""
        second = {} if self.second_values is None else {"second_value": self.second_values}
        axes = {"value": self.values} | second | self._axes()
        if self.individual is None:
            return crossed(**axes) | {name: own.ravel() for name, own in means.items()}
        n_rows = len(self.individual)
        return (
            crossed(row=np.arange(n_rows), **axes)
            | {name: np.tile(own.ravel(), n_rows) for name, own in means.items()}
            | {"individual": self.individual.ravel()}
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartialDependence(_Dependence):
    """The result of `Forest.partial_dependence`.

    Attributes
    ----------
    feature, values
        The feature's name, and the values that it was set to.
    second_feature, second_values
        The same for the second of a pair, or None.
    times : ndarray of float
    survival : ndarray of float
        The mean survival, of shape (n_values, n_times); or for a pair, of shape
        (n_values, n_second_values, n_times). With competing risks it is event-free survival.
    incidence, cause
        With competing risks, the mean incidence of that cause, in the same shape.
    individual : ndarray of float or None
        If it was asked for, each row's own survival or incidence, with the rows as a first axis.
    """

    times: Floats
    survival: Floats
    incidence: Floats | None = None
    cause: object = None

    def _title(self) -> str:
        return super()._title() + ("" if self.incidence is None else f", for cause {self.cause}")

    def _table(self) -> Table:
        return self._rows(self._columns("survival", "incidence"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanDependence(_Dependence):
    """The partial dependence of a `RegressionForest` or a `ClassificationForest`.

    `prediction` has shape (n_values,), or (n_values, n_classes) with the chances of `classes`. A
    pair of features and each row's own predictions add axes, as in `PartialDependence`. For a
    `TreatmentEffectForest`, `measure` is the scale of the effect.
    """

    prediction: Floats
    classes: NDArray[Any] | None
    measure: str | None = None

    def _table(self) -> Table:
        return self._rows({"prediction": self.prediction})
