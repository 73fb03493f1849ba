"""Boosting and the blends: their mean risk, slopes, intervals, rare values and coefficients."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import predictions
import pytest
from boosting import calibration_slope
from helpers import TESTS, simulate
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    BoostedForest,
    Forest,
    competing_risks,
    metrics,
    plot,
    surv,
)
from scipy.optimize import minimize

PARTS = ["linear", "smooth", "sparse", "boosted"]


def alone(part, kind=BlendedForest):
    return kind(60 if part == "forest" else 2, parts=(part,), random_state=0)


def in_years(rng, hazards):
    """`hazards` are rows by causes. Follow-up ends after five years."""
    ends = rng.exponential(1 / hazards)
    years = np.ceil(ends.min(axis=1))
    return np.minimum(years, 5), (ends.argmin(axis=1) + 1) * (years <= 5)


@pytest.mark.parametrize("part", ["smooth", "sparse", "boosted", None])
def test_with_whole_years_the_mean_survival_is_kaplan_meiers(part):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    y = surv(*in_years(rng, 0.7 * np.exp(0.7 * X[:, :1])))
    model = (alone(part) if part else BoostedForest(random_state=0)).fit(X, y)
    mean = model.predict_survival(X, [1, 2, 4]).mean(axis=0)
    np.testing.assert_allclose(mean, metrics.kaplan_meier(y, [1, 2, 4]), atol=0.01)
    assert np.polyfit(X[:, 0].clip(-2, 2), model.predict(X), 1)[0] == pytest.approx(0.7, abs=0.08)


@pytest.mark.parametrize("is_delayed", [False, True])
def test_without_effects_the_incidences_are_aalen_johansens(is_delayed):
    rng = np.random.default_rng(0)
    time, cause = in_years(rng, np.tile([0.5, 0.3, 0.02], (1000, 1)))
    entry = np.floor(time * rng.random(1000) ** 3) if is_delayed else None
    y, weights = competing_risks(time, cause, entry=entry), rng.uniform(1, 3, 1000)
    model = alone("smooth", BlendedCompetingRisksForest).fit(np.ones((1000, 1)), y, weights)
    expected = metrics.aalen_johansen(y, [1, 2, 3], sample_weight=weights)
    np.testing.assert_allclose(model.predict_incidence([[1]], [1, 2, 3])[0], expected, atol=1e-5)


def test_the_linear_part_maximises_the_likelihood_of_grouped_times():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 800) * 1.0
    time, event = in_years(rng, 0.5 * np.exp(x)[:, None])
    model = alone("linear").fit(x[:, None], surv(time, event))

    def loss(parameters):
        hazards = np.exp(parameters[:5] + parameters[5] * x[:, None])
        failed = (np.arange(1, 6) == time[:, None]) & (event[:, None] > 0)
        lived = (np.arange(1, 6) <= time[:, None]) & ~failed
        likelihood = np.log(-np.expm1(-hazards[failed])).sum() - hazards[lived].sum()
        return model.penalty_ * (parameters[5] / 2) ** 2 / 2 - likelihood

    best = minimize(loss, np.zeros(6)).x
    assert model.cox_coef_[0] == pytest.approx(best[5], abs=1e-4)
    steps = np.diff(model.predict_cumulative_hazard([[0]], [0, 1, 2, 3])[0])
    np.testing.assert_allclose(steps / steps[0], np.exp(best[:3] - best[0]), rtol=1e-3)


@pytest.mark.parametrize("part", ["smooth", "boosted"])
def test_in_coarse_times_a_cause_does_not_take_on_the_effects_of_its_rival(part):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 20_000)
    y = competing_risks(*in_years(rng, np.c_[np.full(20_000, 0.2), 0.1 + 0.7 * x]))
    model = alone(part, BlendedCompetingRisksForest).fit(x[:, None], y)
    hazards = model.predict_cumulative_hazard([[0], [1]], [2])[:, 0, 0]
    # Counting the rival's rows as at risk for the whole year would take off nearly 30 %.
    np.testing.assert_allclose(hazards, 0.4, rtol=0.1)


def test_a_last_period_in_which_all_fail_leaves_a_small_finite_survival():
    X, time = np.random.default_rng(0).normal(size=(300, 2)), np.arange(300) % 3 + 1
    for model in (BoostedForest(random_state=0), alone("smooth")):
        survival = model.fit(X, surv(time, time > 0)).predict_survival(X, [2, 3]).mean(axis=0)
        assert survival[0] == pytest.approx(1 / 3, abs=0.01)
        assert 0 < survival[1] < 0.01


def test_boosting_is_calibrated_and_its_score_is_that_of_new_rows():
    rng, found = np.random.default_rng(0), []
    X = rng.normal(size=(5000, 6))
    for seed in range(30):
        y = simulate(rng, 0.5 * X[:, 0] + 0.3 * X[:, 1] - 2, censoring=0.3)
        model = BoostedForest(oob_score=True, random_state=seed).fit(X[:300], y[:300])
        slope = calibration_slope(y[300:], model.predict(X[300:]))
        found.append([slope, model.oob_score_ - model.score(X[300:], y[300:])])
    slope, gap = np.mean(found, axis=0)
    assert 0.9 < slope < 1.15
    assert abs(gap) < 0.02


def test_a_case_cohort_does_not_raise_the_blends_mean_risk():
    rng, ratios = np.random.default_rng(0), []
    for seed in range(4):
        X = rng.normal(size=(8000, 4))
        time = rng.exponential(40 * np.exp(-X[:, 0] - 0.5 * X[:, 1]))
        kept = (time < 1) | (rng.random(8000) < 0.05)
        y, weights = surv(time.clip(max=1), time < 1)[kept], np.where(time < 1, 1, 20)[kept]
        blend = BlendedForest(100, random_state=seed).fit(X[kept], y, weights)
        cox = alone("smooth").fit(X[kept], y, weights)
        ratios.append(np.divide(*(np.mean(1 - m.predict_survival(X, [1])) for m in (blend, cox))))
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["BlendedForest", "BlendedCompetingRisksForest"])
def test_the_claims_hold_on_a_few_random_truths(name):
    found = [predictions.of_seed(name, seed, 3) for seed in (1, 2, 4, 9, 23)]
    mean = {key: np.mean([own[key] for own in found]) for key in found[0]}
    assert mean["coverage"] > 0.9
    assert abs(mean["mean 3"]) < 0.04
    assert mean["start"] == pytest.approx(1, abs=0.03)


def test_an_effect_that_reverses_widens_the_intervals_until_they_cover():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3200, 3))
    early, late = (0.15 * np.exp(share * X[:, 0]) for share in (0.7, -0.4))
    spent = rng.exponential(size=3200) - early
    time = 1 + spent / np.where(spent < 0, early, late)
    model = BlendedForest(1300, random_state=0).fit(X[200:], surv(time.clip(max=5), time < 5)[200:])
    found, true = model.predict_survival_interval(X[:200], [1]), np.exp(-early[:200, None])
    assert np.mean((found.lower <= true) & (true <= found.upper)) > 0.8
    assert np.mean(abs(found.estimate - true) <= 1.96 * found.std) < 0.7


@pytest.mark.filterwarnings("ignore:.*too few for reliable")
@pytest.mark.parametrize(
    ("model", "includes_bias"),
    [
        (BlendedForest(30), True),
        (BlendedForest(30, parts=("forest",)), False),
        (Forest(30), False),
        (BoostedForest(), False),
    ],
)
def test_an_interval_and_its_band_say_whether_they_allow_for_bias(model, includes_bias):
    X = np.random.default_rng(0).normal(size=(200, 2))
    model.fit(X, simulate(np.random.default_rng(1), X[:, 0]))
    interval = model.predict_survival_interval(X[:2], [1])
    assert interval.includes_bias == includes_bias
    title = plot.survival_curves(model, X[:2], level=0.9).get_title("left")
    plt.close("all")
    for text in (repr(interval), title):
        assert ("not for the model's bias" in text) != includes_bias


@pytest.mark.filterwarnings("ignore")
def test_a_blend_from_an_earlier_release_says_that_it_leaves_out_bias():
    model = BlendedForest.load(TESTS / "models" / "v3" / "blend.msf")
    row = pd.DataFrame({"dose": [0.1], "site": ["lung"], "grade": ["low"]})
    assert not model.predict_survival_interval(row, [2]).includes_bias


def effect_of_rare(part, column, value, n_rare, log_ratio, seed):
    """The log hazard ratio of the rare value, against the cohort."""
    rng = np.random.default_rng(seed)
    age, ill = rng.normal(size=2000), rng.random(2000) < 0.3
    y = simulate(rng, 0.8 * age + 0.5 * ill + log_ratio * (np.arange(2000) < n_rare) - 1)
    whole = pd.DataFrame({"age": age, "ill": np.where(ill, "yes", "no").astype(object)})
    X = whole.copy()
    X.loc[: n_rare - 1, column] = value
    model = alone(part).fit(X, y)
    rare, usual = (
        np.log(model.predict_survival(rows[:300], [1]).mean())
        for rows in (whole.assign(**{column: value}), whole)
    )
    return np.log(rare / usual)


@pytest.mark.parametrize("part", ["forest", *PARTS])
@pytest.mark.parametrize(("column", "value"), [("ill", None), ("ill", "unsure"), ("age", np.nan)])
def test_a_rare_value_that_means_nothing_has_little_effect(part, column, value):
    effects = [effect_of_rare(part, column, value, 6, 0, seed) for seed in range(8)]
    # Without shrinking, four events would leave a standard deviation of 0.5.
    assert np.std(effects) < 0.25
    assert abs(np.mean(effects)) < (0.3 if part == "boosted" else 0.15)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("value", [None, "unsure"])
def test_a_rare_value_with_clear_evidence_keeps_its_effect(part, value):
    assert effect_of_rare(part, "ill", value, 40, 1.5, 0) > 0.7


def test_a_fixed_minprop_sends_rare_missing_values_to_the_side_that_suits_them():
    x = np.r_[np.nan, np.arange(99.0)]
    y = surv(np.r_[40, np.arange(99.0) + 1], np.ones(100, bool))

    def sides(minprop):
        forest = Forest(40, alpha=1, max_depth=1, max_samples=1.0, minprop=minprop, random_state=0)
        return len(set(forest.fit(x[:, None], y).apply([[np.nan]])[0]))

    assert (sides(0.1), sides("auto")) == (1, 2)


@pytest.mark.parametrize("kind", [BoostedForest, BlendedForest, BlendedCompetingRisksForest])
def test_shapley_values_start_from_the_mean_prediction(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1200, 3))
    ends = rng.exponential(np.exp(np.c_[1.5 - 1.2 * X[:, 0], 1.5 + X[:, 0], np.zeros(1200)]))
    model, time, cause = kind(60, random_state=0), ends.min(axis=1), (ends.argmin(axis=1) + 1) % 3
    if kind is BlendedCompetingRisksForest:
        risks = model.fit(X, competing_risks(time, cause)).predict_incidence(X, [0.3, 1])
        parts = model.shap_values(X[:300], [0.3, 1], n_permutations=8)
        start, values = parts.expected, parts.values
    else:
        risks = 1 - model.fit(X, surv(time, cause == 1)).predict_survival(X, [0.3, 1])
        parts = model.shap_values(X[:300], [0.3, 1], n_permutations=8)
        start, values = 1 - parts.expected, -parts.values
    np.testing.assert_allclose(start, risks.mean(axis=0), rtol=0.04)
    np.testing.assert_allclose(start + values.sum(axis=1), risks[:300], atol=1e-9)
    assert abs(values[:, 1:].mean(axis=0)).max() < 0.01


def test_cox_coefficients_have_labels_and_the_first_category_as_reference(tmp_path):
    rng = np.random.default_rng(0)
    arm, site = rng.choice(["placebo", "drug"], 600), rng.choice(["lung", "bone", "skin"], 600)
    X = pd.DataFrame({"age": rng.normal(size=600), "arm": arm, "site": site})
    y = simulate(rng, X.age - (arm == "drug") + (site == "bone"))
    plain = alone("linear").fit(X, y)
    X["arm"] = pd.Categorical(arm, ["placebo", "drug"])
    X["site"] = pd.Categorical(site, ["never seen", "lung", "bone", "skin"])
    model = alone("linear").fit(X, y)
    model.save(tmp_path / "blend.msf")
    found = BlendedForest.load(tmp_path / "blend.msf").cox_coef_
    np.testing.assert_array_equal(model.predict(X), plain.predict(X))
    assert found["arm"] == found[1] == -plain.cox_coef_["arm"] < -0.5
    assert found["site"] == model.level_coef_["site"]
    assert found["site"]["lung"] == 0 < found["site"]["bone"]
    frame = found.to_frame()
    assert [*frame.feature] == ["age", "arm", "site", "site"]
    assert [*frame.reference[1:]] == ["placebo", "lung", "lung"]
    assert "penalty" in str(found)
    assert "age" in found
    np.testing.assert_array_equal(found[["arm", "age"]], found[[1, 0]])
    assert type(np.exp(found)) is type(pickle.loads(pickle.dumps(found))) is np.ndarray
    with pytest.raises(KeyError, match="no feature 'sex'"):
        found["sex"]
