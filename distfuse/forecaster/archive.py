"""The archive of issued forecasts: a folder with one parquet file for each origin, and another for its risk."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.export import check_replaceable
from distfuse.data.folders import WAIT_SECONDS
from distfuse.data.locks import claimed
from distfuse.data.storage import Location
from distfuse.docks.forecast import DockForecast
from distfuse.errors import InputError

_ORIGIN = r"-(\d{4}-\d\d-\d\dT\d\d)\.parquet"
_NAME = f"forecast{_ORIGIN}"
_RISK = "_risk/risk"  # readers of parquet skip a folder that starts so, and see one table of forecasts
_COLUMNS = ["station_id", "time", "expected", "lower", "upper", "status"]


def check_archive(archive: Location) -> None:
    if archive.is_file():
        raise InputError(f"{archive} is a file, and an archive is a folder. Choose another path.")


def add_to_archive(archive: Location, forecast: pd.DataFrame, interval: float, docks: DockForecast | None) -> None:
    """A forecast or a risk that is issued again from the same origin replaces the earlier one."""
    check_archive(archive)
    origin = forecast["origin"].iloc[0]
    file = archive / f"forecast-{origin:%Y-%m-%dT%H}.parquet"
    forecast = forecast.copy(deep=False)
    forecast.attrs = {"interval": interval}
    with claimed(archive, WAIT_SECONDS):
        check_replaceable(file, _COLUMNS)
        if not archive.is_remote:
            _remove_unfinished_files(archive)
        file.write(formats.parquet_bytes(forecast))
        if docks and not docks.is_old:
            risk = docks.risk(interval).copy(deep=False)
            risk.attrs = {"latest_status": str(docks.model.latest)}
            (archive / f"{_RISK}-{docks.origin}.parquet").write(formats.parquet_bytes(risk))


def _remove_unfinished_files(archive: Location) -> None:
    """A command that is killed may leave one on a disk."""
    for name in archive.files():
        if re.fullmatch(rf"(\.forecast|_risk/\.risk){_ORIGIN}\.\w+\.tmp", name):
            (archive / name).remove()


def archived_origins(archive: Location) -> dict[np.datetime64, Location]:
    """The file of each archived forecast, by its origin."""
    found: dict[np.datetime64, Location] = {}
    for name in archive.files():
        if match := re.fullmatch(_NAME, name):
            found[np.datetime64(match[1], "h")] = archive / name
    if not found:
        raise InputError(
            f"{archive} holds no archived forecasts. Give the folder that `distfuse forecast --archive` writes."
        )
    return found


def archived_risks(archive: Location) -> dict[np.datetime64, Location]:
    """The file of each archived risk, by its origin."""
    matches = (re.fullmatch(_RISK + _ORIGIN, name) for name in archive.files())
    return {np.datetime64(match[1], "h"): archive / match[0] for match in matches if match}


def read_archived(files: list[Location]) -> Iterator[pd.DataFrame]:
    """Each has the `interval` of its bounds among its `attrs`."""
    for file in files:
        forecast = formats.read_parquet(file)
        if not {*_COLUMNS, "origin"} <= set(forecast) or "interval" not in forecast.attrs:
            raise formats.damaged(file, "it is not an archived forecast")
        yield forecast
