"""The thread limit and progress bar of one call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import NamedTuple


class Runtime(NamedTuple):
    n_jobs: int | None
    report: Callable[[int], object] | None


def runtime(n_jobs: int | None, report: Callable[[int], object] | None = None) -> Runtime:
    if n_jobs is None:
        return Runtime(None, report)
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None, a number of threads or -1 for all, got {n_jobs!r}")
    return Runtime(max(-(2**30), min(int(n_jobs), 2**30)), report)


@contextmanager
def progress(verbose: object, total: int, unit: str) -> Iterator[Callable[[int], object] | None]:
    """Yields a function to call with the number of steps done; None unless `verbose`."""
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit) as bar:
        yield lambda done: bar.update(done - bar.n)
