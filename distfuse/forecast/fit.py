"""Fitting a model to a history of counts. `model.py` describes the result, and defines the terms.

1. The counts are checked, spikes are left out, the holidays and the weekend are settled, and the events judged.
2. Outages are marked, so that no later step learns from them, and the per-station covariates' effects are estimated.
3. A quick fit without penalties gives rough profiles and the city's level in each hour. Against those, the weekly
   patterns and the effects of events at single stations are learnt.
4. The profiles are fitted with penalties, given that level. Recent days weigh more.
5. The city's filter is fitted to the hourly totals, given those profiles.
6. The last weeks are forecast again, to learn the weights of the recent ratios and the width of the intervals. The
   stations are also sorted into types, for the report.
7. The model keeps the last weeks' counts and only sums of the earlier ones, which is all that an update needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import KINDS, THREE_KINDS, Days, dates_until, hours_between
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.calendars.weekend import WEEKS, weekend_in_counts, with_weekend
from distfuse.data.blocks import Blocks
from distfuse.data.checks import check_step, service_hours, warn_of_missing_zeros
from distfuse.data.panel import hours_of
from distfuse.data.steps import HOURLY
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.forecast.calibration import WINDOW_DAYS, Calibration, Skill, StationReplay
from distfuse.forecast.city.constants import FILTER_VERSIONS, LATEST_FILTER, YEARLY_PARTS
from distfuse.forecast.city.estimation import estimate_noise, parts_to_leave_out
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.contradictions import judged_events
from distfuse.forecast.dispersion import ForecastDispersion
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import KEPT_DAYS, LONGEST_HORIZON_DAYS, ForecastModel, Hyperparameters, origin_at
from distfuse.forecast.stations.effects import fit_station_effects
from distfuse.forecast.stations.events import LearntFactor, dated_factors, learn_factors
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.profiles import ROUGHLY, day_weights, fit_profiles, penalties_for
from distfuse.forecast.stations.ratio_weights import RatioWeights
from distfuse.forecast.stations.weekly import weekly_patterns
from distfuse.history.local import LocalFactors, WeeklyPattern
from distfuse.history.period import FEWEST_DAYS, ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.spikes import Spikes, high_counts, lone_spikes
from distfuse.history.totals import CityTotals
from distfuse.history.unpenalised_fit import unpenalised_fit, without_outages
from distfuse.history.window import Window, opening_hours
from distfuse.solver.problem.penalties import Penalties
from distfuse.stats.cells import CellTotals
from distfuse.stats.splines import SplineCovariate, splines_of
from distfuse.stats.station_types import Typology, weekly_shapes
from distfuse.threads import in_threads, one_blas_thread

MOST_DAYS = 3660  # older ones are left out
NOISE_DAYS = 84  # the filter's noise is estimated from this many of the last days with trips
HOLIDAYS_AHEAD = np.timedelta64(366, "D")


def fit_model(blocks: Blocks, inputs: ForecastInputs, origin: np.datetime64 | None = None) -> ForecastModel:
    """Fit a model to the counts in `blocks`.

    With an `origin`, no count from that hour on is seen, and no types of station are looked for.
    """
    dataset = inputs.dataset
    with_types = origin is None
    period = _checked_period(blocks, dataset.source_of("counts"), origin)
    if origin is None:
        origin = origin_at(period.end, dataset.timezone)
    first_day = period.days[period.days >= period.days[-1] - MOST_DAYS][0]
    dates = dates_until(first_day, origin)
    with one_blas_thread():
        history = _history_without_spikes(blocks, inputs, dates, origin)
        calendar = settled_calendar(inputs.calendar, history, len(dataset.stations))
        history = history.changed(days=Days.of(dates, calendar))
        has_trips = np.isin(dates, period.busy_days)
        calendar = _with_events_judged(calendar, history, dataset.ids, has_trips)
        history = history.changed(local=LocalFactors(dated=dated_factors(calendar.events, (), dataset.ids)))
        return _fit(history, replace(inputs, calendar=calendar), has_trips, with_types)


def _fit(history: History, inputs: ForecastInputs, has_trips: np.ndarray, with_types: bool) -> ForecastModel:
    """Take the steps from 2 on. `has_trips` is by day."""
    dataset = inputs.dataset
    origin = history.spec.end
    weights = day_weights(has_trips)

    # 2. Outages and the per-station covariates.
    history, rough_totals = without_outages(history)
    station_effects = fit_station_effects(history, rough_totals.slow_level())

    # 3. The quick fit.
    quick = _quick_fit(history.changed(factors=station_effects), inputs, weights)
    history = quick.history

    # 4. The profiles.
    profile_fit = _ProfileFit.of(quick, weights, inputs.network)

    # 5 and 6. The city's filter, and the replay of the last weeks.
    totals = history.totals(profile_fit.profiles)
    curves = _covariate_curves(dataset.covariates, history.days, totals)

    @cache
    def series_without(parts: tuple[str, ...]) -> CitySeries:
        return CitySeries(
            totals=totals,
            days=history.days,
            calendar=inputs.calendar,
            latitude=inputs.network.latitude,
            profiles=profile_fit.profiles,
            curves=curves,
            covariates=dataset.covariates,
            constants=FILTER_VERSIONS[LATEST_FILTER].without(parts),
        )

    halves = _cells_of_alternate_days(quick, weights, has_trips) if with_types else []
    calibrated = _fit_city_and_replay(series_without, profile_fit, halves, has_trips, origin)
    hyperparameters = Hyperparameters(
        chosen_at=origin,
        penalties=profile_fit.penalties,
        noise_scales=calibrated.noise_scales,
        ratio_weights=calibrated.ratio_weights,
        dispersion=calibrated.dispersion,
        curves=curves,
        station_effects=station_effects,
        skill=calibrated.skill,
        typology=calibrated.typology.of_arrivals() if dataset.arrivals else calibrated.typology,
        weekly_patterns=quick.weekly_patterns,
        event_factors=quick.event_factors,
        left_out=calibrated.left_out,
    )

    # 7. What an update needs.
    split = profile_fit.split
    spikes = history.spec.spikes
    spikes.where(spikes.hour >= split.window.days.dates[0]).warn(dataset.stations)
    window, earlier = _kept_for_updates(history, split, inputs.calendar)
    return ForecastModel(
        network=inputs.network,
        calendar=inputs.calendar,
        hyperparameters=hyperparameters,
        first_day=history.days.dates[0],
        origin=origin,
        profiles=profile_fit.profiles,
        window=window,
        earlier=earlier,
        totals=totals,
        covariates=dataset.covariates,
        outages=history.spec.outages,
        opened=np.concatenate(history.each(opening_hours)),
        simulated=dataset.simulated,
        spikes=spikes,
        planned=dataset.ids.isin(dataset.planned),
        timezone=dataset.timezone,
        estimated=dataset.estimated,
    )


def _checked_period(blocks: Blocks, source: str, origin: np.datetime64 | None) -> ObservedPeriod:
    """Find the hours with counts, and refuse a history that cannot be forecast from."""
    period = ObservedPeriod.of(blocks, source, origin)
    if origin is None:
        period = period.without_strays(source)
    check_step(period.hours, HOURLY, source)
    check_history(period, source)
    if period.has_gaps and not period.has_zeros:
        warn_of_missing_zeros(source)
    return period


def check_history(period: ObservedPeriod, source: str, before: str = "") -> None:
    """Refuse a history that is too short or has no trip. `before` is for the message, to say where it was cut."""
    days = period.whole_days
    if days < FEWEST_DAYS:
        raise InputError(
            f"{source} has too little history{before}: {days} days, "
            f"where a forecast needs {FEWEST_DAYS}. Add earlier days."
        )
    if not len(period.busy_days):
        raise InputError(f"{source}: every count{before} is 0, so there is nothing to forecast from.")


def _history_without_spikes(
    blocks: Blocks, inputs: ForecastInputs, dates: np.ndarray, origin: np.datetime64
) -> History:
    """Return the counts before the origin, less the spikes. Factors that the user gave events are in the exposure."""
    dataset = inputs.dataset
    stated = dated_factors(inputs.calendar.events, (), dataset.ids)
    spec = WindowSpec(
        days=Days.of(dates, inputs.calendar),
        end=origin,
        service=service_hours(dataset.stations),
        local=LocalFactors(dated=stated),
    )
    history = History(blocks, spec)
    candidates = Spikes.join(history.each(high_counts))
    return history.changed(spikes=lone_spikes(candidates))


def settled_calendar(calendar: CityCalendar, history: History, stations: int) -> CityCalendar:
    """Return the calendar with the dates of its holidays fixed, and with the city's weekend."""
    dates = history.days.dates
    holidays = calendar.holidays.settled(dates[0] - 2 * DAYS_PER_WEEK, dates[-1] + HOLIDAYS_AHEAD)
    recent = history.changed(days=history.days[-2 * WEEKS * DAYS_PER_WEEK :])
    flat_profiles = np.ones((stations, len(KINDS), HOURS_PER_DAY))
    totals = recent.totals(flat_profiles)
    apparent_weekend = weekend_in_counts(totals.counts, totals.exposure, recent.days.dates, recent.days.holiday)
    return with_weekend(replace(calendar, holidays=holidays), apparent_weekend, dates[-1])


def _with_events_judged(calendar: CityCalendar, history: History, ids: pd.Index, has_trips: np.ndarray) -> CityCalendar:
    """Mark the events of the last weeks whose stated factor the counts contradict."""
    origin = history.spec.end
    if not any(event.has_stated_past(origin) for event in calendar.events):
        return calendar
    profiles, _, _ = unpenalised_fit(history, day_weights(has_trips))
    window = history.window(history.days[-WINDOW_DAYS:])
    return replace(calendar, events=judged_events(calendar.events, window, profiles, ids, origin))


@dataclass(frozen=True, kw_only=True)
class _QuickFit:
    history: History  # with the two kinds of factor below in its exposure
    profiles: np.ndarray  # without penalties
    level: np.ndarray  # the city's: days x hours
    weekly_patterns: tuple[WeeklyPattern, ...]
    event_factors: tuple[LearntFactor, ...]


def _quick_fit(history: History, inputs: ForecastInputs, weights: np.ndarray) -> _QuickFit:
    """Fit without penalties, learn the single stations' factors from what that misses, and fit again with them."""
    events = inputs.calendar.events
    ids = inputs.dataset.ids
    profiles, _, level = unpenalised_fit(history, weights)
    learnt = learn_factors(history, profiles, events, ids)
    dated = dated_factors(events, learnt, ids)
    weekly = weekly_patterns(history.changed(local=LocalFactors(dated=dated)), profiles, weights)
    if weekly or learnt:
        history = history.changed(local=LocalFactors(weekly, dated))
        profiles, _, level = unpenalised_fit(history, weights)
    return _QuickFit(history=history, profiles=profiles, level=level, weekly_patterns=weekly, event_factors=learnt)


@dataclass(frozen=True, kw_only=True)
class _SplitHistory:
    """The last weeks' counts and the sums of all older ones, so that profiles can be fitted as of any recent day."""

    older_days: int  # how many come before the window
    older_cells: CellTotals
    window: Window
    level: np.ndarray  # the city's, in each hour of the window
    weights: np.ndarray  # of the window's days

    @classmethod
    def of(cls, history: History, level: np.ndarray, weights: np.ndarray) -> "_SplitHistory":
        older_days = max(len(history.days) - WINDOW_DAYS, 0)
        is_older = np.arange(len(history.days)) < older_days
        return cls(
            older_days=older_days,
            window=history.window(history.days[older_days:]),
            older_cells=history.cells(level, weights * is_older),
            level=level[older_days:],
            weights=weights[older_days:],
        )

    def cells_before(self, day: int) -> CellTotals:
        """Sum all that came before this day of the window."""
        return self.older_cells + self.window[:day].cells(self.level[:day], self.weights[:day])

    def variance_to_mean(self, profiles: np.ndarray) -> float:
        """Measure the noise of the window's counts about these profiles. It is at least Poisson's, which is 1."""
        window = self.window
        expected = profiles.astype(np.float32)[:, window.days.kinds] * window.exposure * self.level.astype(np.float32)
        squared_error = ((window.trips - expected) ** 2).sum(dtype=float)
        return max(float(squared_error / max(expected.sum(dtype=float), 1)), 1.0)


@dataclass(frozen=True, kw_only=True)
class _ProfileFit:
    """The penalised profiles, and what it takes to fit them again to a part of the history."""

    profiles: np.ndarray
    penalties: Penalties
    network: Network
    cells: CellTotals  # of the whole history
    split: _SplitHistory

    @classmethod
    def of(cls, quick: _QuickFit, weights: np.ndarray, network: Network) -> "_ProfileFit":
        split = _SplitHistory.of(quick.history, quick.level, weights)
        cells = split.cells_before(len(split.window.days))
        penalties = penalties_for(cells, split.variance_to_mean(quick.profiles), network)
        profiles = fit_profiles(cells, penalties, network)
        return cls(profiles=profiles, penalties=penalties, network=network, cells=cells, split=split)

    def profiles_before(self, day: int) -> np.ndarray | None:
        """Fit the profiles as they would have been on this day of the window. None if no trip came before it."""
        # A fit on that day would have given its eve the weight 1.
        return self._refitted(self.split.cells_before(day) * (1 / self.split.weights[day - 1]))

    def shapes_from(self, cells: CellTotals) -> np.ndarray:
        """Return the stations' weekly shapes from these cells alone, or from all if these have no trip."""
        profiles = self._refitted(cells)
        return weekly_shapes(self.profiles if profiles is None else profiles, THREE_KINDS)

    def _refitted(self, cells: CellTotals) -> np.ndarray | None:
        return fit_profiles(cells, self.penalties, self.network, ROUGHLY) if cells.counts.any() else None


def _covariate_curves(covariates: pd.DataFrame, days: Days, totals: CityTotals) -> tuple[SplineCovariate, ...]:
    """Choose each city-wide covariate's knots or levels, from its values in the hours that were observed."""
    observed_hours = pd.DatetimeIndex(hours_of(days.dates)[totals.exposure > 0])
    seen = covariates.reindex(observed_hours)
    curves = splines_of({str(name): column for name, column in seen.items()})
    return tuple(curve.lingering_if_it_passes(seen[curve.name]) for curve in curves)


def _cells_of_alternate_days(quick: _QuickFit, weights: np.ndarray, has_trips: np.ndarray) -> list[CellTotals]:
    """Sum two halves of the history apart. Types of station are believed only as far as the halves agree on them."""
    half_of_day = np.cumsum(has_trips) % 2
    return [quick.history.cells(quick.level, weights * (half_of_day == half)) for half in (0, 1)]


@dataclass(frozen=True, kw_only=True)
class _Calibrated:
    noise_scales: NoiseScales
    left_out: tuple[str, ...]
    ratio_weights: RatioWeights
    dispersion: ForecastDispersion
    skill: Skill | None
    typology: Typology


def _fit_city_and_replay(
    series_without: Callable[[tuple[str, ...]], CitySeries],
    profile_fit: _ProfileFit,
    halves: list[CellTotals],
    has_trips: np.ndarray,
    origin: np.datetime64,
) -> _Calibrated:
    """Take steps 5 and 6, in two rounds of two jobs that run side by side. Without `halves` there is one type."""
    split = profile_fit.split
    plain = series_without(YEARLY_PARTS)
    whole_days = hours_between(plain.days.dates[0], origin) // HOURS_PER_DAY

    def fit_and_replay_city() -> tuple[NoiseScales, tuple[str, ...], Calibration]:
        first_day = np.flatnonzero(has_trips)[-NOISE_DAYS:][0]
        scales = estimate_noise(plain.observation, list(plain.observed(first_day)))
        left_out = parts_to_leave_out(series_without, len(plain.totals), scales)
        return scales, left_out, Calibration(series_without(left_out), scales, whole_days)

    def replay_stations() -> tuple[StationReplay, list[np.ndarray]]:
        replay = StationReplay.of(
            window=split.window,
            skipped=split.older_days,
            whole_days=whole_days,
            network=profile_fit.network,
            profiles_before=profile_fit.profiles_before,
        )
        return replay, [profile_fit.shapes_from(half) for half in halves]

    jobs: list[Callable[[], Any]] = [fit_and_replay_city, replay_stations]
    city_results, station_results = in_threads(jobs)
    noise_scales, left_out, calibration = city_results
    replay, shapes_of_halves = station_results

    def measure_errors() -> tuple[ForecastDispersion, Skill | None]:
        return calibration.dispersion(replay), calibration.skill(replay)

    shapes = weekly_shapes(profile_fit.profiles, THREE_KINDS)
    trips = profile_fit.cells.counts.sum(axis=(1, 2))
    find_types = partial(Typology.find, shapes, shapes_of_halves, trips)
    jobs = [find_types, measure_errors]
    typology, (dispersion, skill) = in_threads(jobs)
    return _Calibrated(
        noise_scales=noise_scales,
        left_out=left_out,
        ratio_weights=replay.ratio_weights,
        dispersion=dispersion,
        skill=skill,
        typology=typology,
    )


def _kept_for_updates(history: History, split: _SplitHistory, calendar: CityCalendar) -> tuple[Window, CellTotals]:
    """Return the model's window, and the sums of the days before it."""
    first_kept = max(len(split.window.days) - KEPT_DAYS, 0)
    window = split.window[first_kept:]
    if history.spec.factors:  # a forecast needs the per-station covariates of the days to come
        dates = np.arange(window.days.dates[0], history.days.dates[-1] + LONGEST_HORIZON_DAYS + 2)
        window = history.window(Days.of(dates, calendar))
    return window, split.cells_before(first_kept)
