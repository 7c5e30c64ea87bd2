"""Laying out --help: the usual options first, the others in groups, and an example last."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import click

from distfuse.options import WeatherOptions

_CLOCK = ("timezone", "date_order", "encoding")
_GROUPS = {
    "Which days are kept": ("until", "start", "end", "exclude_days", "from_first_trip"),
    "How times and text are read": _CLOCK,
    "Columns of the trip files, if they are not recognised": tuple(
        f"{role}_column"
        for role in ("time", "date", "station", "count", "end_time", "end_date", "end_station", "status")
    ),
    "Columns of the station table, if they are not recognised": tuple(
        f"{role}_column" for role in ("id", "name", "lat", "lon", "capacity", "opened", "closed")
    ),
    "How weather files are read": tuple(own.name for own in fields(WeatherOptions) if own.name not in _CLOCK),
    "The solver": ("tolerance", "max_iterations", "threads"),
    "On a Ray cluster": ("address", "launch_timeout", "shards"),
}
USUAL, OTHER = "Usual options", "More options"


def write_options(command: click.Command, usual: Sequence[str], ctx: click.Context, page: click.HelpFormatter) -> None:
    """Without `usual` ones, the command has so few options that they are one list."""
    rows: dict[str, list[tuple[str, str]]] = {title: [] for title in (USUAL, OTHER, *_GROUPS)}
    order = {name: at for at, name in enumerate(usual)}
    for option in sorted(command.get_params(ctx), key=lambda option: order.get(option.name or "", len(order))):
        if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
            group = next((title for title, names in _GROUPS.items() if usual and option.name in names), OTHER)
            rows[USUAL if option.name in order else group].append(record)
    for title, own in rows.items():
        if own:
            with page.section(title if usual else "Options"):
                page.write_dl(own)


def write_example(example: str, page: click.HelpFormatter) -> None:
    with page.section("Example"):
        for line in example.splitlines():
            page.write(f"  {line}\n")


class SectionedGroup(click.Group):
    """Lists its commands under the titles of their `sections`."""

    def __init__(self, sections: dict[str, list[click.Command]], example: str, **settings: Any) -> None:
        super().__init__(**settings, commands=[command for own in sections.values() for command in own])
        self._sections, self._example = sections, example

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([(f"{own.name:<8}", own.get_short_help_str(200)) for own in commands])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_example(self._example, formatter)
