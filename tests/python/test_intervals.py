import matplotlib.pyplot as plt
import numpy as np
import pytest
from intervals import KINDS, TIMES, draw, measure
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    competing_risks,
    plot,
    surv,
)


@pytest.fixture(scope="module")
def large(gbsg2):
    return Forest(700, random_state=0).fit(*gbsg2)


@pytest.mark.parametrize(
    ("design", "kind"),
    [*(("", kind) for kind in KINDS), ("three copies", "survival"), ("five episodes", "survival")],
)
def test_the_standard_error_is_near_the_true_spread(design, kind):
    # A yes or no says less than a time does, so classes get more rows.
    n = 600 if kind == "chance of a class" else 300
    ratio, covers_the_mean, _ = measure(n, 100 + n, 20, design, kind)
    assert 0.8 < ratio < 1.25
    assert covers_the_mean > 0.87


@pytest.mark.parametrize("entry", [None, np.arange(200) % 2 * 0.05])
def test_without_covariates_it_is_near_greenwoods(entry):
    time = 0.04 + np.random.default_rng(0).exponential(size=200)
    y = surv(time, np.ones(200), None if entry is None else np.where(time > 0.1, entry, 0))
    found = (
        Forest(3000, alpha=0.5, random_state=0)
        .fit(np.ones((200, 1)), y)
        .predict_survival_interval([[1]], 0.7)
    )
    assert found.std[0, 0] == pytest.approx(np.sqrt(0.25 / 200), rel=0.2)


def test_bounds_lie_around_the_estimate_and_widen_with_the_level(large, gbsg2):
    x, times = gbsg2[0][:30], [2000, 0, 500]
    narrow, wide = (large.predict_survival_interval(x, times, level) for level in (0.5, 0.99))
    np.testing.assert_array_equal(wide.estimate, large.predict_survival(x, times))
    ordered = [
        0 * wide.std,
        wide.lower,
        narrow.lower,
        wide.estimate,
        narrow.upper,
        wide.upper,
        1 + 0 * wide.std,
    ]
    assert (np.diff(ordered, axis=0) >= 0).all()
    np.testing.assert_allclose(narrow.upper - narrow.lower, 2 * 0.6745 * narrow.std, rtol=0.1)
    np.testing.assert_array_equal(
        large.predict_survival_interval(x[7:8], 500).std, wide.std[7:8, 2:]
    )


def test_too_few_trees_are_named(gbsg2):
    with pytest.warns(UserWarning, match="n_estimators=600"):
        Forest(50, random_state=0).fit(*gbsg2).predict_survival_interval(gbsg2[0][:1], 500)


def test_what_cannot_be_done_is_explained(large, gbsg2):
    with pytest.raises(ValueError, match="level must be in"):
        large.predict_survival_interval(gbsg2[0], 500, 95)
    with pytest.raises(ValueError, match="lower max_samples"):
        Forest(3, alpha=1, max_samples=1.0).fit(*gbsg2).predict_survival_interval(gbsg2[0], 500)


def test_each_curve_gets_its_band(large, gbsg2):
    ax = plot.survival_curves(large, gbsg2[0][:2], level=0.9)
    lowest = large.predict_survival_interval(gbsg2[0][:2], large.unique_times_[-1], 0.9).lower[:, 0]
    for band, bound in zip(ax.collections, lowest, strict=True):
        assert bound in band.get_paths()[0].vertices[:, 1]
    plt.close("all")


def test_without_covariates_means_and_chances_have_their_textbook_errors():
    rng, x = np.random.default_rng(0), np.ones((200, 1))
    numbers, classes = 50 + 3 * rng.standard_normal(200), rng.random(200) < 0.3
    mean = RegressionForest(3000, random_state=0).fit(x, numbers).predict_mean_interval([[1]])
    assert mean.std[0] == pytest.approx(numbers.std() / np.sqrt(200), rel=0.2)
    assert mean.upper - mean.estimate == pytest.approx(1.96 * mean.std, rel=1e-3)
    chance = (
        ClassificationForest(3000, random_state=0).fit(x, classes).predict_proba_interval([[1]])
    )
    np.testing.assert_allclose(chance.std, classes.std() / np.sqrt(200), rtol=0.2)
    np.testing.assert_allclose(chance.lower, 1 - chance.upper[:, ::-1])


@pytest.mark.parametrize("is_delayed", [False, True])
def test_without_censoring_an_incidence_has_the_error_of_a_share(is_delayed):
    rng = np.random.default_rng(0)
    time, cause = 0.04 + rng.exponential(size=300), 1 + (rng.random(300) < 0.25)
    entry = np.where(time > 0.1, np.arange(300) % 2 * 0.05, 0) if is_delayed else None
    forest = CompetingRisksForest(3000, alpha=0.5, random_state=0)
    forest.fit(np.ones((300, 1)), competing_risks(time, cause, censored=[], entry=entry))
    found = forest.predict_incidence_interval([[1]], [0.5, 2])
    np.testing.assert_allclose(
        found.std, np.sqrt(found.estimate * (1 - found.estimate) / 300), rtol=0.2
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_interval_has_the_shape_and_the_labels_of_its_prediction(kind):
    (estimator, method), (x, y, true) = KINDS[kind], draw(np.random.default_rng(0), 100, kind)
    forest = estimator(400, random_state=0).fit(x, y)
    times = [TIMES] if hasattr(forest, "unique_times_") else []
    found = getattr(forest, method)(x, *times)
    predict = getattr(forest, method.removesuffix("_interval"), forest.predict)
    np.testing.assert_array_equal(found.estimate, predict(x, *times))
    assert found.std.shape == true.shape
    assert (found.lower <= found.estimate).all()
    assert (found.estimate <= found.upper).all()
    assert kind == "mean" or 0 <= found.lower.min() < found.upper.max() <= 1
    frame = found.to_frame()
    assert frame.shape == (true.size, true.ndim + 4)
    assert frame["upper"].iloc[-1] == found.upper.flat[-1]


def test_a_blend_and_competing_risks_get_bands_too(gbsg2):
    x, y = gbsg2[0][:100], gbsg2[1][:100]
    causes = competing_risks(y["time"], y["event"] * (1 + np.arange(100) % 2))
    for forest in (BlendedForest(400).fit(x, y), CompetingRisksForest(400).fit(x, causes)):
        assert len(plot.survival_curves(forest, x[:2], level=0.9).collections) == 2
    plt.close("all")


def test_trees_without_splits_have_nearly_the_standard_error_of_a_share():
    rng = np.random.default_rng(0)
    X, y = rng.random((400, 2)), surv(np.arange(1, 401), np.ones(400))
    forests = (Forest(min_samples_split=1000, random_state=seed).fit(X, y) for seed in range(4))
    found = np.mean([forest.predict_survival_interval(X[:1], 200).std for forest in forests])
    assert found == pytest.approx(np.sqrt(0.25 / 400), rel=0.2)
