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
from distfuse.data.panel import ABSENT
from distfuse.data.times import HOURS_PER_DAY
from distfuse.history.local import LocalFactors, WeeklyPattern
from distfuse.history.reader import History
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window

SCANNED_DAYS = 26 * DAYS_PER_WEEK
FEWEST_WEEKS = 3
LEAST_Z = 4.5
LEAST_FACTOR = 1.4  # or its inverse. The recent ratios follow smaller ones well enough.
PRIOR_TRIPS = 0.5

# Every run of hours within a day, as its start and end, and the matrix of hours x runs that totals each.
_RUNS = np.array([(start, end) for start in range(HOURS_PER_DAY) for end in range(start + 1, HOURS_PER_DAY + 1)])
_HOURS = np.arange(HOURS_PER_DAY)[:, None]
_IN_RUN = ((_RUNS[:, 0] <= _HOURS) & (_RUNS[:, 1] > _HOURS)).astype(np.float32)


def weekly_patterns(history: History, profiles: np.ndarray, weights: np.ndarray) -> tuple[WeeklyPattern, ...]:
    """Find the patterns in the last half year, in two scans. `weights` are the days'.

    A market lifts the city's level too, and would hide in it. So a first scan takes the weekly pattern out of the
    level, and finds candidates. The second takes the level from the stations and hours that are no candidates.
    """
    history = history.changed(days=history.days[-SCANNED_DAYS:])
    weights = np.sqrt(weights[-SCANNED_DAYS:])

    def scan(city_ratio: np.ndarray, peaks: tuple[WeeklyPattern, ...]) -> tuple[WeeklyPattern, ...]:
        parts = history.each(partial(_scan, city_ratio, weights, peaks))
        return tuple(pattern for part in parts for pattern in part)

    city_ratio = _without_weekly_pattern(history.totals(profiles), history.days)
    candidates = scan(city_ratio, peaks=())
    if not candidates:
        return ()
    peaks = tuple(pattern for pattern in candidates if pattern.factor > 1)
    totals = reduce(add, history.each(partial(_totals_outside, peaks, profiles)))
    return scan(totals.ratio(), peaks)


def _without_weekly_pattern(totals: CityTotals, days: Days) -> np.ndarray:
    """The city's ratio by day and hour, scaled so that every working weekday has the same mean in each hour."""
    ratio = totals.ratio()
    working = days.kinds == 0

    def mean(chosen: np.ndarray) -> np.ndarray:
        trips = (ratio * totals.exposure)[chosen].sum(axis=0)
        return (trips + 1e-9) / (totals.exposure[chosen].sum(axis=0) + 1e-9)

    overall = mean(working)
    for weekday in range(DAYS_PER_WEEK):
        on_weekday = working & (weekday_of(days.dates) == weekday)
        ratio[on_weekday] *= overall / mean(on_weekday)
    return ratio


def _outside(patterns: tuple[WeeklyPattern, ...], window: Window) -> np.ndarray:
    """stations x days x hours: 0 in the patterns' hours, and 1 elsewhere."""
    zeros = LocalFactors(tuple(replace(pattern, factor=0) for pattern in patterns))
    return zeros.applied(np.ones(window.counts.shape, np.float32), window.stations, window.days)


def _totals_outside(patterns: tuple[WeeklyPattern, ...], profiles: np.ndarray, window: Window) -> CityTotals:
    """The city's totals without the patterns' hours on any working day, since the profiles have a share of them."""
    daily = tuple(replace(pattern, weekday=weekday) for pattern in patterns for weekday in range(DAYS_PER_WEEK))
    counts = np.where(_outside(daily, window), window.counts, ABSENT)
    return replace(window, counts=counts).totals(profiles)


def _scan(
    city_ratio: np.ndarray, weights: np.ndarray, peaks: tuple[WeeklyPattern, ...], window: Window
) -> list[WeeklyPattern]:
    """The patterns of the window's stations. Known `peaks` are left out of the days that a weekday is compared with."""
    working = window.days.kinds == 0
    weekdays = weekday_of(window.days.dates)[working]
    weights = weights[working].astype(np.float32)
    exposure = (window.exposure * city_ratio.astype(np.float32))[:, working]
    trips = (window.trips[:, working] * (exposure > 0)).astype(np.float32)
    ordinary = _outside(peaks, window)[:, working]

    patterns = []
    for weekday in np.unique(weekdays).tolist():
        on_weekday = weekdays == weekday
        if on_weekday.sum() < FEWEST_WEEKS:
            continue
        compared = np.maximum(ordinary, on_weekday[:, None])
        stations, runs, factors = _significant_runs(trips * compared, exposure * compared, weights, on_weekday)
        for station, (start, end), factor in zip(stations, _RUNS[runs].tolist(), factors, strict=True):
            pattern = WeeklyPattern(
                station=window.stations[station], weekday=weekday, start=start, end=end, factor=float(f"{factor:.3g}")
            )
            patterns.append(pattern)
    return patterns


def _significant_runs(
    counts: np.ndarray, exposure: np.ndarray, weights: np.ndarray, on_weekday: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From stations x days x hours: the stations that have a pattern on this weekday, its run, and its factor."""
    on_all_days = weights @ counts
    rates = on_all_days / np.maximum(weights @ exposure, 1e-9)
    expected = exposure * rates[:, None]
    weekday_weights = weights * on_weekday
    stations, runs, evidence = _best_runs(weekday_weights @ counts, weekday_weights @ expected, on_all_days)

    def over_run(values: np.ndarray) -> np.ndarray:
        return np.einsum("sdh,hs->sd", values[stations], _IN_RUN[:, runs])

    factors, noise = _factors_and_noise(over_run(counts), over_run(expected), weights, on_weekday)
    is_significant = evidence > LEAST_Z**2 * noise
    is_large = np.abs(np.log(factors)) > np.log(LEAST_FACTOR)
    kept = is_significant & is_large
    return stations[kept], runs[kept], factors[kept]


def _best_runs(
    trips: np.ndarray, expected: np.ndarray, on_all_days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stations that have a candidate, its run, and twice its log likelihood ratio.

    The arguments are stations x hours. `trips` and `expected` are those of the one weekday.
    """
    trips = trips @ _IN_RUN
    expected = expected @ _IN_RUN
    on_all_days = on_all_days @ _IN_RUN
    rest = np.maximum(on_all_days - trips, 0)
    rest_expected = np.maximum(on_all_days - expected, 1e-6)
    evidence = 2 * (xlogy(trips, trips / np.maximum(expected, 1e-6)) + xlogy(rest, rest / rest_expected))
    stations = np.flatnonzero(evidence.max(axis=1) > LEAST_Z)
    return stations, evidence[stations].argmax(axis=1), evidence[stations].max(axis=1)


def _factors_and_noise(
    counts: np.ndarray, expected: np.ndarray, weights: np.ndarray, on_weekday: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's factor, and the evidence that chance would give it, from each day's total over its run."""
    weekday_weights = weights * on_weekday
    other_weights = weights * ~on_weekday

    def ratio(day_weights: np.ndarray) -> np.ndarray:
        return (counts @ day_weights + PRIOR_TRIPS) / (expected @ day_weights + PRIOR_TRIPS)

    weekday_ratio = ratio(weekday_weights)
    other_ratio = ratio(other_weights)
    fitted = expected * np.where(on_weekday, weekday_ratio[:, None], other_ratio[:, None])
    squared_residuals = (counts - fitted) ** 2 / np.maximum(fitted, 1e-6)
    observed = expected > 0

    def dispersion(day_weights: np.ndarray) -> np.ndarray:
        return squared_residuals @ day_weights / np.maximum(observed @ day_weights, 1e-9)

    # The weekday's own days count as much as all the others, since a few large events would show there.
    overdispersion = np.maximum((dispersion(weekday_weights) + dispersion(other_weights)) / 2, 1)
    weeks = (observed & on_weekday).sum(axis=1)
    for_few_weeks = 1 + 2 / np.maximum(weeks, 1)
    noise = overdispersion * (weights @ weights) / weights.sum() * for_few_weeks
    return weekday_ratio / other_ratio, np.where(weeks >= FEWEST_WEEKS, noise, np.inf)
