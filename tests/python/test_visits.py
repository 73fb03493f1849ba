"""Interval-censored times."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from helpers import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from maxstat_forest import (
    BlendedForest,
    BoostedForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    TreatmentEffectForest,
    conditional_importance,
    find_cutpoint,
    find_groups,
    interval_censored,
    maxstat_screen,
    maxstat_test,
    metrics,
    plot,
    surv,
    validate,
)
from sklearn.model_selection import cross_val_score
from visits import between

N, RNG = 900, np.random.default_rng(0)
X = RNG.random((N, 4))
HAZARD = 0.2 * np.exp(1.5 * (X[:, 0] > 0.5))
TIME, VISITS, TIMES = RNG.exponential(1 / HAZARD), RNG.uniform(0, 5, (N, 2)), [0.5, 1, 2, 3]
Y = between(TIME, VISITS)
TRUE = np.exp(-np.outer(HAZARD, TIMES))
each_estimator = pytest.mark.parametrize("kind", [Forest, BlendedForest])


def fit(kind, y=Y, **more):
    return kind(120, random_state=0, **more).fit(X, y)


def test_turnbulls_estimate_is_that_of_r():
    for case in reference("turnbull"):
        y = interval_censored(np.array(case["lower"], float), np.array(case["upper"], float))
        found = metrics.kaplan_meier(y, case["times"], sample_weight=case["weights"])
        # R stops its search early.
        np.testing.assert_allclose(found, case["survival"], atol=2e-3)


def test_turnbulls_estimate_of_one_visit_is_the_isotonic_regression():
    from sklearn.isotonic import IsotonicRegression

    visit = np.sort(VISITS[:, 0])
    shares = IsotonicRegression().fit_transform(visit, visit >= TIME)
    found = metrics.kaplan_meier(between(TIME, visit[:, None]), visit)
    np.testing.assert_allclose(found, 1 - shares, atol=1e-5)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_concordance_counts_the_pairs_that_do_not_overlap(seed):
    rng = np.random.default_rng(seed)
    lower, risk, weights = rng.integers(0, 5, (3, 25)) + np.array([[0.0], [0], [1]])
    upper = lower + np.r_[1, rng.choice([0, 1, 2, np.inf], 24)]
    is_first = (upper[:, None] <= lower) & ~((upper[:, None] == lower) & (lower == upper))
    pairs = is_first * np.outer(weights, weights)
    expected = np.sum(pairs * (np.sign(risk[:, None] - risk) + 1) / 2) / pairs.sum()
    y = np.array([*zip(lower, upper, strict=True)], Y.dtype)
    assert metrics.concordance_index(y, risk, sample_weight=weights) == pytest.approx(expected)


@each_estimator
def test_curves_are_near_the_truth_and_beat_midpoints(kind):
    is_seen = np.isfinite(Y["upper"])
    middle = surv(np.where(is_seen, (Y["lower"] + Y["upper"]) / 2, Y["lower"]), is_seen)
    own, naive = (
        np.mean((fit(kind, y).predict_survival(X, TIMES) - TRUE) ** 2) for y in (Y, middle)
    )
    assert own < min(0.006, 0.5 * naive)


@each_estimator
def test_exact_and_right_censored_rows_give_the_model_of_surv(kind):
    time, event = TIME.clip(max=4), TIME < 4
    same = interval_censored(time, np.where(event, time, np.nan))
    assert pickle.dumps(fit(kind, same)) == pickle.dumps(fit(kind, surv(time, event)))


@each_estimator
def test_a_model_is_scored_explained_stored_and_exported(kind, tmp_path):
    model = fit(kind, oob_score=True)
    chances = np.exp(-HAZARD * Y["lower"]) - np.exp(-HAZARD * Y["upper"])
    assert model.oob_log_loss_ == pytest.approx(-np.log(chances).mean(), rel=0.05)
    assert model.oob_score_ == pytest.approx(metrics.concordance_index(Y, HAZARD), abs=0.04)
    assert "interval-censored" in repr(model.summary())
    found = model.permutation_importance(X, Y, n_permutations=3)
    assert found.importances[0] > 10 * np.abs(found.importances[1:]).max()
    assert found.pvalues[0] == 0.25
    curves, shapley = model.predict_survival(X[:9], TIMES), model.shap_values(X[:9], TIMES)
    np.testing.assert_allclose(shapley.values.sum(axis=1) + shapley.expected, curves, atol=1e-9)
    session = onnxruntime.InferenceSession(model.to_onnx(TIMES).SerializeToString())
    np.testing.assert_allclose(session.run(None, {"X": X[:9]})[0], curves, atol=1e-5)
    model.save(tmp_path / "model")
    for other in (kind.load(tmp_path / "model"), fit(kind, n_jobs=1)):
        np.testing.assert_array_equal(other.predict_survival(X[:9], TIMES), curves)
    assert cross_val_score(kind(20, random_state=0), X, Y, cv=2).min() > 0.65


@each_estimator
def test_weights_undo_a_sample_of_the_outcomes(kind):
    weights = np.where(np.isfinite(Y["upper"]), 3.0, 1.0) * (
        np.isinf(Y["upper"]) | (np.arange(N) % 3 == 0)
    )
    model = kind(120, random_state=0).fit(X, Y, weights, clusters=np.arange(N) // 2)
    np.testing.assert_allclose(
        model.predict_survival(X, TIMES).mean(axis=0), TRUE.mean(axis=0), atol=0.06
    )


def test_fewer_visits_give_larger_standard_errors():
    outcomes = (
        between(TIME, VISITS[:, :1]),
        between(TIME, np.linspace(0, 5, 60) + 0 * VISITS[:, :1]),
    )
    models = (Forest(900, alpha=0.5, random_state=0).fit(X, y) for y in outcomes)
    few, many = (model.predict_survival_interval(X[:50], TIMES).std.mean() for model in models)
    assert few > 1.2 * many


def test_whole_years_give_the_effect_of_grouped_times():
    years, event = np.ceil(TIME.clip(max=5)), TIME < 5
    y = interval_censored(years - event, np.where(event, years, np.inf))
    design = {"adjust": X[:, 1], "adjustment": "linear"}
    found, grouped = (
        find_cutpoint(X[:, 0] > 0.5, own, **design) for own in (y, surv(years, event))
    )
    assert found.naive_effect == pytest.approx(grouped.naive_effect, rel=1e-3)
    np.testing.assert_allclose(found.naive_interval, grouped.naive_interval, rtol=0.03)


def test_the_cut_its_effect_and_the_groups_are_found():
    mixed = np.where(np.arange(N) % 3 == 0, np.array([*zip(TIME, TIME, strict=True)], Y.dtype), Y)
    for y in (Y, mixed):
        found = find_cutpoint(X[:, 0], y, strata=X[:, 3] > 0.5, adjust=X[:, 1])
        assert found.cutpoint == pytest.approx(0.5, abs=0.03)
        assert found.effect_interval[0] < np.exp(1.5) < found.effect_interval[1]
    singly = [maxstat_test(column, Y).pvalue for column in X.T[1:]]
    np.testing.assert_allclose(maxstat_screen(X, Y).pvalue[1:], singly, rtol=0.1)
    groups, true = find_groups(X, Y, time=2, n_resamples=10), -np.expm1(-0.4 * np.exp([0, 1.5]))
    assert ((groups.lower < true) & (true < groups.upper)).all()
    assert groups.assess(X, Y).pvalue < 1e-9
    for ax in (plot.cutpoint(found)[1], plot.groups(groups).child_axes[0], plot.kaplan_meier(Y)):
        ax.figure.canvas.draw()
    times, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, metrics.kaplan_meier(Y, times))
    plt.close("all")


def test_a_marker_that_only_brings_earlier_visits_is_seldom_significant():
    pvalues = []
    for seed in range(300):
        rng, marker = np.random.default_rng(seed), np.arange(300) % 3
        visits = rng.uniform(0, 1, (300, 1)) * (2 + 2 * marker[:, None])
        pvalues.append(maxstat_test(marker, between(rng.weibull(2, 300) * 2, visits)).pvalue)
    assert 6 <= np.sum(np.array(pvalues) <= 0.05) <= 24


def test_a_covariate_whose_hazards_cross_is_adjusted_for():
    pvalues = []
    for seed in range(40):
        rng, factor = np.random.default_rng(seed), np.arange(400) % 2
        marker, time = rng.normal(size=400), rng.exponential(size=400) ** (1.5 - factor)
        visits = rng.uniform(0, 2, (400, 2)) * np.exp(marker * (2 * factor - 1))[:, None]
        pvalues.append(maxstat_test(marker, between(time, visits), adjust=factor).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 6


def test_a_groups_interval_covers_a_steep_rise():
    time = np.where(np.arange(N) % 2, 0.8 + X[:, 1] / 5, np.inf)
    found = find_groups(X[:, 2], between(time, VISITS), time=1.05, max_groups=1)
    assert found.lower[0] < 0.5 < found.upper[0]


def test_the_usual_ways_to_write_the_ends():
    expected = np.array([(0, 2), (1, np.inf), (3, np.inf), (2, 2)], Y.dtype)
    np.testing.assert_array_equal(
        interval_censored([None, 1, 3, 2], [2, None, np.inf, 2]), expected
    )
    days = (pd.to_timedelta(own, "D") for own in ([None, 1, 3, 2], [2, None, None, 2]))
    np.testing.assert_array_equal(interval_censored(*days, unit="days"), expected)
    with pytest.warns(DataWarning, match="upper is 999 in"):
        interval_censored(Y["lower"], Y["upper"].clip(max=999))
    with pytest.warns(DataWarning, match="every row has an event"):
        interval_censored(Y["lower"], np.where(np.isinf(Y["upper"]), Y["lower"], Y["upper"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: interval_censored([3, 4], [1, 2]), "pass the earlier time first"),
        (lambda: interval_censored([3, 4], [5, -1]), "replace it by inf"),
        (lambda: interval_censored([1, None], [2, None]), "both missing in row 1"),
        (lambda: interval_censored([1e9, 1e9 + 1], [1e9 + 2, None]), "not dates"),
        (lambda: interval_censored([-1, 1], [2, 3]), "lower.*not negative"),
        (lambda: interval_censored(pd.to_datetime(["2020-01-01"]), [1]), "lower - start"),
        (lambda: maxstat_test(X[:, 0], Y, strata=np.arange(N) // 5), "pass them as clusters"),
        (lambda: maxstat_test(X[:, 0], Y, variance="model"), "interval-censored"),
        (lambda: fit(BoostedForest), "interval-censored.*BlendedForest"),
        (lambda: fit(CompetingRisksForest), "interval-censored"),
        (lambda: TreatmentEffectForest(horizon=2).fit(X, Y, treatment=X[:, 1] > 0.5), "interval-c"),
        (lambda: conditional_importance(X, Y), "interval-censored"),
        (lambda: fit(Forest).conditional_importance(X, Y), "interval-censored.*maxstat_test"),
        (lambda: validate(1 - TRUE, X, Y, times=TIMES), "interval-censored"),
        (lambda: metrics.brier_score(Y, TRUE, TIMES), "interval-censored"),
        (lambda: metrics.time_dependent_auc(Y, HAZARD, TIMES), "interval-censored"),
        (lambda: metrics.concordance_index_ipcw(Y, HAZARD), "interval-censored"),
    ],
)
def test_what_cannot_be_read_or_done_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
