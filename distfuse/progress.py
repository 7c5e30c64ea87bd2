"""Log messages and progress bars. They go to standard error, which leaves standard output to a command's result."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from tqdm import tqdm

log = logging.getLogger("distfuse")

SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def phase(what: str, on_workers: bool = False) -> Iterator[None]:
    """Log how long it took. Of work `on_workers`, more nodes shorten all but the driver's own part."""
    began = time.monotonic()
    cpu_before = time.process_time()
    yield
    message = f"{what} took {time.monotonic() - began:.1f} s"
    if on_workers:
        message += f", of which the driver worked for {time.process_time() - cpu_before:.1f} s"
    log.info(f"{message}.")


class Progress:
    """A bar on a terminal; elsewhere, such as in a job's log, a plain line now and then."""

    def __init__(self, what: str, total: int = 0) -> None:
        self._what = what
        self._total = total
        self._done = 0
        self._last_line = time.monotonic()
        on_terminal = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        self._bar = tqdm(desc=what, total=total, leave=False) if on_terminal else None

    def expect(self, more: int) -> None:
        self._total += more
        if self._bar is not None:
            self._bar.total = self._total

    def advance(self, count: int = 1) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            log.info(f"{self._what}: {self._done:,} of {self._total:,}")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
