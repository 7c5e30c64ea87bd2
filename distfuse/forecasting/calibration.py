"""Replaying the last weeks of the history, to learn the blend of recent ratios and the width of the intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.city.dynamics import Pace
from distfuse.forecasting.city.kalman import CityFilter, Levels
from distfuse.forecasting.city.series import CitySeries
from distfuse.forecasting.days import WEEK
from distfuse.forecasting.horizons import TYPICAL_LEAD, leads_of, levels_of
from distfuse.forecasting.spread import Errors, Spread, Spreads
from distfuse.forecasting.stations.blend import LEAD_HOURS, Blend, fit_powers
from distfuse.forecasting.stations.network import Network
from distfuse.forecasting.stations.recent import RATIOS, RECENT_DAYS, Leads, Recent
from distfuse.forecasting.stations.window import Window
from distfuse.model.scores import ErrorSums
from distfuse.model.simple_mean import four_week_mean

REPLAYED_WEEKS = 4
CITY_DAYS = 112
WARM_UP_DAYS = 112
MOST_STATIONS = 300
WINDOW_DAYS = RECENT_DAYS + REPLAYED_WEEKS * WEEK + 1


@dataclass(frozen=True)
class Skill:
    """Scores up to a week ahead. They flatter a little, since the settings were chosen with these weeks in view."""

    weeks: int
    scores: dict[str, float]
    simple_mean: dict[str, float]


@dataclass(frozen=True)
class _Week:
    """Some stations in one week, under profiles fitted before it. The arrays are stations x hours."""

    days: range  # of the history
    first_hour: int  # of `recent`
    recent: Recent
    counts: np.ndarray
    usual: np.ndarray  # 0 where there is no count to learn from
    simple_mean: np.ndarray

    def rows_at(self, lead: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        targets = self.first_hour + np.arange(WEEK * HOURS)
        leads = Leads(np.maximum(targets - lead + 1, self.first_hour), targets)
        expected = self.usual * self.recent.level[targets]
        rows = expected > 1e-4
        return np.concatenate(list(self.recent.log_ratios(leads)), axis=1)[:, rows], self.counts[rows], expected[rows]

    def errors(self, blend: Blend, horizon: str) -> tuple[Errors, Errors]:
        """By hour and by day, given the city's total in each hour."""
        leads = leads_of(horizon, self.first_hour)
        expected = self.usual * self.recent.level[leads.targets] * blend.factors(self.recent, leads)
        daily = (values.reshape(-1, WEEK, HOURS).sum(axis=2) for values in (self.counts, expected))
        return Errors.of(self.counts, expected), Errors.of(*daily)


class Calibration:
    def __init__(self, series: CitySeries, pace: Pace, whole_days: int) -> None:
        """Only the first `whole_days` of the history are replayed."""
        self._series, self._city, self._end = series, CityFilter(series.terms, pace), whole_days
        start = max(whole_days - CITY_DAYS - WARM_UP_DAYS, 0)
        self._first = max(whole_days - CITY_DAYS, WEEK)
        self._days = dict(enumerate(series.observed(start), start))
        steps = enumerate(self._city.walk(self._city.start, self._days.values()), start)
        self._steps = {day: step for day, step in steps if day >= self._first - 1}

    def run(
        self, window: Window, network: Network, profiles_before: Callable[[int], np.ndarray | None]
    ) -> tuple[Blend, Spreads, Skill | None]:
        """`window` has the history's last days. `profiles_before` fits on those before one of them, if it can."""
        weeks = self._weeks(window, network, profiles_before)
        nothing = (np.zeros((len(RATIOS), 0)), np.zeros(0), np.zeros(0))
        rows = (zip(nothing, *(week.rows_at(lead) for week in weeks), strict=True) for lead in LEAD_HOURS)
        blend = Blend(np.array([fit_powers(*(np.concatenate(part, axis=-1) for part in parts)) for parts in rows]))
        hours, days, replayed = [], [], self._end - self._first
        for horizon, lead in TYPICAL_LEAD.items():
            city_hours, city_days = self._city_errors(horizon)
            errors = [week.errors(blend, horizon) for week in weeks]
            hours.append(Spread.measured(lead, city_hours, replayed, Errors.join([hourly for hourly, _ in errors])))
            if horizon != "hour":
                days.append(Spread.measured(lead, city_days, replayed, Errors.join([daily for _, daily in errors])))
        return blend, Spreads(tuple(hours), tuple(days)), self._skill(weeks, blend)

    def _weeks(
        self, window: Window, network: Network, profiles_before: Callable[[int], np.ndarray | None]
    ) -> list[_Week]:
        active = np.flatnonzero(window.trips.any(axis=(1, 2)))
        kept = np.sort(np.random.default_rng(0).permutation(active)[:MOST_STATIONS])
        skipped, weeks = len(self._series.totals) - len(window.days), []
        for first in range(self._end - WEEK, self._first - 1, -WEEK)[:REPLAYED_WEEKS]:
            at = first - skipped
            week = window[at : at + WEEK]
            if not week.trips.any() or (profiles := profiles_before(at)) is None:
                continue
            start = max(at - RECENT_DAYS, 0)
            recent = Recent(window[start : at + WEEK], profiles, network, kept)
            usual = (profiles[kept][:, week.days.kinds] * week.exposure[kept]).reshape(len(kept), -1)
            counts, simple = week.trips[kept], four_week_mean(window.counts[kept, :at], WEEK)
            days, first_hour = range(first, first + WEEK), (at - start) * HOURS
            weeks.append(
                _Week(days, first_hour, recent, counts.reshape(usual.shape), usual, simple.reshape(usual.shape))
            )
        return weeks

    def _levels(self, horizon: str, days: range) -> Levels:
        observed, steps = [self._days[day] for day in days], [self._steps[day] for day in days]
        return levels_of(horizon, self._city, self._steps[days[0] - 1].belief, observed, steps)

    def _skill(self, weeks: list[_Week], blend: Blend) -> Skill | None:
        ours, simple = ErrorSums(), ErrorSums()
        for week in weeks:
            leads, rows = leads_of("week", week.first_hour), week.usual > 0
            # The city's forecast of its totals is shared out by the earlier profiles.
            totals = self._series.totals.exposure[week.days] * np.exp(self._levels("week", week.days).mean)
            level = totals.ravel() / (week.recent.exposure[leads.targets] + 1e-9)
            ours += ErrorSums.of(week.counts[rows], (week.usual * level * blend.factors(week.recent, leads))[rows])
            simple += ErrorSums.of(week.counts[rows], week.simple_mean[rows])
        return Skill(len(weeks), ours.scores(), simple.scores()) if ours.rows else None

    def _city_errors(self, horizon: str) -> tuple[Errors, Errors]:
        """By hour, and by day."""
        totals, hourly, daily = self._series.totals, [], []
        for first in range(self._first, self._end, 2 if horizon == "week" else WEEK):
            days = range(first, min(first + WEEK, self._end))
            levels = self._levels(horizon, days)
            counts, expected = totals.counts[days], totals.exposure[days] * np.exp(levels.mean)
            # In the quiet hours Poisson noise hides the level's.
            busy = expected > expected.mean(axis=1, keepdims=True) / 2
            hourly.append(Errors.of(counts, expected * busy, levels.variance))
            daily.append(Errors.of(counts.sum(axis=1), expected.sum(axis=1), levels.daily_variance(expected)))
        return Errors.join(hourly), Errors.join(daily)
