import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_forest, assert_same_trees
from maxstat_forest import Forest, metrics, surv

TIME, EVENT = np.arange(40.0) % 13, np.arange(40) % 3 > 0
X, Y = np.arange(40.0)[:, None] % 7, surv(TIME, EVENT)


def fit(X, y, sample_weight=None, **parameters):
    return Forest(30, **{"alpha": 1, "random_state": 0} | parameters).fit(X, y, sample_weight)


def test_surv_has_the_layout_of_scikit_survival():
    assert Y.dtype == [("event", "?"), ("time", "<f8")]
    assert Y[:2].tolist() == [(False, 0), (True, 1)]


@pytest.mark.parametrize(
    "y",
    [
        np.rec.fromarrays([TIME, EVENT], names="days,status"),
        np.rec.fromarrays([EVENT.astype("i1"), TIME.astype(">f4")], names="cens,t"),
        np.column_stack([TIME, EVENT]),
        np.column_stack([EVENT, TIME]).tolist(),
        pd.DataFrame({"died": EVENT, "days": TIME}).convert_dtypes(),
        pl.DataFrame({"days": TIME.astype(int), "died": EVENT.astype(float)}),
        surv(pd.Series(TIME), pd.Series(EVENT, dtype="Int8")),
        surv(TIME, EVENT.astype(object)),
        surv(TIME, EVENT + 1, event_value=2),
        surv(TIME, ~EVENT, event_value=0),
        surv(TIME, EVENT * (1 + np.arange(40) % 2), event_value=[1, 2]),
        surv(TIME, pd.Categorical(np.where(EVENT, "dead", "alive")), event_value="dead"),
        surv(pd.Series(pd.to_timedelta(TIME, "D")), EVENT, unit="days"),
        surv((7 * TIME).astype("m8[D]"), EVENT, unit="weeks"),
        surv([datetime.timedelta(hours=t) for t in TIME], EVENT, unit="hours"),
    ],
)
def test_every_clear_form_is_the_same_outcome(y):
    assert_same_forest(fit(X, y), fit(X, Y), X)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: surv(TIME, EVENT + 1), r"surv\(time, status, event_value=\.\.\.\)"),
        (lambda: surv(TIME, np.arange(40) % 3), r"surv\(time, status, event_value=\.\.\.\)"),
        (lambda: surv(TIME, np.where(EVENT, "dead", "alive")), "'alive', 'dead'.*event_value="),
        (lambda: surv(TIME, EVENT + 1, event_value=3), "event_value=3 is not among"),
        (lambda: surv(EVENT, TIME), "time comes first"),
        (lambda: surv([1, 2], [1, np.nan]), "missing in row 1"),
        (lambda: surv([1, 2], pd.array([None, True])), "missing in row 0"),
        (lambda: surv([1, -2], [1, 1]), "row 1 has -2"),
        (lambda: surv([1, np.nan], [1, 1]), "row 1 has NaN"),
        (lambda: surv([np.inf, 1], [1, 1]), "row 0 has inf"),
        (lambda: surv(["1", "2"], [1, 1]), "time must hold numbers"),
        (lambda: surv([1, 2, 3], [1, 1]), "time has 3 rows but event has 2"),
        (lambda: surv(TIME.astype("m8[D]"), EVENT), 'unit="days"'),
        (lambda: surv(TIME, EVENT, unit="days"), "is for durations"),
        (lambda: surv(TIME.astype("M8[D]"), EVENT), "holds dates"),
        (lambda: surv(np.c_[TIME, TIME + 1], EVENT), "start/stop"),
        (lambda: np.c_[TIME, TIME + 1, EVENT], "start/stop"),
        (lambda: pd.DataFrame({"start": EVENT * 1, "stop": TIME + 2}), "start/stop"),
        (lambda: np.c_[TIME, EVENT + 1], r"surv\(time, status, event_value=\.\.\.\)"),
        (lambda: np.c_[EVENT, EVENT] * 1, "cannot tell"),
        (lambda: pd.DataFrame({"time": TIME, "censored": EVENT}), "event_value=0"),
        (lambda: (TIME, EVENT), r"surv\(time, event\)"),
    ],
)
def test_what_is_unclear_or_wrong_is_never_guessed(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(X, make())


def test_pandas_inputs_whose_indexes_disagree_are_not_paired():
    frame = pd.DataFrame({"x": X[:, 0], "time": TIME, "event": EVENT})
    x, y, backwards = frame[["x"]], frame[["time", "event"]], frame[::-1]
    for call in (
        lambda: surv(frame["time"], backwards["event"]),
        lambda: fit(x, y[::-1]),
        lambda: fit(x, Y, backwards["x"]),
        lambda: fit(x, y).score(x[::-1], y),
        lambda: metrics.concordance_index(y, backwards["x"]),
    ):
        with pytest.raises(ValueError, match=r"indexes .* disagree"):
            call()


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("equal", [True, False])
def test_weight_zero_leaves_a_row_out(gbsg2, bootstrap, equal):
    X, y = gbsg2
    kept, settings = np.arange(686) % 4 > 0, {"bootstrap": bootstrap, "oob_score": True}
    weights = kept * (2.5 if equal else np.random.default_rng(0).uniform(1, 2, 686))
    without = fit(X[kept], y[kept], None if equal else weights[kept], **settings)
    assert_same_forest(fit(X, y, weights, **settings), without, X)


@pytest.mark.parametrize("bootstrap", [False, True])
def test_drawing_weights_are_chances_of_being_drawn(bootstrap):
    # Each tree draws one row, so survival falls at a row's time by its share of the draws.
    forest = Forest(
        6000, alpha=1, max_samples=1, bootstrap=bootstrap, weighting="draw", random_state=0
    )
    forest.fit(np.zeros((4, 1)), surv([1, 2, 3, 4], np.ones(4)), [1, 0, 3, 6])
    drops = -np.diff(forest.predict_survival([[0]], np.arange(5))[0])
    np.testing.assert_allclose(drops, [0.1, 0, 0.3, 0.6], atol=0.02)
    assert (
        np.diag(-np.diff(forest.oob_survival(np.zeros((4, 1)), np.arange(5)))).tolist() == [0] * 4
    )


def test_a_fraction_of_the_rows_ignores_those_of_weight_zero(gbsg2):
    X, y = gbsg2
    kept, limits = np.arange(686) < 300, {"min_samples_leaf": 0.05, "min_samples_split": 0.2}
    assert_same_trees(fit(X, y, kept, **limits), fit(X[kept], y[kept], **limits))


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("scale", [1e-300, 3.0, 1e307])
def test_only_the_ratios_of_weights_matter(bootstrap, scale):
    weights = np.random.default_rng(0).uniform(1, 9, 40)
    plain, weighted = (fit(X, Y, w, bootstrap=bootstrap) for w in (None, weights))
    assert_same_trees(fit(X, Y, np.full(40, scale), bootstrap=bootstrap), plain)
    assert_same_trees(fit(X, Y, scale * weights, bootstrap=bootstrap), weighted)
    assert not np.array_equal(weighted.predict(X), plain.predict(X))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[np.ones(39), -1], "row 39 has -1"),
        (np.r_[np.nan, np.ones(39)], "row 0 has NaN"),
        (np.zeros(40), "zero for every row"),
        (np.ones(3), "sample_weight has 3"),
        (1.0 * ~EVENT, "no events"),
    ],
)
def test_bad_weights_are_explained(weights, message):
    with pytest.raises(ValueError, match=message):
        fit(X, Y, weights)


def test_rows_never_out_of_bag_give_a_warning_and_real_scores(gbsg2):
    with pytest.warns(UserWarning, match="never out of bag"):
        forest = Forest(3, oob_score=True, random_state=0).fit(*gbsg2)
    assert 0.5 < forest.oob_score_ < 1
    assert 0 < forest.oob_brier_score_ < 0.25
    with pytest.warns(UserWarning, match="their curves are NaN"):
        assert np.isnan(forest.oob_survival(gbsg2[0], [365])).mean() == pytest.approx(
            0.632**3, abs=0.05
        )
