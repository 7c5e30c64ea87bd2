"""Running `cv` with a grid of its own, for the scripts in jobs/.

Users have copied those scripts, so `run_job` and `log_spaced` must keep their names and this module.
"""

import socket
import sys
from typing import Any

import click

import distfuse
from distfuse.cli.output import Command, Result, skip_final_collection
from distfuse.cli.parameters import options_of
from distfuse.cli.searches import run_search, simulated_city
from distfuse.options import SearchOptions
from distfuse.progress import log


def run_job(description: str | None, stations: int, days: int, **defaults: Any) -> None:
    """Run `cv` on the script's command line, with these `defaults` for its options.

    Without --data, the job simulates a city with this many stations and days.
    """
    example = f"ray job submit -- python {sys.argv[0]} --data s3://bucket/city --out s3://bucket/run"

    @click.command(cls=Command, help=description, usual=("data", "out"), example=example)
    @click.option("--data", metavar="URI", help="The dataset. Without it, a city of the same size is simulated.")
    @options_of(SearchOptions, **defaults)
    def job(data: str | None, **options: Any) -> Result:
        from distfuse.data.storage import Location

        if options["edges"] is not None and options["radius"] == defaults["radius"]:
            options["radius"] = None
        log.info(f"The data is {Location.of(data) if data else 'simulated, since --data is not given'}.")
        out = Location.of(options["out"])
        host = "" if out.is_remote else f" on {socket.gethostname()}"
        log.info(f"The results go to {out}{host}.")
        estimator = distfuse.FusedLassoCV(**options)
        if data:
            return run_search(estimator, data)
        with simulated_city(stations=stations, days=days) as dataset:
            return run_search(estimator, dataset)

    skip_final_collection()
    job()


def log_spaced(first: float, last: float, count: int) -> list[float]:
    return [first * (last / first) ** (step / (count - 1)) for step in range(count)]
