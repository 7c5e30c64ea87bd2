"""Making a dataset from status alone, whose counts are estimated from the changes between reports."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.dataset import ROWS_PER_GROUP, Dataset, merged_stations, put_tables
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import occurrences
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.datasets.append import added_covariates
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
        counts, days = month.arrivals if options.arrivals else month.departures, month.hours.astype(int) // HOURS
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
            ledger.months[name] = [int(table["count"].sum()), len(np.unique(own // HOURS)), int(own[-1]) + 1]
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
    put_tables(
        change, stations, covariates, account | about | {"last_hour_is_unfinished": ledger.is_short} | ledger.manifest
    )
    return account


def _stations(status: NewStatus, tables: list[StationTable], dataset: Dataset | None) -> pd.DataFrame:
    """Those of the feed that some table places, under the feed's ids."""
    known, docks = status.ledger.stations, status.reader.tally.docks
    if dataset and not (tables and status.ids):
        return dataset.stations
    if not tables:
        raise InputError(
            "The status does not say where its stations are. Give a station table with --stations, such as the feed's "
            "station_information.json."
        )
    stations = pd.DataFrame()
    for table in tables:
        stations = stations.combine_first(described(status.ids, table)[0])
    stations = stations.assign(station_id=[known.get(key, key) for key in status.ids])
    placed = stations["lat"].notna().to_numpy()
    if dataset:
        if not stations["station_id"].isin(dataset.ids).any():
            return dataset.stations  # for the matching to refuse, or to recognise by name and place
    else:
        matches = ((table, matched_rows(table, status.ids, np.ones(len(placed)))) for table in tables)
        table, rows = max(matches, key=lambda own: (own[1] >= 0).sum())
        listed = table.places.assign(station_id=next(iter(table.keys.values())))
        check_same_city(status.ids, rows, docks, listed, table.source)
        known |= {key: key for key in stations["station_id"][placed]}
    given = stations.get("capacity", pd.Series(np.nan, stations.index))
    stations = stations.assign(capacity=given.where(given > 0, np.where(docks > 0, docks, np.nan)))[placed]
    stations = stations.drop_duplicates("station_id").filter(
        ["station_id", "lat", "lon", "name", "capacity", "opened", "closed"]
    )
    if dataset is None:
        warn_of_outliers(stations)
        return stations.reset_index(drop=True)
    if len(new := stations["station_id"][~stations["station_id"].isin(dataset.ids)]):
        log.info(f"New stations: {name_some(new)}.")
    return merged_stations(dataset.stations, stations, tables[0].source)
