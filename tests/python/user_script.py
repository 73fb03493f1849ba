"""A user's script for mypy and pyright. They must catch the lines marked wrong, and no other."""

from pathlib import Path

import maxstat_forest as msf
import numpy as np
import polars as pl
from maxstat_forest.typing import OutcomeLike, PValue, TableLike
from numpy.typing import NDArray
from typing_extensions import assert_type


class Tuned(msf.Forest):
    pass


def fit(X: TableLike, y: OutcomeLike, pvalue: PValue = "lau94") -> msf.Forest:
    return msf.Forest(100, pvalue=pvalue, alpha="auto", max_features="sqrt").fit(X, y)


X, y = np.zeros((4, 2)), msf.surv([1, 2, 3, 4], [1, 0, 1, 1])
forest = fit(X, y)
for table in ([[1.0, 2.0]], pl.DataFrame({"age": [1]}), msf.read_plink(Path("study"))):
    assert_type(forest.predict_survival(table, [365]), NDArray[np.float64])
assert_type(Tuned().fit(X, y), Tuned)
assert_type(msf.BlendedForest.load("model.msf").forest_, msf.Forest)
assert_type(msf.ClassificationForest().fit(X, ["a", "b", "a", "b"]), msf.ClassificationForest)
assert_type(forest.set_params(alpha=0.5), msf.Forest)
assert_type(forest.alpha_, float)
assert_type(forest.trees_[0], msf.Tree)
assert_type(forest.summary().to_frame("polars"), pl.DataFrame)
assert_type(forest.permutation_importance(X, y, metric="concordance"), msf.Importance)
msf.plot.tree(forest, max_depth=2)

msf.Forest(pvalue="exact_gaus")  # wrong
msf.Forest(alpha="atuo")  # wrong
msf.Forest(n_trees=10)  # wrong
msf.RegressionForest(split_rule="logrank")  # wrong
msf.CompetingRisksForest(ties="efron")  # wrong
msf.maxstat_test(X[:, 0], y, outcome="regresion")  # wrong
msf.surv([1], [1], unit="day")  # wrong
msf.plot.trees(forest)  # wrong
forest.permutation_importance(X, y, metric="c")  # wrong
forest.predict_survial(X, [365])  # wrong
forest.predict(3.5)  # wrong
forest.summary().to_frame("arrow")  # wrong
