"""Fitting on a Dask cluster. Needs the ``dask`` extra."""

from __future__ import annotations

from typing import TypeVar

from numpy.typing import ArrayLike

from . import _core
from ._estimators.base import BaseForest
from ._estimators.effects import TreatmentEffectForest
from ._estimators.survival import BoostedForest
from ._execution.runtime import progress, runtime
from ._input.genotypes import Genotypes
from .typing import OutcomeLike, TableLike

try:
    from distributed import Client

    from ._execution.schedule import Schedule
    from ._execution.worker import Shipment
except ImportError as error:
    raise ImportError(
        "maxstat_forest.distributed needs Dask; install the package with its 'dask' extra"
    ) from error

__all__ = ["fit"]

AnyForest = TypeVar("AnyForest", bound=BaseForest)


def fit(
    forest: AnyForest,
    X: TableLike,
    y: OutcomeLike,
    client: Client,
    sample_weight: ArrayLike | None = None,
    *,
    clusters: ArrayLike | None = None,
) -> AnyForest:
    """Fit `forest` with its trees grown on the workers of `client`, and return it.

    The result is the same as that of `forest.fit` with the same arguments. The trees are grown on
    the workers, but choosing alpha and scoring out of bag happen in this process.

    Each worker receives the data once, and encodes them once. `Genotypes` are sent as the path of
    their files, which every worker must be able to read. A worker uses its own number of threads,
    or `n_jobs` if that is smaller.

    If a worker dies, its trees are grown again. If there is no worker, the fit waits for one, and
    asks an adaptive cluster to start one.
    """
    if client.asynchronous:
        raise TypeError("client is asynchronous, but fit blocks; pass a synchronous Client")
    if isinstance(forest, BoostedForest):
        raise TypeError("each boosted tree needs the one before it; call fit on one machine")
    if isinstance(forest, TreatmentEffectForest):
        raise TypeError(
            "a TreatmentEffectForest fits several models in turn; call fit on one machine"
        )
    training = forest._training(X, y, sample_weight, clusters)
    assembly, local = _core.Assembly(training), runtime(forest.n_jobs)
    shipment = Shipment(training, X if isinstance(X, Genotypes) else None, forest.n_jobs)
    schedule, n_done = Schedule(client, shipment), 0
    batches: list[bytes] = []
    try:
        with progress(forest.verbose, forest.n_estimators, "tree") as report:
            while pilot := assembly.next_pilot():
                grown = [batch for batch, _ in schedule.grow(range(pilot[0]), pilot[1])]
                if assembly.assess_pilot(training, grown, local):
                    batches, n_done = grown, pilot[0]
            rest = range(n_done, forest.n_estimators)
            for batch, n_trees in schedule.grow(rest, assembly.alpha()):
                batches.append(batch)
                n_done += n_trees
                if report:
                    report(n_done)
            if report:
                report(n_done)
    finally:
        schedule.release()
    return forest._accept(assembly.merge(training, batches, local), training)
