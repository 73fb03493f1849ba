import explaining
import maxstat_forest as msf
import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from matplotlib import pyplot as plt
from maxstat_forest import DataWarning, Forest, RegressionForest, plot
from models_of_every_kind import KINDS, fitted
from scipy import stats


def result_for(X, y, features=None, kind=Forest, **design):
    return (
        kind(1, alpha=0.1, random_state=0)
        .fit(X, y, **design)
        .conditional_importance(X, y, features)
    )


def null_pvalue(null, outcome, rng):
    kind, draw = explaining.OUTCOMES[outcome]
    others = rng.normal(size=(300, explaining.N_OTHERS))
    feature, log_hazard = explaining.NULLS[null](others, rng.normal(size=300))
    return explaining.pvalue(kind, np.c_[feature, others], draw(rng, log_hazard))


def test_a_useless_feature_is_significant_about_once_in_twenty():
    def margin(studies):
        return 3 * np.sqrt(0.05 * 0.95 / studies)

    # Every study has data of its own, so the rates can be pooled either way.
    rng, outcomes, studies = np.random.default_rng(0), ["survival", "two classes"], 240
    rates = pd.DataFrame(0.0, list(explaining.NULLS), outcomes)
    for null in rates.index:
        for outcome in outcomes:
            pvalues = [null_pvalue(null, outcome, rng) for _ in range(studies)]
            rates.loc[null, outcome] = np.mean(np.less_equal(pvalues, 0.05))
    # The limits are 8.0 % for each kind of feature, and 3.6 % to 6.4 % for each outcome.
    assert rates.mean(axis=1).max() <= 0.05 + margin(len(outcomes) * studies), rates
    assert (rates.mean() - 0.05).abs().max() <= margin(len(rates) * studies), rates


@pytest.mark.parametrize(
    "effect", [name for name in explaining.EFFECTS if "U-" in name or "1.25" in name]
)
def test_trends_and_u_shapes_are_found(effect):
    ours, cox = explaining.powers(effect, 60)
    assert ours >= 0.75 * cox > 0.5


def test_a_yes_or_no_gets_about_the_partial_t_test_of_a_linear_model():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 3)) > 0)
    y, terms = X @ [0.12, 1, 0] + rng.normal(size=4000), np.c_[X, np.ones(4000)]
    coefficients, (squares,), *_ = np.linalg.lstsq(terms, y, rcond=None)
    t = coefficients / np.sqrt(squares / 3996 * np.diag(np.linalg.inv(terms.T @ terms)))
    found = result_for(X, y, [0, 2], RegressionForest)
    np.testing.assert_allclose(found.statistic, np.abs(t[[0, 2]]), rtol=0.03)
    np.testing.assert_allclose(found.pvalue, 2 * stats.norm.sf(found.statistic))
    np.testing.assert_allclose(found.fdr, stats.false_discovery_control(found.pvalue))


@pytest.mark.parametrize("name", KINDS)
def test_every_estimator_finds_levels_and_curves_among_missing_values(name):
    model, X, y = fitted(name, n=600, n_estimators=2)
    found = model.conditional_importance(X, y)
    assert list(found.feature) == list(X)
    assert found.pvalue[:2].max() < 1e-3
    assert (found.pvalue[3] < 0.01) == ("competing" in name)
    assert list(found.to_frame()) == ["feature", "statistic", "pvalue", "fdr"]
    one_thread = model.set_params(n_jobs=1).conditional_importance(X, y, ["site"])
    assert one_thread.pvalue == found.pvalue[1]
    assert len(plot.importance(found).patches) == 4
    plt.close("all")


def test_a_cause_is_tested_by_its_own_hazard():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2))
    waits = rng.exponential(np.exp(-0.7 * X))
    y = msf.competing_risks(waits.min(axis=1), 1 + waits.argmin(axis=1), censored=[])
    forest = msf.CompetingRisksForest(1, alpha=0.1).fit(X, y)
    for cause, expected in ((1, [True, False]), (2, [False, True]), (None, [True, True])):
        assert list(forest.conditional_importance(X, y, cause=cause).pvalue < 1e-3) == expected
    assert "for cause 2" in repr(forest.conditional_importance(X, y, cause=2))


def test_being_missing_counts_as_saying_something():
    rng = np.random.default_rng(0)
    X, is_missing = rng.normal(size=(400, 2)), rng.random(400) < 0.3
    X[is_missing, 0] = np.nan
    found = result_for(X, simulate(rng, 0.9 * is_missing))
    assert found.pvalue[0] < 1e-4 < 0.05 < found.pvalue_of_observed[0]
    assert "only by being missing" in repr(found)
    assert result_for(X, simulate(rng, np.nan_to_num(X[:, 0]))).pvalue_of_observed[0] < 1e-4


@pytest.mark.parametrize("noise", [0, 0.05])
def test_near_copies_hide_each_other_and_the_group_is_named(noise):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=["size", "age"])
    X["volume"] = np.exp(X["size"] + noise * rng.normal(size=300))
    y = simulate(rng, 0.6 * X["size"])
    with pytest.warns(DataWarning, match=r"features={'group': \['size', 'volume'\]}"):
        found = result_for(X, y)
    assert found.near_copies == [("volume",), (), ("size",)]
    assert found.pvalue.min() > 0.02
    together = result_for(X, y, {"tumour": ["size", "volume"], "age": "age"})
    assert list(together.feature) == ["tumour", "age"]
    assert together.pvalue[0] < 1e-6


def test_looser_copies_are_named_if_they_do_hide_each_other():
    X, y = msf.datasets.load_gbsg2(as_frame=True)
    X["miscounted"] = (X["pnodes"] * np.random.default_rng(0).lognormal(0, 0.5, len(X))).round()
    with pytest.warns(DataWarning, match=r"\['pnodes', 'miscounted'\]"):
        assert result_for(X, y, ["pnodes"]).pvalue > 0.05
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2)) @ [[1, 0.8], [0, 0.6]]
    assert result_for(X, simulate(rng, X[:, 0])).near_copies == [(), ()]


@pytest.mark.filterwarnings("ignore:some columns repeat")
def test_a_column_that_only_goes_with_a_copy_is_not_named():
    rng = np.random.default_rng(0)
    level = rng.normal(size=300)
    X = np.c_[level > 0, np.exp(2 * level), level + rng.normal(size=300) > 0]
    assert result_for(X, simulate(rng, level), [0]).near_copies == [(1,)]


def test_the_fits_weights_and_clusters_apply_and_new_rows_are_asked_for_theirs():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2))
    y = X[:, 0] / 3 + rng.normal(size=100)
    once, rows = result_for(X, y, kind=RegressionForest), np.repeat(np.arange(100), 2)
    forest = RegressionForest(1, alpha=0.1).fit(X[rows], y[rows], clusters=rows)
    assert forest.conditional_importance(X[rows], y[rows]).statistic[0] == pytest.approx(
        once.statistic[0], rel=0.2
    )
    apart = forest.conditional_importance(X[rows], y[rows], clusters=range(200))
    assert apart.statistic[0] > 1.25 * once.statistic[0]
    with pytest.warns(DataWarning, match="pass their clusters"):
        forest.conditional_importance(X, y)
    with pytest.warns(DataWarning, match="with 4 clusters"):
        forest.conditional_importance(X, y, clusters=np.arange(100) % 4)
    weighted = result_for(X, y, kind=RegressionForest, sample_weight=np.arange(100) < 60)
    np.testing.assert_allclose(
        weighted.pvalue, result_for(X[:60], y[:60], kind=RegressionForest).pvalue
    )


def test_wide_data_ask_for_features_and_adjust_for_the_columns_that_matter():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1500))
    X[:, 1] = 0.8 * X[:, 700] + 0.6 * X[:, 1]
    y = simulate(rng, 0.6 * X[:, 0] + X[:, 700])
    with pytest.raises(ValueError, match="name those to test in features"):
        result_for(X, y)
    with pytest.warns(DataWarning, match="too many columns"):
        found = result_for(X, y, [0, 1])
    assert list(found.pvalue < 0.01) == [True, False]


def test_a_lone_or_constant_column_and_extreme_values_are_tested():
    rng = np.random.default_rng(0)
    X = np.c_[
        rng.normal(size=200), np.ones(200), np.full(200, np.nan), rng.normal(size=200) * 1e300
    ]
    y = simulate(rng, X[:, 0])
    X[:2, 3] = np.inf, -np.inf
    found = result_for(X, y)
    assert list(found.pvalue[1:3]) == [1, 1]
    assert max(found.pvalue[0], result_for(X[:, :1], y).pvalue[0]) < 1e-8 < found.pvalue[3]


def test_bad_arguments_are_refused_and_progress_is_shown(forest, gbsg2, capsys):
    X, y = gbsg2
    for features in ([], {"a": []}, [99], ["age"], [[0, 1]]):
        with pytest.raises(ValueError, match="features"):
            forest.conditional_importance(X, y, features)
    with pytest.raises(ValueError, match="rows"):
        forest.conditional_importance(X, y[:100])
    Forest(1, verbose=True).fit(X, y).conditional_importance(X, y)
    assert "8/8" in capsys.readouterr().err
