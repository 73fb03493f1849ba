import numpy as np
import pytest
from helpers import (
    assert_same_forest,
    groups,
    mean_leaves,
    reference,
    root_features,
    simulate,
    whole_tree,
)
from hypothesis import given
from maxstat_forest import Forest, maxstat_test, surv
from maxstat_forest.datasets import load_gbsg2
from oracle import SlowTree
from scipy.stats import chi2
from selection import root_shares
from sksurv.compare import compare_survival
from sksurv.tree import SurvivalTree
from test_growth import tied_data
from test_predictors import FRAME, Y

rivals = pytest.mark.parametrize("rule", ["logrank", "conditional"])


@pytest.mark.parametrize("case", reference("rules"), ids=lambda case: case["column"])
def test_the_rules_match_survdiff_and_coin(case):
    X, y = load_gbsg2(as_frame=True)
    x, old = X[case["column"]].to_numpy(), {"ties": "hothorn_lausen", "minprop": 0.1}
    logrank, conditional = (
        whole_tree(x[:, None], y, split_rule=rule, min_samples_leaf=1, **old).trees_[0]
        for rule in ("logrank", "conditional")
    )
    assert logrank.statistic[0] ** 2 == pytest.approx(case["survdiff_chi_squared"], rel=1e-9)
    assert x[x <= logrank.threshold[0]].max() == case["survdiff_cutpoint"]
    assert conditional.log_pvalue[0] == pytest.approx(
        chi2.logsf(case["coin_chi_squared"], 1), rel=1e-5
    )
    assert x[x <= conditional.threshold[0]].max() == maxstat_test(x, y, **old).cutpoint


@pytest.mark.parametrize("leaf", [8, 25])
def test_whole_logrank_trees_are_those_of_scikit_survival(gbsg2, leaf):
    X, y = gbsg2
    theirs = (
        SurvivalTree(min_samples_leaf=leaf, random_state=0).fit(X, y).apply(X.astype(np.float32))
    )
    ours = whole_tree(X, y, split_rule="logrank", min_samples_leaf=leaf).apply(X)[:, 0]
    # Their trees also split nodes without events, so only the leaves that have some can agree.
    with_events = [
        {rows for rows in groups(leaves) if y["event"][list(rows)].any()}
        for leaves in (ours, theirs)
    ]
    assert with_events[0] == with_events[1]


@given(tied_data(max_rows=30))
def test_the_logrank_root_is_the_best_of_all_cuts(data):
    X, y = data
    tree = whole_tree(X, y, split_rule="logrank", max_depth=1).trees_[0]
    if tree.feature[0] >= 0:

        def chi_squared(left):
            try:
                return compare_survival(y, left)[0]
            except np.linalg.LinAlgError:
                return 0

        best = max(
            chi_squared(x <= cut) for x in X.T for cut in SlowTree(minprop=0).admissible_cuts(x, y)
        )
        assert tree.statistic[0] ** 2 == pytest.approx(best, abs=1e-9)


@rivals
@pytest.mark.parametrize(("leaf", "events"), [(7, 0), (1, 5)])
def test_levels_missing_values_and_limits_are_handled_alike(rule, leaf, events):
    forest = whole_tree(FRAME, Y, split_rule=rule, min_samples_leaf=leaf, min_events_leaf=events)
    leaves = forest.apply(FRAME)[:, 0]
    nodes, sizes = np.unique(leaves, return_counts=True)
    np.testing.assert_array_equal(sizes, forest.trees_[0].n_samples[nodes])
    assert sizes.min() >= leaf
    assert np.bincount(leaves, Y["event"])[nodes].min() >= events
    stump = whole_tree(FRAME[["site"]].fillna("skin"), Y, split_rule=rule, max_depth=1).trees_[0]
    assert stump.left_levels == {0: ["liver", "skin"]}


def test_logrank_with_missing_values_reports_the_statistic_of_its_children():
    forest = whole_tree(FRAME[["dose"]], Y, split_rule="logrank", max_depth=1)
    assert forest.trees_[0].statistic[0] ** 2 == pytest.approx(
        compare_survival(Y, forest.apply(FRAME)[:, 0])[0]
    )


@rivals
def test_infinities_split_properly(rule):
    X = np.repeat([-np.inf, 0, np.inf], 10)[:, None]
    leaves = whole_tree(X, surv(np.arange(30), np.ones(30)), split_rule=rule).apply(X)[:, 0]
    assert groups(leaves) == groups(X[:, 0])


@rivals
def test_the_thread_count_changes_nothing(gbsg2, rule):
    one, many = (Forest(9, split_rule=rule, random_state=0, n_jobs=n).fit(*gbsg2) for n in (1, 4))
    assert_same_forest(one, many, gbsg2[0])


def test_alpha_stops_the_conditional_rule_but_not_the_logrank_rule(gbsg2):
    def leaves(rule, alpha):
        return mean_leaves(Forest(5, split_rule=rule, alpha=alpha, random_state=0).fit(*gbsg2))

    assert leaves("conditional", 0.05) < leaves("conditional", 1)
    assert leaves("logrank", 0.05) == leaves("logrank", 1)


def test_logrank_is_biased_as_in_ranger_and_the_conditional_rule_is_not():
    shares = root_shares(1200, 8, split_rule="logrank", n_jobs=1)
    np.testing.assert_allclose(shares, [0.044, 0.104, 0.215, 0.264, 0.373], atol=0.03)
    np.testing.assert_allclose(
        root_shares(1200, 8, split_rule="conditional", n_jobs=1), 0.2, atol=0.02
    )


def test_the_linear_test_misses_a_u_shape_that_maxstat_finds():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (600, 2))
    y = simulate(rng, 2.0 * (np.abs(X[:, 0]) > 0.5) + 0.4 * X[:, 1])
    for rule, found in (("maxstat", 0), ("conditional", 1)):
        forest = Forest(20, split_rule=rule, alpha=1, max_depth=1, random_state=0).fit(X, y)
        assert (root_features(forest) == found).mean() > 0.8
