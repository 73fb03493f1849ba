"""A distributed fit as a Dask worker sees it."""

from __future__ import annotations

import atexit
import pickle
import threading
import time
from concurrent.futures import Future, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import numpy as np
from distributed import Status, get_worker

from .. import _core
from .._estimators.base import Training
from .._input.genotypes import Genotypes
from .runtime import runtime

_POLL_SECONDS = 0.1
_EXIT_SECONDS = 2.0
_Request: TypeAlias = "tuple[tuple[int, int, float], Future[bytes]]"


class Shipment:
    """A fit's input, which is known on the workers by `name`."""

    def __init__(self, training: Training, genotypes: Genotypes | None, n_jobs: int | None) -> None:
        blocks = training.x.blocks[genotypes is not None :]
        self.training = training._replace(x=training.x._replace(blocks=blocks))
        # Opened by the first task, so that a path a worker lacks fails the fit, not the worker.
        calls = None if genotypes is None else Genotypes(genotypes._bed, genotypes._paths, ())
        self.genotypes = None if calls is None else pickle.dumps(calls)
        self.n_jobs, self.name, self._is_copy = n_jobs, "", False

    @property
    def key(self) -> str:
        return f"maxstat-forest-{self.name}"

    def renamed(self, name: str) -> Shipment:
        """A second object for the same data, as an earlier upload may still be on its way."""
        other = object.__new__(Shipment)
        other.__dict__ = vars(self) | {"name": name}
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_is_copy": True}

    def discard(self) -> None:
        """Dask keeps the last message of each connection, and with it this object."""
        if self._is_copy:
            vars(self).pop("training", None)


_trainers: dict[tuple[str, str], _Trainer] = {}
_trainers_lock = threading.Lock()


@atexit.register
def _close_trainers() -> None:
    """Python ends daemon threads by unwinding them, which aborts the process if one is in Rust."""
    trainers = [*_trainers.values()]
    for trainer in trainers:
        trainer.close()
    for trainer in trainers:
        trainer.has_returned.wait(_EXIT_SECONDS)


def grow(data: Shipment | str, start: int, stop: int, alpha: float) -> bytes | None:
    """The task that grows a range of trees. `None` if given the name of data that is not here."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    while True:
        with _trainers_lock:
            trainer = _trainers.get((worker.id, data if isinstance(data, str) else data.name))
            if trainer is None or trainer.is_closed:
                if isinstance(data, str):
                    return None
                trainer = _trainers[worker.id, data.name] = _Trainer(data, worker, task.key)
        answer = trainer.request((start, stop, alpha))
        while not wait([answer], _POLL_SECONDS).done:
            if task.state == "cancelled":
                trainer.close()
        # Another task may have closed it, having been cancelled alone.
        if not isinstance(answer.exception(), _ClosedError) or task.state == "cancelled":
            return answer.result()


class _ClosedError(RuntimeError):
    pass


class _Trainer:
    """The encoded data borrows the arrays, so it lives in a call on a thread of its own, to which
    the tasks pass their ranges. It lasts while the worker has the data or its first task."""

    def __init__(self, shipment: Shipment, worker: Any, first_task: object) -> None:
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()
        self._lock, self.is_closed = threading.Lock(), False
        self.has_returned = threading.Event()
        self._shipment, self._worker, self._first_task = shipment, worker, first_task
        threading.Thread(target=self._serve, name="maxstat-forest", daemon=True).start()

    def request(self, trees: tuple[int, int, float]) -> Future[bytes]:
        answer: Future[bytes] = Future()
        with self._lock:
            if self.is_closed:
                answer.set_exception(_ClosedError("the fit was cancelled"))
            else:
                self._requests.put((trees, answer))
        return answer

    def close(self) -> None:
        with self._lock:
            self.is_closed = True
            self._requests.put(None)

    def _require_open(self, _trees_done: int) -> None:
        if self.is_closed:
            raise _ClosedError("the fit was cancelled")

    def _is_wanted(self) -> bool:
        worker = self._worker
        is_held = self._shipment.key in worker.data or self._first_task in worker.state.tasks
        return is_held and worker.status not in (Status.closing, Status.closed)

    def _next_request(self) -> _Request | None:
        while True:
            try:
                return self._requests.get(timeout=_POLL_SECONDS)
            except Empty:
                if not self._is_wanted():
                    self.close()

    def _serve(self) -> None:
        shipment, threads = self._shipment, self._worker.state.nthreads
        if shipment.n_jobs and shipment.n_jobs > 0:
            threads = min(threads, shipment.n_jobs)
        request = self._next_request()

        def exchange(batch: bytes | None) -> tuple[int, int, float] | None:
            nonlocal request
            if request and batch is not None:
                request[1].set_result(batch)
                request = self._next_request()
            return request and request[0]

        try:
            if request:
                training = _opened(shipment.training, shipment.genotypes)
                _core.serve_batches(training, runtime(threads, self._require_open), exchange)
        except Exception as error:
            while request:
                request[1].set_exception(error.with_traceback(None))
                request = self._next_request()
        self.has_returned.set()
        with _trainers_lock:
            if _trainers.get((self._worker.id, shipment.name)) is self:
                del _trainers[self._worker.id, shipment.name]
        while self._is_wanted():
            time.sleep(_POLL_SECONDS)
        shipment.discard()


def _opened(training: Training, genotypes: bytes | None) -> Training:
    """Arrays arrive wherever they lay in a message, and the crate borrows only aligned ones."""

    def aligned(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value if value.flags.aligned else value.copy("A")
        if isinstance(value, tuple):
            return type(value)(*map(aligned, value))
        return [*map(aligned, value)] if isinstance(value, list) else value

    training = Training(*aligned(training))
    beds = [] if genotypes is None else [pickle.loads(genotypes)._bed]
    return training._replace(x=training.x._replace(blocks=beds + training.x.blocks))
