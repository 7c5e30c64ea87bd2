"""Making a dataset's files from its ledger: settling the observed hours, and writing the counts of some months."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import service_hours
from distfuse.data.dataset import ROWS_PER_GROUP
from distfuse.data.folders import Change
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.times import hour_in_words, occurrences
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.datasets.ledger import Ledger, by_month, month_name, months_of
from distfuse.ingest.datasets.options import selection_of
from distfuse.ingest.times.observed import ObservedHours
from distfuse.ingest.times.period import RequestedPeriod, days_in_words
from distfuse.ingest.trips.absent_rows import unobserved_rows
from distfuse.ingest.trips.grid import BLANK, HourlyCounts, ObservedGrid
from distfuse.ingest.trips.selection import selects_rows
from distfuse.options import PrepareOptions

MOST_ROWS = 2_000_000_000


@dataclass(frozen=True)
class DatasetWriter:
    ledger: Ledger
    stations: pd.DataFrame
    options: PrepareOptions
    judged: ObservedHours
    hours: np.ndarray  # those that get rows

    @classmethod
    def of(cls, ledger: Ledger, stations: pd.DataFrame, options: PrepareOptions) -> "DatasetWriter":
        period, city = RequestedPeriod(options), ledger.city
        judged = ObservedHours.of(city, ledger.known, of_trips=not ledger.of_totals)
        wanted = period.includes(judged.hours // HOURS_PER_DAY) & ~period.excludes(judged.hours // HOURS_PER_DAY)
        inside = city[(city.index < judged.end) & ~judged.strays(city.index.to_numpy())]
        period.check_span(inside.index.to_numpy(), inside["trips"].to_numpy(), "One of the files")
        hours = judged.hours[wanted & (occurrences(judged.hours, options.timezone) > 0)]
        if len(stations) * len(hours) > MOST_ROWS:
            raise InputError(
                f"{len(stations):,} stations over {len(hours):,} hours pass the limit of {MOST_ROWS:,} rows. "
                "Check --station-column, or narrow --from and --to."
            )
        return cls(ledger, stations, options, judged, hours)

    def only_in(self, hours: np.ndarray) -> "DatasetWriter":
        return replace(self, hours=np.intersect1d(self.hours, hours))

    @property
    def _service(self) -> tuple[np.ndarray, np.ndarray]:
        opened, closed = service_hours(self.stations)
        if self.options.from_first_trip:
            opened = np.maximum(opened, [np.inf if hour is None else hour for hour in self.ledger.first_trips])
        return opened, closed

    def drop_unobserved(self, cells: HourlyCounts) -> None:
        period = RequestedPeriod(self.options)
        cells.drop("outside_period", ~period.includes(cells.hour // HOURS_PER_DAY))
        cells.drop("excluded_day", period.excludes(cells.hour // HOURS_PER_DAY))
        if self.options.arrivals:
            early = (cells.hour < self._service[0][cells.station]) & self.options.from_first_trip
            cells.drop("outside_period", ~np.isin(cells.hour, self.hours) | early)
        cells.drop("stray_time", self.judged.strays(cells.hour))
        cells.drop("incomplete_day", np.isin(cells.hour // HOURS_PER_DAY, self.judged.incomplete_days))
        cells.drop("unfinished_hour", cells.hour >= self.judged.end)
        cells.drop("no_covariates", ~np.isin(cells.hour, self.hours))
        # An hour with one dead quarter or direction would pass for a quiet one.
        if (blank := cells.count == BLANK).any():
            cells.drop("incomplete_hour", np.isin(cells.keys, cells.keys[blank]) & ~blank)

    def warn_of_dropped(self, starts: HourlyCounts, dropped: dict[str, int]) -> None:
        """`starts` are one command's new trips."""
        if (strays := starts.at(self.judged.strays(starts.hour) & (starts.count > 0))).trips:
            warn(
                f"{strays.trips:,} trip(s) are stamped far from all the rest, and are set aside: "
                f"{name_some(map(hour_in_words, np.unique(strays.hour)), 4)}. Check the clock that wrote them."
            )
        if (early := starts.at(np.isin(starts.hour // HOURS_PER_DAY, self.judged.incomplete_days))).trips:
            warn(
                f"The files have only {early.trips:,} trip(s) from {days_in_words(np.unique(early.hour // HOURS_PER_DAY))}, "
                "far fewer than on the days that follow. Files that are cut by the day of return begin like that, so "
                "those days are left out as unobserved. Add the earlier files to count them."
            )
        if trips := dropped.get("incomplete_hour"):
            warn(f"Some station-hours lack a part of their count, and are left out as unobserved with {trips:,} trips.")

    def put_counts(
        self,
        change: Change,
        cells: HourlyCounts,
        loaded: set[int],
        months: set[int],
        new_from: int,
        starts: HourlyCounts,
    ) -> None:
        """Write the `months`. `cells` has all the `loaded` ones, which may show better what an absent total means.

        So may the whole system's `starts`, if the `cells` are a selection.
        """
        hours = self.hours[np.isin(months_of(self.hours), list(loaded))]
        grid, parts = ObservedGrid(self.stations["station_id"], hours, *self._service), {}
        for month, rows in by_month(cells.hour):
            self.drop_unobserved(own := cells.at(rows))
            parts[month] = own
            if month in months:
                self.ledger.months[month_name(month)] = {"counted": own.trips, **own.dropped}
        if self.ledger.of_totals:
            whole = starts.at(np.isin(starts.hour, hours)) if selects_rows(self.options) else None
            blanks = unobserved_rows(grid, HourlyCounts.join(list(parts.values())), new_from, whole)
            for month, rows in by_month(blanks.hour):
                parts[month] = HourlyCounts.join([parts.get(month) or HourlyCounts.join([]), blanks.at(rows)])
        for month, rows in by_month(hours):
            tables = replace(grid, hours=hours[rows]).tables(parts.get(month) or HourlyCounts.join([]))
            for number, table in enumerate(tables) if month in months else ():
                content = formats.parquet_bytes(table, ROWS_PER_GROUP)
                change.put(f"counts/{month_name(month)}-{number:03d}.parquet", content)
        self.ledger.observed = self.hours

    def account(self, counted: int, dropped: dict[str, int]) -> dict[str, Any]:
        return {
            "trips_read": counted + sum(dropped.values()),
            "trips_counted": counted,
            "dropped": dropped,
            "stations": len(self.stations),
            "days": len(np.unique(self.hours // HOURS_PER_DAY)),
            "until": str(np.datetime64(int(self.hours[-1]) + 1, "h").astype("datetime64[m]")),
        }

    def manifest(self) -> dict[str, Any]:
        """With the account of every command so far."""
        trips = sum(map(Counter, self.ledger.months.values()), Counter(self.ledger.dropped))
        return self.account(trips.pop("counted", 0), dict(trips)) | {
            "arrivals": bool(self.options.arrivals),
            "timezone": self.options.timezone and str(self.options.timezone),
            "last_hour_is_unfinished": self.judged.may_be_unfinished,
            **selection_of(self.options),
            "from_trips": not self.ledger.of_totals,
            "lists_quiet_stations": self.ledger.has_station_table or self.ledger.of_totals,
        }
