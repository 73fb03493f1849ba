import numpy as np
import pytest
from selection import root_shares


def test_by_default_no_covariate_is_favoured():
    np.testing.assert_allclose(root_shares(2500, 12, n_jobs=1), 0.2, atol=0.01)


def test_permutations_favour_no_covariate_even_when_they_are_few_and_often_tie():
    shares = root_shares(1200, 8, pvalue="cond_mc", n_permutations=30, n_jobs=1)
    np.testing.assert_allclose(shares, 0.2, atol=0.025)


@pytest.mark.parametrize(
    ("parameters", "favoured", "slighted"),
    [
        ({"pvalue": "min_lau"}, 0, 3),
        ({"pvalue": "hl"}, 0, 4),
        ({"pvalue": "unadjusted"}, 4, 0),
        ({"bootstrap": True}, 4, 0),
    ],
)
def test_the_known_biases_are_seen(parameters, favoured, slighted):
    shares = root_shares(400, 8, n_jobs=1, **parameters)
    assert shares[favoured] - shares[slighted] > 0.04
