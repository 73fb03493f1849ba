"""The maximally selected test on its own. Released pickles name the results as parts of this."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._estimators.parameters import number
from .._execution.runtime import progress, runtime
from .._input import leaks
from .._input.genotypes import Genotypes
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
from .marker import Marker, named, read_marker
from .results import Cutpoint, MaxstatScreen, MaxstatTest, TreatmentEffects, estimates_of
from .study import MEASURES, described, measure_of, read, usable_rows

__all__ = [
    "Cutpoint",
    "MaxstatScreen",
    "MaxstatTest",
    "find_cutpoint",
    "maxstat_screen",
    "maxstat_test",
]


def maxstat_test(
    x: ArrayLike,
    y: OutcomeLike,
    *,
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
    random_state: Seed = None,
) -> MaxstatTest:
    """Find the cutpoint of `x` that best separates the outcome, and test it.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        Numbers, ordered categories, or two labels. Rows where it is missing are left out. The
        cutpoint of categories is the index of a level.
    y : array-like of shape (n_samples,)
        From `surv` or `competing_risks`; or numbers or classes, if `outcome` says so.
    outcome : {"survival", "regression", "classification"}, default="survival"
    cause : label, optional
        With competing risks, the cause whose cause-specific hazard is tested. If you name none, the
        first is tested, with a warning.
    positive_class : label, optional
        The class that is tested against the others. It is needed if there are more than two.
    adjust : table or array-like, optional
        Covariates to adjust for, in a Cox, linear or logistic model. The test asks whether a cut of
        `x` adds to that model. Rows with a missing covariate are left out, with a warning.
    adjustment : {"auto", "linear", "flexible"}, default="auto"
        How the covariates are modelled. "linear" has a straight term for each number and a term for
        each level, as a usual regression does; a marker then picks up whatever curve that misses.
        "auto" adds a spline of each number as far as the events allow, and those products of
        covariates and changes of their effects with time of which the data show some sign.
        "flexible" adds the splines always, and the others whenever the events allow.
    strata : array-like of shape (n_samples,), optional
        Labels, such as centres or matched sets. Rows are compared only within them.
    clusters : array-like of shape (n_samples,), optional
        Labels of rows that are alike, such as those of one patient or family.
    sample_weight : array-like of shape (n_samples,), optional
        How many people each row stands for. Only the ratios matter, and 0 leaves a row out.
    treatment : array-like of shape (n_samples,), optional
        Whether each row was treated. Of two labels, a usual name such as "placebo" or "control" is
        the comparison; otherwise the first in order is, with a warning.

        The question is then whether the treatment's hazard ratio, odds ratio or difference of
        means differs across the cut, given a flexible effect of `x` itself. The variance is robust,
        and numbers are tested by their values. If the treatment was not randomised, `adjust` must
        hold all its confounders.
    variance : {"auto", "permutation", "model", "robust"}, default="auto"
        The variance by which the statistic is standardised. "auto" takes "robust" with clusters or
        weights, "model" with `adjust` or `strata` or where follow-up depends on `x`, and otherwise
        "permutation". For a numeric outcome, "auto" also takes "robust" if the size of the errors
        varies with the covariates or with `x`, and takes "permutation" if there are only strata. If
        you pass "permutation" yourself, small p-values are not corrected for few events, as in R.
    scores : {"ranks", "values"}, default="ranks"
        For regression: Wilcoxon's scores, or the outcome itself. With `adjust`, the "auto" variance
        also takes the outcome itself if its spread varies with `x`.
    pvalue : str, default="exact_gauss"
        How the p-value is corrected for the search over the cuts. The other choices are "lau92",
        "lau94", "min_lau", "hl", "cond_mc" and "unadjusted". With "hl", the statistics are computed
        from scores that are rounded to integers.
    minprop : float or "auto", default=0.1
        The smallest share of the rows on either side of a cut, in [0, 0.5). "auto" also admits cuts
        that leave as few as 10 rows, and corrects their statistics for skewness.
    ties : {"breslow", "hothorn_lausen"}, default="breslow"
        How the scores treat tied times. "hothorn_lausen" matches R's maxstat, but with coarse times
        it makes the length of follow-up look prognostic.
    n_permutations : int, default=10_000
        The number of permutations, if `pvalue` is "cond_mc".
    random_state : int, RandomState or Generator, optional
        Seeds the permutations of "cond_mc".
    """
    arguments = dict(locals())
    with one_warning():
        marker, study = read_marker(x), read({"x": x}, y, arguments)
        with named(marker):
            test = _test_of(_core.maxstat_test(marker.values, study), marker)
        usable_rows(study)
    return test


def find_cutpoint(
    x: ArrayLike,
    y: OutcomeLike,
    *,
    level: float = 0.95,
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
    random_state: Seed = None,
) -> Cutpoint:
    """The best cutpoint of `x` with its interval, and its effect corrected for the search.

    It takes the arguments of `maxstat_test`, and the `level` of the intervals. The effect compares
    the rows above the cutpoint with the rest. It is a hazard ratio for survival, a difference
    of means for regression, and an odds ratio for classification. With competing risks, it is the
    cause-specific hazard ratio. Tied times are taken as grouped, so whole years do not bias it.

    With a `treatment`, the result has the treatment's effect in each group, and `effect` is their
    ratio or difference.

    If `x` has two values, nothing is searched, and the default `minprop` is taken as "auto".
    """
    arguments = dict(locals())
    with one_warning():
        marker, study = read_marker(x), read({"x": x}, y, arguments)
        level = number("level", level)
        with named(marker):
            fields = _core.find_cutpoint(marker.values, study, outcome == "classification", level)
        fields["test"] = _test_of(fields["test"], marker)
        if (both := fields["treatment_effects"]) is not None:
            sides = estimates_of(both) | {"group": np.array(["lower", "upper"], object)}
            fields["treatment_effects"] = TreatmentEffects(measure=MEASURES[outcome], **sides)
        tested = described(marker, y, study, arguments)
    return Cutpoint(measure=measure_of(outcome, study), level=level, _groups=tested, **fields)


def maxstat_screen(
    X: TableLike,
    y: OutcomeLike,
    *,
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
    random_state: Seed = None,
    categorical_features: Columns = "from_dtype",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> MaxstatScreen:
    """Run `maxstat_test` on every column of `X`.

    It uses `n_jobs` threads, and shows a progress bar if `verbose`. Each column also gets the
    direction and a quick estimate of its effect. `plot.manhattan` and `plot.pvalue_quantiles`
    draw the result.

    With 500 rows or more, shortcuts are taken wherever they keep a p-value below 0.01 within 1 % of
    the single test's, and a larger one within 10 %. In a smaller study the two agree to 0.1 %.

    A column with no admissible cut gets NaN. That includes a marker whose carriers are a smaller
    share of the rows than `minprop`; pass ``minprop="auto"`` to test such rare markers.

    Columns are read as `Forest` reads them. For a categorical column that is ordered or has two
    levels, the cutpoint is a level. A column with more unordered levels gets the forest's K-sample
    test, in which missing counts as a level. Its statistic is the square root of that test's χ²,
    and its cutpoint is NaN.

    If the test needs a model of the covariates, the model is fitted once for all columns. A column
    of 0, 1 and 2, such as a genotype, may have missing values. If they are at most a tenth of the
    column, those rows get a term of their own in the model, which is nearly the same as leaving
    them out. They are left out in earnest if their absence clearly goes with the outcome.
    """
    arguments = dict(locals())
    source = Source(X)
    with one_warning():
        x, study = source.for_fitting(categorical_features), read({"X": X}, y, arguments)
        with progress(verbose, source.shape[1], "column") as report:
            fields = without_doubts(_core.maxstat_screen(x, study, runtime(n_jobs, report)))
        if isinstance(study.y, Outcome):
            leaks.check(x, study.y, study.clusters)
        for name in ("cutpoint_label", "variance", "adjustment"):
            fields[name] = np.array(fields[name], object)
        if study.adjust is None:
            del fields["adjustment"]
        if isinstance(X, Genotypes):
            fields |= _variant_fields(X)
        else:
            del fields["frequency"]
        fields["measure"] = measure_of("classification" if study.is_binary() else outcome, study)
        return MaxstatScreen(feature=source.labels(), n_left_out=usable_rows(study)[1], **fields)


def _variant_fields(genotypes: Genotypes) -> dict[str, Any]:
    """Columns that were joined to the variants get None, or a position of 0."""
    positions, texts = genotypes._bed.variants()
    n_joined, names = genotypes.shape[1] - len(positions), ("chromosome", "allele", "other_allele")
    padded = (np.array([*own, *[None] * n_joined], object) for own in texts)
    return {"position": np.pad(positions, (0, n_joined)), **dict(zip(names, padded, strict=True))}


def _test_of(fields: dict[str, Any], marker: Marker) -> MaxstatTest:
    label = None if marker.labels is None else marker.labels[int(fields["cutpoint"])]
    return MaxstatTest(cutpoint_label=label, **without_doubts(fields))
