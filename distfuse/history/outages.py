"""Finding outages, which are runs of zeros too long for an open station to have produced by chance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from distfuse.calendars.days import hours_between
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import ABSENT, HOURS_PER_DAY
from distfuse.history.totals import CityTotals
from distfuse.history.window import OUTAGE, Window

SURPRISE = 18  # minus the log of the chance of a run, from which it is an outage
CLUMPING = 2.0  # the shape of a negative binomial, since trips come in groups and zeros are commoner than Poisson's
AROUND_HOURS = 28 * HOURS_PER_DAY  # a run is judged by its station's counts for this long on either side
SHUTDOWN_HOURS = 3 * HOURS_PER_DAY  # a shorter silence of the whole network is a shock to the city's level
NEW_HOURS = (
    14 * HOURS_PER_DAY
)  # a week of zeros before a first trip this recent is the time before opening, however few follow


def _no_hours() -> np.ndarray:
    return np.array([], "datetime64[h]")


@dataclass(frozen=True)
class Outages:
    station: np.ndarray = field(default_factory=lambda: np.array([], int))
    start: np.ndarray = field(default_factory=_no_hours)
    end: np.ndarray = field(default_factory=_no_hours)  # the hour after its last zero

    @classmethod
    def join(cls, parts: Sequence["Outages"]) -> "Outages":
        """In order, with those that touch made one."""
        station, start, end = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("station", "start", "end")
        )
        order = np.lexsort((start, station))
        merged: list[list] = []
        for at in order:
            if merged and merged[-1][0] == station[at] and start[at] <= merged[-1][2]:
                merged[-1][2] = max(merged[-1][2], end[at])
            else:
                merged.append([station[at], start[at], end[at]])
        return cls(*map(np.array, zip(*merged, strict=True))) if merged else cls()

    def where(self, kept: np.ndarray) -> "Outages":
        return Outages(self.station[kept], self.start[kept], self.end[kept])

    def mark(self, window: Window) -> None:
        for run in self._runs(window):
            run[run == 0] = OUTAGE

    def borne_out_by(self, window: Window) -> "Outages":
        """Without those for which trips have since been reported. The window has every station."""
        return self.where(np.array([not (run > 0).any() for run in self._runs(window)], bool))

    def _runs(self, window: Window) -> Iterator[np.ndarray]:
        first, counts = window.days.dates[0], window.counts.reshape(len(window.counts), -1)
        own = self.where((self.station >= window.stations.start) & (self.station < window.stations.stop))
        for station, start, end in zip(own.station - window.stations.start, own.start, own.end, strict=True):
            yield counts[station, max(hours_between(first, start), 0) : max(hours_between(first, end), 0)]


def _surprise_of_zero(expected: np.ndarray) -> np.ndarray:
    return CLUMPING * np.log1p(expected / CLUMPING)


def silences(totals: CityTotals) -> list[tuple[int, int]]:
    """The first and after-last hour of each run without a trip anywhere that bad weather does not explain."""
    counts, usual = totals.counts.ravel(), (totals.exposure * totals.slow_level()[:, None] / 3).ravel()
    run = np.cumsum(counts > 0)
    quiet = (counts == 0) & (usual > 0)
    surprise = np.bincount(run[quiet], _surprise_of_zero(usual[quiet]))
    hours = [np.flatnonzero(quiet & (run == number)) for number in np.flatnonzero(surprise > SURPRISE)]
    return [(int(own[0]), int(own[-1]) + 1) for own in hours]


def find_outages(
    profiles: np.ndarray, totals: CityTotals, window: Window, had_trips: np.ndarray | None = None
) -> Outages:
    """Each hour is judged at the level that the city had in it, so that a wet day's zeros surprise nobody.

    A run that holds an hour of a long shutdown, or one that is marked already, is an outage throughout. `had_trips`
    says which stations had any before the window.
    """
    found: list[tuple[int, int, int]] = []
    shutdowns = np.zeros(totals.counts.size, bool)
    for start, end in silences(totals):
        shutdowns[start:end] = end - start >= SHUTDOWN_HOURS
    usual = profiles[window.own][:, window.days.kinds] * totals.ratio() * window.exposure
    for station, counts, expected in zip(window.stations, window.counts, usual, strict=True):
        runs = _station_outages(
            counts.ravel(), expected.ravel(), shutdowns, had_trips is None or not had_trips[station]
        )
        found += [(station, start, end) for start, end in runs]
    stations, starts, ends = np.array(found, int).reshape(-1, 3).T
    first = window.days.dates[0].astype("datetime64[h]")
    return Outages(stations, first + starts, first + ends)


def _station_outages(
    counts: np.ndarray, expected: np.ndarray, shutdowns: np.ndarray, may_be_new: bool
) -> list[tuple[int, int]]:
    def running(values: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(values)])

    busy, zeros = np.flatnonzero(counts > 0), np.flatnonzero((counts == 0) | (counts == OUTAGE))
    if not len(busy):
        known = len(zeros) >= DAYS_PER_WEEK * HOURS_PER_DAY or (counts == OUTAGE).any()
        return [(zeros[0], zeros[-1] + 1)] if known else []
    starts, ends = np.r_[0, busy + 1], np.r_[busy, len(counts)]
    marked, due = running((counts == OUTAGE) | (shutdowns & (counts == 0))), running(expected)
    certain = marked[ends] > marked[starts]
    is_recent = len(zeros) and busy[0] > zeros[-1] - NEW_HOURS
    certain[0] |= bool(may_be_new and is_recent and np.searchsorted(zeros, busy[0]) >= DAYS_PER_WEEK * HOURS_PER_DAY)
    before, after = np.maximum(starts - AROUND_HOURS, 0), np.minimum(ends + AROUND_HOURS, len(counts))
    within = due[ends] - due[starts]
    around = np.maximum(due[after] - due[before] - within, 1e-9)
    # If the hours with trips fell anywhere in proportion to demand, this is how unlikely it is that all missed the run.
    missed = (np.searchsorted(busy, after) - np.searchsorted(busy, before)) * np.log1p(within / around)
    trips = running(np.maximum(counts, 0))
    scale = (trips[after] - trips[before]) / around
    runs = []
    for at in np.flatnonzero(certain | (np.minimum(missed, scale * within) > SURPRISE)):
        if certain[at] or _surprise_of_zero(scale[at] * expected[starts[at] : ends[at]]).sum() > SURPRISE:
            first, last = np.searchsorted(zeros, [starts[at], ends[at]])
            runs.append((zeros[first], zeros[last - 1] + 1))
    return runs


def mark_as_they_come(window: Window, profiles: np.ndarray, first: int) -> None:
    """Mark the outages from hour `first` on, each only from the hour at which it could have been known."""
    counts = window.counts.reshape(len(window.counts), -1)
    usual = (profiles[:, window.days.kinds] * window.exposure).reshape(counts.shape)
    surprise = np.zeros(len(counts))
    for hour, own in enumerate(counts.T):
        still_open = surprise <= SURPRISE
        level = own[(own > 0)].sum() / max(usual[still_open | (own > 0), hour].sum(), 1e-9)
        surprise += np.where(own == OUTAGE, np.inf, _surprise_of_zero(level * usual[:, hour]))
        surprise[own > 0] = 0
        if hour >= first:
            own[(own != ABSENT) & (surprise > SURPRISE)] = OUTAGE
