import pickle

import matplotlib.pyplot as plt
import numpy as np
import oracle
import pytest
import shap
from competing import draw, opposed, root_shares
from containers import COLUMNS
from helpers import assert_same_trees, reference, root_features, whole_tree
from hypothesis import given
from maxstat_forest import (
    CompetingRisksForest,
    DataWarning,
    Forest,
    competing_risks,
    maxstat_screen,
    maxstat_test,
    metrics,
    plot,
    surv,
)
from maxstat_forest.datasets import make_transplant
from sklearn.model_selection import cross_val_score
from test_growth import tied_data

X, Y = make_transplant(500, as_frame=True)
TIMES = [6, 24, 48]
cases = pytest.mark.parametrize("case", reference("competing"), ids=["untied", "tied"])


def fit(X=X, y=Y, n_estimators=20, **parameters):
    return CompetingRisksForest(n_estimators, **{"alpha": 0.5, "random_state": 0} | parameters).fit(
        X, y
    )


@pytest.fixture(scope="module")
def forest():
    return fit(n_estimators=60, alpha="auto", oob_score=True, cause="relapse")


@cases
def test_the_metrics_match_r(case):
    y, times, incidence = (
        competing_risks(case["time"], case["cause"]),
        case["times"],
        np.array(case["incidence"]),
    )
    np.testing.assert_allclose(metrics.aalen_johansen(y, times), case["aalen_johansen"], rtol=1e-9)
    np.testing.assert_allclose(
        metrics.brier_score(y, incidence, times, cause=1), case["brier"], rtol=1e-9
    )
    np.testing.assert_allclose(
        metrics.time_dependent_auc(y, incidence, times, cause=1), case["auc"], rtol=1e-9
    )
    # pec weighs a row that is censored at the time of an event as if it had been followed longer.
    tolerance = 1e-9 if len(set(case["time"])) == len(y) else 0.005
    wolbers = metrics.concordance_index_ipcw(y, incidence[:, 2], tau=1, cause=1)
    assert wolbers == pytest.approx(case["wolbers"], abs=tolerance)


def with_causes(y):
    return competing_risks(
        np.r_[y["time"], 0, 0, 0, 0], np.r_[y["event"] * (1 + np.arange(len(y)) % 3), 0:4]
    )[:-4]


@given(tied_data())
def test_wolbers_c_counts_the_pairs(data):
    y, risk = with_causes(data[1]), data[0][:, 0]
    time, cause = y["time"], y["cause"]
    outlives = (time[:, None] < time) | ((time[:, None] == time) & (cause == 0))
    pairs = (cause == 1)[:, None] & (outlives | (cause > 1))
    if pairs.any():
        expected = (np.sign(risk[:, None] - risk)[pairs].mean() + 1) / 2
        assert metrics.concordance_index(y, risk, cause=1) == pytest.approx(expected)


@given(tied_data())
@pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
def test_each_leaf_predicts_the_estimates_of_its_rows(data):
    X, y, times = data[0], with_causes(data[1]), np.unique(data[1]["time"])[:5]
    forest = fit(X, y, 1, alpha=1, max_samples=1.0)
    leaves, incidence = forest.apply(X)[:, 0], forest.predict_incidence(X, times)
    np.testing.assert_allclose(incidence.sum(axis=1) + forest.predict_survival(X, times), 1)
    own = y[leaves == leaves[0]]
    np.testing.assert_allclose(incidence[0], metrics.aalen_johansen(own, times), atol=1e-12)
    hazards = [oracle.nelson_aalen(surv(own["time"], own["cause"] == k), times) for k in (1, 2, 3)]
    np.testing.assert_allclose(
        forest.predict_cumulative_hazard(X[:1], times)[0], hazards, atol=1e-12
    )


@pytest.mark.parametrize("settings", [{}, {"split_rule": "logrank"}, {"split_rule": "conditional"}])
def test_one_cause_gives_the_trees_and_curves_of_a_forest(gbsg2, settings):
    X, y = gbsg2
    plain = Forest(30, random_state=0, **settings).fit(X, y)
    for outcome in (y, competing_risks(y["time"], y["event"])):
        forest = fit(X, outcome, 30, alpha="auto", **settings)
        assert_same_trees(forest, plain)
        survival = plain.predict_survival(X, [500, 1500])
        np.testing.assert_array_equal(forest.predict_survival(X, [500, 1500]), survival)
        np.testing.assert_allclose(
            forest.predict_incidence(X, [500, 1500])[:, 0], 1 - survival, atol=1e-12
        )


@pytest.mark.parametrize(
    "settings",
    [{}, {"split_rule": "logrank"}, {"split_rule": "conditional"}, {"pvalue": "min_lau"}],
)
def test_the_root_is_the_best_split_of_any_cause(settings):
    roots = [
        whole_tree(X, surv(Y["time"], Y["cause"] == k), max_depth=1, **settings).trees_[0]
        for k in (1, 2)
    ]
    best = np.argmin([root.log_pvalue[0] for root in roots])
    stump = fit(
        n_estimators=1, alpha=1, max_samples=1.0, max_features=None, min_samples_leaf=3, **settings
    )
    found = stump.trees_[0]
    assert (found.score_index[0], found.feature[0]) == (best, roots[best].feature[0])
    assert found.log_pvalue[0] == roots[best].log_pvalue[0]
    assert f"for cause {stump.causes_[best]}" in stump.export_text().splitlines()[0]


@pytest.mark.parametrize(("n", "p", "levels"), [(120, 300, 10**6), (200, 600, 3), (3000, 6, 10**6)])
def test_neither_threads_nor_shortcuts_change_a_tree(monkeypatch, n, p, levels):
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, levels, (n, p)), competing_risks(rng.random(n), rng.integers(0, 4, n))
    fits = [fit(X, y, 5, alpha=a, max_features=0.5, n_jobs=j) for a, j in ((0.99, 1), (1, 3))]
    monkeypatch.setenv(
        "MAXSTAT_FOREST_SKIP", "Sweep,Tiles,GenotypeLanes,LanesByPairs,LanesByBins,ByRow"
    )
    for forest in fits:
        assert_same_trees(forest, fit(X, y, 5, alpha=forest.alpha, max_features=0.5, n_jobs=2))


@pytest.mark.parametrize("n_causes", [2, 4])
def test_no_null_covariate_is_favoured(n_causes):
    np.testing.assert_allclose(root_shares(n_causes, 700), 0.2, atol=0.03)


def test_it_finds_a_covariate_that_raises_one_cause_and_lowers_another():
    X, y = opposed(np.random.default_rng(0), 1000)
    stumps = {"alpha": 1, "max_depth": 1, "max_features": None, "random_state": 0}
    assert (root_features(fit(X, y, **stumps)) == 0).all()
    assert (
        root_features(Forest(20, **stumps).fit(X, surv(y["time"], y["cause"] > 0))) == 0
    ).mean() < 0.5


def test_incidences_are_near_the_truth():
    X, y = opposed(np.random.default_rng(0), 4000)
    incidence = fit(X, y, 60, alpha="auto").predict_incidence(X[X[:, 0] == 1], [1]).mean(axis=0)
    np.testing.assert_allclose(
        incidence[:, 0], np.array([0.75, 0.25]) * (1 - np.exp(-1)), atol=0.04
    )


def test_time_lost_is_the_area_under_the_incidence_in_and_out_of_bag(forest):
    months = np.arange(36)
    for curves, lost in (
        (forest.predict_incidence, forest.predict_time_lost),
        (forest.oob_incidence, forest.oob_time_lost),
    ):
        np.testing.assert_allclose(lost(X, 36), curves(X, months).sum(axis=2), atol=1e-9)
    assert (forest.oob_cumulative_hazard(X, TIMES) >= forest.oob_incidence(X, TIMES) - 1e-12).all()
    np.testing.assert_allclose(
        forest.oob_incidence(X, TIMES).sum(axis=1), 1 - forest.oob_survival(X, TIMES), atol=1e-12
    )


def test_scores_follow_the_cause(forest):
    times, curves = forest.oob_times_, forest.oob_incidence(X, forest.oob_times_)
    total = sum(metrics.integrated_brier_score(Y, curves, times, cause=k) for k in forest.causes_)
    assert forest.oob_brier_score_ == pytest.approx(total)
    assert forest.alpha_path_[forest.alpha_] == pytest.approx(total, abs=0.004)
    by_row = metrics.concordance_index(Y, forest.oob_risk(X), cause="relapse")
    assert forest.oob_score_ == pytest.approx(by_row, abs=0.02)
    assert (
        forest.score(X, Y) == metrics.concordance_index(Y, forest.predict(X), cause="relapse") > 0.6
    )
    events = forest.unique_times_[forest.is_event_time_]
    summed = forest.predict_incidence(X, events)[:, 1].sum(axis=1)
    assert np.corrcoef(forest.predict(X), summed)[0, 1] > 0.97
    assert forest.predict(X).mean() == pytest.approx(summed.mean(), rel=0.05)
    assert np.corrcoef(forest.predict(X), fit().predict(X))[0, 1] < 0
    one = metrics.integrated_brier_score(
        Y, forest.predict_incidence(X, TIMES), TIMES, cause="death"
    )
    assert metrics.integrated_brier_scorer(times=TIMES, cause="death")(forest, X, Y) == -one


@pytest.mark.parametrize("metric", ["brier", "concordance"])
def test_explanations_are_per_cause(forest, metric):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((600, 2))
    y = draw(rng, 0.3 * np.exp(x))
    own = [fit(x, y).permutation_importance(x, y, cause=k, metric=metric) for k in (1, 2)]
    assert own[0].importances[0] > 3 * own[0].importances[1]
    assert own[1].importances[1] > 3 * own[1].importances[0]
    death, relapse = (
        forest.partial_dependence(X, "intensive", 36, cause=k) for k in forest.causes_
    )
    assert np.diff(death.incidence[:, 0]) > 0 > np.diff(relapse.incidence[:, 0])
    np.testing.assert_allclose(death.incidence + relapse.incidence + death.survival, 1)


@pytest.mark.filterwarnings("ignore")
def test_shap_values_add_up_to_the_incidence(forest):
    explainer = shap.TreeExplainer(forest.export_shap(24))
    total = explainer.shap_values(X.to_numpy(float)[:9]).sum(axis=1) + explainer.expected_value
    np.testing.assert_allclose(total, forest.predict_incidence(X[:9], 24)[:, 1, 0])


def test_the_plots_show_the_cause(forest):
    curves = forest.oob_incidence(X, TIMES)
    assert [t.get_text() for t in plot.incidence(forest, X[:1]).get_legend().texts] == [
        "death",
        "relapse",
    ]
    drawn = plot.brier_curve(Y, curves, TIMES, cause="relapse").lines[0].get_ydata()
    np.testing.assert_array_equal(
        drawn, metrics.brier_score(Y, curves[:, 1], TIMES, cause="relapse")
    )
    ax = plot.calibration(Y, forest.oob_incidence(X, 24), 24, cause="relapse", n_groups=1)
    expected = [curves[:, 1, 1].mean(), metrics.aalen_johansen(Y, 24)[1, 0]]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [expected])
    assert (
        "relapse" in plot.partial_dependence(forest.partial_dependence(X, "age", 24)).get_ylabel()
    )
    plt.close("all")


def test_tests_and_screens_take_a_cause():
    own = surv(Y["time"], Y["cause"] == 2)
    assert maxstat_test(X["age"], Y, cause="relapse").pvalue == maxstat_test(X["age"], own).pvalue
    np.testing.assert_array_equal(
        maxstat_screen(X, Y, cause="relapse").pvalue, maxstat_screen(X, own).pvalue
    )
    assert maxstat_test(X["age"], Y, cause="death").pvalue < 0.01


def test_a_cause_may_have_two_events_or_none_in_a_fold():
    y = competing_risks(Y["time"], np.r_[30, 30, 10 * Y["cause"][2:]])
    scorer = metrics.integrated_brier_scorer
    assert np.isfinite(cross_val_score(CompetingRisksForest(20), X, y, cv=2, scoring=scorer)).all()
    forest = fit(X[2:], pickle.loads(pickle.dumps(y[2:])), 40, oob_score=True)
    assert forest.causes_.tolist() == [10, 20, 30]
    assert (forest.predict_incidence(X, TIMES)[:, 2] == 0).all()


@pytest.mark.parametrize("container", COLUMNS)
def test_labels_come_in_any_container_and_a_missing_one_is_refused(container):
    y = competing_risks(
        range(4), COLUMNS[container](["b", "lost", "a", "alive"]), censored={"lost", "alive"}
    )
    assert y["cause"].tolist() == [2, 0, 1, 0]
    for gap in (None, "[Not Available]"):
        with pytest.raises(ValueError, match=r"cause is missing.* row 2"):
            competing_risks(
                range(4), COLUMNS[container](["b", "alive", gap, "a"]), censored="alive"
            )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: competing_risks([1, 2], ["alive", "dead"]), "censored=0 is not among"),
        (
            lambda: competing_risks([1, 2, 3], ["alive", "dead", "Alive"], censored="alive"),
            "'Alive' in row 2",
        ),
        (
            lambda: competing_risks([1, 2, 3], ["a", "b", "B"], censored="a"),
            "'B' and 'b' as different",
        ),
        (lambda: competing_risks([1, 2], [0, 0]), "every row is censored"),
        (
            lambda: competing_risks(Y["cause"], Y["time"] + np.arange(500), censored=[]),
            "time comes first",
        ),
        (lambda: competing_risks([1, -2], [0, 1]), "row 1 has -2"),
        (lambda: Forest().fit(X, Y), "CompetingRisksForest"),
        (lambda: Forest().fit(X, np.c_[Y["time"], Y["cause"]]), "CompetingRisksForest"),
        (lambda: fit(y=np.c_[Y["time"], Y["cause"]]), r"competing_risks\(time, cause\)"),
        (lambda: fit(cause="cure"), "cause must be one of .*'death'"),
        (lambda: fit(X.assign(leak=Y["cause"])), "'leak' tells"),
        (lambda: fit().permutation_importance(X, Y[::-1]), "not the training data"),
        (lambda: CompetingRisksForest().predict_incidence(X, 1), "not fitted"),
    ],
)
def test_what_is_unclear_or_wrong_is_explained(call, message):
    with pytest.raises((ValueError, DataWarning), match=message):
        call()


def test_it_is_stored_whole_and_only_its_own_class_loads_it(forest, tmp_path):
    forest.save(tmp_path / "model")
    for copy in (CompetingRisksForest.load(tmp_path / "model"), pickle.loads(pickle.dumps(forest))):
        np.testing.assert_array_equal(copy.oob_incidence(X, TIMES), forest.oob_incidence(X, TIMES))
        assert (copy.get_params(), copy.oob_score_) == (forest.get_params(), forest.oob_score_)
        assert copy.causes_.tolist() == ["death", "relapse"]
    with pytest.raises(ValueError, match="load it as a CompetingRisksForest"):
        Forest.load(tmp_path / "model")


def test_a_metric_warns_of_an_unnamed_cause_and_of_survival_in_place_of_incidence():
    x, y = make_transplant(200)
    forest, times = CompetingRisksForest(10, cause="relapse", random_state=0).fit(x, y), [6, 24]
    for call in (
        lambda: metrics.concordance_index(y, forest.predict(x)),
        lambda: maxstat_screen(x, y),
    ):
        with pytest.warns(UserWarning, match="pass cause='death' or another"):
            call()
    with pytest.warns(UserWarning, match="pass predict_incidence"):
        metrics.brier_score(y, forest.predict_survival(x, times), times, cause="relapse")
