"""Running work in threads: a few jobs at once, one job on parts of the stations, or a stream of reads and writes.

The work is cut into parts by its size alone, and the results are combined in a fixed order. So the number of threads
never changes an answer.
"""

import contextlib
import contextvars
import functools
import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from distfuse.limits import local_cores

S = TypeVar("S")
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


def is_large(stations: int) -> bool:
    """Whether a pass over so many stations is worth handing to a thread."""
    return stations >= FEWEST_STATIONS


def is_one_large_part(stations: int) -> bool:
    """The same for jobs that work `by_parts`, which share the threads more evenly once there are several parts."""
    return FEWEST_STATIONS <= stations <= STATIONS_PER_PART


def in_threads(jobs: Sequence[Callable[[], T]], only_if: bool = True) -> list[T]:
    """The results, in order. The caller takes jobs from the front and its helpers from the back, so jobs may nest."""
    if not only_if or len(jobs) < 2 or (threads := allowed_threads()) < 2:
        return [job() for job in jobs]
    pool = _helpers(threads - 1, os.getpid())
    untaken = dict(enumerate(jobs))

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
    """The job's result for each of the `parts_of` the stations."""
    if stations <= STATIONS_PER_PART:
        return [job(slice(0, stations))]
    return in_threads([functools.partial(job, part) for part in parts_of(stations)])


def map_in_threads(function: Callable[[S], T], items: Iterable[S], threads: int) -> Iterator[T]:
    """Like `map`, for work on files. It takes only a few items ahead, so that they need not all fit in memory."""
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[T]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
