import io
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import screens
from maxstat_forest import (
    MaxstatScreen,
    find_cutpoint,
    maxstat_screen,
    maxstat_test,
    plot,
    read_plink,
    surv,
)
from scipy import stats
from test_genotypes import write

pytestmark = pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
N = 1500
ANCESTRY = np.random.default_rng(0).normal(size=N)
DESIGNS = {name: rest for name, *rest in screens.designs(np.random.default_rng(1), N, ANCESTRY)}


def columns(y, seed=2):
    """Variants from rare to common, some with missing calls, and numbers. Some have an effect."""
    rng = np.random.default_rng(seed)
    signal = stats.zscore(y["event"] / (y["time"] + 0.5) if y.dtype.names else y.astype(float))
    shifts = np.outer(signal, np.tile([0, 0.06, 0.12], 6)) + 0.05 * ANCESTRY[:, None]
    calls = rng.binomial(2, np.minimum(np.geomspace(0.01, 0.9, 18) * np.exp(shifts), 1)) * 1.0
    calls[rng.random(calls.shape) < np.tile([0, 0.03], 9)] = np.nan
    return np.c_[calls, rng.normal(size=(N, 3)) + shifts[:, :3]]


@pytest.mark.parametrize("name", DESIGNS)
def test_the_shortcuts_keep_each_pvalue_near_that_of_its_column_alone(name):
    y, design = DESIGNS[name]
    x = columns(y)
    quick = maxstat_screen(x, y, minprop="auto", **design).to_frame()
    alone = [maxstat_screen(own[:, None], y, minprop="auto", **design).to_frame() for own in x.T]
    alone = pd.concat(alone, ignore_index=True)
    assert quick["n_cuts"].equals(alone["n_cuts"])
    quick, alone = (own[quick["variance"] == alone["variance"]] for own in (quick, alone))
    error = np.abs(quick["pvalue"] / alone["pvalue"] - 1)
    assert len(error) > 15
    assert error.max() > 0
    assert (error < np.where(alone["pvalue"] < 0.01, 0.01, 0.1)).all()
    assert quick["direction"].equals(alone["direction"])
    np.testing.assert_allclose(quick["effect"], alone["effect"], 0.03, 1e-3)


def test_a_variant_among_the_covariates_is_not_tested_and_its_neighbour_is_given_it():
    y, _ = DESIGNS["covariates"]
    carrier = np.random.default_rng(3).random(N) < 0.3
    x = np.c_[carrier, carrier ^ (np.arange(N) % 50 == 0)] * 1.0
    screen = maxstat_screen(x, y, adjust=x[:, 0])
    assert screen.n_cuts.tolist() == [0, 1]
    expected = maxstat_test(x[:, 1], y, adjust=x[:, 0]).pvalue
    assert screen.pvalue[1] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("name", ["no covariates", "covariates, families"])
@pytest.mark.parametrize("rows", ["all", "shuffled", "repeated"])
def test_a_file_gives_what_its_numbers_give_on_any_threads(tmp_path, name, rows):
    (y, design), rng = DESIGNS[name], np.random.default_rng(4)
    calls = np.tile(columns(y)[:, :18], (2, 1))[: N + 3 * (rows != "all")]
    write(tmp_path / "study", calls)
    taken = {"all": np.arange(N), "shuffled": rng.permutation(N + 3)[:N]}
    taken = taken.get(rows, rng.integers(0, N, N))
    genotypes, x = read_plink(tmp_path / "study")[taken], calls[taken]
    found = maxstat_screen(genotypes, y, minprop="auto", n_jobs=1, **design)
    expected = maxstat_screen(x, y, minprop="auto", **design)
    np.testing.assert_allclose(found.log_pvalue, expected.log_pvalue, atol=1e-4)
    np.testing.assert_allclose(found.frequency, np.nanmean(x, axis=0) / 2)
    again = maxstat_screen(genotypes, y, minprop="auto", n_jobs=3, **design)
    assert again.to_frame().equals(found.to_frame())


@pytest.mark.parametrize("n", [200, 4000])
@pytest.mark.parametrize("outcome", ["survival", "regression", "classification"])
@pytest.mark.parametrize("design", ["plain", "adjust", "strata", "sample_weight"])
def test_the_effect_has_the_sign_and_about_the_size_of_the_fitted_one(n, outcome, design):
    rng = np.random.default_rng(n)
    known = rng.normal(size=n)
    x = np.c_[rng.binomial(2, 0.3, n), rng.normal(size=n) + 0.5 * known]
    risk = 0.8 * (x[:, 0] > 0) - 0.8 * (x[:, 1] > 0) + 0.3 * known
    y = {
        "survival": screens.outcome_of(rng, risk),
        "regression": 100 * (risk + rng.normal(size=n)),
        "classification": risk + rng.logistic(size=n) > 0,
    }[outcome]
    given = {"adjust": known, "strata": known > 0, "sample_weight": rng.uniform(1, 3, n)}
    arguments = {"outcome": outcome} | {name: given[name] for name in given.keys() & {design}}
    screen = maxstat_screen(x, y, **arguments)
    fitted = [find_cutpoint(own, y, **arguments) for own in x.T]
    assert screen.measure == fitted[0].measure
    naive = np.array([own.naive_effect for own in fitted])
    is_exact = design == "plain" and outcome != "survival"
    np.testing.assert_allclose(screen.effect, naive, 1e-6 if is_exact else 0.08)
    assert screen.direction.tolist() == np.sign(naive - (outcome != "regression")).tolist()


@pytest.fixture
def filesets(tmp_path):
    rng = np.random.default_rng(5)
    calls = rng.binomial(2, 0.3, (600, 30)) * 1.0
    for index, chromosome in enumerate(["10", "X", "2"]):
        write(tmp_path / chromosome, calls[:, 10 * index :][:, :10].copy())
        lines = (f"{chromosome} rs{10 * index + at} 0 {1000 * at + 5} t C\n" for at in range(10))
        (tmp_path / f"{chromosome}.bim").write_text("".join(lines))
    genotypes = read_plink([tmp_path / own for own in ["10", "X", "2"]])
    return genotypes, calls, screens.outcome_of(rng, 1.0 * (calls[:, 13] > 0))


def test_a_variant_comes_with_its_place_and_alleles_and_can_be_taken_by_its_id(filesets):
    genotypes, calls, y = filesets
    clinical = pd.DataFrame({"id": genotypes.sample_ids, "age": np.arange(600) % 40})
    screen = maxstat_screen(genotypes.join(clinical, "id"), y)
    frame = pickle.loads(pickle.dumps(screen)).to_frame()
    top = frame.loc[frame["pvalue"].idxmin()]
    names = ["feature", "chromosome", "position", "allele", "other_allele", "direction"]
    assert top[names].tolist() == ["rs13", "X", 3005, "T", "C", 1]
    assert frame.iloc[-1][["chromosome", "frequency"]].isna().all()
    assert "hazard ratio" in repr(screen)
    assert len(screen.to_frame("polars")) == 31
    np.testing.assert_array_equal(genotypes["rs13"], calls[:, 13])
    assert type(genotypes["rs13"].sum()) is np.float64
    assert "cutpoint of rs13 was 0" in str(find_cutpoint(genotypes["rs13"], y))
    with pytest.raises(ValueError, match="'rs99'"):
        genotypes["rs99"]
    with pytest.raises(ValueError, match="do not belong together"):
        find_cutpoint(genotypes["rs13"], y, adjust=clinical.set_index("id")[::-1])


def test_the_manhattan_plot_orders_the_chromosomes_and_names_the_peak(filesets):
    screen = maxstat_screen(filesets[0], filesets[2])
    ax = plot.manhattan(screen)
    assert [own.get_text() for own in ax.get_xticklabels()] == ["2", "10", "X"]
    assert [own.get_text() for own in ax.texts] == ["rs13"]
    assert sum(len(line.get_xdata()) for line in ax.lines[:2]) == 30
    assert ax.lines[2].get_ydata()[0] == pytest.approx(7.301, abs=1e-3)
    assert not plot.manhattan(screen, n_names=0).texts
    assert len(plot.manhattan(screen, threshold=0.9).texts) > 1
    plt.close("all")


def test_a_million_points_make_small_figures_that_keep_the_highest():
    p = np.r_[1e-30, np.random.default_rng(6).random(10**6 - 1) ** 1.2]
    same = dict.fromkeys(["statistic", "cutpoint", "pvalue", "fdr", "n_cuts"], p)
    screen = MaxstatScreen(feature=np.arange(10**6), log_pvalue=np.log(p), **same)
    for ax in (plot.manhattan(screen), plot.pvalue_quantiles(screen, label="all")):
        points = max(ax.lines, key=lambda line: len(line.get_xdata()))
        assert len(points.get_xdata()) < 10**5
        assert max(points.get_ydata()) == pytest.approx(30)
        ax.figure.savefig(file := io.BytesIO(), format="svg")
        assert file.tell() < 300_000
    inflation = stats.chi2.isf(np.median(p), 1) / stats.chi2.median(1)
    assert ax.get_legend().get_texts()[0].get_text() == f"all, λ = {inflation:.2f}"
    band = ax.collections[0].get_paths()[0].vertices
    expected = -np.log10(stats.beta.ppf([0.975, 0.025], 1, 10**6))
    np.testing.assert_allclose(np.unique(band[band[:, 0] > 6.3, 1]), expected, 0.03)
    plt.close("all")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_screen_does_not_keep_its_file_in_memory(tmp_path):
    prefix = screens.write_fileset(tmp_path / "large", 20_000, 20_000, 0.005)
    script = (
        "import sys, numpy as np, maxstat_forest as m\n"
        "peak = lambda: int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"
        "genotypes, y = m.read_plink(sys.argv[1]), np.random.default_rng(0).random(20_000) < 0.3\n"
        "before = peak()\n"
        "m.maxstat_screen(genotypes, y, outcome='classification', n_jobs=2)\n"
        "print(peak() - before)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script, prefix])) < 50_000


def test_the_quick_check_of_a_numbers_spread_still_finds_an_uneven_one():
    rng = np.random.default_rng(7)
    x = rng.binomial(2, 0.3, (6000, 2)) * 1.0
    y = 0.2 * x.sum(axis=1) + rng.normal(size=6000) * (1 + 0.2 * x[:, 0])
    screen = maxstat_screen(x, y, outcome="regression")
    assert screen.variance.tolist() == ["robust", "permutation"]


def test_a_rare_variant_without_events_has_a_finite_effect_below_one():
    time, x = np.arange(1.0, 1001), np.c_[np.arange(1000) % 50 == 1, np.arange(1000) % 7] * 1.0
    screen = maxstat_screen(x, surv(time, np.arange(1000) % 100 == 0), minprop="auto")
    assert 0 < screen.effect[0] < 1
    assert screen.direction[0] == -1


@pytest.mark.parametrize("n", [400, 3000])
def test_calls_that_are_missing_in_cases_make_no_findings(n):
    rng = np.random.default_rng(8)
    known = rng.normal(size=n)
    calls = rng.binomial(2, 1 / (1 + np.exp(1 - known)), (30, n)).T * 1.0
    y = screens.outcome_of(rng, known, 0.12)
    calls[rng.random(calls.shape) < 0.4 * y["event"][:, None]] = np.nan
    expected = [maxstat_test(own, y, adjust=known).pvalue for own in calls.T]
    np.testing.assert_allclose(maxstat_screen(calls, y, adjust=known).pvalue, expected)


def test_small_strata_and_missing_calls_leave_an_effect_as_it_is():
    rng = np.random.default_rng(9)
    pairs, x = np.arange(3000) // 2, rng.binomial(2, [0.01, 0.3], (3000, 2)) * 1.0
    y = screens.outcome_of(rng, 1.0 * (x[:, 0] > 0))
    number = {"y": 0.5 * (x[:, 1] > 0) + rng.normal(size=3000), "outcome": "regression"}
    x[rng.random(3000) < 0.02, 0] = np.nan
    for column, design in (
        (0, {"y": y}),
        (0, {"y": y, "strata": np.arange(3000) % 160}),
        (1, number | {"strata": pairs}),
    ):
        fitted = find_cutpoint(x[:, column], minprop="auto", **design).naive_effect
        found = maxstat_screen(x, minprop="auto", **design).effect[column]
        assert found == pytest.approx(fitted, 0.1)
