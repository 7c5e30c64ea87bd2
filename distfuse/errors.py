"""The exceptions and the warning by which distfuse tells its user that something is wrong."""

import contextlib
import errno
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from enum import StrEnum


class InputError(ValueError):
    """Data, settings or storage that cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Valid input whose work could not be finished, such as a search whose workers kept failing."""


class DistfuseWarning(UserWarning):
    """The work went on, but its result needs a second look."""


class AlertCode(StrEnum):
    """What needs a person. Programs rely on these values, and docs/hourly.md explains each."""

    SILENT_CITY = "silent_city"
    FROZEN_STATUS = "frozen_status"
    EMPTY_STATUS = "empty_status"
    OLD_STATUS = "old_status"
    STRAY_TIME = "stray_time"
    DAMAGED_FILE = "damaged_file"
    NEW_IDS = "new_ids"
    UNKNOWN_STATIONS = "unknown_stations"
    FAR_STATIONS = "far_stations"
    IMPLAUSIBLE_COUNTS = "implausible_counts"
    IMPLAUSIBLE_FORECAST = "implausible_forecast"
    NO_NEW_COUNTS = "no_new_counts"
    DATASET_CORRECTED = "dataset_corrected"
    FAILED_UPDATE = "failed_update"
    NO_WEATHER = "no_weather"
    NO_ROUTES = "no_routes"
    OLD_COUNTS = "old_counts"


class Alert(str):
    """The text of a warning that needs a person."""

    code: AlertCode

    @classmethod
    def of(cls, code: AlertCode, message: str) -> "Alert":
        text = cls(message)
        text.code = code
        return text


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
wording: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)  # for the caller's interface


def warn(message: str) -> None:
    """Give a `DistfuseWarning` in the words of the caller's interface, and keep it for `collecting_warnings`."""
    reword = wording.get() or str
    message = Alert.of(message.code, reword(message)) if isinstance(message, Alert) else reword(message)
    for collected in _collectors.get():
        if message not in collected:
            collected.append(message)
    warnings.warn(str(message), DistfuseWarning, stacklevel=2)


def alert(code: AlertCode, message: str) -> None:
    """Give a warning that is also listed among a result's `alerts`."""
    warn(Alert.of(code, message))


def alerts_among(messages: Iterable[str]) -> list[dict[str, str]]:
    return [{"code": str(text.code), "message": str(text)} for text in messages if isinstance(text, Alert)]


def raise_if_disk_is_full(error: OSError, place: object, remedy: str = "Free some space") -> None:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        raise RunError(f"{place}: the disk is full. {remedy}, and run the command again.") from None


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
