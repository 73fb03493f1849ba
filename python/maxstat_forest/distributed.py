"""Fitting on a Dask cluster. Needs the ``dask`` extra."""

from __future__ import annotations

import math
import pickle
import threading
import uuid
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._forest import Forest, Training
from ._genotypes import Genotypes
from ._runtime import progress, runtime

try:
    from distributed import Client, WorkerPlugin, as_completed, get_worker
except ImportError as error:
    raise ImportError(
        "maxstat_forest.distributed needs Dask; install the package with its 'dask' extra"
    ) from error

__all__ = ["fit"]


def fit(
    forest: Forest, X: Any, y: Any, client: Client, sample_weight: ArrayLike | None = None
) -> Forest:
    """Fit `forest` with its trees grown on the workers of `client`, and return it.

    The result is the one that ``forest.fit(X, y, sample_weight)`` gives. Each worker receives the
    data once, and encodes it once; `Genotypes` go by path, which every worker must be able to read.
    A worker uses its own number of threads, or `n_jobs` if that is less. Choosing alpha and scoring
    out of bag happen in this process.
    """
    training = forest._training(X, y, sample_weight)
    _core.check_training(training)
    local = runtime(forest.n_jobs)
    site = _Site(training, X if isinstance(X, Genotypes) else None, forest.n_jobs)
    client.register_plugin(site)
    futures = []
    try:
        ranges = _ranges(forest.n_estimators, max(1, len(client.nthreads())))
        futures = [
            client.submit(_grow, site.name, *trees, pure=False, priority=-trees[0])
            for trees in ranges
        ]
        sizes = {
            future.key: stop - start for future, (start, stop) in zip(futures, ranges, strict=True)
        }
        batches, done = [], 0
        with progress(forest.verbose, forest.n_estimators, "tree") as report:
            for future in as_completed(futures):
                batches.append(future.result())
                done += sizes[future.key]
                if report:
                    report(done)
    finally:
        client.cancel(futures)
        client.unregister_worker_plugin(site.name)
    return forest._accept(_core.merge_batches(training, batches, local))


def _ranges(n_trees: int, n_workers: int) -> list[tuple[int, int]]:
    """Large ranges first, which grow efficiently, and small last, so workers end together."""
    ranges, start = [], 0
    while start < n_trees:
        size = math.ceil(max((n_trees - start) / (3 * n_workers), n_trees / (24 * n_workers)))
        ranges.append((start, min(start + size, n_trees)))
        start += size
    return ranges


def _grow(name: str, start: int, stop: int) -> bytes:
    site = get_worker().plugins[name]
    assert isinstance(site, _Site)
    return site.grow(start, stop)


class _Site(WorkerPlugin):
    """One fit's place on a worker. The scheduler also gives it to workers that join or restart.

    The encoded data borrows the arrays, so it lives in a call on a thread of its own, to which the
    tasks pass their ranges.
    """

    def __init__(self, training: Training, genotypes: Genotypes | None, n_jobs: int | None) -> None:
        self.name = f"maxstat-forest-{uuid.uuid4().hex}"
        blocks = training.x.blocks[genotypes is not None :]
        self._training = training._replace(x=training.x._replace(blocks=blocks))
        # Opened by the first task, so that a path a worker lacks fails the fit, not the worker.
        self._genotypes = None if genotypes is None else pickle.dumps(genotypes._calls_only())
        self._n_jobs = n_jobs

    def setup(self, worker: Any) -> None:
        threads = worker.state.nthreads
        self._threads = min(threads, self._n_jobs) if self._n_jobs and self._n_jobs > 0 else threads
        self._requests: SimpleQueue[tuple[int, int, Future[bytes]] | None] = SimpleQueue()
        self._lock, self._closed = threading.Lock(), False
        threading.Thread(target=self._serve, name=self.name, daemon=True).start()

    def teardown(self, worker: Any) -> None:
        with self._lock:
            self._closed = True
            self._requests.put(None)

    def grow(self, start: int, stop: int) -> bytes:
        answer: Future[bytes] = Future()
        with self._lock:
            self._require_open()
            self._requests.put((start, stop, answer))
        return answer.result()

    def _require_open(self, _trees_done: int = 0) -> None:
        if self._closed:
            raise RuntimeError("the fit was cancelled")

    def _serve(self) -> None:
        request = self._requests.get()

        def exchange(batch: bytes | None) -> tuple[int, int] | None:
            nonlocal request
            if request and batch is not None:
                request[2].set_result(batch)
                request = self._requests.get()
            return request and request[:2]

        try:
            if request:
                _core.serve_batches(
                    self._opened(), runtime(self._threads, self._require_open), exchange
                )
        except Exception as error:
            while request:
                request[2].set_exception(error)
                request = self._requests.get()

    def _opened(self) -> Training:
        x = self._training.x
        beds = [] if self._genotypes is None else [pickle.loads(self._genotypes)._bed]
        return self._training._replace(x=x._replace(blocks=beds + x.blocks))
