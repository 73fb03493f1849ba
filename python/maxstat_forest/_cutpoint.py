"""The maximally selected test on its own."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._estimators import parameters
from ._input.arrays import Floats, Indices, require_same_index
from ._input.causes import cause_specific
from ._input.columns import label
from ._input.messages import brief, one_warning
from ._input.outcome import Outcome
from ._input.predictors import Source, as_covariate
from ._input.targets import Numbers, as_classes, as_numbers
from ._runtime import progress, runtime
from ._tabular import Result, Table, counted, sorted_by
from .typing import (
    Columns,
    MinProp,
    OutcomeKind,
    OutcomeLike,
    PValue,
    Scores,
    Seed,
    TableLike,
    Ties,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaxstatTest(Result):
    """The result of `maxstat_test`. Its frame is one row, like those of a screen.

    Attributes
    ----------
    statistic : float
        The largest of `statistics`.
    cutpoint : float
        Where it is reached: the largest value in the lower group.
    pvalue, log_pvalue : float
        Corrected for the search over the cuts. The log does not underflow.
    n_samples : int
        The rows tested: those where `x` is not missing.
    cutpoints, statistics : ndarray of shape (n_cuts,)
        Every admissible cutpoint, and the absolute standardised statistic there.
    """

    statistic: float
    cutpoint: float
    pvalue: float
    log_pvalue: float
    n_samples: int
    cutpoints: Floats
    statistics: Floats

    def __repr__(self) -> str:
        return (
            f"MaxstatTest(statistic={self.statistic:.4g}, cutpoint={self.cutpoint:.10g}, "
            f"pvalue={self.pvalue:.3g}, n_samples={self.n_samples})"
        )

    def _table(self) -> Table:
        names = ("statistic", "cutpoint", "pvalue", "log_pvalue", "n_samples")
        return {name: np.array([getattr(self, name)]) for name in names} | {
            "n_cuts": np.array([len(self.cutpoints)])
        }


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
    cutpoint_label : ndarray
        For an ordered or two-level categorical column, the last level of the lower group, of which
        `cutpoint` is the index. None for other columns.
    """

    feature: NDArray[Any]
    statistic: Floats
    cutpoint: Floats
    pvalue: Floats
    log_pvalue: Floats
    fdr: Floats
    n_cuts: Indices
    cutpoint_label: NDArray[np.object_] | None = None

    def _title(self) -> str:
        return (
            f"{counted(len(self.feature), 'column')}, {np.sum(self.fdr <= 0.05):,} with fdr <= 0.05"
        )

    def _table(self) -> Table:
        names = ("feature", "statistic", "cutpoint", "pvalue", "log_pvalue", "fdr", "n_cuts")
        table = {name: getattr(self, name) for name in names}
        return (
            table
            if self.cutpoint_label is None
            else table | {"cutpoint_label": self.cutpoint_label}
        )

    def _preview(self) -> Table:
        table = self._table()
        if (labels := table.get("cutpoint_label")) is not None:
            table["cutpoint"] = np.where([name is None for name in labels], self.cutpoint, labels)
        names = ("feature", "cutpoint", "statistic", "pvalue", "fdr")
        return sorted_by(self.log_pvalue, {name: table[name] for name in names})


def maxstat_test(
    x: ArrayLike,
    y: OutcomeLike,
    *,
    outcome: OutcomeKind = "survival",
    cause: object = None,
    positive_class: object = None,
    scores: Scores = "ranks",
    pvalue: PValue = "exact_gauss",
    minprop: MinProp = 0.1,
    ties: Ties = "breslow",
    n_permutations: int = 10_000,
    random_state: Seed = None,
) -> MaxstatTest:
    """Find the cutpoint of `x` that best separates the outcome, and test it.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        Numbers. Rows where it is missing are left out.
    y : array-like of shape (n_samples,)
        From `surv` or `competing_risks`; or numbers or classes, if `outcome` says so.
    outcome : {"survival", "regression", "classification"}, default="survival"
    cause : label, optional
        With competing risks, the cause whose own hazard is tested; or, with a warning, the first.
    positive_class : label, optional
        The class that is tested against the others. It is needed if there are more than two.
    scores : {"ranks", "values"}, default="ranks"
        For regression: Wilcoxon's scores, or the outcome itself.
    pvalue : str, default="exact_gauss"
        Or "lau92", "lau94", "min_lau", "hl", "cond_mc", "unadjusted". With "hl" the statistics
        are those of the scores rounded to integers.
    minprop : float or "auto", default=0.1
        The smallest share of the rows on either side of a cut, in [0, 0.5). "auto" also admits cuts
        that leave as few as 10 rows, and corrects their statistics for skewness.
    ties : {"breslow", "hothorn_lausen"}, default="breslow"
        How the scores treat tied times. "hothorn_lausen" matches R's maxstat, but with coarse times
        it makes the length of follow-up look prognostic.
    n_permutations : int, default=10_000
        For "cond_mc".
    random_state : int, RandomState or Generator, optional
        For "cond_mc".
    """
    require_same_index(x=x, y=y)
    options = _options(pvalue, minprop, ties, scores, n_permutations, random_state)
    with one_warning():
        values, tested = as_covariate(x), _read(y, outcome, cause, positive_class)
    return MaxstatTest(**_core.maxstat_test(values, tested, options))


def maxstat_screen(
    X: TableLike,
    y: OutcomeLike,
    *,
    outcome: OutcomeKind = "survival",
    cause: object = None,
    positive_class: object = None,
    scores: Scores = "ranks",
    pvalue: PValue = "exact_gauss",
    minprop: MinProp = 0.1,
    ties: Ties = "breslow",
    n_permutations: int = 10_000,
    random_state: Seed = None,
    categorical_features: Columns = "from_dtype",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> MaxstatScreen:
    """`maxstat_test` for every column of `X`, on `n_jobs` threads, with a bar if `verbose`.

    With 40 columns or more, "exact_gauss" p-values have a relative error of up to 0.001.

    A column with no admissible cut gets NaN, and so does a marker that under `minprop` of the rows
    carry: pass ``minprop="auto"`` to test those.

    Columns are read as `Forest` reads them. The cutpoint of an ordered or two-level categorical
    column is a level. More unordered levels get the forest's K-sample test, in which
    missing is a level: its statistic is the root of that χ², and its cutpoint NaN.
    """
    require_same_index(X=X, y=y)
    source, options = (
        Source(X),
        _options(pvalue, minprop, ties, scores, n_permutations, random_state),
    )
    with one_warning():
        x, tested = (
            source.for_fitting(categorical_features),
            _read(y, outcome, cause, positive_class),
        )
    with progress(verbose, source.shape[1], "column") as report:
        fields = _core.maxstat_screen(x, tested, options, runtime(n_jobs, report))
    names = source.names()
    feature = np.array(names, dtype=object) if names else np.arange(source.shape[1])
    fields["cutpoint_label"] = np.array(fields["cutpoint_label"], object)
    return MaxstatScreen(feature=feature, **fields)


def _read(y: Any, outcome: str, cause: object, positive_class: object) -> Outcome | Numbers:
    parameters.choice("outcome", outcome, get_args(OutcomeKind))
    for name, value, own in (
        ("cause", cause, "survival"),
        ("positive_class", positive_class, "classification"),
    ):
        if value is not None and outcome != own:
            raise ValueError(f"{name} is for outcome={own!r}, not {outcome!r}; leave it out")
    if outcome == "survival":
        return cause_specific(y, cause)
    if outcome == "regression":
        return as_numbers(y)
    indices, labels, _ = as_classes(y)
    if positive_class is None and len(labels) <= 2:
        return Numbers(indices.astype(np.float64))
    if positive_class is None:
        raise ValueError(
            f"y has {len(labels)} classes; name one, as in positive_class={brief(labels[0])}"
        )
    chosen = parameters.choice("positive_class", label(positive_class), labels)
    return Numbers((indices == labels.index(chosen)).astype(np.float64))


def _options(
    pvalue: str,
    minprop: float | str,
    ties: str,
    scores: str,
    n_permutations: int,
    random_state: Seed,
) -> str:
    return json.dumps(
        {
            "pvalue": parameters.choice("pvalue", pvalue, parameters.PVALUES),
            "minprop": parameters.minprop(minprop),
            "ties": parameters.choice("ties", ties, parameters.TIES),
            "scores": parameters.choice("scores", scores, parameters.SCORES),
            "n_permutations": parameters.count("n_permutations", n_permutations),
            "seed": parameters.seed(random_state),
        }
    )
