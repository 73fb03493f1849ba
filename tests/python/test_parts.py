"""The parts of the blends, and the blend for competing risks."""

import pickle

import numpy as np
import pytest
from boosting import few_real_columns, study
from competing import draw
from helpers import assert_same_forest, simulate
from maxstat_forest import (
    BlendedCompetingRisksForest,
    BlendedForest,
    CompetingRisksForest,
    competing_risks,
    metrics,
    surv,
    validate,
)

RNG = np.random.default_rng(0)
TIMES = np.array([0.2, 0.7, 1.5])
EVERY_PART = ("forest", "linear", "smooth", "sparse", "boosted")


@pytest.fixture(autouse=True)
def same_draws_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(1).bit_generator.state


def blend(x, y, kind=BlendedForest, **parameters):
    return kind(**{"n_estimators": 60, "random_state": 0} | parameters).fit(x, y)


def error(model, x, logs):
    return np.mean((model.predict_survival(x, TIMES) - np.exp(-np.outer(np.exp(logs), TIMES))) ** 2)


@pytest.mark.parametrize(
    ("n", "p", "parts"),
    [(200, 5, {"smooth"}), (1500, 5, {"smooth", "boosted"}), (200, 500, {"smooth", "sparse"})],
)
def test_the_parts_follow_the_size_of_the_data(n, p, parts):
    x = RNG.standard_normal((n, p))
    model = blend(x, simulate(RNG, 1.5 * x[:, 0]))
    assert set(model.weights_) == {"forest", *parts}
    assert sum(model.weights_.values()) == pytest.approx(1)
    assert f"forest {model.forest_weight_:.2f}" in repr(model.summary())


def test_the_smooth_part_bends_only_where_the_data_do():
    x = RNG.standard_normal((1400, 4))
    bent, straight = x[:, 0] ** 2 - 1 + 0.5 * x[:, 1], 0.5 * x[:, 1]
    ratios = []
    for logs in (bent, straight):
        y = simulate(RNG, logs[:400])
        smooth, linear = (blend(x[:400], y, parts=[part]) for part in ("smooth", "linear"))
        ratios.append(error(smooth, x[400:], logs[400:]) / error(linear, x[400:], logs[400:]))
        assert smooth.cox_coef_[1] == pytest.approx(0.5, abs=0.15)
    assert ratios[0] < 0.3
    np.testing.assert_array_equal(smooth.predict(x), linear.predict(x))


def test_a_few_real_columns_among_thousands_are_found():
    truth, ours, forest, slope = few_real_columns(400, 2000, 0.7, 0)
    assert truth - 0.03 < ours > forest + 0.05
    assert 0.8 < slope < 1.25


@pytest.mark.parametrize("part", ["sparse", "boosted"])
def test_a_part_never_sees_the_rows_that_score_it(part):
    scores = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, y = rng.standard_normal((150, 600)), simulate(rng, np.zeros(150))
        scores.append(blend(x, y, parts=[part], n_estimators=15, oob_score=True).oob_score_)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.04)


def test_the_forest_takes_over_where_hazards_cross():
    x, y, error_of = study("crossing hazards", 6000)
    model = blend(x, y)
    assert model.weights_["forest"] > 0.85
    assert error_of(model) <= error_of(model.forest_)


@pytest.mark.parametrize("parts", ["forest", (), ("trees",), ("forest", "forest"), None])
def test_bad_parts_are_refused(parts):
    with pytest.raises(ValueError, match="parts must be"):
        blend(np.eye(30), surv(np.arange(30) + 1, np.ones(30)), parts=parts)


def causes(n):
    """Covariates, an outcome with three causes, and the true incidences."""
    x = RNG.standard_normal((n, 5))
    hazards = [0.4, 0.2, 0.1] * np.exp(0.7 * np.c_[x[:, 0], x[:, 1] - x[:, 0], x[:, 2]])
    total = hazards.sum(axis=1)[:, None, None]
    return x, draw(RNG, hazards), hazards[..., None] / total * -np.expm1(-total * TIMES)


@pytest.mark.parametrize("n", [300, 2500], ids=["every time", "in pieces"])
@pytest.mark.parametrize("is_delayed", [False, True])
def test_blended_incidences_are_coherent_and_beat_the_forest(n, is_delayed):
    (x, y, _), (new, _, true) = causes(n), causes(300)
    if is_delayed:
        entry = RNG.exponential(0.3, n) * (RNG.random(n) < 0.6)
        x, y, entry = (values[entry < y["time"]] for values in (x, y, entry))
        y = competing_risks(y["time"], y["cause"], entry=entry)
    model = blend(x, y, BlendedCompetingRisksForest)
    ours, forest = (
        np.mean((m.predict_incidence(new, TIMES) - true) ** 2) for m in (model, model.forest_)
    )
    assert ours < 0.8 * forest
    times = model.unique_times_
    incidence, survival = model.predict_incidence(new, times), model.predict_survival(new, times)
    np.testing.assert_allclose(incidence.sum(axis=1) + survival, 1, atol=1e-9)
    assert np.diff(incidence).min() > -1e-12
    start, tolerance = len(times) // 3, 1e-9 if n == 300 else 1e-3
    later = model.predict_incidence(new, times[start:], given=times[start])
    rise = incidence[..., start:] - incidence[..., [start]]
    np.testing.assert_allclose(later * survival[:, start, None, None], rise, atol=tolerance)
    assert np.corrcoef(model.predict(new, cause=2), true[:, 1, -1])[0, 1] > 0.9


def test_the_blend_for_causes_scores_explains_and_keeps_its_forest():
    x, y, _ = causes(500)
    model = blend(x, y, BlendedCompetingRisksForest, oob_score=True)
    assert_same_forest(model.forest_, blend(x, y, CompetingRisksForest, oob_score=True), x)
    times, unseen = model.oob_times_, model.oob_incidence(x, model.oob_times_)
    by_cause = [metrics.integrated_brier_score(y, unseen, times, cause=k) for k in (1, 2, 3)]
    assert model.oob_brier_score_ == pytest.approx(sum(by_cause))
    for metric in ("brier", "concordance"):
        found = model.permutation_importance(x, y, cause=3, metric=metric, n_permutations=4)
        assert (found.importances.argmax(), found.pvalues[2]) == (2, 0.2)
    alone = blend(x, y, BlendedCompetingRisksForest, parts=["forest"])
    np.testing.assert_allclose(
        alone.predict_incidence(x, TIMES), model.forest_.predict_incidence(x, TIMES)
    )
    own, given = (
        validate(m, rows, y, 1.0, cause=2).estimate
        for m, rows in ((model, x), (model.oob_incidence(x, 1.0)[:, 1], None))
    )
    np.testing.assert_allclose(own[2:], given[2:])
    np.testing.assert_allclose(own[:2], given[:2], atol=0.02)


@pytest.mark.parametrize("kind", [BlendedForest, BlendedCompetingRisksForest])
def test_every_part_is_stored_whole_and_the_same_on_any_threads(kind, tmp_path):
    x, y, _ = causes(300)
    y = surv(y["time"], y["cause"] == 1) if kind is BlendedForest else y
    model = blend(x, y, kind, parts=EVERY_PART, n_jobs=3)
    assert tuple(model.weights_) == EVERY_PART
    model.save(tmp_path / "model")
    loaded, again = kind.load(tmp_path / "model"), blend(x, y, kind, parts=EVERY_PART, n_jobs=1)
    assert loaded.parts == EVERY_PART
    for other in (loaded, again, pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.oob_survival(x, TIMES), model.oob_survival(x, TIMES))
        assert other.weights_ == model.weights_


def test_a_cause_without_events_has_no_incidence():
    x, y, _ = causes(200)
    model = BlendedCompetingRisksForest(30, random_state=0).fit(x, y, 1.0 * (y["cause"] != 2))
    assert not model.predict_incidence(x, TIMES)[:, 1].any()
    assert sum(model.weights_.values()) == pytest.approx(1)


def test_the_standard_errors_of_importance_include_the_shuffles():
    x = RNG.standard_normal((400, 3))
    y = simulate(RNG, x[:, 0] + x[:, 1])
    model = blend(x, y, parts=["forest", "boosted"])
    found = [model.permutation_importance(x, y, random_state=seed) for seed in range(30)]
    spread = np.std([one.importances for one in found], axis=0)
    errors = np.mean([one.standard_errors for one in found], axis=0)
    np.testing.assert_allclose(errors[:2], spread[:2], rtol=0.5)
    assert np.isnan(model.cox_coef_).all()
