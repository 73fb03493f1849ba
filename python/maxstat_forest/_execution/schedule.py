"""Handing ranges of trees to Dask's workers, any of which may come or go."""

from __future__ import annotations

import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future

from .._input.messages import warn
from .worker import Shipment, grow

# One to grow, and one so that the worker need not wait for the client.
_RANGES_PER_WORKER = 2
_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 20.0
# How often in a row the data may be lost without any tree coming back.
_MOST_LOSSES = 4


class Schedule:
    """Hands out a few ranges at a time. Dask would give all to the first worker with free threads.

    The data is a scattered future, so it leaves the cluster with the client, however that ends.
    Whenever no task needs it, Dask drops all its copies but one. So only a worker's first tasks
    depend on it. Their futures are kept, which keeps the encoded data, and later tasks name it.

    Dask goes on calling a dead worker for half a minute or more. So every transfer has a thread of
    its own, and is given up as soon as the scheduler no longer lists its worker.
    """

    def __init__(self, client: Client, shipment: Shipment) -> None:
        self._client, self._shipment = client, shipment
        self._waiting: list[range] = []
        self._running: dict[Future[bytes | None], tuple[str, range]] = {}
        # What each transfer was for, and its result or its error.
        self._arrivals: SimpleQueue[tuple[Any, Any]] = SimpleQueue()
        self._first_tasks: list[Future[bytes | None]] = []
        self._workers: set[str] = set()
        self._supplied: set[str] = set()
        self._keys: list[str] = []
        self._data: Future[Any] | None = None
        # The worker to which the data is on its way.
        self._receiver: str | None = None
        self._n_uploads, self._is_released = 0, False
        self._last_error: BaseException | None = None
        self._request: tuple[Future[Any], float] | None = None

    def grow(self, trees: range, alpha: float) -> Iterator[tuple[bytes, int]]:
        """Batches, as they come, with the number of trees in each."""
        self._waiting = [trees] if trees else []
        while self._waiting or self._running:
            workers = [*self._client.nthreads()]
            self._give_up_on(self._workers - {*workers})
            self._workers = {*workers}
            if not workers:
                self._ask_for_a_worker()
            elif self._waiting:
                self._supply(workers, len(trees), alpha)
            yield from self._next_batch()

    def release(self) -> None:
        """By key, since an interrupted scatter returns no future."""
        self._is_released = True
        with suppress(Exception):
            data: list[Future[Any]] = [Future(key, self._client) for key in self._keys]
            request = self._request[:1] if self._request else ()
            self._client.cancel([*self._running, *self._first_tasks, *data, *request], force=True)

    def _ask_for_a_worker(self) -> None:
        """An adaptive cluster starts one only for a task that waits."""
        if self._request is None or self._request[0].done():
            self._request = self._client.submit(int, pure=False), time.monotonic()
        elif time.monotonic() - self._request[1] > _PATIENCE_SECONDS:
            self._request = self._request[0], math.inf
            warn("the cluster has no worker, and the fit is waiting for one; start or scale it")

    def _give_up_on(self, gone: set[str]) -> None:
        """A worker that has not got the data yet may be fetching it from one that is gone."""
        if not gone:
            return
        self._supplied -= gone
        lost = [task for task, (worker, _) in self._running.items() if worker not in self._supplied]
        self._waiting += [self._running.pop(task)[1] for task in lost]
        self._client.cancel(lost)
        if self._receiver in gone or self._workers - gone - self._supplied:
            self._data = self._receiver = None

    def _supply(self, workers: list[str], n_trees: int, alpha: float) -> None:
        has_data = self._data is not None and self._data.status == "finished"
        if not has_data and self._receiver is None and not self._supplied.issuperset(workers):
            self._scatter(workers[len(self._keys) % len(workers)])
        load = Counter(worker for worker, _ in self._running.values())
        for turn in range(_RANGES_PER_WORKER):
            for worker in workers:
                is_ready = has_data or worker in self._supplied
                if self._waiting and is_ready and load[worker] <= turn:
                    self._submit(worker, self._next_range(n_trees, len(workers)), alpha)

    def _next_batch(self) -> list[tuple[bytes, int]]:
        """The next one if it comes soon. A range whose data was lost waits for another turn."""
        try:
            source, result = self._arrivals.get(timeout=_POLL_SECONDS)
        except Empty:
            return []
        if isinstance(result, KeyboardInterrupt):
            raise result
        if isinstance(source, str):
            if source == self._shipment.key and self._receiver is not None:
                has_failed, self._receiver = isinstance(result, BaseException), None
                self._data, self._last_error = (None, result) if has_failed else (result, None)
        elif source in self._running:
            worker, trees = self._running.pop(source)
            if isinstance(result, bytes):
                self._supplied.add(worker)
                self._n_uploads = 0
                return [(result, len(trees))]
            if result is not None and not isinstance(result, CancelledError):
                raise result
            self._supplied.discard(worker)
            self._waiting.append(trees)
        return []

    def _transfer(self, source: object, call: Callable[[], object]) -> None:
        def run(arrivals: SimpleQueue[tuple[Any, Any]]) -> None:
            try:
                arrivals.put((source, call()))
            except BaseException as error:
                arrivals.put((source, error))

        threading.Thread(target=run, args=[self._arrivals], daemon=True).start()

    def _scatter(self, worker: str) -> None:
        if self._n_uploads == _MOST_LOSSES:
            raise RuntimeError(
                f"the workers lost the data {_MOST_LOSSES} times; see their logs, and their memory"
            ) from self._last_error
        self._shipment = self._shipment.renamed(uuid.uuid4().hex)
        self._keys.append(key := self._shipment.key)
        self._first_tasks, self._supplied = [], set()
        self._data, self._receiver, self._n_uploads = None, worker, self._n_uploads + 1
        self._transfer(key, partial(self._upload, self._shipment, worker))

    def _upload(self, shipment: Shipment, worker: str) -> object:
        try:
            scattered = self._client.scatter({shipment.key: shipment}, workers=[worker])
        finally:
            if self._is_released:
                self.release()
        return scattered[shipment.key]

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
        future = self._client.submit(grow, *arguments, pure=False, **placement)
        self._running[future] = (worker, trees)
        if data is self._data:
            self._first_tasks.append(future)
        self._transfer(future, future.result)
