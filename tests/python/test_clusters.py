import numpy as np
import pytest
from containers import COLUMNS
from helpers import assert_same_forest, simulate
from maxstat_forest import DataWarning, Forest, surv
from sklearn.model_selection import GroupKFold, cross_val_score

RNG = np.random.default_rng(0)
X = RNG.standard_normal((120, 3))
Y = simulate(RNG, X[:, 0])
FAMILY = RNG.integers(0, 30, 120)


def fit(clusters, weights=None, n_estimators=20, **parameters):
    forest = Forest(n_estimators, **{"alpha": 0.5, "random_state": 0} | parameters)
    return forest.fit(X, Y, weights, clusters=clusters)


def bag(**arguments):
    with pytest.warns(UserWarning, match="never out of bag"):
        return np.isnan(fit(FAMILY, n_estimators=1, **arguments).oob_risk(X))


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("weights", [None, 1.0 + FAMILY % 3])
def test_a_cluster_is_in_or_out_whole(bootstrap, weights):
    drawn = bag(bootstrap=bootstrap, weights=weights)
    assert set(FAMILY[drawn]).isdisjoint(FAMILY[~drawn])
    size = fit(FAMILY, weights, 1, bootstrap=bootstrap).trees_[0].n_samples[0]
    assert size > drawn.sum() if bootstrap else size == drawn.sum()


@pytest.mark.filterwarnings("ignore:the weights saturate")
def test_max_samples_counts_clusters_and_drawing_weights_choose_among_them():
    drawn = bag(max_samples=4, weights=np.where(FAMILY < 4, 1e9, 1), weighting="draw")
    assert set(FAMILY[drawn]) == {0, 1, 2, 3}


@pytest.mark.parametrize("weights", [None, RNG.integers(0, 3, 120)])
def test_clusters_of_one_change_nothing(weights):
    assert_same_forest(fit(np.arange(120)[::-1], weights), fit(None, weights), X)


@pytest.mark.parametrize("container", COLUMNS)
def test_labels_come_in_any_container_and_a_missing_one_is_refused(container):
    labels = [f"family {number}" for number in FAMILY]
    assert_same_forest(fit(COLUMNS[container](labels)), fit(FAMILY), X)
    with pytest.raises(ValueError, match="clusters is missing in row 119"):
        fit(COLUMNS[container]([*labels[:-1], None]))


def copies_concordance(rng, is_clustered):
    subject = np.repeat(np.arange(200), 3)
    x, y = rng.standard_normal((200, 5)), surv(rng.exponential(size=200), rng.random(200) < 0.7)
    forest = Forest(200, oob_score=True, random_state=0)
    return forest.fit(x[subject], y[subject], clusters=subject if is_clustered else None).oob_score_


def test_copies_do_not_flatter_the_out_of_bag_score():
    rng = np.random.default_rng(0)
    assert np.mean([copies_concordance(rng, True) for _ in range(8)]) == pytest.approx(
        0.5, abs=0.04
    )
    assert copies_concordance(rng, False) > 0.7


def test_copies_do_not_shrink_the_pvalues_of_importance():
    subject, pvalues = np.repeat(np.arange(40), 3), []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x, y = rng.random((40, 4))[subject], simulate(rng, np.zeros(40))[subject]
        forest = Forest(20, alpha=1, random_state=seed).fit(x, y, clusters=subject)
        pvalues.extend(forest.permutation_importance(x, y, n_permutations=9).pvalues)
    assert np.mean(np.array(pvalues) <= 0.1) < 0.2
    assert np.mean(pvalues) == pytest.approx(0.55, abs=0.1)


def test_cross_validation_passes_them_on():
    scores = cross_val_score(
        Forest(20, random_state=0),
        X,
        Y,
        groups=FAMILY,
        cv=GroupKFold(3),
        params={"clusters": FAMILY},
    )
    assert scores.mean() > 0.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": FAMILY[1:]}, "clusters has 119"),
        ({"clusters": np.zeros(120)}, "number of clusters must be at least 2"),
        ({"clusters": np.r_[np.nan, FAMILY[1:]]}, "clusters is missing in row 0"),
        ({"clusters": FAMILY, "max_samples": 50}, "the number of clusters"),
        (
            {"clusters": FAMILY, "weights": 1 + np.arange(120), "weighting": "draw"},
            "share a cluster but not a weight",
        ),
    ],
)
def test_what_is_unclear_or_wrong_is_explained(arguments, message):
    with pytest.raises((ValueError, DataWarning), match=message):
        fit(**arguments)
