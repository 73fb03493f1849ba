import gc
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import sklearn
from helpers import assert_same_forest
from maxstat_forest import Forest, metrics, surv, validate
from sklearn.base import clone
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics as sksurv_metrics
from sksurv.datasets import load_gbsg2
from sksurv.preprocessing import OneHotEncoder


def as_survival(y):
    if y is None:
        return None
    ranks = np.unique(np.asarray(y), return_inverse=True)[1]
    return surv(ranks, np.ones(len(ranks)))


class PlainTarget(Forest):
    """Takes the one-column targets that scikit-learn's checks make."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_survival(y), sample_weight)

    def score(self, X, y):
        return super().score(X, as_survival(y))


@parametrize_with_checks(
    [PlainTarget(8, min_samples_leaf=1)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "weights are chances, as in any forest"
    },
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_a_clone_is_unfitted_and_fits_alike(forest, gbsg2):
    copy = clone(forest)
    assert not hasattr(copy, "trees_")
    assert_same_forest(copy.fit(*gbsg2), forest, gbsg2[0])


def test_a_pipeline_can_be_searched(gbsg2):
    pipeline = make_pipeline(StandardScaler(), Forest(20, alpha=0.5, random_state=0))
    search = GridSearchCV(pipeline, {"forest__min_samples_leaf": [300, 5]}, cv=3).fit(*gbsg2)
    assert search.best_params_ == {"forest__min_samples_leaf": 5}


def test_a_pipeline_is_scored_with_metadata_routing_on(gbsg2):
    pipeline = make_pipeline(StandardScaler(), Forest(9, random_state=0)).fit(*gbsg2)
    expected = pipeline.score(*gbsg2)
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.score(*gbsg2) == expected


def test_weights_in_the_score_count_as_repeated_rows(forest, gbsg2):
    weights = np.arange(686) % 4
    repeated = (np.repeat(part, weights, axis=0) for part in gbsg2)
    assert forest.score(*gbsg2, weights) == pytest.approx(forest.score(*repeated), rel=1e-12)


def test_the_brier_scorer_sees_what_an_unknown_wrapper_does_to_x(forest, gbsg2):
    class Reversing:
        def __init__(self):
            self.parts = {"models": [forest]}

        def predict(self, X):
            return self.parts["models"][0].predict(X[:, ::-1])

    X, y = gbsg2
    expected = metrics.integrated_brier_scorer(forest, X, y)
    assert metrics.integrated_brier_scorer(Reversing(), X[:, ::-1], y) == expected
    assert "predict" not in vars(forest)


@pytest.mark.parametrize("has_forest", [False, True])
def test_a_foreign_model_is_neither_copied_nor_changed(forest, gbsg2, has_forest):
    """XGBoost's Booster frees its native memory when any copy of it is collected."""
    freed = []

    class Native:
        def fit(self):
            raise NotImplementedError

        def predict(self, X):
            return self.inner.predict(X) if has_forest else np.zeros(len(X))

        def __del__(self):
            freed.append(id(self))

    model = Native()
    model.inner = forest
    for call in (partial(validate, times=[1000]), metrics.integrated_brier_scorer):
        with warnings.catch_warnings(), nullcontext() if has_forest else pytest.raises(TypeError):
            warnings.simplefilter("ignore")
            call(model, *gbsg2)
    gc.collect()
    assert (freed, vars(model)) == ([], {"inner": forest})


def test_the_brier_scorer_finds_the_forest_in_any_wrapper(forest, gbsg2):
    X, y = gbsg2
    expected = metrics.integrated_brier_scorer(forest, X, y)
    wrapped = sksurv_metrics.as_concordance_index_ipcw_scorer(clone(forest)).fit(X, y)
    for wrapper in (wrapped, FrozenEstimator(make_pipeline(wrapped))):
        assert metrics.integrated_brier_scorer(wrapper, X, y) == expected
    selector = RFE(Forest(9, random_state=0), n_features_to_select=7).fit(X, y)
    expected = metrics.integrated_brier_scorer(selector.estimator_, X[:, selector.support_], y)
    assert metrics.integrated_brier_scorer(selector, X, y) == expected
    with pytest.raises(TypeError, match="StandardScaler has no predict_survival"):
        metrics.integrated_brier_scorer(StandardScaler(), X, y)


def test_is_event_time_marks_the_times_with_an_event(gbsg2):
    forest, y = Forest(1, alpha=1).fit(*gbsg2), gbsg2[1]
    np.testing.assert_array_equal(
        forest.unique_times_[forest.is_event_time_], np.unique(y["time"][y["event"]])
    )


def test_cross_validation_in_other_processes_gives_the_same_scores(gbsg2):
    serial, parallel = (
        cross_val_score(Forest(20, random_state=0), *gbsg2, n_jobs=n) for n in (1, 2)
    )
    np.testing.assert_array_equal(serial, parallel)


def test_scikit_learns_permutation_importance_finds_the_nodes(forest, gbsg2):
    assert permutation_importance(forest, *gbsg2, random_state=0).importances_mean.argmax() == 5


@pytest.mark.filterwarnings("ignore")
def test_a_scikit_survival_script_runs_after_changing_the_import():
    from maxstat_forest import Forest as RandomSurvivalForest

    X, y = load_gbsg2()
    X_train, X_test, y_train, y_test = train_test_split(
        OneHotEncoder().fit_transform(X), y, random_state=20
    )
    rsf = RandomSurvivalForest(
        n_estimators=50,
        min_samples_split=10,
        min_samples_leaf=15,
        max_features="sqrt",
        bootstrap=True,
        n_jobs=-1,
        random_state=20,
        verbose=0,
    ).fit(X_train, y_train)
    harrell = sksurv_metrics.concordance_index_censored(
        y_test["cens"], y_test["time"], rsf.predict(X_test)
    )
    assert rsf.score(X_test, y_test) == pytest.approx(harrell[0])
    assert rsf.predict_cumulative_hazard_function(X_test, return_array=True).shape == (
        172,
        len(rsf.unique_times_),
    )
    times = np.arange(365, 1826, 100)
    curves = np.vstack([function(times) for function in rsf.predict_survival_function(X_test)])
    brier = sksurv_metrics.integrated_brier_score(y_train, y_test, curves, times)
    wrapped = sksurv_metrics.as_integrated_brier_score_scorer(rsf, times).fit(X_train, y_train)
    assert wrapped.score(X_test, y_test) == -brier
    for wrapper in (
        sksurv_metrics.as_concordance_index_ipcw_scorer(rsf, tau=1825),
        sksurv_metrics.as_cumulative_dynamic_auc_scorer(rsf, times),
    ):
        assert wrapper.fit(X_train, y_train).score(X_test, y_test) > 0.6
