"""Tied times, and times that differ only by rounding."""

import numpy as np
import pytest
from helpers import (
    assert_same_trees,
    outcome_of,
    reference,
    root_features,
    simulate,
    whole_tree,
)
from maxstat_forest import Forest, maxstat_screen, maxstat_test, metrics, surv
from scipy.stats import chi2
from simulation import SCENARIOS, rejections

cases = pytest.mark.parametrize("case", reference("ties"), ids=lambda case: case["name"])


@cases
def test_tests_and_roots_match_coin(case):
    x, y = np.array(case["x"]), outcome_of(case)
    test = maxstat_test(x, y)
    np.testing.assert_allclose(test.statistics, case["statistics"], rtol=1e-9)
    assert test.pvalue == pytest.approx(case["pvalue"], abs=1e-3)
    assert maxstat_screen(x[:, None], y).statistic[0] == test.statistic
    assert whole_tree(x[:, None], y).trees_[0].statistic[0] == pytest.approx(test.statistic)
    linear = whole_tree(x[:, None], y, split_rule="conditional").trees_[0].log_pvalue[0]
    assert linear == pytest.approx(chi2.logsf(case["linear_chi_squared"], 1), rel=1e-5)


def test_groups_with_the_same_curve_differ_only_under_the_old_scores():
    time = [1] * 10 + [2] * 90 + [1] * 55 + [2] * 45
    event = [1] * 20 + [0] * 80 + [1] * 10 + [0] * 45 + [1] * 5 + [0] * 40
    x, y = np.repeat([0, 1], 100), surv(time, event)
    assert maxstat_test(x, y).pvalue == pytest.approx(1)
    assert maxstat_test(x, y, ties="hothorn_lausen").pvalue < 1e-10
    assert maxstat_screen(x[:, None], y, ties="hothorn_lausen").pvalue[0] < 1e-10


@pytest.mark.parametrize("times", [4, 12, 60])
def test_the_test_keeps_its_level_when_the_covariate_sets_the_follow_up(times):
    rng, scenario = np.random.default_rng(0), SCENARIOS[f"the same, {times} times"]
    samples = [scenario.draw(rng, 120, is_null=True) for _ in range(500)]
    assert 0.02 < rejections(samples) <= 0.07


@pytest.mark.parametrize(
    "settings",
    [{}, {"split_rule": "conditional"}, {"pvalue": "cond_mc", "n_permutations": 50}],
)
def test_a_forest_ignores_a_column_that_only_sets_the_follow_up(settings):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=1500), rng.integers(1, 61, 1500)]
    death = np.ceil(150 * rng.exponential(np.exp(-0.5 * X[:, 0])))
    end = np.minimum(X[:, 1] + 12, 60)
    y = surv(np.minimum(death, end), death <= end)
    for ties, root in (("breslow", 0), ("hothorn_lausen", 1)):
        forest = Forest(20, ties=ties, alpha=1, max_depth=1, random_state=0, **settings)
        assert (root_features(forest.fit(X, y)) == root).mean() > 0.8


def test_without_ties_the_scores_agree():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    y = simulate(rng, x)
    np.testing.assert_allclose(
        maxstat_test(x, y).statistics, maxstat_test(x, y, ties="hothorn_lausen").statistics
    )


def test_rounding_in_the_times_changes_no_fit_test_or_metric():
    rng = np.random.default_rng(0)
    X, entry = rng.normal(size=(300, 2)), rng.integers(400, 800, 300) / 10
    y = simulate(rng, X[:, 0])
    exact = surv(np.ceil(10 * y["time"]) / 10, y["event"])
    rounded = surv((entry + exact["time"]) - entry, y["event"])
    assert len(set(rounded["time"])) > len(set(exact["time"]))
    first, second = (Forest(20, random_state=0).fit(X, y) for y in (exact, rounded))
    assert_same_trees(first, second)
    times = [0.1, 0.3, 0.7]
    curves = first.predict_survival(X, times)
    np.testing.assert_array_equal(second.predict_survival(X, times), curves)
    np.testing.assert_array_equal([f(times) for f in second.predict_survival_function(X)], curves)
    for measure in (
        lambda y: maxstat_test(X[:, 0], y).statistics,
        lambda y: metrics.kaplan_meier(y, times),
        lambda y: metrics.brier_score(y, curves, times),
        lambda y: metrics.brier_score(y, curves, times, exact),
        lambda y: metrics.time_dependent_auc(y, X[:, 0], times),
        lambda y: metrics.concordance_index(y, X[:, 0]),
        lambda y: metrics.concordance_index_ipcw(y, X[:, 0], tau=0.7),
    ):
        np.testing.assert_allclose(measure(rounded), measure(exact), rtol=1e-12)


def test_times_equal_up_to_rounding_are_tied_as_in_r():
    y = surv([0.1 + 0.2, 0.3, 0.3, 0.5, 0.7], [1, 0, 0, 1, 0])
    assert metrics.kaplan_meier(y, [0.3, 0.4]) == pytest.approx(0.8)
    assert metrics.concordance_index(y, [3, 5, 4, 2, 1]) == pytest.approx(0.6)


@pytest.mark.parametrize("time", [1.8e9 + np.arange(20) / 100, np.r_[np.arange(19) / 10, 1e300]])
def test_timestamps_and_times_beside_a_placeholder_stay_apart(time):
    assert len(whole_tree(np.zeros((20, 1)), surv(time, np.ones(20))).unique_times_) == 20
