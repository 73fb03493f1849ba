"""`BoostedForest`, against a slow implementation and known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from entry import EFFECTS, Visits
from helpers import beyond_follow_up, simulate
from maxstat_forest import BoostedForest, Forest, metrics, plot, surv

RNG = np.random.default_rng(0)
X = RNG.standard_normal((600, 4))
Y = simulate(RNG, X[:, 0] + (X[:, 1] > 0))
TIMES = np.array([0.1, 0.4, 1])


@pytest.fixture(autouse=True)
def same_draws_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(1).bit_generator.state


def fit(X=X, y=Y, weights=None, clusters=None, **parameters):
    return BoostedForest(**{"random_state": 0} | parameters).fit(X, y, weights, clusters=clusters)


def expected_events(time, event, entry, weights, logs):
    at_risk = (entry[:, None] < time) & (time <= time[:, None])
    risks = weights * np.exp(logs)
    return risks * (at_risk @ (weights * event / (risks @ at_risk).clip(1e-300)))


@pytest.mark.parametrize("max_bins", [None, 20])
@pytest.mark.parametrize("design", ["plain", "weights and entry"])
def test_the_leaves_take_newton_steps_of_the_cox_likelihood(design, max_bins):
    rng, time, event = np.random.default_rng(1), np.ceil(4000 * Y["time"]), Y["event"]
    frame = pd.DataFrame(X).add_prefix("x").mask(rng.random(X.shape) < 0.1)
    frame["site"] = np.where(X[:, 1] > 0, rng.choice(["a", "c"], 600), rng.choice(["b", None], 600))
    entry, weights = np.zeros(600), np.ones(600)
    if design != "plain":
        entry, weights = 100 * np.floor(time * rng.random(600) / 200), rng.integers(1, 4, 600) * 1.0
    settings = {"n_estimators": 5, "alpha": 1, "learning_rate": 0.5, "max_bins": max_bins}
    model = fit(frame, surv(time, event, entry), weights, **settings)
    leaves, logs, unseen = model.apply(frame), np.zeros((5, 600)), np.zeros(600)
    for tree, leaf in enumerate(leaves.T):
        own = weights / weights[event].mean() * model.in_bag_counts(tree)
        expected = np.bincount(leaf, expected_events(time, event, entry, own, logs[tree % 5]))
        steps = 0.5 * ((np.bincount(leaf, own * event) - expected) / (expected + 5))[leaf]
        logs[tree % 5] += steps - np.average(steps, weights=own)
        unseen[own == 0] = logs[tree % 5, own == 0]
    slope = model.oob_risk(frame) @ unseen / (unseen @ unseen)
    noise = np.mean(logs**2) / np.mean(logs.mean(axis=0) ** 2)
    assert 1 < slope < 1.3
    np.testing.assert_allclose(model.predict(frame), slope * noise * logs.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(model.oob_risk(frame), slope * unseen, atol=1e-7)


def test_it_beats_the_forest_under_proportional_hazards():
    rng = np.random.default_rng(2)
    x = rng.standard_normal((5000, 10))
    logs = 0.5 * x[:, :4].sum(axis=1) + (abs(x[:, 4]) > 1)
    y, true = simulate(rng, logs[:4000]), np.exp(-np.outer(np.exp(logs[4000:]), TIMES))
    ours, forest = (
        np.mean((model.predict_survival(x[4000:], TIMES) - true) ** 2)
        for model in (fit(x[:4000], y), Forest(100, random_state=0).fit(x[:4000], y))
    )
    assert ours < 0.7 * forest


def test_it_stops_by_itself_and_its_parameters_apply():
    model = fit()
    assert fit(y=RNG.permutation(Y)).n_estimators_ < model.n_estimators_
    assert model.n_estimators_ < fit(learning_rate=0.05).n_estimators_ < 500
    assert len(model.trees_) == 5 * model.n_estimators_
    assert fit(n_estimators=3).n_estimators_ == 3
    assert max(len(tree.feature) for tree in fit(max_depth=1).trees_) == 3
    assert (model.max_features_, model.alpha_) == (4, 0.5)
    assert "proportional hazards" in repr(model.summary())
    with pytest.warns(UserWarning, match="still improving after 500 rounds"):
        fit(learning_rate=0.001)


@pytest.mark.parametrize(
    "mistake",
    [{"learning_rate": 0}, {"learning_rate": "fast"}, {"split_rule": "logrank"}, {"max_depth": 16}],
)
def test_what_does_not_apply_is_refused(mistake):
    with pytest.raises(ValueError, match=f"{next(iter(mistake))} must be"):
        fit(**mistake)


def test_its_scores_are_honest_where_rows_repeat():
    scores, copies = [], np.repeat(np.arange(150), 3)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, y = rng.standard_normal((150, 30))[copies], simulate(rng, np.zeros(150))[copies]
        model = fit(x, y, clusters=copies, oob_score=True, alpha=1)
        folds, risks = [model.in_bag_counts(tree) == 0 for tree in range(5)], model.oob_risk(x)
        by_fold = [metrics.concordance_index(y[rows], risks[rows]) for rows in folds]
        events = [y["event"][rows].sum() for rows in folds]
        assert model.oob_score_ == pytest.approx(np.average(by_fold, weights=events))
        scores.append([model.oob_score_, model.score(x, y)])
    assert np.mean(scores, axis=0)[0] == pytest.approx(0.5, abs=0.03)
    assert np.mean(scores, axis=0)[1] > 0.7


def test_null_roots_are_shared_equally():
    rng, roots = np.random.default_rng(3), []
    for seed in range(300):
        x, y = rng.integers(0, [2, 5, 200], (200, 3)), simulate(rng, np.zeros(200))
        model = fit(x, y, n_estimators=1, alpha=1, random_state=seed, n_jobs=1)
        roots += [tree.feature[0] for tree in model.trees_]
    np.testing.assert_allclose(np.bincount(roots) / len(roots), 1 / 3, atol=0.06)


@pytest.mark.parametrize("metric", ["brier", "concordance"])
def test_importance_follows_the_effects(metric):
    model = fit(X[:400], Y[:400])
    for rows in (slice(400), slice(400, None)):
        found = model.permutation_importance(X[rows], Y[rows], metric=metric, n_permutations=9)
        assert found.importances[0] > found.importances[1] > 3 * np.abs(found.importances[2:]).max()
        assert (found.pvalues[:2] == 0.1).all()
        assert (found.standard_errors[:2] > 0).all()


def test_episodes_give_the_true_hazard_ratios():
    x, y, subject = Visits.draw(np.random.default_rng(0), 3000, EFFECTS["linear"]).rows()
    model = fit(x, y, clusters=subject, oob_score=True)
    slopes = np.linalg.lstsq(np.c_[x, np.ones(len(x))], model.predict(x), rcond=None)[0][:-1]
    np.testing.assert_allclose(slopes, [0.7, 0.5, 0.5, 0, 0, 0], atol=0.17)
    assert model.oob_log_loss_ < 0


def test_one_seed_gives_one_model_which_is_stored_whole(tmp_path, monkeypatch):
    x = RNG.standard_normal((9000, 40))
    y = simulate(RNG, x[:, 0])
    first = fit(x, y, n_jobs=7, n_estimators=6)
    first.save(tmp_path / "model")
    monkeypatch.setenv("MAXSTAT_FOREST_SIMD", "portable")
    again, loaded = fit(x, y, n_jobs=1, n_estimators=6), BoostedForest.load(tmp_path / "model")
    for other in (again, loaded, pickle.loads(pickle.dumps(first))):
        np.testing.assert_array_equal(other.oob_survival(x, TIMES), first.oob_survival(x, TIMES))
        np.testing.assert_array_equal(other.in_bag_counts(3), first.in_bag_counts(3))
    assert loaded.get_params() == first.get_params()


@pytest.mark.parametrize("n", [1, 2, 3, 12])
@beyond_follow_up
def test_tiny_data_with_one_event_still_give_curves(n):
    model = fit(X[:n], surv(np.arange(n) + 1, np.arange(n) == 0))
    np.testing.assert_allclose(
        model.predict_survival(X[:1], [0, 5]), [[1, np.exp(-1 / n)]], atol=0.01
    )


def test_its_trees_are_shown_as_text_only():
    assert "leaf, log hazard +0." in fit().export_text()
    with pytest.raises(ValueError, match="hold steps of the log hazard"):
        plot.tree(fit())
