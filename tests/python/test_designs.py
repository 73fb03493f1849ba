"""A quick form of benches/designs.py, and what its table does not show."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from designs import OUTPUTS, brier_of_rows, expected_risk, validated
from helpers import root_features, simulate
from maxstat_forest import (
    BoostedForest,
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    find_cutpoint,
    maxstat_test,
    metrics,
    surv,
    validate,
)
from scipy import stats
from studies import DESIGNS, GROUP, MARKER

# Each design has seeds of its own, so that the cells of an output can be pooled.
APART = {name: replace(DESIGNS[name], first_seed=10_000 * i) for i, name in enumerate(DESIGNS)}
BRIEF = [name for name, design in DESIGNS.items() if design.brief is not None]
CAUSES = [name for name, design in DESIGNS.items() if design.causes]
EPISODES = [name for name, design in DESIGNS.items() if design.episodes]
RECURRENT = "clusters: recurrent events"
BRIEFLY_TREATED = ["unequal follow-up", "unequal follow-up and causes"]


def cells(names, designs, value):
    return {(name, design): value for name in names.split() for design in designs}


# The outputs that are rates: the nominal rate, and how many independent trials a study gives.
RATES = {
    "importance": (0.05, 3),
    "held_out": (0.05, 3),
    "conditional": (0.05, 2),
    "tests": (0.05, 1),
    "cutpoints": (0.95, 1),
    "validation": (0.95, 1),
    "contrasts": (0.05, 1),
}
# A call that the package must refuse, and its words.
REFUSES = {
    **cells("validation contrasts", [*EPISODES, RECURRENT], (validated, "rows are episodes")),
    **cells(
        "curves_boosted out_of_bag_boosted",
        CAUSES,
        (lambda study: BoostedForest(1).fit(study.x, study.y), "y has several causes"),
    ),
}
# These stand in where the table has a dash although the package gives an answer.
STAND_INS = {
    **cells("shapley", BRIEF, partial(expected_risk, time=0.2)),
    **cells("brier", EPISODES, brier_of_rows),
}
# A risk is that of a first event, so recurrent events have no true Brier score.
WITHOUT_TRUTH = [("brier", RECURRENT)]

CENSORING = "the length of follow-up differs with the predicted risk"
# Most studies must give this warning.
WARNS = {
    **cells("brier out_of_bag_blend", BRIEFLY_TREATED, CENSORING),
    **cells("out_of_bag_boosted", ["unequal follow-up"], CENSORING),
    **cells("intervals", ["unequal follow-up and causes"], "trees are too few"),
    **cells("validation contrasts", ["few events"], r"only \d+ rows had the event"),
}
# These designs lie near the threshold of a warning, so some of their studies give it.
MAY_WARN = {
    **cells("out_of_bag", BRIEF, CENSORING),
    **cells("out_of_bag_blend out_of_bag_boosted", ["centres and unequal follow-up"], CENSORING),
    # The hazards of censoring are not proportional there, so `censoring=` leaves a little bias.
    **cells("validation contrasts", ["unequal follow-up and causes"], CENSORING),
    **cells(
        "conditional",
        ["few events", "weights: case-cohort", "survey and families", "survey and episodes"],
        "some columns repeat much of each other",
    ),
}
# The cells that miss their tolerance: the figure in many studies, the ideal, and the reason.
CONSERVATIVE = "the test of the group's split is conservative"
BIASED = {
    ("roots", "unequal follow-up"): (0.10, 0.25, CONSERVATIVE),
    ("roots", "unequal follow-up and causes"): (0.10, 0.25, CONSERVATIVE),
    ("roots", "centres and unequal follow-up"): (0.06, 0.25, CONSERVATIVE),
    ("roots", "survey and episodes"): (0.16, 0.25, CONSERVATIVE),
    ("roots", "episodes and causes"): (0.32, 0.25, "the null group takes too many first splits"),
    ("shapley", RECURRENT): (1.17, 1, "a patient with many events counts many times"),
}
# Enough studies to put each of those biases about five standard errors from the ideal.
STUDIES_OF_BIAS = {"roots": 100, "shapley": 10}
STUDIES_OF_SLIGHT_BIAS = {
    ("roots", "survey and episodes"): 150,
    ("roots", "episodes and causes"): 450,
}


def quick_cell(name, design):
    """The estimate, its error and the number of studies, after a check of the warnings."""
    output, key = OUTPUTS[name], (name, design)
    # Studies with few events are quick, and they vary the most.
    studies = output.quick_studies * (4 if design == "few events" and name not in RATES else 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        if text := (WARNS | MAY_WARN).get(key):
            warnings.filterwarnings("always", f".*{text}", UserWarning)
        estimate, error = STAND_INS.get(key, output.measure)(APART[design], studies)
    assert key not in WARNS or 2 * len(caught) > studies, f"{design} does not warn"
    return estimate, error, studies


def limits_of_rate(nominal, trials):
    """The exact binomial limits that leave the same tails as three standard errors."""
    return np.divide(stats.binom.interval(1 - 2 * stats.norm.sf(3), trials, nominal), trials)


def limits_of_mean(name, estimate, error, known=()):
    low, high = min([OUTPUTS[name].low, *known]), max([OUTPUTS[name].high, *known])
    if name == "intervals":
        # The error of this ratio grows with the ratio, so its limits are on the log scale.
        return low / np.exp(3 * error / estimate), high * np.exp(3 * error / estimate)
    if name == "ranking":
        # However noisy the studies are, a ranking must beat the toss of a coin.
        return max(low - 3 * error, 0.5), high
    return low - 3 * error, high + 3 * error


@pytest.mark.parametrize("name", OUTPUTS)
def test_each_output_is_right_under_each_design_or_warns_or_refuses(name, monkeypatch):
    # So few studies do not need as exact a truth as the table does.
    monkeypatch.setattr("designs.POPULATION", 100_000)
    pooled = []
    for design in DESIGNS:
        key = name, design
        if key in REFUSES:
            call, text = REFUSES[key]
            with pytest.raises(ValueError, match=text):
                call(APART[design].draw(0))
            continue
        if key in WITHOUT_TRUTH:
            assert OUTPUTS[name].measure(APART[design], 2) is None
            continue
        estimate, error, studies = quick_cell(name, design)
        if name in RATES:
            # One cell can only show too many false findings. The pool can also show too few.
            nominal, trials = RATES[name]
            low, high = limits_of_rate(nominal, trials * studies)
            assert estimate <= high < 0.5 if nominal < 0.5 else estimate >= low > 0.5, design
        else:
            # A known bias may not grow. The Brier score's is the one that it warns of.
            known = [0.9] if name == "brier" and key in WARNS else BIASED.get(key, ())[:1]
            low, high = limits_of_mean(name, estimate, error, known)
            assert low <= estimate <= high, design
            assert low > 0 or name.startswith("out_of_bag"), f"{design} is too noisy to fail"
            if known:
                continue
        pooled.append((estimate, error, studies))

    estimates, errors, studies = np.transpose(pooled)
    if name in RATES:
        low, high = limits_of_rate(nominal, trials * int(studies.sum()))
        assert 0 < low <= estimates.mean() <= high < 1
    else:
        low, high = limits_of_mean(name, estimates.mean(), np.linalg.norm(errors) / len(errors))
        assert low <= estimates.mean() <= high


@pytest.mark.parametrize(
    ("name", "design"),
    [
        pytest.param(*key, marks=pytest.mark.xfail(strict=True, raises=AssertionError, reason=why))
        for key, (_, _, why) in BIASED.items()
    ],
)
def test_an_output_is_unbiased(name, design):
    studies = STUDIES_OF_SLIGHT_BIAS.get((name, design), STUDIES_OF_BIAS[name])
    estimate, error = OUTPUTS[name].measure(APART[design], studies)
    assert estimate == pytest.approx(BIASED[name, design][1], abs=3 * error)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_test_finds_a_strong_effect_under_each_design(design):
    # A test that never rejects would keep its level in any one cell.
    study, new = map(replace(APART[design], effect=1.4).draw, (0, 1))
    forest, marker, known = study.fit(20, 0), study.x[:, MARKER], study.arguments
    refits = forest.permutation_importance(study.x, study.y, n_permutations=19)
    held_out = forest.permutation_importance(
        new.x, new.y, n_permutations=19, sample_weight=new.weights, clusters=new.clusters
    )
    assert refits.pvalues[MARKER] == held_out.pvalues[MARKER] == 0.05
    assert forest.conditional_importance(study.x, study.y, [MARKER]).pvalue[0] <= 0.05
    assert maxstat_test(marker, study.y, **known).pvalue <= 0.05
    assert find_cutpoint(marker, study.y, **known).effect_interval[0] > 1
    if ("validation", design) not in REFUSES:
        time, brief = 0.4 if design in BRIEF else 2, study.design.brief
        risk = study.design.true_risk(study.x, time)
        risks = {"true": risk, "shuffled": np.random.default_rng(0).permutation(risk)}
        censoring = None if brief is None else study.x[:, brief]
        found = validate(risks, None, study.y, time, censoring=censoring, n_jobs=1, **known)
        assert found.lower[list(found.metric).index("auc")] > 0.5
        assert found.contrasts.pvalue[list(found.contrasts.metric).index("auc")] <= 0.05


def test_a_briefly_followed_treatment_without_an_effect_is_not_ranked_safer():
    shares = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = np.c_[rng.random(2000) < 0.3, rng.normal(size=(2000, 3))]
        time = rng.exponential(size=2000) / (0.15 * np.exp(0.5 * x[:, 1]))
        end = np.where(x[:, 0], rng.uniform(0, 1, 2000), rng.uniform(1, 10, 2000))
        forest = Forest(100, random_state=seed).fit(x, surv(np.minimum(time, end), time <= end))
        treated, untreated = (forest.predict(np.c_[[flag] * 200, x[:200, 1:]]) for flag in (1, 0))
        # The two are equal if no tree splits on the treatment, which counts as half.
        shares.append(np.mean(np.sign(treated - untreated)) / 2 + 0.5)
    assert np.mean(shares) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("n_late", [0, 1, 400])
def test_the_risk_of_a_cause_ranks_by_incidence_and_not_by_hazard(n_late):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 3))
    rates = np.c_[np.full(1500, 0.05), 0.1 * np.exp(0.3 * x[:, 0]), 0.15 * np.exp(1.2 * x[:, 0])]
    times = rng.exponential(1 / rates)
    entry = np.where(np.arange(1500) < n_late, rng.random(1500), 0) * (n_late > 1 or times.min(1))
    seen = times.min(1) > entry
    y = competing_risks(times.min(1)[seen], times.argmin(1)[seen], entry=entry[seen])
    forest = CompetingRisksForest(60, random_state=0).fit(x[seen], y)
    assert np.corrcoef(forest.predict(x), forest.predict_incidence(x, 10)[:, 0, 0])[0, 1] > 0.7


def test_a_real_effect_of_centres_is_still_found():
    shares, centre = [], np.repeat(np.arange(20), 20)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = np.c_[centre % 2, rng.normal(size=(400, 3))]
        y = simulate(rng, x[:, 0] + 0.5 * rng.normal(size=20)[centre])
        stumps = Forest(4, alpha=1, max_depth=1, max_features=None, random_state=seed)
        shares.append(np.mean(root_features(stumps.fit(x, y, clusters=centre)) == 0))
    assert np.mean(shares) > 0.8


def test_one_very_large_cluster_does_not_move_the_mean_curve():
    rng = np.random.default_rng(0)
    x, is_large = rng.normal(size=(1000, 2)), np.arange(1000) < 600
    y, clusters = simulate(rng, 1.2 * is_large), np.where(is_large, -1, np.arange(1000) // 20)
    forest = Forest(1000, alpha=0.1, random_state=0).fit(x, y, clusters=clusters)
    mean = forest.predict_survival(x, [0.3, 0.6]).mean(axis=0)
    np.testing.assert_allclose(mean, metrics.kaplan_meier(y, [0.3, 0.6]), atol=0.02)


@pytest.mark.parametrize("kind", [ClassificationForest, RegressionForest])
def test_a_flag_on_one_row_in_a_hundred_that_fixes_the_outcome_is_found(kind):
    rng = np.random.default_rng(0)
    x = np.c_[np.arange(800) < 8, rng.normal(size=(800, 3))]
    y = 1.0 * ((rng.random(800) < 0.1) | (x[:, 0] > 0))
    forest, new = kind(100, random_state=0).fit(x, y), np.c_[np.ones(50), rng.normal(size=(50, 3))]
    chances = forest.predict(new) if kind is RegressionForest else forest.predict_proba(new)[:, 1]
    assert chances.mean() > 0.6


def test_censoring_that_depends_on_the_risk_is_noticed():
    study = DESIGNS["unequal follow-up"].draw(0)
    with pytest.warns(DataWarning, match="censor"):
        metrics.brier_score(study.y, 1 - study.design.true_risk(study.x), 1.0)
    is_lost = (study.x[:, 0] > 0) & (study.y["time"] > 0.2)
    y = surv(np.where(is_lost, 0.2, study.y["time"]), study.y["event"] & ~is_lost)
    with pytest.warns(DataWarning, match="oob_brier_score_"):
        Forest(60, oob_score=True, random_state=0).fit(study.x, y)


@pytest.mark.parametrize("design", ["episodes", "clusters: families of 1 to 12"])
def test_importance_finds_an_effect_in_clusters_of_unequal_sizes(design):
    found = []
    for seed in range(5):
        study = replace(DESIGNS[design], people=200).draw(seed)
        result = study.fit(30, seed).permutation_importance(study.x, study.y, n_permutations=19)
        found.append(result.pvalues[0] <= 0.05)
    assert sum(found) >= 4


def test_a_late_effect_has_an_importance_unless_the_times_end_before_it():
    rng = np.random.default_rng(0)
    x, time = rng.normal(size=(3000, 4)), rng.exponential(10, 3000)
    time, end = (
        np.where((time > 3) & (x[:, 0] > 0), 3 + (time - 3) / 4, time),
        rng.exponential(2, 3000),
    )
    y = surv(np.minimum(time, end), time <= end)
    forest = Forest(60, random_state=0).fit(x, y)
    default, early = (forest.permutation_importance(x, y, times=at) for at in (None, [1, 2]))
    assert default.times.max() > 5
    assert default.importances[0] > 3 * max(*default.importances[1:], early.importances[0])


def test_importance_takes_held_out_rows_and_says_what_it_is_for():
    study, new = map(DESIGNS["several causes"].draw, (0, 1))
    forest = study.fit(40, 0)
    result = forest.permutation_importance(new.x, new.y, cause=1, n_permutations=19)
    assert result.pvalues[:GROUP].tolist() == [0.05, 0.05]
    assert "on held-out rows, for cause 1" in repr(result)
    assert "independent of the outcome" in result.null
    own = forest.permutation_importance(study.x, study.y)
    assert (own.held_out, own.null, own.causes.tolist()) == (False, None, [1, 2])
    with pytest.raises(ValueError, match="training"):
        forest.permutation_importance(study.x[:400], study.y[:400])


def test_held_out_rows_are_asked_for_the_design_that_the_fit_had():
    study, new = map(DESIGNS["survey and families"].draw, (0, 1))
    forest = study.fit(10, 0)
    with pytest.warns(DataWarning, match="(?s)sample_weight.*clusters"):
        unweighted = forest.permutation_importance(new.x, new.y, n_permutations=1)
    weighted = forest.permutation_importance(new.x, new.y, sample_weight=new.weights)
    assert (weighted.importances != unweighted.importances).any()
