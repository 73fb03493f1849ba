"""The answers of a `TreatmentEffectForest`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats, Indices
from .tabular import Result, Table, sorted_by


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AverageEffects(Result):
    """A treatment's average effect: arrays with an entry for each group, or one for all rows.

    Attributes
    ----------
    measure : str
        The scale of the effect, and the arms that it compares.
    group : ndarray
        "all"; the labels of `by`; or numbers from 0, from the lowest predicted effect to the
        highest.
    n : ndarray of int
    estimate, std, lower, upper : ndarray of float
        The effect, its standard error and its interval. They are NaN for a group that lacks an arm.
    pvalue_of_no_effect : ndarray of float
        That of each group's own test. It is not corrected for the number of groups.
    pvalue : float
        For all rows, that of no average effect. For subgroups, that of the test that their effects
        are equal. From `effect_by_benefit`, that of a rise of the effect with its prediction.
    level : float
    """

    measure: str
    group: NDArray[Any]
    n: Indices
    estimate: Floats
    std: Floats
    lower: Floats
    upper: Floats
    pvalue_of_no_effect: Floats
    pvalue: float
    level: float
    # What the groups are, and what `pvalue` tests.
    _grouping: str
    _test: str

    _frame = ("group", "n", "estimate", "std", "lower", "upper", "pvalue_of_no_effect")

    def _notes(self) -> list[str]:
        notes = [f"The test {self._test} has p = {self.pvalue:.2g}."]
        if self.group.dtype == object and len(self.group) > 1:
            notes.append("It holds only if neither the outcomes nor this model chose them.")
        return [] if np.isnan(self.pvalue) else notes

    def _title(self) -> str:
        by = self._grouping and f", by {self._grouping}"
        return f"the {self.measure}{by}; {100 * self.level:g}% intervals"

    def _preview(self) -> Table:
        return self._columns(*self._frame[:-1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Heterogeneity(Result):
    """Whether a treatment's effect varies with each feature. Its arrays have an entry for each.

    Attributes
    ----------
    measure : str
        The scale on which the effect is said to vary.
    feature : ndarray
    pvalue, fdr : ndarray of float
        The p-value, which allows for the feature's cuts; and the false discovery rate over the
        features. They are NaN for a feature without a cut.
    cutpoint, difference : ndarray of float
        The best cut, or the index of the last level below it; and the effect above it minus that
        below, which the search exaggerates. They are NaN for more than two unordered levels.
    cutpoint_label : ndarray
        The name of that level, and otherwise None.
    overall_pvalue : float
        That of the test that the effect varies with any feature.
    """

    measure: str
    feature: NDArray[Any]
    cutpoint: Floats
    cutpoint_label: NDArray[np.object_]
    difference: Floats
    pvalue: Floats
    fdr: Floats
    overall_pvalue: float

    _frame = ("feature", "cutpoint", "cutpoint_label", "difference", "pvalue", "fdr")

    def _notes(self) -> list[str]:
        return [f"The test that it varies with any feature has p = {self.overall_pvalue:.2g}."]

    def _title(self) -> str:
        return f"of the {self.measure}"

    def _preview(self) -> Table:
        is_number = [own is None for own in self.cutpoint_label]
        cuts = np.where(is_number, self.cutpoint, self.cutpoint_label)
        shown = {"feature": self.feature, "cutpoint": cuts, "naive difference": self.difference}
        return sorted_by(self.pvalue, shown | {"pvalue": self.pvalue, "fdr": self.fdr})
