"""The tests and cutpoints on truths that a linear model with exact times does not describe.

Each bound is the target plus three Monte Carlo errors.
"""

import re

import claims
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import simulate
from maxstat_forest import (
    DataWarning,
    conditional_importance,
    find_cutpoint,
    maxstat_screen,
    maxstat_test,
    plot,
    surv,
)
from scipy.special import expit
from truths import OUTCOMES, Truth

# The small populations among the first seeds, which have every design between them.
SMALL = [seed for seed in range(40) if Truth.of(seed).rows < 3000][:18]


def slack(chance, n):
    return 3 * np.sqrt(chance * (1 - chance) / n)


def share(one, n):
    return np.mean([one(np.random.default_rng(seed)) for seed in range(n)], axis=0)


def censored(time, end):
    return surv(np.minimum(time, end), time <= end)


def two_phases(rng, early, late):
    spent = rng.exponential(size=len(early)) - 0.3 * early
    return 0.3 + spent / np.where(spent < 0, early, late)


def text(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(
    ("name", "studies", "target"),
    [
        ("marker", 20, 0.06),
        ("features", 6, 0.06),
        ("coverage", 4, 0.93),
        ("curve", 2, 0.15),
        ("step", 2, 0.75),
    ],
)
def test_each_claim_holds_on_average_over_random_truths(name, studies, target, outcome):
    found = np.mean([claims.share(name, outcome, seed, studies) for seed in SMALL])
    sign = 1 if claims.CLAIMS[name].worst is max else -1
    assert sign * (found - target) <= slack(target, studies * len(SMALL))


def test_plain_studies_are_quiet():
    assert not any(claims.share("warnings", "survival", seed, 1) for seed in SMALL)


@pytest.mark.parametrize("kind", ["skewed", "curved", "product", "fading"])
def test_only_a_linear_adjustment_is_misled_by_a_confounder(kind):
    def one(rng, n=1000):
        u, w, noise = rng.normal(size=(3, n))
        z = np.c_[np.exp(1.5 * u) if kind == "skewed" else u, w]
        shape = {"curved": np.abs(u), "product": u * w}.get(kind, u)
        x, end = shape + noise, rng.uniform(0, 3, n)
        time = rng.exponential(np.exp(-0.7 * shape))
        if kind == "fading":
            time, end = two_phases(rng, np.exp(u), np.exp(-u)), 0.1 + 2 * expit(-2 * u - 2 * noise)
            x = u + noise
        tests = [
            maxstat_test(x, censored(time, end), adjust=z, adjustment=own)
            for own in ("linear", "auto", "flexible")
        ]
        assert [test.adjustment for test in tests] == ["linear", "flexible", "flexible"]
        return [test.pvalue <= 0.05 for test in tests]

    linear, *others = share(one, 100)
    assert linear > 0.25
    assert max(others) <= 0.1 + slack(0.1, 100)


def test_the_result_says_which_model_it_used():
    rng = np.random.default_rng(0)
    x, flag, z = rng.normal(size=300), rng.random(300) < 0.5, rng.normal(size=300)
    y = simulate(rng, x)
    assert maxstat_test(x, y).adjustment is None
    auto, linear = (maxstat_test(x, y, adjust=flag, adjustment=own) for own in ("auto", "linear"))
    assert repr(auto) == repr(linear)
    assert maxstat_test(x, y, adjust=flag, adjustment="flexible").pvalue != linear.pvalue
    assert maxstat_screen(x[:, None], y, adjust=z).to_frame()["adjustment"][0] == "flexible"
    assert "flexible adjustment" in text(find_cutpoint(x, y, adjust=z))
    with pytest.raises(ValueError, match="adjustment"):
        maxstat_test(x, y, adjust=z, adjustment="spline")


def test_twenty_covariates_with_sixty_events_keep_the_level():
    def one(rng):
        z = rng.normal(size=(200, 20))
        y = censored(rng.exponential(np.exp(-0.5 * z[:, 0])), rng.uniform(0, 0.8, 200))
        return np.mean(maxstat_screen(rng.normal(size=(200, 20)), y, adjust=z).pvalue <= 0.05)

    assert share(one, 150) <= 0.06 + slack(0.06, 3000)


def test_whole_years_keep_the_level_and_the_hazard_ratio():
    def one(rng, n=1000):
        z, noise = rng.normal(size=(2, n))
        y = censored(np.ceil(rng.exponential(np.exp(-1.0 * z))), rng.integers(1, 5, n))
        null = maxstat_test(z + noise, y, adjust=z, adjustment="linear").pvalue <= 0.05
        y = censored(np.ceil(rng.exponential(np.exp(-1.0 * (z > 0)))), rng.integers(1, 5, n))
        return null, np.log(find_cutpoint(z > 0, y).effect)

    level, effect = share(one, 150)
    assert level <= 0.06 + slack(0.06, 150)
    assert effect == pytest.approx(1, abs=0.03)


def test_many_ties_in_matched_sets_draw_a_warning():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=300), surv(rng.integers(1, 3, 300), np.ones(300, bool))
    with pytest.warns(DataWarning, match="tied within very small strata"):
        find_cutpoint(x, y, strata=np.arange(300) // 3)


@pytest.mark.parametrize("is_adjusted", [False, True])
def test_numbers_whose_spread_grows_with_the_marker_get_the_robust_variance(is_adjusted):
    options = {"outcome": "regression", "scores": "values"}

    def one(rng):
        x, z = rng.normal(size=(2, 300))
        y, design = rng.normal(size=300) * np.exp(0.4 * x), {"adjust": z if is_adjusted else None}
        test = maxstat_test(x, y, **options, **design)
        screen = maxstat_screen(x[:, None], y, **options, **design)
        assert screen.variance[0] == test.variance
        assert screen.pvalue[0] == pytest.approx(test.pvalue)
        low, high = find_cutpoint(x > 0.8, y + (x > 0.8), **options, **design).effect_interval
        levels = pd.DataFrame({"x": np.array([*"bac"])[np.digitize(x, [0, 1.2])]})
        of_levels = maxstat_screen(levels, y, **options, **design).pvalue[0]
        return test.pvalue <= 0.05, of_levels <= 0.05, not low <= 1 <= high

    assert max(share(one, 300)) <= 0.06 + slack(0.06, 300)


@pytest.mark.filterwarnings("ignore:with .* clusters")
def test_unequal_clusters_do_not_move_the_cut():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, sizes = rng.normal(size=500), rng.lognormal(0, 1, 40)
        y, centres = simulate(rng, 1.1 * (x > 0)), rng.choice(40, 500, p=sizes / sizes.sum())
        found = find_cutpoint(x, y, clusters=centres)
        assert found.cutpoint == maxstat_test(x, y, variance="model").cutpoint


@pytest.mark.parametrize(
    "call", [maxstat_test, find_cutpoint, maxstat_screen, conditional_importance]
)
def test_clusters_count_by_their_effective_number_and_one_is_refused(call):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y, x = simulate(rng, x), x if call in (maxstat_test, find_cutpoint) else x[:, None]
    with pytest.warns(DataWarning, match="with 151 clusters, .* count as 4"):
        call(x, y, clusters=np.maximum(np.arange(300), 149))
    with pytest.raises(ValueError, match="one cluster"):
        call(x, y, clusters=np.zeros(300))


@pytest.mark.parametrize("bottom", [0.3, 0.5])
def test_a_parabola_is_no_threshold_and_its_range_of_cuts_no_confidence_interval(bottom):
    def one(rng):
        x = rng.uniform(size=600)
        found = find_cutpoint(x, simulate(rng, 5 * (x - bottom) ** 2))
        shows = claims.shows_threshold(found)
        assert ("95% CI" in text(found).split(", with")[0]) == shows
        return shows

    assert share(one, 30) <= 0.15


def test_an_effect_from_too_few_events_is_refused_or_doubted():
    rng = np.random.default_rng(4)
    age, time, end = rng.integers(18, 60, 130), rng.exponential(30, 130), rng.uniform(0, 2.5, 130)
    known = pd.DataFrame({"stage": rng.choice([*"ABCDEFGH"], 130)})
    known["site"] = rng.choice([*"abc"], 130, p=[0.8, 0.1, 0.1])
    with pytest.raises(ValueError, match="infinite"):
        find_cutpoint(age, censored(time, end), adjust=known)
    with pytest.warns(DataWarning, match="for 10 coefficients"):
        find_cutpoint(age, censored(time, 4 * end), adjust=known)


@pytest.mark.parametrize("scale", [1, 1e-9, -1e12])
@pytest.mark.parametrize("origin", [0, 1e7])
def test_the_printed_cut_gives_the_printed_groups(scale, origin):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=300)
        x, y = (z + origin) * scale, simulate(rng, z)
        found = find_cutpoint(x, y)
        assert np.sum(x <= float(re.search(r"was (\S+) \(", text(found))[1])) == found.n_lower
        assert float(re.search(r"cutpoint=(\S+),", repr(found.test))[1]) >= found.cutpoint


LEVELS = ["low", "medium", "high", "very high"]


@pytest.mark.parametrize(
    "ordered",
    [
        lambda labels: pd.Categorical(labels, LEVELS, ordered=True),
        lambda labels: pd.Series(pd.Categorical(labels, LEVELS, ordered=True)),
        lambda labels: pl.Series(labels, dtype=pl.Enum(LEVELS)),
    ],
)
def test_ordered_categories_are_markers(ordered):
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 4, 300)
    y, labels = simulate(rng, 1.5 * (codes > 1)), [None, *(LEVELS[code] for code in codes[1:])]
    found, expected = find_cutpoint(ordered(labels), y), find_cutpoint(codes[1:], y[1:])
    assert (found.effect, found.test.cutpoint_label) == (expected.effect, "medium")
    assert "was medium (" in text(found)
    assert "≤ medium" in [own.get_text() for own in plot.cutpoint(found)[1].get_legend().texts]


@pytest.mark.parametrize("values", [[False, True], [2.5, 7], ["no", "yes"]])
def test_two_values_read_as_a_given_comparison(values):
    rng = np.random.default_rng(0)
    # The rarer value has less than the tenth of the rows that a search would need.
    codes = (np.arange(300) < 20) * 1
    found = find_cutpoint(np.array(values)[codes], simulate(rng, 1.0 * codes))
    said, names = text(found), plot.cutpoint(found)[1].get_legend().texts
    assert not any("≤" in name.get_text() for name in names)
    assert f"({codes.sum()} rows) against x = " in said
    assert not re.search("search|cut|threshold", said)


def is_needed(X, y):
    return conditional_importance(X, y, [0], n_jobs=1).pvalue[0] <= 0.05


def test_the_year_of_entry_adds_nothing_beside_crossing_hazards():
    def one(rng, n=3000):
        year = rng.uniform(size=n)
        treated = rng.random(n) < expit(4 * (year - 0.5))
        time = two_phases(rng, np.where(treated, 2, 1.0), np.where(treated, 0.5, 1))
        return is_needed(np.c_[year, treated], censored(time, 2.05 - 2 * year))

    assert share(one, 150) <= 0.06 + slack(0.06, 150)


def test_a_proxy_of_a_three_way_rule_adds_nothing():
    def one(rng):
        X = rng.normal(size=(1000, 6))
        rule = (X[:, 1:4] > 0).all(axis=1)
        X[:, 0] += 2 * rule
        return is_needed(X, simulate(rng, 1.2 * rule))

    assert share(one, 200) <= 0.06 + slack(0.06, 200)


def test_an_effect_that_is_linear_in_a_skewed_feature_is_found_more_often_than_by_its_ranks():
    def one(rng):
        u, other = rng.normal(size=(2, 300))
        y = simulate(rng, 0.1 * np.exp(u))
        return is_needed(np.c_[np.exp(u), other], y), is_needed(np.c_[u, other], y)

    by_values, by_ranks = share(one, 300)
    assert by_values > by_ranks + 0.1


def confounded(kind, rng, n=500):
    """A null marker, its outcome, and the design."""
    z, noise, errors = rng.normal(size=(3, n))
    pairs, halves, number = np.arange(n) // 2, np.arange(n) % 2, {"outcome": "regression"}
    if kind == "pairs":
        y = z + 2 * rng.normal(size=n)[pairs] + errors
        return z + noise, y, {"adjust": z, "strata": pairs} | number
    if kind == "weighted pairs":
        return noise, simulate(rng, z), {"strata": pairs, "sample_weight": 1 + rng.random(n)[pairs]}
    if kind == "threshold":
        return z + 0.3 * noise, simulate(rng, 1.5 * (z > 0.5)), {"adjust": z}
    if kind == "slopes of strata":
        y = simulate(rng, 0.8 * z * halves)
        return z * halves + 0.7 * noise, y, {"adjust": z, "strata": halves}
    if kind == "cells":
        a, b = rng.integers(0, [4, 3], (n, 2)).T
        cell = 1.0 * ((a == 1) & (b == 2) | (a == 2) & (b == 0))
        known = pd.DataFrame({"a": pd.Categorical(a), "b": pd.Categorical(b)})
        return 1.5 * cell + noise, simulate(rng, cell), {"adjust": known}
    if kind == "ranks in strata":
        level = np.exp(rng.normal(size=10))[centres := np.arange(n) % 10]
        design = {"adjust": z, "strata": centres} | number
        return z + 0.5 * level + 0.5 * noise, z + 2 * level + 0.5 * errors, design
    z = np.exp(0.8 * z)
    return noise, 2 * z + np.exp(0.4 * noise) * errors, {"adjust": z} | number


@pytest.mark.parametrize(
    "kind",
    [
        "pairs",
        "weighted pairs",
        "threshold",
        "slopes of strata",
        "cells",
        "ranks in strata",
        "spread",
    ],
)
def test_awkward_confounders_keep_the_level(kind):
    def one(rng):
        x, y, design = confounded(kind, rng)
        return maxstat_test(x, y, **design).pvalue <= 0.05

    assert share(one, 150) <= 0.1 + slack(0.1, 150)


def test_a_covariate_that_separates_the_classes_leaves_nothing_to_test():
    for seed in range(10):
        x, z = np.random.default_rng(seed).normal(size=(2, 120))
        with pytest.raises(ValueError, match="beyond what adjust and strata explain"):
            maxstat_test(x, z > 0, adjust=z, outcome="classification")


def test_a_step_that_raises_the_spread_does_not_move_the_cut():
    def one(rng):
        x, errors = rng.normal(size=(2, 600))
        y = np.where(x > 1, 2 + 3 * errors, errors)
        return maxstat_test(x, y, outcome="regression", scores="values").cutpoint

    assert share(one, 30) == pytest.approx(1, abs=0.1)


def test_an_odds_ratio_that_small_strata_overstate_draws_a_warning():
    rng = np.random.default_rng(0)
    x = rng.random(4000) < 0.5
    y = rng.logistic(size=4000) < 1.5 * x - 0.7
    with pytest.warns(DataWarning, match="about 11% too large"):
        find_cutpoint(x, y, outcome="classification", strata=np.arange(4000) // 10)


@pytest.mark.parametrize("call", [maxstat_test, maxstat_screen, conditional_importance])
def test_coarse_times_draw_a_warning_only_if_follow_up_goes_with_the_marker(call):
    rng = np.random.default_rng(0)
    x, time, end = rng.normal(size=5000), *rng.exponential(5, (2, 5000))
    marker = x if call is maxstat_test else x[:, None]
    call(marker, censored(np.ceil(time * np.exp(-x)), np.ceil(np.minimum(end, 5))))
    end = np.minimum(5, end * np.exp(-0.8 * x))
    with pytest.warns(DataWarning, match="times are coarse"):
        call(marker, surv(np.ceil(np.minimum(time, end)), time < end))


def test_large_strata_among_small_ones_keep_both_the_level_and_the_power():
    rng = np.random.default_rng(0)
    strata = np.repeat(np.arange(62), [300, 200, *[3] * 60])
    X = rng.binomial(2, rng.uniform(0.2, 0.8, (62, 1500))[strata])
    y = rng.normal(size=62)[strata] + (X[:, 0] > 0) + rng.normal(size=len(X))
    screen = maxstat_screen(X, y, outcome="regression", strata=strata, variance="robust")
    assert screen.pvalue[0] < 1e-10
    assert 0.03 < np.mean(screen.pvalue[1:] <= 0.05) < 0.07


@pytest.mark.parametrize("sizes", [[100] * 2 + [2] * 16, [400] * 3 + [2] * 50])
def test_heavy_small_strata_beside_large_ones_keep_the_level(sizes):
    rng = np.random.default_rng(0)
    strata = np.repeat(np.arange(len(sizes)), sizes)
    design = {"strata": strata, "sample_weight": np.where(np.array(sizes) > 2, 1, 8)[strata]}
    draws = ((rng.random((len(strata), 60)) < 0.5, rng.normal(size=len(strata))) for _ in range(30))
    pvalues = [maxstat_screen(X, y, outcome="regression", **design).pvalue for X, y in draws]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.07


def test_a_dominant_stratum_of_few_clusters_keeps_them():
    rng = np.random.default_rng(0)
    strata = np.repeat(np.arange(32), [190, 190, *[2] * 30])
    clusters, x = np.r_[np.arange(380) // 10, 100 + np.arange(60)], rng.random(440) < 0.5
    y = x + rng.normal(size=440)
    assert maxstat_test(x, y, outcome="regression", strata=strata, clusters=clusters).pvalue < 1e-4
