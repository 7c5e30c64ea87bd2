"""Reducing a day's reports to hours: each station's state, its time spent empty or full, and its estimated trips.

docs/risk.md explains the estimates.
"""

import zlib

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.ingest.status.polling import HOUR, Polling
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.times.grammar import DAY

VAN_JUMP = 5  # bicycles between two reports, at a quiet station
VAN_JUMP_PER_CHANGE = 3  # and this many more for each bicycle by which the station has lately changed between reports
FEWEST_MINUTES = 45  # for which a station's state must be known, or its trips in that hour are not


def summarise_day(day: int, before: Reports, own: Reports, ids: list[str]) -> HourlyStatus:
    """Both are `in_order`. `before` has the days just before this one, over which a report may hold."""
    start = day * DAY - HOUR  # one hour early, since each hour's estimates look back at the hour before
    yesterday = before.at(before.days == day - 1)
    polling = Polling.of(yesterday if len(yesterday) > 3 * len(np.unique(yesterday.station)) else own)
    early = before.second <= start
    reports = Reports.join([before.at(early).last_of_each(), before.at(~early), own]).in_order()
    grid = _HourGrid(reports, len(ids), start, polling)

    known = grid.minutes(np.ones(len(reports), bool))
    in_service = reports.renting & ~reports.is_offline
    empty = in_service & (reports.bikes == 0)
    full = in_service & (reports.docks == 0)
    minutes = [grid.minutes(which) for which in (in_service, empty, full)]
    departures, arrivals, brought, taken = _flows(reports, grid, polling)
    hidden = _whole(_cancelled(departures, arrivals, polling)[:, 1:], ids, day)
    observed = (known >= FEWEST_MINUTES)[:, 1:]
    flows = (departures[:, 1:] + hidden, arrivals[:, 1:] + hidden, brought[:, 1:], taken[:, 1:])

    last, age = grid.last[:, 2:], grid.age[:, 2:]
    state = (reports.bikes[last], reports.docks[last], reports.renting[last], age // 60)
    unusual = reports.other_vehicles[last], (reports.renting & ~reports.returning)[last]
    arrays = [
        *(np.where(age <= polling.hold, values, UNKNOWN) for values in state),
        *(np.where(observed, values, UNKNOWN) for values in flows),
        *(values[:, 1:] for values in minutes),
        *(np.where((age <= polling.hold) & (values > 0), values, UNKNOWN) for values in unusual),
    ]
    return HourlyStatus(
        np.datetime64(day * HOURS_PER_DAY, "h"), *(np.minimum(a, 2**15 - 1).astype(np.int16) for a in arrays)
    )


class _HourGrid:
    """Where each report lies among the stations and the 25 hours from `start`."""

    def __init__(self, reports: Reports, stations: int, start: int, polling: Polling) -> None:
        self._shape, edges = (stations, HOURS_PER_DAY + 1), start + HOUR * np.arange(HOURS_PER_DAY + 2)
        station, second = reports.station.astype(np.int64), reports.second
        self._cell = np.where(second > start, station * (HOURS_PER_DAY + 1) + (second - 1 - start) // HOUR, -1)

        # By station and whole hour: the last report up to then.
        rows = np.arange(stations)[:, None]
        self.last = np.searchsorted((station << 36) + second, (rows << 36) + edges, "right") - 1
        is_own = (self.last >= 0) & (station[self.last] == rows)
        self.age = np.where(is_own, edges - second[self.last], np.iinfo(np.int32).max)

        # A report holds until the next one, or until it is too old, or until the whole feed has gone silent.
        stamps = np.unique(second)
        ends = stamps[np.diff(stamps, append=np.inf) > polling.silence]
        limit = np.minimum(second + polling.hold, ends[np.searchsorted(ends, second)] + polling.silence)
        following = np.where(np.diff(station, append=-1) == 0, np.roll(second, -1), np.inf)
        self._held = np.minimum(following, limit) - second
        self.follows_on = np.roll(following <= limit + HOUR, 1)  # whether its change from the report before is used

    def total(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each report, by the hour in which it was made."""
        return np.bincount(self._cell + 1, values, np.prod(self._shape) + 1)[1:].reshape(self._shape)

    def at_reports(self, table: np.ndarray) -> np.ndarray:
        return table.ravel()[self._cell]

    def minutes(self, which: np.ndarray) -> np.ndarray:
        """For which those reports held, in each hour."""
        held = self._held * which
        earlier = np.cumsum(held) - held
        so_far = (earlier[self.last] + np.minimum(self.age, held[self.last])) * (self.last >= 0)
        return np.round(np.diff(so_far, axis=1) / 60)


def _with_hour_before(table: np.ndarray) -> np.ndarray:
    return table + np.pad(table[:, :-1], ((0, 0), (1, 0)))


def _readings_in_two_hours(polling: Polling) -> float:
    """Other than the one in question."""
    return max(2 * HOUR / polling.interval - 1, 1)


def _moved(reports: Reports) -> np.ndarray:
    """The bicycles that came since the report before, or minus those that left."""
    change = np.diff(reports.bikes.astype(int), prepend=0)

    # A bicycle that is reported broken, or repaired, stays where it is.
    disabled = reports.bikes_disabled.astype(int)
    is_told = (disabled != UNKNOWN) & (np.roll(disabled, 1) != UNKNOWN)
    newly_disabled = np.diff(disabled, prepend=0) * is_told
    change = np.clip(change + newly_disabled, np.minimum(change, 0), np.maximum(change, 0))

    offline = reports.is_offline
    return change * ~(offline | np.roll(offline, 1))


def _flows(reports: Reports, grid: _HourGrid, polling: Polling) -> list[np.ndarray]:
    """The bicycles that riders took and returned, and that vans brought and took, as far as the reports show them."""
    change = _moved(reports) * grid.follows_on
    small = np.minimum(np.abs(change), VAN_JUMP - 1)
    usual = (grid.at_reports(_with_hour_before(grid.total(small))) - small) / _readings_in_two_hours(polling)
    renting = reports.renting | np.roll(reports.renting, 1)
    returning = reports.returning | np.roll(reports.returning, 1)
    by_van = ~renting | (~returning & (change > 0))
    by_van |= np.abs(change) >= np.floor(VAN_JUMP + VAN_JUMP_PER_CHANGE * usual)
    falls, rises = np.maximum(-change, 0), np.maximum(change, 0)
    return [grid.total(own) for own in (falls * ~by_van, rises * ~by_van, rises * by_van, falls * by_van)]


def _cancelled(falls: np.ndarray, rises: np.ndarray, polling: Polling) -> np.ndarray:
    """The pairs of a departure and a return that no report shows. In an interval, they are the product of the rates."""
    products = falls * _with_hour_before(rises) + rises * _with_hour_before(falls)
    return products / (2 * _readings_in_two_hours(polling))


def _whole(values: np.ndarray, ids: list[str], day: int) -> np.ndarray:
    """Rounded along the day, from a starting remainder that is as good as random, and yet the same in any run."""
    remainders = (np.array([zlib.crc32(key.encode()) / 2**32 for key in ids]) + day * (5**0.5 - 1) / 2) % 1
    return np.diff(np.floor(remainders[:, None] + np.cumsum(values, axis=1)), axis=1, prepend=0)
