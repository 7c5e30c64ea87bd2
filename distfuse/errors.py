"""The exceptions and the warning by which distfuse tells its user that something is wrong."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar


class InputError(ValueError):
    """Data, settings or storage that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid input whose work could not be finished, such as a search whose workers kept failing."""


class DistfuseWarning(UserWarning):
    """The work went on, but its result needs a second look."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
wording: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)  # for the caller's interface


def warn(message: str) -> None:
    """Give a `DistfuseWarning` in the words of the caller's interface, and keep it for `collecting_warnings`."""
    reword = wording.get() or str
    message = reword(message)
    for collected in _collectors.get():
        if message not in collected:
            collected.append(message)
    warnings.warn(message, DistfuseWarning, stacklevel=2)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Also keep the warnings' texts, for a report or for another process."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def name_some(values: Iterable[object], most: int = 8) -> str:
    """List values in a message without flooding it."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
