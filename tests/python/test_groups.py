"""`find_groups`: its rules, its tests, its estimates and its figure."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from maxstat_forest import (
    BoostedForest,
    DataWarning,
    Forest,
    competing_risks,
    find_groups,
    maxstat_screen,
    maxstat_test,
    metrics,
    plot,
    surv,
)
from sksurv.linear_model import CoxPHSurvivalAnalysis

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "nodes": RNG.integers(0, 10, 900),
        "marker": RNG.lognormal(size=900),
        "site": RNG.choice(["bone", "liver", "lung", "skin"], 900),
        "noise": RNG.normal(size=900),
    }
)
HIGH = np.array(X.nodes > 3)
LOG_HAZARD = 1.0 * HIGH + 1.1 * (HIGH & X.site.isin(["bone", "lung"]).to_numpy())
Y = simulate(RNG, LOG_HAZARD)
FOUND = find_groups(X, Y, time=0.3)


def rows_of(rule, frame):
    """What a reader makes of a rule."""
    rows = np.ones(len(frame), bool)
    for condition in rule.split(" and ") if rule != "all rows" else []:
        text, or_missing, _ = condition.strip("()").partition(" or missing")
        name = next(word for word in text.split() if word in frame)
        if " in " in text or " = " in text:
            own = frame[name].isin(text.split(" ", 2)[2].split(", "))
        else:
            own = frame[name].isna() if text.endswith("is missing") else frame.eval(text)
        rows &= np.array(own | (frame[name].isna() & bool(or_missing)))
    return rows


def test_true_groups_are_found_and_written_as_a_person_would():
    assert FOUND.rules == [
        "nodes <= 3",
        "nodes > 3 and site in liver, skin",
        "nodes > 3 and site in bone, lung",
    ]
    assert list(FOUND.splits.feature) == ["nodes", "site"]
    assert FOUND.splits.cutpoint[0] == 3
    assert FOUND.splits.stability.min() > 0.9
    assert list(FOUND.to_frame())[:3] == ["group", "rule", "n"]
    assert "nodes > 3 and site in bone, lung" in repr(FOUND)


def test_a_splits_pvalue_is_the_screens_with_sidaks_correction():
    for rows, found in zip((slice(None), HIGH), FOUND.splits.pvalue, strict=True):
        least = maxstat_screen(X[rows], Y[rows]).pvalue.min()
        assert found == pytest.approx(-np.expm1(4 * np.log1p(-least)), rel=1e-6)


def test_naive_estimates_are_the_groups_own():
    placed = FOUND.apply(X)
    for group in range(3):
        own = Y[placed == group]
        assert (FOUND.n[group], FOUND.events[group]) == (len(own), own["event"].sum())
        assert FOUND.naive[group] == pytest.approx(1 - metrics.kaplan_meier(own, [0.3])[0])


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1e-7, 1, 1e9]),
    st.sampled_from([np.float32, np.float64]),
)
def test_rules_that_are_typed_in_give_the_same_groups(seed, scale, dtype):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"a": (scale * rng.normal(size=200)).astype(dtype), "b": rng.choice([*"pqr", None], 200)}
    )
    y = np.abs(frame.a / scale) + (frame.b == "p") + rng.normal(size=200) / 2
    frame.loc[rng.random(200) < 0.1, "a"] = np.nan
    found = find_groups(frame, y, outcome="regression", alpha=0.5, n_resamples=2)
    for group, rule in enumerate(found.rules):
        np.testing.assert_array_equal(rows_of(rule, frame), found.apply(frame) == group)


def test_one_marker_gets_two_cuts():
    y = simulate(np.random.default_rng(1), 1.2 * ((X.nodes < 3) | (X.nodes > 6)).to_numpy())
    assert find_groups(X.nodes, y).rules == ["nodes <= 2", "2 < nodes <= 6", "nodes > 6"]


def test_noise_is_seldom_split_and_its_groups_are_corrected_towards_the_truth():
    studies = (np.random.default_rng(seed) for seed in range(300))
    found = [
        find_groups(
            rng.random((150, 5)),
            rng.normal(size=150),
            outcome="regression",
            n_resamples=20,
            n_jobs=1,
        )
        for rng in studies
    ]
    split = [own for own in found if own.n_groups > 1]
    assert 4 <= len(split) <= 24
    naive, corrected = (
        np.concatenate([getattr(own, name) for own in split]) for name in ("naive", "estimate")
    )
    assert np.abs(corrected).mean() < 0.65 * np.abs(naive).mean()


def test_each_setting_has_its_effect():
    assert find_groups(X, Y, alpha=1e-300).rules == ["all rows"]
    limited = find_groups(X, Y, max_groups=2)
    assert (limited.n_groups, limited.is_limited, FOUND.is_limited) == (2, True, False)
    assert find_groups(X, Y, alpha=1, min_group_size=150).n.min() >= 150
    assert (find_groups(X, Y, time=0.6).naive > FOUND.naive).all()
    assert (find_groups(X, Y, time=0.3, level=0.5).upper < FOUND.upper).all()
    weak = [
        find_groups(X[["noise", "marker"]], Y, alpha=1, max_groups=2, n_resamples=n, random_state=s)
        for n, s in ((4, 0), (100, 0), (100, 1))
    ]
    assert weak[0].splits.stability[0] * 4 % 1 == 0
    assert weak[1].rules == weak[2].rules
    assert weak[1].splits.stability != weak[2].splits.stability


def test_the_design_enters_the_tests_and_the_estimates():
    assert "nodes" not in find_groups(X[["nodes", "noise"]], Y, strata=HIGH).splits.feature
    assert "nodes" not in find_groups(X[["nodes", "noise"]], Y, adjust=LOG_HAZARD).splits.feature
    weights = 1 + 4 * Y["event"]
    weighted = find_groups(X, Y, time=0.3, max_groups=1, sample_weight=weights)
    assert weighted.naive == pytest.approx(
        1 - metrics.kaplan_meier(Y, [0.3], sample_weight=weights), rel=1e-6
    )
    again = np.tile(np.arange(900), 4)
    copies = find_groups(X.iloc[again], Y[again], time=0.3, clusters=again, n_resamples=10)
    assert copies.rules == FOUND.rules
    np.testing.assert_allclose(copies.naive_upper, FOUND.naive_upper, atol=0.003)


def test_causes_numbers_and_classes_have_their_own_estimates():
    causes = competing_risks(Y["time"], Y["event"] * (1 + (X.noise > 0).to_numpy()))
    found = find_groups(X[["nodes"]], causes, cause=2, time=0.3, max_groups=2)
    assert found.naive[1] == pytest.approx(np.ravel(metrics.aalen_johansen(causes[HIGH], [0.3]))[1])
    numbers = LOG_HAZARD + X.noise.to_numpy()
    for y, outcome, measure in (
        (numbers, "regression", "mean"),
        (numbers > 1, "classification", "chance"),
    ):
        found = find_groups(X.nodes, y, outcome=outcome, max_groups=2)
        assert (found.measure, found.naive[1]) == (measure, pytest.approx(y[HIGH].mean()))
        assert len(plot.groups(found).child_axes) == 2
    plt.close("all")


def test_new_patients_need_only_the_columns_of_the_splits():
    new = pd.DataFrame({"site": ["lung", "skin", "lung"], "nodes": [9, 3.5, 3]})
    assert list(pickle.loads(pickle.dumps(FOUND)).apply(new)) == [2, 1, 0]
    with pytest.raises(ValueError, match="'site' was in the fit but is missing"):
        FOUND.apply(new[["nodes"]])


def test_a_second_cohort_gets_plain_estimates_and_a_plain_test():
    y = simulate(np.random.default_rng(2), LOG_HAZARD / 3)
    second = FOUND.assess(X, y)
    assert second.estimate[0] == pytest.approx(1 - metrics.kaplan_meier(y[~HIGH], [0.3])[0])
    plain = maxstat_screen(pd.DataFrame({"group": pd.Categorical(FOUND.apply(X))}), y)
    assert second.pvalue == pytest.approx(plain.pvalue[0])
    with pytest.warns(DataWarning, match="'nodes <= 3'.*no rows"):
        assert np.isnan(FOUND.assess(X[HIGH], y[HIGH]).estimate[0])


def test_threads_change_nothing():
    pd.testing.assert_frame_equal(
        find_groups(X, Y, time=0.3, n_jobs=1).to_frame(), FOUND.to_frame()
    )


def test_a_treatment_makes_groups_of_its_effect_and_not_of_prognosis():
    treated, rng = np.arange(900) % 2 == 0, np.random.default_rng(3)
    y = simulate(rng, X.noise.to_numpy() - 1.5 * (treated & HIGH))
    found = find_groups(X, y, treatment=treated, adjustment="linear")
    assert (found.rules, found.measure) == (["nodes <= 3", "nodes > 3"], "hazard ratio")
    cox = CoxPHSurvivalAnalysis(ties="efron").fit(np.c_[treated, X[found.adjusted]][HIGH], y[HIGH])
    assert found.naive[1] == pytest.approx(np.exp(cox.coef_[0]), rel=1e-3)
    assert maxstat_test(X.noise, y, treatment=treated, adjust=HIGH).pvalue > 0.05
    panel = plot.groups(found).child_axes[0]
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["untreated", "treated"]
    plt.close("all")


def test_the_figure_has_each_groups_curve_and_numbers_at_risk():
    ax = plot.groups(FOUND, unit="years")
    ax.figure.canvas.draw()
    assert {"≤ 3", "> 3", "bone, lung"} <= {text.get_text() for text in ax.texts}
    for group, panel in enumerate(ax.child_axes):
        own = Y[FOUND.apply(X) == group]
        times, curve = panel.lines[0].get_data()
        np.testing.assert_allclose(curve, metrics.kaplan_meier(own, times), atol=1e-12)
        assert str(len(own)) in [text.get_text() for text in panel.texts]
    assert "p =" not in "".join(text.get_text() for text in plot.groups(FOUND.assess(X, Y)).texts)
    plt.close("all")


def test_a_forests_tree_shows_only_pvalues_that_allow_for_the_columns():
    whole = {"alpha": 1, "max_depth": 1, "max_samples": 1.0, "max_features": None}
    stump = Forest(1, **whole).fit(X, Y)
    assert f"p={4 * np.exp(stump.trees_[0].log_pvalue[0]):.2g}" in stump.export_text()
    assert (
        f"p = {4 * np.exp(stump.trees_[0].log_pvalue[0]):.2g}"
        in plot.tree(stump).texts[-1].get_text()
    )
    plt.close("all")
    for other in (Forest(1, split_rule="logrank"), Forest(1, bootstrap=True), BoostedForest(3)):
        assert "p=" not in other.fit(X, Y).export_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"time": 1e6}, "within the follow-up"),
        ({"max_groups": 0}, "max_groups"),
        ({"treatment": X.site}, "two arms"),
        ({"y": surv(Y["time"][:9], Y["event"][:9])}, "900"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        find_groups(**{"X": X, "y": Y} | arguments)


def test_a_correction_never_reverses_a_split():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, cases = rng.random((120, 3)), rng.random(120) < 0.1
        found = find_groups(
            x, cases, outcome="classification", alpha=1, max_groups=2, n_resamples=6
        )
        assert 0 <= np.diff(found.estimate) / np.diff(found.naive) <= 1


def test_a_small_group_has_a_stability_and_a_side_names_only_levels_that_reach_it():
    assert find_groups(
        np.arange(44.0), np.arange(44) > 21, outcome="classification"
    ).splits.stability == [1]
    grade = pd.Series(
        pd.Categorical.from_codes(X.nodes % 3, ["I", "II", "III"], True), name="grade"
    )
    found = find_groups(
        grade, np.array([0, 5, 7])[X.nodes % 3] + X.noise, outcome="regression", scores="values"
    )
    assert list(found.splits.first_side) == ["grade = I", "grade = II"]


def test_a_treatments_ratio_is_adjusted_for_the_prognostic_columns():
    treated = np.arange(900) % 2 == 0
    y = simulate(np.random.default_rng(4), 2 * X.noise.to_numpy() - 0.7 * treated)
    found = find_groups(X, y, treatment=treated, max_groups=1)
    assert found.adjusted == ["noise"]
    assert found.estimate[0] == pytest.approx(np.exp(-0.7), rel=0.15)
    assert found.assess(X, y, treatment=treated).estimate == pytest.approx(found.estimate)


@pytest.mark.parametrize("design", [{}, {"clusters": np.arange(900) // 3}, {"adjust": X.noise}])
def test_a_group_may_have_no_event(design):
    for n_events in (3, 200):
        event = (X.nodes == 9).to_numpy() if n_events == 3 else HIGH
        y = surv(Y["time"], event & (np.cumsum(event) <= n_events))
        found = find_groups(X.nodes, y, alpha=0.5, n_resamples=20, **design)
        assert (found.events[0], found.naive[0]) == (0, 0)
        assert 0 < found.upper[0] < 0.05
