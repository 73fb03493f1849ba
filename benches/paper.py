"""The experiments of Wright, Dankowski and Ziegler (2017): python benches/paper.py [PART ...]

Rewrites its tables and figures in the manual.
"""

from __future__ import annotations

import functools
import sys
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from accuracy import cross_validate, study
from maxstat_forest import Forest, metrics, surv
from report import DOCS, Header, Rows, Table, duration, medians, run_parts, write_table
from selection import awkward_covariates, root_shares
from sksurv.linear_model import CoxPHSurvivalAnalysis

PVALUES = ["exact_gauss", "cond_mc", "lau92", "lau94", "min_lau", "hl", "unadjusted"]
METHODS: dict[str, dict[str, Any]] = {name: {"pvalue": name} for name in PVALUES}
METHODS["cond_mc"]["n_permutations"] = 200
METHODS |= {rule: {"split_rule": rule} for rule in ("logrank", "conditional")}
# The paper's, where the defaults differ.
PAPERS = {"minprop": 0.1, "ties": "hothorn_lausen", "min_samples_leaf": 3}
METHODS = {name: PAPERS | m for name, m in METHODS.items()}
SAMPLING = {"subsampling": False, "bootstrap": True}
COVARIATES = ["x2", "x4", "x10", "x20", "xn"]


def selection() -> None:
    figure, axes = plt.subplots(
        2, len(METHODS), figsize=(13, 4.4), sharey=True, layout="constrained"
    )
    cells: dict[str, list[str]] = {name: [] for name in METHODS}
    for row, (sampling, bootstrap) in zip(axes, SAMPLING.items(), strict=True):
        row[0].set_ylabel(f"share of roots, {sampling}")
        for ax, (name, method) in zip(row, METHODS.items(), strict=True):
            shares = root_shares(5000, 12, bootstrap=bootstrap, **method)
            ax.bar(COVARIATES, shares)
            ax.axhline(0.2, color="black", linestyle="--", linewidth=1)
            ax.set_title(name)
            ax.tick_params(axis="x", labelsize=8)
            cells[name].append(" ".join(f"{share:.3f}" for share in shares))
    figure.savefig(DOCS / "figures" / "selection.png", dpi=80)
    rows = [[f"`{name}`", *pair] for name, pair in cells.items()]
    awkward = root_shares(5000, 12, covariates=awkward_covariates, categorical_features=[2])
    rows.append(
        [
            "`exact_gauss`, with 12 unordered levels third and 30 % missing fourth",
            " ".join(f"{s:.3f}" for s in awkward),
            "",
        ]
    )
    header = [
        f"the five covariates' shares, with {way}" for way in ("subsampling", "the bootstrap")
    ]
    write_table("paper_selection", ["method", *header], rows)


def settings() -> None:
    varied = [{"n": n} for n in (25, 50, 200)] + [
        {"minprop": minprop} for minprop in (0, 0.25, 0.4)
    ]
    figure, axes = plt.subplots(2, len(varied), figsize=(13, 5), sharey=True, layout="constrained")
    for row, (sampling, bootstrap) in zip(axes, SAMPLING.items(), strict=True):
        row[0].set_ylabel(f"share of roots, {sampling}")
        for ax, change in zip(row, varied, strict=True):
            for name, method in METHODS.items():
                trees = 1 if name == "hl" and change.get("n") == 200 else 4
                shares = root_shares(1000, trees, bootstrap=bootstrap, n_jobs=1, **method | change)
                ax.plot(COVARIATES, shares, label=name, linewidth=3 if name == "exact_gauss" else 1)
            ax.set_title(" = ".join(map(str, *change.items())))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(DOCS / "figures" / "selection_settings.png", dpi=80)


def fit_tuned(x: np.ndarray, y: np.ndarray, trees: int, **parameters: Any) -> Forest:
    """Alpha tunes itself. The log-rank rule has none, so it gets the paper's grid of leaf sizes."""
    make = functools.partial(Forest, trees, max_features=0.5, **parameters)
    if parameters.get("split_rule") != "logrank":
        return make().fit(x, y)
    fits = [make(min_samples_leaf=size, oob_score=True).fit(x, y) for size in (1, 3, 10, 25, 50)]
    return min(fits, key=lambda forest: forest.oob_brier_score_)


def scenario(number: int, rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Strong is a log hazard ratio of 1, moderate 0.5, and each U-shape spans 3."""
    if number == 1:
        x = np.hstack([rng.integers(0, 2, (n, 6)), rng.standard_normal((n, 100))])
        log_hazard = x[:, :6].sum(axis=1) - 3
    else:
        x = np.hstack(
            [rng.random((n, 2)), rng.integers(0, 2, (n, 2)), rng.standard_normal((n, 10))]
        )
        log_hazard = 12 * ((x[:, :2] - 0.5) ** 2).sum(axis=1) + 0.5 * x[:, 2:4].sum(axis=1) - 2.5
    death, censoring = rng.exponential(2 * np.exp(-log_hazard)), rng.exponential(10, n)
    return x, surv(np.minimum(death, censoring), death <= censoring)


def prediction() -> None:
    columns = []
    for number in (1, 2):
        rng, ratios = np.random.default_rng(number), []
        for seed in range(5):
            (x, y), (x_test, y_test) = scenario(number, rng, 200), scenario(number, rng, 1000)
            times = np.linspace(*np.quantile(y_test["time"], [0.05, 0.8]), 30)
            score = functools.partial(metrics.integrated_brier_score, y_test, times=times)
            cox = score(
                [
                    curve(times)
                    for curve in CoxPHSurvivalAnalysis(0.01)
                    .fit(x, y)
                    .predict_survival_function(x_test)
                ]
            )
            forests = [
                fit_tuned(x, y, 100, bootstrap=bootstrap, random_state=seed, **method)
                for bootstrap in SAMPLING.values()
                for method in METHODS.values()
            ]
            ratios.append([score(f.predict_survival(x_test, times)) / cox for f in forests])
        columns.extend(np.mean(ratios, axis=0).reshape(2, -1))
    rows = [
        [f"`{name}`", *(f"{r:.3f}" for r in row)]
        for name, *row in zip(METHODS, *columns, strict=True)
    ]
    header = [
        "method",
        *(
            f"{kind}, {sampling}"
            for kind in ("binary signals", "non-linear")
            for sampling in SAMPLING
        ),
    ]
    write_table("paper_prediction", header, rows)


def by_method(header: Header, rows: Rows) -> Table:
    data, methods = (dict.fromkeys(row[column] for row in rows) for column in (0, 1))
    cells = {(name, method): f"{score} ({time})" for name, method, score, time in rows}
    return [header[1], *data], [[own, *(cells[name, own] for name in data)] for own in methods]


def real_data() -> None:
    rows = []
    for name, trees in (("GBSG2", 500), ("DBCD", 100)):
        x, y = study(name, None)
        for method in ("exact_gauss", "min_lau", "logrank", "conditional"):
            fit = functools.partial(fit_tuned, trees=trees, random_state=0, **METHODS[method])
            # As in the paper, the time is that of one fit with the tuned settings.
            best = fit(x, y)
            if method != "logrank":
                best.set_params(alpha=best.alpha_)
            refit = functools.partial(best.set_params(oob_score=False).fit, x, y)
            (score,) = cross_validate(x, y, lambda x, y, fit=fit: [fit(x, y)])
            cells = [f"{score:.4f}", duration(medians([refit], 3)[0])]
            rows.append([f"{name}, {trees} trees", f"`{method}`", *cells])
    write_table(
        "paper_real_data",
        ["data", "method", "integrated Brier score", "time of one fit on all rows"],
        rows,
        by_method,
    )


if __name__ == "__main__":
    run_parts([selection, settings, prediction, real_data], sys.argv[1:])
