"""Finding outages, which are runs of zeros too long for an open station to have produced by chance.

The *surprisal* of a run is minus the log of its probability at an open station, so it adds up over the run's hours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from distfuse.calendars.days import hours_between
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import ABSENT
from distfuse.data.times import HOURS_PER_DAY
from distfuse.history.totals import CityTotals
from distfuse.history.window import OUTAGE, Window

OUTAGE_SURPRISAL = 18  # above which a run is an outage
NEGATIVE_BINOMIAL_SIZE = 2.0  # trips come in groups, so zeros are commoner than Poisson's
AROUND_HOURS = 28 * HOURS_PER_DAY  # a run is judged by its station's counts for this long on either side
SHUTDOWN_HOURS = 3 * HOURS_PER_DAY  # a shorter silence of the whole network is a shock to the city's level
# A week of zeros before a first trip this recent is the time before opening, however few trips follow.
NEW_HOURS = 14 * HOURS_PER_DAY
_HOURS_PER_WEEK = DAYS_PER_WEEK * HOURS_PER_DAY


def _no_hours() -> np.ndarray:
    return np.array([], "datetime64[h]")


@dataclass(frozen=True)
class Outages:
    """A list of outages, as one array for each column. A station is given by its position."""

    station: np.ndarray = field(default_factory=lambda: np.array([], int))
    start: np.ndarray = field(default_factory=_no_hours)
    end: np.ndarray = field(default_factory=_no_hours)  # the hour after its last zero

    @classmethod
    def join(cls, parts: Sequence["Outages"]) -> "Outages":
        """Return the outages of all the parts in order, with those that touch made one."""
        station = np.concatenate([part.station for part in parts])
        start = np.concatenate([part.start for part in parts])
        end = np.concatenate([part.end for part in parts])
        firsts: list[int] = []  # the row with which each joined outage starts
        for at in np.lexsort((start, station)):
            if firsts and station[firsts[-1]] == station[at] and start[at] <= end[firsts[-1]]:
                end[firsts[-1]] = max(end[firsts[-1]], end[at])
            else:
                firsts.append(at)
        return cls(station[firsts], start[firsts], end[firsts]) if firsts else cls()

    def where(self, kept: np.ndarray) -> "Outages":
        return Outages(self.station[kept], self.start[kept], self.end[kept])

    def mark(self, window: Window) -> None:
        """Replace the window's zeros in these outages by OUTAGE."""
        for run in self._runs(window):
            run[run == 0] = OUTAGE

    def borne_out_by(self, window: Window) -> "Outages":
        """Return the outages without those for which trips have since been reported. The window has every station."""
        return self.where(np.array([not (run > 0).any() for run in self._runs(window)], bool))

    def _runs(self, window: Window) -> Iterator[np.ndarray]:
        """Yield a view of the counts in each outage of the window's stations. It is empty outside the window's days."""
        first_day = window.days.dates[0]
        counts = window.counts.reshape(len(window.counts), -1)
        outages = self.where((self.station >= window.stations.start) & (self.station < window.stations.stop))
        rows = outages.station - window.stations.start
        for row, start, end in zip(rows, outages.start, outages.end, strict=True):
            first = max(hours_between(first_day, start), 0)
            stop = max(hours_between(first_day, end), 0)
            yield counts[row, first:stop]


def _surprisal_of_zero(expected: np.ndarray) -> np.ndarray:
    return NEGATIVE_BINOMIAL_SIZE * np.log1p(expected / NEGATIVE_BINOMIAL_SIZE)


def silences(totals: CityTotals) -> list[tuple[int, int]]:
    """Return the first and after-last hour of each run without a trip anywhere that bad weather does not explain."""
    counts = totals.counts.ravel()
    in_bad_weather = (totals.exposure * totals.slow_level()[:, None] / 3).ravel()  # a third of the usual trips
    run_of_hour = np.cumsum(counts > 0)
    quiet = (counts == 0) & (in_bad_weather > 0)
    surprisal = np.bincount(run_of_hour[quiet], _surprisal_of_zero(in_bad_weather[quiet]))
    found = []
    for run in np.flatnonzero(surprisal > OUTAGE_SURPRISAL):
        hours = np.flatnonzero(quiet & (run_of_hour == run))
        found.append((int(hours[0]), int(hours[-1]) + 1))
    return found


def find_outages(
    profiles: np.ndarray, totals: CityTotals, window: Window, had_trips: np.ndarray | None = None
) -> Outages:
    """Find the outages of the window's stations.

    Each hour is judged at the level that the city had in it, so that a wet day's zeros surprise nobody. A run that
    holds an hour of a long shutdown, or one that is marked already, is an outage throughout. `had_trips` says which
    stations had any before the window.
    """
    shutdowns = np.zeros(totals.counts.size, bool)
    for start, end in silences(totals):
        shutdowns[start:end] = end - start >= SHUTDOWN_HOURS
    usual = profiles[window.station_slice][:, window.days.kinds] * totals.ratio() * window.exposure
    found: list[tuple[int, int, int]] = []
    for station, counts, expected in zip(window.stations, window.counts, usual, strict=True):
        may_be_new = had_trips is None or not had_trips[station]
        runs = _station_outages(counts.ravel(), expected.ravel(), shutdowns, may_be_new)
        found += [(station, start, end) for start, end in runs]
    stations, starts, ends = np.array(found, int).reshape(-1, 3).T
    first_hour = window.days.dates[0].astype("datetime64[h]")
    return Outages(stations, first_hour + starts, first_hour + ends)


def _station_outages(
    counts: np.ndarray, expected: np.ndarray, shutdowns: np.ndarray, may_be_new: bool
) -> list[tuple[int, int]]:
    """Return the first and after-last hour of each of one station's outages. The arrays are by hour."""
    busy = np.flatnonzero(counts > 0)
    zeros = np.flatnonzero((counts == 0) | (counts == OUTAGE))
    if not len(busy):
        is_out = len(zeros) >= _HOURS_PER_WEEK or (counts == OUTAGE).any()
        return [(zeros[0], zeros[-1] + 1)] if is_out else []

    # A run is the gap, often empty, before or after an hour with trips.
    starts, ends = np.r_[0, busy + 1], np.r_[busy, len(counts)]
    marked_so_far = _running_total((counts == OUTAGE) | (shutdowns & (counts == 0)))
    certain = marked_so_far[ends] > marked_so_far[starts]
    if may_be_new and _has_just_opened(busy[0], zeros):
        certain[0] = True

    before, after = np.maximum(starts - AROUND_HOURS, 0), np.minimum(ends + AROUND_HOURS, len(counts))
    expected_so_far = _running_total(expected)
    expected_within = expected_so_far[ends] - expected_so_far[starts]
    expected_around = np.maximum(expected_so_far[after] - expected_so_far[before] - expected_within, 1e-9)
    busy_hours_around = np.searchsorted(busy, after) - np.searchsorted(busy, before)
    # If the hours with trips fell anywhere in proportion to demand, this is how unlikely it is that all missed the run.
    surprisal_of_missing = busy_hours_around * np.log1p(expected_within / expected_around)
    trips_so_far = _running_total(np.maximum(counts, 0))
    scale = (trips_so_far[after] - trips_so_far[before]) / expected_around  # how busy the station was around the run
    # The second is the run's surprisal for Poisson counts, a quick upper bound on the one that decides.
    suspect = np.minimum(surprisal_of_missing, scale * expected_within) > OUTAGE_SURPRISAL

    outages = []
    for run in np.flatnonzero(certain | suspect):
        start, end = starts[run], ends[run]
        if certain[run] or _surprisal_of_zero(scale[run] * expected[start:end]).sum() > OUTAGE_SURPRISAL:
            first, stop = np.searchsorted(zeros, [start, end])
            outages.append((zeros[first], zeros[stop - 1] + 1))
    return outages


def _running_total(values: np.ndarray) -> np.ndarray:
    """Return the sum of the values before each position, and then of them all."""
    return np.concatenate([[0], np.cumsum(values)])


def _has_just_opened(first_trip: int, zeros: np.ndarray) -> bool:
    """Say whether the hour of a station's first trip is recent, and follows a week of the hours in `zeros`."""
    if not len(zeros) or first_trip <= zeros[-1] - NEW_HOURS:
        return False
    return bool(np.searchsorted(zeros, first_trip) >= _HOURS_PER_WEEK)


def mark_as_they_come(window: Window, profiles: np.ndarray, first: int) -> None:
    """Mark the outages from hour `first` on, each only from the hour at which it could have been known."""
    all_counts = window.counts.reshape(len(window.counts), -1)
    usual = (profiles[:, window.days.kinds] * window.exposure).reshape(all_counts.shape)
    surprisal = np.zeros(len(all_counts))  # of each station's present run of zeros
    for hour, counts in enumerate(all_counts.T):
        has_trips = counts > 0
        is_open = (surprisal <= OUTAGE_SURPRISAL) | has_trips
        level = counts[has_trips].sum() / max(usual[is_open, hour].sum(), 1e-9)
        surprisal += np.where(counts == OUTAGE, np.inf, _surprisal_of_zero(level * usual[:, hour]))
        surprisal[has_trips] = 0
        if hour >= first:
            counts[(counts != ABSENT) & (surprisal > OUTAGE_SURPRISAL)] = OUTAGE
