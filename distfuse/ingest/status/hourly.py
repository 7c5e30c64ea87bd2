"""Reducing a day's reports to hours: each station's state, its time spent empty or full, and its estimated trips.

docs/risk.md explains the estimates.
"""

import zlib

import numpy as np

from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import HOURS_PER_DAY
from distfuse.ingest.status.polling import HOUR, Polling
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.times.grammar import DAY

VAN_JUMP = 5  # bicycles between two reports, at a quiet station
VAN_JUMP_PER_CHANGE = 3  # and this many more for each bicycle by which the station has lately changed between reports
FEWEST_MINUTES = 45  # for which a station's state must be known, or its trips in that hour are not
SECONDS_TO_HIDE_A_PAIR = 300


def summarise_day(day: int, before: list[Reports], today: Reports, ids: list[str]) -> HourlyStatus:
    """Return the day's hours. `before` has each of the days just before it, over which a report may hold.

    Every day's reports must be `in_order`.
    """
    start = day * DAY - HOUR  # one hour early, since each hour's estimates look back at the hour before
    polling = _polling_on(yesterday=before[-1], today=today)
    last_of_days = [past.at(past.second <= start).last_of_each() for past in before]
    holding = Reports.join(last_of_days).in_order().last_of_each()
    reports = Reports.join([holding, before[-1].at(before[-1].second > start), today]).in_order()
    grid = _HourGrid(reports, len(ids), start, polling)
    columns = {
        **_last_states(reports, grid, polling),
        **_estimated_flows(reports, grid, polling, ids, day),
        **_minutes_by_state(reports, grid),
    }
    arrays = {name: np.minimum(values, 2**15 - 1).astype(np.int16) for name, values in columns.items()}
    return HourlyStatus(first=np.datetime64(day * HOURS_PER_DAY, "h"), **arrays)


def _polling_on(yesterday: Reports, today: Reports) -> Polling:
    """Return the polling of the day before if it has enough reports, so that no hour depends on later ones."""
    has_enough = len(yesterday) > 3 * len(np.unique(yesterday.station))
    return Polling.of(yesterday if has_enough else today)


class _HourGrid:
    """Where each report lies among the stations and the 25 hours from `start`."""

    def __init__(self, reports: Reports, stations: int, start: int, polling: Polling) -> None:
        hours = HOURS_PER_DAY + 1
        self._shape = (stations, hours)
        edges = start + HOUR * np.arange(hours + 1)
        station = reports.station.astype(np.int64)
        second = reports.second
        self._cell = np.where(second > start, station * hours + (second - 1 - start) // HOUR, -1)

        # By station and whole hour: the last report up to then.
        rows = np.arange(stations)[:, None]
        self.last = np.searchsorted((station << 36) + second, (rows << 36) + edges, "right") - 1
        has_reported = (self.last >= 0) & (station[self.last] == rows)
        self.age = np.where(has_reported, edges - second[self.last], np.iinfo(np.int32).max)

        # A report holds until the next one, or until it is too old, or until the whole feed has gone silent.
        stamps = np.unique(second)
        silent_from = stamps[np.diff(stamps, append=np.inf) > polling.silence]
        next_silence = silent_from[np.searchsorted(silent_from, second)]
        limit = np.minimum(second + polling.hold, next_silence + polling.silence)
        has_following = np.diff(station, append=-1) == 0
        following = np.where(has_following, np.roll(second, -1), np.inf)
        self._held = np.minimum(following, limit) - second
        self.follows_on = np.roll(following <= limit + HOUR, 1)  # whether its change from the report before is used

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up a value of each report, by its station and the hour in which it was made."""
        totals = np.bincount(self._cell + 1, values, np.prod(self._shape) + 1)
        return totals[1:].reshape(self._shape)  # the first is that of the reports before `start`

    def at_reports(self, table: np.ndarray) -> np.ndarray:
        return table.ravel()[self._cell]

    def minutes(self, which: np.ndarray) -> np.ndarray:
        """Return the minutes of each station's hours for which one of those reports held."""
        held = self._held * which
        earlier = np.cumsum(held) - held
        so_far = (earlier[self.last] + np.minimum(self.age, held[self.last])) * (self.last >= 0)
        return np.round(np.diff(so_far, axis=1) / 60)


def _last_states(reports: Reports, grid: _HourGrid, polling: Polling) -> dict[str, np.ndarray]:
    """Return the columns that come from each station's last report up to the end of each hour."""
    last = grid.last[:, 2:]  # the first two edges are those of the hour before the day
    age = grid.age[:, 2:]
    holds = age <= polling.hold
    other_vehicles = reports.other_vehicles[last]
    refuses_returns = (reports.renting & ~reports.returning)[last]
    return {
        "bikes": np.where(holds, reports.bikes[last], UNKNOWN),
        "docks": np.where(holds, reports.docks[last], UNKNOWN),
        "renting": np.where(holds, reports.renting[last], UNKNOWN),
        "age": np.where(holds, age // 60, UNKNOWN),
        "other_vehicles": np.where(holds & (other_vehicles > 0), other_vehicles, UNKNOWN),
        "refuses_returns": np.where(holds & refuses_returns, refuses_returns, UNKNOWN),
    }


def _estimated_flows(
    reports: Reports, grid: _HourGrid, polling: Polling, ids: list[str], day: int
) -> dict[str, np.ndarray]:
    """Return the columns of trips and of vans' moves, which are UNKNOWN in an hour that the reports hardly cover."""
    departures, arrivals, brought, taken = _visible_flows(reports, grid, polling)
    cancelled = _cancelled(departures, arrivals, polling)
    hidden = _whole(cancelled[:, 1:], ids, day)
    minutes_known = grid.minutes(np.ones(len(reports), bool))
    observed = minutes_known[:, 1:] >= FEWEST_MINUTES
    return {
        "departures": np.where(observed, departures[:, 1:] + hidden, UNKNOWN),
        "arrivals": np.where(observed, arrivals[:, 1:] + hidden, UNKNOWN),
        "brought": np.where(observed, brought[:, 1:], UNKNOWN),
        "taken": np.where(observed, taken[:, 1:], UNKNOWN),
    }


def _minutes_by_state(reports: Reports, grid: _HourGrid) -> dict[str, np.ndarray]:
    """Return the columns of the minutes in service, and of those among them that were spent empty or full."""
    in_service = reports.renting & ~reports.is_offline
    return {
        "minutes": grid.minutes(in_service)[:, 1:],
        "minutes_empty": grid.minutes(in_service & (reports.bikes == 0))[:, 1:],
        "minutes_full": grid.minutes(in_service & (reports.docks == 0))[:, 1:],
    }


def _with_hour_before(table: np.ndarray) -> np.ndarray:
    return table + np.pad(table[:, :-1], ((0, 0), (1, 0)))


def _readings_in_two_hours(polling: Polling) -> float:
    """Return how often the feed is read in two hours, apart from the reading in question."""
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


def _visible_flows(reports: Reports, grid: _HourGrid, polling: Polling) -> list[np.ndarray]:
    """The bicycles that riders took and returned, and that vans brought and took, as far as the reports show them."""
    change = _moved(reports) * grid.follows_on
    small = np.minimum(np.abs(change), VAN_JUMP - 1)
    recent = grid.at_reports(_with_hour_before(grid.total(small)))
    usual = (recent - small) / _readings_in_two_hours(polling)
    renting = reports.renting | np.roll(reports.renting, 1)
    returning = reports.returning | np.roll(reports.returning, 1)
    by_van = ~renting | (~returning & (change > 0))
    by_van |= np.abs(change) >= np.floor(VAN_JUMP + VAN_JUMP_PER_CHANGE * usual)
    falls = np.maximum(-change, 0)
    rises = np.maximum(change, 0)
    departures = grid.total(falls * ~by_van)
    arrivals = grid.total(rises * ~by_van)
    brought = grid.total(rises * by_van)
    taken = grid.total(falls * by_van)
    return [departures, arrivals, brought, taken]


def _cancelled(falls: np.ndarray, rises: np.ndarray, polling: Polling) -> np.ndarray:
    """The pairs of a departure and a return that no report shows. In an interval, they are the product of the rates.

    That holds for small and steady rates. A rush and then a van would multiply to far more, so an hour gets only a few
    pairs beyond those that it shows: the more, the rarer its reports are.
    """
    products = falls * _with_hour_before(rises) + rises * _with_hour_before(falls)
    most = np.minimum(falls, rises) + max(polling.interval / SECONDS_TO_HIDE_A_PAIR, 1)
    return np.minimum(products / (2 * _readings_in_two_hours(polling)), most)


def _whole(values: np.ndarray, ids: list[str], day: int) -> np.ndarray:
    """Round along the day, from a starting remainder that is as good as random, and yet the same in any run."""
    by_station = np.array([zlib.crc32(key.encode()) / 2**32 for key in ids])
    by_day = day * (5**0.5 - 1) / 2  # multiples of the golden ratio spread evenly
    remainders = (by_station + by_day) % 1
    whole_so_far = np.floor(remainders[:, None] + np.cumsum(values, axis=1))
    return np.diff(whole_so_far, axis=1, prepend=0)
