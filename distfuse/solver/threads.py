"""Threads for one fit. The work is cut up by its size alone, so their number never changes the answer."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

FEWEST_STATIONS = 400  # below which handing work over costs more than it saves
_threads = contextvars.ContextVar[int | None]("threads", default=None)
_blas = functools.cache(ThreadpoolController)


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Our products are too small for BLAS threads to pay."""
    return _blas().limit(limits=1)


@contextlib.contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """None stands for all the machine's cores."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@functools.cache
def _helpers(count: int, _process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "distfuse")


def together(jobs: Sequence[Callable[[], T]], stations: int) -> list[T]:
    """The results, in order. The caller takes jobs from the front and its helpers from the back, so jobs may nest."""
    threads = _threads.get() or local_cores()
    if threads < 2 or len(jobs) < 2 or stations < FEWEST_STATIONS:
        return [job() for job in jobs]
    pool = _helpers(threads - 1, os.getpid())
    offered = [pool.submit(contextvars.copy_context().run, job) for job in reversed(jobs[1:])][::-1]
    results = {0: jobs[0]()} | {at: jobs[at]() for at, future in enumerate(offered, 1) if future.cancel()}
    return [results[at] if at in results else offered[at - 1].result() for at in range(len(jobs))]
