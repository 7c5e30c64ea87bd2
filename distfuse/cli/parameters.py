"""Generating a command's options from the fields of a class in `distfuse.options`."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any, TypeVar

import click

Function = TypeVar("Function", bound=Callable[..., Any])


class CommaSeparated(click.ParamType):
    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self._item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        parts = value.split(",") if value else []
        return [self._item.convert(part.strip(), param, ctx) for part in parts]


def options_of(settings: type, **defaults: Any) -> Callable[[Function], Function]:
    """Give a command an option for each field, with other `defaults` if need be."""

    def decorate(function: Function) -> Function:
        # A subclass's own fields say most about its command, so they come first in the help.
        names = [name for parent in settings.__mro__ for name in inspect.get_annotations(parent)]
        for field in sorted(fields(settings), key=lambda field: names.index(field.name), reverse=True):
            function = _option(field, defaults)(function)
        return function

    return decorate


def _option(field: Field[Any], defaults: dict[str, Any]) -> Callable[[Function], Function]:
    about = field.metadata
    default = defaults.get(field.name, field.default)
    kind = click.Choice(about["choices"]) if "choices" in about else click.types.convert_type(about.get("type", str))
    details: dict[str, Any] = {
        "help": about["help"],
        "metavar": about["metavar"],
        "multiple": about.get("repeat", False),
    }
    if kind is click.BOOL:
        details["is_flag"] = True
    else:
        details["type"] = CommaSeparated(kind) if about.get("many") else kind
    if about.get("required") and default is None:
        details["required"] = True
    else:
        details |= {"default": default, "show_default": bool(default)}
    flag = about.get("flag", field.name).replace("_", "-")
    spelling = f"--{flag}/--no-{flag}" if default is True else f"--{flag}"
    return click.option(spelling, field.name, **details)


def taken(options: dict[str, Any], settings: type) -> dict[str, Any]:
    """Remove those of the options that are fields of the `settings`, and return them."""
    return {field.name: options.pop(field.name) for field in fields(settings)}


covariates_option = click.option(
    "--covariates",
    metavar="FILE",
    multiple=True,
    callback=lambda _context, _option, files: list(files) or None,
    help="A daily or hourly file that adds to the dataset's, such as a weather forecast. May be repeated.",
)
