"""`minprop="auto"`: markers that few rows carry are found, and not favoured."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulate, whole_tree
from maxstat_forest import Forest, maxstat_screen, maxstat_test
from simulation import rare_share

CODINGS = {
    "binary": lambda rng, carriers: carriers,
    "non-carriers": lambda rng, carriers: ~carriers,
    "rare level": lambda rng, carriers: np.where(carriers, "c", rng.choice(list("abde"), 2000)),
    "zero-inflated": lambda rng, carriers: carriers * rng.lognormal(size=2000),
    "variant": lambda rng, carriers: carriers * rng.choice([1, 2], 2000, p=[0.97, 0.03]),
    "missing": lambda rng, carriers: np.where(carriers, np.nan, rng.normal(size=2000)),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_carriers_are_predicted_near_the_truth(coding):
    rng, carriers, predicted = np.random.default_rng(0), np.arange(2000) < 100, []
    for seed in range(5):
        X = pd.DataFrame(rng.normal(size=(2000, 4))).add_prefix("noise")
        X["marker"] = CODINGS[coding](rng, carriers)
        forest = Forest(40, random_state=seed).fit(X, simulate(rng, np.log(6) * carriers))
        predicted.append(forest.predict_survival(X[carriers], [0.3]).mean())
        assert forest.feature_importances_.argmax() == 4
    assert np.mean(predicted) == pytest.approx(np.exp(-1.8), abs=0.1)


def test_a_share_keeps_its_meaning_in_forests_tests_and_screens():
    x = np.arange(2000) < 100
    y = simulate(np.random.default_rng(0), np.log(6) * x)
    assert whole_tree(x[:, None], y, minprop=0.1).trees_[0].feature[0] < 0
    assert maxstat_screen(x[:, None], y).n_cuts[0] == 0
    test = maxstat_test(x, y, minprop="auto")
    assert maxstat_screen(x[:, None], y, minprop="auto").pvalue[0] == test.pvalue < 1e-10
    assert whole_tree(x[:, None], y).trees_[0].log_pvalue[0] == pytest.approx(
        test.log_pvalue, rel=1e-5
    )


@pytest.mark.parametrize(("n", "margin"), [(50, 5), (100, 10), (1000, 10)])
def test_a_cut_leaves_ten_rows_or_a_tenth(n, margin):
    y = simulate(np.random.default_rng(0), np.zeros(n))
    cutpoints = maxstat_test(np.arange(1, n + 1), y, minprop="auto").cutpoints
    assert (cutpoints[0], cutpoints[-1]) == (margin, n - margin)


@pytest.mark.parametrize("events", [0.05, 0.3, 0.8])
def test_rare_null_markers_take_their_share_of_roots(events):
    assert rare_share(events, 150) == pytest.approx(0.5, abs=0.08)


def test_without_the_correction_they_take_more():
    assert rare_share(0.05, 100, minprop=0, max_features=None) > 0.65


def test_the_conditional_rule_corrects_a_rare_marker_too():
    x = np.arange(2000) < 30
    y = simulate(np.random.default_rng(0), 1.5 * x, censoring=10)
    roots = [
        whole_tree(x[:, None], y, split_rule="conditional", minprop=m).trees_[0]
        for m in ("auto", 0)
    ]
    assert roots[0].log_pvalue[0] == pytest.approx(
        maxstat_test(x, y, minprop="auto").log_pvalue, rel=1e-4
    )
    assert roots[0].log_pvalue[0] > roots[1].log_pvalue[0] + 1
