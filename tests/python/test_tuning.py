import numpy as np
import pytest
import workloads
from helpers import assert_same_forest, simulate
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
def test_one_growth_gives_what_six_fits_would(X, y, parameters):
    def fit(alpha):
        return Forest(40, alpha=alpha, oob_score=True, random_state=1, **parameters).fit(X, y)

    tuned = fit("auto")
    fits = {alpha: fit(alpha) for alpha in (0.1, 0.3, 0.5, 0.7, 0.9, 1)}
    assert tuned.alpha_path_ == pytest.approx(
        {a: f.oob_brier_score_ for a, f in fits.items()}, abs=1e-7
    )
    assert tuned.alpha_ == min(tuned.alpha_path_, key=tuned.alpha_path_.get)
    assert_same_forest(tuned, fits[tuned.alpha_], X)
    assert not hasattr(fits[1], "alpha_path_")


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
