import numpy as np
import pytest
import sksurv.metrics
from helpers import outcome_of, reference, simulate
from hypothesis import given
from maxstat_forest import Forest, metrics, surv
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from test_growth import tied_data

cases = pytest.mark.parametrize("case", reference("metrics"), ids=["untied", "tied"])


@cases
def test_the_brier_score_matches_pec(case):
    scores = metrics.brier_score(outcome_of(case), case["survival"], case["times"])
    np.testing.assert_allclose(scores, case["brier"], rtol=1e-10)


@cases
def test_the_integral_is_a_trapezoid_over_times_in_any_order(case):
    times, brier = np.array(case["times"]), np.array(case["brier"])
    expected = (np.diff(times) * (brier[1:] + brier[:-1]) / 2).sum() / np.ptp(times)
    order = np.random.default_rng(0).permutation(len(times))
    score = metrics.integrated_brier_score(
        outcome_of(case), np.array(case["survival"])[:, order], times[order]
    )
    assert score == pytest.approx(expected, rel=1e-10)


@cases
def test_harrells_c_matches_r(case):
    assert metrics.concordance_index(outcome_of(case), case["risk"]) == pytest.approx(
        case["harrell"], rel=1e-12
    )


@given(tied_data())
def test_harrells_c_counts_the_pairs(data):
    X, y = data
    time, event, risk = y["time"], y["event"], X[:, 0]
    first = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    if first.any():
        expected = (np.sign(risk[:, None] - risk)[first].mean() + 1) / 2
        assert metrics.concordance_index(y, risk) == pytest.approx(expected)


def test_at_the_end_of_follow_up_the_rows_censored_then_are_event_free():
    y, survival = surv([10, 30, 52, 52, 52], [1, 1, 1, 0, 0]), np.array([0.1, 0.7, 0.2, 0.9, 0.6])
    expected = np.mean((survival - [0, 0, 0, 1, 1]) ** 2)
    assert metrics.brier_score(y, survival, [52]) == pytest.approx(expected)
    assert metrics.time_dependent_auc(y, -survival, [52]) == pytest.approx(5 / 6)


def test_the_score_at_the_end_of_follow_up_is_that_of_a_longer_study():
    rng = np.random.default_rng(0)
    y, survival = simulate(rng, np.zeros(300), censoring=1), rng.random(300)
    ended = surv(y["time"].clip(max=0.5), y["event"] & (y["time"] <= 0.5))
    for metric in (metrics.brier_score, metrics.time_dependent_auc):
        assert metric(ended, survival, [0.5]) == pytest.approx(metric(y, survival, [0.5]))


def test_y_train_supplies_the_censoring_curve():
    y = surv([1, 5], [1, 1])
    half_censored_at_2 = surv([2, 9], [0, 1])
    assert metrics.brier_score(y, [[0.5], [0.5]], [3]) == 0.25
    assert metrics.brier_score(y, [[0.5], [0.5]], [3], half_censored_at_2) == (0.25 + 0.5) / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: metrics.concordance_index(y, [1, 2]), "y has 3 rows but risk has 2"),
        (lambda y: metrics.concordance_index(y, [1, np.nan, 2]), "row 1 has NaN"),
        (lambda y: metrics.brier_score(y, np.ones((2, 3)), [1, 2]), r"rows by times is \(3, 2\)"),
        (lambda y: metrics.brier_score(y, [0.5, 0.5, 7], [1]), "between 0 and 1, but row 2 has 7"),
        (
            lambda y: metrics.brier_score(y, np.ones((3, 3)), [1, 3, 8]),
            r"times \[8.0\] cannot",
        ),
        (lambda y: metrics.integrated_brier_score(y, np.ones(3), [1]), "two different times"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(surv([1, 2, 3], [1, 1, 0]))


@cases
def test_unos_c_and_kaplan_meier_match_r(case):
    y = outcome_of(case)
    assert metrics.concordance_index_ipcw(y, case["risk"]) == pytest.approx(case["uno"], rel=1e-12)
    np.testing.assert_allclose(
        metrics.kaplan_meier(y, case["times"][::-1]), case["kaplan_meier"][::-1]
    )


def test_without_ties_auc_and_truncated_c_match_scikit_survival():
    rng = np.random.default_rng(0)
    risk, times = rng.normal(size=(200, 2)).round(1), [0.3, 1.0]
    train, y = simulate(rng, np.zeros(3000)), simulate(rng, risk[:, 0] + 1)
    for estimate in (risk, risk[:, 0]):
        expected = sksurv.metrics.cumulative_dynamic_auc(train, y, estimate, times)[0]
        np.testing.assert_allclose(metrics.time_dependent_auc(y, estimate, times, train), expected)
    expected = sksurv.metrics.concordance_index_ipcw(train, y, risk[:, 0], tau=0.5)[0]
    assert metrics.concordance_index_ipcw(y, risk[:, 0], train, tau=0.5) == pytest.approx(expected)


def test_test_rows_may_be_followed_beyond_the_training_data():
    train, y, risk = surv([1, 2, 3], [1, 1, 0]), surv([1, 8, 9], [1, 1, 1]), [3, 2, 1]
    assert metrics.brier_score(y, [0.5] * 3, [2], train) == 0.25
    assert metrics.time_dependent_auc(y, risk, [2], train) == 1
    assert metrics.concordance_index_ipcw(y, risk, train, tau=3) == 1
    with pytest.raises(ValueError, match=r"times \[8.0\] cannot be estimated.*tau"):
        metrics.concordance_index_ipcw(y, risk, train)
    with pytest.raises(ValueError, match=r"times \[5.0\] cannot be estimated"):
        metrics.time_dependent_auc(y, risk, [2, 5], train)


@pytest.mark.parametrize(
    "metric",
    [
        metrics.concordance_index,
        metrics.concordance_index_ipcw,
        lambda y, risk: metrics.time_dependent_auc(y, risk, [1]),
    ],
)
def test_a_fold_with_no_comparable_pair_warns_and_gives_nan(metric):
    with pytest.warns(UserWarning, match="no two rows are comparable"):
        assert np.isnan(metric(surv([2, 3], [0, 0]), [1, 2]))


def test_the_scorer_serves_scikit_learn(forest, gbsg2):
    X, y = gbsg2
    times = [365, 1000, 1825]
    expected = metrics.integrated_brier_score(y, forest.predict_survival(X, times), times)
    assert metrics.integrated_brier_scorer(times=times)(forest, X, y) == -expected
    pipeline = make_pipeline(StandardScaler(), Forest(20, random_state=0))
    grid = {"forest__min_samples_leaf": [300, 5]}
    search = GridSearchCV(pipeline, grid, cv=3, scoring=metrics.integrated_brier_scorer).fit(X, y)
    assert search.best_params_ == {"forest__min_samples_leaf": 5}
    assert search.best_score_ < metrics.integrated_brier_scorer(search, X, y) < 0
