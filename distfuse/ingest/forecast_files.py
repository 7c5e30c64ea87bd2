"""Reading the station and covariate files that are given to a forecast or a prediction beside its dataset."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.stations.changes import warn_of_outliers
from distfuse.ingest.stations.matching import spelt_as
from distfuse.ingest.stations.table import read_station_file
from distfuse.ingest.trips.grid import as_times
from distfuse.options import STATION_COLUMNS, ReadingOptions, WeatherOptions


def read_added_stations(file: PathLike, known: pd.Index, options: ReadingOptions) -> pd.DataFrame:
    """Read a station file, taking the ids from the column that has most of those `known`."""
    table = read_station_file(Location.of(file), options)
    for role in STATION_COLUMNS:
        asked = getattr(options, f"{role}_column")
        if asked is not None and named_column(table.header, asked) is None:
            raise InputError(f"--{role}-column names '{asked}', which {table.source} lacks. Check its spelling.")
    spellings = [pd.Index(spelt_as(known, keys)) for keys in table.keys.values()]
    usable = [ids for ids in spellings if ids.is_unique and "" not in ids] or spellings
    best_ids = max(usable, key=lambda ids: ids.isin(known).sum())
    stations = table.places.assign(station_id=best_ids)
    if "capacity" in stations:
        stations["capacity"] = stations["capacity"].where(stations["capacity"] > 0)
    lost = stations["lat"].isna() & has_coordinates(stations)
    if lost.any():
        warn(f"Stations without usable coordinates are left out: {name_some(stations['station_id'][lost])}.")
    warn_of_outliers(stations[~lost])
    return stations[~lost]


def read_added_covariates(
    files: object,
    names: Sequence[str],
    categories: Collection[str],
    options: WeatherOptions,
    every: bool = True,
    whole_days: bool = True,
) -> pd.DataFrame:
    """Read the covariates `names` by the hour, or without names all that there are.

    With `whole_days`, a rule for gaps also fills the rest of the files' first and last day.
    """
    found = read_covariates(files, options, names, categories, every)
    table = pd.DataFrame(
        {column.rule.name: column.as_given() if whole_days else column.within_span() for column in found}
    )
    return table.assign(time=as_times(table.index.to_numpy(np.int64)))
