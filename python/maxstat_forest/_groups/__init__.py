"""Risk groups: one tree with valid p-values and estimates that allow for the search."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .. import _core
from .._cutpoint.study import MEASURES, described, read
from .._execution.runtime import progress, runtime
from .._input import leaks
from .._input.messages import one_warning, without_doubts
from .._input.outcome import Outcome
from .._input.predictors import Source
from ..typing import (
    Adjustment,
    Columns,
    MinProp,
    OutcomeKind,
    OutcomeLike,
    PValue,
    Scores,
    Seed,
    TableLike,
    Ties,
    Variance,
)
from .results import GroupAssessment, Groups, GroupSplits, group_fields
from .search import as_columns, group_of, search_of, settings_of

__all__ = ["GroupAssessment", "GroupSplits", "Groups", "find_groups"]


def find_groups(
    X: TableLike | ArrayLike,
    y: OutcomeLike,
    *,
    alpha: float = 0.05,
    time: float | None = None,
    max_groups: int = 8,
    min_group_size: int = 20,
    level: float = 0.95,
    n_resamples: int | None = None,
    outcome: OutcomeKind = "survival",
    cause: object = None,
    positive_class: object = None,
    adjust: TableLike | ArrayLike | None = None,
    adjustment: Adjustment = "auto",
    strata: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    treatment: ArrayLike | None = None,
    variance: Variance = "auto",
    scores: Scores = "ranks",
    pvalue: PValue = "exact_gauss",
    minprop: MinProp = 0.1,
    ties: Ties = "breslow",
    n_permutations: int = 10_000,
    random_state: Seed = 0,
    categorical_features: Columns = "from_dtype",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Groups:
    """Divide the rows into groups that differ in their outcome, by one small tree.

    `maxstat_screen` is applied to all rows, and again within each group. The group with the
    smallest p-value is split, until no p-value is at most `alpha`. The arguments that are not
    listed here are those of `maxstat_screen`. With a `treatment`, the groups differ in its effect,
    which is adjusted for up to eight clearly prognostic columns of `X` as well as for `adjust`.

    Parameters
    ----------
    X : table, or array-like of shape (n_samples,)
        The columns to split by. One column gives a marker's two or more cuts.
    alpha : float, default=0.05
        The level of each group's test, which allows for all its cuts and columns.
    time : float, optional
        For times to events, each group's estimate is its chance of the event by this time. By
        default it is the median of the rows' times, to two digits. It does not change the groups.
    max_groups : int, default=8
    min_group_size : int, default=20
        The fewest rows of a group. A side of a split also has at least the share `minprop`.
    level : float, default=0.95
        The level of the intervals.
    n_resamples : int, optional
        The number of random halves in which each split is sought again, for its stability and for
        the correction of the estimates. By default there are 100, or as few as 10 for large data.
    random_state : int, RandomState, Generator or None, default=0
        Seeds those halves. The groups do not depend on it, unless `pvalue` is "cond_mc".
    """
    arguments = dict(locals())
    with one_warning():
        source = Source(as_columns(X))
        x, study = source.for_fitting(categorical_features), read({"X": X}, y, arguments)
        search = search_of(study, y, arguments)
        with progress(verbose, None, "column") as report:
            fields = without_doubts(_core.find_groups(x, search, runtime(n_jobs, report)))
        if isinstance(study.y, Outcome):
            leaks.check(x, study.y, study.clusters)
        rows = described(group_of(fields["partition"], x), y, study, arguments)
    measure = {"survival": "risk", "regression": "mean", "classification": "chance"}[outcome]
    if treatment is not None:
        measure = MEASURES["classification" if study.is_binary() else outcome]
    return Groups(
        splits=GroupSplits._of(fields.pop("splits"), source.labels()),
        measure=measure,
        adjusted=source.labels()[[*fields.pop("adjusted")]].tolist(),
        alpha=alpha,
        level=level,
        _partition=fields.pop("partition"),
        _settings=settings_of(y, rows, arguments),
        _rows=rows,
        **group_fields(fields.pop("groups")),
        **fields,
    )
