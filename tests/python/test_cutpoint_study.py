"""Tests with covariates, strata, clusters and weights, and the effect at the chosen cut."""

import pickle
import warnings

import cutpoints
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import reference, simulate
from maxstat_forest import (
    DataWarning,
    competing_risks,
    find_cutpoint,
    maxstat_screen,
    maxstat_test,
    plot,
    surv,
)
from scipy import stats

R = reference("cutpoint")
D = pd.DataFrame(R["data"])
Y, LATE = surv(D.time, D.event), surv(D.time, D.event, D.entry)
COARSE = surv(D.coarse, D.event)
BOTH, SURVEY = D[["z", "grade"]], {"sample_weight": D.weight, "clusters": D.family}
NUMBER, CLASS = {"outcome": "regression"}, {"outcome": "classification"}
CALLS = {
    "cox": (Y, {"adjust": BOTH}),
    "cox_strata_entry": (LATE, {"adjust": BOTH, "strata": D.centre}),
    "log_rank": (COARSE, {"strata": D.centre}),
    "robust": (COARSE, SURVEY),
    "robust_adjusted": (LATE, {"adjust": D.z, "strata": D.centre} | SURVEY),
    "mantel_haenszel": (D.case, CLASS | {"strata": D.centre}),
    "linear": (D.number, NUMBER | {"adjust": BOTH, "strata": D.centre, "scores": "values"}),
}
LINEAR = {"adjustment": "linear"}
CALLS_IN_R = [*CALLS]
CALLS["years"] = (surv(np.ceil(D.time), D.event), {"adjust": BOTH, "adjustment": "flexible"})
CALLS["robust_periods"] = (COARSE, {"adjust": D.z, "adjustment": "flexible"} | SURVEY)
calls = pytest.mark.parametrize("name", CALLS)


@pytest.mark.parametrize("name", CALLS_IN_R)
def test_the_statistic_at_each_cut_is_the_score_test_of_r(name):
    y, design = CALLS[name]
    test = maxstat_test(D.x, y, minprop=0.05, **design, **LINEAR)
    np.testing.assert_allclose(test.statistics, R[name], rtol=1e-6)
    assert test.variance == ("robust" if "robust" in name else "model")


def test_the_logistic_test_is_that_of_glm_given_the_number_of_cases():
    found = maxstat_test(D.x, D.case, adjust=BOTH, minprop=0.05, **CLASS, **LINEAR).statistics
    np.testing.assert_allclose(found * np.sqrt(160 / 159), R["logistic"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "y", "design"),
    [("survival", Y, {"variance": "permutation"}), ("ranks", D.number, NUMBER)],
)
def test_permutations_within_strata_are_coins_blocked_test(name, y, design):
    test, expected = maxstat_test(D.x, y, strata=D.centre, **design), R[f"blocked_{name}"]
    np.testing.assert_allclose(test.statistics, expected["statistics"], rtol=1e-6)
    assert test.variance == "permutation"
    assert test.pvalue == pytest.approx(expected["pvalue"], abs=1e-4)


def test_unordered_levels_get_the_score_test_of_all_their_terms():
    screen = maxstat_screen(D[["grade"]], Y, adjust=D.z, **LINEAR)
    assert screen.statistic[0] ** 2 == pytest.approx(R["levels"], rel=1e-5)
    assert screen.pvalue[0] == pytest.approx(stats.chi2.sf(R["levels"], 2), rel=0.1)


@pytest.mark.parametrize("design", [{"strata": D.centre}, SURVEY], ids=["strata", "clusters"])
def test_null_levels_keep_their_level(design):
    codes = np.random.default_rng(0).integers(0, 4, (160, 1000))
    found = maxstat_screen(codes, Y, categorical_features=range(1000), **design).pvalue
    assert 0.025 < np.mean(found <= 0.05) < 0.075


@pytest.mark.parametrize(
    ("name", "y", "design"),
    [
        ("hazard_ratio", LATE, {"adjust": BOTH, "strata": D.centre}),
        ("odds_ratio", D.case, CLASS | {"adjust": D.z, "strata": D.centre}),
        ("matched_odds_ratio", D.matched, CLASS | {"adjust": D.z, "strata": D.pair}),
        ("difference", D.number, NUMBER | {"adjust": D.z, "strata": D.centre}),
    ],
)
def test_the_naive_effect_is_that_of_r_and_one_cut_needs_no_correction(name, y, design):
    estimate, error = np.transpose(R[name])[2]
    reach = error * (stats.t.ppf(0.95, 154) if name == "difference" else stats.norm.ppf(0.95))
    scale = np.array if name == "difference" else np.log
    found = find_cutpoint(D.x > 0, y, level=0.9, **design, **LINEAR)
    expected = [estimate, estimate - reach, estimate + reach]
    np.testing.assert_allclose(scale([found.naive_effect, *found.naive_interval]), expected, 1e-4)
    np.testing.assert_allclose(scale([found.effect, *found.effect_interval]), expected, 1e-3)
    assert (found.n_lower, found.n_upper) == (np.sum(D.x <= 0), np.sum(D.x > 0))
    assert (found.cutpoint_interval, found.trend_fits_as_well) == ((0, 0), False)


def test_the_hazard_ratio_of_whole_years_is_that_of_glm_with_the_complementary_log_log_link():
    y = surv(np.minimum(np.ceil(D.time), 3), D.event & (D.time <= 3))
    found = find_cutpoint(D.x > 0, y, adjust=BOTH, **LINEAR)
    estimate, error = np.transpose(R["grouped_hazard_ratio"])[2]
    assert np.log(found.naive_effect) == pytest.approx(estimate, 1e-5)
    # R has the expected information, and we have the observed.
    assert np.log(found.naive_interval[1]) - estimate == pytest.approx(1.96 * error, 0.03)


def test_the_weighted_hazard_ratio_is_that_of_r_with_a_slightly_wider_interval():
    found = find_cutpoint(D.x > 0, Y, adjust=D.z, **SURVEY, **LINEAR)
    assert np.log(found.naive_effect) == pytest.approx(R["weighted_hazard_ratio"][0][2], 1e-6)
    error = np.log(found.naive_interval[1] / found.naive_effect) / 1.96
    assert 1 < error / R["weighted_robust_error"] < 1.1


@calls
def test_many_cuts_have_the_statistics_that_each_has_alone(name):
    (y, design), x = CALLS[name], np.round(D.z + np.sin(D.number * 99), 1)
    test = maxstat_test(x, y, **design)
    alone = [maxstat_test(x > cut, y, **design).statistic for cut in test.cutpoints]
    np.testing.assert_allclose(test.statistics, alone, rtol=1e-8)
    # Three values that are genotypes take another path, and must have the same correlation.
    three = np.sign(D.x) + 1
    assert maxstat_test(three, y, **design).pvalue == pytest.approx(
        maxstat_test(three + 5, y, **design).pvalue, rel=1e-5
    )


@calls
def test_the_screen_is_the_test_of_each_column_on_any_number_of_threads(name):
    y, design = CALLS[name]
    X = np.c_[D.x, np.sin(D.number * 99), np.sign(D.x) + 1, np.ones(160)]
    X[::7, 1] = np.nan
    screen = maxstat_screen(X, y, n_jobs=2, **design)
    tests = [maxstat_test(x, y, **design) for x in X.T[:3]]
    for field in ("statistic", "cutpoint", "pvalue", "variance"):
        assert list(getattr(screen, field)[:3]) == [getattr(test, field) for test in tests]
    assert (screen.n_cuts[3], screen.variance[3]) == (0, None)


@pytest.mark.parametrize("name", CALLS_IN_R)
def test_a_few_missing_calls_are_nearly_left_out(name):
    (y, design), x = CALLS[name], np.where(np.arange(160) % 20, np.sign(D.x) + 1, np.nan)
    design = design | LINEAR
    found = maxstat_screen(x[:, None], y, **design).statistic[0]
    assert found == pytest.approx(maxstat_test(x, y, **design).statistic, abs=0.1)


@pytest.mark.parametrize("pvalue", ["lau92", "lau94", "min_lau", "unadjusted", "exact_gauss"])
def test_one_stratum_gives_each_formula_its_usual_pvalue(pvalue):
    x, options = np.cos(D.number * 9) + D.z / 4, {"pvalue": pvalue, "variance": "permutation"}
    stratified = maxstat_test(x, D.number, strata=np.zeros(160), **NUMBER, **options)
    usual = maxstat_test(x, D.number, **NUMBER, **options)
    assert stratified.pvalue == pytest.approx(usual.pvalue, rel=0.03)


def test_units_order_and_redundant_covariates_change_nothing():
    expected = find_cutpoint(D.x, LATE, adjust=BOTH, **SURVEY).to_frame()
    d = D.sample(frac=1, random_state=0).reset_index(drop=True)
    adjust = pl.DataFrame({"g": [*d.grade], "z": 1e9 + 1e3 * d.z, "again": -d.z, "one": [1] * 160})
    design = {"adjust": adjust, "sample_weight": 1e6 * d.weight, "clusters": d.family.astype(str)}
    found = find_cutpoint(d.x, surv(d.time, d.event, d.entry), **design).to_frame()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_equal_weights_are_none_and_weight_zero_leaves_a_row_out():
    found = maxstat_test(D.x, Y, sample_weight=3.0 * (np.arange(160) >= 30))
    assert repr(found) == repr(maxstat_test(D.x[30:], Y[30:]))


def test_cutting_rows_into_episodes_changes_nothing():
    """A flexible model's terms and leverages depend a little on the rows, so this is the linear."""
    options = {"minprop": 0.05} | LINEAR
    y = surv(np.r_[D.time / 2, D.time], np.r_[D.event * 0, D.event], np.r_[D.time * 0, D.time / 2])
    twice = pd.concat([D, D], ignore_index=True)
    found = maxstat_test(twice.x, y, adjust=twice.z, clusters=twice.family, **options)
    expected = maxstat_test(D.x, Y, adjust=D.z, clusters=D.family, **options)
    np.testing.assert_allclose(found.statistics, expected.statistics, rtol=1e-8)


@pytest.mark.parametrize("call", [maxstat_test, find_cutpoint, maxstat_screen])
def test_rows_that_lack_a_covariate_are_left_out_and_counted(call):
    adjust = BOTH.assign(z=D.z.mask(D.index < 4), grade=D.grade.mask(D.index >= 157))
    x = D[["x"]] if call is maxstat_screen else D.x
    with pytest.warns(DataWarning, match="7 of 160 rows are left out, such as row 0"):
        found = call(x, Y, adjust=adjust)
    expected = call(x[4:157], Y[4:157], adjust=BOTH[4:157])
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert getattr(found, "test", found).n_left_out == 7
    assert "7 rows" in " ".join(repr(found).split()) or "n_left_out=7" in repr(found)


def test_the_default_variance_is_the_models_only_if_follow_up_depends_on_x():
    rng = np.random.default_rng(0)
    X, time = rng.normal(size=(1000, 3)), rng.exponential(size=1000)
    time, end = time * np.exp(-2 * X[:, 0]), rng.uniform(0, np.where(X[:, 1] > 0, 0.2, 3))
    entry = np.minimum(time, end) * (X[:, 2] > 0) * 0.9
    table = pd.DataFrame(X).assign(
        centre=np.where(X[:, 1] > 0, "new", np.where(X[:, 2] > 0, *"ab"))
    )
    found = maxstat_screen(table, surv(np.minimum(time, end), time <= end)).variance
    assert list(found) == ["permutation", "model", "permutation", "model"]
    assert (
        maxstat_test(X[:, 2], surv(np.minimum(time, end), time <= end, entry)).variance == "model"
    )


@pytest.mark.parametrize("outcome", cutpoints.OUTCOMES)
@pytest.mark.parametrize("scene", list(cutpoints.SCENES)[1:])
def test_null_markers_are_rejected_about_once_in_twenty(scene, outcome):
    assert 0.01 <= cutpoints.rejected(scene, outcome, 300) <= 0.09


@pytest.mark.parametrize("transform", [np.exp, lambda y: np.maximum(y, 1)], ids=["skewed", "zeros"])
def test_adjusted_ranks_keep_their_level_when_the_outcome_is_not_linear(transform):
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    X = 0.8 * z[:, None] + 0.6 * rng.normal(size=(1000, 100))
    outcomes = (transform(z + rng.normal(size=1000)) for _ in range(10))
    found = [maxstat_screen(X, y, adjust=z, **NUMBER).pvalue <= 0.05 for y in outcomes]
    assert 0.02 < np.mean(found) < 0.09


def test_errors_of_unequal_size_get_a_robust_variance():
    rng = np.random.default_rng(0)
    x, z, error = rng.normal(size=(3, 500))
    tests = (maxstat_test(x, y, adjust=z, **NUMBER) for y in (z + error, np.exp(z) * error))
    assert [test.variance for test in tests] == ["model", "robust"]


@pytest.mark.parametrize("kind", cutpoints.SCREENS)
def test_screens_of_noise_seldom_find_anything_with_twenty_events(kind):
    assert cutpoints.discovering(kind, "20 events in 200 rows", 20) <= 0.1


@pytest.mark.filterwarnings("ignore:column 0 follows the time")
def test_the_settings_that_reproduce_r_warn_of_discoveries_with_few_events():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 50))
    y = surv(np.argsort(np.argsort(-X[:, 0])) + 1.0, X[:, 0] > 1.3)
    with pytest.warns(DataWarning, match="smallest p-values .* far too small"):
        normal = maxstat_screen(X, y, variance="permutation")
    corrected = maxstat_screen(X, y)
    np.testing.assert_array_equal(corrected.statistic[1:], normal.statistic[1:])
    is_ordinary = normal.pvalue > 0.01
    np.testing.assert_array_equal(corrected.pvalue[is_ordinary], normal.pvalue[is_ordinary])


@pytest.mark.parametrize("effect", [0, 1])
def test_the_intervals_cover_the_effect_and_the_threshold(effect):
    found = cutpoints.covering("a confounder correlated 0.8", "survival", effect, 100)
    assert found["effect"] >= 0.88
    assert found["width"] < 1.35
    assert found["threshold"] >= 0.9 if effect else found["naive"] < 0.7


def test_a_near_tie_of_two_cuts_does_not_collapse_a_strong_effect():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=300)
        found = find_cutpoint(x, (x > 0) + rng.normal(size=300), **NUMBER)
        assert 0.9 * found.naive_effect < found.effect <= found.naive_effect
        assert found.effect_interval[1] > found.naive_effect


def test_the_interval_of_the_cut_has_the_cuts_whose_regression_fits_nearly_as_well():
    rng = np.random.default_rng(1)
    x = np.arange(600) // 2
    y = (x > 170) + rng.normal(size=600)
    found = find_cutpoint(x, y, **NUMBER)
    cuts = found.test.cutpoints
    squares = np.array([sum(y[g].var() * g.sum() for g in (x > c, x <= c)) for c in cuts])
    ratios = (squares - squares.min()) / (squares[cuts == found.cutpoint] / 598)
    kept = cuts[ratios <= -2 * np.log(1 - np.sqrt(0.95))]
    assert found.cutpoint_interval == (kept.min(), kept.max())


@pytest.mark.parametrize("is_step", [False, True])
def test_it_says_when_a_trend_fits_as_well(is_step):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    found = find_cutpoint(np.exp(x), simulate(rng, 1.0 * (x > 0) if is_step else 0.5 * x))
    said = "smooth trend fits as well" in " ".join(repr(found).split())
    assert found.trend_fits_as_well == said == (not is_step)


def test_the_result_reads_as_a_sentence_and_pickles():
    y = competing_risks(D.time, D.cause)
    found = find_cutpoint(D.x, y, cause=2, adjust=BOTH, strata=D.centre)
    text = " ".join(repr(pickle.loads(pickle.dumps(found))).split())
    assert "hazard ratio of '2' above against below, adjusted for z and grade, within 4" in text
    assert f"was {found.effect:#.3g} (95% CI {found.effect_interval[0]:#.3g} to" in text
    assert "cuts from -2 to 1;" in text
    assert "missing x: 9 rows" in " ".join(repr(find_cutpoint(D.x.mask(D.index < 9), Y)).split())
    alone = find_cutpoint(D.x, surv(D.time, D.cause == 2), adjust=BOTH, strata=D.centre)
    assert found.to_frame("polars").equals(alone.to_frame("polars"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variance": "model", "clusters": D.family}, "'robust' or 'auto' with clusters"),
        ({"variance": "permutation", "adjust": D.z}, "with adjust"),
        ({"variance": "sandwich"}, "variance must be"),
        ({"pvalue": "cond_mc", "strata": D.centre}, "a formula such as"),
        ({"ties": "hothorn_lausen", "sample_weight": D.weight}, "'breslow' with"),
        ({"adjust": D.z.to_numpy()[:9]}, "160 rows but adjust has 9"),
        ({"strata": [1, 2]}, "160 rows but strata has 2"),
        ({"strata": D.centre.mask(D.index == 3)}, "strata is missing in row 3"),
        ({"adjust": D.z[::-1]}, "index"),
        ({"adjust": D.z.mask(D.index == 5, np.inf)}, "'z' of adjust is infinite in row 5"),
        ({"adjust": D.z * np.nan}, "'z' of adjust is missing in every row"),
        ({"adjust": ["z", "grade"]}, "not their names"),
        ({"adjust": D.x.astype("category")}, "beyond what adjust and strata explain"),
        ({"strata": D.x}, "beyond what adjust and strata explain"),
        ({"sample_weight": -D.weight}, "sample_weight must be .* row 0"),
        ({"level": 95}, "level must be in"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        find_cutpoint(D.x, Y, **arguments)


def test_what_cannot_be_estimated_is_refused_or_doubted():
    with pytest.raises(ValueError, match="is infinite"):
        find_cutpoint(D.x, surv(D.time, D.event & (D.x > 0)))
    with pytest.raises(ValueError, match=r"strata have 4\.0 rows on average"):
        maxstat_test(D.x, D.case, strata=D.pair, adjust=D.z, **CLASS)
    with pytest.warns(DataWarning, match="with 4 clusters"):
        maxstat_test(D.x, Y, clusters=D.centre)


def test_tiny_and_degenerate_studies_give_a_result_or_an_error():
    rng, n_results = np.random.default_rng(0), 0
    for _ in range(1500):
        n = rng.integers(1, 14)
        x, z, label, time, flag = rng.integers(0, rng.integers(1, 6, 5), (n, 5)).T
        kind = rng.choice(cutpoints.OUTCOMES)
        y = surv(time + 1, flag > 0, time * (z > 1)) if kind == "survival" else np.minimum(flag, 1)
        design = {"adjust": z, "strata": label, "clusters": label, "sample_weight": z + 0.0}
        chosen = {name: value for name, value in design.items() if rng.random() < 0.4}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                found = find_cutpoint(
                    x, time if kind == "regression" else y, outcome=kind, **chosen
                )
            except ValueError:
                continue
        assert 0 <= found.test.pvalue <= 1
        assert found.effect_interval[0] <= found.effect <= found.effect_interval[1]
        n_results += 1
    assert n_results > 100


def has_corners(ax, heights):
    corners = ax.collections[0].get_paths()[0].vertices[:, 1]
    return all(np.isclose(corners, height, rtol=1e-6).any() for height in np.ravel(heights))


def test_the_bands_are_those_of_survfit():
    assert has_corners(plot.kaplan_meier(COARSE), R["greenwood"])
    y, (risk, error) = competing_risks(D.coarse, D.cause, entry=D.entry), np.array(R["incidence"])
    reach = stats.norm.ppf(0.975) * error / (1 - risk) / np.log(1 - risk)
    bounds = 1 - (1 - risk) ** np.exp([reach, -reach])
    assert has_corners(plot.kaplan_meier(y, cause=2, **SURVEY), bounds)
    plt.close("all")


def test_the_picture_of_a_cutpoint_has_its_interval_and_the_numbers_at_risk():
    found = find_cutpoint(D.z.rename("$z"), Y)
    profile, curves = plot.cutpoint(found)
    (span,) = profile.patches
    # The span is a polygon in old versions of matplotlib, and a rectangle in new ones.
    corners = span.get_patch_transform().transform(span.get_path().vertices)[:, 0]
    assert (corners.min(), corners.max()) == pytest.approx(found.cutpoint_interval)
    at_start = [
        text.get_text() for text in curves.texts if text.xy[0] == 0 and text.get_ha() == "center"
    ]
    assert at_start == ["At risk", str(found.n_lower), str(found.n_upper)]
    assert len(curves.collections) == 2
    curves.figure.canvas.draw()
    found = find_cutpoint(D.z, D.number, **NUMBER)
    lower, upper = (line.get_ydata()[0] for line in plot.cutpoint(found)[1].lines[1:])
    assert upper - lower == pytest.approx(found.naive_effect)
    plt.close("all")


def test_groups_are_drawn_in_the_order_of_their_levels():
    groups = pd.qcut(D.z, 3, labels=["low", "middle", "high"])
    ax = plot.kaplan_meier(Y, groups, level=None)
    assert ([line.get_label() for line in ax.lines], len(ax.collections)) == (
        [*groups.cat.categories],
        0,
    )
    with pytest.raises(ValueError, match="at most 10 can be drawn"):
        plot.kaplan_meier(Y, D.z)
    plt.close("all")


def test_an_unadjusted_pvalue_is_not_called_corrected(gbsg2):
    text = repr(find_cutpoint(gbsg2[0][:, 1], gbsg2[1], pvalue="unadjusted"))
    assert "not corrected for" in " ".join(text.split())


def test_the_outcome_among_the_columns_or_covariates_is_noticed(gbsg2):
    X, y = gbsg2
    with pytest.warns(DataWarning, match="follows the time"):
        maxstat_screen(np.c_[X, y["time"]], y)
    with pytest.warns(DataWarning, match="which rows had the event"):
        maxstat_test(X[:, 1], y, adjust=np.c_[X[:, 0], y["event"]])
