"""The speed of screens, and how closely their shortcuts agree with the single test.

Needs plink2. Rewrites its tables in the manual. Name parts to run only those.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from maxstat_forest import find_cutpoint, maxstat_screen, maxstat_test, read_plink, surv
from report import Header, Rows, Table, duration, medians, number, run_parts, write_table

Array = np.ndarray[Any, Any]


def outcome_of(rng: np.random.Generator, log_hazard: Array, rate: float = 1) -> Array:
    death, end = rng.exponential(np.exp(-log_hazard) / rate), rng.uniform(0.5, 1.5, len(log_hazard))
    return surv(np.minimum(death, end), death <= end)


def write_fileset(prefix: Path, n: int, n_variants: int, missing: float) -> str:
    """Frequencies are 5 to 50 %. Each of 100 drawn variants recurs with its people moved."""
    rng, drawn = np.random.default_rng(0), []
    for frequency in np.linspace(0.05, 0.5, 100):
        bits = np.array([3, 2, 0], np.uint8)[rng.binomial(2, frequency, n)]
        bits[rng.random(n) < missing] = 1
        drawn.append((bits.reshape(-1, 4) << np.array([0, 2, 4, 6], np.uint8)).sum(1, np.uint8))
    with prefix.with_suffix(".bed").open("wb") as bed:
        bed.write(bytes([0x6C, 0x1B, 1]))
        for index in range(n_variants):
            bed.write(np.roll(drawn[index * 37 % 100], index * 13).tobytes())
    lines = (f"1 v{index} 0 {index + 1} A G\n" for index in range(n_variants))
    prefix.with_suffix(".bim").write_text("".join(lines))
    prefix.with_suffix(".fam").write_text("".join(f"f{i} p{i} 0 0 1 -9\n" for i in range(n)))
    return str(prefix)


def variants() -> None:
    """Each further variant's time is the difference between two sizes of file."""
    rng, sizes, rows = np.random.default_rng(1), (2000, 32_000), []
    with tempfile.TemporaryDirectory() as folder:

        def each(n: int, missing: float, *designs: dict[str, Any]) -> list[float]:
            """That of plink2, and then that of each design."""
            calls: list[Callable[[], object]] = []
            for size in sizes:
                prefix = write_fileset(Path(folder) / str(size), n, size, missing)
                command = ["plink2", "--bfile", prefix, "--freq", "--threads", "2", "--out", prefix]
                calls.append(partial(subprocess.run, command, check=True, capture_output=True))
                calls += [partial(maxstat_screen, read_plink(prefix), **own) for own in designs]
            small, large = np.reshape(medians(calls, 3), (2, -1))
            times = (large - small) / (sizes[1] - sizes[0])
            for design, time, start in zip(designs, times[1:], small[1:], strict=True):
                name = "12 covariates" if "adjust" in design else "no covariates"
                name += ", families of four" * ("clusters" in design)
                start = duration(max(start - sizes[0] * time, 0))
                cells = [
                    f"{time * 1e6:.0f} µs",
                    f"{time / n * 1e9:.2f} ns",
                    f"{time / times[0]:.1f}×",
                ]
                rows.append([f"{n:,}", name, f"{100 * missing:g} %", start, *cells])
            return list(times)

        known = rng.normal(size=(300_000, 12))
        adjusted = {"y": outcome_of(rng, known[:, :4].sum(1) / 4, 0.1), "adjust": known}
        each(300_000, 0.005, adjusted, adjusted | {"clusters": rng.permutation(300_000) // 4})
        plain = {"y": outcome_of(rng, np.zeros(400_000), 0.1)}
        each(400_000, 0, plain)
        each(400_000, 0.005, plain)
    header = ["people", "design", "missing calls", "before the first variant", "each variant"]
    write_table("screen_variants", [*header, "each call", "over `plink2 --freq`"], rows)


def by_design(header: Header, rows: Rows) -> Table:
    sizes, designs = (dict.fromkeys(row[column] for row in rows) for column in (0, 1))
    cells = {(n, name): f"{each} ({over_sort})" for n, name, each, _, over_sort in rows}
    return [header[1], *(f"{n} rows" for n in sizes)], [
        [name, *(cells[n, name] for n in sizes)] for name in designs
    ]


def numbers() -> None:
    rng, rows = np.random.default_rng(2), []
    for n, n_columns in ((2000, 4000), (20_000, 400)):
        x, known = np.asfortranarray(rng.normal(size=(n, n_columns))), rng.normal(size=(n, 2))
        designs: dict[str, dict[str, Any]] = {
            "two covariates": {"adjust": known},
            "no covariates": {},
            "clusters of four": {"clusters": np.arange(n) // 4},
            "weights": {"sample_weight": rng.uniform(1, 3, n)},
        }
        y = outcome_of(rng, known[:, 0] / 2)
        calls = [partial(maxstat_screen, x, y, n_jobs=1, **own) for own in designs.values()]
        *times, bare = medians([*calls, partial(np.argsort, x, axis=0)], 5)
        for name, time in zip(designs, times, strict=True):
            ratios = (f"{time / other:.1f}×" for other in (times[0], bare))
            rows.append([f"{n:,}", name, f"{time / x.size * 1e9:.0f} ns", *ratios])
    header = ["rows", "design", "each value", "over the adjusted screen", "over `numpy.argsort`"]
    write_table("screen_numbers", header, rows, by_design)


def levels() -> None:
    rng = np.random.default_rng(3)
    x, centre = rng.normal(size=5000), rng.integers(0, 100, 5000)
    y = outcome_of(rng, 0.5 * (x > 0) + rng.normal(0, 0.3, 100)[centre])
    known = {"centre": np.char.add("c", centre.astype(str))}
    times = medians(
        [partial(call, x, y, adjust=known) for call in (maxstat_test, find_cutpoint)], 5
    )
    write_table("cutpoint_time", ["`maxstat_test`", "`find_cutpoint`"], [[*map(duration, times)]])


def designs(
    rng: np.random.Generator, n: int, ancestry: Array
) -> Iterator[tuple[str, Array, dict[str, Any]]]:
    """Ancestry affects the columns, the hazard, follow-up and the weights."""
    known = np.c_[ancestry + rng.normal(0, 0.2, n), rng.normal(size=(n, 2))]
    families, risk = np.arange(n) // 3, 0.4 * ancestry + 0.5 * known[:, 1]
    y, plain = outcome_of(rng, risk + rng.normal(0, 0.5, n)[families]), rng.normal(0, 0.3, n)
    end = rng.uniform(0.2, 1, n) * (1 + (ancestry > 0))
    death, entry = rng.exponential(np.exp(-risk)), rng.uniform(0, 2, n)
    uneven, adjusted = surv(np.minimum(death, end), death <= end), {"adjust": known}
    weights, few = np.exp(0.4 * ancestry + rng.normal(0, 0.5, n)), outcome_of(rng, plain, 40 / n)
    yield "no covariates", outcome_of(rng, plain), {}
    yield "no covariates, no censoring", surv(death, np.ones(n, bool)), {}
    yield "no covariates, 40 events", few, {}
    yield "covariates", y, adjusted
    yield "covariates, 40 events", few, adjusted
    yield "covariates, unequal follow-up", uneven, adjusted
    yield "covariates, whole years", surv(np.ceil(8 * y["time"]), y["event"]), adjusted
    yield "covariates, delayed entry", surv(entry + y["time"], y["event"], entry), adjusted
    yield "covariates, 12 strata", y, adjusted | {"strata": rng.integers(0, 12, n)}
    yield "covariates, families", y, adjusted | {"clusters": families}
    yield "families, 40 events", few, {"clusters": families}
    yield "30 clusters", y, {"clusters": rng.integers(0, 30, n)}
    yield "covariates, weights", uneven, adjusted | {"sample_weight": weights}
    yield "a number, no covariates", death, {"outcome": "regression"}
    yield (
        "a number, covariates, weights",
        risk + 3 * plain,
        adjusted | {"outcome": "regression", "sample_weight": weights},
    )
    yield (
        "a class, covariates, families",
        y["event"],
        adjusted | {"outcome": "classification", "clusters": families},
    )


def worst_of_designs(header: Header, rows: Rows) -> Table:
    _, *columns = zip(*rows, strict=True)
    totals = (f"{sum(map(int, own)):,}" for own in columns[:2])
    return ["designs", *header[1:]], [
        [len(rows), *totals, *(max(own, key=number) for own in columns[2:])]
    ]


def agreement() -> None:
    """A table of one column takes no shortcut. Half of the columns go with the outcome."""
    rng, errors = np.random.default_rng(40), {}
    for n, n_columns in ((600, 300), (2500, 150), (30_000, 40)):
        ancestry = rng.normal(size=n)
        for name, y, design in designs(rng, n, ancestry):
            signal = y["event"] / (y["time"] + 0.5) if y.dtype.names else y.astype(float)
            strength = rng.uniform(0, 7, n_columns) * (rng.random(n_columns) < 0.5) / np.sqrt(n)
            shifts = np.outer((signal - signal.mean()) / signal.std(), strength)
            shifts += np.outer(ancestry, rng.normal(0, 0.3, n_columns)) * ("adjust" in design)
            chances = np.exp(rng.uniform(np.log(10 / n), np.log(0.5), n_columns) + 2 * shifts)
            calls = rng.binomial(2, chances / (1 + chances)).astype(float)
            calls[rng.random(calls.shape) < rng.choice([0, 0.005, 0.05], n_columns)] = np.nan
            for x, minprop in (
                (calls, "auto"),
                ((rng.normal(size=calls.shape) + shifts)[:, ::4], 0.1),
            ):
                screen = partial(maxstat_screen, y=y, minprop=minprop, **design)
                quick = screen(x)
                alone = [screen(x[:, [index]]) for index in range(x.shape[1])]
                exact = np.array([own.log_pvalue[0] for own in alone])
                assert np.array_equal(np.isnan(exact), np.isnan(quick.log_pvalue)), name
                # A screen asks for more evidence than one test before it leaves the permutations.
                is_same = quick.variance == np.array([own.variance[0] for own in alone])
                own = np.c_[exact, np.abs(np.expm1(quick.log_pvalue - exact))]
                errors.setdefault(name, []).append(own[is_same & ~np.isnan(exact)])
    rows = []
    for name, parts in errors.items():
        exact, error = np.concatenate(parts).T
        small = exact < np.log(0.01)
        worst = (f"{100 * error[own].max():.2f} %" for own in (small, ~small))
        rows.append([name, len(exact), small.sum(), *worst])
    header = ["design", "columns", "with p < 0.01", "largest error among those", "among the others"]
    write_table("screen_agreement", header, rows, worst_of_designs)


def effects() -> None:
    rng, n, rows = np.random.default_rng(5), 20_000, []
    for name, share, rate in (("half", 0.5, 0.2), ("half", 0.5, 2), ("2 %", 0.02, 0.2)):
        for is_adjusted in (False, True):
            cells = []
            for ratio in (0.5, 1.5, 3, 6):
                known = rng.normal(size=n)
                x = (rng.normal(size=n) + known * is_adjusted).argsort().argsort() >= n * (
                    1 - share
                )
                y = outcome_of(rng, np.log(ratio) * x + 0.5 * known * is_adjusted, rate)
                design: dict[str, Any] = {
                    "adjust": known if is_adjusted else None,
                    "minprop": "auto",
                }
                quick = maxstat_screen(x[:, None], y, **design).effect
                assert quick is not None
                cells.append(f"{quick[0]:.2f} ({find_cutpoint(x, y, **design).naive_effect:.2f})")
            rows.append(
                [name, "few" if rate < 1 else "most", "yes" if is_adjusted else "no", *cells]
            )
    header = ["rows above the cut", "rows with an event", "a correlated covariate"]
    write_table(
        "screen_effects", [*header, *(f"true ratio {own}" for own in (0.5, 1.5, 3, 6))], rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(
        [variants, numbers, levels, agreement, effects],
        sys.argv[1:],
    )
