"""`max_bins`: fewer cuts, with no bias and nothing rare lost."""

import numpy as np
import pytest
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    competing_risks,
    surv,
)


def outcome(rng, log_hazard):
    death, censoring = rng.exponential(np.exp(-log_hazard)), rng.exponential(2, len(log_hazard))
    return surv(np.minimum(death, censoring), death <= censoring)


def thresholds(forest, feature):
    return np.unique(np.concatenate([t.threshold[t.feature == feature] for t in forest.trees_]))


@pytest.mark.parametrize("rule", ["maxstat", "logrank", "conditional"])
@pytest.mark.parametrize("bins", [2, 7, 300])
def test_a_column_has_fewer_cuts_than_bins(rule, bins):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1500, 2))
    x[::9, 1] = np.nan
    forest = Forest(20, alpha=1, max_bins=bins, split_rule=rule, random_state=0)
    forest.fit(x, outcome(rng, x[:, 0]))
    for feature in (0, 1):
        assert 0.7 * (bins - 1) <= np.isfinite(thresholds(forest, feature)).sum() < bins
    # The thresholds send each row where its bin went while the tree grew.
    tree, leaves = forest.trees_[0], forest.apply(x)[forest.in_bag_counts(0) > 0, 0]
    assert (np.bincount(leaves, minlength=len(tree.feature)) == tree.n_samples)[
        tree.feature < 0
    ].all()


@pytest.mark.parametrize(
    "kind", [Forest, BlendedForest, CompetingRisksForest, RegressionForest, ClassificationForest]
)
def test_auto_bins_only_more_than_5000_rows(kind):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((5001, 2))
    y = outcome(rng, x[:, 0])
    y = {
        CompetingRisksForest: competing_risks(y["time"], y["event"] * rng.integers(1, 3, len(y))),
        RegressionForest: y["time"],
        ClassificationForest: y["event"],
    }.get(kind, y)

    def cuts(weights, **parameters):
        forest = kind(4, alpha=0.9, random_state=0, **parameters).fit(x, y, weights)
        return thresholds(forest, 0).tolist()

    fewer = np.arange(5001) > 0
    assert cuts(fewer * 1.0) == cuts(fewer * 1.0, max_bins=None)
    assert cuts(None) == cuts(None, max_bins=255) != cuts(None, max_bins=None)


def test_bins_depend_on_order_alone_and_spare_levels():
    rng = np.random.default_rng(2)
    x = np.c_[rng.standard_normal(600), rng.integers(0, 30, 600)]
    y = outcome(rng, x[:, 0] + x[:, 1] % 2)
    forest = Forest(10, alpha=0.9, max_bins=4, categorical_features=[1], random_state=0)
    bent = np.c_[np.exp(3 * x[:, 0]), x[:, 1]]
    assert (forest.fit(bent, y).predict(bent) == (risk := forest.fit(x, y).predict(x))).all()
    assert np.corrcoef(risk, x[:, 1] % 2)[0, 1] > 0.3


def test_two_bins_apply_to_genotypes_too():
    rng = np.random.default_rng(3)
    x = np.asfortranarray(rng.binomial(2, 0.5, (400, 600)).astype(np.int8))
    y = outcome(rng, 1.0 * x[:, 0])
    forest = Forest(10, alpha=0.9, always_try=[0], random_state=0)
    assert len(thresholds(forest.fit(x, y), 0)) == 2
    assert len(thresholds(forest.set_params(max_bins=2).fit(x, y), 0)) == 1


def test_null_roots_are_shared_equally():
    rng = np.random.default_rng(4)
    forest = Forest(1, alpha=1, max_depth=1, max_features=None, max_bins=32, random_state=0)
    roots = []
    for _ in range(800):
        sparse = rng.exponential(size=400) * (rng.random(400) < 0.3)
        x = np.c_[rng.random(400), rng.integers(0, [2, 8], (400, 2)), sparse]
        roots.append(forest.fit(x, outcome(rng, np.zeros(400))).trees_[0].feature[0])
    assert np.abs(np.bincount(roots) / 800 - 0.25).max() < 0.05


@pytest.mark.parametrize("case", ["upper tail", "lower tail", "mostly zero"])
def test_rare_values_are_still_found(case):
    rng, n = np.random.default_rng(5), 40_000
    x = rng.standard_normal((n, 4))
    if case == "mostly zero":
        x[:, 0] = np.where(rng.random(n) < 0.003, rng.exponential(size=n), 0)
    carrier = np.isin(np.arange(n), np.argsort(x[:, 0])[-60:])
    x[:, 0] *= -1 if case == "lower tail" else 1
    y = outcome(rng, 2.0 * carrier)

    def excess(bins):
        forest = Forest(20, alpha=0.1, min_samples_leaf=5, max_bins=bins, random_state=0)
        risk = 1 - forest.fit(x, y).predict_survival(x, [0.2])[:, 0]
        return risk[carrier].mean() - risk[~carrier].mean()

    assert excess("auto") > 0.85 * excess(None) > 0.3


@pytest.mark.parametrize("value", [1, 0, -3, 2.5, True, "all"])
def test_a_bad_number_of_bins_is_refused(value):
    with pytest.raises(ValueError, match="max_bins must be"):
        RegressionForest(max_bins=value).fit(np.eye(9), np.arange(9.0))
