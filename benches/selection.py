"""The null simulation of Wright et al. (2017): which of five useless covariates takes the root?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from maxstat_forest import Forest, surv

Covariates = Callable[[np.random.Generator, int], np.ndarray]


def ordered_covariates(rng: np.random.Generator, n: int) -> np.ndarray:
    """Uniform on 2, 4, 10 and 20 values, and standard normal."""
    return np.column_stack([rng.integers(0, [2, 4, 10, 20], (n, 4)), rng.standard_normal(n)])


def awkward_covariates(rng: np.random.Generator, n: int) -> np.ndarray:
    """2 and 4 values, 12 levels to be taken as unordered, normal with 30 % missing, and normal."""
    partly_missing = np.where(rng.random(n) < 0.3, np.nan, rng.standard_normal(n))
    discrete = rng.integers(0, [2, 4, 12], (n, 3))
    return np.column_stack([discrete, partly_missing, rng.standard_normal(n)])


def root_shares(
    replications: int,
    trees: int,
    n: int = 100,
    covariates: Covariates = ordered_covariates,
    **parameters: Any,
) -> np.ndarray:
    """Each covariate's share of the first splits, over fresh data sets."""
    rng = np.random.default_rng(0)
    counts = np.zeros(5)
    for seed in range(replications):
        X = covariates(rng, n)
        death, censoring = rng.exponential(1 / 0.5, n), rng.exponential(1 / 0.1, n)
        forest = Forest(
            trees, alpha=1, max_features=3, max_depth=1, random_state=seed, **parameters
        )
        forest.fit(X, surv(np.minimum(death, censoring), death <= censoring))
        counts += np.bincount([tree.feature[0] + 1 for tree in forest.trees_], minlength=6)[1:]
    return counts / counts.sum()
