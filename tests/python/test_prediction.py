import numpy as np
import pytest
from helpers import beyond_follow_up, whole_tree
from hypothesis import given
from maxstat_forest import Forest, metrics, surv
from oracle import kaplan_meier, nelson_aalen
from test_growth import tied_data


@given(tied_data(max_rows=40))
@beyond_follow_up
def test_curves_are_the_mean_of_the_leaves_estimates(data):
    X, y = data
    forest = Forest(3, alpha=1, max_samples=1.0, max_features=1, random_state=0).fit(X, y)
    times = np.r_[y["time"][:6], y["time"][:3] + 0.5, -1, np.inf]
    leaves = forest.apply(X)
    for predict, estimate in [
        (forest.predict_survival, kaplan_meier),
        (forest.predict_cumulative_hazard, nelson_aalen),
    ]:
        expected = [
            np.mean([estimate(y[tree == tree[row]], times) for tree in leaves.T], axis=0)
            for row in range(2)
        ]
        np.testing.assert_allclose(predict(X[:2], times), expected, atol=1e-13)


@given(tied_data())
def test_survival_lies_in_the_unit_interval_and_never_rises(data):
    X, y = data
    forest = Forest(7, alpha=1, bootstrap=True, random_state=0).fit(X, y)
    survival = forest.predict_survival_function(X, return_array=True)
    hazard = forest.predict_cumulative_hazard_function(X, return_array=True)
    assert ((survival >= 0) & (survival <= 1)).all()
    assert (np.diff(survival) <= 0).all()
    assert (np.diff(hazard, prepend=0) >= 0).all()


@beyond_follow_up
def test_survival_is_1_before_the_first_event_and_flat_after_the_last(forest, gbsg2):
    X, y = gbsg2
    events = y["time"][y["event"]]
    curves = forest.predict_survival(X, [events.min() - 0.5, events.max(), 1e9])
    assert (curves[:, 0] == 1).all()
    np.testing.assert_array_equal(curves[:, 1], curves[:, 2])


def test_a_value_does_not_depend_on_the_other_rows_and_times_asked_for(forest, gbsg2):
    X, _ = gbsg2
    everything = forest.predict_survival(X, forest.unique_times_)
    some = [400, 3, 3, 570, 150]
    np.testing.assert_array_equal(
        forest.predict_survival(X[7:8], forest.unique_times_[some]), everything[7:8, some]
    )
    assert forest.predict(X[7:8]) == forest.predict(X)[7]


def test_risk_is_observed_over_expected_events_on_the_scale_of_the_summed_hazard(forest, gbsg2):
    X, y = gbsg2
    events = np.unique(y["time"][y["event"]])
    ends = (y["time"] == events[:, None]) & y["event"]
    hazard = np.cumsum(ends.sum(axis=1) / (y["time"] >= events[:, None]).sum(axis=1))
    expected = np.r_[0, hazard][np.searchsorted(events, y["time"], side="right")]
    ratios = []
    for tree, leaves in enumerate(forest.apply(X).T):
        observed, due = (
            np.bincount(leaves, forest.in_bag_counts(tree) * v) for v in (y["event"], expected)
        )
        ratios.append(((observed + 0.5) / (due + 0.5))[leaves])
    np.testing.assert_allclose(forest.predict(X), np.mean(ratios, 0) * hazard.sum(), rtol=1e-6)
    assert forest.score(X, y) == metrics.concordance_index(y, forest.predict(X)) > 0.7


@pytest.mark.parametrize("q", [0.1, 0.5, 0.8])
def test_a_quantile_is_where_the_curve_first_gets_that_low(forest, gbsg2, q):
    reached = forest.predict_survival(gbsg2[0], forest.unique_times_) <= 1 - q
    expected = np.where(reached.any(axis=1), forest.unique_times_[reached.argmax(axis=1)], np.inf)
    np.testing.assert_array_equal(forest.predict_quantile(gbsg2[0], q), expected)


def test_a_curve_that_lands_on_the_level_has_reached_it():
    X = np.zeros((10, 1))
    forest = whole_tree(X, surv(np.arange(1, 11), np.ones(10)))
    assert [forest.predict_quantile(X, k / 10)[0] for k in range(1, 10)] == list(range(1, 10))


@pytest.mark.parametrize("horizon", [0, 1000, 3000])
@beyond_follow_up
def test_the_restricted_mean_is_the_area_under_the_curve(forest, gbsg2, horizon):
    daily = forest.predict_survival(gbsg2[0][:20], np.arange(horizon))
    np.testing.assert_allclose(
        forest.predict_restricted_mean(gbsg2[0][:20], horizon), daily.sum(axis=1)
    )


@beyond_follow_up
def test_step_functions_agree_with_the_arrays(forest, gbsg2):
    X, times = gbsg2[0][:3], [0, 500.5, 5000]
    for functions, expected in [
        (forest.predict_survival_function(X), forest.predict_survival(X, times)),
        (forest.predict_cumulative_hazard_function(X), forest.predict_cumulative_hazard(X, times)),
    ]:
        np.testing.assert_array_equal([function(times) for function in functions], expected)
        assert functions[0](500.5) == expected[0, 1]
        np.testing.assert_array_equal(functions[0].x, np.unique(gbsg2[1]["time"]))


def test_apply_follows_the_tree_arrays(forest, gbsg2):
    X, _ = gbsg2
    tree = forest.trees_[-1]
    for row, leaf in zip(X, forest.apply(X)[:, -1], strict=True):
        node = 0
        while tree.feature[node] >= 0:
            goes_left = row[tree.feature[node]] <= tree.threshold[node]
            node = (tree.children_left if goes_left else tree.children_right)[node]
        assert node == leaf


def test_no_rows_or_no_times_give_empty_results(forest, gbsg2):
    assert forest.predict_survival(gbsg2[0][:0], [1, 2]).shape == (0, 2)
    assert forest.predict_survival(gbsg2[0], []).shape == (686, 0)
    assert forest.apply(gbsg2[0][:0]).shape == (0, 40)
