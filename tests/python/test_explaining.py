import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shap
from helpers import simulate, whole_tree
from maxstat_forest import DataWarning, Forest, maxstat_test, metrics, plot, surv
from selection import awkward_covariates
from test_predictors import FRAME, Y

METRICS = ["brier", "concordance"]
both_metrics = pytest.mark.parametrize("metric", METRICS)


@both_metrics
def test_importance_ranks_the_signals_and_gives_0_to_what_is_never_used(metric):
    X = FRAME.assign(constant=1)
    forest = Forest(100, random_state=0).fit(X, Y)
    result = forest.permutation_importance(X, Y, metric=metric)
    assert set(result.feature[result.importances > 8 * result.standard_errors]) == {"dose", "site"}
    assert (result.importances[-1], result.standard_errors[-1], result.pvalues) == (0, 0, None)
    again = forest.set_params(n_jobs=1).permutation_importance(X.iloc[:, ::-1], Y, metric=metric)
    np.testing.assert_array_equal(again.importances, result.importances)
    assert (
        forest.permutation_importance(X, Y, metric=metric, random_state=5).importances[0]
        != result.importances[0]
    )


@both_metrics
def test_importance_is_the_rise_in_error_of_shuffling_by_hand(metric):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 2))
    y = simulate(rng, X @ [1.5, 0.7])
    forest = Forest(1, alpha=1, max_depth=4, max_samples=0.05, random_state=0).fit(X, y)
    times = np.linspace(*np.quantile(y["time"], [0.05, 0.8]), 32)

    def error(X):
        if metric == "concordance":
            return 1 - forest.score(X, y)
        return metrics.integrated_brier_score(y, forest.predict_survival(X, times), times)

    by_hand = [
        error(np.where(np.arange(2) == j, rng.permutation(X), X)) - error(X) for j in range(2)
    ]
    np.testing.assert_allclose(
        forest.permutation_importance(X, y, metric=metric).importances, by_hand, rtol=0.15
    )


def test_under_the_null_every_kind_of_column_has_mean_importance_0():
    # One stream of data can stray by chance, whereas a bias would show in the mean of them all.
    found = []
    for rng in map(np.random.default_rng, range(8)):
        for seed in range(300):
            X, y = awkward_covariates(rng, 100), simulate(rng, np.zeros(100))
            forest = Forest(10, alpha=1, categorical_features=[2], random_state=seed, n_jobs=1)
            forest.fit(X, y)
            found.append(
                [forest.permutation_importance(X, y, metric=m).importances for m in METRICS]
            )
    z = np.mean(found, axis=0) / np.std(found, axis=0, ddof=1) * np.sqrt(len(found))
    assert np.abs(z).max() < 3, z


def test_standard_errors_are_the_spread_between_forests():
    results = [
        Forest(20, alpha=0.5, random_state=s).fit(FRAME, Y).permutation_importance(FRAME, Y)
        for s in range(60)
    ]
    spread = np.std([result.importances[0] for result in results])
    assert np.mean([result.standard_errors[0] for result in results]) == pytest.approx(
        spread, rel=0.25
    )


def test_pvalues_come_from_permuted_outcomes():
    X = FRAME.assign(constant=1)
    forest = Forest(30, categorical_features=["count"], random_state=0).fit(
        X, Y, np.arange(240) % 9
    )
    pvalues = forest.permutation_importance(X.iloc[:, ::-1], Y, n_permutations=39).pvalues
    assert pvalues[[0, 3, 4]].tolist() == [1 / 40, 1 / 40, 1]
    assert (pvalues[1:3] > 1 / 40).all()


def test_importance_needs_the_training_data(forest, gbsg2):
    X, y = gbsg2
    for name, data in (("X", (X[::-1], y)), ("y", (X, y[::-1]))):
        with pytest.raises(ValueError, match=f"{name} is not the training data"):
            forest.permutation_importance(*data)


def test_feature_importances_share_out_the_evidence(forest):
    evidence = sum(
        np.bincount(t.feature[t.feature >= 0], -t.log_pvalue[t.feature >= 0], 8)
        for t in forest.trees_
    )
    np.testing.assert_allclose(forest.feature_importances_, evidence / evidence.sum())
    assert forest.feature_importances_.argmax() == 5


@pytest.mark.parametrize(
    ("feature", "values", "n_values"),
    [
        ("dose", None, 20),
        ("count", None, 9),
        ("site", None, 4),
        ("site", ["skin"], 1),
        (0, [0.5], 1),
    ],
)
def test_partial_dependence_is_the_mean_prediction(feature, values, n_values):
    forest = Forest(10, random_state=0).fit(FRAME, Y)
    result = forest.partial_dependence(FRAME, feature, [1, 0.2], values=values)
    expected = [
        forest.predict_survival(FRAME.assign(**{result.feature: v}), [1, 0.2]).mean(axis=0)
        for v in result.values
    ]
    assert len(expected) == n_values
    np.testing.assert_allclose(result.survival, expected)


def test_a_tree_as_text():
    X = pd.DataFrame(
        {"site": ["lung"] * 20 + ["bone"] * 10, "age": np.r_[np.repeat([70, 50], 10), [70] * 10]}
    )
    forest = whole_tree(X, surv(np.arange(30), np.ones(30)))
    root, inner = (f"{p:.2g}" for p in 2 * np.exp(forest.trees_[0].log_pvalue[[0, 2]]))
    assert forest.export_text().splitlines() == [
        f"all rows: n=30, split on site, p={root}",
        "|  site in {bone}: n=10, leaf",
        f"|  site not in {{bone}} or missing: n=20, split on age, p={inner}",
        "|  |  age <= 60 or missing: n=10, leaf",
        "|  |  age > 60: n=10, leaf",
    ]
    assert len(forest.export_text(max_depth=1).splitlines()) == 3


def test_shap_values_add_up_to_the_survival():
    X = FRAME[["dose", "count", "smoker"]].to_numpy(float)
    forest = Forest(15, alpha=1, max_depth=6, random_state=0).fit(X, Y)
    explainer = shap.TreeExplainer(forest.export_shap(0.5))
    total = explainer.shap_values(X).sum(axis=1) + explainer.expected_value
    np.testing.assert_allclose(total, forest.predict_survival(X, [0.5])[:, 0], atol=1e-9)


def test_shap_cannot_express_a_split_on_unordered_levels():
    with pytest.raises(ValueError, match=r"column 'site' .*one-hot"):
        Forest(5, random_state=0).fit(FRAME, Y).export_shap(0.5)


def test_each_plot_shows_its_numbers(gbsg2):
    X, y = gbsg2
    forest, times = Forest(60, random_state=0).fit(X, y), [400, 900, 1400]
    curves, test = forest.oob_survival(X, times), maxstat_test(X[:, 5], y)
    dependence, importance = (
        forest.partial_dependence(X, 5, times),
        forest.permutation_importance(X, y),
    )
    for ax, expected in [
        (
            plot.survival_curves(forest, X[:2]),
            np.r_[1, forest.predict_survival_function(X[:1])[0].y],
        ),
        (plot.partial_dependence(dependence), dependence.survival[:, 0]),
        (plot.calibration(y, curves[:, 1], 900, n_groups=1), metrics.kaplan_meier(y, 900)),
        (plot.brier_curve(y, curves, times), metrics.brier_score(y, curves, times)),
        (plot.alpha_path(forest), list(forest.alpha_path_.values())),
        (plot.maxstat_profile(test), test.statistics),
    ]:
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected)
    own = plt.subplots()[1]
    assert plot.importance(importance, top=3, ax=own) is own
    assert [bar.get_width() for bar in own.patches] == sorted(importance.importances)[-3:]
    plt.close("all")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_interventional_shap_values_add_up_on_decimal_data(dtype):
    import shap

    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4)).round(2).astype(dtype)
    forest = Forest(60, alpha=0.9, random_state=0).fit(X, simulate(rng, X[:, 0]))
    for data in (X[:50], None):
        explainer = shap.TreeExplainer(forest.export_shap(0.5), data=data)
        total = explainer.shap_values(X).sum(axis=1) + explainer.expected_value
        np.testing.assert_allclose(total, forest.predict_survival(X, [0.5])[:, 0], atol=1e-5)


def test_calibration_leaves_out_rows_without_a_prediction(forest, gbsg2):
    X, y = gbsg2
    survival = np.r_[np.full(86, np.nan), forest.predict_survival(X[86:], [1000])[:, 0]]
    with pytest.warns(DataWarning, match="86 rows are left out"):
        drawn = [plot.calibration(y[s:], survival[s:], 1000).lines[0].get_xydata() for s in (0, 86)]
    np.testing.assert_array_equal(*drawn)
