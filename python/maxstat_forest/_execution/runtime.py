"""The thread limit and progress bar of one call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from .._input.messages import brief


class Runtime(NamedTuple):
    n_jobs: int | None
    limit: int | None
    report: Callable[[int], object] | None


def runtime(n_jobs: int | None, report: Callable[[int], object] | None = None) -> Runtime:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        expected = "None, a number of threads or -1 for all"
        raise ValueError(f"n_jobs must be {expected}, got {brief(n_jobs)}")
    # threadpoolctl and joblib limit OpenMP, as scikit-learn loads it, and we follow that limit.
    limit = min((pool.num_threads for pool in _openmp_pools()), default=None)
    return Runtime(n_jobs and max(-(2**30), min(int(n_jobs), 2**30)), limit, report)


@cache
def _openmp_pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="openmp").lib_controllers)


@contextmanager
def progress(
    verbose: object, total: int | None, unit: str, delay: float = 0
) -> Iterator[Callable[[int], object] | None]:
    """Yields a function to call with the number of steps done; None unless `verbose`.

    A bar with a `delay` was not asked for. It appears after so many seconds, and never in a log.
    """
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit, delay=delay, disable=None if delay else False) as bar:
        yield lambda done: bar.update(done - bar.n)
