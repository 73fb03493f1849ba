import json
import pickle

import numpy as np
import pytest
from helpers import assert_same_trees, reference, simulate, whole_tree
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    metrics,
    surv,
)

RNG = np.random.default_rng(0)
X = RNG.standard_normal((200, 3))
Y = simulate(RNG, X[:, 0])
CAUSE = Y["event"] * RNG.integers(1, 3, 200)
COPIES = RNG.integers(0, 4, 200)
TIMES = np.array([0.2, 0.5, 1.0])
OUTCOMES = {
    Forest: Y,
    BlendedForest: Y,
    CompetingRisksForest: competing_risks(Y["time"], CAUSE),
    RegressionForest: np.log(Y["time"]),
    ClassificationForest: CAUSE,
}
R_CASES = pytest.mark.parametrize("case", reference("weights"), ids=["untied", "tied"])


@R_CASES
def test_weighted_metrics_are_those_of_survival_and_survey(case):
    event, at, by = np.array(case["cause"]) > 0, case["times"], {"sample_weight": case["weight"]}
    y, late = surv(case["time"], event), surv(case["time"], event, case["entry"])
    found = {
        "kaplan_meier": metrics.kaplan_meier(y, at, **by),
        "with_entry": metrics.kaplan_meier(late, at, **by),
        "aalen_johansen": metrics.aalen_johansen(
            competing_risks(case["time"], case["cause"]), at, **by
        ),
        "concordance": metrics.concordance_index(y, case["x"], **by),
        "uno": metrics.concordance_index_ipcw(y, case["x"], **by),
    }
    for name, value in found.items():
        np.testing.assert_allclose(value, case[name], rtol=1e-6, err_msg=name)


@R_CASES
def test_a_leaf_holds_the_weighted_estimates_of_survival_and_survey(case):
    event, at, x = np.array(case["cause"]) > 0, case["times"], np.zeros((150, 1))

    def root(kind, y):
        return kind(1, alpha=1, max_samples=1.0).fit(x, y, case["weight"])

    forest = root(Forest, surv(case["time"], event))
    found = {
        "kaplan_meier": forest.predict_survival(x, at),
        "cumulative_hazard": forest.predict_cumulative_hazard(x, at),
        "with_entry": root(Forest, surv(case["time"], event, case["entry"])).predict_survival(
            x, at
        ),
        "aalen_johansen": root(
            CompetingRisksForest, competing_risks(case["time"], case["cause"])
        ).predict_incidence(x, at),
        "mean": root(RegressionForest, case["x"]).predict(x),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values[0], case[name], atol=1e-4, err_msg=name)


@R_CASES
def test_the_error_of_a_weighted_mean_is_near_that_of_survey(case):
    x = np.zeros((150, 1))
    forest = RegressionForest(3000, random_state=0).fit(x, case["x"], case["weight"])
    assert forest.predict_mean_interval(x[:1]).std[0] == pytest.approx(case["mean_error"], rel=0.2)


@pytest.mark.parametrize("entry", [None, 0.4 * Y["time"] * RNG.random(200)], ids=["", "entry"])
@pytest.mark.parametrize("has_causes", [False, True])
@pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
def test_a_whole_weight_in_a_metric_is_so_many_copies_of_the_row(has_causes, entry):
    y = (
        competing_risks(Y["time"], CAUSE, entry=entry)
        if has_causes
        else surv(Y["time"], CAUSE > 0, entry)
    )
    curves = 1 / (1 + np.exp(X[:, :1]) * TIMES)
    chances, rows = 1 - curves if has_causes else curves, np.repeat(np.arange(200), COPIES)
    calls = [
        (metrics.concordance_index, X[:, 0], []),
        (metrics.time_dependent_auc, X[:, 0], [TIMES]),
        (metrics.brier_score, chances, [TIMES]),
        (metrics.integrated_brier_score, chances, [TIMES]),
    ] + [(metrics.concordance_index_ipcw, X[:, 0], [])] * (entry is None)
    for metric, values, more in calls:
        weighted = metric(y, values, *more, sample_weight=COPIES / 7)
        np.testing.assert_allclose(weighted, metric(y[rows], values[rows], *more), rtol=1e-6)
        assert np.all(weighted != metric(y, values, *more))


@pytest.mark.parametrize("kind", OUTCOMES)
def test_equal_weights_are_none_and_the_unit_of_weights_does_not_matter(kind):
    def fit(weights):
        return kind(10, random_state=0).fit(X, OUTCOMES[kind], weights)

    np.testing.assert_array_equal(fit(np.full(200, 3.5)).predict(X), fit(None).predict(X))
    assert_same_trees(fit(COPIES), fit(COPIES / 4))
    assert (fit(COPIES).apply(X) != fit(COPIES > 0).apply(X)).any()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fit(COPIES))).predict(X), fit(COPIES).predict(X)
    )


def test_a_split_follows_the_heavy_rows():
    rng = np.random.default_rng(1)
    x, is_heavy = rng.standard_normal((1500, 2)), np.arange(1500) < 400
    y, weights = simulate(rng, np.where(is_heavy, x[:, 0], x[:, 1])), np.where(is_heavy, 20, 1)
    assert whole_tree(x, y, max_depth=1).trees_[0].feature[0] == 1
    stump = Forest(1, alpha=1, max_depth=1, max_features=None, max_samples=1.0)
    assert stump.fit(x, y, weights).trees_[0].feature[0] == 0


def test_out_of_bag_scores_are_weighted():
    weights = 1 + 4 * (X[:, 1] > 0)
    forest = Forest(60, oob_score=True, random_state=0).fit(X, Y, weights)
    curves = forest.oob_survival(X, forest.oob_times_)
    assert forest.oob_brier_score_ == pytest.approx(
        metrics.integrated_brier_score(Y, curves, forest.oob_times_, sample_weight=weights)
    )
    numbers = RegressionForest(60, oob_score=True, random_state=0).fit(X, Y["time"], weights)
    errors = [
        Y["time"] - numbers.oob_predict(X),
        Y["time"] - np.average(Y["time"], weights=weights),
    ]
    left, total = np.square(errors) @ weights
    assert numbers.oob_score_ == pytest.approx(1 - left / total)


@pytest.fixture(scope="module")
def case_cohort():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 4))
    time = rng.exponential(size=20_000) / (0.008 * np.exp(0.7 * x[:, 0]))
    case = time < 5
    kept = case | (rng.random(20_000) < 0.05)
    sample = x[kept], surv(np.minimum(time, 5)[kept], case[kept]), np.where(case, 1, 20)[kept]
    return x[:4000], case.mean(), sample


@pytest.mark.parametrize("kind", [Forest, BlendedForest])
def test_a_case_cohort_sample_gives_the_risk_of_the_cohort(kind, case_cohort):
    x, risk, sample = case_cohort
    forest = kind(100, random_state=0).fit(*sample)
    assert 1 - forest.predict_survival(x, [5]).mean() == pytest.approx(risk, rel=0.1)


def test_weights_as_draws_warn_when_they_saturate(case_cohort):
    x, risk, sample = case_cohort
    with pytest.warns(UserWarning, match='saturate.*weighting="estimate"'):
        forest = Forest(20, weighting="draw", random_state=0).fit(*sample)
    assert 1 - forest.predict_survival(x, [5]).mean() > 3 * risk
    Forest(20, weighting="draw", max_samples=0.1).fit(*sample)


def test_balanced_classes_have_even_chances_on_noise():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(3000, 4)), rng.random(3000) < 0.05
    chances = [
        ClassificationForest(100, class_weight=weight, random_state=0).fit(x, y).predict_proba(-x)
        for weight in (None, "balanced")
    ]
    np.testing.assert_allclose([c[:, 1].mean() for c in chances], [y.mean(), 0.5], rtol=0.1)


def test_class_weights_multiply_sample_weights_and_are_saved(tmp_path):
    forest = ClassificationForest(10, class_weight={2: 3.0}, random_state=0).fit(X, CAUSE, COPIES)
    by_row = ClassificationForest(10, random_state=0).fit(X, CAUSE, COPIES * (1 + 2 * (CAUSE == 2)))
    np.testing.assert_array_equal(forest.predict_proba(X), by_row.predict_proba(X))
    forest.save(tmp_path / "model")
    assert ClassificationForest.load(tmp_path / "model").class_weight == {2: 3.0}


@pytest.mark.parametrize("weight", ["even", {7: 2.0}, {1: -1}, [1, 2]], ids=json.dumps)
def test_a_wrong_class_weight_is_refused(weight):
    with pytest.raises(ValueError, match="class_weight"):
        ClassificationForest(2, class_weight=weight).fit(X, CAUSE)


def test_a_few_rows_with_nearly_all_the_weight_are_noticed():
    with pytest.warns(DataWarning, match="precision of only 2.0 rows"):
        Forest(5).fit(X, Y, np.where(np.arange(200) < 2, 1e4, 1))
