import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from maxstat_forest import Forest, surv

TESTS = Path(__file__).parents[1]


def reference(name):
    return json.loads((TESTS / "reference" / f"{name}.json").read_text())


def outcome_of(case):
    return surv(case["time"], case["event"])


def simulate(rng, log_hazard, censoring=0.3):
    death = rng.exponential(np.exp(-np.asarray(log_hazard, dtype=float)))
    censored = rng.exponential(1 / censoring, len(death))
    return surv(np.minimum(death, censored), death <= censored)


def whole_tree(X, y, **parameters):
    """One tree on all rows and all features."""
    defaults = {"alpha": 1, "max_samples": 1.0, "max_features": None, "random_state": 0}
    defaults["min_samples_leaf"] = 3
    return Forest(1, **defaults | parameters).fit(X, y)


def groups(labels):
    """A partition of the rows, whatever its groups are called."""
    return {tuple(np.flatnonzero(np.asarray(labels) == label)) for label in set(labels)}


def mean_leaves(forest):
    return np.mean([(tree.feature < 0).sum() for tree in forest.trees_])


def root_features(forest):
    return np.array([tree.feature[0] for tree in forest.trees_])


def assert_same_trees(first, second):
    for one, other in zip(first.trees_, second.trees_, strict=True):
        np.testing.assert_equal(dataclasses.asdict(one), dataclasses.asdict(other))


def assert_same_forest(first, second, X):
    assert_same_trees(first, second)
    for name in ("alpha_", "oob_score_", "oob_brier_score_", "unique_times_"):
        np.testing.assert_equal(getattr(first, name, None), getattr(second, name, None))
    np.testing.assert_array_equal(first.predict(X), second.predict(X))
    times = first.unique_times_[::7]
    np.testing.assert_array_equal(
        first.predict_survival(X, times), second.predict_survival(X, times)
    )


beyond_follow_up = pytest.mark.filterwarnings("ignore:.*but follow-up ends at")
newly_missing = pytest.mark.filterwarnings("ignore:.*but in none of the fit")
