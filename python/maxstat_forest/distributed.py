"""Fitting on a Dask cluster. Needs the ``dask`` extra."""

from __future__ import annotations

import math
import uuid
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from . import _core
from ._estimators.base import BaseForest
from ._input.genotypes import Genotypes
from ._runtime import progress, runtime
from .typing import OutcomeLike, TableLike

try:
    from distributed import Client, Future

    from . import _worker
except ImportError as error:
    raise ImportError(
        "maxstat_forest.distributed needs Dask; install the package with its 'dask' extra"
    ) from error

__all__ = ["fit"]

# One to grow, and one so that the worker need not wait for the client.
_RANGES_PER_WORKER = 2
_POLL_SECONDS = 0.2
_MOST_UPLOADS = 4
_Forest = TypeVar("_Forest", bound=BaseForest)


def fit(
    forest: _Forest,
    X: TableLike,
    y: OutcomeLike,
    client: Client,
    sample_weight: ArrayLike | None = None,
    *,
    clusters: ArrayLike | None = None,
) -> _Forest:
    """Fit `forest` with its trees grown on the workers of `client`, and return it.

    The result is the one that `forest.fit` gives with the same arguments. Each worker receives the
    data once, and encodes it once; `Genotypes` go by path, which every worker must be able to read.
    A worker uses its own number of threads, or `n_jobs` if that is less. Choosing alpha and scoring
    out of bag happen in this process.
    """
    if client.asynchronous:
        raise TypeError("client is asynchronous, but fit blocks; pass a synchronous Client")
    training = forest._training(X, y, sample_weight, clusters)
    assembly, local = _core.Assembly(training), runtime(forest.n_jobs)
    shipment = _worker.Shipment(training, X if isinstance(X, Genotypes) else None, forest.n_jobs)
    schedule, n_done = _Schedule(client, shipment), 0
    batches: list[bytes] = []
    try:
        with progress(forest.verbose, forest.n_estimators, "tree") as report:
            while pilot := assembly.next_pilot():
                grown = [batch for batch, _ in schedule.grow(range(pilot[0]), pilot[1])]
                if assembly.assess_pilot(training, grown, local):
                    batches, n_done = grown, pilot[0]
            for batch, n_trees in schedule.grow(
                range(n_done, forest.n_estimators), assembly.alpha()
            ):
                batches.append(batch)
                n_done += n_trees
                if report:
                    report(n_done)
            if report:
                report(n_done)
    finally:
        schedule.release()
    return forest._accept(assembly.merge(training, batches, local), training)


class _Schedule:
    """Hands out a few ranges at a time. Dask would give all to the first worker with free threads.

    The data is a scattered future, so it leaves the cluster with the client, however that ends.
    Whenever no task needs it, Dask drops all its copies but one. So only a worker's first tasks
    depend on it. Their futures are kept, which keeps the encoded data, and later tasks name it.
    """

    def __init__(self, client: Client, shipment: _worker.Shipment) -> None:
        self._client, self._shipment = client, shipment
        self._waiting: list[range] = []
        self._running: dict[Future[bytes | None], tuple[str, range]] = {}
        self._finished: SimpleQueue[Future[bytes | None]] = SimpleQueue()
        self._first_tasks: list[Future[bytes | None]] = []
        self._supplied: set[str] = set()
        self._keys: list[str] = []
        self._data: Future[Any] | None = None

    def grow(self, trees: range, alpha: float) -> Iterator[tuple[bytes, int]]:
        """Batches, as they come, with the number of trees in each."""
        self._waiting = [trees] if trees else []
        while self._waiting or self._running:
            self._supply_workers(len(trees), alpha)
            yield from self._next_batch()

    def _supply_workers(self, n_trees: int, alpha: float) -> None:
        workers = self._client.nthreads() if self._waiting else {}
        if workers and (self._data is None or self._data.status != "finished"):
            self._scatter()
        load = Counter(worker for worker, _ in self._running.values())
        for turn in range(_RANGES_PER_WORKER):
            for worker in workers:
                if self._waiting and load[worker] <= turn:
                    self._submit(worker, self._next_range(n_trees, len(workers)), alpha)

    def _next_batch(self) -> list[tuple[bytes, int]]:
        """The next one if it comes soon. A range whose data was lost waits for another turn."""
        with suppress(Empty):
            future = self._finished.get(timeout=_POLL_SECONDS)
            batch = None
            with suppress(CancelledError):
                batch = future.result()
            worker, trees = self._running.pop(future)
            if batch is not None:
                self._supplied.add(worker)
                return [(batch, len(trees))]
            self._supplied.discard(worker)
            self._waiting.append(trees)
        return []

    def release(self) -> None:
        """By key, since an interrupted scatter returns no future."""
        with suppress(Exception):
            data: list[Future[Any]] = [Future(key, self._client) for key in self._keys]
            self._client.cancel([*self._running, *self._first_tasks, *data], force=True)

    def _scatter(self) -> None:
        if len(self._keys) == _MOST_UPLOADS:
            raise RuntimeError(
                f"the workers lost the data {_MOST_UPLOADS} times; see their logs, and their memory"
            )
        self._shipment.name = uuid.uuid4().hex
        self._keys.append(key := self._shipment.key)
        self._first_tasks, self._supplied = [], set()
        self._data = self._client.scatter({key: self._shipment})[key]

    def _next_range(self, n_trees: int, n_workers: int) -> range:
        """Large ranges first, which grow efficiently, and small last, so workers end together."""
        trees = self._waiting.pop()
        size = math.ceil(max(len(trees) / 5, n_trees / 24) / n_workers)
        if trees[size:]:
            self._waiting.append(trees[size:])
        return trees[:size]

    def _submit(self, worker: str, trees: range, alpha: float) -> None:
        placement = {"workers": [worker], "allow_other_workers": True, "priority": -trees.start}
        data = self._shipment.name if worker in self._supplied else self._data
        arguments = (data, trees.start, trees.stop, alpha)
        future = self._client.submit(_worker.grow, *arguments, pure=False, **placement)
        self._running[future] = (worker, trees)
        if data is self._data:
            self._first_tasks.append(future)
        future.add_done_callback(self._finished.put)
