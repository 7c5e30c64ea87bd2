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
    file, forecast = archive / f"forecast-{forecast['origin'].iloc[0]:%Y-%m-%dT%H}.parquet", forecast.copy(deep=False)
    forecast.attrs = {"interval": interval}
    with claimed(archive, WAIT_SECONDS):
        check_replaceable(file, _COLUMNS)
        for name in () if archive.is_remote else archive.files():
            if re.fullmatch(rf"\.{_NAME}\.\w+\.tmp", name):  # left by a killed command
                (archive / name).remove()
        file.write(formats.parquet_bytes(forecast))


def archived_origins(archive: Location) -> dict[np.datetime64, Location]:
    found: dict[np.datetime64, Location] = {
        np.datetime64(m[1], "h"): archive / name for name in archive.files() if (m := re.fullmatch(_NAME, name))
    }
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
