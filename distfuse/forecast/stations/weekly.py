"""Finding weekly patterns: hours of one working day in which a station is regularly far from its other days.

A profile is the same on every working day, so it cannot hold a weekly market. Each station and weekday is scanned for
the run of hours that differs most, by a binomial likelihood ratio. The run is kept if it stands far out of the noise
between that station's own days, which a single concert does not.
"""

from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy.special import xlogy

from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK, weekday_of
from distfuse.data.panel import ABSENT, HOURS_PER_DAY
from distfuse.history.local import LocalFactors, WeeklyPattern
from distfuse.history.reader import History
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window

SCANNED_DAYS = 26 * DAYS_PER_WEEK
FEWEST_WEEKS = 3
LEAST_Z = 4.5
LEAST_FACTOR = 1.4  # or its inverse. The recent ratios follow smaller ones well enough.
PRIOR_TRIPS = 0.5

_RUNS = np.array([(start, end) for start in range(HOURS_PER_DAY) for end in range(start + 1, HOURS_PER_DAY + 1)])
_IN_RUN = (
    (np.arange(HOURS_PER_DAY)[:, None] >= _RUNS[:, 0]) & (np.arange(HOURS_PER_DAY)[:, None] < _RUNS[:, 1])
).astype(np.float32)


def weekly_patterns(history: History, profiles: np.ndarray, weights: np.ndarray) -> tuple[WeeklyPattern, ...]:
    """A market lifts the city's level too, and would hide in it.

    So a first scan takes the weekly pattern out of the level, and finds candidates. The second takes the level from the
    stations and hours that are no candidates.
    """
    history, weights = history.changed(days=history.days[-SCANNED_DAYS:]), np.sqrt(weights[-SCANNED_DAYS:])

    def scan(ratio: np.ndarray, peaks: tuple[WeeklyPattern, ...]) -> tuple[WeeklyPattern, ...]:
        return tuple(pattern for part in history.each(partial(_scan, ratio, weights, peaks)) for pattern in part)

    if not (candidates := scan(_without_weekly_pattern(history.totals(profiles), history.days), ())):
        return ()
    peaks = tuple(pattern for pattern in candidates if pattern.factor > 1)
    return scan(reduce(add, history.each(partial(_totals_outside, peaks, profiles))).ratio(), peaks)


def _without_weekly_pattern(totals: CityTotals, days: Days) -> np.ndarray:
    ratio, working = totals.ratio(), days.kinds == 0

    def mean(own: np.ndarray) -> np.ndarray:
        return ((ratio * totals.exposure)[own].sum(axis=0) + 1e-9) / (totals.exposure[own].sum(axis=0) + 1e-9)

    overall = mean(working)
    for weekday in range(DAYS_PER_WEEK):
        own = working & (weekday_of(days.dates) == weekday)
        ratio[own] *= overall / mean(own)
    return ratio


def _outside(patterns: tuple[WeeklyPattern, ...], window: Window) -> np.ndarray:
    nothing = LocalFactors(tuple(replace(pattern, factor=0) for pattern in patterns))
    return nothing.applied(np.ones(window.counts.shape, np.float32), window.stations, window.days)


def _totals_outside(patterns: tuple[WeeklyPattern, ...], profiles: np.ndarray, window: Window) -> CityTotals:
    """The patterns' hours are left out on every working day, since the profiles have a share of them."""
    daily = tuple(replace(pattern, weekday=weekday) for pattern in patterns for weekday in range(DAYS_PER_WEEK))
    return replace(window, counts=np.where(_outside(daily, window), window.counts, ABSENT)).totals(profiles)


def _scan(
    ratio: np.ndarray, weights: np.ndarray, peaks: tuple[WeeklyPattern, ...], window: Window
) -> list[WeeklyPattern]:
    """The known `peaks` are left out of the other days with which a weekday is compared."""
    working = window.days.kinds == 0
    weekdays, weights = weekday_of(window.days.dates)[working], weights[working].astype(np.float32)
    exposure = (window.exposure * ratio.astype(np.float32))[:, working]
    trips, ordinary, found = window.trips[:, working] * (exposure > 0), _outside(peaks, window)[:, working], []
    trips = trips.astype(np.float32)
    for weekday in np.unique(weekdays).tolist():
        if (own := weekdays == weekday).sum() < FEWEST_WEEKS:
            continue
        compared = np.maximum(ordinary, own[:, None])
        counts, usable = trips * compared, exposure * compared
        expected = usable * (weights @ counts / np.maximum(weights @ usable, 1e-9))[:, None]
        stations, runs, evidence = _best_runs(weights * own @ counts, weights * own @ expected, weights @ counts)
        totals, due = (np.einsum("sdh,hs->sd", values[stations], _IN_RUN[:, runs]) for values in (counts, expected))
        factors, noise = _factors_and_noise(totals, due, weights, own)
        kept = (evidence > LEAST_Z**2 * noise) & (np.abs(np.log(factors)) > np.log(LEAST_FACTOR))
        found += [
            WeeklyPattern(window.stations[station], weekday, start, end, float(f"{factor:.3g}"))
            for station, (start, end), factor in zip(
                stations[kept], _RUNS[runs[kept]].tolist(), factors[kept], strict=True
            )
        ]
    return found


def _best_runs(own: np.ndarray, due: np.ndarray, every: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From stations x hours: the stations that have a candidate, its run, and twice its log likelihood ratio."""
    own, due, every = (values @ _IN_RUN for values in (own, due, every))
    rest, rest_due = np.maximum(every - own, 0), np.maximum(every - due, 1e-6)
    evidence = 2 * (xlogy(own, own / np.maximum(due, 1e-6)) + xlogy(rest, rest / rest_due))
    stations = np.flatnonzero(evidence.max(axis=1) > LEAST_Z)
    return stations, evidence[stations].argmax(axis=1), evidence[stations].max(axis=1)


def _factors_and_noise(
    counts: np.ndarray, expected: np.ndarray, weights: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each day's total over the run. The noise is what chance would give as the evidence."""
    inside, outside = (
        (counts @ (weights * days) + PRIOR_TRIPS) / (expected @ (weights * days) + PRIOR_TRIPS) for days in (own, ~own)
    )
    fitted, observed = expected * np.where(own, inside[:, None], outside[:, None]), expected > 0
    squares = (counts - fitted) ** 2 / np.maximum(fitted, 1e-6)
    # The weekday's own days count as much as all the others, since a few large events would show there.
    dispersion = sum(squares @ (weights * days) / np.maximum(observed @ (weights * days), 1e-9) for days in (own, ~own))
    weeks = (observed & own).sum(axis=1)
    noise = np.maximum(dispersion / 2, 1) * (weights @ weights) / weights.sum() * (1 + 2 / np.maximum(weeks, 1))
    return inside / outside, np.where(weeks >= FEWEST_WEEKS, noise, np.inf)
