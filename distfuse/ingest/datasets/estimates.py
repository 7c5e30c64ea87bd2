"""Making a dataset from status alone, whose counts are estimated from the changes between reports."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import ROWS_PER_GROUP, Dataset, merged_stations, put_tables
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import occurrences
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.datasets.append import added_covariates
from distfuse.ingest.datasets.options import selection_of
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.stations.changes import warn_of_outliers
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.status.matching import check_same_city, described
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.grid import as_times
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import log


def estimate_dataset(
    change: Change, status: NewStatus, dataset: Dataset | None, options: PrepareOptions
) -> dict[str, Any]:
    """Make it, or add to the `dataset`. The account is of the whole dataset."""
    tables, ledger, period = status.tables(), status.ledger, RequestedPeriod(options)
    stations, hours = _stations(status, tables, dataset), []

    def put_counts(month: HourlyStatus) -> None:
        counts, days = (
            month.arrivals if options.arrivals else month.departures,
            month.hours.astype(int) // HOURS_PER_DAY,
        )
        wanted = period.includes(days) & ~period.excludes(days) & (occurrences(month.hours, options.timezone) == 1)
        station, hour = np.nonzero((counts != UNKNOWN) & wanted)
        if len(station):
            name, own = str(month.first.astype("datetime64[M]")), month.hours[np.unique(hour)].astype(int)
            ids = pd.Categorical.from_codes(station, stations["station_id"])
            rows = {
                "station_id": ids,
                "time": as_times(month.hours)[hour],
                "count": counts[station, hour].astype(np.int32),
            }
            table = pd.DataFrame(rows).astype({"station_id": str})
            change.put(f"counts/{name}-000.parquet", formats.parquet_bytes(table, ROWS_PER_GROUP))
            ledger.months[name] = [int(table["count"].sum()), len(np.unique(own // HOURS_PER_DAY)), int(own[-1]) + 1]
            hours.append(own)

    status.put(stations, tables, {}, put_counts)
    if not ledger.months:
        warn("The status covers no hour yet, so the dataset has no counts. Add later reports with --append.")
    covariates = None
    if dataset:
        change.keep(change.own)
        covariates = added_covariates(dataset, options).reset_index() if as_list(options.covariates) else None
    elif hours and (found := read_covariates(options.covariates, options)):
        table = pd.DataFrame({own.rule.name: own.at(np.concatenate(hours)) for own in found})
        covariates = table.assign(time=as_times(table.index.to_numpy(np.int64)))[["time", *table]]
    trips, days, ends = zip([0, 0, (ledger.latest or 0) // 3600], *ledger.months.values(), strict=True)
    account: dict[str, Any] = {
        "trips_read": sum(trips),
        "trips_counted": sum(trips),
        "dropped": {},
        "stations": len(stations),
        "days": sum(days),
        "until": str(np.datetime64(max(ends[1:] or ends), "h").astype("datetime64[m]")),
        "estimated": True,
    }
    about = {"arrivals": bool(options.arrivals), "timezone": options.timezone and str(options.timezone)}
    about |= selection_of(options)
    put_tables(
        change, stations, covariates, account | about | {"last_hour_is_unfinished": ledger.is_short} | ledger.manifest
    )
    return account


def _stations(status: NewStatus, tables: list[StationTable], dataset: Dataset | None) -> pd.DataFrame:
    """The dataset's stations and the feed's new ones, which keep the feed's ids."""
    if dataset and not status.ids:
        return dataset.stations
    stations = _as_described(status, tables)
    if dataset is None:
        return _first_stations(status, tables, stations)
    if not stations["station_id"].isin(dataset.ids).any():
        return dataset.stations  # for the matching to refuse, or to recognise by name and place
    stations = _usable(status, stations, has_coordinates(dataset.stations))
    if not has_coordinates(dataset.stations):
        placed = stations.dropna(subset="lat")
        # Either every station has coordinates, or none has.
        stations = placed if dataset.ids.isin(placed["station_id"]).all() else stations.assign(lat=np.nan, lon=np.nan)
    if stations.empty:
        return dataset.stations
    if len(new := stations["station_id"][~stations["station_id"].isin(dataset.ids)]):
        log.info(f"New stations: {name_some(new)}.")
    return merged_stations(dataset.stations, stations, tables[0].source if tables else "the status")


def _as_described(status: NewStatus, tables: list[StationTable]) -> pd.DataFrame:
    """A row for each of the feed's ids, with whatever the tables and the reports say of it."""
    stations = pd.DataFrame(np.nan, range(len(status.ids)), ["lat", "lon", "capacity"])
    for table in tables:
        stations = stations.combine_first(described(status.ids, table)[0])
    size = status.reader.tally.evidence.size
    stations = stations.assign(
        station_id=[status.ledger.stations.get(key, key) for key in status.ids],
        capacity=stations["capacity"].where(stations["capacity"] > 0, np.where(size > 0, size, np.nan)),
    )
    return stations.filter(["station_id", "lat", "lon", "name", "capacity", "opened", "closed"])


def _usable(status: NewStatus, stations: pd.DataFrame, needs_coordinates: bool) -> pd.DataFrame:
    is_left_out = status.without_bicycles | (stations["lat"].isna() & needs_coordinates)
    return stations[~is_left_out].drop_duplicates("station_id")


def _first_stations(status: NewStatus, tables: list[StationTable], stations: pd.DataFrame) -> pd.DataFrame:
    if placing := [table for table in tables if has_coordinates(table.places)]:
        matches = ((table, matched_rows(table, status.ids, np.ones(len(stations)))) for table in placing)
        table, rows = max(matches, key=lambda match: (match[1] >= 0).sum())
        listed = table.places.assign(station_id=next(iter(table.keys.values())))
        check_same_city(status.ids, rows, status.reader.tally.evidence.size, listed, table.source)
    stations = _usable(status, stations, has_coordinates(stations))
    if stations.empty:
        raise InputError("The status has cars or scooters, and no bicycles. Check that it is the right system's.")
    if not has_coordinates(stations):
        warn(
            "The status does not say where its stations are, so there will be no maps, and no station will borrow from "
            "its neighbours. To add them, give a station table with coordinates in --stations, such as the feed's "
            "station_information.json."
        )
    status.ledger.stations |= {key: key for key in stations["station_id"]}
    warn_of_outliers(stations)
    return stations.reset_index(drop=True)
