"""Adding trip files to a dataset. Each trip counts once, and only the months that change are read and written."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import checked_covariates
from distfuse.data.dataset import Dataset, merged_covariates, put_tables
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.storage import Location
from distfuse.data.times import hour_in_words
from distfuse.errors import name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.datasets.create import until_of
from distfuse.ingest.datasets.inputs import Placement, TripFiles, preview_of
from distfuse.ingest.datasets.ledger import STARTS, STATE, Ledger, Side, month_name, months_of
from distfuse.ingest.datasets.migration import ledger_from_counts
from distfuse.ingest.datasets.new_rows import add_new_rows
from distfuse.ingest.datasets.options import options_to_remember
from distfuse.ingest.datasets.stations import as_table, station_rows, with_given_table, with_new_stations
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.writing import DatasetWriter
from distfuse.ingest.forecast_files import read_added_covariates
from distfuse.ingest.times.observed import KnownEnds, ObservedHours
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.ingest.trips.grid import HourlyCounts, as_times
from distfuse.ingest.trips.merging import MergedTrips
from distfuse.options import PrepareOptions, as_list


class _Months:
    """The months of the ledger that have been read so far."""

    def __init__(self, folder: Location, own: set[str], names: list[str]) -> None:
        self._folder, self._own, self.loaded = folder, own, set[int]()
        self.sides = {name: Side(HourlyCounts.join([])) for name in names}

    def load(self, months: set[int]) -> None:
        for name, side in self.sides.items():
            side.absorb(Side.read(self._folder, self._own, name, sorted(months - self.loaded)))
        self.loaded |= months


def append_to_dataset(
    change: Change, out: Location, dataset: Dataset, ledger: Ledger | None, files: TripFiles, status: NewStatus
) -> dict[str, Any]:
    """Returns the account of these files alone."""
    options, manifest = files.options, formats.read_manifest(out, "dataset")
    files.check_clocks(ledger.options.get("trip_timezone", ()) if ledger else ())
    files = replace(files, files=[file for file in files.files if not _is_empty(file)])
    until, covariates = until_of(options), added_covariates(dataset, options)

    stations = with_given_table(dataset.stations, ledger.aliases if ledger else {}, options)
    merged = files.sides(files.starts(as_table(stations, f"{out}/stations.parquet")))
    months = _Months(out, change.own, list(merged))
    has_rows = len(merged[STARTS].trips.counts.items()[0]) > 0
    if ledger is None:
        ledger, side = ledger_from_counts(dataset, has_rows and merged[STARTS].only_totals, manifest.get("dropped", {}))
        for empty in months.sides.values():  # arrivals stand in for the starts, which were not kept
            empty.absorb(side)
    if not has_rows and until is None:
        warn("The files hold no trips, so the dataset ends where it did. If that time was quiet, say so with --until.")
    ledger.options = options_to_remember(options, merged[STARTS])
    ledger.of_totals &= merged[STARTS].only_totals

    hours = [own.trips.counts.items()[1] for own in merged.values()]
    touched = _months_of(*hours)
    months.load(touched | _months_of(ledger.observed[-1:]))
    stations = with_new_stations(stations, ledger, merged[STARTS].trips, months.sides[STARTS].cells)
    new = {name: _added(months.sides[name], own, stations, ledger, options) for name, own in merged.items()}
    first_trips = list(ledger.first_trips)
    ledger.note_first_trips(new[STARTS], len(stations))
    _renew_city(ledger, months.sides[STARTS].city(), new[STARTS], until)

    writer = _with_covariates(DatasetWriter.of(ledger, stations, options), covariates)
    changed = touched | _months_of(np.setxor1d(ledger.observed, writer.hours))
    has_opened = options.from_first_trip and first_trips != ledger.first_trips
    if STATE not in change.own or has_opened or not _same_service(stations, dataset.stations):
        changed |= _months_of(writer.hours, ledger.city.index.to_numpy())
    months.load(changed | ({month - 1 for month in changed} if ledger.of_totals else set()))

    name, news = list(merged)[-1], np.setdiff1d(writer.hours, ledger.observed)
    counted = new[name]
    ledger.dropped = dict(Counter(ledger.dropped) + Counter(counted.dropped))
    new_from = int(news.min(initial=writer.judged.end))
    writer.put_counts(change, months.sides[name].cells, months.loaded, changed, new_from, months.sides[STARTS].cells)
    for own, side in months.sides.items():
        side.put(change, own, changed)
    ledger.put(change)
    rewritten = tuple(f"counts/{month_name(month)}-" for month in changed)
    change.keep([path for path in change.own if not path.startswith((*rewritten, "counts/part-"))])

    writer.drop_unobserved(counted := replace(counted, dropped=dict(counted.dropped)))
    writer.warn_of_dropped(new[STARTS], counted.dropped)
    _warn_of_gaps(writer, news, covariates)
    given = covariates.reset_index() if as_list(options.covariates) else None
    status.put(stations, status.tables(), ledger.aliases)
    put_tables(change, stations, given, _manifest(writer, dataset) | status.ledger.manifest)
    return writer.account(counted.trips, counted.dropped) | preview_of(merged[name], options, {"covariates": given})


def _manifest(writer: DatasetWriter, dataset: Dataset) -> dict[str, Any]:
    return writer.manifest() | ({"simulated": True} if dataset.simulated else {})


def _is_empty(file: Location) -> bool:
    with file.open() as stream:
        return not stream.read(4096).strip(b"\xef\xbb\xbf \r\n")


def _months_of(*hours: np.ndarray) -> set[int]:
    return set(months_of(np.concatenate(hours)).tolist())


def _same_service(new: pd.DataFrame, old: pd.DataFrame) -> bool:
    """If not, the zeros of every month change."""
    return new.filter(["station_id", "opened", "closed"]).equals(old.filter(["station_id", "opened", "closed"]))


def _added(
    side: Side, merged: MergedTrips, stations: pd.DataFrame, ledger: Ledger, options: PrepareOptions
) -> HourlyCounts:
    placement = Placement(station_rows(stations, ledger, merged.trips), options)
    cells = placement.cells(merged)
    if RequestedPeriod(options).before(cells.hour[cells.count > 0] // HOURS_PER_DAY).any():
        ledger.known = replace(ledger.known, first_day_is_whole=True)
    cells.drop("outside_period", ~RequestedPeriod(options).includes(cells.hour // HOURS_PER_DAY))
    tables = [placement.fingerprints(rows) for rows in merged.latest.parts]
    return add_new_rows(side, cells, tables, ledger.fingerprints_from)


def _renew_city(ledger: Ledger, city: pd.DataFrame, new: HourlyCounts, until: int | None) -> None:
    """An end that was stated never moves back. Without --until, it moves on only if the files bring later trips."""
    before, known = ObservedHours.of(ledger.city, ledger.known), ledger.known
    if not known.stops_there:  # the zeros after its last trip were only assumed
        written = ledger.city.index[ledger.city.index < before.end]
        sure = max(int(written.max()) + 1, known.until or 0)
    else:
        sure = before.end
    ledger.city = city.combine_first(ledger.city).astype(int)[list(city)]
    if until is not None:
        ledger.known = KnownEnds(max(until, sure), True, known.first_day_is_whole)
    elif known.stops_there:
        open_ended = replace(known, stops_there=False)
        later = new.hour[new.hour >= sure]
        if (~ObservedHours.of(ledger.city, open_ended).strays(later)).any():
            ledger.known = open_ended


def added_covariates(dataset: Dataset, options: PrepareOptions) -> pd.DataFrame:
    known = dataset.covariates
    if not as_list(options.covariates):
        return known
    source, categories = name_some(as_list(options.covariates)), list(known.select_dtypes("category"))
    given = read_added_covariates(options.covariates, list(known), categories, options, every=False)
    return merged_covariates(known, checked_covariates(given, source), source)


def _with_covariates(writer: DatasetWriter, covariates: pd.DataFrame) -> DatasetWriter:
    """Without the hours that lack a covariate for which the user chose to drop them."""
    fills = dict(scoped_entries(writer.options.fill))
    for name in (name for name in covariates if fills.get(str(name), fills.get("")) == "drop"):
        writer = writer.only_in(covariates[name].dropna().index.to_numpy("datetime64[h]").astype(np.int64))
    return writer


def _warn_of_gaps(writer: DatasetWriter, news: np.ndarray, covariates: pd.DataFrame) -> None:
    if not len(news):
        return
    days = np.union1d(writer.hours // HOURS_PER_DAY, writer.judged.incomplete_days)
    earlier = days[days < news[0] // HOURS_PER_DAY]
    RequestedPeriod(writer.options).warn_of_empty_days(days, int(earlier[-1] if len(earlier) else days[0]))
    if (gaps := covariates.reindex(pd.DatetimeIndex(as_times(news))).isna()).any(axis=None):
        warn(
            f"The dataset has no {name_some(gaps.columns[gaps.any()])} for {gaps.any(axis=1).sum():,} of the new "
            f"hours, from {hour_in_words(news[gaps.any(axis=1)][0])}. Add the values with --covariates."
        )
