"""The commands that make and describe datasets."""

import shlex
import signal
import textwrap
from typing import Any

import click

import distfuse
from distfuse.cli.output import Command, Result, caveats, command_line
from distfuse.cli.parameters import options_of
from distfuse.errors import collecting_warnings, name_some
from distfuse.options import CollectOptions, PrepareOptions, SimulateOptions

_out = click.option("--out", required=True, metavar="DATASET", help="The folder to write.")


@click.command(cls=Command, example="distfuse collect https://example.org/gbfs.json --out feed")
@click.argument("url")
@click.option("--out", required=True, metavar="FOLDER", help="The folder to write, or to add to.")
@options_of(CollectOptions)
def collect(url: str, out: str, **options: Any) -> Result:
    """Record the stations' bicycles and free docks from a live feed.

    URL is the address of a system's gbfs.json. It runs until you stop it.
    """
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a service manager stops it
    try:
        account = distfuse.collect(url, out, **options)
    finally:
        signal.signal(signal.SIGTERM, before)
    lines = [f"Recorded {account['snapshots']:,} new snapshot(s), and missed {account['missed']:,}."]
    if account["latest"]:
        lines += [f"The last has {account['stations']:,} stations, at {account['latest']}.", f"Status: {out}"]
    command = command_line("prepare", "--status", out, "--out", "city")
    return Result(account, "\n".join(lines), f"make a dataset, with {command}")


@click.command(
    cls=Command,
    usual=("out", "stations", "covariates", "status", "timezone", "dry_run", "append", "undo"),
    example="distfuse prepare trips --stations stations.csv --timezone America/New_York --out city",
)
@click.argument("trips", nargs=-1)
@click.option("--out", metavar="DATASET", help="The folder to write. Only --dry-run needs none.")
@options_of(PrepareOptions)
def prepare(trips: tuple[str, ...], out: str, **options: Any) -> Result:
    """Turn an operator's trip files, or its docks' status, into a dataset.

    TRIPS are files, folders or globs of CSV, xlsx, parquet or JSON, which may be packed. Without them, the trips are
    estimated from --status.
    """
    with collecting_warnings() as warnings:
        account = distfuse.prepare(trips, out, **options)
    lines = []
    if options["undo"]:
        lines.append("Took back the last append.")
        if account["until"]:
            lines.append(f"The counts are complete until {_readable_time(account['until'])}.")
    elif trips or account.get("estimated") or "status" not in account:
        lines += _counted(account, options)
    if status := account.get("status"):
        latest = _readable_time(status["latest"])
        lines.append(f"Read {status['reports_read']:,} reports of status. The last is from {latest}.")
        lines += _dropped(status, " reports")
    if options["dry_run"]:
        lines = [*_previewed(account.get("preview", {})), *lines, "This was a dry run, so nothing was written."]
    else:
        lines.append(f"Dataset: {out}")
    return Result(account | {"warnings": warnings}, "\n".join(lines), _step_after_prepare(out, options))


def _step_after_prepare(out: str, options: dict[str, Any]) -> str:
    if options["dry_run"]:
        return "if all that is right, run the command again with --out and without --dry-run"
    if (options["append"] or options["undo"]) and _can_be_forecast(out):
        command = command_line("forecast", out, "--update", "forecast", "--out", "forecast")
        return f"update your forecast, with {command}"
    if options["arrivals"]:
        return f"give this to the forecast of the departures, with --arrivals {shlex.quote(out)}"
    return _forecasting(out)


def _readable_time(iso_time: str) -> str:
    return iso_time.replace("T", " ")


def _previewed(preview: dict[str, Any]) -> list[str]:
    """Show how a dry run understood each file."""
    import pandas as pd

    def shown(rows: list[dict[str, str]]) -> str:
        return textwrap.indent(pd.DataFrame(rows).to_string(index=False), "  ") if rows else "  (none)"

    lines = []
    for file in preview.get("files", ()):
        lines.append(f"{file['source']}, and any file with the same columns. Each row is {file['each_row']}.")
        lines += [f"  {name or '(no name)'}: {role}" for name, role in file["columns"].items()]
        lines += ["Its first rows, as they are read:", shown(file["first_rows"]), ""]
    for name in ("stations", "covariates"):
        if name in preview:
            lines += [f"The first rows of the {name}:", shown(preview[name]), ""]
    return lines


def _can_be_forecast(dataset: str) -> bool:
    from distfuse.data.dataset import Dataset

    return Dataset.open(dataset).step.divides_an_hour


def _forecasting(dataset: str) -> str:
    """Suggest a forecast of the dataset as the next step, or a search if its step is too long for that."""
    if not _can_be_forecast(dataset):
        return f"fit the paper's model with {command_line('cv', dataset, '--out', 'run')}"
    command = command_line("forecast", dataset, "--holidays", "US", "--out", "forecast")
    return f"forecast with {command} (with your own country's code for US)"


def _counted(account: dict[str, Any], options: dict[str, Any]) -> list[str]:
    size = f"{account['stations']:,} stations over {account['days']:,} days."
    if account.get("estimated"):
        said = f"Estimated {account['trips_counted']:,} trips from the changes in the status, at {size}"
    else:
        trips = f"{account['trips_counted']:,} of {account['trips_read']:,} trips"
        if options["arrivals"]:
            trips = f"the ends of {trips}"
        said = f"Counted {trips}. The dataset has {size}" if options["append"] else f"Counted {trips}, at {size}"
    return [said, *_dropped(account), f"The counts are complete until {_readable_time(account['until'])}."]


def _dropped(account: dict[str, Any], unit: str = "") -> list[str]:
    return [f"Dropped {number:,}{unit}: {reason.replace('_', ' ')}" for reason, number in account["dropped"].items()]


@click.command(cls=Command, example="distfuse describe city")
@click.argument("dataset")
def describe(dataset: str) -> Result:
    """Show a dataset's size, quiet stations and neighbours."""
    import pandas as pd

    about = distfuse.describe(dataset)
    quiet = about["quiet_stations"]
    stations = "simulated stations" if about["simulated"] else "stations"
    lines = [
        f"{about['stations']:,} {stations}, {about['days']:,} days from "
        f"{about['first_day']} to {about['last_day']} ({about['absent_days']:,} absent)",
        f"{about['trips']:,} trips in {about['rows']:,} rows, {about['share_of_zeros']:.1%} of them zero",
        f"Step: {about['step']}",
        *caveats({"estimated": about["estimated"]}),
    ]
    if about["selection"]:
        lines.append(about["selection"])
    if about["latest_status"]:
        lines.append(f"The docks' status goes up to {_readable_time(about['latest_status'])}.")
    lines += [
        f"Covariates: {name_some(about['covariates'], 30) or 'none'}",
        f"Quiet stations, under a trip a day: {len(quiet):,}, of which {len(about['stations_without_trips']):,} "
        f"have none. {name_some(quiet)}",
        "\nNeighbours by radius in metres:",
        pd.DataFrame(about["neighbours"]).round(2).to_string(index=False, formatters={"radius": "{:g}".format}),
        f"\nRecommended radius: {about['recommended_radius']:g} m",
    ]
    return Result(about, "\n".join(lines), _forecasting(dataset))


@click.command(cls=Command, example="distfuse simulate --stations 50 --days 28 --out city")
@_out
@options_of(SimulateOptions)
def simulate(out: str, **options: Any) -> Result:
    """Write a simulated city of any size."""
    distfuse.simulate(out, **options)
    fields = {"simulated": True, "stations": options["stations"], "days": options["days"]}
    text = f"Simulated {options['stations']:,} stations over {options['days']:,} days.\nDataset: {out}"
    return Result(fields, text, _forecasting(out))
