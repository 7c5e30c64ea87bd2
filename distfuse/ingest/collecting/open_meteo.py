"""Fetching a city's past and coming weather from Open-Meteo's forecast API."""

import contextlib
import json
from urllib.parse import urlencode, urlsplit

import numpy as np
import pandas as pd

from distfuse.errors import InputError
from distfuse.ingest.collecting.client import FeedClient, shown

MOST_PAST_DAYS = 92  # the API's limit
DAYS_AHEAD = 4
# The hours by which each variable's stamp lies after the start of its hour. Precipitation is the last hour's sum.
VARIABLES = {"temperature_2m": 0, "precipitation": 1}
_PLAUSIBLE = {"temperature_2m": (-90, 60), "precipitation": (0, 400)}  # in °C and mm


def fetch_weather(url: str, lat: float, lon: float, past_days: int, zone: str) -> pd.DataFrame:
    """Return the VARIABLES by the hour of the city's wall clock. Raises `InputError` or `FeedDownError`."""
    query = {
        "latitude": f"{lat:.2f}",
        "longitude": f"{lon:.2f}",
        "hourly": ",".join(VARIABLES),
        "past_days": min(past_days, MOST_PAST_DAYS),
        "forecast_days": DAYS_AHEAD,
        "timeformat": "unixtime",  # local stamps would all have today's offset, even across a change of the clocks
    }
    with contextlib.closing(FeedClient(url, {})) as client:
        address = urlsplit(url)._replace(query=urlencode(query, safe=",")).geturl()
        body = client.get(client.linked(address)).body
    try:
        hourly = json.loads(body or b"")["hourly"]
        table = pd.DataFrame({name: _by_local_hour(hourly, name, zone) for name in VARIABLES}).dropna(how="all")
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        table = pd.DataFrame()
    if table.empty:
        raise InputError(f"{shown(url)} gave no hourly temperature and precipitation.")
    return table.rename_axis("time")


def _by_local_hour(hourly: dict[str, list], name: str, zone: str) -> pd.Series:
    starts = pd.to_datetime(np.array(hourly["time"], np.int64) - 3600 * VARIABLES[name], unit="s", utc=True)
    hours = starts.tz_convert(zone).tz_localize(None).floor("h").as_unit("ms")
    values = pd.Series(hourly[name], hours, float)
    return values.where(values.between(*_PLAUSIBLE[name])).groupby(level=0).mean()
