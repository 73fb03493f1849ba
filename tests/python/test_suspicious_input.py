"""Input that could be misread is read right, warned of or refused, in any container."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from containers import COLUMNS, table
from helpers import assert_same_trees, simulate, whole_tree
from hypothesis import given, settings
from hypothesis import strategies as st
from maxstat_forest import DataWarning, Forest, maxstat_screen, maxstat_test, metrics, surv

N = 120
RNG = np.random.default_rng(0)
AGE, NOISE = RNG.normal(60, 9, N).round(1), RNG.normal(size=N)
Y = simulate(RNG, (AGE - 60) / 9)
X = pd.DataFrame({"age": AGE, "noise": NOISE})
any_container = pytest.mark.parametrize("container", COLUMNS)


def fit(X, y=Y, **parameters):
    return Forest(5, **{"alpha": 1, "random_state": 0, "n_jobs": 1} | parameters).fit(X, y)


def warning_of(call):
    with pytest.warns(DataWarning) as caught:
        result = call()
    assert [warning.filename for warning in caught] == [__file__]
    assert len(str(caught[0].message)) < 2000
    return result, str(caught[0].message)


@st.composite
def columns(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = {
        "floats": rng.normal(size=N),
        "integers": rng.integers(-3, 2 ** rng.integers(2, 62), N),
        "flags": rng.random(N) < 0.4,
        "labels": rng.choice(["b", "a", "é", "c d"], N),
        "codes": rng.choice(["1", "2", "10"], N),
        "marked": np.where(np.arange(N) % 9 == 1, "?", rng.normal(size=N).round(2).astype(str)),
    }
    chosen = draw(st.lists(st.sampled_from(list(kinds)), min_size=1, unique=True))
    gaps = rng.random(N) < draw(st.sampled_from([0, 0.2]))
    return {name: np.where(gaps, None, kinds[name].astype(object)).tolist() for name in chosen}


@settings(max_examples=25)
@given(columns())
@pytest.mark.filterwarnings("ignore::maxstat_forest.DataWarning")
def test_the_same_table_in_any_container_gives_the_same_forest(columns):
    first = fit(table("pandas", columns))
    for container in COLUMNS:
        other = table(container, columns)
        assert_same_trees(fit(other), first)
        np.testing.assert_array_equal(first.apply(other), first.apply(table("pandas", columns)))


@any_container
@pytest.mark.parametrize("gap", [None, "[Not Available]", "Unknown", " ", "NA"])
def test_a_missing_status_is_refused(container, gap):
    status = COLUMNS[container](["Dead", "Alive", "Dead", gap, "Alive"])
    with pytest.raises(ValueError, match=r"missing.* row 3"):
        surv(range(5), status, event_value="Dead")


@any_container
@pytest.mark.parametrize("spelling", ["dead", "Dead "])
def test_a_status_spelt_almost_as_the_event_is_refused(container, spelling):
    with pytest.raises(ValueError, match=f"'{spelling}' in row 2"):
        surv(range(3), COLUMNS[container](["Dead", "Alive", spelling]), event_value="Dead")


def test_a_blank_that_alone_marks_the_censored_rows_is_accepted():
    y, _ = warning_of(lambda: surv(range(3), ["cancer", "", "cancer"], event_value="cancer"))
    assert y["event"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    "collection", [frozenset, iter, dict.fromkeys, pd.Series, pl.Series, pa.array]
)
def test_event_value_is_any_collection_and_each_member_should_occur(collection):
    y = surv(range(3), ["a", "b", "c"], event_value=collection(["a", "c"]))
    assert y["event"].tolist() == [True, False, True]
    _, said = warning_of(lambda: surv([1, 2], ["a", "b"], event_value=collection(["a", "deda"])))
    assert "'deda'" in said


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "Living", "event_free"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_flag_named_for_no_event_is_questioned_until_its_meaning_is_stated(name, library):
    y = library.DataFrame({"AVAL": Y["time"], name: 1 - Y["event"]})
    assert name in warning_of(lambda: surv(y["AVAL"], y[name]))[1]
    np.testing.assert_array_equal(surv(y["AVAL"], y[name], event_value=0), Y)
    with pytest.raises((ValueError, DataWarning), match="event_value=0"):
        fit(X, y)


@pytest.mark.parametrize(
    "names", [("start_to_death", "died"), ("days", "enteritis"), ("t", "uncensored"), ("t", "cens")]
)
def test_names_that_only_resemble_a_warning_sign_are_read(names):
    y = pd.DataFrame(dict(zip(names, (Y["time"], Y["event"]), strict=True)))
    assert_same_trees(fit(X, y), fit(X))


@pytest.mark.parametrize("marker", ["[Not Available]", "NA", ".", "?", "#N/A", "", " n/a"])
@pytest.mark.parametrize("values", [AGE, AGE.astype(int) // 10], ids=["decimals", "few"])
def test_numbers_with_a_marker_are_numbers_with_missing_values(marker, values):
    gaps = np.arange(N) % 7 == 0
    text, clean = (
        X.assign(age=np.where(gaps, *pair))
        for pair in ((marker, values.astype(str)), (np.nan, values))
    )
    forest, said = warning_of(lambda: fit(text.assign(again=text["age"])))
    assert f"'age', 'again' was read as numbers, with {marker!r}" in said
    assert_same_trees(forest, fit(clean.assign(again=clean["age"])))
    np.testing.assert_array_equal(fit(clean).predict(text), fit(clean).predict(clean))
    test, _ = warning_of(lambda: maxstat_test(text["age"], Y))
    assert test.pvalue == maxstat_test(clean["age"], Y).pvalue


def test_a_model_that_took_such_a_column_for_labels_goes_on_doing_so():
    text = X.assign(age=np.where(AGE > 60, "NA", np.where(NOISE > 0, "1", "2")))
    forest = pickle.loads(pickle.dumps(fit(text, categorical_features=["age"])))
    assert_same_trees(forest, fit(text, categorical_features=[0]))
    renamed = text.replace({"NA": "other"})
    np.testing.assert_array_equal(forest.predict(text), fit(renamed).predict(renamed))


def test_one_error_names_every_unclear_column_with_its_cell():
    def with_cell(cell):
        return [cell if row == 5 else str(age) for row, age in enumerate(AGE)]

    cells = {"comma": "61,5", "limit": "<5", "header": "header", "excel": "#DIV/0!"}
    frame = X.assign(**{name: with_cell(cell) for name, cell in cells.items()})
    with pytest.raises(ValueError, match="5 columns") as caught:
        fit(frame.assign(visit=pd.Timestamp("2020")))
    lines = str(caught.value).splitlines()[1:]
    for line, (name, cell) in zip(lines, cells.items(), strict=False):
        assert line.startswith(f"column {name!r}")
        assert f"{cell!r} in row 5" in line
    assert "'visit' holds dates" in lines[-1]
    with pytest.raises(ValueError, match=r"'c20' \('<5'\).* more") as caught:
        fit(pd.DataFrame({f"c{j}": with_cell("<5") for j in range(300)}))
    assert len(str(caught.value)) < 2000


def test_labels_that_differ_in_case_or_spaces_are_questioned_unless_named():
    frame = X.assign(sex=np.resize(["male", "female", "Male "], N))
    assert "'Male ' and 'male'" in warning_of(lambda: fit(frame))[1]
    assert fit(frame, categorical_features=["sex"]).n_features_in_ == 3


CODE = np.arange(N) % 3
WORDS, TENTHS = np.array(["low", "mid", "high"])[CODE], (CODE + 1) / 10


@pytest.mark.parametrize("rows", [1, N])
@pytest.mark.parametrize(
    ("then", "now"),
    [
        (WORDS, np.char.upper(WORDS)),
        (WORDS, pd.Categorical(CODE)),
        (pd.Categorical(CODE), WORDS),
        (np.array(["01", "02", "03"])[CODE], pd.Categorical(CODE + 1)),
        (pd.Categorical(TENTHS.astype("f4")), TENTHS),
        (pd.cut(CODE, [-1, 0, 1, 2]), pd.cut(CODE, [-1.0, 0.0, 1.0, 2.0])),
    ],
)
def test_levels_spelt_another_way_are_reported(then, now, rows):
    forest = fit(X.assign(c=then))
    assert "column 'c'" in warning_of(lambda: forest.predict(X.assign(c=now)[:rows]))[1]


def test_a_few_new_levels_are_ordinary_and_mostly_new_ones_are_not():
    forest = fit(X.assign(c=WORDS))
    forest.predict(X.assign(c=np.where(np.arange(N) < 30, "new", WORDS)))
    assert (
        "40 of 120"
        in warning_of(lambda: forest.predict(X.assign(c=np.where(CODE, WORDS, "new"))))[1]
    )
    assert (
        "80 of 120"
        in warning_of(lambda: forest.predict(X.assign(c=np.where(CODE, "new", WORDS))))[1]
    )
    forest = fit(np.c_[AGE, CODE], categorical_features=[1])
    assert "column 1" in warning_of(lambda: forest.predict(np.c_[AGE, CODE + 7]))[1]


LEAKS = {
    "time": Y["time"],
    "months": np.ceil(12 * Y["time"]),
    "days_to_death": np.where(Y["event"], Y["time"], np.nan),
    "years": np.round(2 * Y["time"]).clip(max=3),
    "died": Y["event"],
    "gappy": np.where(np.arange(N) < 9, np.nan, Y["event"]),
    "status": np.where(Y["event"], 1 + CODE, 0),
    "vital_status": np.where(Y["event"], "Dead", "Alive"),
    "cause": np.where(Y["event"], WORDS, None),
    "Unnamed: 0": RNG.permutation(N),
    "X": np.arange(1, N + 1),
}


@pytest.mark.parametrize("name", LEAKS)
def test_a_leak_is_reported(name):
    _, said = warning_of(lambda: fit(X.assign(**{name: LEAKS[name]})))
    assert said.startswith(f"column {name!r}")
    assert "\n" not in said


def test_all_doubts_make_one_warning_and_arrays_are_checked_too():
    y = pd.DataFrame({"t": Y["time"], "CNSR": Y["event"]})
    _, said = warning_of(lambda: fit(X.assign(**LEAKS), y))
    assert all(repr(name) in said for name in [*LEAKS, "CNSR"])
    assert "column 2" in warning_of(lambda: fit(np.c_[X, np.log(Y["time"])]))[1]


def test_strong_and_rare_predictors_are_no_leaks():
    rare = np.random.default_rng(1).random((N, 3000)) < 0.03
    assert fit(np.c_[Y["time"] * np.exp(NOISE / 5), rare]).feature_importances_.argmax() == 0


def test_an_array_after_a_fit_on_names_warns():
    risk, said = warning_of(lambda: fit(X).predict(X.to_numpy()))
    assert "feature names" in said
    np.testing.assert_array_equal(risk, fit(X).predict(X))


def test_intervals_with_a_gap_and_wide_integers_are_read():
    age = np.r_[np.nan, AGE[1:]]
    bands = pd.cut(age, [0, 55, 65, 100])
    expected = fit(np.c_[np.where(bands.isna(), np.nan, bands.codes)])
    np.testing.assert_array_equal(
        fit(pd.DataFrame({"c": bands})).trees_[0].threshold, expected.trees_[0].threshold
    )
    wide = [int(value * 10) << 70 for value in AGE]
    for n_columns in (1, 12):
        frame = pl.DataFrame({f"c{j}": pl.Series(wide, dtype=pl.Int128) for j in range(n_columns)})
        assert_same_trees(fit(frame), fit(np.array([wide] * n_columns, float).T))


def test_an_ordered_arrow_column_keeps_its_order_across_chunks():
    def chunk(values, order):
        return pa.array(pd.Categorical(values, order, ordered=True))

    order, first = ["low", "mid", "high"], np.resize(["low", "high"], 40)
    column = pa.chunked_array([chunk(first, ["low", "high"]), chunk(WORDS[40:], order)])
    expected = pd.DataFrame({"c": pd.Categorical([*first, *WORDS[40:]], order, ordered=True)})
    assert_same_trees(fit(pa.table({"c": column})), fit(expected))
    with pytest.raises(TypeError, match="disagree on the order"):
        fit(pa.table({"c": pa.chunked_array([chunk(first, order[::-1]), column.chunks[1]])}))


@pytest.mark.parametrize("minprop", [0.1, "auto"])
def test_the_screen_gives_unordered_levels_the_test_of_the_forest(minprop):
    frame = pd.DataFrame(
        {"c": np.select([AGE > 72, AGE > 66, AGE > 55], ["a", None, "b"], "c"), "age": AGE}
    )
    screen = maxstat_screen(frame, Y, minprop=minprop)
    root = whole_tree(frame[["c"]], Y, minprop=minprop).trees_[0]
    assert screen.log_pvalue[0] == pytest.approx(root.log_pvalue[0], rel=1e-6)
    assert np.isnan(screen.cutpoint[0])
    assert (screen.n_cuts > 0).all()
    codes = maxstat_screen(np.c_[CODE], Y, categorical_features=[0])
    assert codes.pvalue == pytest.approx(maxstat_screen(np.c_[WORDS], Y).pvalue)


@pytest.mark.parametrize(
    "call",
    [
        lambda: metrics.brier_score(Y, fit(X).predict_survival_function(X), [1]),
        lambda: fit(X, max_features=list(range(9999))),
        lambda: fit(X).predict(X.assign(age="long " * 9999)),
        lambda: surv([1], ["long " * 9999], event_value=np.arange(9999)),
        lambda: metrics.integrated_brier_score(Y, np.ones((N, 999)), np.full(999, 0.123)),
    ],
)
def test_no_message_is_longer_than_a_screen(call):
    with pytest.raises((TypeError, ValueError)) as caught:
        call()
    assert len(str(caught.value)) < 1000
