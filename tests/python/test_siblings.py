"""What one estimator has, the others have too, unless there is a reason."""

import inspect
import re

import numpy as np
import pytest
from helpers import simulate
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    BoostedForest,
    ClassificationForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    TreatmentEffectForest,
    competing_risks,
    metrics,
    surv,
)
from sklearn.base import BaseEstimator

ONE_CAUSE = (Forest, BlendedForest, BoostedForest)
WITH_CAUSES = (CompetingRisksForest, BlendedCompetingRisksForest)
TIMED = (*ONE_CAUSE, *WITH_CAUSES)
ESTIMATORS = (*TIMED, RegressionForest, ClassificationForest)
WITH_EFFECTS = (*ESTIMATORS, TreatmentEffectForest)
BLENDS = (BlendedForest, BlendedCompetingRisksForest)
# Each group of methods, with the estimators that have them.
TABLE = {
    """fit predict apply in_bag_counts summary export_text save load feature_importances_
    conditional_importance partial_dependence shap_values to_onnx""": WITH_EFFECTS,
    # No row's effect is observed, so no prediction of one can be scored.
    "score permutation_importance": ESTIMATORS,
    """predict_effect_interval oob_predict average_effect heterogeneity
    effect_by_benefit""": (TreatmentEffectForest,),
    # The others' predictions are no mean over their trees.
    "export_shap": set(ESTIMATORS) - {*BLENDS, BoostedForest},
    "forest_": BLENDS,
    """predict_survival predict_survival_interval predict_survival_function predict_path_survival
    predict_cumulative_hazard predict_quantile predict_restricted_mean oob_survival
    oob_cumulative_hazard oob_risk""": TIMED,
    # With causes, a row has a curve for each.
    "predict_cumulative_hazard_function": ONE_CAUSE,
    # The leaves of boosted trees hold no curves.
    "leaf_survival": (Forest, BlendedForest),
    """predict_incidence predict_incidence_interval predict_path_incidence predict_time_lost
    oob_incidence oob_time_lost leaf_incidence""": WITH_CAUSES,
    "predict_mean_interval oob_predict leaf_mean": (RegressionForest,),
    """predict_proba predict_log_proba predict_proba_interval oob_predict_proba
    leaf_proba""": (ClassificationForest,),
}

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 3))
Y = simulate(RNG, X[:, 0])
CAUSES = competing_risks(Y["time"], Y["event"] * (1 + (X[:, 1] > 0)))
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def public_methods(estimator):
    own = {name for name in dir(estimator) if not name.startswith("_")} - set(dir(BaseEstimator))
    return {n for n in own - set(estimator().get_params()) if not re.match("set_.*_request", n)}


def fit(estimator, **parameters):
    y = CAUSES if estimator in WITH_CAUSES else Y
    return estimator(50, random_state=0, **parameters).fit(X, y)


@pytest.mark.parametrize("estimator", WITH_EFFECTS)
def test_the_table_of_methods_is_complete_and_true(estimator):
    listed = {name for names, row in TABLE.items() if estimator in row for name in names.split()}
    assert public_methods(estimator) - {"oob_score_"} == listed


@pytest.mark.parametrize("estimator", WITH_EFFECTS)
def test_an_estimators_help_describes_that_estimator(estimator):
    texts = {name: inspect.getdoc(getattr(estimator, name)) for name in public_methods(estimator)}
    for name, text in (texts | {"class": estimator.__doc__}).items():
        assert text, name
        assert not re.search(r"^\s*\{.*\}$|`Forest\.", text, re.MULTILINE), name
        mentioned = set(re.findall(r"`((?:predict|oob|leaf)_\w*[a-z])`", text)) - {"oob_score"}
        assert mentioned <= public_methods(estimator), name
        if estimator in (*BLENDS, BoostedForest):
            assert "of the leaves" not in " ".join(text.split()), name


def test_competing_risks_predict_any_cause():
    forest = fit(CompetingRisksForest)
    second = forest.predict(X, cause=2)
    assert np.corrcoef(second, forest.predict(X))[0, 1] < 0
    np.testing.assert_array_equal(second, forest.set_params(cause=2).predict(X))


@pytest.mark.parametrize("given", [None, 0.3, np.linspace(0, 0.5, 300)])
@pytest.mark.parametrize("estimator", TIMED)
def test_a_quantile_is_where_its_curve_first_crosses(estimator, given):
    forest = fit(estimator)
    times = forest.unique_times_
    chances = {(): 1 - forest.predict_survival(X, times, given=given)}
    if estimator in WITH_CAUSES:
        chances[(("cause", 2),)] = forest.predict_incidence(X, times, given=given)[:, 1]
    for cause, chance in chances.items():
        is_reached = chance >= 0.3123
        expected = np.where(is_reached.any(axis=1), times[is_reached.argmax(axis=1)], np.inf)
        assert np.isfinite(expected).sum() > 100
        found = forest.predict_quantile(X, 0.3123, given=given, **dict(cause))
        np.testing.assert_array_equal(found, expected)


def test_a_quantile_is_unknown_after_a_time_that_nobody_outlived():
    forest = Forest(5, max_features=None, random_state=0).fit(X, surv(Y["time"], np.ones(300)))
    with pytest.warns(UserWarning, match="NaN after its given time"):
        assert np.isnan(forest.predict_quantile([[3, 0, 0]], given=np.sort(Y["time"])[-2])).all()


@pytest.mark.parametrize("estimator", WITH_CAUSES)
def test_time_lost_and_the_restricted_mean_add_up_to_the_horizon(estimator):
    forest = fit(estimator)
    total = forest.predict_restricted_mean(X, 2) + forest.predict_time_lost(X, 2).sum(axis=1)
    np.testing.assert_allclose(total, 2)
    assert forest.predict_survival_function(X[:1])[0](1) == forest.predict_survival(X[:1], 1)


@pytest.mark.parametrize("estimator", ONE_CAUSE[:2])
def test_hazards_out_of_bag_rank_worse_than_in_it(estimator):
    forest = fit(estimator, alpha=1)
    unseen, seen = (
        forest.oob_cumulative_hazard(X, [0.5]),
        forest.predict_cumulative_hazard(X, [0.5]),
    )
    assert unseen.mean() == pytest.approx(seen.mean(), rel=0.1)
    concordances = [metrics.concordance_index(Y, hazards[:, 0]) for hazards in (unseen, seen)]
    assert 0.6 < concordances[0] < concordances[1] - 0.02


def test_the_log_loss_of_a_blend_of_episodes_is_near_that_of_the_true_hazard():
    rng, n = np.random.default_rng(0), 1500
    x, zeros = rng.standard_normal((n, 3)), np.zeros(n)
    time = rng.exponential(np.exp(-0.5 * x[:, 0]))
    time, died = np.minimum(time, 0.5), time < 0.5
    visit = np.minimum(0.2, time / 2)
    y = surv(np.r_[visit, time], np.r_[zeros, died], entry=np.r_[zeros, visit])
    blend = BlendedForest(100, oob_score=True, random_state=0)
    blend.fit(np.r_[x, x], y, clusters=np.tile(np.arange(n), 2))
    # The hazard of all rows is nearly constant over so short a time.
    baseline = died.sum() / time.sum()
    ratio = np.exp(0.5 * x[:, 0]) / baseline
    true = ((ratio - 1) * baseline * time - died * np.log(ratio)).sum() / (2 * n)
    assert blend.oob_log_loss_ == pytest.approx(true, rel=0.15)
    assert blend.oob_log_loss_ < blend.forest_.oob_log_loss_


def test_log_chances_are_logs_even_of_zero():
    forest = ClassificationForest(10, random_state=0).fit(X, X[:, 0] > 0)
    logs = forest.predict_log_proba(X)
    assert np.isneginf(logs).any()
    np.testing.assert_allclose(np.exp(logs), forest.predict_proba(X))
