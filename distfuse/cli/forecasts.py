"""The `forecast`, `route`, `backtest` and `score` commands."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import distfuse
from distfuse.cli.output import Command, Result, caveats, command_line
from distfuse.cli.parameters import covariates_option, options_of, taken
from distfuse.errors import InputError
from distfuse.options import (
    BacktestOptions,
    ForecastOptions,
    ReadingOptions,
    RouteOptions,
    ScoreOptions,
    WeatherOptions,
)

if TYPE_CHECKING:
    from distfuse.data.storage import Location

_arrivals = click.option(
    "--arrivals",
    metavar="DATASET",
    help="The same trips from `prepare --arrivals`. Adds the net flow, and the stock that lasts each day.",
)


@click.command(
    cls=Command,
    usual=("out", "holidays", "days", "hours", "covariates", "arrivals", "update"),
    example="distfuse forecast city --holidays US --days 3 --out forecast",
)
@click.argument("dataset")
@click.option("--out", required=True, metavar="FOLDER", help="The folder to write. An earlier forecast is replaced.")
@covariates_option
@_arrivals
@click.option("--stations", metavar="FILE", help="Further stations to forecast, such as planned ones.")
@click.option(
    "--update",
    metavar="FOLDER",
    help="An earlier forecast, whose model takes in the new counts. Its options are kept unless you give them again.",
)
@click.option("--csv/--no-csv", default=None, help="Write the forecast as CSV too.")
@click.option("--archive", metavar="FOLDER", help="Also keep the forecast here, under its origin, for `score`.")
@options_of(ForecastOptions)
@options_of(ReadingOptions)
def forecast(
    dataset: str, out: str, update: str | None, csv: bool | None, archive: str | None, **options: Any
) -> Result:
    """Forecast every station, from the hour after the last observed one.

    If the dataset has the docks' status, it also says which stations will be empty or full, and what to move.
    """
    from distfuse.data.folders import writable
    from distfuse.data.storage import Location
    from distfuse.distributed.placement import warn_if_in_upload
    from distfuse.forecaster.archive import check_archive
    from distfuse.report.forecast.folder import FORECAST

    folder = Location.of(out)
    warn_if_in_upload(folder)
    if archive is not None:
        check_archive(Location.of(archive))
    inputs = {name: options.pop(name) for name in ("stations", "covariates", "arrivals")}
    inputs |= taken(options, ReadingOptions)
    # Held from before the earlier model is read, so that a second update starts from this one's result.
    with writable(folder, FORECAST):
        if update is None:
            estimator = distfuse.DemandForecaster(**options).fit(dataset, **inputs)
        else:
            estimator = _earlier_forecaster(update, options).update(dataset, **inputs)
        result = forecast_result(estimator, folder, csv, archive)
    if archive:
        step = f"once the counts have come, score it with {command_line('score', archive, dataset, '--out', 'scores')}"
    else:
        command = command_line("backtest", dataset, *_holiday_arguments(options), "--out", "backtest")
        step = f"open the report, and test past weeks with {command}"
    return replace(result, next_step=step)


def _earlier_forecaster(folder: str, options: dict[str, Any]) -> "distfuse.DemandForecaster":
    """Load the forecaster to update. It keeps its options, except those that were typed on this command line."""
    earlier = distfuse.load(folder)
    if not isinstance(earlier, distfuse.DemandForecaster):
        raise InputError(f"{folder} is a model from `fit` or `cv`. Give --update the folder of an earlier forecast.")
    source_of = click.get_current_context().get_parameter_source
    given = {name: value for name, value in options.items() if source_of(name) != ParameterSource.DEFAULT}
    return earlier.set_params(**given)


def _holiday_arguments(options: dict[str, Any]) -> list[str]:
    """Repeat --holidays, if it was given, for the command that is suggested next."""
    return ["--holidays", options["holidays"]] if options["holidays"] else []


def forecast_result(
    estimator: "distfuse.DemandForecaster", folder: "Location", csv: bool | None, archive: str | None = None
) -> Result:
    """Write a fitted forecaster's folder, and give what the command prints of it."""
    estimator.write(folder.uri, csv, archive)
    fields = estimator.summary()
    lines = caveats(fields) + fields.pop("finding")
    fields |= {"forecast": str(folder / "forecast.parquet"), "report": str(folder / "report.html")}
    if fields["latest_status"]:
        lines += [f"Risk: {folder / 'risk.parquet'}", f"Moves: {folder / 'tables/moves.csv'}"]
    lines += [f"Forecast: {fields['forecast']}", f"Report: {fields['report']}"]
    return Result(fields, "\n".join(lines), "open the report")


@click.command(
    cls=Command,
    usual=("out", "vans", "van_capacity", "hours", "depot", "returns", "start"),
    example="distfuse route forecast --vans 3 --van-capacity 20 --hours 4 --depot 59.91,10.75 --out routes",
)
@click.argument("forecast")
@click.option("--out", required=True, metavar="FOLDER", help="The folder to write. An earlier plan is replaced.")
@options_of(RouteOptions)
def route(forecast: str, out: str, **options: Any) -> Result:
    """Plan the vans' routes, to save the most trips and returns.

    FORECAST is the folder that `forecast` wrote from a dataset with the docks' status.
    """
    from distfuse.data.storage import Location

    fields = distfuse.route(forecast, out, **options)
    folder = Location.of(out)
    lines = caveats(fields) + fields.pop("finding")
    del fields["tables"]
    fields |= {"routes": str(folder / "routes.parquet"), "report": str(folder / "report.html")}
    lines += [f"Routes: {fields['routes']}", f"Report: {fields['report']}"]
    return Result(fields, "\n".join(lines), "open the report, which has a sheet for each driver")


@click.command(
    cls=Command,
    usual=("out", "holidays", "horizon", "weeks"),
    example="distfuse backtest city --holidays US --horizon day --out backtest",
)
@click.argument("dataset")
@covariates_option
@_arrivals
@options_of(BacktestOptions)
@options_of(WeatherOptions)
def backtest(dataset: str, covariates: Any, arrivals: str | None, **options: Any) -> Result:
    """Replay past weeks, to see how good the forecasts are."""
    import pandas as pd

    from distfuse.data.storage import Location
    from distfuse.distributed.placement import warn_if_in_upload

    out = Location.of(options["out"])
    warn_if_in_upload(out)
    reading = taken(options, WeatherOptions)
    estimator = distfuse.Backtest(**options).fit(dataset, None, covariates, arrivals, **reading)
    fields = estimator.summary()
    fields["report"] = str(out / "report.html")
    weeks = pd.DataFrame(fields["weeks"])
    lines = caveats(fields) + fields.pop("finding")
    lines += ["", weeks.round(3).to_string(index=False), "", f"Forecasts: {out / 'forecasts.parquet'}"]
    lines.append(f"Report: {fields['report']}")
    command = command_line("forecast", dataset, *_holiday_arguments(options), "--out", "forecast")
    return Result(fields, "\n".join(lines), f"open the report, and forecast with {command}")


@click.command(cls=Command, example="distfuse score archive city --out scores")
@click.argument("archive")
@click.argument("dataset")
@click.option("--out", required=True, metavar="FOLDER", help="The folder to write. Earlier scores are replaced.")
@options_of(ScoreOptions)
def score(archive: str, dataset: str, out: str, **options: Any) -> Result:
    """Score the forecasts that were issued, against what then happened.

    ARCHIVE is the folder that `forecast --archive` writes.
    """
    from distfuse.data.storage import Location

    fields = distfuse.score(archive, dataset, out, **options)
    folder = Location.of(out)
    lines = caveats(fields) + fields.pop("finding")
    del fields["tables"]
    fields |= {"forecasts": str(folder / "forecasts.parquet"), "report": str(folder / "report.html")}
    lines += [f"Forecasts: {fields['forecasts']}", f"Report: {fields['report']}"]
    return Result(fields, "\n".join(lines), "open the report, to see which stations and lead times were missed most")
