"""Ordinary slips in outcomes and predictors, for every estimator and container."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    DataWarning,
    Forest,
    RegressionForest,
    competing_risks,
    surv,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(400, 2)), columns=["a", "b"])
WAITS = RNG.exponential(np.c_[np.full(400, 15), 10 * np.exp(-X["a"]), 10 * np.exp(-X["b"])])
TIME, CAUSE = WAITS.min(axis=1), WAITS.argmin(axis=1)
Y, CAUSES = surv(TIME, CAUSE > 0), competing_risks(TIME, CAUSE)
OUTCOMES = {
    Forest: Y,
    BlendedForest: Y,
    CompetingRisksForest: CAUSES,
    RegressionForest: TIME,
    ClassificationForest: CAUSE,
}
SAS_ZERO = 16.0**-65
each_estimator = pytest.mark.parametrize("kind", OUTCOMES)
each_with_times = pytest.mark.parametrize("kind", [Forest, BlendedForest, CompetingRisksForest])


def fit(kind, x, y=None, **given):
    return kind(20, alpha=0.5, random_state=0).fit(x, OUTCOMES[kind] if y is None else y, **given)


def visits():
    """Yearly rows, with each subject's final time and status beside every one."""
    who = np.repeat(np.arange(400), np.ceil(TIME).astype(int))
    start = np.concatenate([np.arange(np.ceil(time)) for time in TIME])
    stop = np.minimum(start + 1, TIME[who])
    table = {"id": who, "start": start, "stop": stop, "cause": CAUSE[who] * (stop == TIME[who])}
    table |= {"futime": TIME[who] * 365.25, "status": CAUSE[who] > 0, "left": TIME[who] - start}
    return pd.concat([pd.DataFrame(table), X.iloc[who].reset_index(drop=True)], axis=1)


def outcome(kind, time, cause, entry):
    if kind is CompetingRisksForest:
        return competing_risks(time, cause, entry=entry)
    return surv(time, cause > 0, entry)


def test_a_cause_named_like_a_censoring_flag_is_questioned_unless_censored_is_given():
    flag = pd.Series(CAUSE, name="CNSR")
    with pytest.warns(DataWarning, match="'CNSR'.*0 may be the event"):
        competing_risks(TIME, flag)
    np.testing.assert_array_equal(competing_risks(TIME, flag, censored=0), CAUSES)


@pytest.mark.parametrize("code", [-1, -999, 99, 999])
def test_a_code_for_unknown_is_questioned_as_a_cause_and_as_a_censoring(code):
    status = np.where(np.arange(400) < 5, code, CAUSE)
    with pytest.warns(DataWarning, match=f"{code} in row 0, taken as a cause"):
        competing_risks(TIME, status)
    with pytest.warns(DataWarning, match=f"{code} in row 0, taken as censored"):
        surv(TIME, status, event_value=1)
    np.testing.assert_array_equal(surv(TIME, np.where(CAUSE, 1, code), event_value=1), Y)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, ""])
def test_blank_causes_can_be_named_as_censored(blank):
    causes = np.array([blank, "1", "2"], object)[CAUSE]
    np.testing.assert_array_equal(competing_risks(TIME, causes, censored=None)["cause"], CAUSE)
    with pytest.raises(ValueError, match="censored"):
        competing_risks(TIME, causes)


def test_the_zeros_of_a_sas_transport_file_are_zeros():
    flag = pd.Series(np.where(CAUSE > 0, SAS_ZERO, 1.0), name="CNSR")
    for value in (0, SAS_ZERO):
        np.testing.assert_array_equal(surv(TIME, flag, event_value=value), Y)
    with pytest.warns(DataWarning, match="event_value=0"):
        surv(TIME, flag)
    np.testing.assert_array_equal(competing_risks(TIME, np.where(CAUSE, CAUSE, SAS_ZERO)), CAUSES)


def test_hundreds_of_classes_or_causes_are_questioned():
    days = np.arange(400) % 150
    with pytest.warns(DataWarning, match="149 different values, as days"):
        competing_risks(CAUSE, days)
    with pytest.warns(DataWarning, match="150 classes"):
        fit(ClassificationForest, X, days)


@each_with_times
@pytest.mark.parametrize("slip", ["same end", "a day too long", "a copy", None])
def test_overlapping_episodes_are_questioned(kind, slip):
    table = visits()
    if slip == "a copy":
        table = pd.concat([table, table[7:8]], ignore_index=True)
    stops = {"same end": table["futime"] / 365.25, "a day too long": table["stop"] + 1 / 365}
    y = outcome(kind, stops.get(slip, table["stop"]), table["cause"], table["start"])
    if slip is None:
        assert fit(kind, table[["a", "b", "start"]], y, clusters=table["id"]).n_features_in_ == 3
        return
    with pytest.warns(DataWarning, match="end alike|overlap"):
        fit(kind, table[["a", "b"]], y, clusters=table["id"])


@pytest.mark.parametrize("size", [2, 20])
def test_families_and_centres_that_enter_late_may_overlap(size):
    entry = RNG.uniform(0, 3, 400) * (np.arange(400) > 100)
    y = surv(np.minimum(entry + TIME, 5), (entry + TIME < 5) & (CAUSE == 1), entry)
    assert fit(Forest, X, y, clusters=np.arange(400) // size).n_features_in_ == 2


@each_with_times
@pytest.mark.parametrize("column", ["futime", "status", "left"])
def test_a_subjects_final_outcome_beside_its_episodes_is_a_leak(kind, column):
    table = visits()
    y = outcome(kind, table["stop"], table["cause"], table["start"])
    with pytest.warns(DataWarning, match=f"'{column}'.*too good"):
        fit(kind, table[["a", "b", column]], y, clusters=table["id"])


@each_with_times
def test_the_length_of_follow_up_is_a_leak_on_the_scale_of_age(kind):
    age, days = 50 + 3 * RNG.random(400) * (np.arange(400) > 100), np.ceil(TIME * 12) * 30
    y = outcome(kind, age + days / 365.25, CAUSE, age)
    with pytest.warns(DataWarning, match="'days' follows the length of follow-up"):
        fit(kind, X.assign(days=days, age=age), y)


@pytest.mark.parametrize(
    "column",
    [CAUSE == 1, (CAUSE == 2) | ((CAUSE == 1) & (X["a"] > 0)), TIME + (CAUSE == 1) * WAITS[:, 2]],
    ids=["flag", "flag of a later death", "time"],
)
def test_the_flag_or_time_of_one_cause_is_a_leak(column):
    with pytest.warns(DataWarning, match="'other' .* the cause"):
        fit(CompetingRisksForest, X.assign(other=column))


@each_estimator
@pytest.mark.parametrize("is_ordered", [True, False], ids=["Stata", "SPSS"])
def test_a_measurement_with_a_value_label_keeps_its_scale(kind, is_ordered):
    def labelled(numbers):
        order = [*np.unique(numbers), "Refused"]
        return pd.DataFrame({"a": pd.Categorical([*numbers[1:], "Refused"], order, is_ordered)})

    seen = np.r_[0, X["a"][:-1].round(2)]
    with pytest.warns(DataWarning, match="'a' holds numbers and the label 'Refused'"):
        forest = fit(kind, labelled(seen))
    assert forest.summary().read_as[0].startswith("ordered")
    expected = forest.apply(labelled(seen))
    assert len(np.unique(expected[:, 0])) > 1
    np.testing.assert_array_equal(forest.apply(labelled(seen + 0.001)), expected)
    np.testing.assert_array_equal(forest.apply({"a": seen[1:] + 0.001}), expected[:-1])


@pytest.mark.parametrize("pair", [("St Mary", "St\xa0Mary"), ("d\xe9c\xe8s", "de\u0301ce\u0300s")])
def test_labels_that_look_alike_are_questioned_wherever_they_are(pair):
    labels = np.array(["other", *pair])[CAUSE]
    for call in (
        lambda: fit(ClassificationForest, X, labels),
        lambda: fit(ClassificationForest, X, np.char.encode(labels)),
        lambda: fit(RegressionForest, X.assign(site=labels)),
        lambda: fit(RegressionForest, X.assign(site=pd.Categorical(labels, ordered=True))),
        lambda: fit(RegressionForest, X, clusters=labels),
        lambda: competing_risks(TIME, labels, censored="other"),
    ):
        with pytest.warns(DataWarning, match="as different"):
            call()


@pytest.mark.parametrize("is_ordered", [True, False])
def test_an_id_stored_as_a_category_is_questioned(is_ordered):
    ids = pd.Categorical([f"P{row}" for row in range(400)], ordered=is_ordered)
    with pytest.warns(DataWarning, match="'id' looks like an id"):
        fit(Forest, X.assign(id=ids))


@pytest.mark.parametrize("dtype", [object, bytes])
def test_byte_labels_are_text(dtype):
    labels = np.array([b"alive", b"d\xe9c\xe8s", "rechute\xe9".encode()], dtype)[CAUSE]
    np.testing.assert_array_equal(competing_risks(TIME, labels, censored="alive")["cause"], CAUSE)
    np.testing.assert_array_equal(surv(TIME, labels, event_value="alive")["event"], CAUSE == 0)
    assert {*fit(ClassificationForest, X, labels).classes_} == {*labels}


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["x", "y", "z"])])
def test_an_arrow_dictionary_of_views_is_read(kind):
    frame = pl.DataFrame({"g": pl.Series(np.array(["x", "y", "z"])[CAUSE], dtype=kind)})
    views = pa.table(frame)
    assert str(views["g"].type.value_type) == "string_view"
    found, expected = (fit(RegressionForest, x, CAUSE + TIME).predict(x) for x in (views, frame))
    np.testing.assert_array_equal(found, expected)
    assert (competing_risks(TIME, views["g"], censored="x")["cause"] == CAUSE).all()


@each_estimator
@pytest.mark.parametrize("gap", [{"a": np.nan}, {"a": None}, {"site": None}, {"site": "NA"}])
def test_a_value_missing_only_at_prediction_is_announced(kind, gap, tmp_path):
    x = X.assign(site=["north", "south"] * 200, b=X["b"].mask(X.index < 9))
    fit(kind, x).save(tmp_path / "model")
    forest = kind.load(tmp_path / "model")
    assert len(forest.predict(x.assign(b=np.nan))) == 400
    with pytest.warns(DataWarning, match=f"'{next(iter(gap))}' is missing in 400 of 400 rows"):
        forest.predict(x.assign(**gap))


@each_estimator
def test_a_dict_is_one_patient(kind):
    x = X.assign(site=["north", "south"] * 200)
    forest, expected = fit(kind, x), fit(kind, x.to_dict("list")).predict(x[:3])
    patients = x[["site", "b", "a"]][:3].assign(name="any").to_dict("records")
    np.testing.assert_array_equal(forest.predict(patients[0]), expected[:1])
    np.testing.assert_array_equal(forest.predict(patients), expected)
    with pytest.raises(ValueError, match="'b'"):
        forest.predict({"a": 1, "site": "north"})
    with pytest.raises(ValueError, match="'b' is not one"):
        forest.predict({"a": [1, 2], "b": 1, "site": ["north"] * 2})


def test_a_time_to_relapse_that_is_mostly_the_time_of_the_outcome_is_a_leak():
    rng = np.random.default_rng(0)
    time = rng.exponential(size=300)
    X = pd.DataFrame({"relapse": np.minimum(time, rng.exponential(2, 300)), "age": rng.random(300)})
    with pytest.warns(DataWarning, match="'relapse' equals the time"):
        Forest(5).fit(X, surv(time, rng.random(300) < 0.7))


def test_recurrent_events_without_clusters_are_noticed():
    rng = np.random.default_rng(0)
    stops = rng.exponential(size=(60, 3)).cumsum(axis=1)
    starts = np.c_[np.zeros(60), stops[:, :-1]]
    y = surv(stops.ravel(), np.tile([1, 1, 0], 60), starts.ravel())
    with pytest.warns(DataWarning, match="episodes of one subject"):
        Forest(5).fit(rng.random((180, 2)), y)


def test_training_rows_with_few_distinct_values_are_recognised_in_another_order():
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 3, (300, 2)), surv(rng.exponential(size=300), np.ones(300))
    with pytest.raises(ValueError, match="X is not the training data"):
        Forest(5).fit(X, y).permutation_importance(X[::-1], y[::-1])
