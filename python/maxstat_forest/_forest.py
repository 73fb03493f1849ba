"""The estimator."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _wrappers, metrics
from ._explain import Explainable
from ._input import leaks
from ._input.arrays import Floats, Indices, as_vector, require_same_index
from ._input.messages import one_warning, warn
from ._input.outcome import Outcome, as_outcome
from ._input.predictors import Columns, Predictors, Source
from ._parameters import Seed, number, to_options
from ._runtime import Runtime, progress, runtime
from ._step_function import step_functions


class Training(NamedTuple):
    """A fit's input as the extension module takes it."""

    x: Predictors
    y: Outcome
    weights: Floats | None
    options: str


class Forest(Explainable):
    """A random survival forest whose splits are chosen by maximally selected rank statistics.

    Parameters
    ----------
    n_estimators : int, default=500
        The number of trees.
    split_rule : {"maxstat", "logrank", "conditional"}, default="maxstat"
        "logrank" is the random survival forest's rule, which only the size limits stop: `alpha`,
        `multiple_testing` and `minprop` do not apply to it. "conditional" is the conditional
        inference forest's linear test. `pvalue` applies to "maxstat" alone.
    pvalue : str, default="exact_gauss"
        The correction for searching over a feature's cuts; or "lau92", "lau94", "min_lau", "hl",
        "cond_mc", "unadjusted". Only "exact_gauss" and "cond_mc" are unbiased.
    alpha : "auto" or float, default="auto"
        A node is split when its best adjusted p-value is at most this. "auto" takes whichever of
        0.1, 0.3, 0.5, 0.7, 0.9 and 1 has the best out-of-bag integrated Brier score.
    multiple_testing : str, default="benjamini_hochberg"
        The adjustment for trying several features at a node; or "hommel", "bonferroni", "none".
    minprop : "auto" or float, default="auto"
        The smallest share of a node's rows on either side of a cut, in [0, 0.5). "auto" is 0.1, or
        10 rows if that is fewer, with a correction that gives rare markers no unfair edge.
    ties : {"breslow", "hothorn_lausen"}, default="breslow"
        How the log-rank scores treat tied times. "hothorn_lausen" matches ranger and R's maxstat,
        but with coarse times it makes the length of follow-up look prognostic.
    n_permutations : int, default=10_000
        For "cond_mc".
    max_features : "auto", "sqrt", "log2", int, float or None, default="auto"
        How many of the p features are drawn at each node. "auto" is ceil(2√p), at most p; a float
        is a fraction; None is all.
    always_try : names, indices or a mask, optional
        Features that are candidates at every node, on top of those drawn.
    min_samples_split : int or float, default=2
        The fewest rows in a node that is split. A float is a fraction of the rows with a weight.
    min_samples_leaf : int or float, default=3
        The fewest rows in a leaf. A float is a fraction of the rows with a weight.
    min_events_leaf : int, default=0
        The fewest events in a leaf.
    max_depth : int, optional
        The most splits between the root and a leaf.
    bootstrap : bool, default=False
        Whether rows are drawn with replacement, which favours features with many values.
    max_samples : int or float, optional
        How many rows each tree draws. By default 63.2 % without replacement, and 100 % with.
    categorical_features : "from_dtype", names, indices or a mask, default="from_dtype"
        Features whose values are labels with no order, besides the text and categorical columns.
    oob_score : bool, default=False
        Whether to score the forest on the rows that each tree did not see.
    n_jobs : int, optional
        The number of threads. None and -1 mean all cores allowed to the process, limited by
        ``RAYON_NUM_THREADS``, ``OMP_NUM_THREADS``, threadpoolctl and joblib. It changes no result.
    random_state : int, RandomState or Generator, optional
        The same integer gives the same forest.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` had names.
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct training times, increasing.
    is_event_time_ : ndarray of shape (n_unique_times,)
        Whether there was an event at each.
    trees_ : sequence of Tree
        Each with the per-node arrays ``children_left``, ``children_right``, ``feature``,
        ``threshold``, ``n_samples``, ``statistic`` and ``log_pvalue``.
    alpha_ : float
        The level that the splits met.
    alpha_path_ : dict
        With ``alpha="auto"``: each level tried, and its score.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the splits' −log p.
    oob_score_, oob_brier_score_ : float
        With `oob_score`: Harrell's C, and the Brier score integrated over ``oob_times_``.
    """

    def __init__(
        self,
        n_estimators: int = 500,
        *,
        split_rule: str = "maxstat",
        pvalue: str = "exact_gauss",
        alpha: float | str = "auto",
        multiple_testing: str = "benjamini_hochberg",
        minprop: float | str = "auto",
        ties: str = "breslow",
        n_permutations: int = 10_000,
        max_features: int | float | str | None = "auto",
        always_try: Columns | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float = 3,
        min_events_leaf: int = 0,
        max_depth: int | None = None,
        bootstrap: bool = False,
        max_samples: int | float | None = None,
        categorical_features: Columns = "from_dtype",
        oob_score: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_estimators = n_estimators
        self.split_rule = split_rule
        self.pvalue = pvalue
        self.alpha = alpha
        self.multiple_testing = multiple_testing
        self.minprop = minprop
        self.ties = ties
        self.n_permutations = n_permutations
        self.max_features = max_features
        self.always_try = always_try
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.min_events_leaf = min_events_leaf
        self.max_depth = max_depth
        self.bootstrap = bootstrap
        self.max_samples = max_samples
        self.categorical_features = categorical_features
        self.oob_score = oob_score
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Forest:
        """Grow the forest. If this fails or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array, data frame or Genotypes of shape (n_samples, n_features)
        y : structured array of shape (n_samples,)
            From `surv`; or two columns, of which only the event is all 0 and 1.
        sample_weight : array-like of shape (n_samples,), optional
            Each row's relative chance of being drawn for a tree. Weight 0 leaves a row out.
        """
        training = self._training(X, y, sample_weight)
        with progress(self.verbose, self.n_estimators, "tree") as report:
            model = _core.Model.fit(training, runtime(self.n_jobs, report))
        return self._accept(model)

    def predict(self, X: Any) -> Floats:
        """A risk score of shape (n_samples,); higher is riskier.

        It is the cumulative hazard summed over the event times of the training data.
        """
        _wrappers.note_call(self, X)
        return self._require_model().predict(self._predictors(X), runtime(self.n_jobs))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's C of the risk scores. A pair of rows counts by the product of their weights."""
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        with one_warning():
            return metrics.concordance_index(y, self.predict(X), sample_weight=sample_weight)

    def predict_survival(self, X: Any, times: ArrayLike) -> Floats:
        """Survival of shape (n_samples, n_times), for `times` in any order.

        It is the mean of the leaves' Kaplan-Meier curves: 1 before the first event, and flat after
        the last.
        """
        return self._curves(self._require_model().survival, X, times)

    def predict_cumulative_hazard(self, X: Any, times: ArrayLike) -> Floats:
        """The mean of the leaves' Nelson-Aalen curves, of shape (n_samples, n_times)."""
        return self._curves(self._require_model().cumulative_hazard, X, times)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> NDArray[Any]:
        """Each row's survival curve as a callable with the attributes ``x`` and ``y``.

        With `return_array`, an array of shape (n_samples, n_unique_times) instead.
        """
        tolerance = self._require_model().time_tolerance()
        curves = self.predict_survival(X, self.unique_times_)
        return (
            curves if return_array else step_functions(self.unique_times_, curves, 1.0, tolerance)
        )

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False
    ) -> NDArray[Any]:
        """Each row's cumulative hazard, in the forms of `predict_survival_function`."""
        tolerance = self._require_model().time_tolerance()
        curves = self.predict_cumulative_hazard(X, self.unique_times_)
        return (
            curves if return_array else step_functions(self.unique_times_, curves, 0.0, tolerance)
        )

    def predict_quantile(self, X: Any, q: float = 0.5) -> Floats:
        """The first time at which survival is 1 − `q` or less; ``inf`` if there is none."""
        model = self._require_model()
        return model.quantile(self._predictors(X), number("q", q), runtime(self.n_jobs))

    def predict_restricted_mean(self, X: Any, horizon: float) -> Floats:
        """The area under each row's survival curve from 0 to `horizon`."""
        model, horizon = self._require_model(), number("horizon", horizon)
        return model.restricted_mean(self._predictors(X), horizon, runtime(self.n_jobs))

    def apply(self, X: Any) -> Indices:
        """The leaf that each row reaches in each tree, of shape (n_samples, n_estimators)."""
        leaves = self._require_model().apply(self._predictors(X), runtime(self.n_jobs))
        return leaves.view(np.intp).reshape(-1, len(self.trees_))

    def oob_survival(self, X: Any, times: ArrayLike) -> Floats:
        """`predict_survival` for the training rows, each from the trees that did not see it.

        `X` must be the training data. A row that every tree saw gets NaN, with a warning. To rank
        rows use `oob_risk`: these curves are a little higher for the rows that failed early, whose
        own event their trees lack.
        """
        curves = self._curves(self._require_model().oob_survival, X, times)
        if never := np.isnan(curves[:, :1]).sum():
            _warn_never_out_of_bag(never, "their curves are NaN")
        return curves

    def oob_risk(self, X: Any) -> Floats:
        """`predict` for the training rows, each from the trees that did not see it.

        Each tree's risks are first moved to a common mean, so that lacking a row's own event does
        not make that row look safe. A row that every tree saw gets NaN, with a warning.
        """
        risk = self._require_model().oob_risk(self._predictors(X), runtime(self.n_jobs))
        if never := np.isnan(risk).sum():
            _warn_never_out_of_bag(never, "their risks are NaN")
        return risk

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _training(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Training:
        require_same_index(X=X, y=y, sample_weight=sample_weight)
        source = Source(X)
        weights = None if sample_weight is None else as_vector(sample_weight, "sample_weight")
        with one_warning():
            x, outcome = source.for_fitting(self.categorical_features), as_outcome(y)
            leaks.check(x, outcome)
        n_rows = x.n_rows if weights is None else int(np.count_nonzero(weights))
        return Training(x, outcome, weights, to_options(vars(self), source, n_rows))

    def _accept(self, model: _core.Model) -> Forest:
        # Warnings come first, as they may be errors, and a failed fit must change nothing.
        if scores := json.loads(model.oob_scores()):
            if never := scores["rows_never_out_of_bag"]:
                _warn_never_out_of_bag(never, "the out-of-bag scores leave them out")
            if scores["concordance"] is None:
                warn("no two out-of-bag rows are comparable, so oob_score_ is NaN")
        self._adopt(model)
        return self

    def _curves(
        self, method: Callable[[Predictors, Floats, Runtime], Floats], X: Any, times: ArrayLike
    ) -> Floats:
        x, at = self._predictors(X), as_vector(times, "times")
        return method(x, at, runtime(self.n_jobs)).reshape(x.n_rows, len(at))


def _warn_never_out_of_bag(n_rows: int, consequence: str) -> None:
    warn(
        f"{n_rows} rows were never out of bag, so {consequence}; raise n_estimators or lower "
        "max_samples"
    )
