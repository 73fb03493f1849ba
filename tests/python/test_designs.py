"""A quick form of benches/designs.py, and what its table does not show."""

from dataclasses import replace

import numpy as np
import pytest
from designs import OUTPUTS, cell
from helpers import root_features, simulate
from maxstat_forest import (
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    metrics,
    surv,
)
from studies import DESIGNS, GROUP


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("design", DESIGNS)
def test_each_output_is_right_under_each_design_or_warns(design, name):
    output = OUTPUTS[name]
    found, has_warned = cell(design, name, output.quick_studies)
    if found is not None and not has_warned:
        # So few studies cannot settle the tolerance, but they show any gross fault.
        estimate, error = found
        assert output.least(DESIGNS[design]) - 3 * error <= estimate <= output.high + 3 * error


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
