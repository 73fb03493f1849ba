import numpy as np
import pytest
from helpers import beyond_follow_up
from matplotlib import pyplot as plt
from maxstat_forest import DataWarning, plot
from models_of_every_kind import KINDS, arguments, fitted, prediction

pytestmark = beyond_follow_up


def means_of(result):
    names = "incidence", "survival", "prediction"
    return next(own for name in names if (own := getattr(result, name, None)) is not None)


@pytest.mark.parametrize("name", KINDS)
def test_a_pair_and_each_rows_own_curves_are_the_predictions_for_changed_rows(name):
    model, X, _ = fitted(name, n=100)
    times, X = arguments(model), X[:15]
    found = model.partial_dependence(
        X, ("dose", "site"), *times, values=([-1, 0, 2], None), individual=True
    )
    assert (found.second_feature, found.individual.shape[:3]) == ("site", (15, 3, 4))
    expected = prediction(model, X.assign(dose=2.0, site=found.second_values[1]), *times)
    expected = expected[:, 0] if "competing" in name else expected
    np.testing.assert_allclose(found.individual[:, 2, 1], expected)
    np.testing.assert_allclose(means_of(found), found.individual.mean(axis=0))
    assert len(found.to_frame()) == found.individual.size
    assert "dose and site" in repr(found)
    assert len(plot.partial_dependence(found).lines) == 4 * (1 + 15)
    one = model.partial_dependence(X, "dose", *times, values=[0, 1], individual=True)
    assert one.individual.shape == (15, *means_of(one).shape)
    assert plot.partial_dependence(
        model.partial_dependence(X, ["site", "dose"], *times)
    ).collections
    plt.close("all")


@pytest.mark.parametrize(
    ("feature", "values", "message"),
    [((1, 1), None, "twice"), ((0, 1, 2), None, "a pair"), ((1, 3), [40, 50], "two lists")],
)
def test_a_wrong_pair_is_refused(forest, gbsg2, feature, values, message):
    with pytest.raises(ValueError, match=message):
        forest.partial_dependence(gbsg2[0], feature, [365], values=values)


def test_rows_count_by_their_weights_and_other_rows_than_the_fits_are_asked_for_theirs():
    model, X, y = fitted("regression")
    weights = np.where(y > 0, 9, 1)
    own = model.fit(X, y, weights).partial_dependence(X, "grade", individual=True)
    np.testing.assert_allclose(own.prediction, np.average(own.individual, 0, weights), rtol=1e-6)
    again = model.partial_dependence(X[::-1], "grade", sample_weight=weights[::-1])
    np.testing.assert_allclose(again.prediction, own.prediction)
    with pytest.warns(DataWarning, match="pass their sample_weight"):
        model.partial_dependence(X[::-1], "grade")
    with pytest.raises(ValueError, match="sample_weight"):
        model.partial_dependence(X, "grade", sample_weight=weights[1:])
    with pytest.raises(ValueError, match="did you mean 'grade'"):
        model.partial_dependence(X, "Grades")
