"""Making a dataset's files from its ledger: settling the observed hours, and writing the counts of some months."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import service_hours
from distfuse.data.dataset import ROWS_PER_GROUP
from distfuse.data.folders import Change
from distfuse.data.steps import MINUTES_PER_HOUR, Step
from distfuse.data.times import HOURS_PER_DAY, hour_in_words, occurrences
from distfuse.errors import AlertCode, InputError, alert, name_some, warn
from distfuse.ingest.datasets.ledger import STARTS, Ledger, Side, by_month, counted_side, month_name, months_of
from distfuse.ingest.datasets.options import selection_of
from distfuse.ingest.times.observed import ObservedHours, doubted_silences
from distfuse.ingest.times.period import RequestedPeriod, days_in_words
from distfuse.ingest.trips.absent_rows import unobserved_rows
from distfuse.ingest.trips.grid import BLANK, HourlyCounts, ObservedGrid
from distfuse.ingest.trips.selection import selects_rows
from distfuse.options import PrepareOptions

MOST_ROWS = 2_000_000_000


def _within(hours: np.ndarray, periods: list[tuple[int, int]]) -> np.ndarray:
    """Tell which hours lie in one of the periods, which are in order and apart."""
    return np.searchsorted(np.ravel(periods), hours, "right") % 2 == 1


def _in_whole_steps(hours: np.ndarray, step: Step, zone: str | None) -> np.ndarray:
    """Return the hours without those of a longer step that is only partly among them."""
    length = math.lcm(step.minutes, MINUTES_PER_HOUR) // MINUTES_PER_HOUR
    if length == 1:
        return hours
    blocks = np.unique(hours // length)[:, None] * length + np.arange(length)
    is_there = np.isin(blocks, hours) | (occurrences(blocks, zone) == 0)
    return np.intersect1d(hours, blocks[is_there.all(axis=1)])


@dataclass(frozen=True)
class DatasetWriter:
    """A ledger, with the hours that it shows to be observed."""

    ledger: Ledger
    stations: pd.DataFrame
    options: PrepareOptions
    judged: ObservedHours
    hours: np.ndarray  # those that get rows
    silences: list[tuple[int, int]]  # which are not believed: the first hour of each, and the one after its last

    @classmethod
    def of(cls, ledger: Ledger, stations: pd.DataFrame, options: PrepareOptions) -> "DatasetWriter":
        period = RequestedPeriod(options)
        city = ledger.city
        judged = ObservedHours.of(city, ledger.known, of_trips=not ledger.of_totals)
        span = np.arange(judged.hours.min(initial=judged.end), judged.end)
        is_shut = period.is_shut(span)
        # Whole days without trips are unobserved already, but must be judged with the silence round them.
        is_left_out = period.excludes(span // HOURS_PER_DAY) | np.isin(span // HOURS_PER_DAY, judged.incomplete_days)
        is_left_out |= occurrences(span, options.timezone) == 0
        silences = doubted_silences(city, span[~is_shut & ~is_left_out], of_trips=not ledger.of_totals)
        believed = np.union1d(judged.hours[~_within(judged.hours, silences)], span[is_shut])
        days = believed // HOURS_PER_DAY
        is_wanted = period.includes(days) & ~period.excludes(days)
        inside = city[(city.index < judged.end) & ~judged.strays(city.index.to_numpy())]
        period.check_span(inside.index.to_numpy(), inside["trips"].to_numpy(), "One of the files")
        is_on_the_clock = occurrences(believed, options.timezone) > 0  # not skipped as summer time begins
        step = Step.asked(options.step)
        hours = _in_whole_steps(believed[is_wanted & is_on_the_clock], step, options.timezone)
        if len(stations) * len(hours) * MINUTES_PER_HOUR / step.minutes > MOST_ROWS:
            raise InputError(
                f"{len(stations):,} stations over {len(hours):,} hours pass the limit of {MOST_ROWS:,} rows. "
                "Check --station-column, or narrow --from and --to."
            )
        return cls(ledger=ledger, stations=stations, options=options, judged=judged, hours=hours, silences=silences)

    def only_in(self, hours: np.ndarray) -> "DatasetWriter":
        """Return a writer that leaves out every other hour."""
        return replace(self, hours=_in_whole_steps(np.intersect1d(self.hours, hours), self.step, self.options.timezone))

    @property
    def step(self) -> Step:
        return Step.asked(self.options.step)

    @property
    def _hours_in_whole_steps(self) -> np.ndarray:
        return _in_whole_steps(self.judged.hours, self.step, self.options.timezone)

    @property
    def _service(self) -> tuple[np.ndarray, np.ndarray]:
        """For each station, the first hour that may be a zero and the hour after the last."""
        opened, closed = service_hours(self.stations)
        if self.options.from_first_trip:
            first_trips = [np.inf if hour is None else hour for hour in self.ledger.first_trips]
            opened = np.maximum(opened, first_trips)
        return opened, closed

    def observed_part(self, cells: HourlyCounts) -> HourlyCounts:
        """Return the cells that the dataset's counts have. Their `dropped` says why the others are left out."""
        cells = replace(cells, dropped=dict(cells.dropped))
        period = RequestedPeriod(self.options)
        cells.drop("outside_period", ~period.includes(cells.day))
        cells.drop("excluded_day", period.excludes(cells.day))
        if self.options.arrivals:
            opened, _ = self._service
            is_early = (cells.hour < opened[cells.station]) & self.options.from_first_trip
            cells.drop("outside_period", ~np.isin(cells.hour, self.hours) | is_early)
        cells.drop("stray_time", self.judged.strays(cells.hour))
        cells.drop("incomplete_day", np.isin(cells.day, self.judged.incomplete_days))
        cells.drop("unfinished_hour", cells.hour >= self.judged.end)
        cells.drop("unfinished_hour", _within(cells.hour, self.silences))
        if not self.step.divides_an_hour:
            cells.drop("unfinished_hour", ~np.isin(cells.hour, self._hours_in_whole_steps))
        cells.drop("no_covariates", ~np.isin(cells.hour, self.hours))
        # An hour with one dead quarter or direction would pass for a quiet one.
        is_blank = cells.count == BLANK
        if is_blank.any():
            keys = cells.by_step(self.step).keys
            cells.drop("incomplete_hour", np.isin(keys, keys[is_blank]) & ~is_blank)
        return cells

    def warn_of_dropped(self, starts: HourlyCounts, dropped: dict[str, int]) -> None:
        """Warn of trips that were dropped without the user asking for it. `starts` are one command's new trips."""
        strays = starts.at(self.judged.strays(starts.hour) & (starts.count > 0))
        if strays.trips:
            alert(
                AlertCode.STRAY_TIME,
                f"{strays.trips:,} trip(s) are stamped far from all the rest, and are set aside: "
                f"{name_some(map(hour_in_words, np.unique(strays.hour)), 4)}. Check the clock that wrote them.",
            )
        early = starts.at(np.isin(starts.day, self.judged.incomplete_days))
        if early.trips:
            warn(
                f"The files have only {early.trips:,} trip(s) from {days_in_words(np.unique(early.day))}, "
                "far fewer than on the days that follow. Files that are cut by the day of return begin like that, so "
                "those days are left out as unobserved. Add the earlier files to count them."
            )
        is_in_part = np.isin(starts.hour, np.setdiff1d(self.judged.hours, self._hours_in_whole_steps))
        if not self.step.divides_an_hour and (in_part := starts.at(is_in_part)).trips:
            warn(
                f"The files cover a {self.step.noun} only in part on {days_in_words(np.unique(in_part.day))}. It is "
                f"left out as unobserved with {in_part.trips:,} trips, until an append completes it."
            )
        if trips := dropped.get("incomplete_hour"):
            warn(f"Some station-hours lack a part of their count, and are left out as unobserved with {trips:,} trips.")

    @property
    def silent_since(self) -> int | None:
        """The first hour of a silence that is not believed, and that lasts to the end."""
        return next((first for first, end in self.silences if end >= self.judged.end), None)

    def tell_of_silences(self, new_from: int | None) -> None:
        """Raise an alert for a silence that goes on or reaches past the hour `new_from`, and warn of a first file's."""
        remedy = (
            "Those hours are left out as unobserved, until their trips are appended. Check the export. "
            "If the system was really shut, say so with --shutdown."
        )
        earlier = []
        for first, end in self.silences:
            period = f"from {hour_in_words(first)} to {hour_in_words(end)}"
            if end >= self.judged.end or (new_from is not None and end > new_from):
                alert(AlertCode.SILENT_CITY, f"The files have no trips {period}, which is most unlikely. {remedy}")
            elif new_from is None and np.isin(np.arange(first, end), self.judged.hours).any():
                earlier.append(period)
        if earlier:
            warn(f"The files have no trips {name_some(earlier, 3)}, which is most unlikely. {remedy}")

    def put_months(
        self, change: Change, sides: dict[str, Side], *, loaded: set[int], months: set[int], new_from: int
    ) -> None:
        """Write the counts and the sides of the `months`, and then the ledger, which notes what was written.

        The `sides` have all the `loaded` months, which may show better what an absent total means. The user is warned
        of absent totals from the hour `new_from` on.
        """
        self._put_counts(change, sides, loaded, months, new_from)
        self.ledger.observed = self.hours
        for name, side in sides.items():
            side.put(change, name, months)
        self.ledger.put(change)

    def _put_counts(
        self, change: Change, sides: dict[str, Side], loaded: set[int], months: set[int], new_from: int
    ) -> None:
        hours = self.hours[np.isin(months_of(self.hours), list(loaded))]
        opened, closed = self._service
        grid = ObservedGrid(ids=self.stations["station_id"], hours=hours, opened=opened, closed=closed, step=self.step)

        cells = sides[counted_side(sides)].cells
        monthly_cells = {month: self.observed_part(cells.at(rows)) for month, rows in by_month(cells.hour)}
        for month, part in monthly_cells.items():
            if month in months:
                self.ledger.months[month_name(month)] = {"counted": part.trips, **part.dropped}

        no_cells = HourlyCounts.join([])
        if self.ledger.of_totals:
            blanks = self._absent_totals(grid, list(monthly_cells.values()), sides[STARTS].cells, new_from)
            for month, rows in by_month(blanks.hour):
                monthly_cells[month] = HourlyCounts.join([monthly_cells.get(month, no_cells), blanks.at(rows)])

        for month, rows in by_month(hours):
            if month not in months:
                continue
            tables = replace(grid, hours=hours[rows]).tables(monthly_cells.get(month, no_cells))
            for number, table in enumerate(tables):
                content = formats.parquet_bytes(table, ROWS_PER_GROUP)
                change.put(f"counts/{month_name(month)}-{number:03d}.parquet", content)

    def _absent_totals(
        self, grid: ObservedGrid, parts: list[HourlyCounts], starts: HourlyCounts, new_from: int
    ) -> HourlyCounts:
        """Return a blank for each absent total that is no zero. For a selection, all the `starts` help to tell."""
        whole_system = None
        if selects_rows(self.options):
            whole_system = starts.at(np.isin(starts.hour, grid.hours))
        return unobserved_rows(grid, HourlyCounts.join(parts), new_from, whole_system)

    def account(self, counted: int, dropped: dict[str, int]) -> dict[str, Any]:
        """Return what `prepare` reports: the fate of these trips, and the dataset's size and end."""
        return {
            "trips_read": counted + sum(dropped.values()),
            "trips_counted": counted,
            "dropped": dropped,
            "stations": len(self.stations),
            "days": len(np.unique(self.hours // HOURS_PER_DAY)),
            "until": str(np.datetime64(int(self.hours[-1]) + 1, "h").astype("datetime64[m]")),
        }

    def manifest(self) -> dict[str, Any]:
        """Return the dataset's manifest, with the account of every command so far."""
        trips = Counter(self.ledger.dropped)
        for trips_of_month in self.ledger.months.values():
            trips += Counter(trips_of_month)
        counted = trips.pop("counted", 0)
        return self.account(counted, dropped=dict(trips)) | {
            "step": str(self.step),
            "silent_since": None if self.silent_since is None else hour_in_words(self.silent_since),
            "arrivals": bool(self.options.arrivals),
            "timezone": self.options.timezone and str(self.options.timezone),
            "last_hour_is_unfinished": self.judged.may_be_unfinished,
            **selection_of(self.options),
            "from_trips": not self.ledger.of_totals,
            "lists_quiet_stations": self.ledger.has_station_table or self.ledger.of_totals,
        }
