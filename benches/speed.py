"""Speed and memory beside ranger and scikit-survival: python benches/speed.py [PART ...]

Rewrites the tables of docs/speed.md. Run nothing else meanwhile.
"""

from __future__ import annotations

import dataclasses
import functools
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from maxstat_forest import Forest, maxstat_screen, maxstat_test
from report import duration, medians, run_parts, run_r, seconds, write_table
from workloads import Workload

TREES, THREADS = 500, 2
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
    settings["minprop"] = 0.1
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


def scikit_survival(workload: Workload, trees: int) -> float:
    from sksurv.ensemble import RandomSurvivalForest

    settings = {
        "min_samples_split": 4,
        "min_samples_leaf": 3,
        "max_samples": 0.632,
        "low_memory": True,
    }
    peer = RandomSurvivalForest(
        trees, max_features=workload.mtry, n_jobs=THREADS, random_state=1, **settings
    )
    return seconds(lambda: peer.fit(workload.x, workload.y)) * TREES / trees


def leaves(fitted: Forest) -> float:
    return float(np.mean([(tree.feature < 0).sum() for tree in fitted.trees_]))


def scaled(time: float, trees: int) -> str:
    return duration(time) + ("" if trees == TREES else f" (from {trees})")


def against_ranger(name: str, alpha: float, ours: int, theirs: int, turns: int) -> list[object]:
    workload, times, peers = load(name), [], []
    call = fitting(workload, ours, alpha=alpha)
    for _ in range(turns):
        # Scaling overstates our time, as encoding is scaled too.
        times.append(medians([call], 15 if name == "clinical" else 1)[0] * TREES / ours)
        peers.append(ranger(workload, theirs, alpha, repeats=3 if name == "clinical" else 1))
    time, peer = np.median(times), np.median([run["fit"] for run in peers]) * TREES / theirs
    shape = f"{leaves(call.func.__self__):.1f} / {peers[0]['leaves']:.1f}"
    return [name, alpha, scaled(time, ours), scaled(peer, theirs), f"{peer / time:.1f}×", shape]


def fits() -> None:
    plan = [
        ("clinical", 0.5, 500, 500, 15),
        ("expression", 0.5, 500, 40, 3),
        ("registry", 0.5, 500, 30, 3),
        ("clinical", 1, 500, 500, 3),
        ("expression", 1, 64, 4, 1),
        ("registry", 1, 40, 4, 1),
    ]
    header = [
        "workload",
        "alpha",
        "maxstat-forest",
        "ranger",
        "ratio",
        "leaves per tree, ours / ranger's",
    ]
    write_table("speed.md", "fits", header, [against_ranger(*row) for row in plan])


def gwas() -> None:
    """In a process of its own, from a .bed file, for the peak memory."""
    from bed_reader import to_bed

    workload, prefix = load("gwas"), Path(SCRATCH.name) / "gwas"
    to_bed(f"{prefix}.bed", workload.x)
    script = (
        "import pickle, sys, time, numpy, maxstat_forest as m\n"
        "forest, y = pickle.load(sys.stdin.buffer); start = time.perf_counter()\n"
        "forest.fit(m.read_plink(sys.argv[1]), y); end = time.perf_counter()\n"
        "peak = [line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0]\n"
        "print(end - start, peak, numpy.mean([(t.feature < 0).sum() for t in forest.trees_]))"
    )
    # ranger takes minutes a tree on all SNPs, and its time is proportional to mtry.
    tenth = workloads.Workload(
        workload.x[:, :15_134], workload.time, workload.event, workload.mtry // 10
    )
    rows = []
    for alpha, ours, data, theirs in ((0.5, 500, workload, 6), (1, 30, tenth, 2)):
        job = pickle.dumps((forest(workload, ours, alpha=alpha), workload.y))
        time, peak, our_leaves = map(
            float,
            subprocess.check_output([sys.executable, "-c", script, prefix], input=job).split(),
        )
        run = ranger(data, theirs, alpha)
        time, peer = time * TREES / ours, run["fit"] * TREES / theirs * workload.mtry / data.mtry
        note = "" if data is workload else ", on a tenth of the SNPs"
        shape = f"{our_leaves:.1f} / {run['leaves']:.1f}"
        rows.append(
            [
                alpha,
                scaled(time, ours),
                f"{peak * 1024 / 1e9:.2f} GB",
                scaled(peer, theirs) + note,
                f"{peer / time:.0f}×",
                shape,
            ]
        )
    header = [
        "alpha",
        "maxstat-forest",
        "its peak memory",
        "ranger",
        "ratio",
        "leaves per tree, ours / ranger's",
    ]
    write_table("speed.md", "gwas", header, rows)


def logrank() -> None:
    rows = []
    for name, workload, ours, theirs in (
        ("clinical", load("clinical"), 500, 500),
        ("registry(20_000)", workloads.registry(20_000), 20, 2),
    ):
        (time,) = medians([fitting(workload, ours, split_rule="logrank", min_samples_leaf=3)], 3)
        peers = [
            ranger(workload, theirs, 1, "logrank")["fit"] * TREES / theirs,
            scikit_survival(workload, theirs),
        ]
        time *= TREES / ours
        rows.append(
            [
                name,
                scaled(time, ours),
                *(f"{scaled(peer, theirs)}: {peer / time:.1f}×" for peer in peers),
            ]
        )
    write_table(
        "speed.md", "logrank", ["workload", "maxstat-forest", "ranger", "scikit-survival"], rows
    )


def overheads() -> None:
    rows = []
    for name, trees, deep, repeats in (
        ("clinical", 500, 500, 41),
        ("expression", 500, 64, 5),
        ("registry", 100, 24, 5),
        ("gwas", 24, 6, 3),
    ):
        workload, lau = load(name), {"pvalue": "min_lau"}
        shallow = [fitting(workload, trees, **change) for change in ({}, lau, {"n_jobs": 1})]
        exact, rival, serial = medians(shallow, repeats)
        changes = ({"alpha": 1}, {"alpha": 1} | lau, {"alpha": "auto"})
        unpruned, deep_rival, tuned = medians(
            [fitting(workload, deep, **change) for change in changes], repeats
        )
        sizes = " / ".join(f"{leaves(call.func.__self__):.1f}" for call in shallow[:2])
        ratios = [
            f"{ratio:.2f}" for ratio in (unpruned / deep_rival, serial / exact, tuned / unpruned)
        ]
        rows.append([name, f"{trees}, {deep}", f"{exact / rival:.2f} ({sizes} leaves)", *ratios])
    header = [
        "workload",
        "trees at `alpha=0.5`, and deep",
        "`exact_gauss` / `min_lau`",
        "the same, `alpha=1`",
        "one thread / two",
        '`alpha="auto"` / `alpha=1`',
    ]
    write_table("speed.md", "overheads", header, rows)


def growth() -> None:
    rows = []
    sizes = [workloads.registry(n) for n in (100_000, 1_000_000)]
    untied = [
        dataclasses.replace(w, time=w.time - np.random.default_rng(0).random(len(w.time)))
        for w in sizes
    ]
    for name, pair in (("whole days", sizes), ("all distinct", untied)):
        small, large = medians([fitting(workload, 60) for workload in pair], 3)
        rows.append([name, duration(small), duration(large), f"{large / small:.1f}×"])
    write_table("speed.md", "growth", ["times", "100,000 rows", "1,000,000 rows", "ratio"], rows)


def uses() -> None:
    workload, wide = load("clinical"), load("expression")
    fitted, many = fitting(workload)(), np.resize(workload.x, (10_000, 8))
    calls = [
        lambda: fitted.predict_survival_function(many, return_array=True),
        lambda: fitted.predict(many),
    ]
    curves, risk = medians(calls, 5)
    peer = ranger(workload, TREES, 0.5, rows=10_000)["predict"]
    deep = fitting(workload, alpha=1)()
    one_row = medians(
        [lambda: deep.predict(many[:1]), lambda: deep.predict_survival(many[:1], [365, 1825])], 301
    )
    call, tall = fitting(wide), load("registry")
    fit = seconds(call)
    importance = seconds(lambda: call.func.__self__.permutation_importance(wide.x, wide.y))
    one_tree = medians([fitting(tall, 1, alpha=1, n_jobs=n) for n in (1, 2)], 3)
    rows = [
        [
            "whole curves for 10,000 rows, `clinical`",
            duration(curves),
            f"ranger takes {duration(peer)}: {peer / curves:.0f}×",
        ],
        ["risk for 10,000 rows", duration(risk), ""],
        ["risk for one row, `alpha=1`", duration(one_row[0]), ""],
        ["survival at two times for one row, `alpha=1`", duration(one_row[1]), ""],
        [
            "`permutation_importance`, `expression`",
            duration(importance),
            f"the fit takes {duration(fit)}",
        ],
        [
            "one deep tree on two threads, `registry`",
            duration(one_tree[1]),
            f"one thread takes {one_tree[0] / one_tree[1]:.2f}× as long",
        ],
        [
            "`maxstat_screen` of 2,000 `expression` columns",
            duration(seconds(lambda: maxstat_screen(wide.x[:, :2000], wide.y))),
            "",
        ],
        [
            "default GBSG2 model, pickled",
            f"{len(pickle.dumps(Forest(random_state=0).fit(workload.x, workload.y))) / 1e6:.1f} MB",
            "",
        ],
    ]
    write_table("speed.md", "uses", ["call", "takes", "beside"], rows)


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
    write_table("speed.md", "pvalues", ["method", "n = 50", "150", "500", "10,000"], rows)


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
        "speed.md",
        "dask",
        ["workload", "two local threads", "two one-thread workers", "ratio"],
        rows,
    )


if __name__ == "__main__":
    run_parts([fits, gwas, logrank, overheads, growth, uses, pvalues, dask], sys.argv[1:])
