"""Making a new dataset: count the trips, settle the stations and the observed hours, and write every month."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.dataset import put_tables
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.storage import Location
from distfuse.data.times import hour_in_words, parse_past_hour
from distfuse.errors import InputError, warn
from distfuse.ingest.covariates.hourly import read_covariates
from distfuse.ingest.datasets.inputs import Placement, TripFiles, check_columns_were_found, preview_of
from distfuse.ingest.datasets.ledger import STARTS, Ledger, Side, months_of
from distfuse.ingest.datasets.options import options_to_remember
from distfuse.ingest.datasets.plausibility import plausibility_warnings
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.writing import DatasetWriter
from distfuse.ingest.stations.table import read_station_file
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.observed import KnownEnds
from distfuse.ingest.times.period import RequestedPeriod, warn_of_thin_days
from distfuse.ingest.trips.fingerprints import netted
from distfuse.ingest.trips.grid import HourlyCounts, as_times
from distfuse.ingest.trips.merging import MergedTrips
from distfuse.ingest.trips.selection import check_values_were_found, selects_rows
from distfuse.ingest.trips.station_list import StationList, as_the_trips_tell
from distfuse.options import PrepareOptions


def until_of(options: PrepareOptions) -> int | None:
    zone = time_zone(options.timezone)
    return None if options.until is None else int(parse_past_hour(options.until, zone, "--until").astype(int))


def create_dataset(change: Change, files: TripFiles, status: NewStatus) -> dict[str, Any]:
    options = files.options
    period, until = RequestedPeriod(options), until_of(options)
    table = None if options.stations is None else read_station_file(Location.of(options.stations), options)
    covariates = read_covariates(options.covariates, options)
    files.check_clocks()
    merged = files.starts(table)
    if not merged.table and status.reader.table and as_the_trips_tell(merged.trips)["lat"].isna().all():
        merged = merged.under(status.reader.table)
    check_columns_were_found(merged, options)
    listed = StationList.of(merged)

    starts = _side(merged, listed, options)
    days = starts.cells.hour[starts.cells.count > 0] // HOURS_PER_DAY
    known = KnownEnds(until, until is not None, bool(period.before(days).any()), bool(period.after(days).any()))
    remembered, has_table = options_to_remember(options, merged), bool(merged.table and not merged.packed)
    ledger = Ledger(remembered, merged.only_totals, has_table, listed.aliases, known, merged.latest.first_hour, [], {})
    ledger.note_first_trips(starts.cells, len(listed.stations))
    readings = files.sides(merged)
    if selects_rows(options):
        counted = list(readings.values())[-1].trips
        check_values_were_found(counted.seen, counted.read > counted.dropped["not_selected"], options)
    sides = {name: starts if name == STARTS else _side(trips, listed, options) for name, trips in readings.items()}
    first_hours = [trips.latest.first_hour for trips in readings.values()]
    ledger.fingerprints_from = max(filter(None, first_hours), default=None)
    for side in sides.values():
        side.cells.drop("outside_period", ~period.includes(side.cells.hour // HOURS_PER_DAY))
    cells = side.cells
    ledger.city, ledger.dropped = starts.city(), cells.dropped

    writer = DatasetWriter.of(ledger, listed.stations, options)
    _check_some_are_left(writer, starts.cells)
    columns = {covariate.rule.name: covariate.at(writer.hours) for covariate in covariates}
    _warn_of_gaps(writer, period)
    for column in columns.values():
        writer = writer.only_in(column.index.to_numpy())
    _check_some_are_left(writer, cells)
    if known.last_day_is_whole:  # a later append must not judge that day's end again
        ledger.known = replace(known, until=int(writer.hours[-1]) + 1, stops_there=True, last_day_is_whole=False)

    months = set(months_of(np.concatenate([writer.hours, ledger.city.index, pd.unique(cells.hour)])).tolist())
    with ThreadPoolExecutor(1) as pool:  # writing uses one core, and leaves `cells` as they are
        doubts = pool.submit(plausibility_warnings, cells, writer.hours, listed.stations["station_id"])
        writer.put_counts(change, cells, months, months, int(writer.hours[0]), starts.cells)
        for name, side in sides.items():
            side.put(change, name, months)
        ledger.put(change)
    manifest, hours = writer.manifest(), writer.hours
    writer.warn_of_dropped(starts.cells, manifest["dropped"])
    if not manifest["trips_counted"]:
        raise _all_dropped(manifest["dropped"])
    for message in doubts.result():
        warn(message)
    hourly = pd.DataFrame({"time": as_times(hours)} | {name: c.loc[hours].to_numpy() for name, c in columns.items()})
    status.put(listed.stations, status.tables(table), listed.aliases)
    put_tables(change, listed.stations, hourly if columns else None, manifest | status.ledger.manifest)
    shown = {"stations": listed.stations, "covariates": hourly if columns else None}
    return writer.account(manifest["trips_counted"], manifest["dropped"]) | preview_of(merged, options, shown)


def _side(merged: MergedTrips, listed: StationList, options: PrepareOptions) -> Side:
    placement = Placement(listed.rows(merged.trips), options)
    return Side(placement.cells(merged), netted(placement.fingerprints(merged.latest.rows())))


def _check_some_are_left(writer: DatasetWriter, cells: HourlyCounts) -> None:
    if (cells.count > 0)[np.isin(cells.hour, writer.hours)].any():
        return
    writer.drop_unobserved(left := replace(cells, dropped=dict(cells.dropped)))
    raise _all_dropped(left.dropped)


def _all_dropped(dropped: dict[str, int]) -> InputError:
    reasons = ", ".join(f"{trips:,} for {reason}" for reason, trips in dropped.items())
    return InputError(f"Every trip is dropped: {reasons}. Check --from, --to, --until and the other options.")


def _warn_of_gaps(writer: DatasetWriter, period: RequestedPeriod) -> None:
    hours, city = writer.hours, writer.ledger.city
    period.warn_of_empty_days(np.union1d(hours // HOURS_PER_DAY, writer.judged.incomplete_days))
    past = city[city.index.isin(hours) & (city.index < writer.judged.end // HOURS_PER_DAY * HOURS_PER_DAY)]
    warn_of_thin_days(past.index.to_numpy() // HOURS_PER_DAY, past["trips"].to_numpy())
    if writer.judged.end % HOURS_PER_DAY and writer.options.until is None:
        warn(
            f"The files end at {hour_in_words(writer.judged.end)}, so the rest of that day is unobserved. "
            "If they are complete up to another time, give it with --until."
        )
