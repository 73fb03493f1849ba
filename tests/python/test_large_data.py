"""What is computed another way once the event times or the rows are many, and what is refused."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from maxstat_forest import (
    BlendedForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    competing_risks,
    metrics,
    surv,
)

RNG, N = np.random.default_rng(0), 3000
X = RNG.normal(size=(N, 3))
WAITS = RNG.exponential(np.exp([1.5, 0.5, 1] - 0.6 * X * [0, 1, 1]))
ENTRY = RNG.uniform(0, 1, N) * (RNG.random(N) < 0.7)
TIMES = np.array([0.3, 0.9, 1.7, 3.0])
WEIGHTS = RNG.choice([1, 3], N)


def outcome(kind, entry=None):
    time, cause = WAITS.min(axis=1) + (0 if entry is None else entry), WAITS.argmin(axis=1)
    if kind is CompetingRisksForest:
        return competing_risks(time, cause, entry=entry)
    return surv(time, cause > 0, entry)


@pytest.fixture(scope="module", params=[Forest, BlendedForest, CompetingRisksForest])
def kind(request):
    return request.param


@pytest.fixture(scope="module", params=[None, ENTRY], ids=["from the start", "delayed"])
def forest(kind, request):
    return kind(20, alpha=0.5, random_state=0).fit(X, outcome(kind, request.param))


@pytest.mark.parametrize("given", [None, 0.7])
@pytest.mark.parametrize("q", [0.01, 0.4, 0.97])
def test_a_quantile_is_where_the_whole_curve_first_reaches_it(forest, q, given):
    def first_time(chances):
        return np.r_[forest.unique_times_, np.inf][(chances < q - 1e-10).sum(axis=1)]

    x, times = X[:40], forest.unique_times_
    expected = first_time(1 - forest.predict_survival(x, times, given=given))
    np.testing.assert_array_equal(forest.predict_quantile(x, q, given=given), expected)
    if isinstance(forest, CompetingRisksForest):
        expected = first_time(forest.predict_incidence(x, times, given=given)[:, 1])
        np.testing.assert_array_equal(forest.predict_quantile(x, q, cause=2, given=given), expected)


@pytest.mark.parametrize("horizon", [0.02, 1.0, 5.0])
def test_a_restricted_mean_is_close_to_the_area_under_the_whole_curve(forest, horizon):
    times = np.r_[0, forest.unique_times_[forest.unique_times_ < horizon]]
    area = forest.predict_survival(X[:100], times) @ np.diff(np.r_[times, horizon])
    found = forest.predict_restricted_mean(X[:100], horizon)
    np.testing.assert_allclose(found, area, atol=5e-4 * horizon, rtol=0)


def test_many_rows_at_once_get_what_a_few_do(forest):
    many = forest.predict_restricted_mean(np.tile(X, (3, 1)), 2.0)
    np.testing.assert_array_equal(many[:50], forest.predict_restricted_mean(X[:50], 2.0))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_piecewise_curves_are_close_to_the_product_limit_of_the_pooled_leaves(weights):
    y = outcome(CompetingRisksForest, ENTRY)
    forest = CompetingRisksForest(30, alpha=0.5, random_state=0).fit(X, y, weights)
    bags = np.array([forest.in_bag_counts(tree) for tree in range(30)]).T
    bags, leaves = bags * (1 if weights is None else weights[:, None]), forest.apply(X)
    for row in range(5):
        members = bags * (leaves == leaves[row])
        pooled = {"sample_weight": (members / members.sum(axis=0)).sum(axis=1)}
        for given in (None, 0.5):
            found = forest.predict_incidence(X[[row]], TIMES[1:3], given=given)[0]
            expected = metrics.aalen_johansen(y, TIMES[1:3], given=given, **pooled)
            np.testing.assert_allclose(found, expected, atol=0.015)
    incidences, survival = forest.predict_incidence(X, TIMES), forest.predict_survival(X, TIMES)
    np.testing.assert_allclose(incidences.sum(axis=1) + survival, 1)


def test_one_leaf_of_all_rows_gives_their_kaplan_meier_curve():
    y = outcome(Forest, ENTRY)
    forest = Forest(1, alpha=1, max_samples=1.0).fit(0 * X, y)
    expected = metrics.kaplan_meier(y, TIMES)
    np.testing.assert_allclose(forest.predict_survival(X[:1], TIMES)[0], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*trees are too few")
def test_piecewise_standard_errors_are_those_of_the_same_study_on_coarser_times():
    def errors(y):
        forest = CompetingRisksForest(200, alpha=0.1, random_state=0).fit(X, y)
        return forest.predict_incidence_interval(X[:100], TIMES[:3]).std.mean(axis=0)

    coarse = (y := outcome(CompetingRisksForest, np.floor(ENTRY * 100) / 100)).copy()
    coarse["time"] = np.ceil(y["time"] * 100) / 100
    np.testing.assert_allclose(errors(y), errors(coarse), rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*trees are too few")
@pytest.mark.parametrize("clusters", [None, np.arange(N) // 2])
def test_standard_errors_of_many_rows_are_those_of_each_alone(clusters):
    forest = RegressionForest(50, alpha=0.3, random_state=0).fit(X, WAITS[:, 1], clusters=clusters)
    many, few = (forest.predict_mean_interval(X[:rows]).std for rows in (N, 3))
    np.testing.assert_allclose(many[:3], few, rtol=1e-9)


def test_a_blend_refuses_thousands_of_levels_before_it_grows_a_tree():
    x = pd.DataFrame({"a": X[:, 0], "zip": pd.Categorical(np.arange(N))})
    with pytest.raises(ValueError, match="column 'zip' has 3000 levels"):
        BlendedForest(10**9).fit(x, outcome(BlendedForest))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize(
    "call",
    [
        "ClassificationForest(1, alpha=0.5, max_depth=1).fit(x, days)",
        "ClassificationForest(300, min_samples_leaf=1).fit(x, days % 100).predict_proba(many)",
        "CompetingRisksForest(1, alpha=0.5, max_depth=1).fit(x, competing_risks(time, days))",
        "BlendedForest(1, alpha=0.1, parts=['linear'])"
        ".fit(np.zeros((50_000, 1000), 'i1'), surv(time, days > 9))",
        "Forest(1, alpha=0.1).fit(x, surv(time, days > 9))"
        ".predict_survival_interval(x, time[:200])",
    ],
)
def test_what_cannot_fit_is_a_memory_error(call):
    code = f"""
import resource, numpy as np
from maxstat_forest import *
rng = np.random.default_rng(0)
x, days, time = rng.normal(size=(50_000, 3)), rng.integers(0, 3000, 50_000), rng.random(50_000)
many = np.zeros((10**6, 3), "i1")
RegressionForest(2, alpha=0.1).fit(x, time)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
try:
    {call}
except MemoryError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "would need" in done.stdout, done.stderr[-300:]
