import matplotlib.pyplot as plt
import numpy as np
import pytest
from intervals import measure
from maxstat_forest import Forest, plot, surv


@pytest.fixture(scope="module")
def large(gbsg2):
    return Forest(700, random_state=0).fit(*gbsg2)


@pytest.mark.parametrize("design", ["", "three copies", "five episodes"])
def test_the_standard_error_is_near_the_true_spread(design):
    ratio, covers_the_mean, _ = measure(300, 400, 20, design)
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
