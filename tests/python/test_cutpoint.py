import numpy as np
import pytest
from helpers import outcome_of, reference, simulate, whole_tree
from maxstat_forest import Forest, maxstat_screen, maxstat_test, surv
from scipy.stats import false_discovery_control

METHODS = ["exact_gauss", "lau92", "lau94", "min_lau", "hl", "cond_mc", "unadjusted"]
CASES = {case["name"]: case for case in reference("maxstat")}


def cases(field="name"):
    chosen = [case for case in CASES.values() if case[field] is not None]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["name"])


def run(case, pvalue="exact_gauss", **options):
    return maxstat_test(
        case["x"],
        outcome_of(case),
        pvalue=pvalue,
        minprop=case["minprop"],
        ties="hothorn_lausen",
        **options,
    )


@cases()
def test_statistics_and_cutpoints_match_maxstat(case):
    test = run(case)
    for name in ("cutpoints", "statistics", "statistic", "cutpoint"):
        np.testing.assert_allclose(getattr(test, name), case[name], rtol=0, atol=1e-9)


@cases()
def test_the_lausen_pvalues_match_maxstat(case):
    lau94 = min(1, case["lau94"])
    lau92 = min(1, case["lau92"]) if len(case["cutpoints"]) > 1 else lau94
    # Above 4.5 the series fades into the integral that it approximates.
    tolerance = 1e-7 if case["statistic"] <= 4.5 else 0.01
    assert run(case, "lau92").pvalue == pytest.approx(lau92, rel=1e-7)
    assert run(case, "lau94").pvalue == pytest.approx(lau94, rel=tolerance)
    assert run(case, "min_lau").pvalue == pytest.approx(min(lau92, lau94), rel=tolerance)


@cases("exact_gauss")
def test_exact_gauss_matches_maxstat(case):
    assert run(case).pvalue == pytest.approx(
        case["exact_gauss"], abs=3 * case["exact_gauss_error"] + 1e-6
    )


@cases()
def test_cond_mc_matches_maxstat(case):
    p = case["cond_mc"]
    standard_error = np.sqrt(2 * p * (1 - p) / 100_000)
    test = run(case, "cond_mc", n_permutations=100_000, random_state=0)
    assert test.pvalue == pytest.approx(p, abs=4 * standard_error)


@cases("hl")
def test_hl_matches_maxstat_without_ties_and_is_a_bound_with_them(case):
    test = run(case, "hl")
    assert test.statistic == pytest.approx(case["hl_statistic"], abs=1e-9)
    if "Inf" in case["name"]:
        assert test.pvalue == pytest.approx(case["hl"], rel=0.03)
    assert test.pvalue >= case["cond_mc"]


def test_hl_does_not_treat_tied_rows_as_cuts():
    assert run(CASES["n150_levels4_untied"], "hl").pvalue == pytest.approx(0.571, abs=0.001)


@pytest.mark.parametrize("n", [172, 500, 1000])
def test_hl_works_where_factorials_overflow(n):
    rng = np.random.default_rng(n)
    x = rng.integers(0, 3, n)
    y = simulate(rng, 2.5 * x / np.sqrt(n))
    gaussian = maxstat_test(x, y).pvalue
    assert 0.7 * gaussian < maxstat_test(x, y, pvalue="hl").pvalue < 1.5 * gaussian < 1


def test_hl_refuses_more_than_1000_rows_and_names_another_method():
    x, y = np.arange(2000.0), surv(np.arange(2000), np.ones(2000))
    for call in (
        lambda: maxstat_test(x[:1001], y[:1001], pvalue="hl"),
        lambda: maxstat_screen(x[:, None], y, pvalue="hl"),
        lambda: Forest(pvalue="hl").fit(x[:, None], y),
    ):
        with pytest.raises(ValueError, match=r"'exact_gauss'.*at most 1000"):
            call()


@pytest.mark.parametrize("n_permutations", [9, 999])
def test_cond_mc_is_never_zero(n_permutations):
    x, y = np.arange(100.0), surv(np.arange(100), np.ones(100))
    smallest = 1 / (n_permutations + 1)
    assert maxstat_test(
        x, y, pvalue="cond_mc", n_permutations=n_permutations
    ).pvalue == pytest.approx(smallest)
    tree = whole_tree(x[:, None], y, pvalue="cond_mc", n_permutations=n_permutations).trees_[0]
    assert tree.log_pvalue[0] == pytest.approx(np.log(smallest))


def test_cond_mc_follows_its_seed():
    first, again, other = (
        run(CASES["gbsg2_age"], "cond_mc", random_state=s).pvalue for s in (1, 1, 2)
    )
    assert first == again != other


def test_when_no_permutation_reaches_either_covariate_the_stronger_wins():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    forest = Forest(20, pvalue="cond_mc", n_permutations=20, max_depth=1, alpha=1, random_state=0)
    assert all(tree.feature[0] == 1 for tree in forest.fit(X, simulate(rng, X @ [0.8, 2])).trees_)


@pytest.mark.parametrize(
    ("pvalue", "tolerance"), [("exact_gauss", 0.02), ("hl", 1e-6), ("cond_mc", 0.25)]
)
@pytest.mark.parametrize(
    "name", ["n60_levels10_untied", "n150_levelsInf_untied", "n25_levels4_tied"]
)
def test_a_root_has_the_pvalue_of_the_test(name, pvalue, tolerance):
    case = CASES[name]
    settings = {"pvalue": pvalue, "minprop": case["minprop"], "min_samples_leaf": 1, "max_depth": 1}
    tree = whole_tree(np.c_[case["x"]], outcome_of(case), ties="hothorn_lausen", **settings).trees_[
        0
    ]
    assert np.exp(tree.log_pvalue[0]) == pytest.approx(
        run(case, pvalue, random_state=0).pvalue, rel=tolerance
    )


def test_the_log_pvalue_outlives_the_pvalue():
    x = np.arange(20_000) // 1000
    test = maxstat_test(x, surv(np.arange(20_000), np.ones(20_000)))
    assert test.pvalue == 0
    assert test.log_pvalue == pytest.approx(-(test.statistic**2) / 2, abs=10)


def test_rows_where_x_is_missing_are_left_out(gbsg2):
    X, y = gbsg2
    holed = maxstat_test(np.r_[np.full(50, np.nan), X[50:, 1]], y)
    assert (holed.n_samples, holed.pvalue) == (636, maxstat_test(X[50:, 1], y[50:]).pvalue)


@pytest.mark.parametrize("x", [np.zeros(686), np.arange(686) < 5, np.full(686, np.nan)])
def test_a_covariate_with_no_admissible_cut_is_an_error(gbsg2, x):
    with pytest.raises(ValueError, match=r"no admissible cut.*minprop"):
        maxstat_test(x, gbsg2[1])


@pytest.mark.parametrize("pvalue", METHODS)
def test_the_screen_is_the_test_of_each_column(gbsg2, pvalue):
    X, y = gbsg2[0][:120].copy(), gbsg2[1][:120]
    X[:, 2] = 1
    X[::9, 3] = np.nan
    options = {"pvalue": pvalue, "minprop": 0.05, "n_permutations": 500, "random_state": 1}
    screen = maxstat_screen(X, y, **options)
    tested = screen.n_cuts > 0
    assert list(screen.feature[~tested]) == [2]
    assert np.isnan(
        [screen.statistic[2], screen.cutpoint[2], screen.pvalue[2], screen.fdr[2]]
    ).all()
    for j in np.flatnonzero(tested):
        test = maxstat_test(X[:, j], y, **options)
        for name in ("statistic", "cutpoint", "pvalue", "log_pvalue"):
            assert getattr(screen, name)[j] == getattr(test, name)
    np.testing.assert_allclose(screen.fdr[tested], false_discovery_control(screen.pvalue[tested]))


def test_the_screen_finds_the_signals_among_many_columns_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 4, (400, 20_000), dtype=np.int8)
    y = simulate(rng, 0.8 * (X[:, 5] + X[:, 19_999]))
    screen = maxstat_screen(X, y, n_jobs=3)
    assert list(np.flatnonzero(screen.fdr < 0.01)) == [5, 19_999]
    np.testing.assert_array_equal(screen.pvalue, maxstat_screen(X, y, n_jobs=1).pvalue)


@pytest.mark.parametrize("minprop", [0.1, "auto"])
def test_a_wide_screen_is_within_a_thousandth_of_the_tests_and_shows_a_bar(minprop, capsys):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=150)
    X = rng.normal(size=(150, 60)) + np.outer(signal, np.linspace(0, 1, 60) ** 3)
    X, y = np.c_[X[:, ::2].round(2), X[:, 1::2].clip(min=-1.1)], simulate(rng, signal)
    screen = maxstat_screen(X, y, minprop=minprop, verbose=True)
    assert "60/60" in capsys.readouterr().err
    expected = [maxstat_test(x, y, minprop=minprop).pvalue for x in X.T]
    np.testing.assert_allclose(screen.pvalue, expected, rtol=1e-3)


def test_genotypes_are_tested_as_any_three_values(gbsg2):
    X, y = gbsg2
    counted, sorted_ = (maxstat_test(X[:, 4] + shift, y, minprop=0) for shift in (-1, 0))
    np.testing.assert_allclose(counted.statistics, sorted_.statistics, rtol=1e-12)
    assert (list(counted.cutpoints), counted.pvalue) == ([0, 1], pytest.approx(sorted_.pvalue))
