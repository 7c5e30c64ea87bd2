"""Running the parts of one fit in threads.

The work is cut into parts by its size alone, and the results are combined in a fixed order. So the number of threads
never changes an answer.
"""

import contextlib
import contextvars
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from distfuse.limits import local_cores

T = TypeVar("T")

FEWEST_STATIONS = 400  # below which handing work over costs more than it saves
STATIONS_PER_PART = 2000  # enough work to make waking a thread worth while
_threads = contextvars.ContextVar[int | None]("threads", default=None)
_blas = functools.cache(ThreadpoolController)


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


def allowed_threads() -> int:
    return _threads.get() or local_cores()


@functools.cache
def _helpers(count: int, _process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "distfuse")


def together(jobs: Sequence[Callable[[], T]], stations: int) -> list[T]:
    """For jobs whose work is a pass over so many stations."""
    return [job() for job in jobs] if stations < FEWEST_STATIONS else side_by_side(jobs)


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The results, in order. The caller takes jobs from the front and its helpers from the back, so jobs may nest."""
    if len(jobs) < 2 or (threads := allowed_threads()) < 2:
        return [job() for job in jobs]
    pool, untaken = _helpers(threads - 1, os.getpid()), dict(enumerate(jobs))

    def take(at: int) -> T:
        return untaken.pop(at)()  # or an offer that waits for a busy helper would keep the job's arrays alive

    offered = [pool.submit(contextvars.copy_context().run, take, at) for at in range(len(jobs) - 1, 0, -1)][::-1]
    results = {0: take(0)} | {at: take(at) for at, future in enumerate(offered, 1) if future.cancel()}
    return [results[at] if at in results else offered[at - 1].result() for at in range(len(jobs))]


def parts_of(stations: int, work: float = 1) -> list[slice]:
    """One part, or an even number of them. Stations that are more `work` than usual make smaller parts."""
    count = 1 if stations * work <= STATIONS_PER_PART else 2 * math.ceil(stations * work / (2 * STATIONS_PER_PART))
    ends = sorted({stations * at // count for at in range(count + 1)})
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def by_parts(job: Callable[[slice], T], stations: int) -> list[T]:
    if stations <= STATIONS_PER_PART:
        return [job(slice(0, stations))]
    return together([functools.partial(job, part) for part in parts_of(stations)], stations)


def in_turn_or_together(jobs: Sequence[Callable[[], T]], stations: int) -> list[T]:
    """For jobs that work `by_parts`, which share the threads more evenly as soon as there are several."""
    return [job() for job in jobs] if stations > STATIONS_PER_PART else together(jobs, stations)
