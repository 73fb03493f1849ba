"""Regression and classification beside scikit-learn: python benches/tabular.py [PART ...]

Rewrites its tables in the manual.
"""

from __future__ import annotations

import functools
import sys
import tempfile
from typing import Any

import numpy as np
import workloads
from maxstat_forest import ClassificationForest, RegressionForest
from report import Header, Rows, Table, duration, medians, run_parts, run_r, span, write_table
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict

Array = np.ndarray
Sets = dict[str, tuple[Array, Array]]
PAIRS = {
    "regression": (RegressionForest, RandomForestRegressor),
    "classification": (ClassificationForest, RandomForestClassifier),
}
NULL_OUTCOMES = {
    "normal": (0, lambda rng, n: rng.standard_normal(n)),
    "log-normal": (0, lambda rng, n: rng.lognormal(size=n)),
    "two classes": (1, lambda rng, n: rng.integers(0, 2, n)),
    "5 % positives": (1, lambda rng, n: rng.permutation(n) < n / 20),
    "four classes": (1, lambda rng, n: rng.integers(0, 4, n)),
}


def null_shares(outcome: str, replications: int, is_ours: bool = True) -> tuple[Array, Array]:
    """Of the roots, and of the importances of every fourth forest."""
    (kind, draw), rng = NULL_OUTCOMES[outcome], np.random.default_rng(0)
    estimator, roots, importances = list(PAIRS.values())[kind][not is_ours], [], []
    for seed in range(replications):
        x, y = rng.integers(0, [2, 4, 10, 20, 100], (200, 5)), draw(rng, 200)
        settings = {"random_state": seed, "n_jobs": 1} | ({"alpha": 1} if is_ours else {})
        stumps = estimator(6, max_depth=1, max_features=3, **settings).fit(x, y)
        trees = stumps.trees_ if is_ours else [tree.tree_ for tree in stumps.estimators_]
        roots.extend(tree.feature[0] for tree in trees if tree.feature[0] >= 0)
        if seed % 4 == 0:
            importances.append(estimator(20, random_state=seed).fit(x, y).feature_importances_)
    return np.bincount(roots) / len(roots), np.sum(importances, axis=0) / np.sum(importances)


def selection() -> None:
    rows = []
    for outcome in NULL_OUTCOMES:
        ours, theirs = null_shares(outcome, 12_000), null_shares(outcome, 2000, is_ours=False)
        cells = (ours[0], theirs[0], ours[1], theirs[1])
        rows.append([outcome, *(" ".join(f"{100 * s:.1f}" for s in shares) for shares in cells)])
    header = [
        "outcome",
        "our first splits",
        "scikit-learn's first splits",
        "our importances",
        "scikit-learn's importances",
    ]
    write_table("tabular_selection", header, rows)


def data_sets() -> dict[str, Sets]:
    with tempfile.TemporaryDirectory() as folder:
        run_r("tabular.R", folder)

        def from_r(name: str) -> tuple[Array, Array]:
            table = np.loadtxt(f"{folder}/{name}.csv", delimiter=",", skiprows=1)
            return table[:, :-1], table[:, -1]

        real = {name: from_r(name) for name in ("boston", "quakes", "diamonds", "pima", "glass")}
    rng, registry = np.random.default_rng(0), workloads.registry(5000).x
    signal, snps = workloads.registry_log_hazard(registry), workloads.gwas(1000, 500).x
    regression = {
        "diabetes": datasets.load_diabetes(return_X_y=True),
        **{name: real[name] for name in ("boston", "quakes", "diamonds")},
        "*Friedman 1*": datasets.make_friedman1(1000, noise=1, random_state=0),
        "*Friedman 3*": datasets.make_friedman3(1000, noise=0.1, random_state=0),
        "*sparse linear*": datasets.make_regression(
            400, 100, n_informative=5, noise=30, random_state=0
        ),
        "*registry, heavy tails*": (registry, signal + 0.5 * rng.standard_t(3, 5000)),
    }
    classification = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "digits": datasets.load_digits(return_X_y=True),
        "wine": datasets.load_wine(return_X_y=True),
        **{name: real[name] for name in ("pima", "glass")},
        "*Hastie 10.2*": datasets.make_hastie_10_2(2000, random_state=0),
        "*four clustered classes*": datasets.make_classification(
            2000, 30, n_informative=6, n_classes=4, random_state=0
        ),
        "*registry, rare class*": (registry, signal - 2.5 > rng.logistic(size=5000)),
        "*SNPs*": (snps, 0.6 * snps[:, :10].sum(axis=1) - 3.5 > rng.logistic(size=1000)),
    }
    return {"regression": regression, "classification": classification}


def error(estimator: Any, x: Array, y: Array) -> float:
    """The root of the cross-validated mean squared error, or of the Brier score."""
    if not is_classifier(estimator):
        predicted = cross_val_predict(estimator, x, y, cv=KFold(5, shuffle=True, random_state=0))
        return float(np.sqrt(np.mean((predicted - y) ** 2)))
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    chances = cross_val_predict(estimator, x, y, cv=folds, method="predict_proba")
    return float(np.sqrt(np.mean(np.sum((chances - (y[:, None] == np.unique(y))) ** 2, axis=1))))


def by_kind_of_outcome(header: Header, rows: Rows) -> Table:
    short, sets = [], []
    for name, size, *cells in rows:
        if size != "geometric mean":
            sets.append(cells)
            continue
        labels = (name.strip("*"), 'the same, with `scores="ranks"`')
        for label, mean, own in zip(labels, cells, zip(*sets, strict=True), strict=True):
            if mean:
                short.append([label, len(own), mean, span(own)])
        sets = []
    return ["outcome", "data sets", "geometric mean ratio", "range"], short


def accuracy() -> None:
    rows = []
    for kind, sets in data_sets().items():
        (ours, peer), ratios = PAIRS[kind], []
        variants = [{}, {"scores": "ranks"}] if kind == "regression" else [{}]
        models = [ours(random_state=0, **variant) for variant in variants]
        for name, (x, y) in sets.items():
            theirs = error(peer(random_state=0, n_jobs=2), x, y)
            ratios.append([error(model, x, y) / theirs for model in models])
            rows.append(
                [name, "{:,} × {}".format(*x.shape), *(f"{r:.3f}" for r in ratios[-1]), ""][:4]
            )
        means = np.exp(np.log(ratios).mean(axis=0))
        rows.append([f"**{kind}**", "geometric mean", *(f"**{r:.3f}**" for r in means), ""][:4])
    write_table(
        "tabular_peers",
        [
            "data",
            "rows × columns",
            "error ratio at our defaults",
            'error ratio with `scores="ranks"`',
        ],
        rows,
        by_kind_of_outcome,
    )


def speed() -> None:
    rng, rows = np.random.default_rng(0), []
    snps = workloads.gwas(snps=20_000).x
    for name, x, trees in (
        ("`registry(1000)`", workloads.registry(1000).x, 500),
        ("`registry`", workloads.registry().x, 100),
        ("20,000 SNPs", snps, 500),
    ):
        is_snps = x.dtype == np.int8
        signal = (
            0.35 * x[:, :10].sum(axis=1) - 2 if is_snps else workloads.registry_log_hazard(x) + 1
        )
        outcomes = (signal + rng.standard_normal(len(x)), signal > rng.logistic(size=len(x)))
        for (kind, pair), y in zip(PAIRS.items(), outcomes, strict=True):
            fits = [functools.partial(e(trees, n_jobs=2, random_state=0).fit, x, y) for e in pair]
            is_slow = kind == "regression" and len(x) > 1000
            if is_slow:
                fits[1:] = [functools.partial(pair[1](n, n_jobs=2).fit, x, y) for n in (2, 4)]
            ours, *peer = medians(fits, 1 if len(x) > 1000 else 3)
            theirs = peer[1] + (peer[1] - peer[0]) / 2 * (trees - 4) if is_slow else peer[0]
            cells = [duration(ours), duration(theirs) + " (from 2 and 4)" * is_slow]
            rows.append([name, trees, kind, *cells, f"{theirs / ours:.1f}×"])
    write_table(
        "tabular_time",
        [
            "data",
            "trees",
            "outcome",
            "our time",
            "scikit-learn's time",
            "scikit-learn's time over ours",
        ],
        rows,
    )


if __name__ == "__main__":
    run_parts([selection, accuracy, speed], sys.argv[1:])
