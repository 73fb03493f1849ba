"""With the first release's defaults spelled out, a fit grows that release's trees.

``python tests/python/test_released_trees.py`` prints the digests for the installed release.
"""

import hashlib
import json

import numpy as np
import pytest
import workloads
from helpers import reference
from maxstat_forest import Forest
from maxstat_forest.datasets import load_gbsg2

OLD_DEFAULTS = {
    "ties": "hothorn_lausen",
    "minprop": 0.1,
    "min_samples_leaf": 3,
    "weighting": "draw",
    "max_bins": None,
}


def with_gaps():
    X, y = load_gbsg2(as_frame=True)
    X["site"] = np.array(list("abcdefg"))[X["age"] % 7]
    y["time"] //= 30
    return X.mask(np.random.default_rng(0).random(X.shape) < 0.1)[:300], y[:300]


def of(workload):
    return workload.x, workload.y


DATA = {
    "gaps": with_gaps,
    "expression": lambda: of(workloads.expression(150, 600)),
    "gwas": lambda: of(workloads.gwas(300, 1200)),
    "registry": lambda: of(workloads.registry(20_000)),
}
EVERYWHERE = [{}, {"max_features": 0.5}, {"split_rule": "conditional"}, {"bootstrap": True}]
ON_GAPS = [
    *({"pvalue": name} for name in ("lau92", "lau94", "min_lau", "hl", "unadjusted")),
    {"pvalue": "cond_mc", "n_permutations": 100},
    {"split_rule": "logrank"},
    {"weights": True},
    {"weights": True, "bootstrap": True},
    {"minprop": 0.0, "min_events_leaf": 2, "multiple_testing": "hommel"},
]
CASES = {
    f"{name} {json.dumps(settings)}": (name, settings)
    for name in DATA
    for settings in EVERYWHERE + (ON_GAPS if name == "gaps" else [])
}


def digest(name, settings):
    X, y = DATA[name]()
    known = {key: value for key, value in OLD_DEFAULTS.items() if key in Forest().get_params()}
    settings = dict(settings)
    weights = np.arange(len(y)) % 3 + 2 if settings.pop("weights", False) else None
    forest = Forest(6, alpha=0.7, random_state=1, **known | settings).fit(X, y, weights)
    times = np.quantile(y["time"], [0.2, 0.5, 0.9], method="nearest")
    arrays = [
        forest.apply(X).astype("<i8"),
        forest.predict_cumulative_hazard(X[:200], times).round(9),
    ]
    arrays += [np.nan_to_num(tree.threshold) for tree in forest.trees_]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


@pytest.mark.parametrize("case", CASES)
def test_the_trees_are_those_of_the_first_release(case):
    assert digest(*CASES[case]) == reference("released_trees")[case]


if __name__ == "__main__":
    print(json.dumps({case: digest(*CASES[case]) for case in CASES}, indent=1))
