"""The `demo` command, which runs a search and a forecast on a simulated city."""

from typing import Any

import click

import distfuse
from distfuse.cli.forecasts import forecast_result
from distfuse.cli.output import Command, Result, command_line
from distfuse.cli.searches import run_search, simulated_city

GRID: dict[str, Any] = {
    "radius": 1500,
    "lambda_l": 1,
    "lambda_n": [0.01, 0.04, 0.16, 0.64],
    "lambda_h": [0.125, 0.5, 2, 8],
}


@click.command(cls=Command, example="distfuse demo --out demo")
@click.option("--out", default="runs/demo", show_default=True, metavar="RUN", help="The run's folder.")
def demo(out: str) -> Result:
    """Cross-validate a small simulated city on a local Ray, and forecast its trips and its empty stations."""
    import pandas as pd

    from distfuse.data.storage import Location

    estimator = distfuse.FusedLassoCV(**GRID, layers="day-type", metric="deviance", address="local", out=out)
    with simulated_city(status=True, stations=150, days=35) as city:
        search = run_search(estimator, city)
        weather = pd.read_parquet(f"{city}/covariates.parquet")
        weather["time"] += pd.Timedelta(days=35)  # the first days' again, in place of a weather forecast
        forecaster = distfuse.DemandForecaster(holidays="KR").fit(city, covariates=weather)
    forecast = forecast_result(forecaster, Location.of(out) / "forecast", csv=False)
    return Result(
        search.fields | {"forecast": forecast.fields},
        f"{search.text}\n\n{forecast.text}",
        f"open that report, and try your own trip files with {command_line('prepare', 'trips', '--out', 'city')}",
    )
