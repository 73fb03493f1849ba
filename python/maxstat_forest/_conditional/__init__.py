"""Testing whether a feature says anything of the outcome that the other features do not."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._cutpoint.study import read_outcome
from .._estimators.base import Training
from .._execution.runtime import progress, runtime
from .._input import entry, leaks, weights
from .._input.alignment import require_same_index
from .._input.causes import Causes, as_causes, cause_index, shown
from .._input.clusters import read_design
from .._input.messages import one_warning, suspect, without_doubts
from .._input.outcome import has_causes
from .._input.predictors import Predictors, Source, as_covariates, select_columns
from .._input.targets import as_classes
from .._results import ConditionalImportance
from ..typing import Columns, Features, OutcomeKind, OutcomeLike, TableLike

_MOST_GROUPS_NAMED = 5
# A test that takes longer shows its progress unasked.
_QUIET_SECONDS = 5


def conditional_importance(
    X: TableLike,
    y: OutcomeLike,
    features: Features | None = None,
    *,
    outcome: OutcomeKind = "survival",
    cause: object = None,
    positive_class: object = None,
    adjust: TableLike | ArrayLike | None = None,
    strata: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    categorical_features: Columns = "from_dtype",
    n_jobs: int | None = None,
    verbose: bool = False,
) -> ConditionalImportance:
    """Test whether each feature says anything of `y` that the other features do not.

    The null hypothesis is that the feature is independent of the outcome, given all the other
    features. So a feature that is merely correlated with a real cause is not significant. If two
    features are near copies, it may be that neither is significant. The test finds trends and
    U-shapes, but not an effect that is purely an interaction. It fits models of its own, so it
    needs no forest.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
        From `surv` or `competing_risks`; or numbers or classes, if `outcome` says so.
    features : list of columns, or dict of names to lists of columns, optional
        The columns to test one by one, or the groups to test as wholes. Each is tested given all
        other columns of `X`. By default every column is tested, unless there are too many.
    outcome : {"survival", "regression", "classification"}, default="survival"
    cause : label, optional
        The cause whose own hazard is tested. By default, all causes are tested together.
    positive_class : label, optional
        The class that is tested against the others. By default, all classes are tested together.
    adjust : table or array-like, optional
        Further columns to adjust for, which are never tested. They are modelled as those of `X`
        are, so a row with a missing value is kept.
    strata, clusters, sample_weight : array-like of shape (n_samples,), optional
        As in `maxstat_test`.
    categorical_features, n_jobs
        As in `Forest`.
    verbose : bool, default=False
        Whether to show a progress bar at once. Otherwise it appears after five seconds.
    """
    require_same_index(
        X=X, y=y, adjust=adjust, strata=strata, clusters=clusters, sample_weight=sample_weight
    )
    source = Source(X)
    with one_warning():
        x = source.for_fitting(categorical_features)
        tested = _read(y, outcome, cause, positive_class)
        blocks, codes = read_design(strata, clusters)
        labels, index, causes = source.labels(), None, None
        if isinstance(tested, Causes):
            index = None if cause is None else cause_index(tested.labels, cause)
            causes = shown(tested.labels, tested.is_numbered)
            causes = causes if index is None else causes[[index]]
        covariates = as_covariates(adjust, "adjust")
        question = Question.of(features, labels, index)._replace(adjust=covariates, strata=blocks)
        rows = Training(x, tested, weights.read(sample_weight), codes, "")
        fields = question.answer(None, rows, n_jobs, verbose)
        for table in filter(None, (x, covariates)):
            leaks.check(table, tested, codes)
        entry.check(tested, codes)
    return ConditionalImportance(causes=causes, **fields)


def _read(y: Any, outcome: str, cause: object, positive_class: object) -> Any:
    """Unlike the test of a cut, this one can take all causes or classes together."""
    if positive_class is None and outcome == "survival" and has_causes(y):
        return as_causes(y)
    if positive_class is None and cause is None and outcome == "classification":
        return as_classes(y)
    return read_outcome(y, outcome, cause, positive_class)


class Question(NamedTuple):
    # The name of each column, and of each test.
    labels: NDArray[Any]
    names: NDArray[Any]
    # The columns of each test, unless each column is tested alone.
    features: list[list[int]] | None
    cause: int | None
    adjust: Predictors | None = None
    strata: NDArray[np.uint32] | None = None

    @staticmethod
    def of(features: Features | None, labels: NDArray[Any], cause: int | None) -> Question:
        def select(parameter: str, chosen: object) -> list[int]:
            known = labels.tolist() if labels.dtype == object else []
            return select_columns(parameter, chosen, len(labels), lambda: known)

        if features is None:
            return Question(labels, labels, None, cause)
        if isinstance(features, Mapping):
            names = np.fromiter(features, object)
            groups = [select(f"features[{name!r}]", own) for name, own in features.items()]
        elif isinstance(features, list) and any(isinstance(own, list | tuple) for own in features):
            raise ValueError(
                "features has a list within a list; name each group, as in {'size': [...]}"
            )
        else:
            columns = list(dict.fromkeys(select("features", features)))
            names, groups = labels[columns], [[column] for column in columns]
        if not groups or not all(groups):
            raise ValueError("features has no column, or a group without one; name some")
        return Question(labels, names, groups, cause)

    def answer(
        self, model: _core.Model | None, rows: Training, n_jobs: int | None, verbose: object
    ) -> dict[str, Any]:
        """The fields of a `ConditionalImportance`. A model's training rows have its design."""
        with progress(True, len(self.names), "feature", 0 if verbose else _QUIET_SECONDS) as report:
            fields = _core.conditional_importance(model, rows, self, runtime(n_jobs, report))
        copies = [tuple(self.labels[own].tolist()) for own in fields["near_copies"]]
        groups = self.features or np.arange(len(self.labels))[:, None]
        _check_copies([self.labels[own].tolist() for own in groups], copies, fields["fdr"])
        return without_doubts(fields) | {"feature": self.names, "near_copies": copies}


def _check_copies(members: list[list[Any]], copies: list[tuple[Any, ...]], rates: Any) -> None:
    """Each test has its columns, their copies, and its false discovery rate."""
    hidden: list[list[Any]] = []
    for own, others, rate in zip(members, copies, rates, strict=True):
        if others and rate > 0.05:
            group = [*own, *others]
            overlapping = [other for other in hidden if set(other) & set(group)]
            hidden = [other for other in hidden if other not in overlapping]
            hidden.append(list(dict.fromkeys(chain(*overlapping, group))))
    for group in hidden[:_MOST_GROUPS_NAMED]:
        suspect(
            "some columns repeat much of each other, so each can seem useless even if it matters; "
            f"test them together, with features={ {'group': group} }"
        )
    if len(hidden) > _MOST_GROUPS_NAMED:
        suspect("more features have near copies; see near_copies in the result")
