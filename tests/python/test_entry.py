import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from entry import EFFECTS, Visits, episodes
from helpers import (
    assert_same_forest,
    assert_same_trees,
    beyond_follow_up,
    reference,
    simulate,
    whole_tree,
)
from hypothesis import given
from maxstat_forest import (
    CompetingRisksForest,
    DataWarning,
    Forest,
    competing_risks,
    maxstat_screen,
    maxstat_test,
    metrics,
    plot,
    surv,
)
from scipy.stats import spearmanr
from test_growth import tied_data

cases = pytest.mark.parametrize("case", reference("entry"), ids=["untied", "tied"])
lenient = pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
STUDY = Visits.draw(np.random.default_rng(0), 400, EFFECTS["linear"])
X, Y, SUBJECT = STUDY.rows()
CAUSES = competing_risks(Y["time"], Y["event"] * (1 + SUBJECT % 2), entry=Y["entry"])
TIMES = np.array([0.5, 1, 2.5, 4])


def truncated(rng, hazard, latest_entry=2):
    """Which people lived to enter, and their outcome. A tenth are followed from the start."""
    n = len(hazard)
    death = rng.exponential(1 / hazard)
    entry = rng.uniform(0, latest_entry, n) * (rng.random(n) > 0.1)
    end, seen = entry + rng.exponential(3, n), death > entry
    return seen, surv(np.minimum(death, end)[seen], (death <= end)[seen], entry[seen])


def root_shares(replications, ties_first_to_entry=False):
    rng, roots = np.random.default_rng(0), []
    for seed in range(replications):
        y = truncated(rng, np.full(300, 0.5))[1]
        x = rng.integers(0, [2, 4, 10, 20, 100], (len(y), 5)).astype(float)
        x[:, 0] = y["entry"] if ties_first_to_entry else x[:, 0]
        forest = Forest(6, alpha=1, max_depth=1, max_features=3, random_state=seed, n_jobs=1)
        roots.extend(tree.feature[0] for tree in forest.fit(x, y).trees_)
    return np.bincount(roots) / len(roots)


def rejections(replications):
    """Of a covariate independent of entry, of entry itself, and of entering late."""
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(replications):
        y = truncated(rng, np.full(300, 0.5))[1]
        columns = (rng.random(len(y)), y["entry"], y["entry"] > 1)
        pvalues.append([maxstat_test(column, y).pvalue for column in columns])
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


def outcome_of(case):
    return surv(case["time"], np.array(case["cause"]) > 0, case["entry"])


@pytest.fixture(scope="module")
def forest():
    return Forest(60, oob_score=True, random_state=0).fit(X, Y, clusters=SUBJECT)


@cases
def test_the_estimators_and_concordance_match_r(case):
    y, times = outcome_of(case), case["times"]
    causes = competing_risks(case["time"], case["cause"], entry=case["entry"])
    np.testing.assert_allclose(metrics.kaplan_meier(y, times), case["kaplan_meier"])
    np.testing.assert_allclose(metrics.kaplan_meier(y, times[1:], given=1.01), case["given"])
    np.testing.assert_allclose(metrics.aalen_johansen(causes, times), case["aalen_johansen"])
    assert metrics.concordance_index(y, case["x"]) == pytest.approx(case["concordance"])
    weights = 1 + np.arange(150) % 3
    assert metrics.concordance_index(y, case["x"], sample_weight=weights) == pytest.approx(
        metrics.concordance_index(y.repeat(weights), np.repeat(case["x"], weights))
    )


@cases
@lenient
def test_every_rule_and_test_uses_the_statistics_of_r(case):
    y, group, scores = outcome_of(case), np.array(case["x"]) > 0, np.array(case["residuals"])
    expected = abs(np.corrcoef(group, scores)[0, 1]) * np.sqrt(len(y) - 1)
    assert maxstat_test(group, y).statistic == pytest.approx(expected)
    assert maxstat_screen(group[:, None], y).statistic[0] == pytest.approx(expected)
    rules = {"maxstat": expected, "conditional": expected, "logrank": np.sqrt(case["log_rank"])}
    for rule, statistic in rules.items():
        tree = whole_tree(group[:, None], y, split_rule=rule).trees_[0]
        assert tree.statistic[0] == pytest.approx(statistic, rel=1e-5)


@pytest.mark.parametrize("ties", ["breslow", "hothorn_lausen"])
def test_an_entry_that_misses_no_event_changes_no_test(gbsg2, ties):
    X, y = gbsg2
    late = surv(y["time"], y["event"], np.where(y["time"] > 100, 50, 0))
    assert late["time"].min() < 50 < late["time"][late["event"]].min()
    np.testing.assert_allclose(*(maxstat_screen(X, o, ties=ties).statistic for o in (y, late)))


def test_entry_before_every_time_changes_nothing(gbsg2):
    X, y = gbsg2
    early = surv(y["time"], y["event"], np.arange(len(y)) % 5)
    forests = [Forest(30, oob_score=True, random_state=0).fit(X, o) for o in (y, early)]
    assert_same_forest(*forests, X)
    curves = forests[0].predict_survival(X, [500, 900])
    np.testing.assert_array_equal(*(metrics.brier_score(o, curves, [500, 900]) for o in (y, early)))


@given(tied_data())
@lenient
def test_curves_are_the_product_limit_of_the_pooled_leaves(data):
    X, time, cause = data[0], data[1]["time"], data[1]["event"] * (1 + np.arange(len(data[1])) % 2)
    entry = np.where(time == time.max(), time.min(), time - 1.5 - np.arange(len(time)) % 4)
    if cause.max() < 2 or 1 not in cause or time.min() == time.max():
        return
    y = competing_risks(time, cause, censored=[0] * (0 in cause), entry=entry)
    forest = CompetingRisksForest(3, alpha=1, max_samples=1.0, max_features=1, random_state=0)
    leaves, times = forest.fit(X, y).apply(X), np.unique(time)
    mates = leaves == leaves[0]
    weight = (mates / mates.sum(axis=0)).sum(axis=1)
    at_risk = ((entry < times[:, None]) & (times[:, None] <= time)) @ weight
    events = np.array([((time == times[:, None]) & (cause == k)) @ weight for k in (1, 2)])
    hazards = events / np.maximum(at_risk, 1e-300)
    survival = np.cumprod(1 - hazards.sum(axis=0))
    close = {"atol": 1e-9}
    np.testing.assert_allclose(forest.predict_survival(X[:1], times)[0], survival, **close)
    incidence = np.cumsum(hazards * np.r_[1, survival[:-1]], axis=1)
    np.testing.assert_allclose(forest.predict_incidence(X[:1], times)[0], incidence, **close)
    found = forest.predict_cumulative_hazard(X[:1], times)[0]
    np.testing.assert_allclose(found, hazards.cumsum(axis=1), **close)
    later = forest.predict_survival(X[:1], times[1:], given=times[0])[0]
    np.testing.assert_allclose(later, np.cumprod(1 - hazards.sum(axis=0)[1:]), **close)


def test_one_cause_gives_the_trees_and_scores_of_a_forest(forest):
    same = CompetingRisksForest(60, oob_score=True, random_state=0).fit(X, Y, clusters=SUBJECT)
    assert_same_trees(same, forest)
    assert spearmanr(same.predict(X), forest.predict(X)).statistic > 0.99
    assert same.oob_score_ == pytest.approx(forest.oob_score_, abs=0.005)
    assert same.oob_log_loss_ == forest.oob_log_loss_


def test_the_summaries_of_a_pooled_curve_agree_with_it(forest):
    times, curves = forest.unique_times_, forest.predict_survival_function(X[:20], True)
    widths = np.diff(np.r_[0, times.clip(max=3), 3])
    np.testing.assert_allclose(
        forest.predict_restricted_mean(X[:20], 3), np.c_[np.ones(20), curves] @ widths
    )
    np.testing.assert_array_equal(
        forest.predict_quantile(X[:20], 0.1), times[np.argmax(curves <= 0.9, axis=1)]
    )


def test_the_log_loss_is_as_the_manual_says():
    forest = Forest(1, alpha=1, max_depth=1, oob_score=True, random_state=0)
    with pytest.warns(UserWarning, match="never out of bag"):
        unseen = ~np.isnan(forest.fit(X, Y, clusters=SUBJECT).oob_risk(X))
    events, leaf = np.sort(Y["time"][Y["event"]]), forest.apply(X)[:, 0]
    at_risk = (Y["entry"][:, None] < events) & (events <= Y["time"][:, None])
    counts = np.array([Y["time"][:, None] == events, at_risk / at_risk.sum(axis=0)])
    own = counts.sum(axis=2)
    totals = np.array([own[:, ~unseen & (leaf == node)].sum(axis=1) for node in range(3)])
    ratio = ((totals[:, 0] + 0.5) / (totals[:, 1] + 0.5))[leaf]
    losses = (ratio - 1) * own[1] - np.log(ratio) * own[0]
    assert forest.oob_log_loss_ == pytest.approx(losses[unseen].mean())
    np.testing.assert_allclose(forest.predict(X), ratio)


@lenient
def test_survival_and_the_weighted_metrics_undo_truncation():
    rng = np.random.default_rng(0)
    x, times = rng.integers(0, 2, (8000, 1)), np.array([0.5, 1, 2])
    hazard = 0.4 + 0.6 * x[:, 0]
    true, (seen, y) = np.exp(-np.outer(hazard, times)), truncated(rng, hazard)
    forest = Forest(20, oob_score=True, random_state=0).fit(x[seen], y)
    np.testing.assert_allclose(forest.predict_survival(x[:9], times), true[:9], atol=0.03)
    assert (
        Forest(20).fit(x[seen], y[["event", "time"]]).predict_survival(x, times).mean()
        > true.mean() + 0.1
    )
    np.testing.assert_allclose(
        metrics.brier_score(y, true[seen], times), np.mean(true * (1 - true), axis=0), atol=0.006
    )
    everyone = simulate(rng, np.log(hazard))
    np.testing.assert_allclose(
        metrics.time_dependent_auc(y, hazard[seen], times),
        metrics.time_dependent_auc(everyone, hazard, times),
        atol=0.025,
    )
    at = forest.oob_times_
    assert forest.oob_brier_score_ == pytest.approx(
        metrics.integrated_brier_score(y, forest.oob_survival(x[seen], at), at), rel=1e-13
    )


def test_cutting_rows_into_episodes_changes_no_metric_and_hardly_the_forest(gbsg2):
    x, y, times = *gbsg2, [400, 800, 1600, gbsg2[1]["time"].max()]
    cut_x, cut_y, subject = episodes(x, y)
    whole = Forest(100, alpha=0.5, random_state=0).fit(x, y)
    cut = Forest(100, alpha=0.5, random_state=0).fit(cut_x, cut_y, clusters=subject)
    curves, risk = whole.predict_survival(x, times), whole.predict(x)
    assert cut.min_samples_leaf_ == 5 * whole.min_samples_leaf_
    assert np.abs(cut.predict_survival(x, times[:3]) - curves[:, :3]).mean() < 0.02
    np.testing.assert_allclose(
        metrics.brier_score(cut_y, curves[subject], times), metrics.brier_score(y, curves, times)
    )
    np.testing.assert_allclose(
        metrics.time_dependent_auc(cut_y, risk[subject], times),
        metrics.time_dependent_auc(y, risk, times),
    )
    assert metrics.concordance_index(cut_y, risk[subject]) == metrics.concordance_index(y, risk)


@lenient
def test_no_null_covariate_is_favoured():
    np.testing.assert_allclose(root_shares(700), 0.2, atol=0.03)
    assert root_shares(200, ties_first_to_entry=True)[0] < 0.2
    assert rejections(300).max() < 0.08


def test_scores_and_importance_find_the_changing_marker(forest):
    assert forest.oob_score_ == pytest.approx(
        metrics.concordance_index(Y, forest.oob_risk(X)), abs=0.02
    )
    assert forest.oob_log_loss_ < 0
    assert np.isnan(forest.oob_brier_score_)
    for metric in ("brier", "concordance"):
        importance = forest.permutation_importance(X, Y, metric=metric).importances
        assert importance[0] > 5 * np.abs(importance[3:]).max()


@pytest.mark.parametrize("entry", [None, Y["entry"]], ids=["averaged", "pooled"])
def test_given_and_paths_compound_the_curves_of_the_rows(entry):
    y = competing_risks(Y["time"], CAUSES["cause"], entry=entry)
    forest = CompetingRisksForest(20, alpha=0.9, random_state=0).fit(X, y, clusters=SUBJECT)
    x, start = X[[0, 10, 20]], np.array([2.0, 0.75, 0.0])
    survival, incidence = forest.predict_survival(x, TIMES), forest.predict_incidence(x, TIMES)
    reached, had = (
        np.diag(forest.predict_survival(x, start)),
        np.einsum("iki->ik", forest.predict_incidence(x, start)),
    )
    given = forest.predict_survival(x, TIMES, given=start)
    np.testing.assert_allclose(given, np.minimum(survival / reached[:, None], 1))
    later = forest.predict_incidence(x, TIMES, given=start)
    np.testing.assert_allclose(
        later, (incidence - had[:, :, None]).clip(0) / reached[:, None, None], atol=1e-12
    )
    history = {"start": start, "subject": ["b", "a", "b"]}
    paths = forest.predict_path_survival(x, TIMES, **history)
    np.testing.assert_allclose(
        paths, [forest.predict_survival(x[2:], TIMES.clip(max=2))[0] * given[0], given[1]]
    )
    np.testing.assert_allclose(
        forest.predict_path_incidence(x, TIMES, **history).sum(axis=1), 1 - paths, atol=1e-12
    )
    x[0] += 3
    other = forest.predict_path_survival(x, TIMES, **history)
    np.testing.assert_array_equal(other[0] == paths[0], TIMES <= 2)


@beyond_follow_up
def test_given_a_time_that_nobody_outlived_is_nan_with_a_warning():
    forest = Forest(5, alpha=0.5).fit(np.zeros((9, 1)), surv(np.arange(9), [1] * 9))
    with pytest.warns(UserWarning, match="curve 0 is NaN"):
        np.testing.assert_array_equal(
            forest.predict_survival([[0]], [5, 20], given=10), [[1, np.nan]]
        )


def test_it_is_stored_whole_on_any_threads(forest):
    again = Forest(60, oob_score=True, random_state=0, n_jobs=1).fit(X, Y, clusters=SUBJECT)
    for copy in (pickle.loads(pickle.dumps(forest)), again):
        assert_same_forest(copy, forest, X)
        np.testing.assert_array_equal(copy.oob_survival(X, TIMES), forest.oob_survival(X, TIMES))


def test_entry_comes_as_durations_a_number_or_a_third_column(forest):
    days = pd.to_timedelta(["2D", "4D"])
    assert surv(days, [1, 0], days / 2, unit="days").tolist() == [(True, 2, 1), (False, 4, 2)]
    assert surv([2, 4], [1, 0], entry=1)["entry"].tolist() == [1, 1]
    assert forest.score(X, pd.DataFrame(Y)) == forest.score(X, Y)


def test_the_plots_start_where_they_are_told(forest):
    line = plot.survival_curves(forest, X[:1], given=2).lines[0].get_xydata()
    np.testing.assert_array_equal(
        line[:, 1], forest.predict_survival(X[:1], line[:, 0], given=2)[0]
    )
    assert line[0].tolist() == [2, 1]
    ax = plot.path_survival(forest, X[:3], start=[0, 1, 2], subject=["b", "a", "b"])
    assert [text.get_text() for text in ax.get_legend().texts] == ["b", "a"]
    assert ax.lines[1].get_xdata().tolist() == [0, 2]
    assert plot.at_risk(surv([2, 3], [1, 1], [0, 1])).lines[0].get_ydata().tolist() == [0, 1, 2, 1]
    plt.close("all")


def with_first(time, event):
    """A cohort that enters from 10 on, and one row that came before."""
    entry = np.linspace(10, 11, 60)
    return np.zeros((61, 1)), surv(np.r_[time, entry + 5], np.r_[event, [1] * 60], np.r_[0, entry])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: surv([1, 2], [1, 1], [0, 2]), "entry must be before .* row 1 has 2"),
        (lambda f: surv([1, 0.1 + 0.2], [1, 1], [0, 0.3]), "row 1"),
        (lambda f: competing_risks([1, 2], [0, 1], entry=[np.nan, 0]), "entry .* row 0 has NaN"),
        (lambda f: surv([1, 2], [1, 1], [0]), "entry has 1"),
        (lambda f: Forest().fit(*with_first(5, 1)), "only 1 at the event at time 5.*given=15"),
        (lambda f: Forest().fit(*with_first(5, 0)), "no row after time 5.*given="),
        (lambda f: Forest().fit(X, Y), "clusters="),
        (lambda f: Forest().fit(X[::-1], Y[::-1]), "clusters="),
        (lambda f: CompetingRisksForest().fit(X, CAUSES), "clusters="),
        (
            lambda f: f.predict_path_survival(X[:2], 1, start=[1, 1], subject=["a", "a"]),
            "'a'.*overlap",
        ),
        (
            lambda f: f.predict_path_survival(X[:2], 1, start=[0, 1], subject=[1, None]),
            "subject is missing in row 1",
        ),
        (lambda f: f.predict_path_survival(X[:2], 1, start=[0], subject=[1, 2]), "start has 1"),
        (lambda f: f.predict_survival(X[:3], 1, given=[0, 1]), "given has 2"),
        (lambda f: f.predict_survival(X[:2], 1, given=[0, np.nan]), "given .* row 1"),
        (lambda f: f.export_shap(1), "delayed entry"),
        (lambda f: f.permutation_importance(X, Y[["event", "time"]]), "not the training data"),
        (lambda f: metrics.brier_score(Y, np.ones(len(Y)), 1, Y), "leave y_train out"),
        (lambda f: metrics.brier_score(with_first(5, 0)[1], np.ones(61), 7), "no row is at risk"),
        (
            lambda f: metrics.brier_score(with_first(5, 1)[1], np.ones(61), 15),
            "every row at risk at 5",
        ),
    ],
)
def test_what_is_unclear_or_wrong_is_explained(forest, call, message):
    with pytest.raises((ValueError, DataWarning), match=message):
        call(forest)


@pytest.mark.parametrize("step", [1, 1e-9])
def test_a_cohort_on_the_age_scale_gives_no_warning(step):
    rng = np.random.default_rng(0)
    age = np.sort(rng.uniform(50, 70, 3000)) // step * step
    end = age + np.ceil(rng.uniform(1, 12, 3000) / step) * step
    forest = Forest(5, alpha=0.5).fit(
        np.c_[age, rng.random(3000)], surv(end, rng.random(3000) < 0.2, age)
    )
    assert forest.predict_survival([[60, 0]], 50)[0, 0] == 1


def test_visits_that_repeat_the_subjects_end_or_status_are_noticed():
    rng = np.random.default_rng(0)
    end, died = 3 + rng.random(60), rng.random(60) < 0.5
    subject, start = np.repeat(np.arange(60), 3), np.tile([0, 1, 2], 60)
    x, stop = rng.random((180, 1)), np.where(start < 2, start + 1, end[subject])
    forest = Forest(2, alpha=1)
    forest.fit(x, surv(stop, died[subject] & (start == 2), start), clusters=subject)
    assert "with delayed entry" in repr(forest.summary())
    for time, message in ((end[subject], "begin apart but end alike"), (stop, "one on every row")):
        with pytest.warns(UserWarning, match=message):
            forest.fit(x, surv(time, died[subject], start), clusters=subject)
    with pytest.raises(ValueError, match=r"surv\(stop, event, entry=start\)"):
        surv(start, stop, died[subject])
    with pytest.raises(ValueError, match=r"age at the end.* 180 rows .* entry 60 and time 1"):
        surv(stop, died[subject], start + 60)
