"""Regression and classification."""

import pickle
from typing import get_args

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shap
import workloads
from containers import COLUMNS
from helpers import assert_same_trees, groups, mean_leaves, reference, root_features
from maxstat_forest import (
    ClassificationForest,
    DataWarning,
    Forest,
    RegressionForest,
    maxstat_screen,
    maxstat_test,
    plot,
    read_plink,
    surv,
)
from maxstat_forest.typing import PValue
from sklearn.metrics import brier_score_loss, r2_score
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from tabular import NULL_OUTCOMES, null_shares
from test_genotypes import write

RNG = np.random.default_rng(0)
X = RNG.standard_normal((300, 4))
NUMBERS = 2 * X[:, 0] + (X[:, 1] > 0) + RNG.standard_normal(300)
CLASSES = np.array(["low", "mid", "top"])[np.digitize(NUMBERS, [-0.5, 1.5])]
WHOLE = {"n_estimators": 1, "alpha": 1, "max_samples": 1.0, "max_features": None}
cases = pytest.mark.parametrize("case", reference("numeric"), ids=["untied", "tied"])
both = pytest.mark.parametrize("y", [NUMBERS, CLASSES], ids=["numbers", "classes"])


def fit(y, X=X, weights=None, clusters=None, **parameters):
    kind = RegressionForest if np.asarray(y).dtype.kind == "f" else ClassificationForest
    forest = kind(**{"n_estimators": 40, "random_state": 0} | parameters)
    return forest.fit(X, y, weights, clusters=clusters)


def output(forest, X=X):
    return getattr(forest, "predict_proba", forest.predict)(X)


@parametrize_with_checks(
    [RegressionForest(20), ClassificationForest(20)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "weights are chances, as in any forest"
    },
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


@cases
def test_whole_trees_group_rows_as_ranger_does(case):
    settings = {"alpha": 0.5, "minprop": 0, "min_samples_split": 31, "min_samples_leaf": 1}
    forest = fit(
        np.array(case["y"], float),
        np.array(case["x"])[:, [0, 3]],
        scores="ranks",
        pvalue="lau94",
        **WHOLE | settings,
    )
    assert groups(forest.apply(np.array(case["x"])[:, [0, 3]])[:, 0]) == groups(case["leaf"])


@cases
def test_the_tests_match_maxstat_and_coin(case):
    x, y = np.array(case["x"]), np.array(case["y"])
    test = maxstat_test(x[:, 1], y, outcome="regression", pvalue="lau94")
    expected = [case["statistic"], case["cutpoint"], min(case["lau94"], 1)]
    np.testing.assert_allclose([test.statistic, test.cutpoint, test.pvalue], expected)
    values = maxstat_screen(x, y, outcome="regression", scores="values")
    assert values.statistic[1] == pytest.approx(case["values"])
    three = np.where(y > 1, "high", np.where(y > 0, "mid", "low"))
    for classes, chosen in ((y > 1, None), (three, "high")):
        test = maxstat_test(x[:, 1], classes, outcome="classification", positive_class=chosen)
        assert test.statistic == pytest.approx(case["classes"])


def test_the_values_give_the_cuts_and_means_of_the_variance_rule():
    settings = {"max_depth": 3, "min_samples_leaf": 5}
    ours = fit(NUMBERS, X[:, :1], minprop=0, **WHOLE | settings).predict(X[:, :1])
    np.testing.assert_allclose(
        ours, DecisionTreeRegressor(**settings).fit(X[:, :1], NUMBERS).predict(X[:, :1])
    )


def test_the_root_is_the_best_split_of_any_class_and_leaves_hold_shares():
    roots = [fit(k == CLASSES, **WHOLE).trees_[0].log_pvalue[0] for k in np.unique(CLASSES)]
    forest = fit(CLASSES, max_depth=2, **WHOLE)
    assert forest.trees_[0].log_pvalue[0] == pytest.approx(min(roots))
    assert f"for class {forest.classes_[np.argmin(roots)]}," in forest.export_text().splitlines()[0]
    leaves = forest.apply(X)[:, 0]
    shares = pd.crosstab(leaves, CLASSES, normalize="index").loc[leaves]
    np.testing.assert_allclose(forest.predict_proba(X), shares)


def test_a_class_that_is_absent_from_a_bag_changes_nothing():
    two, weights = np.where(NUMBERS > 0, "b", "c"), np.arange(300) > 0
    # A node's draws depend on the index of its score, so ties between columns are left out.
    settings = {"weights": weights, "alpha": 0.5, "X": X[:, :1]}
    three = fit(np.r_[["a"], two[1:]], **settings).predict_proba(X[:, :1])
    assert (three[:, 0] == 0).all()
    np.testing.assert_array_equal(three[:, 1:], fit(two, **settings).predict_proba(X[:, :1]))


def test_an_absent_class_changes_only_which_of_two_tied_columns_wins():
    two, weights = np.where(NUMBERS > 0, "b", "c"), np.arange(300) > 0
    forests = [fit(y, weights=weights, alpha=0.5) for y in (np.r_[["a"], two[1:]], two)]
    for one, other in zip(*(forest.trees_ for forest in forests), strict=True):
        n = min(len(one.feature), len(other.feature))
        last = next(iter(np.flatnonzero(one.feature[:n] != other.feature[:n])), n - 1)
        np.testing.assert_equal(one.log_pvalue[last], other.log_pvalue[last])


@pytest.mark.parametrize("outcome", NULL_OUTCOMES)
def test_no_null_covariate_is_favoured(outcome):
    np.testing.assert_allclose(null_shares(outcome, 600)[0], 0.2, atol=0.035)


@pytest.mark.parametrize("positives", [0.05, 0.5])
def test_rare_null_markers_get_their_share_with_a_rare_class(positives):
    rng, roots = np.random.default_rng(0), []
    for seed in range(150):
        x, y = rng.random((1000, 40)) < np.repeat([0.02, 0.4], 20), rng.random(1000) < positives
        roots.extend(
            root_features(
                fit(
                    y, x, n_estimators=4, alpha=1, max_depth=1, max_features=None, random_state=seed
                )
            )
        )
    assert np.mean(np.array(roots) < 20) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    ("scale", "offset"), [(2.0**-40, 0), (2.0**40, 0), (1, 2.0**40), (2**20, 2.0**60)]
)
def test_neither_scale_nor_offset_changes_a_tree(scale, offset):
    y = (8 * NUMBERS).round()
    plain, moved = fit(y, oob_score=True), fit(offset + scale * y, oob_score=True)
    assert_same_trees(moved, plain)
    np.testing.assert_allclose((moved.predict(X) - offset) / scale, plain.predict(X), atol=1e-3)
    assert moved.oob_score_ == pytest.approx(plain.oob_score_, abs=1e-4)


@pytest.mark.parametrize("scores", ["values", "ranks"])
def test_one_huge_outlier_does_not_hide_the_rest(scores):
    forest = fit(np.r_[1e12, NUMBERS[1:]], scores=scores, alpha=1)
    is_far = (forest.apply(X) != forest.apply(X[:1])).all(axis=1)
    assert is_far.sum() > 50
    assert r2_score(NUMBERS[is_far], forest.predict(X[is_far])) > 0.5


def test_ranks_ignore_a_monotone_transform_and_values_do_not():
    trees = {
        s: [fit(y, scores=s, alpha=0.5) for y in (NUMBERS, np.exp(NUMBERS))]
        for s in ("ranks", "values")
    }
    assert_same_trees(*trees["ranks"])
    assert mean_leaves(trees["values"][0]) != mean_leaves(trees["values"][1])


def test_the_out_of_bag_scores_are_those_of_the_predictions():
    forest = fit(NUMBERS, oob_score=True)
    assert forest.oob_score_ == pytest.approx(r2_score(NUMBERS, forest.oob_predict(X)))
    assert 0.7 < forest.oob_score_ < forest.score(X, NUMBERS)
    for y in (CLASSES, NUMBERS > 0):
        forest = fit(y, oob_score=True)
        chances = forest.oob_predict_proba(X)
        assert forest.oob_score_ == np.mean(forest.classes_[chances.argmax(axis=1)] == y)
        scored = list(zip(forest.classes_, chances.T, strict=True))
        # Of two classes, only the second is scored.
        scored = scored[1:] if len(scored) == 2 else scored
        brier = sum(brier_score_loss(y == label, chance) for label, chance in scored)
        assert forest.oob_brier_score_ == pytest.approx(brier)


@both
def test_alpha_follows_the_signal_and_clusters_are_respected(y):
    assert fit(np.random.default_rng(2).permutation(y), n_estimators=200).alpha_ <= 0.5
    rows, noise = np.repeat(np.arange(100), 3), np.random.default_rng(1).permutation(y)
    scores = [
        fit(noise[rows], X[rows], clusters=c, oob_score=True).oob_score_ for c in (rows, None)
    ]
    assert scores[0] < scores[1] - 0.2


@both
@pytest.mark.parametrize(
    "settings", [*({"pvalue": p} for p in get_args(PValue)), {"split_rule": "conditional"}]
)
def test_every_pvalue_and_rule_finds_the_signal(y, settings):
    forest = fit(y[:60], X[:60], n_permutations=2000, max_depth=2, **WHOLE | settings)
    assert root_features(forest).tolist() == [0]


@both
@pytest.mark.filterwarnings("ignore")
def test_it_explains_itself(y):
    forest = fit(y)
    importance = forest.permutation_importance(X, y, n_permutations=4)
    assert importance.importances.argmax() == forest.feature_importances_.argmax() == 0
    assert importance.pvalues[0] == 0.2
    dependence = forest.partial_dependence(X, 0, values=[-1, 1])
    np.testing.assert_allclose(
        dependence.prediction[1], output(forest, np.c_[np.ones(300), X[:, 1:]]).mean(axis=0)
    )
    assert (
        plot.partial_dependence(dependence).lines[0].get_ydata()[0] == dependence.prediction.flat[0]
    )
    explainer = shap.TreeExplainer(forest.export_shap())
    total = explainer.shap_values(X[:5]).sum(axis=1) + explainer.expected_value
    np.testing.assert_allclose(total, output(forest, X[:5]), atol=1e-9)
    plt.close("all")


@both
def test_it_is_stored_whole_on_any_threads_and_only_its_own_class_loads_it(y, tmp_path):
    forest = fit(y, oob_score=True)
    forest.save(tmp_path / "model")
    for copy in (
        type(forest).load(tmp_path / "model"),
        pickle.loads(pickle.dumps(forest)),
        fit(y, oob_score=True, n_jobs=3),
    ):
        np.testing.assert_array_equal(copy.predict(X), forest.predict(X), strict=True)
        assert (copy.oob_score_, copy.alpha_path_) == (forest.oob_score_, forest.alpha_path_)
    with pytest.raises(ValueError, match=f"load it as a {type(forest).__name__}"):
        Forest.load(tmp_path / "model")


@both
def test_genotypes_categories_and_missing_values_are_read(y, tmp_path):
    calls = workloads.gwas(300, 600).x
    assert_same_trees(fit(y, read_plink(write(tmp_path / "study", calls))), fit(y, calls))
    frame = pd.DataFrame({"site": np.where(X[:, 0] > 1, None, np.where(X[:, 0] > 0, "a", "b"))})
    assert len(np.unique(output(fit(y, frame), frame), axis=0)) == 3


@pytest.mark.parametrize(
    "labels",
    [
        [True, False],
        [10, -2],
        [1.0, 3.0],
        [2**63 + 1, 2**63],
        np.array([b"a", b"b"]),
        np.array([9, 10], object),
        np.array(["2020", "2021"], "M8[Y]"),
    ],
    ids=str,
)
def test_labels_come_back_as_they_were(labels):
    y = np.array(labels)[1 * (X[:, 0] > 0)]
    forest = pickle.loads(pickle.dumps(ClassificationForest(20, random_state=0).fit(X, y)))
    assert forest.classes_.tolist() == np.unique(y).tolist()
    assert np.mean(forest.predict(X) == y) > 0.98


@pytest.mark.parametrize("container", COLUMNS)
def test_classes_come_in_any_container_and_a_missing_one_is_refused(container):
    forest = ClassificationForest(40, random_state=0)
    assert_same_trees(forest.fit(X, COLUMNS[container](CLASSES.tolist())), fit(CLASSES))
    with pytest.raises(ValueError, match=r"missing.* row 299"):
        forest.fit(X, COLUMNS[container]([*CLASSES[1:].tolist(), None]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(np.r_[NUMBERS[1:], np.nan]), "row 299 has NaN"),
        (lambda: fit(np.r_[NUMBERS[1:], np.inf]), "row 299 has inf"),
        (lambda: fit(np.c_[NUMBERS, NUMBERS]), "one value a row"),
        (lambda: fit(NUMBERS, split_rule="logrank"), "no events"),
        (lambda: fit(NUMBERS, scores="normal"), "scores must be one of"),
        (lambda: fit(CLASSES, ties="breslow"), "unexpected keyword"),
        (lambda: fit(np.r_[CLASSES[1:], ["Low"]]), "'Low' and 'low'"),
        (lambda: fit(np.r_[CLASSES[1:], ["NA"]]), "'NA' in row 299"),
        (lambda: fit(np.arange(300)), "300 classes"),
        (lambda: fit(NUMBERS, pd.DataFrame({"a": X[:, 0], "b": NUMBERS})), "'b' repeats y"),
        (lambda: fit(CLASSES, pd.DataFrame({"a": X[:, 0], "b": CLASSES})), "'b' repeats y"),
        (lambda: ClassificationForest().fit(X, NUMBERS), "RegressionForest"),
        (lambda: RegressionForest().fit(X, CLASSES), "y must hold numbers"),
        (lambda: RegressionForest().fit(X, surv(np.ones(300), np.ones(300))), "fit a Forest"),
        (lambda: maxstat_test(X[:, 0], NUMBERS), "outcome='regression'"),
        (
            lambda: maxstat_test(X[:, 0], CLASSES, outcome="classification"),
            "name one, as in positive_class",
        ),
        (lambda: maxstat_test(X[:, 0], NUMBERS, outcome="regression", cause=1), "leave it out"),
    ],
)
def test_what_is_unclear_or_wrong_is_explained(call, message):
    with pytest.raises((TypeError, ValueError, DataWarning), match=message):
        call()


def test_in_deep_trees_noise_gets_little_of_the_splits_importance():
    rng = np.random.default_rng(0)
    x = np.c_[rng.random((600, 3)), rng.integers(0, 2, 600)]
    y = 3 * x[:, 0] + x[:, 1] + 0.2 * rng.standard_normal(600)
    shares = RegressionForest(30, alpha=1, random_state=0).fit(x, y).feature_importances_
    assert shares[1] > 4 * shares[2:].max()
