"""Delayed entry and start/stop rows: python benches/entry.py [PART ...]

Rewrites its tables in the manual.
"""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import workloads
from maxstat_forest import DataWarning, Forest, metrics, surv
from report import duration, medians, run_parts, write_table

Array = np.ndarray
LogHazard = Callable[[Array], Array]
EFFECTS: dict[str, LogHazard] = {
    "linear": lambda x: 0.7 * x[..., 0] + 0.5 * x[..., 1] + 0.5 * x[..., 2],
    "not linear": lambda x: 1.2 * (np.abs(x[..., 0]) > 1) + 0.8 * x[..., 1] * x[..., 2] - 0.3,
}
VISITS = np.arange(6.0)


def episodes(x: Array, y: Array, pieces: int = 5) -> tuple[Array, Array, Array]:
    """Each row's follow-up cut into equal pieces; and the subjects."""
    edges = y["time"][:, None] * np.linspace(0, 1, pieces + 1)
    edges[:, 0] = -1
    event = y["event"][:, None] & (np.arange(pieces) == pieces - 1)
    kept = (edges[:, 1:] > edges[:, :-1]).ravel()
    subject = np.repeat(np.arange(len(y)), pieces)[kept]
    return (
        x[subject],
        surv(edges[:, 1:].ravel()[kept], event.ravel()[kept], edges[:, :-1].ravel()[kept]),
        subject,
    )


@dataclass(frozen=True)
class Visits:
    """People seen once a year. Two of six covariates are drawn afresh in part at each visit."""

    paths: Array
    end: Array
    died: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, n: int, log_hazard: LogHazard) -> Visits:
        paths = np.repeat(rng.standard_normal((n, 1, 6)), len(VISITS), axis=1)
        paths[..., 2] = paths[..., 2] > 0
        for visit in range(1, len(VISITS)):
            paths[:, visit, [0, 3]] = 0.8 * paths[:, visit - 1, [0, 3]] + rng.normal(0, 0.6, (n, 2))
        waits = rng.exponential(1 / (0.12 * np.exp(log_hazard(paths))))
        death = np.where(waits < 1, VISITS + waits, np.inf).min(axis=1)
        censoring = np.minimum(rng.uniform(2, 12, n), len(VISITS))
        return cls(paths, np.minimum(death, censoring), death <= censoring)

    def rows(self) -> tuple[Array, Array, Array]:
        subject, visit = np.nonzero(self.end[:, None] > VISITS)
        stop = np.minimum(self.end[subject], visit + 1)
        event = self.died[subject] & (stop == self.end[subject])
        return self.paths[subject, visit], surv(stop, event, visit), subject

    def whole_paths(self) -> tuple[Array, Array, Array]:
        """The covariates are external, so they are known after death too."""
        n = len(self.end)
        return self.paths.reshape(-1, 6), np.tile(VISITS, n), np.repeat(np.arange(n), len(VISITS))


def cutting() -> None:
    rows = []
    for name, workload in (
        ("`clinical`", workloads.clinical()),
        ("`registry(3000)`", workloads.registry(3000)),
    ):
        x, y, scores = workload.x, workload.y, []
        times = np.linspace(*np.quantile(y["time"], [0.05, 0.8]), 20)
        for seed in range(3):
            fold, curves = (
                np.random.default_rng(seed).permutation(len(y)) % 5,
                np.empty((2, len(y), len(times))),
            )
            for test in (fold == k for k in range(5)):
                cut_x, cut_y, subject = episodes(x[~test], y[~test])
                whole = Forest(300, random_state=seed).fit(x[~test], y[~test])
                cut = Forest(300, random_state=seed).fit(cut_x, cut_y, clusters=subject)
                curves[:, test] = [
                    forest.predict_survival(x[test], times) for forest in (whole, cut)
                ]
            scores.append([metrics.integrated_brier_score(y, c, times) for c in curves])
        whole_score, cut_score = np.mean(scores, axis=0)
        rows.append(
            [
                name,
                f"{whole_score:.4f}",
                f"{cut_score:.4f}",
                f"{100 * (cut_score / whole_score - 1):+.1f} %",
            ]
        )
    write_table(
        "entry_cutting",
        ["workload", "one row per patient", "five rows per patient", "change in Brier score"],
        rows,
    )


def fit_ours(study: Visits, trees: int = 500) -> Forest:
    x, y, subject = study.rows()
    return Forest(trees, random_state=0, n_jobs=2).fit(x, y, clusters=subject)


def fit_rftvc(study: Visits, trees: int = 500) -> object:
    from rftvc import SurvivalForestTV, make_survival_y

    x, y, subject = study.rows()
    outcome = make_survival_y(y["time"], y["event"], start=y["entry"])
    return SurvivalForestTV(trees, random_state=0, n_jobs=2).fit(x, outcome, ids=subject)


def along_paths(test: Visits, times: Array, hazards: Callable[[Array, Array], Array]) -> Array:
    """`hazards` gives the cumulative hazards of rows whose values never change."""
    total = np.zeros((len(test.end), len(times)))
    for visit in range(len(VISITS)):
        found = hazards(test.paths[:, visit], np.r_[visit, times.clip(visit, visit + 1)])
        total += found[:, 1:] - found[:, :1]
    return np.exp(-total)


def cox_hazards(study: Visits) -> Callable[[Array, Array], Array]:
    from lifelines import CoxTimeVaryingFitter

    x, y, subject = study.rows()
    frame = pd.DataFrame(x).assign(id=subject, start=y["entry"], stop=y["time"], event=y["event"])
    beta = CoxTimeVaryingFitter().fit(frame, "event", id_col="id").params_.to_numpy()
    # Breslow's baseline, as lifelines' own leaves out the rows' relative hazards.
    events = np.sort(y["time"][y["event"]])
    is_at_risk = (y["entry"] < events[:, None]) & (events[:, None] <= y["time"])
    baseline = np.r_[0, np.cumsum(1 / (is_at_risk @ np.exp(x @ beta)))]
    return lambda new, at: np.outer(
        np.exp(new @ beta), baseline[np.searchsorted(events, at, "right")]
    )


def peers() -> None:
    rows, times = [], np.linspace(0.25, 5, 20)
    for name, effect in EFFECTS.items():
        rng, scores = np.random.default_rng(0), []
        for _ in range(5):
            study, test = Visits.draw(rng, 1000, effect), Visits.draw(rng, 2000, effect)
            x, start, subject = test.whole_paths()
            curves = [
                fit_ours(study).predict_path_survival(x, times, start=start, subject=subject),
                along_paths(test, times, cox_hazards(study)),
                along_paths(test, times, fit_rftvc(study).predict_cumulative_hazard),
            ]
            y = surv(test.end, test.died)
            scores.append([metrics.integrated_brier_score(y, c, times) for c in curves])
        ours, *others = np.mean(scores, axis=0)
        rows.append([name, f"{ours:.4f}", *(f"{s:.4f} (ours is {ours / s:.3f})" for s in others)])
    write_table(
        "entry_peers",
        ["effects", "`Forest`", "lifelines' Cox model", "rftvc"],
        rows,
    )


def speed() -> None:
    rows = []
    for n, trees in ((1000, 500), (10_000, 100)):
        study = Visits.draw(np.random.default_rng(0), n, EFFECTS["not linear"])
        ours, theirs = medians(
            [functools.partial(f, study, trees) for f in (fit_ours, fit_rftvc)], 3
        )
        rows.append(
            [
                f"{len(study.rows()[1]):,} rows of visits",
                trees,
                duration(ours),
                f"rftvc: {duration(theirs)}",
                f"{theirs / ours:.1f}× faster",
            ]
        )
    plain, fifth = workloads.registry(), workloads.registry(20_000)
    x, y, subject = episodes(fifth.x, fifth.y)
    forest = Forest(100, random_state=0, n_jobs=2)
    cut, whole = medians(
        [lambda: forest.fit(x, y, clusters=subject), lambda: forest.fit(plain.x, plain.y)], 3
    )
    rows.append(
        [
            "100,000 `registry` rows, five a subject",
            100,
            duration(cut),
            f"plain rows: {duration(whole)}",
            f"{cut / whole:.2f}× the time",
        ]
    )
    write_table(
        "entry_time",
        ["data", "trees", "our time", "time of the other fit", "ours against the other"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    run_parts([cutting, peers, speed], sys.argv[1:])
