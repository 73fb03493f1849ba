"""The results of the maximally selected test on its own."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.arrays import Floats, Indices
from .._results.tabular import Result, Table, counted, sorted_by
from ..typing import Adjustment, Variance
from .marker import written
from .study import Groups

_LINE = 96
_FEW_CUTS = 5
ESTIMATES = ("naive", "naive_lower", "naive_upper", "estimate", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaxstatTest(Result):
    """The result of `maxstat_test`. Its frame is one row, like those of a screen.

    Attributes
    ----------
    statistic : float
        The largest of `statistics`.
    cutpoint : float
        The cut with the largest statistic, given as the largest value in the lower group. With
        clusters, or a robust variance of numbers, it is the cut with the largest statistic under
        the model's variance, since the robust statistic levels off.
    cutpoint_label : str or None
        If `x` is categorical, the last level of the lower group; `cutpoint` is then its index.
    pvalue, log_pvalue : float
        The p-value, corrected for the search over the cuts, and its natural logarithm. The
        logarithm stays accurate where the p-value is too small for a float.
    n_samples : int
        The number of rows tested: those that have `x`, a weight above 0 and every covariate.
    n_left_out : int
        The number of rows left out because a covariate of `adjust` is missing.
    variance : {"permutation", "model", "robust"}
        The kind of variance that was used.
    adjustment : {"linear", "flexible"} or None
        The model of the covariates that was used, if there are any.
    cutpoints, statistics : ndarray of shape (n_cuts,)
        The admissible cutpoints, and the absolute standardised statistic there. With a robust
        variance and over 2,000 rows, only some of them are tried.
    """

    statistic: float
    cutpoint: float
    pvalue: float
    log_pvalue: float
    n_samples: int
    cutpoints: Floats
    statistics: Floats
    n_left_out: int = 0
    variance: Variance = "permutation"
    adjustment: Adjustment | None = None
    cutpoint_label: str | None = None

    def __repr__(self) -> str:
        label = self.cutpoint_label
        cut = written(self.cutpoint, digits=10) if label is None else repr(label)
        return (
            f"MaxstatTest(statistic={self.statistic:.4g}, cutpoint={cut}, "
            f"pvalue={self.pvalue:.3g}, n_samples={self.n_samples}"
            + f", n_left_out={self.n_left_out}" * (self.n_left_out > 0)
            + f", variance={self.variance!r}"
            + f", adjustment={self.adjustment!r}" * bool(self.adjustment)
            + ")"
        )

    def _table(self) -> Table:
        row = self._columns("statistic", "cutpoint", "pvalue", "log_pvalue", "n_samples")
        methods = self._columns("variance", "adjustment", "cutpoint_label")
        return _one_row({**row, "n_cuts": len(self.cutpoints), **methods})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaxstatScreen(Result):
    """The result of `maxstat_screen`: arrays with an entry per column.

    Attributes
    ----------
    feature : ndarray
        The column's name, or its index.
    statistic, cutpoint, pvalue, log_pvalue : ndarray of float
        As in `MaxstatTest`; NaN where `n_cuts` is 0.
    fdr : ndarray of float
        The p-value adjusted by Benjamini and Hochberg over the columns that could be tested.
    n_cuts : ndarray of int
        The number of admissible cuts. 0 marks a column that could not be tested.
    direction : ndarray of int
        1 if the rows above the cutpoint have the higher hazard or outcome, and -1 if they have the
        lower. It is 0 for unordered levels, and where `n_cuts` is 0.
    effect : ndarray of float
        A quick estimate of the `measure`, for the rows above the cutpoint against the others. It is
        not corrected for the search over the cuts or the columns. NaN where `direction` is 0.
    measure : str
        As in `Cutpoint`. An outcome of zeros and ones always gets odds ratios.
    chromosome, position, allele, other_allele : ndarray or None
        If `X` is `Genotypes`, what its .bim files say. `allele` is the one whose copies are
        counted. So a cutpoint of 0 compares its carriers with the others, and a cutpoint of 1
        compares those who have two copies with the others.
    frequency : ndarray of float or None
        If `X` is `Genotypes`, the frequency of `allele` in the rows that were tested; NaN where
        `n_cuts` is 0.
    cutpoint_label : ndarray
        For a categorical column that is ordered or has two levels, the last level of the lower
        group; `cutpoint` then holds that level's index. None for other columns.
    variance : ndarray
        The kind of variance that was used for each column; None where `n_cuts` is 0.
    adjustment : ndarray or None
        The model of the covariates that was used for each column, if there are any.
    n_left_out : int
        The number of rows left out because a covariate of `adjust` is missing.
    """

    feature: NDArray[Any]
    statistic: Floats
    cutpoint: Floats
    pvalue: Floats
    log_pvalue: Floats
    fdr: Floats
    n_cuts: Indices
    cutpoint_label: NDArray[np.object_] | None = None
    variance: NDArray[np.object_] | None = None
    n_left_out: int = 0
    adjustment: NDArray[np.object_] | None = None
    direction: NDArray[np.int8] | None = None
    effect: Floats | None = None
    measure: str | None = None
    chromosome: NDArray[np.object_] | None = None
    position: NDArray[np.int64] | None = None
    allele: NDArray[np.object_] | None = None
    other_allele: NDArray[np.object_] | None = None
    frequency: Floats | None = None

    def _title(self) -> str:
        found = f"{counted(len(self.feature), 'column')}, {np.sum(self.fdr <= 0.05):,} with"
        left_out = f"; {counted(self.n_left_out, 'row')} left out for a missing covariate"
        n_untested = int(np.sum(self.n_cuts == 0))
        untested = f"; {n_untested:,} are constant, or have no cut within minprop" * (
            n_untested > 0
        )
        return f"{found} fdr <= 0.05{untested}{left_out if self.n_left_out else ''}"

    def _table(self) -> Table:
        names = ("feature", "statistic", "cutpoint", "pvalue", "log_pvalue", "fdr", "n_cuts")
        optional = ("cutpoint_label", "variance", "adjustment", "direction", "effect")
        of_variants = ("chromosome", "position", "allele", "other_allele", "frequency")
        return self._columns(*names, *optional, *of_variants)

    def _preview(self) -> Table:
        table = sorted_by(self.log_pvalue, self._table())
        if (labels := table.get("cutpoint_label")) is not None:
            is_number = [name is None for name in labels]
            table["cutpoint"] = np.where(is_number, table["cutpoint"], labels)
        of_variants = ("chromosome", "position", "allele", "frequency")
        names = ("feature", *of_variants, "cutpoint", "effect", "statistic", "pvalue", "fdr")
        titles = {"effect": self.measure or "effect"}
        return {titles.get(name, name): table[name] for name in names if name in table}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TreatmentEffects(Result):
    """A treatment's effect below and above a cutpoint: arrays of two entries.

    Attributes
    ----------
    measure : {"hazard ratio", "odds ratio", "difference of means"}
    group : ndarray
        "lower" and "upper".
    estimate, lower, upper : ndarray of float
        The effect and its interval, corrected for the search.
    naive, naive_lower, naive_upper : ndarray of float
        The same, ignoring the search.
    """

    measure: str
    group: NDArray[np.object_]
    naive: Floats
    naive_lower: Floats
    naive_upper: Floats
    estimate: Floats
    lower: Floats
    upper: Floats

    _frame = ("group", *ESTIMATES)

    def _title(self) -> str:
        return f"the treatment's {self.measure}"


def estimates_of(rows: Any) -> dict[str, Any]:
    """From the six numbers that the crate gives for each group."""
    return dict(zip(ESTIMATES, np.array(rows).T.copy(), strict=True))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cutpoint(Result):
    """The result of `find_cutpoint`. It prints as sentences for a paper, and its frame is one row.

    Each effect compares the upper group with the lower, and is adjusted for the same covariates as
    the test. The result keeps the rows' outcomes, which `plot.cutpoint` needs.

    Attributes
    ----------
    test : MaxstatTest
        The test of whether any cut matters.
    cutpoint : float
        The largest value in the lower group.
    cutpoint_interval : pair of float
        The range of the admissible cuts that fit nearly as well as `cutpoint`. It ends at the next
        value above the last of them, because the threshold may lie anywhere in that gap. If there
        is a threshold, this is a confidence interval for it. Under a smooth trend it is not.
    n_lower, n_upper : int
        The number of rows at or below the cutpoint, and the number above it.
    measure : str
        "hazard ratio", "odds ratio" or "difference of means". With a treatment it is "ratio of
        hazard ratios", "ratio of odds ratios" or "difference of effects".
    effect : float
        The effect, corrected for the search over the cuts. It lies between `naive_effect` and no
        effect.
    effect_interval : pair of float
        The confidence interval of the effect, which allows for the search.
    naive_effect : float
        What a regression on the two groups gives, which the search exaggerates.
    naive_interval : pair of float
        That regression's interval, which ignores the search and so covers too seldom.
    trend_fits_as_well : bool
        Whether a trend or a smooth curve in `x` fits about as well as a step at the cutpoint, or
        better. If so, the data do not show a threshold.
    level : float
        The confidence level of the intervals.
    treatment_effects : TreatmentEffects or None
        With a treatment, its effect in each of the two groups.
    """

    test: MaxstatTest
    cutpoint: float
    cutpoint_interval: tuple[float, float]
    n_lower: int
    n_upper: int
    measure: str
    effect: float
    effect_interval: tuple[float, float]
    naive_effect: float
    naive_interval: tuple[float, float]
    trend_fits_as_well: bool
    level: float
    _groups: Groups
    treatment_effects: TreatmentEffects | None = None

    def __repr__(self) -> str:
        groups, test = self._groups, self.test
        is_given = groups.has_two_values()
        text = self._comparison() if is_given else self._search()
        text += self._of_treatment()
        if test.n_left_out:
            text += f" Left out for a missing covariate: {counted(test.n_left_out, 'row')}."
        if groups.n_missing:
            text += f" Left out for a missing {groups.name}: {counted(groups.n_missing, 'row')}."
        text += "" if is_given else self._verdict()
        return textwrap.fill(text, _LINE, break_on_hyphens=False)

    def _of_treatment(self) -> str:
        if (own := self.treatment_effects) is None:
            return ""
        lower, upper = map(self._with_interval, own.estimate, own.lower, own.upper)
        corrected = ", both corrected for the search" * (len(self.test.cutpoints) > 1)
        sides = f"{lower} in the lower group and {upper} in the upper"
        return f" The treatment's {own.measure} was {sides}{corrected}."

    def _shows_threshold(self) -> bool:
        return self.test.pvalue <= 1 - self.level and not self.trend_fits_as_well

    def _with_interval(self, estimate: float, low: float, high: float, more: str = "") -> str:
        interval = f"{100 * self.level:g}% CI {_figure(low)} to {_figure(high)}"
        return f"{_figure(estimate)} ({interval}{more})"

    def _pvalue(self) -> str:
        return f"p = {self.test.pvalue:.2g}" if self.test.pvalue > 1e-300 else "p < 1e-300"

    def _method(self) -> str:
        adjustment = self.test.adjustment
        return f"{self.test.variance} variance" + f", {adjustment} adjustment" * bool(adjustment)

    def _comparison(self) -> str:
        """Two values leave nothing to search."""
        groups = self._groups
        low, high = map(groups.shown, np.unique(groups.x))
        test = f"; {self._pvalue()}; {self._method()}"
        return (
            f"The {self.measure}{groups.of_what} for {groups.name} = {high} "
            f"({counted(self.n_upper, 'row')}) against {groups.name} = {low} "
            f"({counted(self.n_lower, 'row')}){groups.allowances} was "
            f"{self._with_interval(self.effect, *self.effect_interval, test)}."
        )

    def _search(self) -> str:
        groups, test, interval = self._groups, self.test, f"{100 * self.level:g}% CI"
        low, high = map(groups.shown, self.cutpoint_interval)
        # The interval of a threshold ends beyond the last cut that was tried.
        tried = groups.shown(min(self.cutpoint_interval[1], test.cutpoints[-1]))
        others = f"cuts from {low} to {tried} fit about as well"
        others = "no other cut fits as well" if low == tried else others
        others = "the only admissible cut" if len(test.cutpoints) == 1 else others
        first, last = map(groups.shown, test.cutpoints[[0, -1]])
        searched = f" from {first} to {last}" * (first != last)
        corrected = "corrected" if groups.is_corrected else "not corrected"
        text = (
            f"The best cutpoint of {groups.name} was {groups.shown(self.cutpoint)} ("
            + (f"{interval} {low} to {high}" if self._shows_threshold() and low != high else others)
            + f"), with {counted(self.n_lower, 'row')} at or below it and "
            f"{self.n_upper:,} above ({self._pvalue()}, {corrected} for "
            f"{counted(len(test.cutpoints), 'cut')}{searched}; {self._method()}). "
            f"The {self.measure}{groups.of_what} above against below{groups.allowances} was "
            f"{self._with_interval(self.effect, *self.effect_interval)}"
            f" after correction for the search, and {_figure(self.naive_effect)} before it."
        )
        is_explained = self.effect != self.naive_effect and self.effect == ("ratio" in self.measure)
        return text + " The search alone could explain that effect." * is_explained

    def _verdict(self) -> str:
        (low, high), cuts = self.cutpoint_interval, self.test.cutpoints
        if self.test.pvalue > 1 - self.level:
            return " No cut is significant, so the data do not show a threshold."
        if self.trend_fits_as_well:
            return " A smooth trend fits as well as this step, so the data do not show a threshold."
        text = " The step fits better than a line or a smooth curve, which suggests a threshold."
        if len(cuts) > _FEW_CUTS and (low <= cuts[0] or high >= cuts[-1]):
            text += " The cutpoint's interval reaches an end of the search, and may go beyond it."
        return text

    def _table(self) -> Table:
        row: dict[str, Any] = {}
        for name, estimate, (lower, upper) in (
            ("cutpoint", self.cutpoint, self.cutpoint_interval),
            ("effect", self.effect, self.effect_interval),
            ("naive_effect", self.naive_effect, self.naive_interval),
        ):
            row |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
        row |= self._columns("measure", "n_lower", "n_upper", "trend_fits_as_well")
        row |= self.test._columns("statistic", "pvalue", "variance")
        if (own := self.treatment_effects) is not None:
            for side, name in enumerate(("treatment_below", "treatment_above")):
                row[name] = own.estimate[side]
                row |= {f"{name}_lower": own.lower[side], f"{name}_upper": own.upper[side]}
        return _one_row(row | self.test._columns("adjustment", "cutpoint_label"))


def _one_row(row: dict[str, Any]) -> Table:
    return {k: np.array([own], object if isinstance(own, str) else None) for k, own in row.items()}


def _figure(value: float) -> str:
    return f"{value:#.3g}" if abs(value) < 99.95 else f"{value:,.0f}"
