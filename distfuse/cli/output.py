"""What every command shares: messages on standard error, one result on standard output, and the exit codes."""

import atexit
import contextlib
import functools
import gc
import io
import json
import logging
import shlex
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import click

from distfuse.cli.help import write_example, write_options
from distfuse.errors import DistfuseWarning, InputError, RunError, wording

REMEMBERED_WARNINGS = 1000  # a service may give a new one every minute for months


@dataclass(frozen=True)
class Result:
    """A command's outcome, for programs and for people."""

    fields: dict[str, Any]
    text: str
    next_step: str


class Command(click.Command):
    """A command whose function returns a `Result`. It gains --json."""

    def __init__(self, *args: Any, example: str, usual: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._example = example
        self._usual = usual
        self.params.append(click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object."))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_options(self, self._usual, ctx, formatter)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_example(self._example, formatter)

    def invoke(self, ctx: click.Context) -> None:
        as_json = ctx.params.pop("as_json")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # for a console that lacks a name's letters
        log = _log_to_standard_error()
        token = wording.set(str)  # messages name the options as they are typed
        try:
            # Libraries print too, and standard output belongs to the result alone.
            with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
                warnings.simplefilter("always", DistfuseWarning)
                show_once = functools.lru_cache(REMEMBERED_WARNINGS)(lambda text: log.warning(f"Warning: {text}"))
                warnings.showwarning = lambda message, *_, **__: show_once(str(message))
                result = super().invoke(ctx)
        except (InputError, RunError) as error:
            log.error(f"Error: {error}")
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt as interrupt:
            log.error(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
            ctx.exit(130)
        finally:
            wording.reset(token)
        if as_json:
            click.echo(json.dumps(_without_nan(result.fields)))
        else:
            click.echo(f"{result.text}\nNext: {result.next_step}")


def _log_to_standard_error() -> logging.Logger:
    log = logging.getLogger("distfuse")
    log.handlers = [logging.StreamHandler(sys.stderr)]
    log.propagate = False
    log.setLevel(logging.INFO)
    return log


def skip_final_collection() -> None:
    """Leave the libraries' objects uncollected at exit, which saves every command a quarter of a second."""
    atexit.register(gc.freeze)


def _without_nan(fields: dict[str, Any]) -> Any:
    """Replace NaN, which is the score of no rows, by None, since JSON has no NaN."""
    return json.loads(json.dumps(fields), parse_constant=lambda _: None)


def command_line(*words: object) -> str:
    """Spell a distfuse command so that it can be pasted into a shell."""
    return shlex.join(["distfuse", *map(str, words)])


def listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4f}" for name, value in values.items())


def caveats(fields: dict[str, Any]) -> list[str]:
    """The lines that go before a result whose counts were not counted."""
    from distfuse.report.parts.words import ESTIMATED

    lines = []
    if fields.get("simulated"):
        lines.append("The data is simulated.")
    if fields.get("estimated"):
        lines.append(ESTIMATED)
    return lines
