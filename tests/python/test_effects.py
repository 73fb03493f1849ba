"""`TreatmentEffectForest`, against truths whose effects are known."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from maxstat_forest import (
    DataWarning,
    TreatmentEffectForest,
    competing_risks,
    find_cutpoint,
    metrics,
    plot,
    surv,
    validate,
)
from scipy import special
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

N, RNG = 3000, np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["age", "size", "noise"])
X["mutation"], X["site"] = RNG.random(N) < 0.4, RNG.choice([*"abc"], N)
AGE, MUTATION, ERROR = X.age.to_numpy(), X.mutation.to_numpy(), RNG.normal(size=N)
RANDOMISED, OBSERVED = RNG.random(N) < 0.5, RNG.random(N) < special.expit(0.8 * AGE)
SPENT, END, RIVAL = RNG.exponential(size=(3, N))


def hazard(treated):
    return 0.5 * np.exp(0.7 * AGE - 1.2 * treated * MUTATION)


def times(treated):
    """Older rows are also censored sooner."""
    time, end = SPENT / hazard(treated), 4 * END * np.exp(-0.5 * AGE)
    return surv(np.minimum(time, end), time <= end)


def fit(y, treated=RANDOMISED, x=X, design=None, **parameters):
    model = TreatmentEffectForest(**{"n_estimators": 60, "random_state": 0} | parameters)
    return model.fit(x, y, treatment=treated, **design or {})


def assert_covers(found, true):
    assert (np.abs(found.estimate - true) < 3 * found.std).all(), (found, true)


Y = times(OBSERVED)
MODEL = fit(Y, OBSERVED, horizon=2, n_estimators=300)
TRUE = np.diff([-np.expm1(-2 * hazard(arm)) / hazard(arm) for arm in (0, 1)], axis=0)[0]


def test_confounding_and_dependent_censoring_are_undone():
    grid = np.linspace(0, 2, 400)
    crude = [2 * metrics.kaplan_meier(Y[arm == OBSERVED], grid).mean() for arm in (0, 1)]
    average = MODEL.average_effect()
    assert crude[1] - crude[0] < TRUE.mean() - 6 * average.std[0]
    assert_covers(average, TRUE.mean())
    assert_covers(MODEL.average_effect(X.mutation), [0, TRUE[MUTATION].mean()])
    assert np.abs(MODEL.propensity_ - special.expit(0.8 * AGE)).mean() < 0.03


def test_each_rows_effect_is_near_the_truth_and_within_its_interval():
    found = MODEL.predict_effect_interval(X)
    for predicted in (found.estimate, MODEL.oob_predict(X)):
        assert np.mean((predicted - TRUE) ** 2) < 0.3 * TRUE.var()
    assert np.mean((found.lower <= TRUE) & (found.upper >= TRUE)) > 0.85
    assert np.median(found.upper - found.lower) < 0.5


def test_the_three_questions_find_the_modifier():
    varying, ranked = MODEL.heterogeneity(X), MODEL.effect_by_benefit(X, 4)
    assert varying.feature[np.argmin(varying.pvalue)] == "mutation"
    assert (
        max(varying.overall_pvalue, ranked.pvalue, MODEL.average_effect(X.mutation).pvalue) < 1e-4
    )
    assert ranked.estimate[3] > ranked.upper[0]
    assert np.abs(ranked.n - 600).max() <= 4
    np.testing.assert_array_equal(
        MODEL.heterogeneity(X[X.columns[::-1]].assign(id=1)).pvalue, varying.pvalue
    )
    assert plot.heterogeneity(varying).get_yticklabels()[0].get_text() == "mutation"
    np.testing.assert_array_equal(plot.effects(ranked).lines[0].get_xdata(), ranked.estimate)
    assert "restricted mean survival up to 2" in repr(ranked)
    plt.close("all")


def test_a_constant_effect_is_seldom_said_to_vary():
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x, treated = rng.normal(size=(200, 3)), rng.random(200) < 0.5
        y = 2 * x[:, 0] + treated + np.exp(x[:, 1] / 2) * rng.normal(size=200)
        model = fit(y, treated, x, n_estimators=5, propensity=0.5, n_jobs=1)
        pvalues.append([model.heterogeneity(x).overall_pvalue, model.effect_by_benefit(x).pvalue])
    assert (np.sum(np.array(pvalues) <= 0.05, axis=0) <= 8).all()


@pytest.mark.parametrize("is_rounded", [False, True])
def test_without_predictors_the_average_is_the_gap_between_the_curves(is_rounded):
    y, x = times(RANDOMISED), np.zeros((N, 1))
    y = surv(np.ceil(2 * y["time"]) / 2, y["event"]) if is_rounded else y
    grid = (np.arange(2000) + 0.5) / 1000
    untreated, treated = (metrics.kaplan_meier(y[arm == RANDOMISED], [*grid, 2]) for arm in (0, 1))
    gaps = {
        "risk": untreated[-1] - treated[-1],
        "restricted_mean": 2 * np.mean(treated[:-1] - untreated[:-1]),
    }
    for effect, gap in gaps.items():
        found = fit(y, x=x, horizon=2, effect=effect).average_effect()
        assert found.estimate[0] == pytest.approx(gap, abs=0.15 * found.std[0])


def test_each_cause_has_its_own_effect():
    time, end = SPENT / hazard(RANDOMISED), 6 * END
    last = np.minimum(np.minimum(time, 2 * RIVAL), end)
    y = competing_risks(last, np.where(last == end, 0, 1 + (last < time)))
    for cause in (1, 2):
        risks = [
            (own if cause == 1 else 0.5) / (own + 0.5) * -np.expm1(-2 * (own + 0.5))
            for own in (hazard(0), hazard(1))
        ]
        model = fit(y, horizon=2, effect="risk", cause=cause)
        assert_covers(model.average_effect(), np.mean(risks[1] - risks[0]))
        assert f"risk of '{cause}' by 2" in model.measure_


def test_numbers_and_classes():
    numbers = 2 * AGE + np.sin(2 * X["size"]) + OBSERVED * (1 + MUTATION) + ERROR
    model = fit(numbers, OBSERVED, oob_score=True)
    assert_covers(model.average_effect(MUTATION), [1, 2])
    assert model.average_effect().std[0] < 0.05
    assert 0.01 < model.oob_score_ < 0.1
    assert fit(1e9 + 1e3 * numbers, OBSERVED).average_effect().estimate == pytest.approx(
        1e3 * model.average_effect().estimate, rel=0.01
    )
    model = fit(np.where(AGE + OBSERVED + ERROR > 0, "well", "ill"), OBSERVED)
    assert_covers(model.average_effect(), np.mean(special.ndtr(AGE + 1) - special.ndtr(AGE)))
    assert "the chance that y is well" in model.measure_


def test_weights_and_clusters():
    y, weights = RANDOMISED * 2 * MUTATION + ERROR, np.where(MUTATION, 6, np.arange(N) % 7 > 0)
    model = fit(y + 1e6 * (weights == 0), design={"sample_weight": weights})
    assert_covers(model.average_effect(), np.average(2 * MUTATION, weights=weights))
    assert model.heterogeneity(X).overall_pvalue < 1e-9
    again = np.tile(np.arange(500), 4)
    once = fit(y[:500], RANDOMISED[:500], X[:500])
    copies = fit(y[again], RANDOMISED[again], X.iloc[again], {"clusters": again})
    assert copies.average_effect().std == pytest.approx(once.average_effect().std, rel=0.1)


def test_a_known_propensity_is_used_and_checked():
    assert set(fit(ERROR, propensity=0.5).propensity_) == {0.5}
    with pytest.warns(DataWarning, match="given propensity cannot explain"):
        fit(ERROR, propensity=0.3)
    with pytest.warns(DataWarning, match="goes with column 'age', so it was not randomised"):
        fit(ERROR, OBSERVED, propensity=0.5)


def test_doubtful_studies_draw_warnings():
    with pytest.warns(DataWarning, match="'dose' gives the treatment away"):
        fit(ERROR, x=X.assign(dose=RANDOMISED * (1 + SPENT)))
    with pytest.warns(DataWarning, match="because of column 'age', so the arms overlap poorly"):
        fit(END, AGE + ERROR / 1.5 > 0)
    with pytest.warns(DataWarning, match="because of column 'age', so the arms overlap poorly"):
        fit(ERROR[:1000], (RANDOMISED & (AGE < 1))[:1000], X[:1000])
    end = np.where(AGE > 1, 0.3 * END.clip(max=1), 9)[:1000]
    with pytest.warns(DataWarning, match="hardly ever followed to the horizon"):
        fit(
            surv(np.minimum(4 * SPENT[:1000], end), 4 * SPENT[:1000] < end),
            RANDOMISED[:1000],
            X[:1000],
            horizon=3,
        )
    with pytest.warns(DataWarning, match="not randomised.*confounders as adjust"):
        find_cutpoint(AGE, ERROR, outcome="regression", treatment=OBSERVED)
    time, end = 5 * SPENT, END
    with pytest.warns(DataWarning, match="followed to the horizon of 3"):
        fit(surv(np.minimum(time, end), time <= end), horizon=3)
    with pytest.warns(DataWarning, match="an arm has fewer than 15 rows"):
        MODEL.average_effect(np.arange(N) < 20)


def test_one_seed_gives_one_model_which_is_stored_and_exported(tmp_path):
    np.testing.assert_array_equal(
        clone(MODEL).set_params(n_jobs=1).fit(X, Y, treatment=OBSERVED).predict(X), MODEL.predict(X)
    )
    MODEL.save(tmp_path / "model")
    for copy in (TreatmentEffectForest.load(tmp_path / "model"), pickle.loads(pickle.dumps(MODEL))):
        assert (copy.get_params(), repr(copy.summary())) == (
            MODEL.get_params(),
            repr(MODEL.summary()),
        )
        np.testing.assert_array_equal(copy.oob_predict(X), MODEL.oob_predict(X))
    new = (
        X[:30]
        .astype({"mutation": float})
        .assign(age=[np.nan, 99, *AGE[:28]], site=["new", *"ab" * 14, "c"])
    )
    with pytest.warns(DataWarning, match="'age' is missing"):
        predicted, shapley = MODEL.predict(new), MODEL.shap_values(new)
    np.testing.assert_allclose(shapley.values.sum(axis=1) + shapley.expected, predicted)
    session = onnxruntime.InferenceSession(MODEL.to_onnx().SerializeToString())
    np.testing.assert_allclose(
        session.run(None, {name: new[[name]].to_numpy() for name in new})[0].ravel(),
        predicted,
        atol=1e-6,
    )
    means = MODEL.partial_dependence(X, "mutation").prediction
    assert means[1] == pytest.approx(MODEL.predict(X.assign(mutation=True)).mean())


def test_swapping_the_arms_swaps_the_sign():
    swapped = fit(Y, np.where(OBSERVED, "placebo", "drug"), horizon=2, n_estimators=300)
    assert swapped.measure_.endswith("drug minus placebo")
    assert np.corrcoef(swapped.predict(X), MODEL.predict(X))[0, 1] < -0.98


def test_a_predictive_cut_has_the_effect_on_each_side():
    found = find_cutpoint(
        AGE, 3 * AGE + RANDOMISED * (AGE > 0.5) + ERROR, outcome="regression", treatment=RANDOMISED
    )
    assert (found.measure, found.cutpoint) == ("difference of effects", pytest.approx(0.5, abs=0.1))
    np.testing.assert_allclose(found.treatment_effects.estimate, [0, 1], atol=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(Y), "horizon must be a time that many rows reach"),
        (lambda: fit(surv(SPENT.clip(max=1), SPENT < 1), horizon=2), "followed until 1 at most"),
        (lambda: fit(Y, horizon=1e-9), "no row has the event"),
        (lambda: fit(ERROR, horizon=2), "horizon is for times"),
        (lambda: fit(surv(1 + SPENT, END > 1, END.clip(max=0.9)), horizon=2), "delayed entry"),
        (lambda: fit(X.site), "takes two classes"),
        (lambda: fit(ERROR, X.site), "two arms"),
        (lambda: fit(ERROR, np.arange(N) < 5), "only 5 rows are treated"),
        (lambda: fit(ERROR, weighting="draw"), "weighting"),
        (lambda: fit(ERROR, propensity=1), "propensity"),
        (lambda: MODEL.average_effect(X.site[::-1]), "index of by"),
        (lambda: MODEL.average_effect(AGE), "cut a number"),
        (lambda: MODEL.heterogeneity(X[::-1]), "training"),
        (lambda: MODEL.effect_by_benefit(X, 1), "n_groups"),
        (lambda: MODEL.conditional_importance(X, Y), "heterogeneity"),
        (lambda: validate(MODEL, X, Y, times=[1]), "effect_by_benefit"),
        (lambda: validate(MODEL, X, Y, times=[1], cv=2), "effect_by_benefit"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_shapley_values_ask_for_a_fit_first():
    with pytest.raises(NotFittedError, match="call fit"):
        TreatmentEffectForest().shap_values(X)


def test_a_list_of_results_makes_one_forest_plot_with_a_heading_for_each_factor():
    results = [MODEL.average_effect(by) for by in (None, X.mutation, X.site)]
    ax = plot.effects(results)
    rows = [own.get_text() for own in ax.get_yticklabels()]
    assert (rows[0], rows[4]) == ("all (n = 3,000)", f"site, p = {results[2].pvalue:.2g}")
    points = [line for line in ax.lines if line.get_marker() == "s"]
    assert [list(line.get_ydata()) for line in points] == [[0], [2, 3], [5, 6, 7]]
    np.testing.assert_array_equal(points[2].get_xdata(), results[2].estimate)
    with pytest.raises(ValueError, match="measure or level"):
        plot.effects([results[0], MODEL.average_effect(level=0.9)])
    plt.close("all")
    with pytest.raises(TypeError, match=r"by=X\[\['mutation', 'site'\]\]"):
        MODEL.average_effect(["mutation", "site"])
