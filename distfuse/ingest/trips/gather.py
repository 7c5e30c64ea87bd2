"""Bringing the trip files' tallies and the station table together."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.stations.table import StationTable, match
from distfuse.ingest.times.period import Period
from distfuse.ingest.trips.counting import MICRODEGREES, Trips, TripTable
from distfuse.progress import log


class Gathering:
    """Trips are gathered under their own ids, or with a station table under its row numbers."""

    def __init__(self, table: StationTable | None, period: Period | None) -> None:
        self.trips, self.columns = Trips(), list[dict[str, str]]()
        self.table, self._period = table, period
        self._seen: dict[str, str] = {}
        self._matched, self._unknown = Counter[str](), Counter[str]()

    def add(self, found: TripTable) -> None:
        if found.checksum in self._seen and found.trips.read:
            warn(f"{found.source} is the same as {self._seen[found.checksum]}, and is counted once.")
            return
        self._seen[found.checksum] = found.source
        if found.columns not in self.columns:
            self.columns.append(found.columns)
            log.info(
                f"{found.source}{found.remark}: "
                + ", ".join(f"{role} from '{name}'" for role, name in found.columns.items())
            )
        stations, hours, counts = found.trips.counts.items()
        if self._period:
            self._period.check_span(hours // 24, counts, found.source)
        if self.table is None:
            self.trips.absorb(found.trips)
            return
        ids = list(found.trips.ids)
        trips = np.bincount(stations, counts, len(ids)).astype(int)
        column, rows = match(self.table, ids, trips)
        self._matched[column] += int(trips[rows >= 0].sum())
        self._unknown.update({key: int(n) for key, n, row in zip(ids, trips, rows, strict=True) if row < 0})
        self.trips.absorb(found.trips, [str(row) if row >= 0 else "" for row in rows])

    def stations(self) -> pd.DataFrame:
        """The dataset's station table, indexed by what the trips are gathered under."""
        trips = self.trips
        from_trips = pd.DataFrame(
            {axis: getattr(trips, axis).medians(len(trips.ids)) / MICRODEGREES for axis in ("lat", "lon")},
            list(trips.ids),
        )
        if trips.names:
            from_trips["name"] = [trips.names.get(key, "") for key in trips.ids]
        if self.table:
            stations = self._listed(self.table, from_trips)
        else:
            stations = from_trips.loc[sorted(trips.ids, key=lambda key: (len(key), key))]
            stations.insert(0, "station_id", stations.index)
        lost = stations["lat"].isna()
        if lost.all():
            raise InputError(
                "The trips have no usable coordinates. Give a station table with --stations, "
                "or name the columns with --lat-column and --lon-column."
            )
        if lost.any():
            warn(f"Stations without usable coordinates are left out: {name_some(stations['station_id'][lost])}.")
        return stations[~lost]

    @property
    def unlisted(self) -> int:
        """The trips at stations that the table lacks."""
        return self._unknown.total()

    def _listed(self, table: StationTable, from_trips: pd.DataFrame) -> pd.DataFrame:
        unknown = name_some(key for key, _ in self._unknown.most_common())
        if not self._matched.total():
            raise InputError(
                f"No trip's station is in {table.source}: the trips have {unknown or 'no ids'}, and the table has "
                f"{name_some(next(iter(table.keys.values())), 3)}. Check the file, or name the ids with "
                "--station-column and --id-column."
            )
        if self._unknown.total():
            self.trips.dropped["unknown_station"] += self._unknown.total()
            warn(f"{self._unknown.total():,} trips are dropped because {table.source} lacks their stations: {unknown}.")
        column = self._matched.most_common(1)[0][0]
        log.info(f"{table.source}: id from '{column}', {table.chosen}")
        # Stations keep the ids that the trips use, where those tell them apart.
        ids, first_ids = pd.Series(table.keys[column]), pd.Series(next(iter(table.keys.values())))
        ids = ids.mask((ids == "") | ids.duplicated(keep="last"), first_ids)
        stations = table.places.set_axis(table.places.index.astype(str))
        stations.insert(0, "station_id", (ids if ids.is_unique else first_ids).to_numpy())
        found = from_trips.reindex(stations.index)
        if (mended := stations["lat"].isna() & found["lat"].notna()).any():
            stations.loc[mended, ["lat", "lon"]] = found.loc[mended, ["lat", "lon"]]
            warn(
                f"{table.source} has no usable coordinates for these stations, so their trips' median is used: "
                f"{name_some(stations['station_id'][mended])}."
            )
        return _with_capacity(stations, table.source)


def _with_capacity(stations: pd.DataFrame, source: str) -> pd.DataFrame:
    if "capacity" not in stations or (known := stations["capacity"] > 0).all():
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


def _with_unlisted(table: StationTable, trips: Trips) -> StationTable:
    """Nobody asked for a packed table, so it must not cost the trips of stations that it lacks but they can place."""
    placed = ~np.isnan(trips.lat.medians(len(trips.ids)))
    listed = {key for keys in table.keys.values() for key in keys}
    unlisted = [key for key, number in trips.ids.items() if placed[number] and key not in listed]
    places = table.places.reindex(range(len(table.places) + len(unlisted)))
    return replace(table, places=places, keys={name: keys + unlisted for name, keys in table.keys.items()})


def gather(found: Iterable[TripTable | StationTable], table: StationTable | None, period: Period) -> Gathering:
    gathering, packed = Gathering(table, period), None
    for item in found:
        if isinstance(item, TripTable):
            gathering.add(item)
        else:
            packed = item
    if not gathering.trips.read:
        raise InputError("The files hold no trips. Check that they are the trip files, and whole.")
    if packed and table is None:
        # A table that came among the trips; the last is taken to be the newest.
        own = Gathering(_with_unlisted(packed, gathering.trips), period)
        own.columns = gathering.columns
        own.add(TripTable("the trips", "", gathering.columns[0], gathering.trips))
        return own
    return gathering
