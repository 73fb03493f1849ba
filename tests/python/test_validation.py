"""`validate`: its numbers, the models that it takes, and its pictures."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import reference, simulate
from maxstat_forest import (
    BlendedForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    metrics,
    plot,
    surv,
    validate,
)
from scipy import stats
from scipy.optimize import minimize
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

R = reference("validation")
D, TIMES = pd.DataFrame(R["rows"]), R["times"]
RISKS = {name: np.array(risks) for name, risks in R["risks"].items()}
Y, CAUSES = surv(D.exact, D.cause == 1), competing_risks(D.coarse, D.cause)
ENTRY = np.floor(4 * D.exact * np.random.default_rng(0).random(400) ** 4) / 4
WEIGHTS = np.random.default_rng(1).uniform(1, 3, 400)
DESIGNS = {
    "plain": (Y, {}),
    "ties and causes": (CAUSES, {"cause": 1}),
    "entry": (competing_risks(D.coarse, D.cause, entry=ENTRY), {"cause": 1}),
    "censoring": (competing_risks(D.exact, D.cause), {"cause": 1, "censoring": D.z}),
}
lenient = pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")


def part(result, metric, *fields):
    return np.transpose([getattr(result, name)[result.metric == metric] for name in fields])


@lenient
@pytest.mark.parametrize("case", R["cases"], ids=lambda c: f"{c['tied']}-{c['causes']}-{c['cox']}")
def test_scores_contrasts_and_their_errors_are_those_of_risk_regression(case):
    time = D.coarse if case["tied"] else D.exact
    y = competing_risks(time, D.cause) if case["causes"] else surv(time, D.cause == 1)
    found = validate(RISKS, None, y, TIMES, cause=1, censoring=D.z if case["cox"] else None)
    for name in ("auc", "brier"):
        for result, key in ((found, name), (found.contrasts, f"{name}_contrast")):
            own, theirs = part(result, name, "estimate", "std"), np.array(case[key])
            np.testing.assert_allclose(own[:, 0], theirs[:, 0], rtol=1e-6)
            np.testing.assert_allclose(own[:, 1], theirs[:, 1], rtol=0.03)
    # With covariates, R's model without any still takes the unweighted curve.
    ipa = part(found, "ipa", "estimate")[:, 0]
    np.testing.assert_allclose(ipa, case["ipa"], atol=1e-3 if case["cox"] else 1e-9)


@pytest.mark.parametrize("time", ["exact", "coarse"])
def test_net_benefit_is_that_of_dcurves(time):
    expected, y = reference("net_benefit"), surv(D[time], D.cause == 1)
    frame = validate(RISKS, None, y, TIMES).net_benefit(expected["thresholds"]).to_frame()
    for ours, theirs in (("second", "risk"), ("treat all", "all"), ("treat none", "none")):
        found = frame.net_benefit[(frame.model == ours) & (frame.time == TIMES[1])]
        np.testing.assert_allclose(found, expected[time][theirs], atol=1e-12)


@lenient
@pytest.mark.parametrize("name", DESIGNS)
def test_net_benefit_is_that_of_the_treated_rows_own_incidence(name):
    (y, design), risk = DESIGNS[name], RISKS["second"][:, 1]
    found = validate(risk, None, y, 1.25, sample_weight=WEIGHTS, **design).net_benefit([0.3])
    treated = risk >= 0.3
    own = metrics.aalen_johansen(y[treated], 1.25, sample_weight=WEIGHTS[treated])[0, 0]
    expected = np.average(treated, weights=WEIGHTS) * (own - (1 - own) * 0.3 / 0.7)
    is_same = name in ("plain", "ties and causes")
    assert found.net_benefit.item() == pytest.approx(expected, abs=1e-6 if is_same else 0.02)


@lenient
@pytest.mark.parametrize("name", ["plain", "ties and causes", "entry"])
def test_the_estimates_are_those_of_the_metrics(name):
    (y, design), risk = DESIGNS[name], RISKS["second"][:, 1]
    design = design | {"sample_weight": WEIGHTS}
    found = validate(risk, None, y, 1.25, **design)
    expected = {
        "auc": metrics.time_dependent_auc(y, risk, 1.25, **design),
        "brier": metrics.brier_score(y, risk if "cause" in design else 1 - risk, 1.25, **design),
    }
    if name != "entry":
        observed = metrics.aalen_johansen(y, 1.25, sample_weight=WEIGHTS)[0]
        expected["observed_expected"] = observed / np.average(risk, weights=WEIGHTS)
        expected["concordance"] = metrics.concordance_index_ipcw(y, risk, tau=1.25, **design)
    for metric, value in expected.items():
        np.testing.assert_allclose(part(found, metric, "estimate")[0], value, rtol=1e-6)


def test_the_slope_and_the_ici_are_those_of_a_binomial_regression():
    y, risk = surv(D.exact, np.ones(400)), RISKS["first"][:, 1]
    x, had_event = np.log(-np.log1p(-risk)), D.exact.to_numpy() <= 1.25
    a, b, c = np.quantile(x, [0.1, 0.5, 0.9], method="nearest")
    first, middle, last = (np.maximum(x - knot, 0) ** 3 for knot in (a, b, c))
    terms = np.c_[x**0, x, (first - (middle * (c - a) - last * (b - a)) / (c - b)) / 10]

    def fit(terms, offset=0):
        def loss(beta):
            hazard = np.exp(terms @ beta + offset)
            return -np.where(had_event, np.log(-np.expm1(-hazard)), -hazard).mean()

        return minimize(loss, np.zeros(terms.shape[1]), tol=1e-9).x

    found = validate(risk, None, y, 1.25)
    assert part(found, "slope", "estimate").item() == pytest.approx(fit(terms[:, :2])[1], 1e-4)
    curve = -np.expm1(-np.exp(terms @ fit(terms)))
    assert part(found, "ici", "estimate").item() == pytest.approx(np.abs(curve - risk).mean(), 1e-4)
    drawn, order = found.calibration, np.argsort(risk)
    expected = np.interp(drawn.predicted, risk[order], curve[order])
    np.testing.assert_allclose(drawn.observed, expected, atol=2e-3)
    assert (drawn.lower < drawn.observed).all()
    assert (drawn.observed < drawn.upper).all()
    line = -np.expm1(-np.exp(terms[:, :2] @ fit(terms[:, :2])))
    np.testing.assert_allclose(found.recalibrate(risk), line, atol=1e-4)
    intercept = fit(terms[:, :1], offset=x)[0]
    assert found.intercepts.estimate.item() == pytest.approx(intercept, abs=1e-4)


def test_recalibrating_keeps_the_order_and_the_ends_of_each_time():
    found, risks = validate(RISKS, None, Y, TIMES), np.array([0, 1e-9, 0.5, 0.99998, 1])
    with pytest.warns(DataWarning, match="each time has its own line"):
        both = found.recalibrate(np.c_[risks, risks], "second")
    np.testing.assert_array_equal(both[:, 1], found.recalibrate(risks, "second", TIMES[1]))
    assert (np.diff(both, axis=0) > 0).all()
    assert [*both[[0, -1], 0]] == [0, 1]
    for arguments, message in [
        ([risks], "name the model"),
        ([risks, "first"], "there are 2 times"),
        ([100 * risks, "first", TIMES[0]], "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            found.recalibrate(*arguments)


def test_the_ici_follows_a_wave_in_a_large_study():
    rng = np.random.default_rng(0)
    x = 0.8 * rng.normal(size=30_000)
    true, wavy = (-np.expm1(-np.exp(x - 1 + size * np.sin(2.5 * x))) for size in (0, 0.35))
    found = validate(wavy, None, surv(rng.exponential(np.exp(1 - x)), x == x), [1])
    assert part(found, "ici", "estimate").item() == pytest.approx(abs(true - wavy).mean(), rel=0.15)


def test_rows_that_cannot_reach_the_time_are_noticed():
    rng = np.random.default_rng(0)
    hazard, entry = np.exp(0.8 * rng.normal(size=1500) - 1), rng.uniform(0, 8, 1500)
    time, end = 5 * rng.exponential(1 / hazard), np.minimum(10 - entry, rng.exponential(30, 1500))
    y, year = surv(np.minimum(time, end), time <= end), np.floor(entry)
    with pytest.warns(DataWarning, match=r"was followed until 5.*use times up to 2\.9"):
        validate(-np.expm1(-hazard), None, y, [5], censoring=year)
    found = validate(-np.expm1(-0.4 * hazard), None, y, [2], censoring=year)
    assert part(found, "observed_expected", "estimate") == pytest.approx(1, abs=0.1)


def test_a_mild_dependence_of_censoring_is_noticed_more_often_than_not():
    def warns(seed, dependence):
        rng = np.random.default_rng(seed)
        x = 0.8 * rng.normal(size=600)
        time, end = rng.exponential(np.exp([1 - x, 0.18 - dependence * x]))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            validate(-np.expm1(-np.exp(x - 1)), None, surv(np.minimum(time, end), time <= end), [1])
        return bool(caught)

    assert np.mean([warns(seed, 0.25) for seed in range(200)]) > 0.5
    assert np.mean([warns(seed, 0) for seed in range(200)]) < 0.025


@lenient
@pytest.mark.parametrize("name", DESIGNS)
def test_every_standard_error_is_that_of_the_infinitesimal_jackknife(name):
    (y, design), clusters = DESIGNS[name], np.arange(400) % 25

    def estimates(weights):
        found = validate(RISKS, None, y, TIMES, sample_weight=weights, clusters=clusters, **design)
        parts, benefit = (found, found.contrasts, found.intercepts), found.net_benefit([0.2, 0.4])
        return [
            np.concatenate([*(getattr(part, name) for part in parts), own.ravel()])
            for name, own in (("estimate", benefit.net_benefit), ("std", benefit.std))
        ]

    steps = [0.002 * (clusters == cluster) for cluster in range(25)]
    changes = [estimates(WEIGHTS * (1 + d))[0] - estimates(WEIGHTS * (1 - d))[0] for d in steps]
    expected = np.sqrt(np.sum(np.square(changes), axis=0) * 25 / 24) / 0.004
    np.testing.assert_allclose(estimates(WEIGHTS)[1], expected, rtol=0.01)


def test_order_threads_and_rows_without_weight_change_nothing():
    expected = validate(RISKS, None, Y, TIMES, n_jobs=1).to_frame()
    assert validate(RISKS, None, Y, TIMES, n_jobs=3).to_frame().equals(expected)
    risks = {name: np.r_[risks[::-1], [[np.nan] * 2]] for name, risks in RISKS.items()}
    found = validate(risks, None, np.r_[Y[::-1], Y[:1]], TIMES, sample_weight=[2] * 400 + [0])
    pd.testing.assert_frame_equal(found.to_frame(), expected, rtol=1e-8)


def test_the_level_sets_the_intervals_and_agrees_with_the_pvalues():
    wide = validate(RISKS, None, Y, TIMES, level=0.99)
    narrow = validate(RISKS, None, Y, TIMES, level=1 - wide.contrasts.pvalue[1])
    assert narrow.contrasts.lower[1] == pytest.approx(0, abs=1e-7)
    narrow = validate(RISKS, None, Y, TIMES, level=0.8)
    assert (wide.lower <= narrow.lower).all()
    assert ((narrow.lower <= wide.estimate) & (wide.estimate < narrow.upper)).all()
    assert (narrow.upper < wide.upper).all()


def test_constant_equal_and_certain_predictions():
    risk = RISKS["first"][:, 1]
    models = {"flat": np.full(400, 0.3), "a": risk, "b": risk, "sure": 1.0 * (risk > 0.35)}
    found = validate(models, None, Y, 1.25)
    flat = dict(zip(found.metric[:7], found.estimate, strict=False))
    assert (flat["auc"], flat["concordance"]) == pytest.approx((0.5, 0.5))
    assert flat["ici"] == pytest.approx(abs(0.7 - metrics.kaplan_meier(Y, 1.25)[0]))
    assert [*found.metric[np.isnan(found.estimate)]] == ["slope"]
    same = (found.contrasts.model == "b") & (found.contrasts.reference == "a")
    assert (found.contrasts.pvalue[same] == 1).all()


@lenient
def test_tiny_studies_give_a_result_or_an_error():
    rng, n_results = np.random.default_rng(0), 0
    for _ in range(500):
        n = rng.integers(1, 12)
        risk, time, flag, z = rng.integers(0, rng.integers(1, 5, 4), (n, 4)).T
        y = surv(time + 1, flag > 0, time * (z > 1) if rng.random() < 0.3 else None)
        design = {"censoring": z, "clusters": z, "sample_weight": z + 0.0}
        chosen = {name: value for name, value in design.items() if rng.random() < 0.3}
        try:
            found = validate(
                {"a": risk / 3, "b": rng.random(n)}, None, y, rng.integers(4), **chosen
            )
        except ValueError:
            continue
        assert not (found.lower > found.estimate + 1e-9).any()
        assert not (found.net_benefit([0.2]).net_benefit > 1 + 1e-9).any()
        assert repr(found)
        n_results += 1
    assert n_results > 100


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=[*"abc"])
    y = simulate(rng, X.a)
    return X[:300], y[:300], X[300:], y[300:]


@pytest.mark.parametrize("kind", [Forest, BlendedForest, CompetingRisksForest])
@pytest.mark.parametrize("is_piped", [False, True])
def test_a_forest_predicts_its_training_rows_out_of_bag_and_says_so(study, kind, is_piped):
    X, y, new, new_y = study
    forest, scaler = kind(40, random_state=0), StandardScaler().set_output(transform="pandas")
    model = (make_pipeline(scaler, forest) if is_piped else forest).fit(X, y)
    seen = scaler.transform if is_piped else lambda rows: rows
    found = validate({"m": model}, X, y, [0.5, 1])
    np.testing.assert_array_equal(found.risks["m"], 1 - forest.oob_survival(seen(X), [0.5, 1]))
    assert "m: out of bag" in repr(found)
    found = validate({"m": model}, new, new_y, 1)
    np.testing.assert_array_equal(found.risks["m"], 1 - forest.predict_survival(seen(new), 1))
    assert found.sources == {"m": "new rows"}
    assert validate({"m": model}, X[::-2], y[::-2], 1).sources == {"m": "out of bag"}


def test_training_outcomes_beside_changed_predictors_are_only_apparent(study):
    X, y = study[0], surv(np.ceil(2 * study[1]["time"]), study[1]["event"])
    with pytest.warns(DataWarning, match="only apparent"):
        found = validate({"m": Forest(20).fit(X, y)}, X.round(6), y, 2)
    assert found.sources == {"m": "apparent"}


def test_a_model_and_an_outcome_that_disagree_on_causes_are_noticed():
    X, causes = D[["z"]], competing_risks(D.exact, D.cause)
    with pytest.warns(DataWarning, match="knows no competing causes"):
        validate(Forest(30).fit(X, Y), X, causes, 1, cause=1)
    with pytest.warns(DataWarning, match="has several causes and y has none"):
        validate(CompetingRisksForest(30).fit(X, causes), X, Y, 1)


def test_a_cause_is_taken_from_a_forest_or_from_all_incidences():
    X, y = np.c_[RISKS["first"][:, 0], D.z], competing_risks(D.exact, D.cause)
    forest = CompetingRisksForest(40, random_state=0).fit(X, y)
    found = validate({"a": forest, "b": forest.oob_incidence(X, [1.5])}, X, y, 1.5, cause=2)
    np.testing.assert_array_equal(found.risks["a"], forest.oob_incidence(X, [1.5])[:, 1])
    assert (found.contrasts.estimate[2:] == 0).all()
    assert found.n_events[0] == np.sum((D.cause == 2) & (D.exact <= 1.5))


@pytest.mark.parametrize(
    "model",
    [
        CoxPHSurvivalAnalysis(),
        RandomSurvivalForest(10, random_state=0),
        GridSearchCV(
            make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis()),
            {"coxphsurvivalanalysis__alpha": [0.1, 1]},
            cv=2,
        ),
    ],
    ids=["cox", "forest", "search"],
)
def test_scikit_survivals_models_are_taken_but_not_on_their_training_rows(study, model):
    X, y, new, new_y = study
    inner = getattr(model.fit(X, y), "best_estimator_", model)
    expected = [1 - curve([0.5, 1]) for curve in inner.predict_survival_function(new)]
    np.testing.assert_allclose(validate({"m": model}, new, new_y, [0.5, 1]).risks["m"], expected)
    with pytest.warns(DataWarning, match="only apparent"):
        assert "m: apparent" in repr(validate({"m": model}, X, y, 1))


def test_what_makes_out_of_bag_predictions_too_good_is_noticed(study):
    X, y, _, _ = study
    forest, pairs = Forest(40, random_state=0), np.arange(300) // 2
    select = SelectKBest(lambda X, y: np.ones(3), k=2)
    for model in (make_pipeline(select, forest), GridSearchCV(forest, {"alpha": [0.5]}, cv=2)):
        with pytest.warns(DataWarning, match="has seen these outcomes"):
            validate(model.fit(X, y), X, y, 1)
    with pytest.warns(DataWarning, match="fitted without clusters"):
        validate(forest.fit(X, y), X, y, 1, clusters=pairs)
    with pytest.warns(DataWarning, match="fitted with sample_weight"):
        validate(forest.fit(X, y, 1 + pairs % 2), X, y, 1)


def test_follow_up_that_depends_on_the_risk_is_noticed_and_can_be_allowed_for():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    time, end = rng.exponential(np.exp(-x), (2, 20_000))
    risk, y = 1 - np.exp(-0.4 * np.exp(x)), surv(np.minimum(time, end), time <= end)
    with pytest.warns(DataWarning, match="pass what it depends on as censoring="):
        assert part(validate(risk, None, y, 0.4), "observed_expected", "estimate") < 0.93
    found = validate(risk, None, y, 0.4, censoring=x)
    assert part(found, "observed_expected", "estimate") == pytest.approx(1, abs=0.03)
    assert "concordance" not in found.metric
    entry = rng.random(20_000) * (x > 0) * 0.3
    kept = time > entry
    with pytest.warns(DataWarning, match="time of entry differs"):
        validate(risk[kept], None, surv(time[kept], kept[kept], entry[kept]), 0.4)


@pytest.mark.parametrize(
    ("risks", "times", "message"),
    [
        (1 - RISKS["first"], TIMES, "looks like survival"),
        (1 - RISKS["first"][:, 1], 1.25, "looks like survival"),
        (RISKS["first"][:, 0], 0.05, r"only \d+ rows had the event by 0.05"),
    ],
)
def test_doubtful_input_draws_a_warning(risks, times, message):
    with pytest.warns(DataWarning, match=message):
        validate(risks, None, Y, times)


EPISODES = surv(np.tile([1.0, 2.0], 200), np.tile([0, 1], 200), np.tile([0.0, 1.0], 200))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": {"m": 100 * RISKS["first"]}}, "'m' has .* in row 0"),
        ({"models": {"m": RISKS["first"][:, 0]}}, r"rows by times is \(400, 2\)"),
        ({"models": {}}, "at least one model"),
        ({"models": [Forest()]}, "a dict of names"),
        ({"models": Forest()}, "X must be given"),
        ({"models": Forest(), "X": D}, "not fitted"),
        ({"models": RegressionForest(), "X": D}, "whose curves validate cannot read"),
        ({"times": [1, 1000]}, "follow-up for the censoring curve ends"),
        ({"level": 95}, "level must be"),
        ({"clusters": np.zeros(400)}, "clusters must be at least 2"),
        ({"censoring": D.z.mask(D.index < 3)}, "3 rows lack a covariate of censoring"),
        ({"y": surv(D.exact, D.cause == 1, ENTRY), "censoring": D.z}, "with delayed entry"),
        ({"y": EPISODES, "clusters": np.arange(400) // 2}, "episodes of subjects"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    y = surv(D.exact, (D.cause == 1) & (D.exact < 3))
    with pytest.raises((ValueError, TypeError), match=message):
        validate(**{"models": RISKS, "X": None, "y": y, "times": TIMES} | arguments)


def test_the_result_is_a_table_everywhere_and_pickles():
    models = {"<b>": RISKS["first"], "_$b": RISKS["second"]}
    found = pickle.loads(pickle.dumps(validate(models, None, Y, TIMES)))
    columns = ["time", "metric", "estimate", "std", "lower", "upper"]
    assert [*found.to_frame().columns] == ["model", *columns]
    assert found.contrasts.to_frame("polars").columns == ["model", "reference", *columns, "pvalue"]
    auc = f"{found.estimate[1]:.3f} ({found.lower[1]:.3f} to {found.upper[1]:.3f})"
    assert auc in repr(found).splitlines()[4]
    assert auc in found._repr_html_()
    assert "<th>&lt;b&gt;</th>" in found._repr_html_()
    assert "_$b - <b>" in repr(found.contrasts)
    assert len(validate(RISKS["first"], None, Y, TIMES).contrasts.to_frame()) == 0


@pytest.mark.parametrize("n_times", [1, 2])
def test_the_figure_draws_the_results_own_numbers(n_times):
    models = {f"_${name}": risks[:, :n_times] for name, risks in RISKS.items()}
    found = validate(models, None, Y, TIMES[:n_times])
    calibration, decision, auc, brier = plot.validation(found, 0.5)
    calibration.figure.canvas.draw()
    np.testing.assert_array_equal(calibration.lines[0].get_ydata(), found.calibration.observed[:50])
    thresholds, benefit = decision.lines[1].get_data()
    np.testing.assert_array_equal(benefit, found.net_benefit(thresholds).net_benefit[1, 0])
    for ax, metric in ((auc, "auc"), (brier, "brier")):
        assert [*ax.lines[0].get_ydata()] == [*part(found, metric, "estimate")[:n_times, 0]]
        assert [text.get_text() for text in ax.get_legend().get_texts()] == [*models]
    with pytest.raises(ValueError, match="time must be one of"):
        plot.validation(found, 3)
    plt.close("all")


@pytest.mark.filterwarnings("ignore:with 3 clusters")
def test_a_contrast_between_few_clusters_has_students_exact_tail():
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    y = surv(rng.exponential(np.exp(-x)), np.ones(len(x), bool))
    risks = {"true": -np.expm1(-np.exp(x)), "noise": rng.random(len(x))}
    found = validate(risks, None, y, [1], clusters=np.arange(len(x)) % 3).contrasts
    statistics = np.abs(found.estimate / found.std)
    np.testing.assert_allclose(found.pvalue, 2 * stats.t.sf(statistics, 2), 1e-9)
    np.testing.assert_allclose(found.upper - found.estimate, stats.t.isf(0.025, 2) * found.std)


def test_unos_c_with_delayed_entry_is_that_of_validate_and_of_the_whole_population():
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=20_000), rng.uniform(-0.2, 1, 20_000).clip(0)
    time, end = rng.exponential(np.exp(-x)), entry + rng.uniform(0, 3, 20_000)
    seen, risk = time > entry, -np.expm1(-np.exp(x))
    y = surv(np.minimum(time, end)[seen], (time <= end)[seen], entry[seen])
    found = metrics.concordance_index_ipcw(y, risk[seen], tau=1)
    assert found == pytest.approx(validate(risk[seen], None, y, [1]).estimate[0])
    assert found == pytest.approx(
        metrics.concordance_index(surv(time.clip(max=1), time <= 1), x), abs=0.01
    )


def test_the_published_line_gives_the_recalibrated_risks():
    found, risks = validate(RISKS, None, Y, TIMES), np.linspace(0.01, 0.99, 9)
    intercept, slope = found.recalibration["second"][1]
    by_hand = -np.expm1(-np.exp(intercept) * (-np.log1p(-risks)) ** slope)
    np.testing.assert_allclose(found.recalibrate(risks, "second", TIMES[1]), by_hand)
    with pytest.raises(TypeError, match="predict_survival"):
        found.recalibrate(Forest(), "second")


def test_risks_that_fall_with_time_draw_a_warning_before_or_after_recalibration():
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(size=2000))
    # The second time's risks are far too high, so its line lowers them.
    risks = -np.expm1(-np.outer(rates, [1, 8]))
    found = validate(risks, None, surv(rng.exponential(1 / rates), rates > 0), [1, 1.2])
    with pytest.warns(DataWarning, match="in 1 row the recalibrated risk falls"):
        found.recalibrate([[0.3, 0.31], [0.3, 0.99]])
    with pytest.warns(DataWarning, match="as survival does"):
        found.recalibrate(1 - risks)


def test_every_panel_names_the_unit():
    axes = plot.validation(validate(RISKS, None, Y, TIMES), unit="years")
    assert all("years" in ax.get_xlabel() for ax in axes)
    plt.close("all")
