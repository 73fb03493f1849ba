"""Speed and memory beside grf, ranger and scikit-survival: python benches/speed.py [PART ...]

Rewrites its tables in the manual. Run nothing else meanwhile.
"""

from __future__ import annotations

import dataclasses
import functools
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from maxstat_forest import Forest, maxstat_screen, maxstat_test, metrics
from report import BENCHES, duration, medians, run_parts, run_r, seconds, write_table
from workloads import Workload

TREES, THREADS = 500, 2
# The numbers of trees that are timed: all of them, or two smaller numbers.
Trees = tuple[int, ...]
ALL = (TREES,)
SCRATCH = tempfile.TemporaryDirectory()


@functools.cache
def load(name: str) -> Workload:
    return workloads.WORKLOADS[name]()


def exported(workload: Workload) -> Path:
    folder = Path(SCRATCH.name) / "x".join(map(str, workload.x.shape))
    if not folder.exists():
        workloads.export(workload, folder)
    return folder


def forest(workload: Workload, trees: int = TREES, **parameters: Any) -> Forest:
    settings = {"alpha": 0.5, "min_samples_split": 4, "min_samples_leaf": 1, "n_jobs": THREADS}
    settings |= {"minprop": 0.1, "ties": "hothorn_lausen"}
    return Forest(trees, max_features=workload.mtry, random_state=1, **settings | parameters)


def fitting(workload: Workload, trees: int = TREES, **parameters: Any) -> Any:
    return functools.partial(forest(workload, trees, **parameters).fit, workload.x, workload.y)


def ranger(
    workload: Workload,
    trees: int,
    alpha: float,
    rule: str = "maxstat",
    repeats: int = 1,
    rows: int = 0,
) -> dict[str, float]:
    runs = run_r("ranger.R", exported(workload), trees, THREADS, rule, alpha, repeats, rows)
    return {key: float(np.median([run[key] for run in runs])) for key in runs[0]}


def ranger_at_500(
    workload: Workload, trees: Trees, alpha: float, rule: str = "maxstat"
) -> dict[str, float]:
    """Its time for 500 trees, along the line through two smaller counts if it is too slow."""
    runs = [
        ranger(workload, count, alpha, rule, repeats=3 if count == TREES else 1) for count in trees
    ]
    return runs[-1] | {"fit": along_the_slope(trees, [run["fit"] for run in runs])}


def along_the_slope(trees: Trees, times: Sequence[float]) -> float:
    if len(trees) == 1:
        return times[0]
    return times[1] + (times[1] - times[0]) / (trees[1] - trees[0]) * (TREES - trees[1])


def ours_at_500(
    workload: Workload, trees: Trees, repeats: int, **parameters: Any
) -> tuple[float, Forest]:
    calls = [fitting(workload, count, **parameters) for count in trees]
    return along_the_slope(trees, medians(calls, repeats)), calls[-1].func.__self__


def scikit_survival(workload: Workload, trees: Trees) -> float:
    from sksurv.ensemble import RandomSurvivalForest

    settings = {
        "min_samples_split": 4,
        "min_samples_leaf": 3,
        "max_samples": 0.632,
        "low_memory": True,
    }
    settings |= {"max_features": workload.mtry, "n_jobs": THREADS, "random_state": 1}
    fits = [
        functools.partial(RandomSurvivalForest(n, **settings).fit, workload.x, workload.y)
        for n in trees
    ]
    return along_the_slope(trees, medians(fits, 1))


def leaves(fitted: Forest) -> float:
    return float(np.mean([(tree.feature < 0).sum() for tree in fitted.trees_]))


def scaled(time: float, trees: Trees) -> str:
    return duration(time) + ("" if len(trees) == 1 else " (from {} and {})".format(*trees))


def defaults() -> None:
    """Each workload has the peers' numbers of trees, their repeats, and our number of seeds."""
    rows = []
    for name, workload, of_ranger, repeats, seeds in (
        ("clinical", load("clinical"), ALL, 9, 30),
        ("expression", load("expression"), ALL, 3, 10),
        ("gwas, 20,000 SNPs", workloads.gwas(snps=20_000), (20, 100), 3, 10),
        ("registry, 10,000 rows", workloads.registry(10_000), (10, 50), 1, 5),
        ("registry", load("registry"), (2, 6), 1, 3),
    ):
        x, y, folder = workload.x, workload.y, exported(workload)
        times = np.linspace(*np.quantile(workload.time, [0.05, 0.8]), 20).round()

        def brier(survival: np.ndarray, y: Any = y, times: Any = times) -> str:
            return f"{metrics.integrated_brier_score(y, survival, times):.4f}"

        fits = [Forest(random_state=seed, n_jobs=THREADS) for seed in range(seeds)]
        fits[0].fit(x, y)
        ours = float(np.mean([seconds(functools.partial(f.fit, x, y)) for f in fits]))
        row = [name, duration(ours), brier(fits[0].oob_survival(x, times))]
        for peer, trees in (("grf", ALL), ("ranger", of_ranger)):
            runs = repeats if peer == "grf" or name == "clinical" else 1
            wanted = times if trees == ALL else ()
            taken = [np.median(run_r("peers.R", folder, peer, n, runs, *wanted)) for n in trees]
            theirs = along_the_slope(trees, taken)
            if trees != ALL and len(y) <= 10_000:
                run_r("peers.R", folder, peer, TREES, 0, *(wanted := times))
            curves = np.fromfile(folder / "survival.f64").reshape(len(times), -1).T
            row += [f"{scaled(theirs, trees)}: **{theirs / ours:.1f}×**"]
            row += [brier(curves) if len(wanted) else "not run"]
        rows.append(row)
    header = ["workload", "our time", "our Brier score", "grf's time", "its score"]
    header += ["ranger's time", "its score"]
    write_table("defaults", header, rows)


def against_ranger(
    name: str, alpha: float, ours: Trees, theirs: Trees, repeats: int
) -> list[object]:
    time, fitted = ours_at_500(load(name), ours, repeats, alpha=alpha)
    peer = ranger_at_500(load(name), theirs, alpha)
    sizes = f"{leaves(fitted):.1f} / {peer['leaves']:.1f}"
    return [name, alpha, f"{peer['fit'] / time:.1f}×", sizes]


def fits() -> None:
    plan = [
        ("clinical", 0.5, ALL, ALL, 25),
        ("expression", 0.5, ALL, (8, 40), 3),
        ("registry", 0.5, ALL, (6, 30), 1),
        ("clinical", 1, ALL, ALL, 7),
        ("expression", 1, (32, 96), (2, 6), 1),
        ("registry", 1, (8, 40), (2, 4), 1),
    ]
    header = ["workload", "alpha", "ranger's time over ours", "leaves per tree, ours / ranger's"]
    write_table("equal_work", header, [against_ranger(*row) for row in plan])


def in_its_own_process(model: Forest, data: str) -> tuple[float, float, float]:
    """The seconds, peak gigabytes and leaves a tree of a fit on the `X, y` that `data` makes."""
    script = (
        "import pickle, sys, time, numpy, workloads, maxstat_forest as m\n"
        f"forest = pickle.load(sys.stdin.buffer); {data}\n"
        "start = time.perf_counter(); forest.fit(X, y); end = time.perf_counter()\n"
        "peak = [line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0]\n"
        "print(end - start, peak, numpy.mean([(t.feature < 0).sum() for t in forest.trees_]))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(model), cwd=BENCHES
    )
    time, peak, n_leaves = map(float, output.split())
    return time, peak * 1024 / 1e9, n_leaves


def gwas() -> None:
    """From a .bed file."""
    from bed_reader import to_bed

    workload, prefix = load("gwas"), Path(SCRATCH.name) / "gwas"
    to_bed(f"{prefix}.bed", workload.x)
    np.save(prefix, workload.y)
    data = f"X, y = m.read_plink('{prefix}'), numpy.load('{prefix}.npy')"
    # ranger takes minutes a tree on all SNPs, and its time is proportional to mtry.
    rows = []
    for alpha, ours, theirs, part in ((0.5, ALL, (2, 10), 10), (1, (4, 20), (2, 4), 40)):
        runs = [in_its_own_process(forest(workload, count, alpha=alpha), data) for count in ours]
        time, (_, peak, our_leaves) = along_the_slope(ours, [run[0] for run in runs]), runs[-1]
        fewer = dataclasses.replace(
            workload, x=workload.x[:, : 151_346 // part], mtry=workload.mtry // part
        )
        run = ranger_at_500(fewer, theirs, alpha)
        peer, shape = part * run["fit"], f"{our_leaves:.1f} / {run['leaves']:.1f}"
        cells = [f"{scaled(peer, theirs)}, on 1/{part} of the SNPs", f"{peer / time:.0f}×", shape]
        rows.append([alpha, scaled(time, ours), f"{peak:.2f} GB", *cells])
    header = [
        "alpha",
        "maxstat-forest",
        "its peak memory",
        "ranger",
        "ratio",
        "leaves per tree, ours / ranger's",
    ]
    write_table("gwas", header, rows)


def logrank() -> None:
    rows = []
    for name, workload, ours, theirs in (
        ("clinical", load("clinical"), ALL, (20, 120)),
        ("registry(5_000)", workloads.registry(5_000), (10, 50), (2, 6)),
    ):
        time, _ = ours_at_500(workload, ours, 3, split_rule="logrank", min_samples_leaf=3)
        peers = [
            ranger_at_500(workload, theirs, 1, "logrank")["fit"],
            scikit_survival(workload, theirs),
        ]
        rows.append([name, *(f"{peer / time:.1f}×" for peer in peers)])
    header = ["workload", "ranger's time over ours", "scikit-survival's time over ours"]
    write_table("logrank", header, rows)


def uses() -> None:
    workload, wide = load("clinical"), load("expression")
    fitted, many = fitting(workload)(), np.resize(workload.x, (10_000, 8))
    calls = [
        lambda: fitted.predict_survival_function(many, return_array=True),
        lambda: fitted.predict(many),
    ]
    curves, risk = medians(calls, 5)
    peer = 10 * ranger(workload, TREES, 0.5, rows=1000)["predict"]
    deep = fitting(workload, alpha=1)()
    one_row = medians(
        [lambda: deep.predict(many[:1]), lambda: deep.predict_survival(many[:1], [365, 1825])], 301
    )
    call, tall = fitting(wide), load("registry")
    fit = seconds(call)
    importance = seconds(lambda: call.func.__self__.permutation_importance(wide.x, wide.y))
    one_tree = medians([fitting(tall, 1, alpha=1, n_jobs=n) for n in (1, 2)], 3)
    snps = workloads.gwas(snps=20_000)
    screens = [
        lambda: maxstat_screen(wide.x[:, :2000], wide.y),
        lambda: maxstat_screen(wide.x[:, :2000], wide.y, pvalue="lau94"),
        lambda: maxstat_screen(snps.x, snps.y),
        lambda: Forest(random_state=1).fit(snps.x, snps.y),
    ]
    genes, lau94, variants, snp_fit = medians(screens, 3)
    rows = [
        [
            "whole curves for 10,000 rows, `clinical`",
            duration(curves),
            f"ranger takes {duration(peer)} (from 1,000 rows): {peer / curves:.0f}×",
        ],
        ["risk for 10,000 rows", duration(risk), ""],
        ["risk for one row, `alpha=1`", duration(one_row[0]), ""],
        ["survival at two times for one row, `alpha=1`", duration(one_row[1]), ""],
        [
            "`permutation_importance`, `expression`",
            duration(importance),
            f"{importance / fit:.1%} of the fit's time".replace("%", " %"),
        ],
        [
            "one deep tree on two threads, `registry`",
            duration(one_tree[1]),
            f"one thread takes {one_tree[0] / one_tree[1]:.2f}× as long",
        ],
        [
            "`maxstat_screen` of 2,000 `expression` columns",
            duration(genes),
            f"`lau94` takes {duration(lau94)}",
        ],
        [
            "`maxstat_screen` of 20,000 SNPs",
            duration(variants),
            f"{variants / snp_fit:.2f} of a default fit's time",
        ],
        [
            "default GBSG2 model, pickled",
            f"{len(pickle.dumps(Forest(random_state=0).fit(workload.x, workload.y))) / 1e6:.1f} MB",
            "",
        ],
    ]
    write_table("uses", ["call", "takes", "beside"], rows)


def pvalues() -> None:
    methods = {
        "exact_gauss": "exactGauss",
        "lau92": "Lau92",
        "lau94": "Lau94",
        "hl": "HL",
        "cond_mc": "condMC",
    }
    columns = []
    for n in (50, 150, 500, 10_000):
        data = workloads.registry(n)
        peer = run_r("maxstat.R", exported(data))[0]
        cells = []
        for method, name in methods.items():
            call = functools.partial(maxstat_test, data.x[:, 2], data.y, pvalue=method)
            ours = (
                "refused"
                if method == "hl" and n > 1000
                else duration(medians([call], 5 if n < 500 else 1)[0])
            )
            cells.append(ours + (f" / {duration(peer[name])}" if name in peer else ""))
        columns.append(cells)
    rows = [[f"`{method}`", *cells] for method, *cells in zip(methods, *columns, strict=True)]
    write_table("pvalues", ["method", "n = 50", "150", "500", "10,000"], rows)


def dask() -> None:
    from distributed import Client, LocalCluster
    from maxstat_forest import distributed

    workload = load("expression")
    model, data = forest(workload, 600, alpha=1), (workload.x, workload.y)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        calls = [lambda: model.fit(*data), lambda: distributed.fit(model, *data, client)]
        local, remote = medians(calls, 3)
    name = "`expression`, `alpha=1`, 600 trees"
    rows = [[name, duration(local), duration(remote), f"{remote / local:.2f}"]]
    write_table(
        "dask",
        ["workload", "two local threads", "two one-thread workers", "ratio"],
        rows,
    )


if __name__ == "__main__":
    run_parts(
        [defaults, fits, gwas, logrank, uses, pvalues, dask],
        sys.argv[1:],
    )
