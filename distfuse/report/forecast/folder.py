"""Writing a forecast's folder: its tables, its model and its report."""

from collections.abc import Collection

from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.folders import FolderKind, changing
from distfuse.data.geojson import geojson_bytes, point_features
from distfuse.data.storage import Location
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.results import ForecastResults
from distfuse.forecaster.saving import check_not_older, forecaster_files, revision_entry, version_1_files
from distfuse.report.forecast.page import page_of
from distfuse.report.parts.page import csv_with_names, report_files
from distfuse.threads import in_threads


def _unlisted(present: Collection[str]) -> list[str]:
    """Name the files of a folder from the release whose manifest did not list them."""
    outputs = ["forecast", "station_days", "city_days"]
    tables = [
        "city_days",
        "stations",
        "station_types",
        "effects",
        "daily_totals",
        "unusual_days",
        "outages",
        "recent_ratios",
    ]
    if "model/arrivals/forecaster.json" in present:
        outputs.append("stock")
        tables += ["stock", "stock_ranking"]
    endings = [".parquet"]
    if "forecast.csv" in present and "station_days.csv" in present:
        endings.append(".csv")
    return [
        *(name + ending for name in outputs for ending in endings),
        "report.html",
        *(f"tables/{name}.csv" for name in tables),
        *version_1_files("model/"),
    ]


FORECAST = FolderKind("forecast", _unlisted)


def write_forecast(results: ForecastResults, stored: FittedForecaster, folder: Location) -> None:
    """Write the folder whole or not at all, so that an hourly update may replace the folder that it read.

    `stored` is the forecaster behind the results, with the options that its next update should keep.
    """
    stations = stored.departures.stations
    outputs = results.outputs

    def model_and_report() -> dict[str, bytes]:
        files = {f"model/{name}": content for name, content in forecaster_files(stored).items()}
        files |= report_files(page_of(results), results.tables, stations)
        if results.docks:
            places = results.docks.by_station(results.request.interval)
            files["stations.geojson"] = geojson_bytes(point_features(places, stored.departures.timezone))
        if stored.writes_csv:
            files |= {f"{name}.csv": csv_with_names(table, stations) for name, table in outputs.items()}
        return files

    def compressed() -> dict[str, bytes]:
        return {f"{name}.parquet": table_bytes(".parquet", [table])[0] for name, table in outputs.items()}

    files, tables = in_threads([model_and_report, compressed])
    with changing(folder, FORECAST) as change:
        check_not_older(folder, FORECAST.name, stored)
        formats.put_files(change, FORECAST.name, results.summary | revision_entry(stored), files | tables)
