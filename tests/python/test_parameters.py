import numpy as np
import pytest
from helpers import assert_same_trees, mean_leaves, root_features, simulate
from maxstat_forest import Forest, surv
from sklearn.exceptions import NotFittedError


def fit(data, n_estimators=20, **parameters):
    return Forest(n_estimators, **{"alpha": 0.5, "random_state": 0} | parameters).fit(*data)


def test_n_estimators_is_the_number_of_trees(gbsg2):
    assert len(fit(gbsg2, 7).trees_) == 7


@pytest.mark.parametrize(
    ("name", "from_small_trees_to_large"),
    [
        ("alpha", [0.01, 0.3, 0.7, 1]),
        ("multiple_testing", ["bonferroni", "hommel", "benjamini_hochberg", "none"]),
        ("pvalue", ["lau92", "min_lau", "exact_gauss", "unadjusted"]),
        ("max_depth", [1, 3, None]),
        ("min_samples_split", [0.3, 50, 2]),
        ("min_samples_leaf", [0.1, 20, 1]),
        ("min_events_leaf", [30, 5, 0]),
    ],
)
def test_a_parameter_changes_the_size_of_trees(gbsg2, name, from_small_trees_to_large):
    leaves = [mean_leaves(fit(gbsg2, **{name: value})) for value in from_small_trees_to_large]
    assert (np.diff(leaves) > 0).all()


@pytest.mark.parametrize("minprop", [0.1, 0.4])
def test_minprop_bounds_the_share_of_each_child(gbsg2, minprop):
    shares = []
    for tree in fit(gbsg2, 200, minprop=minprop, min_samples_split=50).trees_:
        inner = tree.feature >= 0
        left = tree.n_samples[tree.children_left[inner]] / tree.n_samples[inner]
        shares.extend(np.minimum(left, 1 - left))
    # The bound is rounded down to whole rows, and a row is at most 2 % of these nodes.
    assert minprop - 0.02 <= min(shares) <= minprop


@pytest.mark.parametrize(
    ("max_features", "mtry"),
    [("auto", 11), ("sqrt", 5), ("log2", 4), (20, 20), (0.5, 15), (None, 30)],
)
def test_max_features_is_the_chance_of_meeting_the_signal(max_features, mtry):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 30))
    data = X, simulate(rng, 3 * X[:, 4])
    forest = fit(data, 600, max_features=max_features, max_depth=1)
    assert (root_features(forest) == 4).mean() == pytest.approx(mtry / 30, abs=0.06)
    assert_same_trees(forest, fit(data, 600, max_features=mtry, max_depth=1))


@pytest.mark.parametrize(
    ("bootstrap", "max_samples", "size"),
    [(False, None, 433), (True, None, 686), (False, 100, 100), (True, 0.5, 343), (False, 1.0, 686)],
)
def test_sampling_sets_the_size_of_the_root(gbsg2, bootstrap, max_samples, size):
    assert (
        fit(gbsg2, 1, bootstrap=bootstrap, max_samples=max_samples).trees_[0].n_samples[0] == size
    )


def test_bootstrap_draws_about_63_percent_of_the_rows():
    X, times = np.zeros((2000, 1)), np.arange(2001.0)
    forest = fit((X, surv(times[1:], np.ones(2000))), 1, bootstrap=True)
    drawn = np.diff(forest.predict_survival(X[:1], times)) < 0
    assert drawn.mean() == pytest.approx(0.632, abs=0.025)


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_random_state_may_be_a_generator(gbsg2, generator):
    assert_same_trees(*(fit(gbsg2, random_state=generator(1)) for _ in range(2)))


def test_fits_without_a_seed_differ(gbsg2):
    first, second = (fit(gbsg2, random_state=None).predict(gbsg2[0]) for _ in range(2))
    assert (first != second).any()


BAD_VALUES = {
    "n_estimators": [0, -1, 2.5, "10", True, 10**7, 10**30],
    "split_rule": ["gini", None],
    "pvalue": ["exact", None],
    "alpha": [0, 1.1, -0.5, np.nan, "high", None],
    "multiple_testing": ["holm", None],
    "minprop": [-0.1, 0.5, np.nan, "0.1"],
    "ties": ["efron", None],
    "n_permutations": [0, -1, 0.5],
    "max_features": [0, 9, -1, 0.0, 1.5, "all", [1]],
    "min_samples_split": [1, 0, -2, 1.5, None],
    "min_samples_leaf": [0, -1, 2.0],
    "min_events_leaf": [-1, 0.5],
    "max_depth": [0, -1, 1.5],
    "bootstrap": ["no", None],
    "max_samples": [0, 687, 0.0, 1.5, "half"],
    "oob_score": ["yes"],
    "n_jobs": [0, 1.5, "all"],
    "random_state": [-1, 1.5, "seed", 2**64],
}


@pytest.mark.parametrize(
    ("name", "value"), [(n, v) for n, values in BAD_VALUES.items() for v in values]
)
def test_a_parameter_out_of_range_is_named(gbsg2, name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*, got"):
        Forest(**{name: value}).fit(*gbsg2)


@pytest.mark.parametrize("name", ["min_samples_split", "min_samples_leaf", "min_events_leaf"])
def test_a_huge_limit_gives_a_single_leaf(gbsg2, name):
    assert mean_leaves(fit(gbsg2, **{name: 2**32 + 2})) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, X, y: f.fit(X[:, 0], y), "rows and columns"),
        (lambda f, X, y: f.fit(X[None], y), "rows and columns"),
        (lambda f, X, y: f.fit(X[:5], y), "X has 5 rows but y has 686"),
        (lambda f, X, y: f.fit(X[:, :0], y), "0 feature"),
        (lambda f, X, y: f.fit(X[:0], y[:0]), "0 rows"),
        (lambda f, X, y: f.fit(X, y["time"]), r"surv\(time, event\)"),
        (lambda f, X, y: f.fit(X, surv(y["time"], 0 * y["time"])), "no events"),
        (lambda f, X, y: f.predict(X[:, :7]), "X has 7 features.*8"),
        (lambda f, X, y: f.predict_survival(X, [1, np.nan]), "times must be numbers"),
        (lambda f, X, y: f.predict_survival(X, [[1, 2]]), "times must be one-dimensional"),
        (lambda f, X, y: f.predict_quantile(X, 1), "q must be in"),
        (lambda f, X, y: f.predict_restricted_mean(X, -1), "horizon must be"),
    ],
)
def test_a_bad_call_is_explained_and_loses_nothing(gbsg2, call, message):
    forest = fit(gbsg2, 3)
    before = forest.predict(gbsg2[0])
    with pytest.raises(ValueError, match=message):
        call(forest, *gbsg2)
    np.testing.assert_array_equal(forest.predict(gbsg2[0]), before)


@pytest.mark.parametrize(
    "call",
    [
        lambda f, X: f.predict(X),
        lambda f, X: f.apply(X),
        lambda f, X: f.predict_survival(X, [1]),
        lambda f, X: f.predict_cumulative_hazard(X, [1]),
        lambda f, X: f.predict_survival_function(X),
        lambda f, X: f.predict_cumulative_hazard_function(X),
        lambda f, X: f.predict_quantile(X),
        lambda f, X: f.predict_restricted_mean(X, 1),
        lambda f, X: f.oob_survival(X, [1]),
        lambda f, X: f.oob_risk(X),
        lambda f, X: f.save("never written"),
    ],
)
def test_using_a_forest_before_fitting_says_so(gbsg2, call):
    with pytest.raises(NotFittedError, match="call fit"):
        call(Forest(), gbsg2[0])
