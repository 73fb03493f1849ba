"""The benchmark workloads: the data and settings on which every speed figure is stated."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from maxstat_forest import surv
from maxstat_forest.datasets import load_gbsg2


@dataclass(frozen=True)
class Workload:
    x: np.ndarray
    time: np.ndarray
    event: np.ndarray
    mtry: int

    @property
    def y(self) -> np.ndarray:
        return surv(self.time, self.event)


def _outcome(
    rng: np.random.Generator, log_hazard: np.ndarray, censoring_rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Exponential event and censoring times, in whole days."""
    death = rng.exponential(np.exp(-log_hazard))
    censoring = rng.exponential(1 / censoring_rate, len(death))
    return np.ceil(365 * np.minimum(death, censoring)), death <= censoring


def clinical() -> Workload:
    """GBSG2: 686 patients, 8 covariates."""
    x, y = load_gbsg2()
    return Workload(x, y["time"], y["event"], mtry=4)


def expression(n: int = 337, genes: int = 24_481) -> Workload:
    """The shape of the nki study: 7 clinical factors and genes in correlated modules."""
    rng = np.random.default_rng(1)
    factors = rng.integers(0, [2, 2, 2, 3, 3, 4, 40], (n, 7)).astype(float)
    modules = rng.standard_normal((n, 200))
    levels = 0.5 * modules[:, rng.integers(0, 200, genes)] + rng.standard_normal((n, genes))
    risk = 0.7 * factors[:, 0] + 0.4 * factors[:, 3] + 0.5 * modules[:, :3].sum(axis=1) - 2
    x = np.hstack([factors, levels.round(3)])
    return Workload(x, *_outcome(rng, risk, 0.6), mtry=x.shape[1] // 2)


def gwas(n: int = 2_781, snps: int = 151_346) -> Workload:
    """The shape of the success study: additive genotypes as int8, ten of them causal."""
    rng = np.random.default_rng(2)
    x = np.empty((n, snps), dtype=np.int8, order="F")
    for j, frequency in enumerate(rng.uniform(0.05, 0.5, snps)):
        x[:, j] = (rng.random((2, n), dtype=np.float32) < frequency).sum(axis=0)
    risk = 0.35 * x[:, :10].sum(axis=1) - 4
    return Workload(x, *_outcome(rng, risk, 0.8), mtry=snps // 2)


def registry(n: int = 100_000, seed: int = 3) -> Workload:
    """A patient registry: many rows, 30 columns (continuous, ordinal and binary)."""
    rng = np.random.default_rng(seed)
    x = np.hstack(
        [rng.standard_normal((n, 14)), rng.integers(0, 20, (n, 6)), rng.random((n, 10)) < 0.3]
    )
    return Workload(x, *_outcome(rng, registry_log_hazard(x), 0.6), mtry=6)


def registry_log_hazard(x: np.ndarray) -> np.ndarray:
    """Per year."""
    return (
        0.5 * x[:, 0]
        + 0.8 * (np.abs(x[:, 1]) > 1)
        + 0.04 * x[:, 14]
        + 0.6 * x[:, 20]
        + 0.5 * x[:, 21] * x[:, 2]
        - 1.5
    )


WORKLOADS = {f.__name__: f for f in (clinical, expression, gwas, registry)}


def export(workload: Workload, folder: Path) -> None:
    """Write x.f64 (column-major), y.csv and shape.txt, which workload.R reads."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "x.f64").open("wb") as out:
        for column in workload.x.T:
            out.write(column.astype("<f8").tobytes())
    outcome = np.column_stack([workload.time, workload.event])
    np.savetxt(folder / "y.csv", outcome, "%.17g", ",", header="time,event", comments="")
    (folder / "shape.txt").write_text("{} {} {}\n".format(*workload.x.shape, workload.mtry))
