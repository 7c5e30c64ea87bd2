"""The `distfuse` command. Each command imports what it needs when it runs, so that --help is quick."""

import click

import distfuse
from distfuse.cli.datasets import collect, describe, prepare, simulate
from distfuse.cli.demo import demo
from distfuse.cli.forecasts import backtest, forecast, route, score
from distfuse.cli.help import SectionedGroup
from distfuse.cli.models import fit, predict
from distfuse.cli.output import skip_final_collection
from distfuse.cli.searches import cv, study
from distfuse.cli.service import serve


@click.group(
    cls=SectionedGroup,
    sections={
        "Make a dataset": [prepare, collect, describe],
        "Forecast, which is what most users want": [forecast, route, serve, backtest, score],
        "The paper's model, to describe a few weeks of demand": [fit, cv, study, predict],
        "Try it without data": [demo, simulate],
    },
    example="distfuse prepare trips --out city\ndistfuse forecast city --holidays US --out forecast",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(distfuse.__version__)
def main() -> None:
    """Model and forecast hourly demand at every station of a network. Any path may be local or s3://."""
    skip_final_collection()
