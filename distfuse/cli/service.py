"""The `serve` command."""

from typing import Any

import click

from distfuse.cli.output import Command, Result
from distfuse.cli.parameters import options_of, taken
from distfuse.errors import InputError
from distfuse.options import FeedOptions, ServerOptions, UpdateOptions


@click.command(
    cls=Command,
    usual=("out", "demo", "port", "holidays", "trips", "dataset", "weather", "vans", "depot"),
    example="distfuse serve https://example.org/gbfs.json --holidays NO --vans 2 --depot 59.91,10.75 --out service",
)
@click.argument("url", required=False)
@click.option("--out", metavar="FOLDER", help="The folder to write. The same command again carries on in it.")
@click.option("--demo", is_flag=True, help="Run a simulated city on a fast clock, in place of a feed.")
@options_of(FeedOptions)
@options_of(UpdateOptions, vans=None)
@options_of(ServerOptions)
def serve(url: str | None, out: str | None, demo: bool, **options: Any) -> Result:
    """Record a live feed, keep its forecast up to date, and serve a board and an API.

    URL is the address of a system's gbfs.json. It runs until you stop it.
    """
    if demo == (url is not None):
        raise InputError("Give either the address of a feed, or --demo.")
    from distfuse.data.storage import Location
    from distfuse.service import running
    from distfuse.service.demo import serve_demo

    feed = FeedOptions(**taken(options, FeedOptions))
    server = ServerOptions(**taken(options, ServerOptions))
    updates = UpdateOptions(**options)
    if url is None:
        account = serve_demo(out, feed, updates, server)
    elif out is None:
        raise InputError("The service's folder is missing. Give it with --out.")
    else:
        account = running.serve(url, Location.of(out), feed, updates, server)
    text = f"Recorded {account['snapshots']:,} new snapshot(s), and made {account['updates']['done']:,} update(s)."
    return Result(account, text, "give your own feed's address" if demo else "run the same command to carry on")
