import pickle

import numpy as np
import pytest
import workloads
from helpers import assert_same_forest, assert_same_trees, simulate
from maxstat_forest import Forest
from test_predictors import FRAME, Y

WIDE = workloads.expression(90, 300)


@pytest.mark.parametrize(
    ("X", "y", "parameters"),
    [
        (FRAME, Y, {}),
        (FRAME, Y, {"bootstrap": True, "multiple_testing": "hommel"}),
        (FRAME, Y, {"split_rule": "conditional"}),
        (FRAME, Y, {"pvalue": "cond_mc", "n_permutations": 40}),
        (WIDE.x, WIDE.y, {"max_features": 0.5}),
    ],
)
def test_a_small_forest_is_its_own_pilot_and_gives_what_separate_fits_would(X, y, parameters):
    def fit(alpha):
        return Forest(30, alpha=alpha, oob_score=True, random_state=1, **parameters).fit(X, y)

    tuned = fit("auto")
    fits = {alpha: fit(alpha) for alpha in (0.1, 0.3, 0.5, 0.7, 0.9, 1)}
    assert list(tuned.alpha_path_) == list(fits)
    for alpha, loss in tuned.alpha_path_.items():
        assert loss == pytest.approx(fits[alpha].oob_brier_score_, abs=1e-12) or loss == np.inf
    assert tuned.alpha_ in (0.3, min(tuned.alpha_path_, key=tuned.alpha_path_.get))
    assert_same_forest(tuned, fits[tuned.alpha_], X)
    assert not hasattr(fits[1], "alpha_path_")


def test_a_pilot_estimates_the_loss_of_the_whole_forest_and_stops_once_it_has_turned(gbsg2):
    tuned = Forest(random_state=0).fit(*gbsg2)
    losses = np.array(list(tuned.alpha_path_.values()))
    assert (list(tuned.alpha_path_)[losses.argmin()], losses[-1]) == (tuned.alpha_, np.inf)
    for alpha, loss in tuned.alpha_path_.items():
        fixed = Forest(alpha=alpha, oob_score=True, random_state=0).fit(*gbsg2)
        assert loss == pytest.approx(fixed.oob_brier_score_, abs=0.002) or loss == np.inf
        if alpha == tuned.alpha_:
            assert_same_trees(tuned, fixed)
    assert pickle.loads(pickle.dumps(tuned)).alpha_path_ == tuned.alpha_path_


@pytest.mark.parametrize(("n", "size"), [(50, 3), (700, 5), (10_000, 12)])
def test_leaves_grow_with_the_rows_that_have_a_weight(n, size):
    study, weights = workloads.registry(2 * n), np.arange(2 * n) % 2
    forest = Forest(2, alpha=1, random_state=0).fit(study.x, study.y, weights)
    assert forest.min_samples_leaf_ == forest.trees_[0].n_samples.min() == size
    assert forest.set_params(min_samples_leaf=3).fit(study.x, study.y).min_samples_leaf_ == 3


def test_noise_gets_shallow_trees_and_an_interaction_deep_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    assert Forest(100, random_state=0).fit(X, simulate(rng, np.zeros(500))).alpha_ <= 0.3
    assert (
        Forest(100, random_state=0).fit(X, simulate(rng, 2 * np.sign(X[:, 0] * X[:, 1]))).alpha_
        >= 0.7
    )


def test_with_no_rows_out_of_bag_it_asks_for_a_number(gbsg2):
    with pytest.raises(ValueError, match="alpha must be a number, as no row is out of bag"):
        Forest(max_samples=1.0).fit(*gbsg2)


def test_a_flat_loss_usually_ends_the_search_early_at_a_cheap_alpha():
    # The seed still decides some fits, so the claims are about shares of them.
    forests = []
    for data_seed in range(12):
        rng = np.random.default_rng(data_seed)
        x, y = rng.standard_normal((200, 3000)), simulate(rng, np.zeros(200))
        seeds = range(10 * data_seed, 10 * data_seed + 10)
        forests += [Forest(300, random_state=seed, n_jobs=1).fit(x, y) for seed in seeds]
    assert np.mean([f.alpha_ == 0.3 and np.isinf(f.alpha_path_[0.7]) for f in forests]) > 0.5
    assert np.mean([f.alpha_ <= 0.3 and np.isinf(f.alpha_path_[0.9]) for f in forests]) >= 0.85


@pytest.mark.parametrize(("n", "p", "tried"), [(300, 4, 3), (300, 8, 6), (2000, 4, 4)])
def test_a_small_study_with_few_columns_tries_two_thirds(n, p, tried):
    rng = np.random.default_rng(0)
    assert Forest(2).fit(rng.random((n, p)), simulate(rng, np.zeros(n))).max_features_ == tried
