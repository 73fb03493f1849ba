"""Every claim about predictions, over random truths: python benches/predictions.py [ESTIMATOR ...]

Rewrites its table in the manual. Its seeds are those of claims.py.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from boosting import calibration_slope
from claims import SEEDS
from maxstat_forest import BlendedCompetingRisksForest, BlendedForest, BoostedForest, metrics
from report import read_columns, write_table
from truths import Study, Truth

Array = np.ndarray
ESTIMATORS = {
    own.__name__: own for own in (BoostedForest, BlendedForest, BlendedCompetingRisksForest)
}
TIMES, HORIZON = (1.0, 3.0, 5.0), 1
# Small studies vary more, and take less time.
STUDIES = {400: 40, 1000: 20, 3000: 10}
NEW_ROWS, INTERVAL_ROWS, BLANKS = 4000, 200, 10


def table_of(study: Study) -> Array:
    return np.c_[study.factors, study.marker, study.entry_year]


def log_hazard(risk: Array) -> Array:
    return np.log(-np.log1p(-risk.clip(1e-9, 1 - 1e-9)))


def risks(model: Any, x: Array) -> Array:
    if hasattr(model, "causes_"):
        return model.predict_incidence(x, TIMES)[:, 0]
    return 1 - model.predict_survival(x, TIMES)


def bounds(model: Any, x: Array) -> Array:
    if hasattr(model, "causes_"):
        interval = model.predict_incidence_interval(x, TIMES)
        return np.array([interval.lower[:, 0], interval.upper[:, 0]])
    interval = model.predict_survival_interval(x, TIMES)
    return 1 - np.array([interval.upper, interval.lower])


def observed(study: Study) -> Array:
    weights = study.arguments.get("sample_weight")
    if "cause" in study.arguments:
        return metrics.aalen_johansen(study.y, TIMES, sample_weight=weights)[0]
    return 1 - metrics.kaplan_meier(study.y, TIMES, sample_weight=weights)


def measures(name: str, truth: Truth, seed: int, studies: int) -> dict[str, float]:
    """An estimator's figures on one truth."""
    design = "plain" if truth.design in ("weights", "entry") else truth.design
    population = replace(truth, rows=100_000, design=design, unit=0).draw(seed)
    everyone = np.column_stack([truth.risks(population, time) for time in TIMES])
    x, true, few = table_of(population)[:NEW_ROWS], everyone[:NEW_ROWS], slice(INTERVAL_ROWS)
    # These patients are followed as the training rows are. The second table has exact times.
    alike, exact = (replace(truth, rows=NEW_ROWS, unit=unit).draw(seed) for unit in (truth.unit, 0))
    found, predicted, intervals = [], [], []
    for own in range(studies):
        study = truth.draw(1000 * seed + own + 1)
        table, weights = table_of(study), study.arguments.get("sample_weight")
        model = ESTIMATORS[name](oob_score=True, random_state=own, n_jobs=1)
        # The last column has no effect, and blanks are put in it and in the strongest.
        table[:BLANKS, -1] = table[BLANKS : 2 * BLANKS, 0] = np.nan
        model.fit(table, study.y, weights, clusters=study.arguments.get("clusters"))
        predicted.append(risk := risks(model, x))
        intervals.append(bounds(model, x[few]))
        # A study's luck shows in its observed risk too, so taking that off leaves far less noise.
        excess = risk.mean(axis=0) - true.mean(axis=0) - observed(study) + everyone.mean(axis=0)
        start = model.shap_values(x[:1], [TIMES[HORIZON]], n_permutations=4).expected.flat[0]
        blank = risks(model, np.c_[x[few, :-1], np.full(INTERVAL_ROWS, np.nan)])
        score = model.score(table_of(alike), alike.y, alike.arguments.get("sample_weight"))
        has_causes = "cause" in study.arguments
        found.append(
            {
                "events": np.sum(study.y["cause"] == 1 if has_causes else study.y["event"]),
                **{
                    f"mean {time:g}": own
                    for time, own in zip(TIMES, excess / true.mean(axis=0), strict=True)
                },
                "slope": np.nan
                if has_causes
                else calibration_slope(
                    exact.y, model.predict(table_of(exact)), exact.arguments.get("sample_weight")
                ),
                "true slope": np.polyfit(*log_hazard(np.array([risk, true])[..., HORIZON]), 1)[0],
                "concordance": model.oob_score_ - score,
                "blank": abs(blank[:, HORIZON].mean() / risk[few, HORIZON].mean() - 1),
                "start": (start if has_causes else 1 - start)
                / np.average(risks(model, table)[:, HORIZON], weights=weights),
            }
        )
    lower, upper = np.swapaxes(intervals, 0, 1)
    covers = ((lower <= true[few]) & (true[few] <= upper)).mean(axis=(0, 2))
    order, tail = np.argsort(true[few, HORIZON]), INTERVAL_ROWS // 20
    error = np.sqrt(np.mean((np.array(predicted) - true)[:, few] ** 2, axis=0))
    return {key: float(np.mean([own[key] for own in found])) for key in found[0]} | {
        "coverage": covers.mean(),
        "extremes": covers[np.r_[order[:tail], order[-tail:]]].mean(),
        "width": np.median((upper - lower) / (2 * 1.96 * error)),
    }


def of_seed(name: str, seed: int, studies: int | None = None) -> dict[str, float]:
    """Only the estimator for competing risks gets several causes, and it always does."""
    truth = Truth.prognostic(seed)
    if "Competing" in name or truth.design == "causes":
        truth = replace(truth, design="causes" if "Competing" in name else "plain")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measures(name, truth, seed, studies or STUDIES[truth.rows])


class Claim(NamedTuple):
    text: str
    form: Callable[[float], str]
    # Truths whose studies have fewer events on average are left out.
    fewest_events: int = 0


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"


CLAIMS = {
    **{
        f"mean {time:g}": Claim(
            f"error in the mean risk by year {time:g}, as a share of it", percent
        )
        for time in TIMES
    },
    "slope": Claim("calibration slope over all follow-up", "{:.2f}".format, 100),
    "true slope": Claim("calibration slope of the risk by year 3", "{:.2f}".format, 100),
    "concordance": Claim("`oob_score_` minus the C of new patients", "{:.3f}".format),
    "coverage": Claim("the 95 % interval covers the truth", percent),
    "extremes": Claim("the same, in the tenth of patients at most extreme risk", percent),
    "width": Claim("its median width, over what the error calls for", "{:.2f}".format),
    "blank": Claim("change in risk from a blank that meant nothing", percent),
    "start": Claim("start of the Shapley values, over the mean prediction", "{:.3f}".format),
}


def spread_of(values: Array, form: Callable[[float], str]) -> str:
    mean, low, high = map(form, (values.mean(), values.min(), values.max()))
    return f"{mean} ({low.removesuffix(' %')} to {high.removesuffix(' %')})".replace("-", "−")


def cell(found: list[dict[str, float]], key: str) -> str:
    claim = CLAIMS[key]
    values = np.array([own[key] for own in found if own["events"] >= claim.fewest_events])
    return "–" if np.isnan(values).all() else spread_of(values, claim.form)


if __name__ == "__main__":
    columns = read_columns("predictions") if sys.argv[1:] else {}
    columns["figure"] = [claim.text for claim in CLAIMS.values()]
    for estimator in sys.argv[1:] or ESTIMATORS:
        with ProcessPoolExecutor() as pool:
            by_truth = list(pool.map(partial(of_seed, estimator), SEEDS))
        columns[f"`{estimator}`"] = [cell(by_truth, key) for key in CLAIMS]
    write_table("predictions", list(columns), [*zip(*columns.values(), strict=True)])
