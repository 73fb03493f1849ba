import numpy as np
import pytest
from helpers import assert_same_forest, groups, outcome_of, reference, simulate, whole_tree
from hypothesis import given
from hypothesis import strategies as st
from maxstat_forest import Forest, surv
from oracle import SlowTree, exact_gauss
from scipy.stats import multivariate_normal


@st.composite
def tied_data(draw, max_rows=70):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(2, max_rows))
    levels = draw(st.lists(st.sampled_from([1, 2, 3, 6, 20, 10**6]), min_size=1, max_size=5))
    X = rng.integers(0, levels, (n, len(levels))).astype(float)
    time = rng.exponential(np.exp(-X[:, 0] / levels[0]))
    time = np.floor(time * draw(st.sampled_from([3, 10, 10**6])))
    event = rng.random(n) < draw(st.sampled_from([0.3, 0.7, 1.0]))
    event[0] = True
    return X, surv(time, event)


limits = {
    "minprop": st.sampled_from([0.0, 0.1, 0.3]),
    "min_samples_split": st.sampled_from([2, 2, 9]),
    "min_samples_leaf": st.sampled_from([1, 1, 3]),
    "min_events_leaf": st.sampled_from([0, 0, 2]),
    "max_depth": st.sampled_from([None, None, 2]),
}
stops = {
    "alpha": st.sampled_from([1.0, 0.83, 0.41]),
    "multiple_testing": st.sampled_from(["benjamini_hochberg", "hommel", "bonferroni", "none"]),
}
formulas = {
    "pvalue": st.sampled_from(["min_lau", "lau94", "lau92", "unadjusted"]),
    "ties": st.sampled_from(["breslow", "hothorn_lausen"]),
}
AS_IN_R = {"pvalue": "lau94", "ties": "hothorn_lausen", "min_samples_leaf": 1}


@given(tied_data(), st.fixed_dictionaries(limits | stops | formulas))
def test_the_slow_tree_grows_the_same_tree(data, parameters):
    SlowTree(**parameters).assert_grows(whole_tree(*data, **parameters).trees_[0], *data)


@given(tied_data(), st.fixed_dictionaries(limits | stops | {"ties": formulas["ties"]}))
def test_the_slow_tree_grows_the_same_tree_by_the_default_pvalue(data, parameters):
    slow = SlowTree("exact_gauss", **parameters)
    slow.assert_grows(whole_tree(*data, **parameters).trees_[0], *data)


@pytest.mark.parametrize("b", [0.5, 2.0, 3.5])
def test_the_slow_exact_gauss_is_the_tail_of_the_joint_normal(b):
    n, sizes = 50, np.array([6, 24, 25])
    covariance = np.minimum.outer(sizes, sizes) * (n - np.maximum.outer(sizes, sizes))
    sds = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sds, sds)
    z, weights = (b * part for part in np.polynomial.legendre.leggauss(60))
    density = multivariate_normal(cov=correlation).pdf(np.stack(np.meshgrid(z, z, z), axis=-1))
    within = density @ weights @ weights @ weights
    assert exact_gauss(b, n, sizes, 0) == pytest.approx(1 - within, rel=1e-6)


@pytest.mark.parametrize("case", reference("trees"))
def test_whole_trees_group_rows_as_ranger_does(case):
    settings = {name: case[name] for name in ("alpha", "minprop", "min_samples_split")}
    forest = whole_tree(case["x"], outcome_of(case), **AS_IN_R | settings)
    assert groups(forest.apply(case["x"])[:, 0]) == groups(case["leaf"])


@pytest.mark.parametrize("case", reference("maxstat"), ids=lambda case: case["name"])
def test_a_root_has_the_statistic_and_cutpoint_of_maxstat(case):
    x = np.array(case["x"], dtype=float)
    settings = AS_IN_R | {"minprop": case["minprop"]}
    tree = whole_tree(x[:, None], outcome_of(case), **settings).trees_[0]
    assert tree.statistic[0] == pytest.approx(case["statistic"], abs=1e-6)
    assert x[x <= tree.threshold[0]].max() == case["cutpoint"]


@given(tied_data())
def test_a_monotone_transform_leaves_each_trees_own_rows_grouped_alike(data):
    X, y = data
    parameters = {"alpha": 1, "max_samples": 1.0, "max_features": 1, "random_state": 3}
    warped = np.log1p(X) ** 3 - 7.5
    plain_leaves = Forest(4, **parameters).fit(X, y).apply(X)
    np.testing.assert_array_equal(
        Forest(4, **parameters).fit(warped, y).apply(warped), plain_leaves
    )


@pytest.mark.parametrize("n_jobs", [2, 3, 8])
def test_the_thread_count_changes_nothing(gbsg2, n_jobs):
    one, many = (
        Forest(30, random_state=5, oob_score=True, n_jobs=n).fit(*gbsg2) for n in (1, n_jobs)
    )
    assert_same_forest(one, many, gbsg2[0])


def test_seeds_1_and_2_share_no_trees(gbsg2):
    def trees(seed):
        forest = Forest(100, alpha=0.5, random_state=seed).fit(*gbsg2)
        return {tree.statistic.tobytes() for tree in forest.trees_}

    assert len(trees(1) | trees(2)) == 200


@pytest.mark.parametrize("pvalue", ["exact_gauss", "min_lau", "lau94", "lau92"])
@pytest.mark.parametrize("stronger_levels", [2, 3, 10**6])
@pytest.mark.parametrize("weaker_levels", [2, 3, 10**6])
def test_the_stronger_of_two_strong_covariates_wins_the_root(
    pvalue, stronger_levels, weaker_levels
):
    rng = np.random.default_rng(0)
    levels = np.array([stronger_levels, weaker_levels])
    X = rng.integers(0, levels, (100_000, 2)) / (levels - 1)
    y = simulate(rng, (X - X.mean(axis=0)) / X.std(axis=0) @ [0.9, 0.5])
    for columns, stronger in ((X, 0), (X[:, ::-1], 1)):
        tree = whole_tree(columns, y, max_depth=1, pvalue=pvalue).trees_[0]
        assert tree.feature[0] == stronger
        assert -np.inf < tree.log_pvalue[0] < -1000


def test_identical_columns_are_chosen_equally_often(gbsg2):
    X, y = gbsg2
    forest = Forest(900, alpha=1, max_depth=1, max_features=None, random_state=0).fit(
        X[:, [5, 5, 5]], y
    )
    shares = np.bincount([tree.feature[0] for tree in forest.trees_]) / 900
    np.testing.assert_allclose(shares, 1 / 3, atol=0.05)


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (1.0, np.nextafter(1.0, 2)),
        (np.nextafter(1.0, 0), 1.0),
        (0.0, 5e-324),
        (1e308, 1.7e308),
        (-1.7e308, 1.7e308),
        (-np.inf, 0.0),
        (0.0, np.inf),
        (-np.inf, np.inf),
    ],
)
def test_a_threshold_separates_any_two_floats(low, high):
    X = np.repeat([low, high], 10)[:, None]
    leaves = whole_tree(X, surv(np.arange(20), np.ones(20))).apply(X)[:, 0]
    assert groups(leaves) == groups(X[:, 0])


def test_both_zeros_are_one_value():
    X = np.repeat([-0.0, 0.0], 10)[:, None]
    assert len(whole_tree(X, surv(np.arange(20), np.ones(20))).trees_[0].feature) == 1


def test_values_that_differ_only_in_their_last_bits_keep_their_order():
    rng = np.random.default_rng(0)
    steps = rng.integers(-40, 40, (300, 1))
    y = simulate(rng, steps[:, 0] / 20)
    for close in (1 + steps * 2.0**-52, -1 + steps * 2.0**-52, steps * 5e-324):
        np.testing.assert_array_equal(
            whole_tree(close, y).apply(close), whole_tree(steps, y).apply(steps)
        )
