"""Writing files in threads, so that a driver with other work to do never waits for a slow store."""

import contextlib
import contextvars
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

BACKLOG = 64  # writes that may wait, which is what a driver loses if it is killed

Write = Callable[[], None]


@contextlib.contextmanager
def background_writes(threads: int) -> Iterator[Callable[[Write], None]]:
    """Yields a function that takes a write. A write's error is raised by a later call, or on leaving.

    Leaving waits for every write, even after an interrupt, unless one of them has failed.
    """
    pool = ThreadPoolExecutor(threads, "distfuse-write")
    pending = deque[Future[None]]()
    failed = False

    def wait_for_oldest() -> None:
        nonlocal failed
        if error := pending.popleft().exception():
            failed = True
            raise error

    def submit(write: Write) -> None:
        while pending and (pending[0].done() or len(pending) >= BACKLOG):
            wait_for_oldest()
        pending.append(pool.submit(contextvars.copy_context().run, write))

    try:
        yield submit
    finally:
        try:
            while pending and not failed:
                wait_for_oldest()
        finally:
            pool.shutdown(cancel_futures=True)
