"""Rewording messages for Python callers, so that they name a parameter and not the command line's option."""

import errno
import functools
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ParamSpec, TypeVar

from distfuse import options
from distfuse.api.arguments import check_names
from distfuse.errors import InputError, RunError, raise_if_disk_is_full, wording

P = ParamSpec("P")
T = TypeVar("T")

_SETTINGS = (
    options.FitOptions,
    options.StudyOptions,
    options.ForecastOptions,
    options.BacktestOptions,
    options.PrepareOptions,
    options.CollectOptions,
    options.RouteOptions,
)
# Each parameter's name, by its option's.
_NAMES = {
    field.metadata.get("flag", field.name).replace("_", "-"): field.name
    for settings in _SETTINGS
    for field in fields(settings)
}
# The words after an option that are taken for its value, and not for the rest of the sentence.
_VALUE = r"day-first|month-first|counts(?!=)|none|\S+=\S*[^\s.,]|[A-Z]\w+/\w+"
# Text between backticks matches first, with no flag, and so stays as it is.
_OPTION = rf"`[^`]*`|(?<![\w/'-])--(?P<flag>[a-z][a-z-]*)(?: (?P<value>{_VALUE})(?![\w-]))?"


def in_python(message: str) -> str:
    """Replace each option in a message, such as --date-order day-first, by its parameter."""

    def parameter(found: re.Match[str]) -> str:
        flag = found["flag"] or ""
        if flag not in _NAMES and flag.removeprefix("no-") in _NAMES:
            return f"`{_NAMES[flag.removeprefix('no-')]}=False`"
        name = _NAMES.get(flag)
        if not name:
            return found[0]
        return f'`{name}="{found["value"]}"`' if found["value"] else f"`{name}`"

    return re.sub(_OPTION, parameter, message)


def _minding_temporary_files(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Every other file is written through a `Location`, which tells of a full disk itself."""
    try:
        return function(*args, **kwargs)
    except OSError as error:
        folder = os.environ.get("TMPDIR") or tempfile.tempdir or "/tmp"
        if "No usable temporary directory" in str(error):  # as `tempfile` calls one to which it cannot write a byte
            error.errno = errno.ENOSPC
        raise_if_disk_is_full(
            error, f"The temporary folder {folder}", "Free some space or set TMPDIR to another folder"
        )
        raise


def for_python(function: Callable[P, T]) -> Callable[P, T]:
    """Check the arguments' names, and reword the messages unless a command or another function has chosen how."""
    parameters = inspect.signature(function).parameters
    known = [name for name, parameter in parameters.items() if parameter.kind != parameter.VAR_KEYWORD]
    if "reading" in parameters:
        known += [field.name for field in fields(options.ReadingOptions)]

    @functools.wraps(function)
    def reworded(*args: P.args, **kwargs: P.kwargs) -> T:
        if function.__name__ == "__init__":
            check_names(kwargs, known, type(args[0]).__name__)
        elif "self" in parameters and args:
            estimator: Any = args[0]
            check_names(kwargs, known, f"{type(estimator).__name__}.{function.__name__}", estimator.get_params())
        else:
            check_names(kwargs, known, function.__name__)
        if wording.get():
            return _minding_temporary_files(function, *args, **kwargs)
        token = wording.set(in_python)
        try:
            return _minding_temporary_files(function, *args, **kwargs)
        except (InputError, RunError) as error:
            error.args = (in_python(str(error)),)
            raise
        finally:
            wording.reset(token)

    return reworded
