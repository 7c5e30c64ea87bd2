"""Making a new dataset: count the trips, settle the stations and the observed hours, and write every month."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.dataset import put_tables
from distfuse.data.folders import Change
from distfuse.data.revisions import put_manifest
from distfuse.data.storage import Location
from distfuse.data.times import HOURS_PER_DAY, hour_in_words, parse_past_hour
from distfuse.errors import AlertCode, InputError, alert, warn
from distfuse.ingest.covariates.hourly import HourlyValues, read_covariates
from distfuse.ingest.datasets.inputs import Placement, Readings, TripFiles, check_columns_were_found, preview_of
from distfuse.ingest.datasets.ledger import STARTS, Ledger, Side, counted_side, months_of
from distfuse.ingest.datasets.options import options_to_remember
from distfuse.ingest.datasets.plausibility import plausibility_warnings
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.writing import DatasetWriter
from distfuse.ingest.stations.table import StationTable, read_station_file
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.observed import KnownEnds
from distfuse.ingest.times.period import RequestedPeriod, warn_of_thin_days
from distfuse.ingest.trips.fingerprints import netted
from distfuse.ingest.trips.grid import HourlyCounts, as_times
from distfuse.ingest.trips.merging import MergedTrips
from distfuse.ingest.trips.selection import check_values_were_found, selects_rows
from distfuse.ingest.trips.station_list import StationList, as_the_trips_tell
from distfuse.options import PrepareOptions
from distfuse.threads import in_threads


def create_dataset(change: Change, files: TripFiles, status: NewStatus) -> dict[str, Any]:
    """Write a dataset and its ledger from the files' trips, and return the account of them."""
    options = files.options
    period = RequestedPeriod(options)
    until = until_of(options)
    table = None if options.stations is None else read_station_file(Location.of(options.stations), options)
    covariates = read_covariates(options.covariates, options)

    starts = _read_starts(files, table, status)
    station_list = StationList.of(starts)
    ledger, sides = _new_ledger(files, starts, station_list, period, until)
    writer, covariate_values = _settle_hours(ledger, sides, station_list.stations, covariates, options)
    doubts = _put_every_month(change, writer, sides)

    manifest = writer.manifest()
    writer.warn_of_dropped(sides[STARTS].cells, manifest["dropped"])
    if not manifest["trips_counted"]:
        raise _all_dropped(manifest["dropped"])
    for message in doubts:
        alert(AlertCode.IMPLAUSIBLE_COUNTS, message)
    writer.tell_of_silences(new_from=None)

    stations = station_list.stations
    covariate_table = _covariate_table(covariate_values, writer.hours)
    status.put(stations, status.tables(table), station_list.aliases)
    put_tables(change, stations, covariate_table)
    put_manifest(change, manifest | status.manifest, earlier=None)
    preview = preview_of(starts, options, {"stations": stations, "covariates": covariate_table})
    return writer.account(manifest["trips_counted"], manifest["dropped"]) | preview


def until_of(options: PrepareOptions) -> int | None:
    """Return --until as an hour since 1970."""
    zone = time_zone(options.timezone)
    if options.until is None:
        return None
    return int(parse_past_hour(options.until, zone, "--until").astype(int))


def _read_starts(files: TripFiles, table: StationTable | None, status: NewStatus) -> MergedTrips:
    """Count the trips' starts. If nothing else places their stations, match them to the status feed's."""
    files.check_clocks()
    starts = files.starts(table)
    feed_table = status.reader.table
    if not starts.table and feed_table and as_the_trips_tell(starts.trips)["lat"].isna().all():
        starts = starts.under(feed_table)
    check_columns_were_found(starts, files.options)
    return starts


def _new_ledger(
    files: TripFiles, starts: MergedTrips, station_list: StationList, period: RequestedPeriod, until: int | None
) -> tuple[Ledger, dict[str, Side]]:
    """Return the ledger and its sides. The files are read again if their ends or a selection are to be counted."""
    options = files.options
    sides = {STARTS: _side(starts, station_list, options)}
    ledger = Ledger(
        options=options_to_remember(options, starts),
        of_totals=starts.only_totals,
        has_station_table=bool(starts.table and not starts.packed),
        aliases=station_list.aliases,
        known=_known_ends(sides[STARTS].cells, period, until),
        fingerprints_from=None,
        first_trips=[],
        dropped={},
    )
    ledger.note_first_trips(sides[STARTS].cells, len(station_list.stations))

    readings = files.sides(starts)
    _check_selection(readings, options)
    for name, reading in readings.items():
        if name != STARTS:
            sides[name] = _side(reading, station_list, options)
    for side in sides.values():
        side.cells.drop("outside_period", ~period.includes(side.cells.day))

    first_hours = [reading.latest.first_hour for reading in readings.values()]
    ledger.fingerprints_from = max(filter(None, first_hours), default=None)
    ledger.city = sides[STARTS].city()
    ledger.dropped = sides[counted_side(sides)].cells.dropped
    return ledger, sides


def _side(reading: MergedTrips, station_list: StationList, options: PrepareOptions) -> Side:
    placement = Placement(station_list.rows(reading.trips), options)
    cells = placement.cells(reading)
    fingerprints = placement.fingerprints(reading.latest.rows())
    return Side(cells, netted(fingerprints))


def _known_ends(starts: HourlyCounts, period: RequestedPeriod, until: int | None) -> KnownEnds:
    """Return what is known of the data's ends. Trips beyond --from or --to show that the day at that end is whole."""
    days = starts.days_with_trips
    return KnownEnds(
        until=until,
        stops_there=until is not None,
        first_day_is_whole=bool(period.before(days).any()),
        last_day_is_whole=bool(period.after(days).any()),
    )


def _check_selection(readings: Readings, options: PrepareOptions) -> None:
    if selects_rows(options):
        trips = readings[counted_side(readings)].trips
        has_selected_trips = trips.read > trips.dropped["not_selected"]
        check_values_were_found(trips.seen, has_selected_trips, options)


def _settle_hours(
    ledger: Ledger,
    sides: dict[str, Side],
    stations: pd.DataFrame,
    covariates: list[HourlyValues],
    options: PrepareOptions,
) -> tuple[DatasetWriter, dict[str, pd.Series]]:
    """Return a writer of the hours that are observed and have every covariate, and each covariate's values by hour."""
    writer = DatasetWriter.of(ledger, stations, options)
    _check_some_are_left(writer, sides[STARTS].cells)
    covariate_values = {covariate.rule.name: covariate.at(writer.hours) for covariate in covariates}
    _warn_of_gaps(writer)
    for values in covariate_values.values():
        writer = writer.only_in(values.index.to_numpy())
    _check_some_are_left(writer, sides[counted_side(sides)].cells)
    if ledger.known.last_day_is_whole:  # a later append must not judge that day's end again
        end = int(writer.hours[-1]) + 1
        ledger.known = replace(ledger.known, until=end, stops_there=True, last_day_is_whole=False)
    return writer, covariate_values


def _put_every_month(change: Change, writer: DatasetWriter, sides: dict[str, Side]) -> list[str]:
    """Write the counts and the ledger, and return warnings of counts that look wrong."""
    cells = sides[counted_side(sides)].cells
    hours = np.concatenate([writer.hours, writer.ledger.city.index, pd.unique(cells.hour)])
    months = set(months_of(hours).tolist())
    # Writing uses one core and leaves `cells` as they are, so they can be examined meanwhile.
    jobs: list[Callable[[], Any]] = [
        partial(writer.put_months, change, sides, loaded=months, months=months, new_from=int(writer.hours[0])),
        partial(plausibility_warnings, cells, writer.hours, writer.stations["station_id"]),
    ]
    _, doubts = in_threads(jobs)
    return doubts


def _covariate_table(covariate_values: dict[str, pd.Series], hours: np.ndarray) -> pd.DataFrame | None:
    if not covariate_values:
        return None
    columns = {name: values.loc[hours].to_numpy() for name, values in covariate_values.items()}
    return pd.DataFrame({"time": as_times(hours)} | columns)


def _check_some_are_left(writer: DatasetWriter, cells: HourlyCounts) -> None:
    """Refuse the files if none of their trips is in an hour that would be written."""
    is_written = np.isin(cells.hour, writer.hours)
    if not (cells.count > 0)[is_written].any():
        raise _all_dropped(writer.observed_part(cells).dropped)


def _all_dropped(dropped: dict[str, int]) -> InputError:
    reasons = ", ".join(f"{trips:,} for {reason}" for reason, trips in dropped.items())
    return InputError(f"Every trip is dropped: {reasons}. Check --from, --to, --until and the other options.")


def _warn_of_gaps(writer: DatasetWriter) -> None:
    """Warn of days with no trips or very few, and of a last day that the files do not finish."""
    days = np.union1d(writer.hours // HOURS_PER_DAY, writer.judged.incomplete_days)
    RequestedPeriod(writer.options).warn_of_empty_days(days)

    city = writer.ledger.city
    last_midnight = writer.judged.end // HOURS_PER_DAY * HOURS_PER_DAY
    past = city[city.index.isin(writer.hours) & (city.index < last_midnight)]
    warn_of_thin_days(past.index.to_numpy() // HOURS_PER_DAY, past["trips"].to_numpy())

    if writer.judged.end % HOURS_PER_DAY and writer.options.until is None:
        warn(
            f"The files end at {hour_in_words(writer.judged.end)}, so the rest of that day is unobserved. "
            "If they are complete up to another time, give it with --until."
        )
