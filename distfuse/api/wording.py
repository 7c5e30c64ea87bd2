"""Rewording messages for Python callers, so that they name a parameter and not the command line's option."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ParamSpec, TypeVar

from distfuse import options
from distfuse.api.arguments import check_names
from distfuse.errors import InputError, RunError, wording

P = ParamSpec("P")
T = TypeVar("T")

_SETTINGS = (
    options.FitOptions,
    options.StudyOptions,
    options.ForecastOptions,
    options.BacktestOptions,
    options.PrepareOptions,
    options.CollectOptions,
)
_NAMES = {own.metadata.get("flag", own.name).replace("_", "-"): own.name for kind in _SETTINGS for own in fields(kind)}
_VALUE = r"day-first|month-first|counts(?!=)|none|\S+=\S*[^\s.,]|[A-Z]\w+/\w+"


def in_python(message: str) -> str:
    def parameter(found: re.Match[str]) -> str:
        if not (name := _NAMES.get(found["flag"] or "")):
            return found[0]
        return f'`{name}="{found["value"]}"`' if found["value"] else f"`{name}`"

    return re.sub(
        rf"`[^`]*`|(?<![\w/'-])--(?P<flag>[a-z][a-z-]*)(?: (?P<value>{_VALUE})(?![\w-]))?", parameter, message
    )


def for_python(function: Callable[P, T]) -> Callable[P, T]:
    """Check the arguments' names, and reword the messages unless a command or another function has chosen how."""
    parameters = inspect.signature(function).parameters
    known = [name for name, own in parameters.items() if own.kind != own.VAR_KEYWORD]
    known += [own.name for own in fields(options.ReadingOptions)] * ("reading" in parameters)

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
            return function(*args, **kwargs)
        token = wording.set(in_python)
        try:
            return function(*args, **kwargs)
        except (InputError, RunError) as error:
            error.args = (in_python(str(error)),)
            raise
        finally:
            wording.reset(token)

    return reworded
