import numpy as np
import pytest
from helpers import outcome_of, reference
from hypothesis import given
from test_growth import tied_data

from maxstat_forest import metrics, surv

cases = pytest.mark.parametrize("case", reference("metrics"), ids=["untied", "tied"])


@cases
def test_the_brier_score_matches_pec(case):
    scores = metrics.brier_score(outcome_of(case), case["survival"], case["times"])
    np.testing.assert_allclose(scores, case["brier"], rtol=1e-10)


@cases
def test_the_integral_is_a_trapezoid_over_times_in_any_order(case):
    times, brier = np.array(case["times"]), np.array(case["brier"])
    expected = (np.diff(times) * (brier[1:] + brier[:-1]) / 2).sum() / np.ptp(times)
    order = np.random.default_rng(0).permutation(len(times))
    score = metrics.integrated_brier_score(
        outcome_of(case), np.array(case["survival"])[:, order], times[order]
    )
    assert score == pytest.approx(expected, rel=1e-10)


@cases
def test_harrells_c_matches_r(case):
    assert metrics.concordance_index(outcome_of(case), case["risk"]) == pytest.approx(
        case["harrell"], rel=1e-12
    )


@given(tied_data())
def test_harrells_c_counts_the_pairs(data):
    X, y = data
    time, event, risk = y["time"], y["event"], X[:, 0]
    first = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    if first.any():
        expected = (np.sign(risk[:, None] - risk)[first].mean() + 1) / 2
        assert metrics.concordance_index(y, risk) == pytest.approx(expected)


def test_y_train_supplies_the_censoring_curve():
    y = surv([1, 5], [1, 1])
    half_censored_at_2 = surv([2, 9], [0, 1])
    assert metrics.brier_score(y, [[0.5], [0.5]], [3]) == 0.25
    assert metrics.brier_score(y, [[0.5], [0.5]], [3], half_censored_at_2) == (0.25 + 0.5) / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: metrics.concordance_index(y, [1, 2]), "y has 3 rows but risk has 2"),
        (lambda y: metrics.concordance_index(y, [1, np.nan, 2]), "row 1 has NaN"),
        (lambda y: metrics.brier_score(y, np.ones((2, 3)), [1, 2]), r"rows by times is \(3, 2\)"),
        (lambda y: metrics.brier_score(y, [0.5, 0.5, 7], [1]), "between 0 and 1, but row 2 has 7"),
        (
            lambda y: metrics.brier_score(y, np.ones((3, 3)), [1, 3, 8]),
            r"times \[3.0, 8.0\] cannot",
        ),
        (lambda y: metrics.integrated_brier_score(y, np.ones(3), [1]), "two different times"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(surv([1, 2, 3], [1, 1, 0]))
