"""Matching the stations of appended files to a dataset's, and adding those that are new."""

import numpy as np
import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import merged_stations
from distfuse.errors import AlertCode, InputError, alert, name_some
from distfuse.ingest.datasets.ledger import Ledger
from distfuse.ingest.forecast_files import read_added_stations
from distfuse.ingest.reading.values import listed_key
from distfuse.ingest.stations.changes import check_near, same_stations
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.grid import HourlyCounts
from distfuse.ingest.trips.merging import UNLISTED
from distfuse.ingest.trips.records import Trips
from distfuse.ingest.trips.station_list import COUNTED_TWICE, LEFT_OUT, UNKNOWN, UNPLACED, as_the_trips_tell
from distfuse.options import PrepareOptions
from distfuse.progress import log

FEWEST_STRANGERS = 5
MOST_STRANGE = 0.8  # of the trips


def with_given_table(stations: pd.DataFrame, aliases: dict[str, str], options: PrepareOptions) -> pd.DataFrame:
    """Return the stations with the new ones of --stations, whose values also replace those of the known ones."""
    if options.stations is None:
        return stations
    given = read_added_stations(options.stations, pd.Index(stations["station_id"]), options)
    given = given[~given["station_id"].isin(aliases)]
    return merged_stations(stations, given, options.stations, prefer_new=True)


def as_table(stations: pd.DataFrame, source: str) -> StationTable:
    """Return a dataset's stations as a table that trips can be matched to."""
    keys = {name: list(map(listed_key, stations[name])) for name in ("station_id", "name") if name in stations}
    return StationTable(
        source=source, places=stations.drop(columns="station_id"), keys=keys, header=list(stations), chosen=""
    )


def check_same_area(trips: Trips, stations: pd.DataFrame, ledger: Ledger, options: PrepareOptions) -> None:
    """Refuse trips that seem to be another city's: by their coordinates, or without any by their ids."""
    told = as_the_trips_tell(trips)
    if told.empty:
        return
    weights = told["trips"].to_numpy()
    rows = station_rows(stations, ledger, trips)
    told["station_id"] = np.where(rows >= 0, stations["station_id"].to_numpy()[np.maximum(rows, 0)], told["station_id"])
    check_near(told, weights, stations, "The files have trips", options.force)
    is_compared = has_coordinates(stations) and has_coordinates(told)
    is_named = told["name"].isin(set(stations.get("name", ())) - {""})
    is_strange = (rows < 0) & (rows != COUNTED_TWICE) & ~is_named
    are_strangers = is_strange.sum() >= FEWEST_STRANGERS and weights[is_strange].sum() > MOST_STRANGE * weights.sum()
    if are_strangers and not is_compared and not options.force:
        examples = name_some(told["station_id"][is_strange], 4)
        raise InputError(
            f"Nearly all the trips are at stations that the dataset lacks, such as {examples}. "
            "They seem to be of another city. If they belong here, give --force."
        )


def with_new_stations(stations: pd.DataFrame, ledger: Ledger, trips: Trips, recent: HourlyCounts) -> pd.DataFrame:
    """Return the stations with those that only the trips name and place.

    One that just carries on a known station under another id goes into the ledger's aliases instead. That is judged
    from the trips and from the dataset's `recent` counts.
    """
    told = as_the_trips_tell(trips)
    if told.empty:
        return stations
    new = told[told.index.str.startswith(UNLISTED) & ~told["station_id"].isin(ledger.aliases)]
    if new.empty:
        return stations

    renamed = _renamed_stations(stations, new, _activity(stations, new, ledger, trips, recent))
    ledger.aliases |= renamed
    new = _admitted(new[~new["station_id"].isin(renamed)], stations, ledger)
    if new.empty:
        return stations
    log.info(f"New stations: {name_some(new['station_id'])}.")
    return pd.concat([stations, new.filter(list(stations))], ignore_index=True)


def _activity(
    stations: pd.DataFrame, new: pd.DataFrame, ledger: Ledger, trips: Trips, recent: HourlyCounts
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Return each station's hours and counts, by its row. The rows of the `new` ones follow the dataset's."""
    number, hours, counts = trips.counts.items()
    activity = {}
    for row, key in enumerate(new.index, len(stations)):
        is_here = number == trips.ids[key]
        activity[row] = hours[is_here], counts[is_here]
    known = HourlyCounts(station_rows(stations, ledger, trips)[number], hours, counts)
    known = HourlyCounts.join([recent, known])
    known = known.at((known.count > 0) & (known.station >= 0)).summed()
    for row, positions in pd.Series(known.station).groupby(known.station).indices.items():
        activity[int(row)] = known.hour[positions], known.count[positions]
    return activity


def _renamed_stations(
    stations: pd.DataFrame, new: pd.DataFrame, activity: dict[int, tuple[np.ndarray, np.ndarray]]
) -> dict[str, str]:
    """Return the dataset's id for each new one that is the same station, and warn of them."""
    every = pd.concat([stations.assign(listed=False), new], ignore_index=True).fillna({"name": ""})
    ids = every["station_id"]
    renamed: dict[str, str] = {}
    for group in same_stations(every, activity):
        known = [row for row in group if row < len(stations)]
        if len(known) == 1:
            renamed |= {ids[row]: ids[known[0]] for row in group if row != known[0]}
    if renamed:
        said = name_some(f"{alias} as {kept}" for alias, kept in renamed.items())
        alert(AlertCode.NEW_IDS, f"These ids were renumbered or lost a zero, and are counted as one station: {said}.")
    return renamed


def _admitted(new: pd.DataFrame, stations: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Return the new stations that the dataset can take, and warn of the others."""
    needs_coordinates = has_coordinates(stations)
    if not needs_coordinates:  # either every station has coordinates, or none has
        new = new.assign(lat=np.nan, lon=np.nan)
    lost = new[(new["lat"].isna() & needs_coordinates) | ledger.has_station_table]
    if len(lost):
        alert(
            AlertCode.UNKNOWN_STATIONS,
            f"{int(lost['trips'].sum()):,} trips are dropped because the dataset lacks their stations: "
            f"{name_some(lost['station_id'])}. To count them, append the files again with a table in --stations.",
        )
    return new.drop(lost.index)


def station_rows(stations: pd.DataFrame, ledger: Ledger, trips: Trips) -> np.ndarray:
    """Return, for each station of trips that were matched to `as_table`, its row or a negative code for why not."""
    row_of = {key: row for row, key in enumerate(stations["station_id"])}

    def row(key: str) -> int:
        if not key.startswith(UNLISTED):
            return int(key)
        station_id = key.removeprefix(UNLISTED)
        if ledger.aliases.get(station_id) == LEFT_OUT:
            return COUNTED_TWICE
        kept_id = ledger.aliases.get(station_id, station_id)
        return row_of.get(kept_id, UNKNOWN if ledger.has_station_table else UNPLACED)

    return np.array(list(map(row, trips.ids)), int)
