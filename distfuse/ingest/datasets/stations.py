"""Matching the stations of appended files to a dataset's, and adding those that are new."""

import numpy as np
import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import merged_stations
from distfuse.errors import name_some, warn
from distfuse.ingest.datasets.ledger import Ledger
from distfuse.ingest.forecast_files import read_added_stations
from distfuse.ingest.reading.values import listed_key
from distfuse.ingest.stations.changes import same_stations
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.grid import HourlyCounts
from distfuse.ingest.trips.merging import UNLISTED
from distfuse.ingest.trips.records import Trips
from distfuse.ingest.trips.station_list import COUNTED_TWICE, LEFT_OUT, UNKNOWN, UNPLACED, as_the_trips_tell
from distfuse.options import PrepareOptions
from distfuse.progress import log


def with_given_table(stations: pd.DataFrame, aliases: dict[str, str], options: PrepareOptions) -> pd.DataFrame:
    """A table that is given again adds its new stations, and its values replace those of the known ones."""
    if options.stations is None:
        return stations
    given = read_added_stations(options.stations, pd.Index(stations["station_id"]), options)
    given = given[~given["station_id"].isin(aliases)]
    return merged_stations(stations, given, options.stations, prefer_new=True)


def as_table(stations: pd.DataFrame, source: str) -> StationTable:
    keys = {name: list(map(listed_key, stations[name])) for name in ("station_id", "name") if name in stations}
    return StationTable(source, stations.drop(columns="station_id"), keys, list(stations), "")


def with_new_stations(stations: pd.DataFrame, ledger: Ledger, trips: Trips, recent: HourlyCounts) -> pd.DataFrame:
    """Those that the trips place are added, unless they only carry on a known station under another id."""
    told = as_the_trips_tell(trips)
    new = told[told.index.str.startswith(UNLISTED) & ~told["station_id"].isin(ledger.aliases)] if len(told) else told
    if new.empty:
        return stations
    every = pd.concat([stations.assign(listed=False), new], ignore_index=True).fillna({"name": ""})
    number, hours, counts = trips.counts.items()
    rows = {len(stations) + at: number == trips.ids[key] for at, key in enumerate(new.index)}
    active = {row: (hours[own], counts[own]) for row, own in rows.items()}
    known = HourlyCounts(station_rows(stations, ledger, trips)[number], hours, counts)
    known = HourlyCounts.join([recent, known])
    known = known.at((known.count > 0) & (known.station >= 0)).summed()
    for row, own in pd.Series(known.station).groupby(known.station).indices.items():
        active[int(row)] = known.hour[own], known.count[own]
    ids, renamed = every["station_id"], dict[str, str]()
    for group in same_stations(every, active):
        if len(kept := [row for row in group if row < len(stations)]) == 1:
            renamed |= {ids[row]: ids[kept[0]] for row in group if row != kept[0]}
    if renamed:
        said = name_some(f"{old} as {kept}" for old, kept in renamed.items())
        warn(f"These ids were renumbered or lost a zero, and are counted as one station: {said}.")
    ledger.aliases |= renamed

    new = new[~new["station_id"].isin(renamed)]
    new = new if has_coordinates(stations) else new.assign(lat=np.nan, lon=np.nan)
    if len(lost := new[(new["lat"].isna() & has_coordinates(stations)) | ledger.has_station_table]):
        warn(
            f"{int(lost['trips'].sum()):,} trips are dropped because the dataset lacks their stations: "
            f"{name_some(lost['station_id'])}. To count them, append the files again with a table in --stations."
        )
    if (new := new.drop(lost.index)).empty:
        return stations
    log.info(f"New stations: {name_some(new['station_id'])}.")
    return pd.concat([stations, new.filter(list(stations))], ignore_index=True)


def station_rows(stations: pd.DataFrame, ledger: Ledger, trips: Trips) -> np.ndarray:
    """For each station of trips that were matched to `as_table`: its row, UNKNOWN or UNPLACED."""
    row_of = {key: row for row, key in enumerate(stations["station_id"])}

    def row(key: str) -> int:
        if not key.startswith(UNLISTED):
            return int(key)
        own = key.removeprefix(UNLISTED)
        if ledger.aliases.get(own) == LEFT_OUT:
            return COUNTED_TWICE
        return row_of.get(ledger.aliases.get(own, own), UNKNOWN if ledger.has_station_table else UNPLACED)

    return np.array(list(map(row, trips.ids)), int)
