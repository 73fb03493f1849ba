import itertools
import math
import pickle

import maxstat_forest as msf
import numpy as np
import pytest
import shap
import studies
from helpers import beyond_follow_up, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from maxstat_forest import Forest, plot
from models_of_every_kind import EXACT, KINDS, arguments, fitted, prediction

pytestmark = beyond_follow_up


def chances_of_leaves(tree, row, known, node=0, chance=1.0):
    """Each leaf that a row may reach if only some of its features are known, with its chance."""
    feature, children = tree.feature[node], (tree.children_left[node], tree.children_right[node])
    if feature < 0:
        return [(node, chance)]
    if feature in known:
        value = row[feature]
        if value is None or value != value:
            is_left = tree.missing_go_to_left[node]
        elif node in tree.left_levels:
            is_left = str(value) in tree.left_levels[node]
        else:
            is_left = value <= tree.threshold[node]
        return chances_of_leaves(tree, row, known, children[0 if is_left else 1], chance)
    shares = [tree.n_samples[child] / tree.n_samples[node] for child in children]
    return [
        found
        for child, share in zip(children, shares, strict=True)
        for found in chances_of_leaves(tree, row, known, child, chance * share)
    ]


def by_definition(worth, p):
    subsets = [set(own) for k in range(p + 1) for own in itertools.combinations(range(p), k)]
    worths = {frozenset(own): worth(own) for own in subsets}
    gains = [
        sum(
            (worths[own | {feature}] - value) / (p * math.comb(p - 1, len(own)))
            for own, value in worths.items()
            if feature not in own
        )
        for feature in range(p)
    ]
    return np.array(gains), worths[frozenset()]


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000), alpha=st.sampled_from([1e-9, 0.5, 1.0]))
def test_exact_values_are_those_of_the_definition(name, seed, alpha):
    model, X, _ = fitted(name, seed, n_estimators=2, alpha=alpha, min_samples_leaf=2)
    times, names = arguments(model, [0.6, 0.2, 1, 2, 3]), ["incidence", "survival", "proba", "mean"]
    leaf = next(getattr(model, f"leaf_{own}") for own in names if hasattr(model, f"leaf_{own}"))
    found = model.shap_values(X[:11], *times)
    assert found.std is None
    for index in (0, 10):
        row = X.astype(object).iloc[index].tolist()

        def worth(known, row=row):
            reached = [chances_of_leaves(tree, row, known) for tree in model.trees_]
            return (
                sum(p * np.asarray(leaf(t, node, *times)) for t in (0, 1) for node, p in reached[t])
                / 2
            )

        values, expected = by_definition(worth, 4)
        np.testing.assert_allclose(found.values[index], values, atol=1e-12)
        np.testing.assert_allclose(found.expected, expected, atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
def test_exact_values_are_shaps_on_deep_trees(weighted):
    rng = np.random.default_rng(0)
    X = np.where(rng.random((1500, 20)) < 0.05, np.nan, rng.normal(size=(1500, 20)))
    y, weights = (
        simulate(rng, np.nan_to_num(X[:, 0])),
        rng.integers(1, 5, 1500) if weighted else None,
    )
    forest = Forest(5, alpha=1, min_samples_leaf=2, random_state=0).fit(X, y, weights)
    explainer, found = (
        shap.TreeExplainer(forest.export_shap(1.0)),
        forest.shap_values(X[:30], [1.0]),
    )
    np.testing.assert_allclose(found.values[..., 0], explainer.shap_values(X[:30]), atol=1e-10)
    np.testing.assert_allclose(found.expected, explainer.expected_value)


def test_sampled_values_are_those_of_the_definition_within_their_errors():
    # The pooled curve of one tree is its leaf's own, so the worth of a set is known exactly.
    model, X, _ = fitted("forest with entry", n_estimators=1, alpha=1, min_samples_leaf=15)
    found, errors = model.shap_values(X[:8], [0.8], n_permutations=4000), []
    for row, values, std in zip(X[:8].astype(object).values, found.values, found.std, strict=True):

        def worth(known, row=row):
            reached = chances_of_leaves(model.trees_[0], row, known)
            return sum(chance * model.leaf_survival(0, node, [0.8]) for node, chance in reached)

        errors.append((values - by_definition(worth, 4)[0]) / np.maximum(std, 1e-9))
    assert np.abs(errors).max() < 4
    assert found.std.max() < np.abs(found.values).max() / 20


def test_sampled_values_of_a_cox_model_are_those_of_averaging_over_the_unknown_features():
    rng = np.random.default_rng(0)
    X = (rng.random((400, 4)) < 0.4).astype(float)
    y = simulate(rng, X @ [1.5, -1, 1, 0])
    model = msf.BlendedForest(5, parts=("linear",), random_state=0).fit(X, y)

    def worth(known):
        rows = np.where(np.isin(range(4), [*known]), X[0], X)
        return model.predict_survival(rows, [1]).mean(axis=0)

    found, (values, expected) = (
        model.shap_values(X[:1], [1], n_permutations=2000),
        by_definition(worth, 4),
    )
    np.testing.assert_allclose(found.expected, expected, atol=1e-3)
    # The unknown features' log hazard is taken to be normal, which these yes/no features' is not.
    np.testing.assert_allclose(found.values[0], values, atol=0.02)


@pytest.mark.parametrize(("n", "weighted"), [(150, False), (150, True), (1600, False)])
@pytest.mark.parametrize("name", KINDS)
def test_values_add_up_and_depend_on_no_other_row_thread_or_width(name, n, weighted, monkeypatch):
    model, X, _ = fitted(name, n=n, weighted=weighted, n_estimators=5)
    times = arguments(model)
    found, expected = model.shap_values(X[:20], *times), prediction(model, X[:20], *times)
    assert found.values.shape == (20, 4, *expected.shape[1:])
    np.testing.assert_allclose(found.values.sum(axis=1) + found.expected, expected, atol=1e-9)
    assert (found.std is None) == (name in EXACT)
    monkeypatch.setenv("MAXSTAT_FOREST_SIMD", "portable")
    alone = model.set_params(n_jobs=1).shap_values(X[13:14], *times)
    np.testing.assert_array_equal(alone.values[0], found.values[13])
    assert len(found.to_frame()) == found.values.size
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    assert "dose" in repr(found)
    assert model.shap_values(X[:0], *times).values.shape == (0, *found.values.shape[1:])


@pytest.mark.parametrize("name", ["forest", "blend"])
def test_progress_is_shown_in_rows(name, capsys):
    model, X, _ = fitted(name)
    model.set_params(verbose=True).shap_values(X[:7], [1])
    assert "7/7" in capsys.readouterr().err


def test_more_permutations_give_smaller_errors_and_the_seed_other_draws():
    model, X, _ = fitted("blend")
    few, many = (model.shap_values(X[:10], [1], n_permutations=n) for n in (40, 640))
    assert few.std.mean() / many.std.mean() == pytest.approx(4, rel=0.3)
    other = model.shap_values(X[:10], [1], n_permutations=640, random_state=5)
    assert 0.3 < np.std((other.values - many.values) / many.std) / np.sqrt(2) < 2
    with pytest.raises(ValueError, match="n_permutations"):
        model.shap_values(X[:1], [1], n_permutations=2)
    with pytest.raises(ValueError, match="times"):
        model.shap_values(X[:1], [])


@pytest.mark.parametrize("kind", [msf.RegressionForest, msf.ClassificationForest])
def test_under_weights_the_expected_value_is_the_populations(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    y, weights = 1 * (X[:, 0] > 0), np.where(X[:, 0] > 0, 1, 9)
    found = kind(30, random_state=0).fit(X, y, weights).shap_values(X[:1])
    assert found.expected.ravel()[-1] == pytest.approx(np.average(y, weights=weights), abs=0.01)


def test_under_weights_boosting_expects_the_populations_mean_risk():
    study = studies.Design(people=6000, rate=0.03, weights="case-cohort").draw(0)
    model = study.fit(100, 0, "boosted")
    risks = 1 - model.predict_survival(study.x, [1])[:, 0]
    expected = 1 - model.shap_values(study.x[:1], [1]).expected[0]
    assert expected == pytest.approx(np.average(risks, weights=study.weights), rel=0.05)
    assert risks.mean() > 1.15 * expected


def test_shaps_plots_take_the_explanation():
    model, X, _ = fitted("competing")
    found = model.shap_values(X[:30], [0.5, 1])
    explanation = found.to_shap(time=1, cause=2)
    np.testing.assert_array_equal(explanation.values, found.values[:, :, 1, 1])
    np.testing.assert_array_equal(explanation.base_values, [found.expected[1, 1]] * 30)
    assert found.to_shap().values.shape == (30, 4, 4)
    assert found.to_shap(cause=1).output_names == ["0.5", "1"]
    shap.plots.waterfall(explanation[0], show=False)
    assert any("site" in own.get_text() for own in plt.gcf().axes[0].get_yticklabels())
    shap.plots.beeswarm(explanation, show=False)
    shap.plots.bar(explanation, show=False)
    plt.close("all")
    with pytest.raises(ValueError, match="one of the result's times"):
        found.to_shap(time=2)
    with pytest.raises(ValueError, match="classes"):
        found.to_shap(label="a")


def test_a_waterfall_ends_at_the_prediction_and_contributions_add_up_to_the_curve():
    model, X, _ = fitted("competing blend")
    found, curves = model.shap_values(X[:3], [1, 0.5]), model.predict_incidence(X[:3], [1, 0.5])
    ax = plot.waterfall(found, 2, time=0.5, cause=2, top=2)
    assert ax.patches[-1].get_x() + ax.patches[-1].get_width() == pytest.approx(curves[2, 1, 1])
    assert ax.get_yticklabels()[0].get_text() == "2 other features"
    lines = plot.contributions(found, 1, cause=1).lines[:-1]
    total = sum(line.get_ydata() for line in lines)
    np.testing.assert_allclose(total[::-1] + found.expected[0], curves[1, 0])
    for missing, given_ in (("time", {"cause": 1}), ("cause", {"time": 1})):
        with pytest.raises(ValueError, match=f"as {missing}"):
            plot.waterfall(found, **given_)
    with pytest.raises(ValueError, match="row must be below 3"):
        plot.contributions(found, 3, cause=1)
    model, X, _ = fitted("classification")
    assert plot.waterfall(model.shap_values(X[:1]), label="b").get_xlabel() == "Chance of class b"
    plt.close("all")
