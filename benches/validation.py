"""`validate` against a known truth and beside R: python benches/validation.py [PART ...]

Rewrites its tables in the manual. The part `speed` needs R with riskRegression.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from designs import covered, validations
from maxstat_forest import surv, validate
from report import Header, Rows, Table, duration, medians, run_parts, run_r, span, write_table
from studies import DESIGNS, HORIZON

METRICS = ("concordance", "auc", "brier", "ipa", "observed_expected", "slope", "ici")
SHOWN = ("plain", "several causes", "weights: case-cohort", "clusters: 20 centres", "few events")
TIMES = np.array([0.2, 0.4, 0.6, 0.8, 1.0])
STUDIES = 2000


def percents(shares: Any) -> list[str]:
    return [f"{100 * share:.1f} %" for share in np.mean(shares, axis=0)]


def of_design(name: str) -> list[list[str]]:
    found = validations(DESIGNS[name], STUDIES)
    return [
        [name, "covers", *percents([covered(DESIGNS[name], one)[:7] for one in found])],
        ["", "contrast rejects", *percents([one.contrasts.pvalue <= 0.05 for one in found])],
    ]


def calibrated() -> list[str]:
    """The true risks, whose calibration metrics are known exactly."""
    design, found = DESIGNS["plain"], []
    for study in map(design.draw, range(STUDIES)):
        one = validate(design.true_risk(study.x), None, study.y, HORIZON, n_jobs=1)
        found.append((one.lower[4:] <= [1, 1, 0]) & (one.upper[4:] >= [1, 1, 0]))
    return ["plain, with the true risks", "covers", *"––––", *percents(found)]


def span_of_metrics(header: Header, rows: Rows) -> Table:
    short = []
    for name, _, *cells in rows:
        if name:
            short.append([name, span(cells), "–"])
        else:
            short[-1][-1] = span(cells)
    return [header[0], "the interval covers", "equal models differ"], short


def coverage() -> None:
    with ProcessPoolExecutor() as pool:
        rows = [row for pair in pool.map(of_design, SHOWN) for row in pair]
    write_table(
        "validation_coverage",
        ["design", "what is counted", *METRICS],
        [*rows, calibrated()],
        span_of_metrics,
    )


def cohort(n: int) -> tuple[dict[str, np.ndarray], Any]:
    rng = np.random.default_rng(0)
    x, end = rng.standard_normal((2, n)), rng.uniform(0, 3, n)
    time = rng.exponential(2 * np.exp(-0.7 * x.sum(axis=0)))
    predictors = {"both": x.sum(axis=0), "one": x[0]}
    risks = {k: 1 - np.exp(-np.outer(np.exp(0.7 * v), TIMES / 2)) for k, v in predictors.items()}
    return risks, surv(np.minimum(time, end), time <= end)


def peak_megabytes(n: int) -> float:
    """What one call adds to the most memory that a fresh process has held, on Linux."""

    def read(field: str) -> float:
        return int(Path("/proc/self/status").read_text().split(field)[1].split()[0]) / 1e3

    risks, y = cohort(n)
    Path("/proc/self/clear_refs").write_text("5")
    before = read("VmRSS:")
    validate(risks, None, y, TIMES)
    return read("VmHWM:") - before


def speed() -> None:
    rows = []
    for n in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1) as pool:
            memory = pool.submit(peak_megabytes, n).result()
        (risks, y), beside = cohort(n), ["not run", ""]
        calls = [partial(validate, risks, None, y, TIMES, n_jobs=jobs) for jobs in (None, 1)]
        ours, alone = medians(calls, 9 if n < 1e6 else 3)
        if n < 1e6:
            with tempfile.TemporaryDirectory() as folder:
                table = np.column_stack([y["time"], y["event"], *risks.values()])
                np.savetxt(path := Path(folder) / "risks.csv", table, delimiter=",")
                (theirs,) = run_r("score.R", path, *TIMES)
            beside = [duration(theirs), f"{theirs / ours:.0f}×"]
        rows.append([f"{n:,}", duration(ours), duration(alone), f"{memory:.0f} MB", *beside])
    header = [
        "rows",
        "`validate` on two cores",
        "`validate` on one thread",
        "memory that `validate` adds",
        "`Score`",
        "time of `Score` / time of `validate` on two cores",
    ]
    write_table("validation_time", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([coverage, speed], sys.argv[1:])
