"""Ordinary slips after the fit: in times, metrics, plots, parameters and exports."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shap
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    maxstat_screen,
    maxstat_test,
    metrics,
    plot,
    surv,
)
from sklearn.feature_selection import RFE
from test_slips import CAUSE, CAUSES, TIME, X, Y, each_estimator, each_with_times, fit

TIMES = np.array([1.0, 3.0])
TRUTH = np.exp(-np.outer(np.exp(X["a"]) + np.exp(X["b"]), TIMES) / 10)
AWKWARD = "_$10k_$20k"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@each_with_times
def test_a_time_beyond_the_follow_up_is_questioned(kind):
    forest, late = fit(kind, X), 2 * TIME.max()
    for name, call in [
        ("times", lambda: forest.predict_survival(X, [1, late])),
        ("times", lambda: forest.predict_cumulative_hazard(X, late)),
        ("times", lambda: forest.oob_survival(X, late)),
        ("times", lambda: forest.partial_dependence(X, "a", late)),
        ("horizon", lambda: forest.predict_restricted_mean(X, late)),
        ("given", lambda: forest.predict_survival(X[:0], 1, given=late)),
        ("times", lambda: metrics.kaplan_meier(surv(TIME, TIME < 5), late)),
    ]:
        with pytest.warns(DataWarning, match=f"{name} has {late:g}, but follow-up ends"):
            call()
    last, for_ever = forest.predict_survival(X, [TIME.max(), np.inf]).T
    np.testing.assert_array_equal(last, for_ever)


def test_years_of_follow_up_given_on_the_scale_of_age_are_questioned():
    age = 50 + (np.arange(400) > 100) * np.linspace(0, 3, 400)
    forest = fit(Forest, X, surv(age + TIME, CAUSE > 0, age))
    with pytest.warns(DataWarning, match="times end at 5, but those of the fit begin at 50"):
        forest.predict_survival(X, [5], given=50)


@pytest.mark.parametrize(
    "measure",
    [
        lambda y, other: metrics.brier_score(y, np.full(1000, 0.5), 5, other),
        lambda y, other: metrics.time_dependent_auc(y, np.arange(1000), 5, other),
        lambda y, other: metrics.concordance_index_ipcw(y, np.arange(1000), other, tau=5),
    ],
)
def test_a_y_train_with_another_follow_up_is_questioned(measure):
    def cohort(follow_up, rng=np.random.default_rng(0)):  # noqa: B008
        time, end = rng.exponential(7, 1000), rng.uniform(0, follow_up, 1000)
        return surv(np.minimum(time, end), time <= end)

    assert all(np.isfinite(measure(cohort(7), cohort(7))) for _ in range(100))
    with pytest.warns(DataWarning, match="y_train was followed"):
        measure(cohort(7), cohort(12))


def test_chances_the_wrong_way_round_are_questioned():
    for call in (
        lambda: metrics.brier_score(Y, 1 - TRUTH, TIMES),
        lambda: metrics.brier_score(Y, 1 - TRUTH[:, 0], 1),
        lambda: metrics.brier_score(CAUSES, TRUTH[:, 0], 1, cause=1),
        lambda: metrics.time_dependent_auc(Y, TRUTH, TIMES),
        lambda: plot.calibration(Y, 1 - TRUTH[:, 0], 1),
    ):
        with pytest.warns(DataWarning, match="; pass (the chances|predict_incidence)"):
            call()


def test_an_outcome_with_other_causes_than_the_fit_is_noticed():
    forest = fit(CompetingRisksForest, X)
    more = competing_risks(TIME, np.where(TIME < 0.1, 3, CAUSE))
    renamed = competing_risks(TIME, np.array(["0", "a", "b"])[CAUSE], censored="0")
    for score in (forest.score, lambda x, y: metrics.integrated_brier_scorer(forest, x, y)):
        with pytest.warns(DataWarning, match="cause '3'.*never predicted"):
            assert np.isfinite(score(X, more))
        with pytest.raises(ValueError, match="label them alike"):
            score(X, renamed)
    with pytest.raises(ValueError, match="does not tell the causes apart"):
        forest.score(X, Y)


def legend_of(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_plot_says_what_it_leaves_out_and_takes_a_label():
    is_brief = TRUTH[:, 1] > np.median(TRUTH[:, 1])
    y = surv(np.where(is_brief, np.minimum(TIME, 2), TIME), (CAUSE > 0) & ~is_brief)
    with pytest.warns(DataWarning, match="2 of 4 groups are left out"):
        ax = plot.calibration(y, TRUTH[:, 1], 3, n_groups=4, label=AWKWARD)
    assert legend_of(ax) == [AWKWARD]
    ax = plot.brier_curve(Y, TRUTH, TIMES)
    plot.brier_curve(Y, TRUTH**2, TIMES, ax=ax)
    plot.brier_curve(Y, TRUTH**0.5, TIMES, label="Cox", ax=ax)
    assert legend_of(ax) == ["Forest", "Kaplan-Meier", "Forest 2", "Cox"]


def test_users_text_stays_text_in_every_plot():
    labels = np.array(["none", AWKWARD, "z"])[CAUSE]
    x = pd.DataFrame({AWKWARD: np.where(X["a"] > 0, AWKWARD, "low")})
    y = competing_risks(TIME, labels, censored="none")
    forest, classifier = fit(CompetingRisksForest, x, y), fit(ClassificationForest, x, labels)
    for ax in (
        plot.incidence(forest, x),
        plot.survival_curves(forest, x[:1], labels=[AWKWARD]),
        plot.path_survival(forest, x[:1], start=[0], subject=[AWKWARD]),
        plot.partial_dependence(classifier.partial_dependence(x, AWKWARD)),
        plot.tree(forest),
        plot.tree(classifier),
    ):
        assert AWKWARD in legend_of(ax)
    ax = plot.importance(forest.permutation_importance(x, y, cause=AWKWARD))
    ax.figure.canvas.draw()
    assert ax.get_yticklabels()[0].get_text() == AWKWARD


@each_estimator
def test_text_keeps_its_lines_and_prints_under_cp1252(kind):
    x = X.assign(a=np.where(X["a"] > 0, "high\r\nrisk", "low")).rename(columns={"b": "Age\n(y)"})
    forest = fit(kind, x)
    assert len(forest.export_text().splitlines()) == len(forest.trees_[0].feature)
    results = [forest, forest.summary(), forest.trees_[0], forest.export_text()]
    for result in [*results, maxstat_screen(x, Y), maxstat_test(X["a"], Y)]:
        assert str(result).encode("cp1252")


def test_nothing_goes_stale_after_set_params_and_what_is_saved_loads(tmp_path):
    first, second = (
        CompetingRisksForest(30, cause=cause, oob_score=True, random_state=0).fit(X, CAUSES)
        for cause in (1, 2)
    )
    assert first.oob_score_ != second.oob_score_ == first.set_params(cause=2).oob_score_
    first.set_params(cause="mistyped").save(tmp_path / "model")
    for copy in (CompetingRisksForest.load(tmp_path / "model"), pickle.loads(pickle.dumps(first))):
        assert copy.set_params(cause=2).oob_score_ == second.oob_score_
    with pytest.raises(ValueError, match="always_try must be"):
        first.set_params(always_try=object()).save(tmp_path / "model")
    assert CompetingRisksForest.load(tmp_path / "model").always_try is None
    blend = fit(BlendedForest, X)
    assert (blend.forest_.n_jobs, blend.set_params(n_jobs=1).forest_.n_jobs) == (None, 1)


def test_ranking_a_blends_columns_by_their_coefficients_draws_a_warning():
    blend, x = BlendedForest(20, random_state=0), X.assign(b=np.sin(X.index), a=X["a"] * 1000)
    with pytest.warns(UserWarning, match="coef_ depends on each column's unit"):
        RFE(blend, n_features_to_select=1).fit(x, Y)
    assert RFE(blend, importance_getter="feature_importances_").fit(x, Y).support_[0]
    assert not hasattr(blend, "coef_")
    with pytest.warns(UserWarning, match="cox_coef_"):
        assert blend.fit(X, Y).coef_ is blend.cox_coef_


def explained(model, x, *background, **options):
    explainer = shap.TreeExplainer(model, *background, **options)
    return explainer.shap_values(x).sum(axis=1) + explainer.expected_value


def test_shap_gets_two_level_text_and_levels_that_are_numbers():
    stage = np.array([10, 20, 50, 5])[pd.qcut(X["a"], 4, labels=False)]
    sex = np.where(np.arange(400) % 9, X["b"] > 0, np.nan)
    x = pd.DataFrame({"stage": pd.Categorical(stage, ordered=True), "sex": sex})
    x["sex"] = x["sex"].map({0: "f", 1: "m"})
    forest = fit(RegressionForest, x, np.log(TIME) + 3 * np.isnan(sex))
    with pytest.warns(DataWarning, match="'stage' are numbers"):
        models = [forest.export_shap(), forest.export_shap(levels="numbers")]
    for model in models:
        np.testing.assert_allclose(explained(model, np.c_[stage, sex]), forest.predict(x))
    indices = np.c_[x["stage"].cat.codes, sex]
    found = explained(forest.export_shap(levels="indices"), indices)
    np.testing.assert_allclose(found, forest.predict(x))


def test_shap_values_add_up_on_values_of_eight_digits():
    steps = np.random.default_rng(0).integers(0, 300, (400, 2))
    x = 51.5 + steps * 1e-6
    forest = fit(RegressionForest, x, steps[:, 0] % 7 + steps[:, 0] / 10)
    np.testing.assert_allclose(explained(forest.export_shap(), x), forest.predict(x))


def test_shap_knows_that_a_classifier_gives_chances():
    forest, x = fit(ClassificationForest, X.to_numpy()), X.to_numpy()[:50]
    found = explained(forest.export_shap(), x[:5], x, model_output="probability")
    np.testing.assert_allclose(found, forest.predict_proba(x[:5]), atol=1e-6)
