import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import (
    assert_same_forest,
    assert_same_trees,
    groups,
    newly_missing,
    root_features,
    simulate,
    whole_tree,
)
from maxstat_forest import Forest, maxstat_screen, surv
from maxstat_forest.datasets import load_gbsg2
from oracle import log_rank_scores, two_sample
from scipy import sparse
from scipy.stats import chi2, norm
from selection import awkward_covariates, root_shares

RNG = np.random.default_rng(0)
N = 240


def holed(values):
    return [
        None if hole else v for v, hole in zip(values.tolist(), RNG.random(N) < 0.1, strict=True)
    ]


COLUMNS = {
    "dose": holed(RNG.normal(size=N)),
    "count": holed(RNG.integers(0, 9, N)),
    "smoker": holed(RNG.random(N) < 0.4),
    "site": holed(RNG.choice(["liver", "lung", "bone", "skin"], N)),
}
FRAME = pd.DataFrame(COLUMNS)
Y = simulate(RNG, 1.5 * FRAME["site"].isin(["bone", "lung"]) + FRAME["dose"].fillna(0))


def fit(X, y=Y, **parameters):
    return Forest(12, **{"alpha": 1, "random_state": 0} | parameters).fit(X, y)


@pytest.mark.parametrize(
    "X",
    [
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype(object),
        FRAME.astype({"site": pd.CategoricalDtype(["skin", "unused", "bone", "lung", "liver"])}),
        FRAME.assign(count=[v and Decimal(v) for v in COLUMNS["count"]]),
        FRAME.to_numpy(),
        [list(row) for row in zip(*COLUMNS.values(), strict=True)],
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"site": pl.Categorical}),
        pa.table(COLUMNS),
        pa.table(COLUMNS | {"site": pa.array(COLUMNS["site"]).dictionary_encode()}),
    ],
)
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_every_container_gives_the_same_forest(X):
    forest, expected = fit(X), fit(FRAME)
    assert_same_forest(forest, expected, FRAME)
    np.testing.assert_array_equal(expected.predict(X), expected.predict(FRAME))
    assert expected.predict(X[5:6]) == expected.predict(FRAME)[5]


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u4", "i8", "f2", "f4", "g", ">f8", "O"])
def test_arrays_of_any_type_order_and_stride(dtype):
    X = np.random.default_rng(0).integers(0, 2 if dtype == "?" else 50, (N, 12)).astype(float)
    typed, expected = X.astype(dtype), fit(X)
    strided = np.repeat(typed[::-1], 2, axis=1)[::-1, ::2]
    for variant in (
        typed,
        np.asfortranarray(typed),
        strided,
        pd.DataFrame(typed.astype(typed.dtype.newbyteorder("="))),
    ):
        np.testing.assert_array_equal(fit(variant).predict(variant), expected.predict(X))


def test_unaligned_and_masked_arrays():
    X = np.random.default_rng(0).normal(size=(N, 2))
    unaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)
    assert_same_trees(fit(unaligned), fit(X))
    assert_same_trees(fit(np.ma.masked_greater(X, 1)), fit(np.where(X > 1, np.nan, X)))


def test_columns_match_by_name_and_others_are_ignored():
    forest = fit(FRAME)
    other = FRAME.iloc[:, ::-1].assign(visit=datetime.date(2020, 1, 1))
    np.testing.assert_array_equal(forest.predict(other), forest.predict(FRAME))
    assert list(forest.feature_names_in_) == list(COLUMNS)
    with pytest.raises(ValueError, match="'count' was in the fit but is missing"):
        forest.predict(FRAME.drop(columns="count"))


def test_a_row_gets_the_same_answer_alone():
    forest = fit(FRAME)
    alone = [
        pd.DataFrame({name: [values[row]] for name, values in COLUMNS.items()}) for row in range(25)
    ]
    np.testing.assert_array_equal(
        [forest.predict(row)[0] for row in alone], forest.predict(FRAME)[:25]
    )


def test_a_column_that_changed_its_kind_is_refused():
    forest = fit(FRAME)
    with pytest.raises(ValueError, match="'site' had labels"):
        forest.predict(FRAME.assign(site=1))
    with pytest.raises(ValueError, match=r"'dose' was numeric.*'high'"):
        forest.predict(FRAME.assign(dose="high"))


@pytest.mark.parametrize("chosen", [[0], ["code"], "code", [True, False]])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_categorical_features_unorders_a_column(chosen):
    codes = np.arange(N) % 6 * 10
    X, y = (
        pd.DataFrame({"code": codes, "other": 0}),
        simulate(np.random.default_rng(0), 3.0 * (codes % 20 == 0)),
    )
    forest = whole_tree(X, y, max_depth=1, categorical_features=chosen)
    assert forest.trees_[0].left_levels == {0: ["10", "30", "50"]}
    assert groups(forest.apply(X.to_numpy(float))[:, 0]) == groups(codes % 20)
    assert groups(whole_tree(X, y, max_depth=1).apply(X)[:, 0]) != groups(codes % 20)


@pytest.mark.parametrize("name", ["categorical_features", "always_try"])
@pytest.mark.parametrize("chosen", [["age"], [4], [0.5], [True, False]])
def test_an_unknown_column_is_named(name, chosen):
    with pytest.raises(ValueError, match=f"{name} must be"):
        fit(FRAME, **{name: chosen})


def test_ordered_categories_keep_their_order():
    order = ["none", "mild", "moderate", "severe"]
    codes = np.arange(N) % 4
    labels = [order[code] for code in codes]
    ordered = pd.DataFrame({"x": pd.Categorical(labels, order, ordered=True)})
    for X in (ordered, pa.table(ordered), pl.DataFrame({"x": labels}, {"x": pl.Enum(order)})):
        np.testing.assert_array_equal(
            fit(X).predict(pd.DataFrame({"x": labels})), fit(codes[:, None]).predict(codes[:, None])
        )


def test_gbsg2_comes_as_a_frame_with_its_categories(gbsg2):
    frame, y = load_gbsg2(as_frame=True)
    assert frame["tgrade"].cat.ordered
    assert frame.loc[0, ["horTh", "menostat", "tgrade", "age"]].tolist() == ["no", "Post", "II", 70]
    assert (len(y), y["event"].sum()) == (686, 299)
    np.testing.assert_allclose(maxstat_screen(frame, y).pvalue, maxstat_screen(*gbsg2).pvalue)


@pytest.mark.parametrize("values", [["a", "b"], ["b", "a"], [0.0, 1.0], [1.0, 0.0]])
@newly_missing
def test_what_a_node_never_saw_goes_to_its_larger_child(values):
    X = pd.DataFrame({"x": np.repeat(values, [30, 10])})
    forest = whole_tree(X, surv(np.arange(40), np.ones(40)))
    novel = [None, "new"] if isinstance(values[0], str) else [np.nan]
    assert set(forest.apply(pd.DataFrame({"x": novel})).flat) == {forest.apply(X)[0, 0]}


def test_an_unseen_level_goes_with_the_missing_values_if_there_were_any():
    X = pd.DataFrame({"x": ["a"] * 30 + [None] * 10})
    forest = whole_tree(X, surv(np.arange(40), np.ones(40)))
    assert forest.apply(pd.DataFrame({"x": ["new"]})) == forest.apply(X)[-1] != forest.apply(X)[0]


@pytest.mark.parametrize("pvalue", ["exact_gauss", "hl", "cond_mc"])
def test_useless_columns_are_harmless(pvalue):
    useless = {"constant": 1.0, "empty": np.nan, "none": None, "one_level": "a"}
    settings = {"max_features": None, "pvalue": pvalue, "n_permutations": 50, "max_depth": 2}
    padded = FRAME.assign(**useless)
    np.testing.assert_array_equal(
        fit(padded, **settings).predict(padded), fit(FRAME, **settings).predict(FRAME)
    )


@pytest.mark.parametrize(("leaf", "events"), [(7, 0), (1, 5)])
def test_leaf_limits_hold_with_missing_values_and_levels(leaf, events):
    forest = whole_tree(FRAME, Y, min_samples_leaf=leaf, min_events_leaf=events)
    leaves = forest.apply(FRAME)[:, 0]
    nodes, sizes = np.unique(leaves, return_counts=True)
    np.testing.assert_array_equal(sizes, forest.trees_[0].n_samples[nodes])
    assert sizes.min() >= leaf
    assert np.bincount(leaves, Y["event"])[nodes].min() >= events


def test_levels_are_tested_by_the_k_sample_statistic():
    codes = np.arange(N) % 5
    scores = log_rank_scores(Y) - log_rank_scores(Y).mean()
    statistic = (np.bincount(codes, scores) ** 2 / np.bincount(codes)).sum() / scores.var(ddof=1)
    tree = whole_tree(codes[:, None], Y, categorical_features=[0]).trees_[0]
    assert tree.log_pvalue[0] == pytest.approx(chi2.logsf(statistic, 4), rel=1e-6)


def test_cuts_and_missingness_are_combined_by_fishers_method():
    x = np.where(np.arange(N) % 3 == 0, np.nan, np.arange(N) % 2)
    scores, seen = log_rank_scores(Y), ~np.isnan(x)
    statistics = [two_sample(scores[seen], x[seen] == 0), two_sample(scores, seen)]
    expected = chi2.logsf(-2 * np.log(2 * norm.sf(statistics)).sum(), 4)
    assert whole_tree(x[:, None], Y).trees_[0].log_pvalue[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("side", [0, 1])
def test_missing_values_join_the_side_they_resemble(side):
    risky = np.arange(N) % 2
    x = np.where((risky == side) & (np.arange(N) % 3 == 0), np.nan, risky)[:, None]
    forest = whole_tree(x, simulate(np.random.default_rng(0), 3.0 * risky), max_depth=1)
    assert groups(forest.apply(x)[:, 0]) == groups(risky)


def test_neither_many_levels_nor_missing_values_are_favoured():
    shares = root_shares(
        1500, 12, covariates=awkward_covariates, categorical_features=[2], n_jobs=1
    )
    np.testing.assert_allclose(shares, 0.2, atol=0.025)


def test_effects_of_missingness_and_of_scattered_levels_are_found():
    rng = np.random.default_rng(0)
    X = awkward_covariates(rng, 400)
    for feature, effect in ((3, np.isnan(X[:, 3])), (2, np.isin(X[:, 2], [0, 3, 4, 7, 11]))):
        forest = fit(X, simulate(rng, 1.2 * effect), categorical_features=[2], max_features=None)
        assert (root_features(forest) == feature).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020", periods=N), "holds dates"),
        (pd.date_range("2020", periods=N).date, "holds dates"),
        (pd.to_timedelta(np.arange(N), "D"), "holds dates, times or durations"),
        ([f"0{1 + i % 3}/02/2024" for i in range(N)], "holds dates as text"),
        ([f"P{i:04}" for i in range(N)], "looks like an id"),
        ([f"{i % 5},5" for i in range(N)], "holds numbers as text.*decimal=','"),
        (["<1", *(f"{i % 7}.25" for i in range(N - 1))], "holds numbers as text"),
        ([[1, 2]] * N, "holds a list"),
    ],
)
def test_a_column_that_would_be_misread_is_named(values, message):
    with pytest.raises((TypeError, ValueError), match=f"column 'odd' {message}"):
        fit(FRAME.assign(odd=values))


def test_naming_text_as_categorical_overrules_the_check():
    X = FRAME.assign(icd=[f"{250 + i % 3}.0" for i in range(N)])
    assert fit(X, categorical_features=["icd"]).n_features_in_ == 5


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (sparse.csr_array(np.eye(N)), "toarray"),
        (pl.DataFrame(COLUMNS).lazy(), "collect"),
        (pd.concat([FRAME, FRAME["dose"]], axis=1), "'dose' appears twice"),
        (np.ones((N, 2), complex), "Complex"),
        (Y, "structured"),
    ],
)
def test_a_container_that_cannot_be_read_shows_the_way_out(X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(X)
