"""Making a dataset from status alone, whose counts are estimated from the changes between reports."""

import re
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import ROWS_PER_GROUP, Dataset, merged_stations, put_tables
from distfuse.data.folders import Change
from distfuse.data.revisions import put_manifest
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import HOURS_PER_DAY, occurrences
from distfuse.errors import AlertCode, InputError, alert, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.datasets.append import added_covariates
from distfuse.ingest.datasets.options import selection_of
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.status_ledger import StatusLedger
from distfuse.ingest.stations.changes import FEWEST_TRIPS, check_near, same_stations, warn_of_outliers
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.status.matching import OTHER_SIZE, check_same_city, described
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.grid import as_times
from distfuse.options import PrepareOptions, as_list
from distfuse.progress import log


def estimate_dataset(
    change: Change, status: NewStatus, dataset: Dataset | None, options: PrepareOptions
) -> dict[str, Any]:
    """Make a dataset from the status, or add to the `dataset`, and return the account of the whole dataset."""
    tables = status.tables()
    stations = _stations(status, tables, dataset, options.force)
    written_hours = _put_status_and_counts(change, status, stations, tables, options)
    if not status.ledger.months:
        warn("The status covers no hour yet, so the dataset has no counts. Add later reports with --append.")
    if dataset:
        change.keep(change.own)
        counted = {f"counts/{month}-000.parquet" for month in status.ledger.months}
        change.drop(
            [name for name in change.own if re.fullmatch(r"counts/[\d-]+\.parquet", name) and name not in counted]
        )
    covariates = _covariates_to_write(dataset, written_hours, options)
    account = _account(status.ledger, len(stations))
    put_tables(change, stations, covariates)
    earlier = formats.read_manifest(dataset.location, "dataset") if dataset and dataset.location else None
    simulated = {"simulated": True} if dataset and dataset.simulated else {}
    put_manifest(change, _manifest(account, status, options) | simulated, earlier)
    return account


def _put_status_and_counts(
    change: Change, status: NewStatus, stations: pd.DataFrame, tables: list[StationTable], options: PrepareOptions
) -> list[np.ndarray]:
    """Write the status and the counts of each month that it changes. Return each such month's hours with counts."""
    period = RequestedPeriod(options)
    written_hours = []
    ledger = status.ledger
    again = _end_counts_at(status)

    def put_counts(month: HourlyStatus) -> None:
        counts = month.arrivals if options.arrivals else month.departures
        days = month.hours.astype(int) // HOURS_PER_DAY
        comes_once = occurrences(month.hours, options.timezone) == 1  # unlike an hour at which the clocks change
        is_wanted = period.includes(days) & ~period.excludes(days) & comes_once
        if ledger.counted_until is not None:
            is_wanted &= month.hours.astype(int) < ledger.counted_until
        station, hour = np.nonzero((counts != UNKNOWN) & is_wanted)
        name = str(month.first.astype("datetime64[M]"))
        if not len(station):
            ledger.months.pop(name, None)
            return
        columns = {
            "station_id": pd.Categorical.from_codes(station, stations["station_id"]),
            "time": as_times(month.hours)[hour],
            "count": counts[station, hour].astype(np.int32),
        }
        table = pd.DataFrame(columns).astype({"station_id": str})
        change.put(f"counts/{name}-000.parquet", formats.parquet_bytes(table, ROWS_PER_GROUP))

        hours = month.hours[np.unique(hour)].astype(int)
        trips = int(table["count"].sum())
        days_with_counts = len(np.unique(hours // HOURS_PER_DAY))
        end = int(hours[-1]) + 1
        status.ledger.months[name] = [trips, days_with_counts, end]
        written_hours.append(hours)

    status.put(stations, tables, aliases={}, each_month=put_counts, again=again)
    return written_hours


def _end_counts_at(status: NewStatus) -> range:
    """Note where --until ends the counts, which never moves back. Return the days whose counts it held back before."""
    ledger = status.ledger
    earlier = ledger.counted_until
    ends = [end for _, _, end in ledger.months.values()]
    ledger.counted_until = None if status.until is None else max([status.until // 3600, *ends])
    return range(0) if earlier is None else range((earlier - 1) // HOURS_PER_DAY, earlier // HOURS_PER_DAY + 1)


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


def _manifest(account: dict[str, Any], status: NewStatus, options: PrepareOptions) -> dict[str, Any]:
    return {
        **account,
        "arrivals": bool(options.arrivals),
        "timezone": options.timezone and str(options.timezone),
        **selection_of(options),
        "last_hour_is_unfinished": status.ledger.is_short,
        **status.manifest,
    }


def _stations(status: NewStatus, tables: list[StationTable], dataset: Dataset | None, force: bool) -> pd.DataFrame:
    """Return the dataset's stations as the feed now describes them, and its new ones, which keep the feed's ids."""
    if dataset and not status.ids:
        return dataset.stations
    stations = _as_described(status, tables, dataset)
    if dataset:
        check_near(stations, np.ones(len(stations)), dataset.stations, "The status has reports", force)
    stations = _with_earlier_ids(status, stations, dataset)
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
    return merged_stations(dataset.stations, stations, source, prefer_new=True)


def _with_earlier_ids(status: NewStatus, stations: pd.DataFrame, dataset: Dataset | None) -> pd.DataFrame:
    """Give a new id the one that its station had, if that stopped reporting at the same place as the new one began."""
    known = dataset.stations if dataset else stations[:0]
    is_new = ~stations["station_id"].isin(known["station_id"])
    if not is_new.any():
        return stations
    silent = known[~known["station_id"].isin(stations["station_id"])]
    every = pd.concat([stations, silent], ignore_index=True).assign(listed=False)
    every["name"] = every.get("name", pd.Series("", every.index)).fillna("")
    spans = [*status.reader.tally.spans, *np.zeros((len(silent), 2), np.int64)]
    in_use = {row: (span, np.full(2, FEWEST_TRIPS)) for row, span in enumerate(spans)}
    ids = every["station_id"]
    renamed: dict[str, str] = {}
    for group in same_stations(every, in_use):
        new_rows = [row for row in group if row < len(stations) and is_new[row]]
        kept = next((row for row in group if row not in new_rows), group[0])
        renamed |= {ids[row]: ids[kept] for row in new_rows if row != kept}
    if renamed:
        said = name_some(f"{new} as {kept}" for new, kept in renamed.items())
        alert(AlertCode.NEW_IDS, f"These new ids are at the places of earlier ones, and carry them on: {said}.")
    status.ledger.stations |= renamed
    return stations.assign(station_id=stations["station_id"].map(lambda key: renamed.get(key, key)))


def _as_described(status: NewStatus, tables: list[StationTable], dataset: Dataset | None) -> pd.DataFrame:
    """Return a row for each of the feed's ids, with whatever the tables, the reports or else the dataset say of it."""
    stations = pd.DataFrame(np.nan, range(len(status.ids)), ["lat", "lon", "capacity"])
    for table in tables:
        stations = stations.combine_first(described(status.ids, table)[0])
    size = status.reader.tally.evidence.size
    reported_capacity = np.where(size > 0, size, np.nan)
    ids = [status.ledger.stations.get(key, key) for key in status.ids]
    if dataset and "capacity" in dataset.stations:  # a few broken docks do not resize a station
        known = dataset.stations.set_index("station_id")["capacity"].reindex(ids).to_numpy()
        reported_capacity[(reported_capacity < known) & (reported_capacity * OTHER_SIZE > known)] = np.nan
    if "name" in stations:
        stations["name"] = stations["name"].mask(stations["name"] == "")
    stations = stations.assign(
        station_id=ids,
        capacity=stations["capacity"].where(stations["capacity"] > 0, reported_capacity),
    )
    if dataset:  # reports may come without a table, or with one that has dropped their id already
        placed = dataset.stations.filter(["station_id", "lat", "lon", "name"])
        stations = stations.combine_first(stations[["station_id"]].merge(placed, how="left"))
    return stations.filter(["station_id", "lat", "lon", "name", "capacity", "opened", "closed"])


def _usable(status: NewStatus, stations: pd.DataFrame, needs_coordinates: bool) -> pd.DataFrame:
    is_left_out = status.without_bicycles | (stations["lat"].isna() & needs_coordinates)
    return stations[~is_left_out].drop_duplicates("station_id", keep="last")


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
