"""Writing a forecast's folder: its tables, its model and its report."""

from collections.abc import Collection

import numpy as np

from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.folders import FolderKind, changing
from distfuse.data.storage import Location
from distfuse.forecast.saving import SavedForecaster, check_not_older, forecaster_files, version_1_files
from distfuse.report.forecast.content import ForecastReport
from distfuse.report.forecast.page import page_of
from distfuse.report.parts.page import csv_with_names, report_files
from distfuse.threads import side_by_side


def _unlisted(present: Collection[str]) -> list[str]:
    """What the release wrote whose manifest had no list."""
    stock = ["stock"] if "model/arrivals/forecaster.json" in present else []
    endings = [".parquet", *[".csv"] * ("forecast.csv" in present and "station_days.csv" in present)]
    tables = ["city_days", "stations", "station_types", "effects", "daily_totals", "unusual_days", "outages"]
    tables += ["recent_ratios", *stock, *(f"{name}_ranking" for name in stock)]
    results = [name + ending for name in ("forecast", "station_days", "city_days", *stock) for ending in endings]
    return [*results, "report.html", *(f"tables/{name}.csv" for name in tables), *version_1_files("model/")]


FORECAST = FolderKind("forecast", _unlisted)


def write_forecast(
    report: ForecastReport, saved: SavedForecaster, folder: Location, updated_from: np.datetime64 | None
) -> None:
    """Whole or not at all, so that an hourly update may replace the folder that it read."""
    stations, results = report.forecast.model.stations, report.results.items()

    def model_and_report() -> dict[str, bytes]:
        files = {f"model/{name}": content for name, content in forecaster_files(saved).items()}
        files |= report_files(page_of(report), report.tables, stations)
        return files | {f"{name}.csv": csv_with_names(own, stations) for name, own in results if saved.options["csv"]}

    def compressed() -> dict[str, bytes]:
        return {f"{name}.parquet": table_bytes(".parquet", [own])[0] for name, own in results}

    files, tables = side_by_side([model_and_report, compressed])
    with changing(folder, FORECAST) as change:
        check_not_older(folder, FORECAST.name, saved.model.origin, updated_from)
        formats.put_files(change, FORECAST.name, report.summary, files | tables)
