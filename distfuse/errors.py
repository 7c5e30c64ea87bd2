"""How distfuse tells its user that something is wrong."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Data, settings or storage that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid input whose work could not be finished, such as a search whose workers kept failing."""


class DistfuseWarning(UserWarning):
    """The work went on, but its result needs a second look."""


def warn(message: str) -> None:
    warnings.warn(message, DistfuseWarning, stacklevel=2)


def name_some(values: Iterable[object], most: int = 8) -> str:
    """List values in a message without flooding it."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
