"""Adding trip files to a dataset, so that each trip counts once.

A dataset's counts alone cannot tell a new trip from one that is given again, nor a true zero from an hour that no file
has covered yet. So the dataset keeps a ledger (see `ledger.py`). Month by month, it has the trips by station and hour,
observed or not, and a fingerprint of each row that was counted. It also has the whole city's trips by hour. The files
in `counts/` are never edited, but made anew from the ledger.

An append takes these steps:

1. Count the files' trips, as for a new dataset.
2. Load the ledger's months that those trips fall in.
3. Add the stations that are new, and then the rows whose fingerprints the ledger lacks.
4. Judge again which hours were observed, from the city's trips by hour.
5. Write the months whose trips or observed hours have changed, and keep the files of the others.
6. Warn of what was dropped or is missing, and write the status, the tables and the manifest.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import checked_covariates
from distfuse.data.dataset import Dataset, merged_covariates, put_tables
from distfuse.data.folders import Change
from distfuse.data.revisions import put_manifest
from distfuse.data.steps import Step
from distfuse.data.storage import Location
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.errors import AlertCode, alert, name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.datasets.create import until_of
from distfuse.ingest.datasets.inputs import Placement, Readings, TripFiles, preview_of
from distfuse.ingest.datasets.ledger import STARTS, STATE, Ledger, Side, counted_side, month_name, months_of
from distfuse.ingest.datasets.migration import ledger_from_counts
from distfuse.ingest.datasets.new_rows import add_new_rows
from distfuse.ingest.datasets.options import options_to_remember
from distfuse.ingest.datasets.plausibility import new_plausibility_warnings
from distfuse.ingest.datasets.stations import (
    as_table,
    check_same_area,
    station_rows,
    with_given_table,
    with_new_stations,
)
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.writing import DatasetWriter
from distfuse.ingest.forecast_files import read_added_covariates
from distfuse.ingest.times.observed import KnownEnds, ObservedHours
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.grid import HourlyCounts, as_times
from distfuse.ingest.trips.merging import MergedTrips
from distfuse.options import PrepareOptions, as_list


class _LoadedMonths:
    """The months of the ledger that have been read so far, for each of its sides."""

    def __init__(self, folder: Location, stored: set[str], side_names: list[str]) -> None:
        self._folder = folder
        self._stored = stored
        self.months: set[int] = set()
        self.sides = {name: Side(HourlyCounts.join([])) for name in side_names}

    def load(self, months: set[int]) -> None:
        """Read those of the months that have not been read yet."""
        unread = sorted(months - self.months)
        for name, side in self.sides.items():
            side.absorb(Side.read(self._folder, self._stored, name, unread))
        self.months |= months


def append_to_dataset(
    change: Change, out: Location, dataset: Dataset, ledger: Ledger | None, files: TripFiles, status: NewStatus
) -> dict[str, Any]:
    """Add the files' trips to the dataset, and return the account of these files alone.

    The `ledger` is brought up to date in place. It is None for a dataset that was written without one.
    """
    options = files.options
    files = _files_to_read(files, ledger)
    until = until_of(options)
    covariates = added_covariates(dataset, options)
    stations = with_given_table(dataset.stations, ledger.aliases if ledger else {}, options)

    # 1. Count the files' trips.
    starts = files.starts(as_table(stations, f"{out}/stations.parquet"))
    readings = files.sides(starts)
    counted_name = counted_side(readings)

    # 2. Load the months that they fall in, and the last one, which shows the stations that are still in use.
    ledger, loaded = _opened_ledger(change, out, dataset, ledger, readings)
    _note_files(ledger, starts, options)
    touched = _months_with_rows(readings)
    loaded.load(touched | _months_of(ledger.observed[-1:]))

    # 3. Add what is new.
    check_same_area(starts.trips, stations, ledger, options)
    earlier_cells = loaded.sides[counted_name].cells
    earlier_end = ObservedHours.of(ledger.city, ledger.known).end
    stations = with_new_stations(stations, ledger, starts.trips, loaded.sides[STARTS].cells)
    gains = {name: _add_trips(loaded.sides[name], readings[name], stations, ledger, options) for name in readings}
    ledger.dropped = dict(Counter(ledger.dropped) + Counter(gains[counted_name].dropped))
    earlier_first_trips = list(ledger.first_trips)
    ledger.note_first_trips(gains[STARTS], len(stations))

    # 4. Judge the hours.
    city = _renewed_city(ledger.city, loaded.sides[STARTS])
    ledger.known = _renewed_ends(ledger, city, gains[STARTS], until)
    ledger.city = city
    writer = _without_uncovered_hours(DatasetWriter.of(ledger, stations, options), covariates)
    new_hours = np.setdiff1d(writer.hours, ledger.observed)

    # 5. Write the months that change.
    changed = touched | _months_with_other_zeros(change, writer, dataset.stations, earlier_first_trips)
    _put_months(change, writer, loaded, changed, new_hours)

    # 6. Warn, and write the rest.
    if not _has_rows(starts) and options.until is None and not len(new_hours):
        warn("The files hold no trips, so the dataset ends where it did. If that time was quiet, say so with --until.")
    kept = writer.observed_part(gains[counted_name])
    writer.warn_of_dropped(gains[STARTS], kept.dropped)
    writer.tell_of_silences(new_from=earlier_end)
    _warn_of_gaps(writer, new_hours, covariates)
    doubts = new_plausibility_warnings(earlier_cells, gains[counted_name], writer.hours, stations["station_id"])
    for message in doubts:
        alert(AlertCode.IMPLAUSIBLE_COUNTS, message)
    new_covariates = covariates.reset_index() if as_list(options.covariates) else None
    status.put(stations, status.tables(), ledger.aliases)
    put_tables(change, stations, new_covariates)
    put_manifest(change, _manifest(writer, dataset) | status.manifest, formats.read_manifest(out, "dataset"))
    preview = preview_of(readings[counted_name], options, {"covariates": new_covariates})
    return writer.account(kept.trips, kept.dropped) | preview


def _files_to_read(files: TripFiles, ledger: Ledger | None) -> TripFiles:
    """Check --trip-timezone against the files, and return them without the empty ones, which a quiet hour may leave."""
    remembered_clocks = ledger.options.get("trip_timezone", ()) if ledger else ()
    files.check_clocks(remembered_clocks)
    return replace(files, files=[file for file in files.files if not _is_empty(file)])


def _is_empty(file: Location) -> bool:
    with file.open() as stream:
        return not stream.read(4096).strip(b"\xef\xbb\xbf \r\n")


def added_covariates(dataset: Dataset, options: PrepareOptions) -> pd.DataFrame:
    """Return the dataset's covariates, merged with those of --covariates."""
    known = dataset.covariates
    if not as_list(options.covariates):
        return known
    source = name_some(as_list(options.covariates))
    categories = list(known.select_dtypes("category"))
    given = read_added_covariates(options.covariates, list(known), categories, options, every=False)
    return merged_covariates(known, checked_covariates(given, source), source)


def _opened_ledger(
    change: Change, out: Location, dataset: Dataset, ledger: Ledger | None, readings: Readings
) -> tuple[Ledger, _LoadedMonths]:
    """Return the ledger and the means to load its months. One that is lacking is made, whole, from the counts."""
    loaded = _LoadedMonths(out, change.own, list(readings))
    if ledger is not None:
        return ledger, loaded
    of_totals = _has_rows(readings[STARTS]) and readings[STARTS].only_totals
    dropped = formats.read_manifest(out, "dataset").get("dropped", {})
    ledger, from_counts = ledger_from_counts(dataset, of_totals, dropped)
    for side in loaded.sides.values():  # arrivals stand in for the starts, which were not kept
        side.absorb(from_counts)
    return ledger, loaded


def _has_rows(reading: MergedTrips) -> bool:
    return len(reading.trips.hours) > 0


def _note_files(ledger: Ledger, starts: MergedTrips, options: PrepareOptions) -> None:
    """Have the ledger remember how these files were read."""
    ledger.options = options_to_remember(options, starts)
    ledger.of_totals &= starts.only_totals


def _months_with_rows(readings: Readings) -> set[int]:
    return _months_of(*(reading.trips.hours for reading in readings.values()))


def _months_of(*hours: np.ndarray) -> set[int]:
    return set(months_of(np.concatenate(hours)).tolist())


def _add_trips(
    side: Side, reading: MergedTrips, stations: pd.DataFrame, ledger: Ledger, options: PrepareOptions
) -> HourlyCounts:
    """Add to a side of the ledger the trips that it lacks, and return what each station and hour gained."""
    period = RequestedPeriod(options)
    placement = Placement(station_rows(stations, ledger, reading.trips), options)
    cells = placement.cells(reading)
    if period.before(cells.days_with_trips).any():
        ledger.known = replace(ledger.known, first_day_is_whole=True)
    cells.drop("outside_period", ~period.includes(cells.day))
    fingerprints_by_table = [placement.fingerprints(rows) for rows in reading.latest.parts]
    return add_new_rows(side, cells, fingerprints_by_table, ledger.fingerprints_from, Step.asked(options.step))


def _renewed_city(earlier: pd.DataFrame, starts: Side) -> pd.DataFrame:
    """Return the city's trips by hour: from the `starts` in the months that are loaded, and as before in the others."""
    renewed = starts.city()
    return renewed.combine_first(earlier).astype(int)[list(renewed)]


def _renewed_ends(ledger: Ledger, city: pd.DataFrame, gained: HourlyCounts, until: int | None) -> KnownEnds:
    """Return what is known of the data's ends once `city` has replaced the ledger's.

    An end that was stated never moves back. Without --until, it moves on only if the files bring later trips.
    """
    known = ledger.known
    certain_end = _certain_end(ledger)
    if until is not None:
        return KnownEnds(until=max(until, certain_end), stops_there=True, first_day_is_whole=known.first_day_is_whole)
    if not known.stops_there:
        return known
    open_ended = replace(known, stops_there=False)
    later_hours = gained.hour[gained.hour >= certain_end]
    is_stray = ObservedHours.of(city, open_ended).strays(later_hours)
    return known if is_stray.all() else open_ended


def _certain_end(ledger: Ledger) -> int:
    """Return the hour before which the dataset is surely complete. Zeros after its last trip may be only assumed."""
    end = ObservedHours.of(ledger.city, ledger.known).end
    if ledger.known.stops_there:
        return end
    hours_with_rows = ledger.city.index[ledger.city.index < end]
    return max(int(hours_with_rows.max()) + 1, ledger.known.until or 0)


def _without_uncovered_hours(writer: DatasetWriter, covariates: pd.DataFrame) -> DatasetWriter:
    """Return the writer without the hours that lack a covariate for which the user chose to drop them."""
    fills = dict(scoped_entries(writer.options.fill))
    for name in covariates:
        if fills.get(str(name), fills.get("")) == "drop":
            covered = covariates[name].dropna().index.to_numpy("datetime64[h]")
            writer = writer.only_in(covered.astype(np.int64))
    return writer


def _months_with_other_zeros(
    change: Change, writer: DatasetWriter, earlier_stations: pd.DataFrame, earlier_first_trips: list[int | None]
) -> set[int]:
    """Return the months that must be written even without a new trip, since other hours or stations get zeros."""
    ledger = writer.ledger
    months = _months_of(np.setxor1d(ledger.observed, writer.hours))
    is_first_ledger = STATE not in change.own
    first_trips_moved = writer.options.from_first_trip and earlier_first_trips != ledger.first_trips
    if is_first_ledger or first_trips_moved or not _same_service(writer.stations, earlier_stations):
        months |= _months_of(writer.hours, ledger.city.index.to_numpy())
    return months


def _same_service(new: pd.DataFrame, old: pd.DataFrame) -> bool:
    """Tell whether the tables have the same stations, which open and close at the same times."""
    columns = ["station_id", "opened", "closed"]
    return new.filter(columns).equals(old.filter(columns))


def _put_months(
    change: Change, writer: DatasetWriter, loaded: _LoadedMonths, changed: set[int], new_hours: np.ndarray
) -> None:
    """Write the counts and the ledger of the `changed` months, and keep the dataset's other files."""
    needed = set(changed)
    if writer.ledger.of_totals:  # the month before helps to tell whether an absent total is a zero
        needed |= {month - 1 for month in changed}
    loaded.load(needed)
    first_new_hour = int(new_hours.min(initial=writer.judged.end))
    writer.put_months(change, loaded.sides, loaded=loaded.months, months=changed, new_from=first_new_hour)

    replaced = [f"counts/{month_name(month)}-" for month in changed]
    replaced.append("counts/part-")  # the files of a dataset that had no ledger
    change.keep([path for path in change.own if not path.startswith(tuple(replaced))])


def _warn_of_gaps(writer: DatasetWriter, new_hours: np.ndarray, covariates: pd.DataFrame) -> None:
    """Warn of days without trips since the dataset's last one, and of new hours that lack a covariate."""
    if not len(new_hours):
        return
    days = np.union1d(writer.hours // HOURS_PER_DAY, writer.judged.incomplete_days)
    earlier_days = days[days < new_hours[0] // HOURS_PER_DAY]
    since = earlier_days[-1] if len(earlier_days) else days[0]
    RequestedPeriod(writer.options).warn_of_empty_days(days, int(since))

    gaps = covariates.reindex(pd.DatetimeIndex(as_times(new_hours))).isna()
    if gaps.any(axis=None):
        has_gap = gaps.any(axis=1)
        warn(
            f"The dataset has no {name_some(gaps.columns[gaps.any()])} for {has_gap.sum():,} of the new hours, "
            f"from {hour_in_words(new_hours[has_gap][0])}. Add the values with --covariates."
        )


def _manifest(writer: DatasetWriter, dataset: Dataset) -> dict[str, Any]:
    manifest = writer.manifest()
    if dataset.simulated:
        manifest["simulated"] = True
    return manifest
