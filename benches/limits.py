"""What bounds a fit's speed: python benches/limits.py [PART ...]

`bins` and `growth` rewrite their tables in the manual, and the other parts only print theirs. Run
nothing else meanwhile.
"""

from __future__ import annotations

import collections
import functools
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import workloads
from maxstat_forest import BlendedForest, Forest
from report import BENCHES, medians, print_table, run_parts, write_table
from speed import SCRATCH, THREADS, forest, in_its_own_process, load
from workloads import Workload

PHASES = {"data/": "encoding", "tree/": "growing", "forest/": "tuning", "": "other parts"}
STUDIES = {
    "clinical": "clinical()",
    "expression": "expression()",
    "gwas, 20,000 SNPs": "gwas(snps=20_000)",
    "registry": "registry()",
}


class Loop(NamedTuple):
    """One parallel loop of a fit."""

    phase: str
    n_tasks: int
    seconds: float


def traced(model: Any, study: str) -> tuple[float, list[Loop]]:
    """The seconds of a fit on one thread, and its outermost parallel loops."""
    script = (
        "import pickle, sys, time, workloads\n"
        f"model, w = pickle.load(sys.stdin.buffer), workloads.{study}; y = w.y\n"
        "model.set_params(n_jobs=1).fit(w.x[:200, :5], y[:200]); print('fit', file=sys.stderr)\n"
        "start = time.perf_counter(); model.fit(w.x, y); print(time.perf_counter() - start)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(model),
        cwd=BENCHES,
        env=os.environ | {"MAXSTAT_FOREST_TRACE": "1"},
        capture_output=True,
        check=True,
    )
    lines = [line.split() for line in done.stderr.decode().split("fit\n")[1].splitlines()]
    loops, reached = [], 0.0
    for place, n_tasks, start, end in sorted(lines, key=lambda w: (float(w[2]), -float(w[3]))):
        if float(start) >= reached:
            phase = next(name for part, name in PHASES.items() if part in place)
            loops.append(Loop(phase, int(n_tasks), float(end) - float(start)))
            reached = float(end)
    return float(done.stdout), loops


def cores() -> None:
    """Each phase's share of a fit on one thread, and the speed-ups that follow from those.

    The speed-ups are worked out, not measured. A loop's tasks are taken to be equal, none of them
    to be shared among threads, and memory to keep up. Serial time is all that is outside the loops.
    """
    rows = []
    fits = [(name, study, Forest) for name, study in (STUDIES | {"gwas": "gwas()"}).items()]
    fits += [(f"{name}, blend", f"{name}()", BlendedForest) for name in ("registry", "gwas")]
    for name, study, kind in fits:
        total, loops = traced(kind(random_state=1), study)
        serial, shares = total - sum(loop.seconds for loop in loops), collections.Counter()
        for loop in loops:
            shares[loop.phase] += loop.seconds / total
        bounds = [
            total / (serial + sum(time * -(-n // cores) / n for _, n, time in loops if n))
            for cores in (16, 64)
        ]
        cells = [
            f"{100 * s:.1f} %" for s in (*map(shares.__getitem__, PHASES.values()), serial / total)
        ]
        rows.append([name, *cells, *(f"{bound:.0f}×" for bound in bounds)])
    header = ["workload", *PHASES.values(), "serial", "16 cores", "64 cores"]
    print_table("cores", header, rows)


def bare_histogram(x: np.ndarray) -> float:
    """Nanoseconds per row and column, on ranks that are cut to 255 if a fit would bin them."""
    path = Path(SCRATCH.name) / "codes"
    with path.open("wb") as file:
        for column in x.T:
            values, codes = np.unique(column, return_inverse=True)
            if len(x) > 5000 and len(values) > 255:
                codes = codes * 255 // len(values)
            file.write(codes.astype("<u2").tobytes())
    command = ["cargo", "bench", "--quiet", "--bench", "histogram", "--", path, str(len(x))]
    return float(np.median([float(subprocess.check_output(command, cwd=BENCHES)) for _ in "abc"]))


def histogram() -> None:
    """The time of growing for each row and candidate column of a node, beside a bare histogram.

    A ratio below 1 means that the kernels handle several columns at once. `clinical` is bound by
    the fixed cost of a small node, and `registry` by filling histograms. `expression` and `gwas`
    are bound by encoding the columns and fetching the drawn ones, or at equal work by the
    arithmetic of `Sweep` and `Tiles`.
    """
    rows = []
    for name, study in STUDIES.items():
        workload = eval(study, vars(workloads))
        alpha = Forest(random_state=1).fit(workload.x, workload.y).alpha_
        model = Forest(100 if name == "registry" else 2000, alpha=alpha, random_state=1)
        growing = [
            sum(loop.seconds for loop in traced(model, study)[1] if loop.phase == "growing")
            for _ in range(3)
        ]
        model.fit(workload.x, workload.y)
        sizes = np.concatenate([tree.n_samples for tree in model.trees_])
        scanned = sizes[sizes >= 2 * model.min_samples_leaf_]
        ours = 1e9 * np.median(growing) / (scanned.sum() * model.max_features_)
        bare = bare_histogram(workload.x)
        rows.append(
            [name, f"{scanned.mean():.0f}", f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.1f}"]
        )
    header = ["workload", "mean rows of a node", "growing, ns", "bare histogram, ns", "ratio"]
    print_table("histogram", header, rows)


def bins() -> None:
    times, rows = np.arange(1, 6) * 146.0, []
    new = workloads.registry(20_000, seed=4).x
    truth = np.exp(-np.exp(workloads.registry_log_hazard(new))[:, None] * times / 365)
    for n in (10_000, 100_000):
        workload = workloads.registry(n)
        models = [Forest(max_bins=m, random_state=1, n_jobs=THREADS) for m in ("auto", None)]
        binned, exact = medians(
            [functools.partial(m.fit, workload.x, workload.y) for m in models], 1
        )
        errors = [np.mean((m.predict_survival(new, times) - truth) ** 2) for m in models]
        rows.append([f"{n:,}", f"{binned / exact:.2f}", f"{errors[0] / errors[1]:.3f}"])
    write_table(
        "bins",
        ["rows", "time, binned over unbinned", "squared error, binned over unbinned"],
        rows,
    )


def growth() -> None:
    model = Forest(random_state=1, n_jobs=THREADS)
    runs = [
        in_its_own_process(model, f"w = workloads.registry({n}); X, y = w.x, w.y")
        for n in (100_000, 1_000_000, 100_000, 100_000)
    ]
    (large, high, _), (small, low, _) = runs.pop(1), np.median(runs, axis=0)
    row = [f"{large / small:.1f}×", f"{low:.2f} GB", f"{high:.2f} GB"]
    header = ["time, a million rows over 100,000", "memory, 100,000 rows", "memory, a million rows"]
    write_table("million_rows", header, [row])


def shortcuts() -> None:
    """Each shortcut is switched off in turn, where the data can take it at all."""
    wide = workloads.gwas(snps=8000)
    genes = workloads.expression(genes=6000)
    small = ["LanesByPairs", "LanesByBins", "RankByPairs"]
    studies = {
        "expression, 6,000 genes": (genes, 32, 0.9, small),
        "expression": (load("expression"), 200, 0.5, ["Sweep"]),
        "gwas, 8,000 SNPs": (wide, 4, 0.9, ["GenotypeLanes"]),
        "gwas": (load("gwas"), 24, 0.5, ["Tiles"]),
        "registry, 5,000 rows": (workloads.registry(5000), 40, 1, small),
        "registry, a million rows": (workloads.registry(1_000_000), 6, 1, ["ByRow"]),
    }
    gains: dict[str, list[tuple[float, str]]] = {}
    for name, (workload, trees, alpha, possible) in studies.items():
        default = Forest(
            trees * (6 if workload.mtry > 100 else 1), alpha=alpha, random_state=1, n_jobs=THREADS
        )
        for settings, model in (
            ("default", default),
            ("equal work", forest(workload, trees, alpha=alpha)),
        ):

            def fit(skipped: str, model: Forest = model, workload: Workload = workload) -> None:
                with mock.patch.dict(os.environ, MAXSTAT_FOREST_SKIP=skipped):
                    model.fit(workload.x, workload.y)

            times = medians([functools.partial(fit, shortcut) for shortcut in ["", *possible]], 3)
            for shortcut, time in zip(possible, times[1:], strict=True):
                gains.setdefault(shortcut, []).append((time / times[0], f"{name}, {settings}"))
    rows = [
        [f"`{shortcut}`", f"{max(found)[0]:.2f}×", max(found)[1]]
        for shortcut, found in gains.items()
    ]
    print_table("shortcuts", ["shortcut", "time without it", "where that is most"], rows)


if __name__ == "__main__":
    run_parts([cores, histogram, bins, growth, shortcuts], sys.argv[1:])
