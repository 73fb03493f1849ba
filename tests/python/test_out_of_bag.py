import numpy as np
import pytest
from helpers import simulate
from maxstat_forest import Forest, metrics, surv


@pytest.mark.parametrize("bootstrap", [False, True])
def test_a_row_is_predicted_only_by_trees_that_did_not_see_it(bootstrap):
    # With one leaf and distinct event times, a tree's curve drops at the times of its own rows.
    X, times = np.zeros((100, 1)), np.arange(101.0)
    forest = Forest(50, alpha=1, bootstrap=bootstrap, random_state=0).fit(
        X, surv(times[1:], np.ones(100))
    )
    drops = -np.diff(forest.oob_survival(X, times))
    assert (np.diag(drops) == 0).all()
    assert (drops > 0).mean() > 0.98


def test_the_scores_are_those_of_the_out_of_bag_curves(forest, gbsg2):
    X, y = gbsg2
    curves = forest.oob_survival(X, forest.oob_times_)
    expected = metrics.integrated_brier_score(y, curves, forest.oob_times_)
    assert forest.oob_brier_score_ == pytest.approx(expected, rel=1e-12)
    assert forest.oob_score_ == pytest.approx(
        metrics.concordance_index(y, forest.oob_risk(X)), abs=0.005
    )
    assert forest.oob_risk(X).mean() == pytest.approx(forest.predict(X).mean(), rel=0.05)
    assert 0.66 < forest.oob_score_ < forest.score(X, y)


def test_noise_scores_one_half_out_of_bag():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1000, 5)), simulate(rng, np.zeros(1000))
    forest = Forest(60, alpha=1, oob_score=True, random_state=0).fit(X, y)
    assert forest.score(X, y) > 0.75
    assert forest.oob_score_ == pytest.approx(0.5, abs=0.04)


def test_noise_with_few_events_and_shallow_trees_scores_one_half_too():
    def score(seed):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(200, 4)), surv(rng.exponential(size=200), rng.random(200) < 0.1)
        return Forest(oob_score=True, random_state=seed).fit(X, y).oob_score_

    assert np.mean([score(seed) for seed in range(40)]) == pytest.approx(0.5, abs=0.04)


def test_other_data_is_refused_but_another_layout_is_not(forest, gbsg2):
    X, _ = gbsg2
    altered = X.copy()
    altered[300, 2] += 1
    for other in (X[::-1], X[:-1], altered, -X):
        with pytest.raises(ValueError, match="not the training data"):
            forest.oob_survival(other, [365])
    same = np.asfortranarray(X, dtype=np.float32)
    np.testing.assert_array_equal(forest.oob_survival(same, [365]), forest.oob_survival(X, [365]))


def test_scores_exist_only_when_asked_for(gbsg2):
    forest = Forest(30, oob_score=True, random_state=0).fit(*gbsg2)
    assert hasattr(forest, "oob_score_")
    assert not hasattr(forest.set_params(oob_score=False).fit(*gbsg2), "oob_score_")


def test_scores_need_rows_out_of_bag(gbsg2):
    with pytest.raises(ValueError, match=r"no row is out of bag.*max_samples"):
        Forest(5, alpha=0.5, max_samples=1.0, oob_score=True).fit(*gbsg2)


def test_most_rows_may_be_censored_at_the_end_of_the_study():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    time = rng.exponential(np.exp(-X[:, 0]))
    forest = Forest(40, oob_score=True, random_state=0).fit(X, surv(time.clip(max=0.3), time < 0.3))
    assert 0 < forest.oob_brier_score_ < 0.25
