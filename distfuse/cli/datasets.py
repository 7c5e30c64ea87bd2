"""The commands that make and describe datasets."""

from typing import Any

import click

import distfuse
from distfuse.cli.output import Command, Result
from distfuse.cli.parameters import options_of
from distfuse.errors import collecting_warnings, name_some
from distfuse.options import PrepareOptions, SimulateOptions

_out = click.option("--out", required=True, metavar="DATASET", help="The folder to write.")


@click.command(cls=Command)
@click.argument("trips", nargs=-1, required=True)
@_out
@options_of(PrepareOptions)
def prepare(trips: tuple[str, ...], out: str, **options: Any) -> Result:
    """Turn an operator's trip files into a dataset.

    TRIPS are files, folders or globs of CSV, zip, gzip, xlsx or parquet.
    """
    with collecting_warnings() as warnings:
        account = distfuse.prepare(trips, out, **options)
    lines = [
        f"Counted {'the ends of ' * options['arrivals']}{account['trips_counted']:,} of {account['trips_read']:,} "
        f"trips{'. The dataset has' if options['append'] else ', at'} {account['stations']:,} stations "
        f"over {account['days']:,} days.",
        *(f"Dropped {number:,}: {reason.replace('_', ' ')}" for reason, number in account["dropped"].items()),
        f"The counts are complete until {account['until'].replace('T', ' ')}.",
        f"Dataset: {out}",
    ]
    return Result(account | {"warnings": warnings}, "\n".join(lines))


@click.command(cls=Command)
@click.argument("dataset")
def describe(dataset: str) -> Result:
    """Show a dataset's size, quiet stations and neighbours."""
    import pandas as pd

    about = distfuse.describe(dataset)
    quiet = about["quiet_stations"]
    lines = [
        f"{about['stations']:,} {'simulated ' * about['simulated']}stations, {about['days']:,} days from "
        f"{about['first_day']} to {about['last_day']} ({about['absent_days']:,} absent)",
        f"{about['trips']:,} trips in {about['rows']:,} rows, {about['share_of_zeros']:.1%} of them zero",
        f"Covariates: {name_some(about['covariates'], 30) or 'none'}",
        f"Quiet stations, under a trip a day: {len(quiet):,}, of which {len(about['stations_without_trips']):,} "
        f"have none. {name_some(quiet)}",
        "\nNeighbours by radius in metres:",
        pd.DataFrame(about["neighbours"]).round(2).to_string(index=False, formatters={"radius": "{:g}".format}),
        f"\nRecommended radius: {about['recommended_radius']:g} m",
    ]
    return Result(about, "\n".join(lines))


@click.command(cls=Command)
@_out
@options_of(SimulateOptions)
def simulate(out: str, **options: Any) -> Result:
    """Write a simulated city of any size."""
    distfuse.simulate(out, **options)
    fields = {"simulated": True, "stations": options["stations"], "days": options["days"]}
    return Result(fields, f"Simulated {options['stations']:,} stations over {options['days']:,} days.\nDataset: {out}")
