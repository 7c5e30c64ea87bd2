"""Making a dataset from status alone, whose counts are estimated from the changes between reports."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import ROWS_PER_GROUP, Dataset, merged_stations, put_tables
from distfuse.data.folders import Change
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import HOURS_PER_DAY, occurrences
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.datasets.append import added_covariates
from distfuse.ingest.datasets.options import selection_of
from distfuse.ingest.datasets.status import NewStatus, StatusLedger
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
    """Make a dataset from the status, or add to the `dataset`, and return the account of the whole dataset."""
    tables = status.tables()
    stations = _stations(status, tables, dataset)
    written_hours = _put_status_and_counts(change, status, stations, tables, options)
    if not status.ledger.months:
        warn("The status covers no hour yet, so the dataset has no counts. Add later reports with --append.")
    if dataset:
        change.keep(change.own)
    covariates = _covariates_to_write(dataset, written_hours, options)
    account = _account(status.ledger, len(stations))
    put_tables(change, stations, covariates, _manifest(account, status.ledger, options))
    return account


def _put_status_and_counts(
    change: Change, status: NewStatus, stations: pd.DataFrame, tables: list[StationTable], options: PrepareOptions
) -> list[np.ndarray]:
    """Write the status and the counts of each month that it changes. Return each such month's hours with counts."""
    period = RequestedPeriod(options)
    written_hours = []

    def put_counts(month: HourlyStatus) -> None:
        counts = month.arrivals if options.arrivals else month.departures
        days = month.hours.astype(int) // HOURS_PER_DAY
        comes_once = occurrences(month.hours, options.timezone) == 1  # unlike an hour at which the clocks change
        is_wanted = period.includes(days) & ~period.excludes(days) & comes_once
        station, hour = np.nonzero((counts != UNKNOWN) & is_wanted)
        if not len(station):
            return
        columns = {
            "station_id": pd.Categorical.from_codes(station, stations["station_id"]),
            "time": as_times(month.hours)[hour],
            "count": counts[station, hour].astype(np.int32),
        }
        table = pd.DataFrame(columns).astype({"station_id": str})
        name = str(month.first.astype("datetime64[M]"))
        change.put(f"counts/{name}-000.parquet", formats.parquet_bytes(table, ROWS_PER_GROUP))

        hours = month.hours[np.unique(hour)].astype(int)
        trips = int(table["count"].sum())
        days_with_counts = len(np.unique(hours // HOURS_PER_DAY))
        end = int(hours[-1]) + 1
        status.ledger.months[name] = [trips, days_with_counts, end]
        written_hours.append(hours)

    status.put(stations, tables, aliases={}, each_month=put_counts)
    return written_hours


def _covariates_to_write(
    dataset: Dataset | None, written_hours: list[np.ndarray], options: PrepareOptions
) -> pd.DataFrame | None:
    """Return the whole table of covariates, or None if this command adds nothing to it."""
    if dataset:
        return added_covariates(dataset, options).reset_index() if as_list(options.covariates) else None
    if not written_hours:
        return None
    covariates = read_covariates(options.covariates, options)
    if not covariates:
        return None
    hours = np.concatenate(written_hours)
    table = pd.DataFrame({covariate.rule.name: covariate.at(hours) for covariate in covariates})
    times = as_times(table.index.to_numpy(np.int64))
    return table.assign(time=times)[["time", *table]]


def _account(ledger: StatusLedger, stations: int) -> dict[str, Any]:
    months = ledger.months.values()
    all_trips = sum(trips for trips, _, _ in months)
    all_days = sum(days for _, days, _ in months)
    hour_of_last_report = (ledger.latest or 0) // 3600
    until = max((end for _, _, end in months), default=hour_of_last_report)
    return {
        "trips_read": all_trips,
        "trips_counted": all_trips,
        "dropped": {},
        "stations": stations,
        "days": all_days,
        "until": str(np.datetime64(until, "h").astype("datetime64[m]")),
        "estimated": True,
    }


def _manifest(account: dict[str, Any], ledger: StatusLedger, options: PrepareOptions) -> dict[str, Any]:
    return {
        **account,
        "arrivals": bool(options.arrivals),
        "timezone": options.timezone and str(options.timezone),
        **selection_of(options),
        "last_hour_is_unfinished": ledger.is_short,
        **ledger.manifest,
    }


def _stations(status: NewStatus, tables: list[StationTable], dataset: Dataset | None) -> pd.DataFrame:
    """Return the dataset's stations and the feed's new ones, which keep the feed's ids."""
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
    new_ids = stations["station_id"][~stations["station_id"].isin(dataset.ids)]
    if len(new_ids):
        log.info(f"New stations: {name_some(new_ids)}.")
    source = tables[0].source if tables else "the status"
    return merged_stations(dataset.stations, stations, source)


def _as_described(status: NewStatus, tables: list[StationTable]) -> pd.DataFrame:
    """Return a row for each of the feed's ids, with whatever the tables and the reports say of it."""
    stations = pd.DataFrame(np.nan, range(len(status.ids)), ["lat", "lon", "capacity"])
    for table in tables:
        stations = stations.combine_first(described(status.ids, table)[0])
    size = status.reader.tally.evidence.size
    reported_capacity = np.where(size > 0, size, np.nan)
    stations = stations.assign(
        station_id=[status.ledger.stations.get(key, key) for key in status.ids],
        capacity=stations["capacity"].where(stations["capacity"] > 0, reported_capacity),
    )
    return stations.filter(["station_id", "lat", "lon", "name", "capacity", "opened", "closed"])


def _usable(status: NewStatus, stations: pd.DataFrame, needs_coordinates: bool) -> pd.DataFrame:
    is_left_out = status.without_bicycles | (stations["lat"].isna() & needs_coordinates)
    return stations[~is_left_out].drop_duplicates("station_id")


def _first_stations(status: NewStatus, tables: list[StationTable], stations: pd.DataFrame) -> pd.DataFrame:
    """Return the stations of a new dataset, after checking that the tables are of the feed's city."""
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
