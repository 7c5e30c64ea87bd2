"""The `forecast` and `backtest` commands."""

from typing import TYPE_CHECKING, Any

import click

import distfuse
from distfuse.cli.output import Command, Result
from distfuse.cli.parameters import covariates_option, options_of, taken
from distfuse.errors import InputError
from distfuse.options import BacktestOptions, ForecastOptions, ReadingOptions, WeatherOptions

if TYPE_CHECKING:
    from distfuse.data.storage import Location

_arrivals = click.option(
    "--arrivals",
    metavar="DATASET",
    help="The same trips from `prepare --arrivals`. Adds the net flow, and the stock that lasts each day.",
)


@click.command(cls=Command)
@click.argument("dataset")
@click.option("--out", required=True, metavar="FOLDER", help="The folder to write. An earlier forecast is replaced.")
@covariates_option
@_arrivals
@click.option("--stations", metavar="FILE", help="Further stations to forecast, such as planned ones.")
@click.option("--update", metavar="FOLDER", help="An earlier forecast, whose model takes in the new counts.")
@click.option("--csv", is_flag=True, help="Write the forecast as CSV too.")
@options_of(ForecastOptions)
@options_of(ReadingOptions)
def forecast(dataset: str, out: str, update: str | None, csv: bool, **options: Any) -> Result:
    """Forecast every station, from the hour after the last observed one."""
    from distfuse.data.storage import Location
    from distfuse.distributed.placement import warn_if_in_upload
    from distfuse.report.forecast.folder import check_forecast_folder

    folder = Location.of(out)
    check_forecast_folder(folder)
    warn_if_in_upload(folder)
    inputs = {name: options.pop(name) for name in ("stations", "covariates", "arrivals")} | taken(
        options, ReadingOptions
    )
    if update is None:
        estimator = distfuse.DemandForecaster(**options).fit(dataset, **inputs)
    elif isinstance(earlier := distfuse.load(update), distfuse.DemandForecaster):
        estimator = earlier.set_params(**options).update(dataset, **inputs)
    else:
        raise InputError(f"{update} is a model from `fit` or `cv`. Give --update the folder of an earlier forecast.")
    return forecast_result(estimator, folder, csv)


def forecast_result(estimator: "distfuse.DemandForecaster", folder: "Location", csv: bool) -> Result:
    from distfuse.report.forecast.folder import write_forecast
    from distfuse.report.forecast.page import finding

    report = estimator._report()
    write_forecast(report, folder, csv)
    fields = report.summary | {"forecast": str(folder / "forecast.parquet"), "report": str(folder / "report.html")}
    lines = ["The data is simulated."] * report.summary["simulated"] + finding(report)
    return Result(fields, "\n".join([*lines, f"Forecast: {fields['forecast']}", f"Report: {fields['report']}"]))


@click.command(cls=Command)
@click.argument("dataset")
@covariates_option
@_arrivals
@options_of(BacktestOptions)
@options_of(WeatherOptions)
def backtest(dataset: str, covariates: Any, arrivals: str | None, **options: Any) -> Result:
    """Replay past weeks, to see how good the forecasts are."""
    from distfuse.data.storage import Location
    from distfuse.distributed.placement import warn_if_in_upload
    from distfuse.report.forecast.backtest import finding

    out = Location.of(options["out"])
    warn_if_in_upload(out)
    reading = taken(options, WeatherOptions)
    estimator = distfuse.Backtest(**options).fit(dataset, None, covariates, arrivals, **reading)
    result, tables = estimator._result, estimator.tables_
    weeks = tables["by_week"].assign(week=tables["by_week"]["week"].dt.strftime("%Y-%m-%d"))
    fields = {
        "horizon": options["horizon"],
        "methods": tables["methods"].to_dict("records"),
        "weeks": weeks.to_dict("records"),
        "coverage": tables["coverage"].to_dict("records"),
        "coverage_of_totals": tables["coverage_of_totals"].to_dict("records"),
        "simulated": result.plan.inputs.dataset.simulated,
        "report": str(out / "report.html"),
    }
    if "stock" in tables:
        fields["stock"] = tables["stock"].to_dict("records")
    lines = ["The data is simulated."] * fields["simulated"] + finding(result, tables)
    lines += ["", weeks.round(3).to_string(index=False), "", f"Forecasts: {out / 'forecasts.parquet'}"]
    return Result(fields, "\n".join([*lines, f"Report: {fields['report']}"]))
