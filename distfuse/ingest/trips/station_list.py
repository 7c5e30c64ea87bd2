"""Making the dataset's list of stations, from the station table and from what the trips say of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.stations.changes import same_stations, warn_of_outliers
from distfuse.ingest.stations.coordinates import in_metres
from distfuse.ingest.stations.matching import id_in_front, without_last_zeros
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.trips.merging import UNLISTED, MergedTrips
from distfuse.ingest.trips.records import MICRODEGREES, Trips
from distfuse.ingest.trips.totals import counted_twice
from distfuse.progress import log

# In place of a station's row, why it has none.
UNKNOWN = -1  # the station table lacks it
UNPLACED = -2  # it has no coordinates
COUNTED_TWICE = -3

LEFT_OUT = ""  # the alias of a counter whose trips others count too
COMPARED_HOURS = 2000
MOVED_METRES = 1500  # above what rounding to two decimals does
STRAY_PROPORTION = 0.02  # of a station's coordinates


@dataclass(frozen=True)
class StationList:
    stations: pd.DataFrame
    row_of: dict[str, int]  # by what the trips are gathered under
    aliases: dict[str, str]  # the id that is kept, for each earlier or damaged one

    def rows(self, trips: Trips) -> np.ndarray:
        """Return, for each station of the trips, its row or one of the negative codes above."""
        return np.array([self.row_of.get(key, UNKNOWN) for key in trips.ids], int)

    @classmethod
    def of(cls, merged: MergedTrips) -> "StationList":
        table = merged.table
        trips = merged.trips
        stations = _every_station(merged)
        successors = _successors(stations, trips)
        aliases = {stations["station_id"][old]: stations["station_id"][new] for old, new in successors.items()}
        stations = stations[~stations.index.isin(list(successors))]
        if table:
            # Nobody asked for a packed table, so it must not cost the trips of stations that it lacks but they place.
            is_known = stations["listed"] | (merged.packed & stations["lat"].notna())
            stations = _without_unknown(stations, is_known, table)
            stations = _with_capacity(stations, table.source)

        is_unplaced = _unplaced(stations)
        row_of = dict.fromkeys(stations.index[is_unplaced], UNPLACED)
        stations = stations[~is_unplaced]
        if merged.only_totals:
            twice = _counted_twice(stations, trips)
            aliases |= dict.fromkeys(stations["station_id"][twice], LEFT_OUT)
            row_of |= dict.fromkeys(twice, COUNTED_TWICE)
            stations = stations.drop(twice)
        row_of |= {key: row for row, key in enumerate(stations.index)}
        row_of |= {key: row_of[successor] for key, successor in successors.items() if successor in row_of}

        _warn_of_moves(stations)
        warn_of_outliers(stations)
        stations = stations.filter(_written_columns(merged)).reset_index(drop=True)
        return cls(stations, row_of, aliases)


def _every_station(merged: MergedTrips) -> pd.DataFrame:
    """Return the table's stations and then the others that the trips name, by the keys that they are gathered under."""
    told = as_the_trips_tell(merged.trips)
    keys = [key for key in told.index if key.startswith(UNLISTED)]
    unlisted = told.loc[sorted(keys, key=lambda key: (len(key), key))]
    if not merged.table:
        return unlisted
    return pd.concat([_listed(merged.table, merged, told), unlisted])


def _unplaced(stations: pd.DataFrame) -> pd.Series:
    """Tell which stations are left out for lack of coordinates, and warn of them. If all lack them, none is."""
    is_unplaced = stations["lat"].isna()
    if is_unplaced.all():
        warn(
            "The stations have no usable coordinates, so there will be no maps, and no station will borrow from "
            "its neighbours. To add them, give a station table with --stations, or name the columns with "
            "--lat-column and --lon-column."
        )
        return ~is_unplaced
    if is_unplaced.any():
        warn(f"Stations without usable coordinates are left out: {name_some(stations['station_id'][is_unplaced])}.")
    return is_unplaced


def _warn_of_moves(stations: pd.DataFrame) -> None:
    moved = stations[stations["moved"] > MOVED_METRES]
    if len(moved):
        listed = (f"{key} ({metres / 1000:,.1f} km)" for key, metres in moved[["station_id", "moved"]].to_numpy())
        warn(f"These ids move far in the trips, so each may stand for two stations: {name_some(listed, 20)}.")


def _written_columns(merged: MergedTrips) -> list[str]:
    if merged.table:
        return ["station_id", *merged.table.places]
    if merged.trips.names:
        return ["station_id", "lat", "lon", "name"]
    return ["station_id", "lat", "lon"]


def as_the_trips_tell(trips: Trips) -> pd.DataFrame:
    """Return a row for each station of the trips, with its median place, its name, how far it moved and its trips."""
    size = len(trips.ids)
    station, _, counts = trips.counts.items()

    def box(level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the middle of the box between these quantiles of each station's coordinates, and its diagonal."""
        low, high = np.stack([axis.quantiles(size, level) for axis in (trips.lat, trips.lon)], axis=1)
        across = np.linalg.norm(in_metres(*low / MICRODEGREES) - in_metres(*high / MICRODEGREES), axis=1)
        return (low + high) / 2 / MICRODEGREES, across

    places, between_medians = box(0.5)
    _, moved = box(STRAY_PROPORTION)
    keys = list(trips.ids)
    totals = np.bincount(station, counts, size)
    # With as many trips at each of two places, the median would be where the station never stood.
    for at in np.flatnonzero((between_medians > MOVED_METRES / 10) & (totals > 2)):
        places[:, at] = trips.last_places[keys[at]]
    columns = {
        "station_id": [key.removeprefix(UNLISTED) for key in keys],
        "lat": places[0],
        "lon": places[1],
        "name": [trips.names.get(key, "") for key in keys],
        "moved": moved,
        "trips": totals,
    }
    return pd.DataFrame(columns, keys).assign(listed=False)


def _listed(table: StationTable, merged: MergedTrips, told: pd.DataFrame) -> pd.DataFrame:
    """Return the table's stations, completed by what the trips have `told` of them."""
    (column, in_part), _ = merged.matched.most_common(1)[0]
    log.info(f"{table.source}: id from '{column}'{table.chosen}")
    # Stations keep the ids that the trips use, where those tell them apart.
    keys = table.keys[column]
    if in_part:
        keys = [id_in_front(key) or key for key in keys]
    ids = pd.Series(keys)
    first_ids = pd.Series(next(iter(table.keys.values())))
    ids = ids.mask((ids == "") | ids.duplicated(keep="last"), first_ids)
    stations = table.places.set_axis(table.places.index.astype(str))
    found = told.reindex(stations.index)
    stations = stations.assign(station_id=(ids if ids.is_unique else first_ids).to_numpy(), listed=True)
    stations = stations.assign(
        moved=found["moved"], trips=found["trips"], name=stations.get("name", found["name"].fillna(""))
    )
    mended = stations["lat"].isna() & found["lat"].notna()
    if mended.any():
        stations.loc[mended, ["lat", "lon"]] = found.loc[mended, ["lat", "lon"]]
        warn(
            f"{table.source} has no usable coordinates for these stations, so their trips' median is used: "
            f"{name_some(stations['station_id'][mended])}."
        )
    return stations


def _successors(stations: pd.DataFrame, trips: Trips) -> dict[str, str]:
    """Return, for each key that was an earlier id of a station, or a damaged one, the key that the station keeps."""
    number, hours, counts = trips.counts.items()
    bounds = np.searchsorted(number, np.arange(len(trips.ids) + 1))
    rows = stations.index.get_indexer(list(trips.ids))
    activity = {
        row: (hours[start:end], counts[start:end])
        for row, start, end in zip(rows, bounds, bounds[1:], strict=False)
        if end > start
    }
    ids = stations["station_id"].tolist()
    successors: dict[str, str] = {}
    said = []
    for group in same_stations(stations, activity):
        # A listed id is preferred, then the longest if they differ only by lost zeros, then the group's last.
        lost_zeros = len({without_last_zeros(ids[row]) or row for row in group}) == 1
        kept = max(reversed(group), key=lambda row: (stations["listed"].iloc[row], len(ids[row]) if lost_zeros else 0))
        successors |= {stations.index[row]: stations.index[kept] for row in group if row != kept}
        said += [f"{ids[row]} as {ids[kept]}" for row in group if row != kept]
        stations.iloc[kept, stations.columns.get_loc("trips")] = stations["trips"].iloc[group].sum()
    if said:
        warn(f"These ids were renumbered or lost a zero, and are counted as one station: {name_some(said, 20)}.")
    return successors


def _counted_twice(stations: pd.DataFrame, trips: Trips) -> pd.Index:
    """Return the keys of the counters whose trips others count too.

    The counters are compared in the files' order, in which a total's parts stand together.
    """
    stations = stations.loc[[key for key in trips.ids if key in stations.index]]
    number, hours, counts = trips.counts.items()
    rows = stations.index.get_indexer(list(trips.ids))[number]
    # A few months at either end show enough, and keep the table small.
    distinct = np.unique(hours)
    kept = (rows >= 0) & np.isin(hours, np.r_[distinct[:COMPARED_HOURS], distinct[-COMPARED_HOURS:]])
    return stations.index[counted_twice(rows[kept], hours[kept], counts[kept], stations["station_id"].tolist())]


def _without_unknown(stations: pd.DataFrame, known: pd.Series, table: StationTable) -> pd.DataFrame:
    unknown = stations[~known].sort_values("trips", ascending=False, kind="stable")
    ids = name_some(unknown["station_id"])
    if not stations["trips"][known].sum():
        raise InputError(
            f"No trip's station is in {table.source}: the trips have {ids or 'no ids'}, and the table has "
            f"{name_some(next(iter(table.keys.values())), 3)}. Check the file, or name the ids with "
            "--station-column and --id-column."
        )
    if trips := int(unknown["trips"].sum()):
        warn(f"{trips:,} trips are dropped because {table.source} lacks their stations: {ids}.")
    return stations[known]


def _with_capacity(stations: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return the stations with the median for each capacity that is lacking, or without any if all are."""
    if "capacity" not in stations:
        return stations
    known = stations["capacity"] > 0
    if known.all():
        return stations
    if not known.any():
        warn(f"{source} gives no station a capacity above 0, so capacity is left out.")
        return stations.drop(columns="capacity")
    median = stations["capacity"][known].median()
    warn(
        f"{source}: {(~known).sum()} stations have a capacity of 0 or none, and are given the median, {median:g}: "
        f"{name_some(stations['station_id'][~known])}."
    )
    return stations.assign(capacity=stations["capacity"].where(known, median))
