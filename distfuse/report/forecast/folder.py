"""Writing a forecast's folder: its tables, its model and its report."""

from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.storage import Location
from distfuse.forecast.saving import forecaster_files
from distfuse.report.forecast.content import ForecastReport
from distfuse.report.forecast.page import page_of
from distfuse.report.parts.page import report_files

FORECAST_FILES = ("forecast.*", "station_days.*", "city_days.*", "stock.*", "report.html", "tables/*.csv", "model/*")


def check_forecast_folder(folder: Location) -> None:
    """Fail before the work, not after it."""
    formats.check_replaceable(folder, "forecast", FORECAST_FILES)


def write_forecast(report: ForecastReport, folder: Location, csv: bool) -> None:
    """Whole or not at all, so that an hourly update may replace the folder that it read."""
    files, arrivals = report_files(page_of(report), report.tables), report.flow.arrivals.model if report.flow else None
    files |= {f"model/{name}": content for name, content in forecaster_files(report.forecast.model, arrivals).items()}
    for name, table in report.results.items():
        files |= {name + ending: table_bytes(ending, [table])[0] for ending in (".parquet", ".csv")[: 1 + csv]}
    with formats.replacing_folder(folder, "forecast", FORECAST_FILES, "forecast.parquet") as put:
        for name, content in files.items():
            put(name, content)
        put("forecast.json", formats.manifest_bytes("forecast", report.summary))
