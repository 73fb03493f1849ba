import pickle

import numpy as np
import pandas as pd
import pytest
import workloads
from entry import EFFECTS, Visits
from helpers import assert_same_forest, beyond_follow_up, simulate
from maxstat_forest import BlendedForest, Forest, metrics, read_plink, surv
from sksurv.linear_model import CoxPHSurvivalAnalysis
from test_genotypes import write

RNG = np.random.default_rng(0)
X = RNG.standard_normal((400, 5))
Y = simulate(RNG, X[:, 0] + 0.5 * X[:, 1])
TIMES = np.array([0.2, 0.7, 2])


def fit(X=X, y=Y, weights=None, clusters=None, **parameters):
    blend = BlendedForest(**{"n_estimators": 60, "random_state": 0} | parameters)
    return blend.fit(X, y, weights, clusters=clusters)


@pytest.fixture(scope="module")
def blend():
    return fit(oob_score=True)


@pytest.mark.parametrize(("n", "p"), [(90, 6), (60, 70)], ids=["tall", "wide"])
def test_the_coefficients_are_those_of_a_ridge_cox_model(n, p):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((n, p)) * np.geomspace(1e-3, 1e3, p) + 5
    y = simulate(rng, (x[:, 0] - 5) * 1e3)
    blend, spread = fit(x, y), x.std(axis=0)
    peer = CoxPHSurvivalAnalysis(blend.penalty_, tol=1e-13).fit((x - x.mean(axis=0)) / spread, y)
    np.testing.assert_allclose(blend.cox_coef_ * spread, peer.coef_, atol=1e-5)


def test_the_penalty_and_the_weight_follow_the_data():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((800, 8))
    linear = fit(x, simulate(rng, 0.4 * x.sum(axis=1)))
    # Only the forest can follow hazards that cross.
    time = rng.exponential(size=800) ** np.where(x[:, 0] > 0, 0.3, 2)
    crossing = fit(x, surv(time.clip(max=3), time < 3))
    assert linear.forest_weight_ < 0.3
    assert crossing.forest_weight_ > 0.6
    assert linear.penalty_ < crossing.penalty_


def test_it_beats_its_forest_on_additive_effects():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1400, 15))
    log_hazard = 0.3 * x.sum(axis=1)
    blend, true = (
        fit(x[:400], simulate(rng, log_hazard[:400])),
        np.exp(-np.outer(np.exp(log_hazard[400:]), TIMES)),
    )
    ours, trees = (
        np.mean((m.predict_survival(x[400:], TIMES) - true) ** 2) for m in (blend, blend.forest_)
    )
    assert ours < trees / 3


def test_its_forest_is_the_plain_one(blend):
    assert_same_forest(blend.forest_, Forest(60, oob_score=True, random_state=0).fit(X, Y), X)


def test_its_predictions_agree_with_each_other(blend):
    x, times = X[:20] * 3, blend.unique_times_
    curves = blend.predict_survival_function(x, return_array=True)
    assert (np.diff(np.c_[np.ones(20), curves, np.zeros(20)]) <= 0).all()
    widths = np.diff(np.r_[0, times.clip(max=1), 1])
    np.testing.assert_allclose(
        blend.predict_restricted_mean(x, 1), np.c_[np.ones(20), curves] @ widths
    )
    reached = np.r_[times, np.inf][(curves > 0.7).sum(axis=1)]
    np.testing.assert_array_equal(blend.predict_quantile(x, 0.3), reached)
    survival = blend.predict_survival(X, TIMES[:2])
    # Nelson-Aalen and Kaplan-Meier differ a little in small leaves.
    assert np.abs(np.exp(-blend.predict_cumulative_hazard(X, TIMES[:2])) - survival).mean() < 0.01
    np.testing.assert_allclose(
        blend.predict_survival(X, 0.7, given=0.2), survival[:, 1:] / survival[:, :1]
    )
    path = blend.predict_path_survival(X[:2], 0.7, start=[0, 0.2], subject=[1, 1])
    assert path[0, 0] == pytest.approx(survival[0, 0] * survival[1, 1] / survival[1, 0])
    assert np.corrcoef(blend.predict(X), np.log(-np.log(survival[:, 1])))[0, 1] > 0.97
    moved = blend.predict_survival(np.c_[np.ones(400), X[:, 1:]], TIMES).mean(axis=0)
    np.testing.assert_allclose(blend.partial_dependence(X, 0, TIMES, values=[1]).survival[0], moved)


def test_its_scores_come_from_rows_that_neither_part_saw(blend):
    times = blend.oob_times_
    assert blend.oob_brier_score_ == pytest.approx(
        metrics.integrated_brier_score(Y, blend.oob_survival(X, times), times), rel=1e-13
    )
    assert blend.oob_score_ == metrics.concordance_index(Y, blend.oob_risk(X))
    scores, copies = [], np.repeat(np.arange(100), 3)
    # One study's score has a standard deviation of 0.05, and the choice of parts adds about 0.03.
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, y = rng.standard_normal((100, 300))[copies], simulate(rng, np.zeros(100))[copies]
        noise = fit(x, y, clusters=copies, oob_score=True)
        assert noise.score(x, y) > 0.7
        scores.append(noise.oob_score_)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("metric", ["brier", "concordance"])
def test_importance_follows_the_effects(blend, metric):
    found = blend.permutation_importance(X, Y, metric=metric, n_permutations=3)
    assert found.importances[0] > found.importances[1] > 5 * np.abs(found.importances[2:]).max()
    assert found.pvalues[0] == 0.25


def test_awkward_columns_get_their_coefficients():
    rng = np.random.default_rng(0)
    site, dose = rng.choice(["a", "b", "c"], 3000), rng.standard_normal(3000)
    frame = pd.DataFrame(
        {"site": site, "sex": rng.choice(["f", "m"], 3000), "dose": dose, "twin": dose}
    )
    y = simulate(rng, (site == "c") + 0.5 * (frame["sex"] == "m") + dose)
    frame = frame.assign(
        constant=1.0, empty=np.nan, wild=np.r_[np.inf, 1e300, np.nan, rng.random(2997)]
    )
    blend = fit(frame, y, n_estimators=10)
    np.testing.assert_allclose(blend.cox_coef_, [np.nan, 0.5, 0.5, 0.5, 0, 0, 0], atol=0.15)
    assert blend.level_coef_["site"] == pytest.approx({"a": 0, "b": 0, "c": 1}, abs=0.15)
    with pytest.warns(UserWarning, match="levels that the fit did not have"):
        curves = blend.predict_survival(frame[:5].assign(site="new", dose=np.nan), TIMES)
    assert np.isfinite(curves).all()


def test_weights_enter_the_cox_model():
    is_kept = np.arange(400) % 4 > 0
    np.testing.assert_array_equal(
        fit(weights=is_kept).predict(X), fit(X[is_kept], Y[is_kept]).predict(X)
    )
    x, y = np.r_[X, -X], np.r_[Y, Y]
    assert fit(x, y, np.repeat([9, 1], 400)).cox_coef_[0] > 0.3 > abs(fit(x, y).cox_coef_[0])


def test_episodes_give_the_true_coefficients():
    x, y, subject = Visits.draw(np.random.default_rng(0), 2000, EFFECTS["linear"]).rows()
    blend = fit(x, y, clusters=subject, n_estimators=30, oob_score=True)
    np.testing.assert_allclose(blend.cox_coef_, [0.7, 0.5, 0.5, 0, 0, 0], atol=0.12)
    assert blend.forest_weight_ <= 0.5
    assert blend.oob_score_ > 0.7
    assert blend.permutation_importance(x, y).importances.argmax() == 0


def test_genotypes_give_what_their_dosages_do_and_many_go_through_the_sparse_part(tmp_path):
    study = workloads.gwas(200, 40)
    packed = fit(read_plink(write(tmp_path / "few", study.x)), study.y)
    np.testing.assert_allclose(packed.cox_coef_, fit(study.x, study.y).cox_coef_, atol=1e-5)
    study = workloads.gwas(5001, 10)
    many = read_plink(write(tmp_path / "many", study.x))
    blend = fit(many, study.y, n_estimators=20)
    assert "sparse" in blend.weights_
    np.testing.assert_allclose(blend.cox_coef_, 0.35, atol=0.12)
    with pytest.raises(ValueError, match="at most 5000 rows"):
        fit(many, study.y, parts=("forest", "linear"))


@pytest.mark.parametrize("n", [2, 3, 12])
@pytest.mark.parametrize("settings", [{}, {"alpha": 1, "max_samples": 1.0}])
@beyond_follow_up
def test_tiny_data_with_one_event_still_give_curves(n, settings):
    for x in (X[:n], np.ones((n, 1))):
        curves = fit(x, surv(np.arange(n) + 1, np.arange(n) == 0), **settings).predict_survival(
            x, [0, 5]
        )
        assert (curves[:, 0] == 1).all()
        assert ((curves[:, 1] >= 0) & (curves[:, 1] < 1)).all()


def test_neither_threads_nor_vector_width_change_it(monkeypatch):
    x = np.random.default_rng(0).standard_normal((400, 450))
    first = fit(x, n_jobs=3)
    monkeypatch.setenv("MAXSTAT_FOREST_SIMD", "portable")
    np.testing.assert_array_equal(
        fit(x, n_jobs=1).predict_survival(x, TIMES), first.predict_survival(x, TIMES)
    )


def test_it_is_stored_whole_and_only_its_own_class_loads_it(blend, tmp_path):
    blend.save(tmp_path / "model")
    for copy in (BlendedForest.load(tmp_path / "model"), pickle.loads(pickle.dumps(blend))):
        assert_same_forest(copy, blend, X)
        assert_same_forest(copy.forest_, blend.forest_, X)
        np.testing.assert_array_equal(copy.oob_survival(X, TIMES), blend.oob_survival(X, TIMES))
    with pytest.raises(ValueError, match="load it as a BlendedForest"):
        Forest.load(tmp_path / "model")
