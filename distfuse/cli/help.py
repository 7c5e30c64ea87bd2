"""Laying out --help: the usual options first, the others in groups, and an example last."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import click

from distfuse.options import RouteOptions, WeatherOptions

_CLOCK = ("timezone", "date_order", "encoding")
_GROUPS = {
    "Which days are kept": ("until", "start", "end", "exclude_days", "shutdown", "from_first_trip"),
    "Which trips and bicycles are counted": ("where", "vehicles"),
    "How times and text are read": (*_CLOCK, "trip_timezone", "status_timezone"),
    "Columns of the trip files, if they are not recognised": tuple(
        f"{role}_column" for role in ("time", "date", "station", "count", "end_time", "end_date", "end_station")
    ),
    "Columns of the station table, if they are not recognised": tuple(
        f"{role}_column" for role in ("id", "name", "lat", "lon", "capacity", "opened", "closed", "exposure")
    ),
    "How the docks' status is read": ("status_column", "not_renting"),
    "How weather files are read": tuple(field.name for field in fields(WeatherOptions) if field.name not in _CLOCK),
    "The vans": tuple(field.name for field in fields(RouteOptions)),
    "Who may connect": ("host", "token", "public"),
    "Other networks": ("edge_weight", "exposure"),
    "The solver": ("tolerance", "max_iterations", "threads"),
    "On a Ray cluster": ("address", "launch_timeout", "shards"),
}
USUAL = "Usual options"
OTHER = "More options"


def write_options(command: click.Command, usual: Sequence[str], ctx: click.Context, page: click.HelpFormatter) -> None:
    """Write a command's options in groups. Without `usual` ones, it has so few that they are one list."""
    rows: dict[str, list[tuple[str, str]]] = {title: [] for title in (USUAL, OTHER, *_GROUPS)}
    order = {name: at for at, name in enumerate(usual)}
    options = [parameter for parameter in command.get_params(ctx) if isinstance(parameter, click.Option)]
    for option in sorted(options, key=lambda option: order.get(option.name or "", len(order))):
        if record := option.get_help_record(ctx):
            rows[_group_of(option, usual)].append(record)
    for title, records in rows.items():
        if records:
            with page.section(title if usual else "Options"):
                page.write_dl(records)


def _group_of(option: click.Option, usual: Sequence[str]) -> str:
    if not usual:
        return OTHER
    if option.name in usual:
        return USUAL
    return next((title for title, names in _GROUPS.items() if option.name in names), OTHER)


def write_example(example: str, page: click.HelpFormatter) -> None:
    with page.section("Example"):
        for line in example.splitlines():
            page.write(f"  {line}\n")


class SectionedGroup(click.Group):
    """Lists its commands under the titles of their `sections`."""

    def __init__(self, sections: dict[str, list[click.Command]], example: str, **settings: Any) -> None:
        super().__init__(**settings, commands=[command for section in sections.values() for command in section])
        self._sections = sections
        self._example = example

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([(f"{command.name:<8}", command.get_short_help_str(200)) for command in commands])

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_example(self._example, formatter)
