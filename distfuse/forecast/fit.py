"""Fitting a forecaster to a history of counts: outages, profiles, the city's variances, and then calibration."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import KINDS, THREE_KINDS, Days, dates_until, hours_between
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.calendars.weekend import WEEKS, weekend_in_counts, with_weekend
from distfuse.data.blocks import Blocks
from distfuse.data.checks import check_hourly, service_hours, warn_of_missing_zeros
from distfuse.data.panel import HOURS_PER_DAY, hours_of
from distfuse.errors import InputError
from distfuse.forecast.calibration import WINDOW_DAYS, Calibration, StationReplay
from distfuse.forecast.city.estimation import estimate_noise
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import LONGEST_HORIZON_DAYS, ForecastModel, Hyperparameters, origin_at
from distfuse.forecast.stations.effects import StationEffects, fit_station_effects
from distfuse.forecast.stations.events import dated_factors, learn_factors
from distfuse.forecast.stations.profiles import ROUGHLY, day_weights, fit_profiles, penalties_for
from distfuse.forecast.stations.ratios import RECENT_DAYS
from distfuse.forecast.stations.weekly import weekly_patterns
from distfuse.history.local import LocalFactors
from distfuse.history.period import ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.spikes import Spikes, high_counts, lone_spikes
from distfuse.history.unpenalised_fit import unpenalised_fit, without_outages
from distfuse.history.window import Window, opening_hours
from distfuse.stats.cells import CellTotals
from distfuse.stats.splines import splines_of
from distfuse.stats.station_types import Typology, weekly_shapes
from distfuse.threads import in_threads, one_blas_thread

FEWEST_DAYS = 14
MOST_DAYS = 3660  # older ones are left out
NOISE_DAYS = 84
HOLIDAYS_AHEAD = np.timedelta64(366, "D")


def check_history(period: ObservedPeriod, source: str, before: str = "") -> None:
    if (days := period.whole_days) < FEWEST_DAYS:
        raise InputError(
            f"{source} has too little history{before}: {days} days, "
            f"where a forecast needs {FEWEST_DAYS}. Add earlier days."
        )
    if not len(period.busy_days):
        raise InputError(f"{source}: every count{before} is 0, so there is nothing to forecast from.")


def fit_model(blocks: Blocks, inputs: ForecastInputs, origin: np.datetime64 | None = None) -> ForecastModel:
    """With an `origin`, no count from that hour on is seen, and no types of station are looked for."""
    source = inputs.dataset.source_of("counts")
    period = ObservedPeriod.of(blocks, source, origin)
    period = period.without_strays(source) if origin is None else period
    check_hourly(period.hours, source)
    check_history(period, source)
    if period.has_gaps and not period.has_zeros:
        warn_of_missing_zeros(source)
    with_types, origin = origin is None, origin_at(period.end, inputs.dataset.timezone) if origin is None else origin
    first_day = period.days[period.days >= period.days[-1] - MOST_DAYS][0]
    dates, dataset = dates_until(first_day, origin), inputs.dataset
    stated = LocalFactors(dated=dated_factors(inputs.calendar.events, (), dataset.ids))
    spec = WindowSpec(Days.of(dates, inputs.calendar), origin, service=service_hours(dataset.stations), local=stated)
    with one_blas_thread():
        history = History(blocks, spec)
        history = history.changed(spikes=lone_spikes(Spikes.join(history.each(high_counts))))
        calendar = settled_calendar(inputs.calendar, history, len(dataset.stations))
        history = history.changed(days=Days.of(dates, calendar))
        return _fit(history, inputs, calendar, np.isin(dates, period.busy_days), with_types)


def settled_calendar(calendar: CityCalendar, history: History, stations: int) -> CityCalendar:
    """With the dates of its holidays fixed, and with its weekend."""
    dates = history.days.dates
    holidays = calendar.holidays.settled(dates[0] - 2 * DAYS_PER_WEEK, dates[-1] + HOLIDAYS_AHEAD)
    recent = history.changed(days=history.days[-2 * WEEKS * DAYS_PER_WEEK :])
    totals = recent.totals(np.ones((stations, len(KINDS), HOURS_PER_DAY)))
    counted = weekend_in_counts(totals.counts, totals.exposure, recent.days.dates, recent.days.holiday)
    return with_weekend(replace(calendar, holidays=holidays), counted, dates[-1])


def _cleaned(history: History) -> tuple[History, StationEffects | None]:
    """Without the outages, and with the per-station covariates' effects in the exposure."""
    history, totals = without_outages(history)
    effects = fit_station_effects(history, totals.slow_level())
    return history.changed(factors=effects), effects


def _dispersion(window: Window, profiles: np.ndarray, ratio: np.ndarray) -> float:
    expected = profiles.astype(np.float32)[:, window.days.kinds] * window.exposure * ratio.astype(np.float32)
    return max(float(((window.trips - expected) ** 2).sum(dtype=float) / max(expected.sum(dtype=float), 1)), 1.0)


def _fit(
    history: History, inputs: ForecastInputs, calendar: CityCalendar, counted: np.ndarray, with_types: bool
) -> ForecastModel:
    (history, effects), network, weights = _cleaned(history), inputs.network, day_weights(counted)
    days, origin = history.days, history.spec.end
    rough, _, ratio = unpenalised_fit(history, weights)
    learnt = learn_factors(history, rough, calendar.events, inputs.dataset.ids)
    dated = dated_factors(calendar.events, learnt, inputs.dataset.ids)
    weekly = weekly_patterns(history.changed(local=LocalFactors(dated=dated)), rough, weights)
    if weekly or learnt:
        history = history.changed(local=LocalFactors(weekly, dated))
        rough, _, ratio = unpenalised_fit(history, weights)

    skipped = max(len(days) - WINDOW_DAYS, 0)
    window = history.window(days[skipped:])
    oldest = history.cells(ratio, weights * (np.arange(len(days)) < skipped))

    def cells_before(day: int) -> CellTotals:
        return oldest + window[:day].cells(ratio[skipped:][:day], weights[skipped:][:day])

    cells = cells_before(len(window.days))
    penalties = penalties_for(cells, _dispersion(window, rough, ratio[skipped:]), network)
    profiles = fit_profiles(cells, penalties, network)

    def profiles_before(day: int) -> np.ndarray | None:
        earlier = cells_before(day) * (1 / weights[skipped + day - 1])
        return fit_profiles(earlier, penalties, network, ROUGHLY) if earlier.counts.any() else None

    totals, covariates = history.totals(profiles), inputs.dataset.covariates
    seen = covariates.reindex(pd.DatetimeIndex(hours_of(days.dates)[totals.exposure > 0]))
    curves = splines_of({str(name): column for name, column in seen.items()})
    series = CitySeries(totals, days, calendar, network.latitude, profiles, curves, covariates)
    whole_days = hours_between(days.dates[0], origin) // HOURS_PER_DAY
    halves = [history.cells(ratio, weights * (np.cumsum(counted) % 2 == half)) for half in (0, 1) if with_types]

    def of_city() -> tuple[NoiseScales, Calibration]:
        recent = list(series.observed(np.flatnonzero(counted)[-NOISE_DAYS:][0]))
        scales = estimate_noise(series.observation, recent)
        return scales, Calibration(series, scales, whole_days)

    def of_stations() -> tuple[StationReplay, list[np.ndarray]]:
        fitted = (fit_profiles(own, penalties, network, ROUGHLY) if own.counts.any() else profiles for own in halves)
        replay = StationReplay.of(window, skipped, whole_days, network, profiles_before)
        return replay, [weekly_shapes(own, THREE_KINDS) for own in fitted]

    jobs: list[Callable[[], Any]] = [of_city, of_stations]
    (noise_scales, calibration), (replay, shapes) = in_threads(jobs)
    jobs = [
        partial(Typology.find, weekly_shapes(profiles, THREE_KINDS), shapes, cells.counts.sum(axis=(1, 2))),
        lambda: (calibration.dispersion(replay), calibration.skill(replay)),
    ]
    ratio_weights, (typology, (dispersion, skill)) = replay.ratio_weights, in_threads(jobs)
    typology = typology.of_arrivals() if inputs.dataset.arrivals else typology

    spikes = history.spec.spikes
    spikes.where(spikes.hour >= window.days.dates[0]).warn(inputs.dataset.stations["station_id"])
    first_kept = max(len(window.days) - RECENT_DAYS - 1, 0)
    kept = window[first_kept:]
    if effects:
        kept = history.window(
            Days.of(np.arange(kept.days.dates[0], days.dates[-1] + LONGEST_HORIZON_DAYS + 2), calendar)
        )
    return ForecastModel(
        network,
        calendar,
        Hyperparameters(
            origin, penalties, noise_scales, ratio_weights, dispersion, curves, effects, skill, typology, weekly, learnt
        ),
        days.dates[0],
        origin,
        profiles,
        kept,
        cells_before(first_kept),
        totals,
        covariates,
        history.spec.outages,
        np.concatenate(history.each(opening_hours)),
        inputs.dataset.simulated,
        spikes,
        inputs.dataset.ids.isin(inputs.dataset.planned),
        inputs.dataset.timezone,
        estimated=inputs.dataset.estimated,
    )
