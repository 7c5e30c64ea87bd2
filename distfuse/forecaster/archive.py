"""The archive of issued forecasts: a folder with one parquet file for each origin."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.export import check_replaceable
from distfuse.data.folders import WAIT_SECONDS
from distfuse.data.locks import claimed
from distfuse.data.storage import Location
from distfuse.errors import InputError

_NAME = r"forecast-(\d{4}-\d\d-\d\dT\d\d)\.parquet"
_COLUMNS = ["station_id", "time", "expected", "lower", "upper", "status"]


def check_archive(archive: Location) -> None:
    if archive.is_file():
        raise InputError(f"{archive} is a file, and an archive is a folder. Choose another path.")


def add_to_archive(archive: Location, forecast: pd.DataFrame, interval: float) -> None:
    """A forecast that is issued again from the same origin replaces the earlier one."""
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


def _remove_unfinished_files(archive: Location) -> None:
    """A command that is killed may leave one on a disk."""
    for name in archive.files():
        if re.fullmatch(rf"\.{_NAME}\.\w+\.tmp", name):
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


def read_archived(files: list[Location]) -> Iterator[pd.DataFrame]:
    """Each has the `interval` of its bounds among its `attrs`."""
    for file in files:
        forecast = formats.read_parquet(file)
        if not {*_COLUMNS, "origin"} <= set(forecast) or "interval" not in forecast.attrs:
            raise formats.damaged(file, "it is not an archived forecast")
        yield forecast
