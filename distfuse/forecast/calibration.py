"""Estimating the weights of the recent ratios and the dispersion, by forecasting the history's last weeks.

`StationReplay` forecasts some stations in each of the last weeks, from profiles that were fitted before that week. It
is given the city's actual totals, so its errors are the stations' own. `Calibration` forecasts those totals with the
city's filter, and puts the two kinds of error together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.kalman import CityFilter, LogLevels
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.dispersion import DispersionAtLead, ForecastDispersion, ForecastErrors
from distfuse.forecast.horizons import TYPICAL_LEAD, leads_of, levels_of
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import LEAD_HOURS, RatioWeights, fit_powers
from distfuse.forecast.stations.ratios import RATIOS, RECENT_DAYS, LeadTimes, RecentRatios
from distfuse.history.window import Window
from distfuse.stats.baseline import four_week_mean
from distfuse.stats.scores import DailyMiss, ErrorSums

REPLAYED_WEEKS = 4  # for the stations
CITY_DAYS = 112  # and for the city's totals
MOST_STATIONS = 300
WINDOW_DAYS = RECENT_DAYS + REPLAYED_WEEKS * DAYS_PER_WEEK + 1  # of counts, which the stations' replay needs

ProfilesBefore = Callable[[int], np.ndarray | None]  # fitted on the days before one of the window's, if they have trips


@dataclass(frozen=True)
class Skill:
    """Scores up to a week ahead. They flatter a little, since the settings were chosen with these weeks in view."""

    weeks: int
    scores: dict[str, float]
    simple_mean: dict[str, float]
    daily_miss: DailyMiss | None = None  # of the city's totals


class _ReplayErrors(NamedTuple):
    by_hour: ForecastErrors
    by_day: ForecastErrors

    @classmethod
    def join(cls, parts: list["_ReplayErrors"]) -> "_ReplayErrors":
        return cls(
            by_hour=ForecastErrors.join([part.by_hour for part in parts]),
            by_day=ForecastErrors.join([part.by_day for part in parts]),
        )


class _RatioRows(NamedTuple):
    """The rows of the regression that gives the recent ratios their powers."""

    log_ratios: np.ndarray  # ratios x rows
    counts: np.ndarray
    expected: np.ndarray  # before the ratios correct it


@dataclass(frozen=True, kw_only=True)
class _Week:
    """Some stations in one week, under profiles fitted before it. The arrays are stations x hours."""

    days: range  # of the history
    first_hour: int  # where the week starts among the hours of `recent`
    recent: RecentRatios
    counts: np.ndarray
    usual: np.ndarray  # profile times exposure, and so 0 where there is no count to learn from
    simple_mean: np.ndarray  # the forecast to beat: the same hour's mean over the four weeks before

    def rows_at(self, lead: int) -> _RatioRows:
        """Return each hour's ratios as they were this many hours ahead, or at the week's start if that is later."""
        targets = self.first_hour + np.arange(DAYS_PER_WEEK * HOURS_PER_DAY)
        origins = np.maximum(targets - lead + 1, self.first_hour)
        log_ratios = np.concatenate(list(self.recent.log_ratios(LeadTimes(origins, targets))), axis=1)
        expected = self.usual * self.recent.level[targets]
        rows = expected > 1e-4
        return _RatioRows(log_ratios[:, rows], self.counts[rows], expected[rows])

    def errors(self, ratio_weights: RatioWeights, horizon: str) -> _ReplayErrors:
        """Forecast the week at this horizon, given the city's total in each hour."""
        leads = leads_of(horizon, self.first_hour)
        expected = self.usual * self.recent.level[leads.targets] * ratio_weights.factors(self.recent, leads)
        return _ReplayErrors(
            by_hour=ForecastErrors.of(self.counts, expected),
            by_day=ForecastErrors.of(_daily_sums(self.counts), _daily_sums(expected)),
        )


def _daily_sums(hourly: np.ndarray) -> np.ndarray:
    return hourly.reshape(-1, DAYS_PER_WEEK, HOURS_PER_DAY).sum(axis=2)


def _first_replayed(whole_days: int) -> int:
    """Return the first day that may be replayed. It has at least a week before it."""
    return max(whole_days - CITY_DAYS, DAYS_PER_WEEK)


@dataclass(frozen=True)
class StationReplay:
    """The stations' part, which is given the city's totals and so needs no filter."""

    weeks: list[_Week]
    ratio_weights: RatioWeights
    errors: dict[str, _ReplayErrors]  # by horizon

    @classmethod
    def of(
        cls, window: Window, skipped: int, whole_days: int, network: Network, profiles_before: ProfilesBefore
    ) -> "StationReplay":
        """Replay the last weeks of the history's first `whole_days`. `window` has its days after those `skipped`."""
        weeks = _last_weeks(window, skipped, whole_days, network, profiles_before)
        ratio_weights = RatioWeights(np.array([_powers_at(lead, weeks) for lead in LEAD_HOURS]))
        errors = {}
        for horizon in TYPICAL_LEAD:
            errors[horizon] = _ReplayErrors.join([week.errors(ratio_weights, horizon) for week in weeks])
        return cls(weeks, ratio_weights, errors)


def _last_weeks(
    window: Window, skipped: int, whole_days: int, network: Network, profiles_before: ProfilesBefore
) -> list[_Week]:
    """Prepare the weeks for a sample of the stations, the latest first. A week needs trips, in it and before it."""
    active = np.flatnonzero(window.trips.any(axis=(1, 2)))
    shuffled = np.random.default_rng(0).permutation(active)
    sample = np.sort(shuffled[:MOST_STATIONS])
    first_days = range(whole_days - DAYS_PER_WEEK, _first_replayed(whole_days) - 1, -DAYS_PER_WEEK)
    weeks = []
    for first_day in first_days[:REPLAYED_WEEKS]:
        start = first_day - skipped  # in the window
        end = start + DAYS_PER_WEEK
        week = window[start:end]
        if not week.trips.any():
            continue
        profiles = profiles_before(start)
        if profiles is None:
            continue
        recent_start = max(start - RECENT_DAYS, 0)
        recent = RecentRatios(window[recent_start:end], profiles, network, sample)
        usual = (profiles[sample][:, week.days.kinds] * week.exposure[sample]).reshape(len(sample), -1)
        simple_mean = four_week_mean(window.counts[sample, :start], DAYS_PER_WEEK)
        weeks.append(
            _Week(
                days=range(first_day, first_day + DAYS_PER_WEEK),
                first_hour=(start - recent_start) * HOURS_PER_DAY,
                recent=recent,
                counts=week.trips[sample].reshape(usual.shape),
                usual=usual,
                simple_mean=simple_mean.reshape(usual.shape),
            )
        )
    return weeks


def _powers_at(lead: int, weeks: list[_Week]) -> np.ndarray:
    """Fit the recent ratios' powers for this lead time."""
    nothing = _RatioRows(np.zeros((len(RATIOS), 0)), np.zeros(0), np.zeros(0))  # since there may be no weeks
    parts = [nothing, *(week.rows_at(lead) for week in weeks)]
    log_ratios = np.concatenate([part.log_ratios for part in parts], axis=-1)
    counts = np.concatenate([part.counts for part in parts])
    expected = np.concatenate([part.expected for part in parts])
    return fit_powers(log_ratios, counts, expected)


class Calibration:
    """The city's part, and what follows from both."""

    def __init__(self, series: CitySeries, noise_scales: NoiseScales, whole_days: int) -> None:
        self._series = series
        self._filter = CityFilter(series.observation, noise_scales)
        self._first, self._end = _first_replayed(whole_days), whole_days
        # These two are keyed by the day of the history.
        self._days = dict(enumerate(series.observed(self._first), self._first))
        steps = self._filter.walk(self._filter.start, series.observed())
        self._steps = {day: step for day, step in enumerate(steps) if day >= self._first - 1}
        self._errors = {horizon: self._city_errors(horizon) for horizon in TYPICAL_LEAD}

    def dispersion(self, stations: StationReplay) -> ForecastDispersion:
        """Measure the variance of the forecasts at each horizon, from the city's errors and the stations'."""
        replayed_days = self._end - self._first
        hours = []
        days = []
        for horizon, lead in TYPICAL_LEAD.items():
            of_city = self._errors[horizon]
            of_stations = stations.errors[horizon]
            hours.append(DispersionAtLead.measured(lead, of_city.by_hour, replayed_days, of_stations.by_hour))
            if horizon != "hour":  # a whole day is never just an hour ahead
                days.append(DispersionAtLead.measured(lead, of_city.by_day, replayed_days, of_stations.by_day))
        return ForecastDispersion(tuple(hours), tuple(days))

    def skill(self, stations: StationReplay) -> Skill | None:
        """Score the replayed weeks as whole forecasts, in which the city's totals are forecast too."""
        totals = self._series.totals
        model_errors = ErrorSums()
        simple_errors = ErrorSums()
        daily_totals = []  # for each week: the counted ones, and the expected ones
        for week in stations.weeks:
            leads = leads_of("week", week.first_hour)
            city_expected = totals.exposure[week.days] * np.exp(self._levels("week", week.days).mean)
            daily_totals.append([totals.counts[week.days].sum(axis=1), city_expected.sum(axis=1)])
            # The city's forecast of its totals is shared out by the earlier profiles.
            level = city_expected.ravel() / (week.recent.exposure[leads.targets] + 1e-9)
            expected = week.usual * level * stations.ratio_weights.factors(week.recent, leads)
            rows = week.usual > 0
            model_errors += ErrorSums.of(week.counts[rows], expected[rows])
            simple_errors += ErrorSums.of(week.counts[rows], week.simple_mean[rows])
        if not model_errors.rows:
            return None
        return Skill(
            weeks=len(stations.weeks),
            scores=model_errors.scores(),
            simple_mean=simple_errors.scores(),
            daily_miss=DailyMiss.of(*np.hstack(daily_totals)),
        )

    def _levels(self, horizon: str, days: range) -> LogLevels:
        """Return the city's levels on these days, as they were forecast at this horizon."""
        before = self._steps[days[0] - 1].state
        observed = [self._days[day] for day in days]
        steps = [self._steps[day] for day in days]
        return levels_of(horizon, self._filter, before, observed, steps)

    def _city_errors(self, horizon: str) -> _ReplayErrors:
        """Forecast the city's totals at this horizon, a week at a time."""
        totals = self._series.totals
        stride = 2 if horizon == "week" else DAYS_PER_WEEK  # weeks that overlap give more origins
        parts = []
        for first in range(self._first, self._end, stride):
            days = range(first, min(first + DAYS_PER_WEEK, self._end))
            levels = self._levels(horizon, days)
            counts = totals.counts[days]
            expected = totals.exposure[days] * np.exp(levels.mean)
            # In the quiet hours Poisson noise hides the level's.
            busy = expected > expected.mean(axis=1, keepdims=True) / 2
            by_hour = ForecastErrors.of(counts, expected * busy, levels.variance)
            by_day = ForecastErrors.of(counts.sum(axis=1), expected.sum(axis=1), levels.daily_variance(expected))
            parts.append(_ReplayErrors(by_hour, by_day))
        return _ReplayErrors.join(parts)
