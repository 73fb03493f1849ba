"""How each public call grows with the rows: python benches/growth.py [WORD]

Both the training rows and the predicted rows grow tenfold. Rewrites the table `calls`; or, if a
word is given, only the rows that have it in their title.
"""

from __future__ import annotations

import io
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from inspect import signature
from typing import Any

import matplotlib.pyplot as plt
import maxstat_forest as msf
import numpy as np
from maxstat_forest import metrics, plot
from report import duration, medians, read_columns, write_table
from sklearn.base import clone

ROWS, TREES = 5000, 100
TIMES = np.array([0.5, 1.0])
LIMIT = 20
# Their results have a number for each pair of a row and a training time.
AS_LARGE_AS_THEIR_RESULTS = {"predict_survival_function", "predict_cumulative_hazard_function"}
# They take no data, or belong to scikit-learn.
WITHOUT_DATA = ("get_", "set_", "leaf_", "load", "save")
KINDS = {
    "Forest": (msf.Forest, "survival"),
    "Forest, delayed entry": (msf.Forest, "entry"),
    "Forest, interval censoring": (msf.Forest, "intervals"),
    "BlendedForest": (msf.BlendedForest, "survival"),
    "BlendedForest, delayed entry": (msf.BlendedForest, "entry"),
    "BlendedForest, interval censoring": (msf.BlendedForest, "intervals"),
    "BoostedForest": (msf.BoostedForest, "survival"),
    "BlendedCompetingRisksForest": (msf.BlendedCompetingRisksForest, "causes"),
    "CompetingRisksForest": (msf.CompetingRisksForest, "causes"),
    "CompetingRisksForest, delayed entry": (msf.CompetingRisksForest, "causes and entry"),
    "RegressionForest": (msf.RegressionForest, "numbers"),
    "ClassificationForest": (msf.ClassificationForest, "classes"),
    "TreatmentEffectForest": (msf.TreatmentEffectForest, "survival"),
}
Calls = Iterator[tuple[str, Callable[[], object]]]


def study(n: int, outcome: str) -> tuple[np.ndarray, Any]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, 10))
    waits = rng.exponential(np.exp([1, 0.5, 1] - 0.5 * x[:, :3] * [0, 1, 1]))
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.7) if "entry" in outcome else None
    time, cause = waits.min(axis=1) + (0 if entry is None else entry), waits.argmin(axis=1)
    if outcome == "intervals":
        gap = rng.uniform(0.1, 0.5, n)
        visit = np.floor(time / gap) * gap
        return x, msf.interval_censored(visit, np.where(cause > 0, visit + gap, np.inf))
    if "causes" in outcome:
        return x, msf.competing_risks(time, cause, entry=entry)
    return x, {"numbers": np.log(time), "classes": cause}.get(
        outcome, msf.surv(time, cause > 0, entry)
    )


def is_left_out(kind: type, outcome: str, name: str) -> bool:
    is_refused = {
        "conditional_importance": kind is msf.TreatmentEffectForest or outcome == "intervals",
        "export_shap": "entry" in outcome,
    }.get(name, False)
    is_plumbing = name.startswith(("_", "fit", *WITHOUT_DATA))
    return is_refused or is_plumbing or name in AS_LARGE_AS_THEIR_RESULTS


def methods(kind: type, outcome: str, n: int) -> Calls:
    x, y = study(n, outcome)
    make, arms = partial(kind, TREES, alpha=0.5, random_state=0), {}
    if kind is msf.TreatmentEffectForest:
        make, arms = partial(make, horizon=1.0), {"treatment": np.arange(n) % 2}
    forest = make().fit(x, y, **arms)
    known = {"X": x, "y": y, "times": TIMES, "horizon": 1.0, "time": 1.0, "tree": 0, "feature": 1}
    known |= {"start": np.arange(n) % 2 / 2, "subject": np.arange(n) // 2}
    yield "fit", lambda: make().fit(x, y, **arms)
    yield "fit, oob_score", lambda: make(oob_score=True).fit(x, y, **arms)
    yield "pickling", lambda: pickle.loads(pickle.dumps(forest))
    for name in dir(kind):
        if not is_left_out(kind, outcome, name) and callable(getattr(kind, name)):
            wanted = signature(method := getattr(forest, name)).parameters
            required = [key for key in wanted if wanted[key].default is wanted[key].empty]
            call = partial(method, **{key: known[key] for key in required})
            if name == "shap_values":
                # Each row takes a thousand times as long as its prediction.
                call = partial(call, X=x[: n // 500])
            yield name, call
            if "given" in wanted:
                yield f"{name}, given", partial(call, given=0.3)
    if kind is msf.CompetingRisksForest:
        yield "plot.incidence", lambda: drawn(plot.incidence(forest, x))


def analyses(outcome: str, n: int) -> Calls:
    x, y = study(n, outcome)
    cause = {"cause": 1} if "causes" in outcome else {}
    for label, options in (("", cause), (", treatment", cause | {"treatment": np.arange(n) % 2})):
        adjusted = options | {"adjust": x[:, 2:4]}
        yield f"maxstat_test{label}", partial(msf.maxstat_test, x[:, 1], y, **options)
        yield f"find_cutpoint{label}", partial(msf.find_cutpoint, x[:, 1], y, **adjusted)
        yield f"maxstat_screen{label}", partial(msf.maxstat_screen, x, y, **options)
        yield f"find_groups{label}", partial(msf.find_groups, x, y, **options)
    if outcome != "intervals":
        yield "conditional_importance", partial(msf.conditional_importance, x, y, **cause)


def functions(outcome: str, n: int) -> Calls:
    x, y = study(n, outcome)
    cause, risks = {"cause": 1} if "causes" in outcome else {}, x[:, 1]
    chances = np.exp(-np.outer(np.exp(0.5 * risks), TIMES))
    chances = (1 - chances) / 2 if cause else chances
    yield "concordance_index", partial(metrics.concordance_index, y, risks, **cause)
    if "entry" not in outcome:
        yield "concordance_index_ipcw", partial(metrics.concordance_index_ipcw, y, risks, **cause)
    yield "time_dependent_auc", partial(metrics.time_dependent_auc, y, risks, TIMES, **cause)
    for measure in (metrics.brier_score, metrics.integrated_brier_score):
        yield measure.__name__, partial(measure, y, chances, TIMES, **cause)
    for curve in (metrics.kaplan_meier, metrics.aalen_johansen):
        yield curve.__name__, partial(curve, y, TIMES)
    yield from analyses(outcome, n)
    yield "validate", partial(msf.validate, chances, None, y, TIMES, **cause)
    yield "validate, by", partial(msf.validate, chances, None, y, TIMES, by=x[:, 3] > 0, **cause)
    kind = msf.CompetingRisksForest if cause else msf.Forest
    unfitted = kind(TREES, alpha=0.5, random_state=0)
    yield "validate, cv", partial(msf.validate, unfitted, x, y, TIMES, cv=3, **cause)
    yield (
        "validate, out of bag",
        partial(msf.validate, clone(unfitted).fit(x, y), x, y, TIMES, **cause),
    )
    yield "plot.kaplan_meier", lambda: drawn(plot.kaplan_meier(y, risks > 0, **cause))
    yield "plot.calibration", lambda: drawn(plot.calibration(y, chances[:, 1], 1.0, **cause))
    yield "plot.brier_curve", lambda: drawn(plot.brier_curve(y, chances, TIMES, **cause))
    yield "plot.at_risk", lambda: drawn(plot.at_risk(y))


def drawn(ax: Any) -> None:
    ax.figure.savefig(io.BytesIO())
    plt.close(ax.figure)


def row(title: str, calls: Callable[[int], Calls]) -> list[object]:
    found = {}
    for (name, small), (_, large) in zip(calls(ROWS), calls(10 * ROWS), strict=True):
        before, after = medians([small, large], 3)
        found[name] = after / before, after
        print(f"{title}: {name}, {after / before:.0f} times, {duration(after)}", flush=True)
    worst = max(found, key=lambda name: found[name][0])
    ratios = [ratio for ratio, _ in found.values()]
    steepest = f"{found[worst][0]:.0f} (`{worst}`, {duration(found[worst][1])})"
    return [title, len(found), f"{np.median(ratios):.0f}", steepest, sum(r > LIMIT for r in ratios)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plt.switch_backend("agg")
    chosen = {title: partial(methods, *kind) for title, kind in KINDS.items()}
    for outcome in ("survival", "entry", "causes"):
        chosen[f"functions: {outcome}"] = partial(functions, outcome)
    chosen["functions: interval censoring"] = partial(analyses, "intervals")
    old = {cells[0]: cells for cells in zip(*read_columns("calls").values(), strict=True)}
    word = "".join(sys.argv[1:2])
    rows = [row(title, calls) if word in title else old[title] for title, calls in chosen.items()]
    header = ["estimator", "calls", "median growth", "steepest growth", f"calls over {LIMIT}"]
    write_table("calls", header, rows)
