"""`conditional_importance` without a forest, and its design arguments."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from maxstat_forest import (
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    conditional_importance,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(300, 3)), columns=[*"abc"]).assign(d=RNG.choice([*"xyz"], 300))
Y = simulate(RNG, X["a"].to_numpy())
NUMBERS = X["a"].to_numpy() + RNG.normal(size=300)
CLASSES = np.digitize(NUMBERS, [-1, 1])
CAUSES = competing_risks(Y["time"], Y["event"] * RNG.integers(1, 3, 300))


@pytest.mark.parametrize(
    ("kind", "y", "outcome", "cause"),
    [
        (Forest, Y, "survival", {}),
        (CompetingRisksForest, CAUSES, "survival", {}),
        (CompetingRisksForest, CAUSES, "survival", {"cause": 2}),
        (RegressionForest, NUMBERS, "regression", {}),
        (ClassificationForest, CLASSES, "classification", {}),
    ],
)
def test_the_method_gives_what_the_function_does(kind, y, outcome, cause):
    design = {"sample_weight": 1 + np.arange(300) % 3, "clusters": np.arange(300) // 2}
    method = kind(1, alpha=0.1).fit(X, y, **design).conditional_importance(X, y, **cause)
    function = conditional_importance(X, y, outcome=outcome, **cause, **design)
    assert repr(function) == repr(method)
    pd.testing.assert_frame_equal(function.to_frame(), method.to_frame())


def test_a_positive_class_is_tested_against_the_others():
    one = conditional_importance(X, CLASSES, outcome="classification", positive_class=1)
    two = conditional_importance(X, CLASSES == 1, outcome="classification")
    np.testing.assert_allclose(one.pvalue, two.pvalue)


def test_covariates_count_as_columns_that_are_not_tested():
    proxy = X.assign(b=X["a"] + X["b"])
    apart = conditional_importance(proxy[["b", "c"]], Y, adjust=proxy[["a", "d"]])
    assert apart.feature.tolist() == ["b", "c"]
    np.testing.assert_allclose(
        apart.pvalue, conditional_importance(proxy, Y, ["b", "c"]).pvalue, 1e-3
    )
    assert conditional_importance(proxy[["b", "c"]], Y).pvalue[0] < 1e-6 < 0.01 < apart.pvalue[0]


def test_a_categorical_feature_can_be_named():
    codes = np.array([0, 2, 1])[X["d"].map({"x": 0, "y": 1, "z": 2})]
    named = conditional_importance(np.c_[X["a"], codes], Y, [1], categorical_features=[1])
    np.testing.assert_allclose(named.pvalue, conditional_importance(X[["a", "d"]], Y, "d").pvalue)


@pytest.mark.filterwarnings("ignore:some columns repeat")
@pytest.mark.parametrize("size", [2, 30])
@pytest.mark.parametrize("outcome", ["survival", "regression"])
def test_strata_remove_confounding_and_keep_the_level(outcome, size):
    strata, found = np.arange(300) // size, []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        shared = rng.normal(size=300)[strata]
        x = shared[:, None] + rng.normal(size=(300, 3))
        signal = shared + 0.8 * x[:, 0]
        y = simulate(rng, signal) if outcome == "survival" else signal + rng.normal(size=300)
        found.append(conditional_importance(x, y, outcome=outcome, strata=strata, n_jobs=1).pvalue)
    rejected = np.array(found) <= 0.05
    assert rejected[:, 0].mean() > 0.95
    # Three Monte Carlo errors of 400 tests are 3.3 points.
    assert 0.017 <= rejected[:, 1:].mean() <= 0.083


def test_the_outcome_among_the_columns_is_noticed_and_lengths_are_checked():
    with pytest.warns(DataWarning, match="again"):
        conditional_importance(X.assign(again=Y["time"]), Y, "a")
    for name in ("strata", "adjust"):
        with pytest.raises(ValueError, match=f"{name} has 5"):
            conditional_importance(X, Y, **{name: np.arange(5)})
