"""`validate` on training rows, under `cv`, by subgroup and in surveys."""

import pickle

import internal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import TESTS, simulate
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    BoostedForest,
    DataWarning,
    Forest,
    competing_risks,
    conditional_importance,
    maxstat_test,
    plot,
    surv,
    validate,
)
from scipy import optimize, special, stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import as_concordance_index_ipcw_scorer

lenient = pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(600, 3)), columns=[*"abc"])
Y, RISK = simulate(RNG, X.a), -np.expm1(-np.exp(X.a.to_numpy()))


def of(result, metric="auc", field="estimate"):
    return getattr(result, field)[result.metric == metric]


def staged(n, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"stage": rng.integers(0, 3, n), "grade": rng.integers(0, 2, n)})
    return table, simulate(rng, 0.5 * table.stage + 0.4 * table.grade - 1.5)


def fit(model, X, y, design):
    """With delayed entry or causes, the outcome is changed in a way that no prediction sees."""
    if design == "entry":
        y = surv(y["time"], y["event"], y["time"] * 1e-3 * (np.arange(len(y)) % 2))
    elif design == "causes":
        y = competing_risks(y["time"], np.where(y["event"], 1, 2 * (np.arange(len(y)) % 9 == 0)))
    return model.fit(X, y), y


@lenient
@pytest.mark.parametrize(
    ("model", "design"),
    [
        (Forest(150), ""),
        (Forest(150), "entry"),
        (BlendedForest(150), ""),
        (BlendedForest(30, parts=("smooth",)), ""),
        (BoostedForest(), ""),
        (BlendedCompetingRisksForest(150), "causes"),
    ],
)
def test_rows_with_equal_predictors_are_tied_out_of_bag(model, design):
    table, y = staged(500, 0)
    table, cause = table[["grade"]], {"cause": 1} if design == "causes" else {}
    model, y = fit(model.set_params(random_state=0), table, y, design)
    models = {"own": model, "grade": 0.3 + 0.1 * table.grade.to_numpy()}
    found = validate(models, table, y, [1], **cause)
    for metric in ("auc", "concordance"):
        assert of(found, metric)[0] == pytest.approx(of(found, metric)[1], abs=0.02)
    naive = validate(found.risks["own"], None, y, [1], **cause)
    assert design == "entry" or of(naive)[0] < of(found)[0]


@lenient
def test_a_forests_auc_is_that_of_the_trees_that_left_out_both_rows():
    y = surv(Y["time"][:80], np.ones(80, bool))
    forest = Forest(30, random_state=0).fit(X[:80], y)
    leaves, is_case = forest.apply(X[:80]), y["time"] <= 0.7
    risks = np.array(
        [[1 - forest.leaf_survival(t, row[t], [0.7])[0] for t in range(30)] for row in leaves]
    )
    unseen = np.transpose([forest.in_bag_counts(tree) == 0 for tree in range(30)])
    gaps = [
        (risks[i] - risks[j])[both].mean()
        for i in np.flatnonzero(is_case)
        for j in np.flatnonzero(~is_case)
        if (both := unseen[i] & unseen[j]).any()
    ]
    expected = np.mean(np.sign(np.round(gaps, 7)) + 1) / 2
    assert of(validate(forest, X[:80], y, [0.7]))[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("way", internal.WAYS)
@lenient
def test_the_claims_hold_on_a_few_random_truths(way):
    error, covers, gains = np.mean([internal.measures(way, seed, 3) for seed in (0, 1, 2, 4)], 0)
    assert abs(error) < 0.025
    assert covers > 0.7
    assert gains < 0.2


@lenient
@pytest.mark.parametrize("model", [Forest(40), BlendedForest(40), BoostedForest()])
def test_any_subset_of_the_training_rows_is_judged_out_of_bag(model):
    model.set_params(random_state=0).fit(X, Y)
    rows = np.random.default_rng(0).permutation(600)[:15]
    found = validate({"m": model}, X.iloc[rows], Y[rows], [0.5])
    assert found.sources == {"m": "out of bag"}
    np.testing.assert_array_equal(found.risks["m"], 1 - model.oob_survival(X, [0.5])[rows])
    weights = np.arange(600) >= 100
    found = validate({"m": model.fit(X[100:], Y[100:])}, X, Y, [0.5], sample_weight=weights)
    assert found.sources == {"m": "out of bag"}


def test_new_rows_are_called_so_only_when_that_is_known():
    def source(forest, table, y):
        return validate({"m": forest}, table, y, [1]).sources["m"]

    forest, drawn = Forest(30, random_state=0), np.random.default_rng(0).integers(0, 600, 600)
    with pytest.raises(ValueError, match="many of these rows, but not on all"):
        source(forest.fit(X.iloc[drawn], Y[drawn]), X, Y)
    with pytest.warns(DataWarning, match="about 20 of these rows"):
        assert source(forest.fit(X[:320], Y[:320]), X[300:], Y[300:]) == "partly apparent"
    (table, y), (new, new_y) = staged(900, 0), staged(400, 1)
    assert source(forest.fit(table, y), new, new_y) == "new rows"
    assert source(forest, table[::3], y[::3]) == "out of bag"
    y, new_y = (surv(np.ceil(own["time"]).clip(max=4), own["event"]) for own in (y, new_y))
    assert source(forest.fit(table, y), new, new_y) == "as given"


def test_training_rows_that_were_rounded_or_reordered_are_not_passed_off_as_sound():
    forest = Forest(30, random_state=0).fit(X, Y)
    found = validate({"m": forest}, X.round(3), surv(Y["time"].round(2), Y["event"]), [1])
    assert found.sources == {"m": "as given"}
    with pytest.warns(DataWarning, match="X has its rows in another order than y"):
        validate(forest, X[::-1], Y, [1])


@lenient
def test_a_model_of_an_earlier_release_does_not_call_a_few_rows_new():
    forest = Forest.load(TESTS / "models" / "v2" / "python.msf")
    rows = pd.DataFrame({"dose": [0.1, 0.7, 2.0], "site": "lung", "grade": "low"})
    found = validate({"m": forest}, rows, surv([1.5, 2.5, 3.5], [1, 1, 1]), [2])
    assert found.sources == {"m": "as given"}


def test_rows_that_every_tree_saw_are_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"every tree saw 600 of these rows.*cross-validate"):
        validate(Forest(1, alpha=0.5, max_samples=1.0).fit(X, Y), X, Y, [1])


@pytest.mark.parametrize(
    "model",
    [
        Forest(20, random_state=0),
        make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()),
        GridSearchCV(
            as_concordance_index_ipcw_scorer(CoxPHSurvivalAnalysis(), tau=1),
            {"estimator__alpha": [0.1, 100]},
            cv=2,
        ),
    ],
    ids=["forest", "pipeline", "search"],
)
def test_cross_validation_refits_copies_and_compares_rows_within_folds(model):
    y = surv(Y["time"], np.ones(600, bool))
    found, areas, pairs = validate({"m": model}, X, y, [1], cv=KFold(3)), [], []
    for train, test in KFold(3).split(X):
        own = validate({"m": clone(model).fit(X.iloc[train], y[train])}, X.iloc[test], y[test], [1])
        np.testing.assert_array_equal(found.risks["m"][test], own.risks["m"])
        areas.append(of(own)[0])
        pairs.append(own.n_events[0] * (200 - own.n_events[0]))
    assert of(found)[0] == pytest.approx(np.average(areas, weights=pairs))
    assert found.sources == {"m": "cross-validated"}
    assert not [name for name in vars(model) if name.endswith("_")]


@pytest.mark.parametrize("cv", [4, GroupKFold(4)])
def test_cross_validation_keeps_clusters_whole_and_passes_the_design_on(cv):
    calls, clusters, weights = [], np.arange(600) // 6, np.arange(600) % 4

    class Spy(Forest):
        def fit(self, X, y, sample_weight=None, *, clusters=None):
            calls.append((X.index.to_numpy(), sample_weight, clusters))
            return super().fit(X, y, sample_weight, clusters=clusters)

    model = make_pipeline(StandardScaler().set_output(transform="pandas"), Spy(10))
    validate(model, X, Y, [1], cv=cv, clusters=clusters, sample_weight=weights)
    assert len(calls) == 4
    for rows, own_weights, own_clusters in calls:
        assert {*rows} == {*np.flatnonzero(np.isin(clusters, clusters[rows]) & (weights > 0))}
        np.testing.assert_array_equal([own_weights, own_clusters], [weights[rows], clusters[rows]])
    with pytest.warns(DataWarning, match="takes no sample_weight"):
        validate(CoxPHSurvivalAnalysis(), X, Y, [1], cv=3, sample_weight=weights + 1)


def test_a_long_cross_validation_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("maxstat_forest._validation._PATIENCE", 0)
    validate({"a": Forest(5), "b": Forest(5), "c": RISK}, X, Y, [1], cv=3)
    assert "6/6" in capsys.readouterr().err
    # Captured output stands for a log, which a bar that nobody asked for must not fill.
    monkeypatch.setattr("maxstat_forest._validation._PATIENCE", 1e-9)
    validate(Forest(5), X, Y, [1], cv=3)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("table", [X, pl.from_pandas(X)], ids=["pandas", "polars"])
def test_nested_models_take_their_own_columns(cv, table):
    models = {
        "without": CoxPHSurvivalAnalysis().fit(X[["c", "b"]][:300], Y[:300]),
        "with": CoxPHSurvivalAnalysis().fit(X[:300], Y[:300]),
    }
    assert of(validate(models, table[300:], Y[300:], [1], cv=cv).contrasts, field="lower") > 0.1


def test_frozen_models_and_sparse_pipelines_are_read():
    forest = Forest(10, random_state=0).fit(X[:300], Y[:300])
    found = validate({"a": FrozenEstimator(forest), "b": forest}, X[300:], Y[300:], [1], cv=2)
    assert found.sources == {"a": "new rows", "b": "cross-validated"}
    np.testing.assert_array_equal(found.risks["a"], 1 - forest.predict_survival(X[300:], [1]))
    table = X[["a"]].round().clip(-1, 1)
    model = make_pipeline(OneHotEncoder(), RandomSurvivalForest(5)).fit(table[::2], Y[::2])
    expected = [1 - curve(1) for curve in model.predict_survival_function(table[1::2])]
    np.testing.assert_allclose(
        validate({"m": model}, table[1::2], Y[1::2], [1]).risks["m"][:, 0], expected
    )


def test_a_lifelines_model_is_read_in_the_order_of_the_rows():
    class Stratified:
        """It answers as lifelines' stratified Cox model does, with its rows sorted."""

        __module__ = "lifelines.fitters"
        durations, baseline_estimation_method, fit = np.array([0.1, 1.5]), "breslow", None

        def predict_survival_function(self, frame, times):
            frame = frame.sort_values("b")
            return pd.DataFrame(np.exp(-np.outer(times, np.exp(frame.a))), times, frame.index)

    found = validate({"m": Stratified()}, X.set_axis([7] * 600), Y, [1, 0.5])
    np.testing.assert_allclose(found.risks["m"][:, 0], RISK)
    with pytest.warns(DataWarning, match=r"follow-up ends at 1\.5"):
        validate(Stratified(), X, Y, [2])
    with pytest.raises(TypeError, match="cv cannot fit"):
        validate(Stratified(), X, Y, [1], cv=3)


def test_a_time_beyond_another_librarys_follow_up_draws_a_warning():
    early = surv(Y["time"].clip(max=0.5), Y["event"] & (Y["time"] < 0.5))
    with pytest.warns(DataWarning, match=r"follow-up ends at 0\.5"):
        validate(CoxPHSurvivalAnalysis().fit(X[:300], early[:300]), X[300:], Y[300:], [1])


def test_subgroups_are_validated_as_cohorts_of_their_own():
    sex = pd.Series(pd.Categorical(np.where(X.b > 0, "m", "f"), ["m", "f"]))
    models = {"true": RISK, "root": RISK**0.5}
    found = pickle.loads(pickle.dumps(validate(models, None, Y, [1], by=sex)))
    frame, alone = found.to_frame(), {}
    assert [*frame.group.unique()] == ["all", "m", "f"]
    for name, rows in {"all": sex == sex, "m": sex == "m", "f": sex == "f"}.items():
        alone[name] = validate({k: own[rows] for k, own in models.items()}, None, Y[rows], [1])
        for own, other in ((found, alone[name]), (found.contrasts, alone[name].contrasts)):
            part = own.to_frame().query("group == @name").drop(columns="group")
            pd.testing.assert_frame_equal(part.reset_index(drop=True), other.to_frame())
    np.testing.assert_allclose(of(found.differences), of(alone["f"]) - of(alone["m"]))
    errors = np.hypot(of(alone["f"], field="std"), of(alone["m"], field="std"))
    np.testing.assert_allclose(of(found.differences, field="std"), errors, rtol=0.01)
    assert "f - m" in repr(found.differences)
    assert len(plot.validation(found)[2].lines[0].get_ydata()) == 1
    plt.close("all")


def test_a_difference_between_subgroups_allows_for_shared_clusters():
    twice = np.tile(np.arange(600), 2)
    found = validate(RISK[twice], None, Y[twice], [1], by=np.arange(1200) // 600, clusters=twice)
    assert found.differences.std.max() < 1e-12


def test_a_subgroup_that_cannot_be_validated_is_named_and_the_rest_goes_on():
    with pytest.warns(DataWarning, match="in the group 'True', nothing is estimated: times"):
        found = validate(RISK, None, Y, [1], by=(Y["time"] < 0.5) & ~Y["event"])
    assert [*np.isnan(of(found))] == [False, False, True]


@lenient
def test_small_centres_of_one_size_count_equally():
    centre = np.arange(600) % 12
    areas = of(validate(CoxPHSurvivalAnalysis(), X, Y, [1], cv=centre))
    assert areas[0] == pytest.approx(areas[1:].mean())


@lenient
def test_centres_are_left_out_in_turn_and_pooled_by_a_meta_analysis():
    rng, centre = np.random.default_rng(0), np.arange(1800) % 6
    X = pd.DataFrame(rng.normal(size=(1800, 3)), columns=[*"abc"])
    y = simulate(rng, X.a * np.linspace(0, 2, 6)[centre])
    found = validate({"m": CoxPHSurvivalAnalysis()}, X, y, [1], cv=centre, clusters=centre)
    assert [*of(found, field="group")] == ["pooled", *"012345"]
    model = CoxPHSurvivalAnalysis().fit(X[centre != 4], y[centre != 4])
    alone = validate(model, X[centre == 4], y[centre == 4], [1])
    for field in ("estimate", "std"):
        assert of(found, field=field)[5] == pytest.approx(of(alone, field=field)[0])
    areas, errors = of(found)[1:], of(found, field="std")[1:]
    logits, variances = special.logit(areas), (errors / areas / (1 - areas)) ** 2

    def mean(between):
        return np.average(logits, weights=1 / (variances + between))

    between = optimize.brentq(lambda v: np.sum((logits - mean(v)) ** 2 / (variances + v)) - 5, 0, 9)
    reach = stats.t.isf(0.025, 4) * np.sqrt(between + 1 / np.sum(1 / (variances + between)))
    assert of(found)[0] == pytest.approx(special.expit(mean(between)))
    assert of(found.spread, field="upper")[0] == pytest.approx(special.expit(mean(between) + reach))
    ax = plot.forest_plot(found)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), areas)
    assert ax.get_legend().get_texts()[-1].get_text() == "a further centre"
    plt.close("all")
    with pytest.raises(ValueError, match="has no groups"):
        plot.forest_plot(alone)


def test_a_surveys_variance_is_within_its_strata():
    y, stratum = surv(Y["time"], np.ones(600, bool)), np.argsort(np.argsort(RISK)) // 40
    unit, weights = np.arange(600) % 2, 1 + stratum % 3
    found = validate(RISK, None, y, [1], strata=stratum, clusters=unit, sample_weight=weights)
    errors = ((y["time"] <= 1) - RISK) ** 2
    terms = weights * (errors - np.average(errors, weights=weights)) / weights.sum()
    totals = np.bincount(2 * stratum + unit, terms).reshape(15, 2)
    assert of(found, "brier", "std")[0] == pytest.approx(np.linalg.norm(np.diff(totals)))
    reach = (of(found, "slope", "upper") - of(found, "slope")) / of(found, "slope", "std")
    assert reach >= stats.t.isf(0.025, 15) - 1e-9
    with pytest.warns(DataWarning, match="1 strata have a single cluster"):
        validate(RISK, None, y, [1], strata=stratum, clusters=unit * (stratum > 0))


def test_units_numbered_within_strata_are_read_so_by_the_tests_and_as_two_columns():
    stratum, unit = np.arange(600) // 40, np.arange(600) % 2
    both = pd.DataFrame({"stratum": stratum, "unit": unit})
    for test in (
        lambda clusters: maxstat_test(X.b, Y, strata=stratum, clusters=clusters).pvalue,
        lambda clusters: conditional_importance(X, Y, strata=stratum, clusters=clusters).pvalue,
    ):
        with pytest.warns(DataWarning, match="numbered within strata, and make 30"):
            guessed = test(unit)
        np.testing.assert_array_equal(guessed, test(2 * stratum + unit))
    fits = [Forest(5, random_state=0).fit(X, Y, clusters=own) for own in (both, 2 * stratum + unit)]
    np.testing.assert_array_equal(*(forest.predict(X) for forest in fits))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cv": 1}, "from 2 to 600"),
        ({"cv": "loo"}, "a number of folds, a splitter"),
        ({"cv": ShuffleSplit(2)}, "test each row once"),
        ({"cv": GroupKFold(2)}, "given as clusters"),
        ({"cv": KFold(2), "clusters": np.arange(600) % 50}, "divides the cluster of row"),
        ({"cv": np.zeros(600)}, "at least two folds"),
        ({"cv": np.zeros(9)}, "cv has 9 labels"),
        ({"cv": 2, "models": Forest(1).fit(X[["a"]].to_numpy(), Y)}, "fitted on 1 unnamed"),
        ({"cv": 2, "models": CoxPHSurvivalAnalysis(), "X": X.assign(a=np.nan)}, "without fold 0"),
        ({"by": "a"}, "not its name"),
        ({"cv": 2, "level": 95}, "level must be"),
        ({"cv": 2, "by": X.a}, "cut a number into bands"),
        ({"cv": 2, "strata": [1, 2]}, "strata has 2 rows"),
        ({"models": {"y": pd.Series(RISK)[::-1]}}, "indexes of X and models"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        validate(**{"models": Forest(5), "X": X, "y": Y, "times": [1]} | arguments)


@pytest.mark.parametrize("cv", [None, 3])
def test_copies_of_rows_are_noticed_unless_they_are_clusters(cv):
    drawn = np.random.default_rng(0).integers(0, 600, 600)
    table, y, forest = X.to_numpy()[drawn], Y[drawn], Forest(40, random_state=0)
    with pytest.warns(DataWarning, match="rows are copies of others"):
        validate(forest.fit(table, y), table, y, [1], cv=cv)
    found = validate(forest.fit(table, y, clusters=drawn), table, y, [1], cv=cv, clusters=drawn)
    assert of(found)[0] < of(validate(RISK[drawn], None, y, [1]))[0] + 0.02


@lenient
def test_coarse_training_rows_are_told_from_new_ones_by_their_counts():
    def study(seed, n_columns):
        rng = np.random.default_rng(seed)
        time = np.ceil(2 * rng.exponential(size=600)).clip(max=5)
        return rng.integers(0, 2, (600, n_columns)), surv(time, time < 5)

    forest = Forest(30, alpha=0.5)
    table, y = study(0, 5)
    found = validate({"m": forest.fit(table, y)}, table[:400], y[:400], [1])
    assert found.sources == {"m": "out of bag"}
    for seed in range(20):
        forest.fit(*study(seed, 5 + seed))
        source = validate({"m": forest}, *study(100 + seed, 5 + seed), [1]).sources["m"]
        assert source in ("new rows", "as given")


def test_folds_of_whole_clusters_do_not_hide_what_tells_the_clusters_apart():
    rng, centre = np.random.default_rng(0), np.arange(3000) % 30
    x = np.linspace(-1.5, 1.5, 30)[centre]
    y, folds = (
        simulate(rng, x),
        [(np.flatnonzero(centre % 10 != k), np.flatnonzero(centre % 10 == k)) for k in range(10)],
    )
    found = validate(CoxPHSurvivalAnalysis(), x[:, None], y, [1], cv=folds, clusters=centre)
    assert of(found)[0] > of(validate(-np.expm1(-np.exp(x)), None, y, [1]))[0]


@lenient
def test_small_centres_do_not_bias_the_pooled_ratio():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y, risk = simulate(rng, x - 2.5), -np.expm1(-np.exp(x - 2.5))
    found = validate(risk, None, y, [1], cv=np.arange(20_000) % 500)
    whole = validate(risk, None, y, [1])
    assert of(found, "observed_expected")[0] == pytest.approx(of(whole, "observed_expected"), 0.02)


def test_a_model_of_censoring_that_misses_the_risk_is_noticed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    time, end = rng.exponential(np.exp([-x, -0.5 * x]))
    y, risk = surv(np.minimum(time, end), time <= end), -np.expm1(-0.7 * np.exp(x))
    with pytest.warns(DataWarning, match="follow-up differs with the predicted risk"):
        validate(risk, None, y, [0.7], censoring=rng.normal(size=3000))
    assert of(validate(risk, None, y, [0.7], censoring=x), "observed_expected") == pytest.approx(
        1, 0.05
    )
