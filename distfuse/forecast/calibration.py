"""Estimating the weights of the recent ratios and the dispersion, by forecasting the history's last weeks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import HOURS_PER_DAY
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

REPLAYED_WEEKS = 4
CITY_DAYS = 112
MOST_STATIONS = 300
WINDOW_DAYS = RECENT_DAYS + REPLAYED_WEEKS * DAYS_PER_WEEK + 1

ProfilesBefore = Callable[[int], np.ndarray | None]  # fitted on the days before one of the window's, if they have trips


@dataclass(frozen=True)
class Skill:
    """Scores up to a week ahead. They flatter a little, since the settings were chosen with these weeks in view."""

    weeks: int
    scores: dict[str, float]
    simple_mean: dict[str, float]
    daily_miss: DailyMiss | None = None  # of the city's totals


@dataclass(frozen=True)
class _Week:
    """Some stations in one week, under profiles fitted before it. The arrays are stations x hours."""

    days: range  # of the history
    first_hour: int  # of `recent`
    recent: RecentRatios
    counts: np.ndarray
    usual: np.ndarray  # 0 where there is no count to learn from
    simple_mean: np.ndarray

    def rows_at(self, lead: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        targets = self.first_hour + np.arange(DAYS_PER_WEEK * HOURS_PER_DAY)
        leads = LeadTimes(np.maximum(targets - lead + 1, self.first_hour), targets)
        expected = self.usual * self.recent.level[targets]
        rows = expected > 1e-4
        return np.concatenate(list(self.recent.log_ratios(leads)), axis=1)[:, rows], self.counts[rows], expected[rows]

    def errors(self, ratio_weights: RatioWeights, horizon: str) -> tuple[ForecastErrors, ForecastErrors]:
        """By hour and by day, given the city's total in each hour."""
        leads = leads_of(horizon, self.first_hour)
        expected = self.usual * self.recent.level[leads.targets] * ratio_weights.factors(self.recent, leads)
        daily = (values.reshape(-1, DAYS_PER_WEEK, HOURS_PER_DAY).sum(axis=2) for values in (self.counts, expected))
        return ForecastErrors.of(self.counts, expected), ForecastErrors.of(*daily)


def _first_replayed(whole_days: int) -> int:
    return max(whole_days - CITY_DAYS, DAYS_PER_WEEK)


@dataclass(frozen=True)
class StationReplay:
    """The stations' part, which is given the city's totals and so needs no filter."""

    weeks: list[_Week]
    ratio_weights: RatioWeights
    errors: dict[str, tuple[ForecastErrors, ForecastErrors]]  # for each horizon: by hour, and by day

    @classmethod
    def of(
        cls, window: Window, skipped: int, whole_days: int, network: Network, profiles_before: ProfilesBefore
    ) -> "StationReplay":
        """`window` has the history's days after those `skipped`, and only the first `whole_days` are replayed."""
        weeks = _weeks(window, skipped, whole_days, network, profiles_before)
        nothing = (np.zeros((len(RATIOS), 0)), np.zeros(0), np.zeros(0))
        rows = (zip(nothing, *(week.rows_at(lead) for week in weeks), strict=True) for lead in LEAD_HOURS)
        ratio_weights = RatioWeights(
            np.array([fit_powers(*(np.concatenate(part, axis=-1) for part in parts)) for parts in rows])
        )
        errors = {}
        for horizon in TYPICAL_LEAD:
            own = [week.errors(ratio_weights, horizon) for week in weeks]
            errors[horizon] = (
                ForecastErrors.join([hours for hours, _ in own]),
                ForecastErrors.join([days for _, days in own]),
            )
        return cls(weeks, ratio_weights, errors)


def _weeks(
    window: Window, skipped: int, whole_days: int, network: Network, profiles_before: ProfilesBefore
) -> list[_Week]:
    active = np.flatnonzero(window.trips.any(axis=(1, 2)))
    kept, weeks = np.sort(np.random.default_rng(0).permutation(active)[:MOST_STATIONS]), []
    for first in range(whole_days - DAYS_PER_WEEK, _first_replayed(whole_days) - 1, -DAYS_PER_WEEK)[:REPLAYED_WEEKS]:
        at = first - skipped
        week = window[at : at + DAYS_PER_WEEK]
        if not week.trips.any() or (profiles := profiles_before(at)) is None:
            continue
        start = max(at - RECENT_DAYS, 0)
        recent = RecentRatios(window[start : at + DAYS_PER_WEEK], profiles, network, kept)
        usual = (profiles[kept][:, week.days.kinds] * week.exposure[kept]).reshape(len(kept), -1)
        counts, simple = week.trips[kept], four_week_mean(window.counts[kept, :at], DAYS_PER_WEEK)
        days, first_hour = range(first, first + DAYS_PER_WEEK), (at - start) * HOURS_PER_DAY
        weeks.append(_Week(days, first_hour, recent, counts.reshape(usual.shape), usual, simple.reshape(usual.shape)))
    return weeks


class Calibration:
    """The city's part, and what follows from both."""

    def __init__(self, series: CitySeries, noise_scales: NoiseScales, whole_days: int) -> None:
        self._series, self._city, self._end = series, CityFilter(series.observation, noise_scales), whole_days
        self._first = _first_replayed(whole_days)
        self._days = dict(enumerate(series.observed(self._first), self._first))
        steps = enumerate(self._city.walk(self._city.start, series.observed()))
        self._steps = {day: step for day, step in steps if day >= self._first - 1}
        self._errors = {horizon: self._city_errors(horizon) for horizon in TYPICAL_LEAD}

    def dispersion(self, stations: StationReplay) -> ForecastDispersion:
        def measured(horizon: str, by_day: bool) -> DispersionAtLead:
            city, own = self._errors[horizon][by_day], stations.errors[horizon][by_day]
            return DispersionAtLead.measured(TYPICAL_LEAD[horizon], city, self._end - self._first, own)

        hours = tuple(measured(horizon, False) for horizon in TYPICAL_LEAD)
        return ForecastDispersion(
            hours, tuple(measured(horizon, True) for horizon in TYPICAL_LEAD if horizon != "hour")
        )

    def _levels(self, horizon: str, days: range) -> LogLevels:
        observed, steps = [self._days[day] for day in days], [self._steps[day] for day in days]
        return levels_of(horizon, self._city, self._steps[days[0] - 1].state, observed, steps)

    def skill(self, stations: StationReplay) -> Skill | None:
        weeks, ratio_weights, ours, simple, daily = stations.weeks, stations.ratio_weights, ErrorSums(), ErrorSums(), []
        for week in weeks:
            leads, rows = leads_of("week", week.first_hour), week.usual > 0
            # The city's forecast of its totals is shared out by the earlier profiles.
            totals = self._series.totals.exposure[week.days] * np.exp(self._levels("week", week.days).mean)
            daily.append([self._series.totals.counts[week.days].sum(axis=1), totals.sum(axis=1)])
            level = totals.ravel() / (week.recent.exposure[leads.targets] + 1e-9)
            ours += ErrorSums.of(
                week.counts[rows], (week.usual * level * ratio_weights.factors(week.recent, leads))[rows]
            )
            simple += ErrorSums.of(week.counts[rows], week.simple_mean[rows])
        if not ours.rows:
            return None
        return Skill(len(weeks), ours.scores(), simple.scores(), DailyMiss.of(*np.hstack(daily)))

    def _city_errors(self, horizon: str) -> tuple[ForecastErrors, ForecastErrors]:
        """By hour, and by day."""
        totals, hourly, daily = self._series.totals, [], []
        for first in range(self._first, self._end, 2 if horizon == "week" else DAYS_PER_WEEK):
            days = range(first, min(first + DAYS_PER_WEEK, self._end))
            levels = self._levels(horizon, days)
            counts, expected = totals.counts[days], totals.exposure[days] * np.exp(levels.mean)
            # In the quiet hours Poisson noise hides the level's.
            busy = expected > expected.mean(axis=1, keepdims=True) / 2
            hourly.append(ForecastErrors.of(counts, expected * busy, levels.variance))
            daily.append(ForecastErrors.of(counts.sum(axis=1), expected.sum(axis=1), levels.daily_variance(expected)))
        return ForecastErrors.join(hourly), ForecastErrors.join(daily)
