"""Figures with many rows, long names, and the user's own axes and ticks."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from matplotlib.colors import to_rgba
from maxstat_forest import (
    CompetingRisksForest,
    Forest,
    competing_risks,
    find_cutpoint,
    plot,
    surv,
    validate,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=600), "smokes": RNG.random(600) < 0.5})
Y = simulate(RNG, X.x - X.smokes)
NAMES = np.array([f"Invasive carcinoma of mixed ductal type, group {own}" for own in "ABCDEF"])


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def forest():
    return Forest(30, random_state=0).fit(X, Y)


def counts(ax):
    ax.figure.canvas.draw()
    return [int(t.get_text()) for t in ax.texts if t.get_visible() and t.get_text().isdigit()]


def test_a_curve_of_many_rows_stays_inside_its_band():
    ax = plot.kaplan_meier(simulate(np.random.default_rng(0), np.zeros(50_000)))
    times, curve = ax.lines[0].get_data()
    middles = np.c_[(times[1:] + times[:-1]) / 2, curve[:-1]][1:]
    assert ax.collections[0].get_paths()[0].contains_points(middles).all()


@pytest.mark.parametrize("ticks", [[0, 1], np.arange(20) / 10])
def test_numbers_at_risk_follow_the_ticks(ticks):
    ax = plot.kaplan_meier(Y)
    ax.set(xticks=[*ticks, 3], xlim=(0, 2))
    assert counts(ax) == [np.sum(Y["time"] >= tick) for tick in ticks]


def test_those_who_fail_at_a_decimal_tick_are_at_risk_there():
    ax = plot.kaplan_meier(surv(np.repeat(np.arange(1, 8) / 10, 10), np.ones(70)))
    assert counts(ax) == [70, 70, 60, 50, 40, 30, 20, 10]


@pytest.mark.parametrize("is_own", [False, True])
def test_six_long_names_stay_on_the_figure(is_own):
    ax = plot.kaplan_meier(Y, NAMES[np.arange(600) % 6], ax=plt.subplots()[1] if is_own else None)
    assert counts(ax).count(100) == 6
    for artist in [*ax.texts, ax.get_legend()]:
        box = artist.get_window_extent()
        assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in box.corners())
    assert len({own.get_text() for own in ax.get_legend().texts}) == 6


@pytest.mark.parametrize("outcome", ["survival", "regression"])
def test_a_cut_at_the_log_of_zero_has_a_tick(outcome):
    is_zero = X.x < -0.3
    y = simulate(np.random.default_rng(0), 3 * is_zero)
    y = y if outcome == "survival" else np.log(y["time"])
    found = find_cutpoint(np.where(is_zero, -np.inf, X.x), y, outcome=outcome)
    for ax in (plot.cutpoint(found)[0], plot.maxstat_profile(found.test)):
        ax.figure.canvas.draw()
        places = {own.get_text(): own.get_position()[0] for own in ax.get_xticklabels()}
        assert ax.get_xlim()[0] < ax.lines[1].get_xdata()[0] == places["−∞"] < -0.3


def test_every_time_axis_takes_a_unit(forest):
    causes = competing_risks(Y["time"], Y["event"] * (1 + np.arange(600) % 2))
    unit, times = {"unit": "years"}, [0.5, 1]
    drawn = [
        plot.at_risk(Y, **unit),
        plot.kaplan_meier(Y, **unit),
        plot.cutpoint(find_cutpoint(X.x, Y), **unit)[1],
        plot.survival_curves(forest, X[:2], **unit),
        plot.path_survival(forest, X[:2], start=[0, 1], subject=[1, 1], **unit),
        plot.incidence(CompetingRisksForest(5).fit(X, causes), X, **unit),
        plot.contributions(forest.shap_values(X[:1], times), **unit),
        plot.brier_curve(Y, forest.predict_survival(X, times), times, **unit),
        *plot.validation(validate(forest, X, Y, times), **unit)[2:],
    ]
    assert {ax.get_xlabel() for ax in drawn} == {"Time (years)"}


def test_a_yes_or_no_feature_is_drawn_as_two_points(forest):
    ax = plot.partial_dependence(forest.partial_dependence(X, "smokes", times=[1]))
    assert (ax.lines[0].get_linestyle(), [*ax.get_xticks()]) == ("None", [0, 1])


def test_a_waterfall_is_red_where_survival_falls(forest):
    ax = plot.waterfall(forest.shap_values(pd.DataFrame({"x": [2.0], "smokes": True}), [1]))
    assert [bar.get_facecolor() for bar in ax.patches] == [to_rgba("C0"), to_rgba("C3")]
    box = ax.get_legend()
    assert (box.texts[2].get_text(), box.legend_handles[2].get_facecolor()) == (
        "worse",
        to_rgba("C3"),
    )
