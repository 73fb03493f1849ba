"""Rows that do not line up, and what every argument reads as `X` does."""

from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import simulate
from maxstat_forest import (
    DataWarning,
    Forest,
    RegressionForest,
    conditional_importance,
    find_cutpoint,
    maxstat_screen,
    maxstat_test,
    metrics,
    read_plink,
    validate,
)
from test_genotypes import write

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=300), "centre": RNG.choice([10, 20, 35], 300)})
Y, PAIRS = simulate(RNG, X.x + (X.centre == 20)), np.arange(300) // 2
CALLS = {
    "screen": lambda X, **given: maxstat_screen(X, Y, **given),
    "conditional": lambda X, **given: conditional_importance(X, Y, **given),
    "fit": lambda X, **given: Forest(5).fit(X, Y, **given),
    "validate": lambda X, **given: validate(np.linspace(0.1, 0.9, 300), X, Y, [1], **given),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("argument", ["sample_weight", "clusters"])
@pytest.mark.parametrize("wrap", [lambda X: X, dict, nw.from_native], ids=["frame", "dict", "nw"])
def test_every_index_is_checked_against_the_others(call, argument, wrap):
    with pytest.raises(ValueError, match=f"indexes of .*{argument}.* disagree"):
        CALLS[call](wrap(X), **{argument: pd.Series(1 + PAIRS)[::-1]})


def test_scores_check_indexes_by_their_labels_alone():
    outcome, forest = pd.DataFrame(Y), Forest(5).fit(X, Y)
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        metrics.integrated_brier_scorer(forest, X, outcome[::-1])
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        RegressionForest(5).fit(X, outcome.time).score(X, X.x[::-1])
    assert forest.score(X.set_axis(X.index.astype("Int64")), outcome) == forest.score(X, Y)


def test_samples_are_told_apart_by_their_families_and_between_filesets(tmp_path):
    calls = np.random.default_rng(1).binomial(2, 0.4, (300, 2)).astype(float)
    ids = {"fid": [f"f{row // 3}" for row in range(300)], "iid": [*"123"] * 100}
    genotypes = read_plink(write(tmp_path / "g", calls, **ids))
    table = X.set_axis(pd.MultiIndex.from_arrays([*ids.values()]))
    maxstat_screen(genotypes, Y, adjust=table)
    with pytest.raises(ValueError, match="'f2 1' in X but 'f10 1' in adjust"):
        maxstat_screen(genotypes, Y, adjust=table.sort_index())
    with pytest.raises(ValueError, match="'1' in X but '3' in adjust"):
        maxstat_screen(genotypes, Y, adjust=genotypes[::-1])


def test_the_series_of_a_dict_are_checked_against_each_other():
    with pytest.raises(ValueError, match=r"X\['x'\] and X\['centre'\] disagree"):
        Forest(5).fit(X, Y).predict({"x": X.x, "centre": X.centre.sort_values()})


@pytest.mark.parametrize("kind", ["text", "numbers", "families"])
def test_an_index_of_sample_ids_must_be_in_their_order(tmp_path, kind):
    calls = np.random.default_rng(1).binomial(2, 0.4, (300, 2)).astype(float)
    genotypes = read_plink(write(tmp_path / "g", calls))
    ids, table = genotypes.sample_ids, X.copy()
    pairs = list(zip(genotypes.family_ids, ids, strict=True))
    indexes = {
        "text": ids,
        "numbers": [*map(int, ids)],
        "families": pd.MultiIndex.from_tuples(pairs),
    }
    table.index = indexes[kind]
    right, table = maxstat_screen(genotypes, Y, adjust=table).pvalue, table.sort_values("x")
    for call in (maxstat_screen, conditional_importance):
        with pytest.raises(ValueError, match=r"row 0 is the sample '(0 )?100' in X but"):
            call(genotypes, Y, adjust=table)
    mended = table.rename(index=str).loc[pairs if kind == "families" else ids]
    np.testing.assert_array_equal(maxstat_screen(genotypes, Y, adjust=mended).pvalue, right)
    # Row numbers are among these ids only by chance.
    maxstat_screen(genotypes, Y, adjust=X.sort_values("x"))


@pytest.mark.parametrize(
    "centre",
    [
        pd.Categorical(X.centre),
        pa.array(X.centre).dictionary_encode(),
        nw.from_native(X.centre.astype("category"), series_only=True),
        {"centre": pd.Categorical(X.centre)},
        pl.Series(X.centre.astype(str).tolist(), dtype=pl.Categorical),
    ],
    ids=["pandas", "arrow", "narwhals", "dict", "polars"],
)
@pytest.mark.parametrize("argument", ["adjust", "strata"])
def test_a_bare_categorical_of_numbers_holds_labels(centre, argument):
    expected = maxstat_test(X.x, Y, **{argument: X.centre.astype(str) + "c"}).statistic
    assert maxstat_test(X.x, Y, **{argument: centre}).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    "ids",
    [
        lambda pairs: pl.Series([2**100 + own for own in pairs], dtype=pl.Int128),
        lambda pairs: [2**63 + own if own else -1 for own in pairs],
        lambda pairs: pd.Series([2**62 + own for own in pairs], dtype="Int64"),
        lambda pairs: [Decimal(10**20 + own) for own in pairs],
    ],
)
def test_very_large_ids_stay_distinct(ids):
    found = maxstat_test(X.x, Y, clusters=ids(PAIRS.tolist()))
    assert found.statistic == pytest.approx(maxstat_test(X.x, Y, clusters=PAIRS).statistic)


@pytest.mark.parametrize("argument", ["strata", "clusters"])
def test_labels_that_may_have_been_meant_otherwise_draw_a_warning(argument):
    with pytest.warns(DataWarning, match="too large to keep all its digits"):
        maxstat_test(X.x, Y, **{argument: 2.0**56 + PAIRS * 4})
    with pytest.warns(DataWarning, match="'C0' and 'c0' as different labels"):
        maxstat_test(X.x, Y, **{argument: [f"{'Cc'[row % 2]}{row // 10}" for row in range(300)]})


CODED = {
    "a principal component": (RNG.normal(0, 0.03, 300), [-9]),
    "a standardised one": (RNG.normal(size=300), [-9]),
    "genotypes": (RNG.binomial(2, 0.3, 300).astype(np.int8), [-127]),
    "an age": (RNG.integers(20, 90, 300), [-9, 999]),
    "a saturation": (RNG.integers(97, 101, 300), [-9]),
    "a grade": (RNG.integers(7, 11, 300), [999]),
    "an answer": (RNG.integers(1, 3, 300), [7, 9, 9]),
}


@pytest.mark.parametrize("name", CODED)
def test_a_code_for_missing_values_is_noticed_in_any_table(name):
    clean, codes = CODED[name]
    table, model = pd.DataFrame({"own": clean}), Forest(5).fit(pd.DataFrame({"own": clean}), Y)
    table.loc[5 : 4 + len(codes), "own"] = np.array(codes, clean.dtype)
    for call in (
        lambda: Forest(5).fit(table, Y),
        lambda: model.predict(table),
        lambda: maxstat_screen(X, Y, adjust=table),
        lambda: maxstat_test(table.own, Y),
        lambda: CALLS["validate"](None, censoring=table.own),
    ):
        with pytest.warns(
            DataWarning, match=f"'own' has {codes[0]}.* {len(codes)} of 300 rows, .* 5"
        ):
            call()
    Forest(5, categorical_features=["own"]).fit(table.round(), Y).predict(table.round())


def test_ordinary_columns_that_end_in_a_code_are_quiet():
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(0.3, rng.uniform(0.01, 0.9, 3000), (300, 3000))
    scales = [
        rng.integers(low, high + 1, 300) for low, high in [(1, 9), (18, 99), (-9, 9), (0, 255)]
    ]
    assert (
        len(maxstat_screen(np.c_[counts, np.transpose(scales)], Y, pvalue="lau94").pvalue) == 3004
    )


def test_advice_can_be_followed_in_the_same_call():
    text = (50 + 15 * X.x).astype(int).astype(str).rename("receptor")
    text[7] = "5 (faint)"
    with pytest.raises(ValueError, match=r"'receptor'.* or make it an ordered categorical if"):
        find_cutpoint(text, Y)
    with pytest.raises(ValueError, match=r"'receptor'.* or make it a category if"):
        find_cutpoint(X.x, Y, adjust=text)
    with pytest.raises(ValueError, match=r"x \('age'\) has no admissible cut"):
        find_cutpoint(pd.Series(np.ones(300), name="age"), Y)
    with pytest.raises(ValueError, match="strata has a label of its own for each row"):
        find_cutpoint(X.x, Y, strata=np.arange(300))
    with pytest.raises(TypeError, match=r"collect\(\)"):
        Forest().fit(pl.LazyFrame({"x": X.x.to_numpy()}), Y)


def test_a_table_of_a_dozen_features_is_printed_whole():
    table = np.random.default_rng(0).normal(size=(300, 40))
    assert len(repr(maxstat_screen(table[:, :12], Y)).splitlines()) == 14
    assert "30 more" in repr(maxstat_screen(table, Y))
