"""Checking the rows of status as they are read, and keeping the usable ones by day."""

from collections import Counter

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.data.times import latest_possible, occurrences
from distfuse.errors import AlertCode, InputError, alert, name_some, warn
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.reading.vehicles import ELECTRIC
from distfuse.ingest.status.docks import FROM_CAPACITY, DockEvidence
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.status.rows import StatusRows, faulty_bikes, whole_numbers
from distfuse.ingest.status.spool import DaySpool
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.options import PrepareOptions

MOST_FAULTY = 0.05  # of the reports, beyond which the files are refused
STALE_DAYS = 2  # by which a station's own last report may lag behind those of the others
_FAULTS = {
    "negative_bikes": "a negative number of bicycles",
    "unreadable_bikes": "no usable number of bicycles",
    "unreadable_time": "no readable time",
    "no_station": "no station",
}


class StatusTally:
    """Stations are numbered in the order in which their ids appear."""

    def __init__(self, options: PrepareOptions, until: float) -> None:
        self.spool = DaySpool()
        self.ids: dict[str, int] = {}
        self.read = 0
        self.dropped = Counter[str]()
        self.kept = np.zeros(0, int)  # the reports, by station
        self.later = 0  # the reports past the end that was asked for, which a later append may want
        self.last_second = 0  # of any report that can have been made, even one past that end
        self.spans = np.zeros((0, 2), np.int64)  # by station, the seconds of its first and last report
        self.evidence = DockEvidence()
        self._descriptions: list[pd.DataFrame] = []
        self._options = options
        self._period = RequestedPeriod(options)
        self._until = until
        self._future = int(latest_possible(time_zone(options.timezone)).astype(int))
        self._examples: dict[str, str] = {}
        self._stale: set[int] = set()
        self._any_renting = False

    def add(self, rows: StatusRows) -> None:
        keys = map(station_key, rows.ids)
        numbers = np.array([self.ids.setdefault(key, len(self.ids)) if key else -1 for key in keys], np.int32)
        station = numbers[rows.station]
        kept = self._usable(rows, station)
        self._any_renting |= bool(rows.renting[kept].any())
        self.read += len(kept) + rows.malformed + rows.duplicates
        self.dropped += Counter(malformed_row=rows.malformed, duplicate=rows.duplicates)

        self.spool.add(self._reports(rows, station).at(slice(None) if kept.all() else kept))
        self.evidence.add(rows, station, kept, len(self.ids))
        earlier = np.pad(self.kept, (0, len(self.ids) - len(self.kept)))
        self.kept = earlier + np.bincount(station[kept], minlength=len(self.ids))
        self.last_second = int(rows.second[rows.second <= self._future].max(initial=self.last_second))
        unseen = np.tile([np.iinfo(np.int64).max, 0], (len(self.ids) - len(self.spans), 1))
        self.spans = np.r_[self.spans, unseen]
        np.minimum.at(self.spans[:, 0], station[kept], rows.second[kept])
        np.maximum.at(self.spans[:, 1], station[kept], rows.second[kept])
        if rows.descriptions is not None:
            self._descriptions.append(rows.descriptions.set_axis(numbers[rows.descriptions.index]))
            if len(self._descriptions) > 100:
                self._descriptions = [self.descriptions()]

    def descriptions(self) -> pd.DataFrame:
        """The last name, coordinates and capacity that the rows gave each station, by its number."""
        if not self._descriptions:
            return pd.DataFrame()
        return pd.concat(self._descriptions).groupby(level=0).last().drop(-1, errors="ignore")

    def _usable(self, rows: StatusRows, station: np.ndarray) -> np.ndarray:
        """Which rows are kept. The others are counted under the first reason that applies."""
        period = self._period
        position, hours = pd.factorize(np.maximum(rows.second, 0) // HOUR)
        days = hours // (DAY // HOUR)
        is_after_midnight = rows.second % DAY > 0  # a report at midnight closes the day before
        later = (period.after(days)[position] & is_after_midnight) | (rows.second > self._until)
        self.later += int(later.sum())
        reasons = {
            "no_station": station < 0,
            "unreadable_time": rows.second == UNREADABLE,
            **faulty_bikes(rows.bikes),
            "future_time": rows.second > self._future,
            "outside_period": period.before(days)[position] | period.after(days - 1)[position] | later,
            "excluded_day": period.excludes(days)[position],
            # The two passes through an hour that the clocks repeat would read as one of wild changes.
            "clock_change": (occurrences(hours, self._options.timezone) != 1)[position],
            "unknown_kind": ~(rows.ebikes >= 0) & (self._options.vehicles is not None),
            "stale_report": _is_stale(rows),
        }
        kept = np.ones(len(station), bool)
        for reason, applies in reasons.items():
            dropped = applies & kept
            if dropped.any():
                self.dropped[reason] += int(dropped.sum())
                example = rows.ids[rows.station[dropped.argmax()]]
                self._examples.setdefault(reason, f"station '{example}' in {rows.source}")
                kept &= ~dropped
                if reason == "stale_report":
                    self._stale.update(np.unique(station[dropped]).tolist())

        return kept

    def _reports(self, rows: StatusRows, station: np.ndarray) -> Reports:
        """Return the rows as reports, which count only the kind of bicycle that was asked for."""
        bikes = rows.bikes
        if self._options.vehicles:
            bikes = rows.ebikes if self._options.vehicles == ELECTRIC else rows.bikes - rows.ebikes
        docks = np.full(len(station), FROM_CAPACITY, np.int16) if rows.lacks_docks else whole_numbers(rows.docks)
        refuses_returns = rows.renting & ~rows.returning & (docks != UNKNOWN)
        return Reports(
            station=station,
            second=rows.second,
            bikes=whole_numbers(bikes),
            docks=np.where(refuses_returns, 0, docks),
            renting=rows.renting,
            returning=rows.returning,
            bikes_disabled=whole_numbers(rows.bikes_disabled),
            other_vehicles=whole_numbers(rows.bikes - bikes + np.nan_to_num(rows.other_vehicles)),
        )

    def check(self) -> None:
        """Warn of what was left out, or refuse the files if that was too much."""
        for reason, fault in _FAULTS.items():
            if number := self.dropped[reason]:
                said = (
                    f"{number:,} of the {self.read:,} reports of status have {fault}, as at {self._examples[reason]}."
                )
                if number > MOST_FAULTY * self.read:
                    raise InputError(f"{said} Correct or remove them, or name the right column with --status-column.")
                warn(f"{said} They are left out.")
        if number := self.dropped["future_time"]:
            alert(
                AlertCode.STRAY_TIME,
                f"{number:,} report(s) of status are stamped in the future, as at {self._examples['future_time']}, and "
                "are left out. Check the feed's clock, and --timezone.",
            )
        if number := self.dropped["unknown_kind"]:
            said = (
                f"{number:,} of the {self.read:,} reports of status do not say how many of their bicycles are "
                f"electric, as at {self._examples['unknown_kind']}."
            )
            if not self.kept.any():
                raise InputError(
                    f"{said} Leave out --vehicles, give the feed's vehicle_types.json too, or name the column with "
                    "--status-column ebikes=NAME."
                )
            warn(f"{said} They are left out.")
        if number := self.dropped["stale_report"]:
            stale = name_some(key for key, station in self.ids.items() if station in self._stale)
            warn(
                f"These stations were last heard from over {STALE_DAYS} days before the others, so their state is "
                f"unknown, and {number:,} of their reports are left out: {stale}."
            )
        if self.kept.any() and not self._any_renting and not self._options.append:
            warn(
                "No report of status says that its station is renting, so none has trips or can be empty. If a column "
                "was misread, name the right one with --status-column renting=NAME, or give renting=none."
            )
        if number := self.dropped["malformed_row"]:
            warn(f"{number:,} rows of status are cut off or have more fields than the header, and are left out.")


def _is_stale(rows: StatusRows) -> np.ndarray:
    """Whether a row only repeats what a station said days before the others at that time were heard from.

    A station that is not renting is neither empty nor full, however old that news is.
    """
    heard = np.minimum(rows.last_reported, rows.second + DAY)  # a clock that is far ahead must not age the others
    newest = np.fmax.reduce(heard, initial=-np.inf)
    if not (heard < newest - STALE_DAYS * DAY).any():
        return np.zeros(len(heard), bool)
    # The upper quartile still stands for the stations that work when half of them do not.
    others = pd.Series(heard).groupby(rows.second).transform("quantile", 0.75, interpolation="higher").to_numpy()
    return rows.renting & (heard < others - STALE_DAYS * DAY)
