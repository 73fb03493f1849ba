import pickle
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import maxstat_forest as msf
import numpy as np
import pandas as pd
import pytest
from helpers import beyond_follow_up
from maxstat_forest import metrics, plot
from maxstat_forest.datasets import load_gbsg2

X, Y = load_gbsg2(as_frame=True)
CAUSE = np.where(Y["event"], np.array(["relapse", "death"])[np.arange(686) % 2], "alive")
ENTRY = Y["time"] * (np.arange(686) % 3 / 4)
STUDIES = {
    "survival": (msf.Forest, Y),
    "entry": (msf.Forest, msf.surv(Y["time"], Y["event"], ENTRY)),
    "blend": (msf.BlendedForest, Y),
    "competing": (
        msf.CompetingRisksForest,
        msf.competing_risks(Y["time"], CAUSE, censored="alive"),
    ),
    "competing, entry": (
        msf.CompetingRisksForest,
        msf.competing_risks(Y["time"], CAUSE, censored="alive", entry=ENTRY),
    ),
    "regression": (msf.RegressionForest, Y["time"]),
    "classification": (msf.ClassificationForest, CAUSE),
}
TIMES = [1825, 365, 1000]


@pytest.fixture(scope="module", params=STUDIES)
def study(request):
    kind, y = STUDIES[request.param]
    settings = {"alpha": 0.9, "min_samples_leaf": 25, "bootstrap": True, "oob_score": True}
    return kind(30, random_state=0, **settings).fit(X, y), y


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def results(forest, y):
    times = [TIMES] if hasattr(forest, "unique_times_") else []
    yield from (forest.summary(), forest.trees_[0], forest.permutation_importance(X, y))
    yield from (forest.partial_dependence(X, feature, *times) for feature in ("age", "tgrade"))
    if type(forest) is msf.Forest:
        with pytest.warns(UserWarning, match="too few"):
            interval = forest.predict_survival_interval(X, TIMES)
        yield from (interval, forest.predict_survival_function(X[:1])[0])
        yield from (msf.maxstat_test(X["age"], y), msf.maxstat_screen(X, y))


def test_every_result_is_exported_short_and_a_frame_in_both_libraries(study):
    for result in results(*study):
        assert getattr(msf, type(result).__name__) is type(result)
        lines = repr(result).splitlines()
        assert len(lines) < 24
        assert max(map(len, lines)) <= 100
        frame, other = result.to_frame(), result.to_frame("polars")
        pd.testing.assert_frame_equal(frame, other.to_pandas(), check_dtype=False)
        pd.testing.assert_frame_equal(frame, pickle.loads(pickle.dumps(result)).to_frame())


def test_long_frames_put_each_value_beside_its_labels(forest, gbsg2):
    with pytest.warns(UserWarning, match="too few"):
        interval = forest.predict_survival_interval(gbsg2[0][:4], TIMES)
    assert (
        interval.to_frame().set_index(["row", "time"]).loc[(2, 365), "upper"]
        == interval.upper[2, 1]
    )
    result = (
        msf.ClassificationForest(5, random_state=0).fit(X, CAUSE).partial_dependence(X, "tgrade")
    )
    assert (
        result.to_frame().set_index(["value", "class"]).loc[("III", "death"), "prediction"]
        == result.prediction[2, 1]
    )
    result = (
        msf.CompetingRisksForest(5)
        .fit(X, STUDIES["competing"][1])
        .partial_dependence(X, "tgrade", TIMES)
    )
    assert (
        result.to_frame().set_index(["value", "time"]).loc[("II", 1000), "incidence"]
        == result.incidence[1, 2]
    )
    with pytest.raises(ValueError, match="'pandas' or 'polars'"):
        result.to_frame("os")


def test_a_screen_names_the_level_at_its_cutpoint_and_shows_the_best_first():
    screen = msf.maxstat_screen(X.assign(site=np.array([*"abc"])[np.arange(686) % 3]), Y)
    labels = dict(zip(screen.feature, screen.to_frame()["cutpoint_label"], strict=True))
    assert (labels["tgrade"], labels["horTh"]) == ("I", "no")
    assert pd.isna([labels["age"], labels["site"]]).all()
    rows = [line.split()[:2] for line in repr(screen).splitlines()[2:]]
    assert (rows[0], ["tgrade", "I"] in rows) == (["pnodes", "3"], True)
    assert len(pd.DataFrame(vars(screen))) == 9


def test_a_trees_frame_has_its_nodes(study):
    tree = study[0].trees_[0]
    splits = tree.to_frame().query("feature >= 0")
    assert list(splits["feature_name"]) == list(X.columns[splits["feature"]])
    assert list(splits["n_samples"]) == list(
        tree.n_samples[splits["children_left"]] + tree.n_samples[splits["children_right"]]
    )


@beyond_follow_up
def test_a_leaf_holds_the_estimate_from_its_rows_in_the_bag(study):
    forest, y = study
    leaves, counts = forest.apply(X)[:, -1], forest.in_bag_counts(-1)
    assert (counts.sum(), counts.max() > 1) == (686, True)
    for node in np.unique(leaves):
        own = y[np.repeat(np.arange(686), counts * (leaves == node))]
        if hasattr(forest, "leaf_survival"):
            found, expected = (
                forest.leaf_survival(-1, node, TIMES),
                metrics.kaplan_meier(own, TIMES),
            )
        elif hasattr(forest, "leaf_incidence"):
            found, expected = (
                forest.leaf_incidence(-1, node, TIMES),
                metrics.aalen_johansen(own, TIMES),
            )
        elif hasattr(forest, "leaf_proba"):
            found, expected = (
                forest.leaf_proba(-1, node),
                (own[:, None] == forest.classes_).mean(axis=0),
            )
        else:
            found, expected = forest.leaf_mean(-1, node), own.mean()
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_wrong_tree_or_node_is_explained(forest):
    with pytest.raises(ValueError, match="node must be a leaf"):
        forest.leaf_survival(0, 0, TIMES)
    with pytest.raises(IndexError, match="no tree 40"):
        forest.in_bag_counts(40)
    with pytest.raises(TypeError, match="by its number"):
        plot.tree(forest, forest.trees_[0])
    with pytest.raises(ValueError, match="not fitted"):
        msf.Forest().summary()


def test_a_summary_states_the_facts_of_the_fit():
    weights = 1.0 * (np.arange(686) >= 86)
    forest = msf.Forest(40, oob_score=True, random_state=0).fit(
        X, Y, weights, clusters=np.arange(686) // 2
    )
    summary, leaves = forest.summary(), [np.sum(tree.feature < 0) for tree in forest.trees_]
    assert summary.facts["rows"] == "600, in 300 clusters; 86 more have weight 0"
    assert summary.facts["events"].startswith(f"{Y['event'][86:].sum()};")
    assert summary.facts["columns"] == "5 numeric, 2 unordered, 1 ordered"
    assert f"alpha {forest.alpha_:g} (chosen" in summary.facts["splits"]
    assert summary.facts["settings"] == "max_features 6, min_samples_leaf 5"
    assert f"({min(leaves)} to {max(leaves)})" in summary.facts["trees"]
    assert f"C {forest.oob_score_:.3f}" in summary.facts["out of bag"]
    assert summary.to_frame().set_index("feature")["read_as"]["tgrade"] == "ordered: I < II < III"


def test_a_summary_counts_causes_and_classes():
    for name, fact in (("competing", "events"), ("classification", "classes")):
        kind, y = STUDIES[name]
        assert (
            f"death: {np.sum(CAUSE == 'death')}; relapse"
            in kind(2, alpha=1).fit(X, y).summary().facts[fact]
        )


def test_names_from_the_data_stay_text_in_html_and_in_a_drawing():
    name, level = "<script>$\\x{$", '<img src="x">'
    labels = np.where(Y["event"], level, "$\\y{$")
    forest = msf.ClassificationForest(3, alpha=1).fit(
        pd.DataFrame({name: np.roll(labels, 1)}), labels
    )
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(forest.summary()._repr_html_())
    assert tags == {"div", "p", "b", "table", "tr", "th", "td"}
    assert name in texts
    assert sum(level in text for text in texts) == 2
    plot.tree(forest).figure.canvas.draw()


def test_a_drawing_has_the_splits_and_a_panel_for_each_end(study):
    forest, tree = study[0], study[0].trees_[0]
    ax = plot.tree(forest, max_depth=None)
    assert len(ax.child_axes) == np.sum(tree.feature < 0)
    labels = [text.get_text() for text in ax.texts if text.get_bbox_patch().get_edgecolor()[3]]
    assert len(labels) == np.sum(tree.feature >= 0)
    # These forests draw some rows twice, which leaves their tests invalid.
    assert not any("p = " in label for label in labels)
    for max_depth in (0, 1):
        assert len(plot.tree(forest, max_depth=max_depth).child_axes) == max_depth + 1


def test_a_panel_shows_its_leafs_curve(forest):
    for panel in plot.tree(forest, max_depth=None).child_axes:
        times, curve = panel.lines[0].get_data()
        node = int(panel.get_title().split()[1].rstrip(","))
        np.testing.assert_array_equal(curve, forest.leaf_survival(0, node, times))
    with pytest.raises(ValueError, match="too many to draw"):
        plot.tree(msf.Forest(1, alpha=1, min_samples_leaf=1).fit(X, Y), max_depth=None)


def test_importance_has_the_names_of_the_other_results(forest, gbsg2):
    found = forest.permutation_importance(*gbsg2, n_permutations=1)
    assert found.std is found.standard_errors
    assert found.pvalue is found.pvalues is not None
