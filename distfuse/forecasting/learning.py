"""From a history of counts to a fitted forecaster."""

import numpy as np
import pandas as pd

from distfuse.data.checks import check_hourly
from distfuse.data.panel import HOURS, hours_of
from distfuse.errors import InputError
from distfuse.fitting.training import warn_of_missing_zeros
from distfuse.forecasting.calibration import WINDOW_DAYS, Calibration
from distfuse.forecasting.city.pace import choose_pace
from distfuse.forecasting.city.series import CitySeries
from distfuse.forecasting.curves import curves_of
from distfuse.forecasting.days import THREE_KINDS, Days, dates_until, day_of, hours_between
from distfuse.forecasting.extent import Extent
from distfuse.forecasting.givens import Givens
from distfuse.forecasting.model import LONGEST_HORIZON_DAYS, ForecastModel, Settings
from distfuse.forecasting.stations.effects import StationEffects, fit_station_effects
from distfuse.forecasting.stations.history import History, View
from distfuse.forecasting.stations.profiles import day_weights, fit_profiles, penalties_for
from distfuse.forecasting.stations.recent import RECENT_DAYS
from distfuse.forecasting.stations.rough import rough_fit, without_outages
from distfuse.forecasting.stations.status import opening_hours
from distfuse.forecasting.stations.window import Window
from distfuse.model.holidays import Holidays
from distfuse.patterns.typology import Typology, weekly_shapes
from distfuse.solver.block import Blocks
from distfuse.solver.cells import Cells
from distfuse.solver.threads import one_blas_thread

FEWEST_DAYS = 14
MOST_DAYS = 3660  # older ones are left out
PACE_DAYS = 84
HOLIDAYS_AHEAD = np.timedelta64(366, "D")


def check_history(extent: Extent, source: str, before: str = "") -> None:
    if (days := extent.whole_days) < FEWEST_DAYS:
        raise InputError(
            f"{source} has too little history{before}: {days} days, "
            f"where a forecast needs {FEWEST_DAYS}. Add earlier days."
        )
    if not len(extent.busy_days):
        raise InputError(f"{source}: every count{before} is 0, so there is nothing to forecast from.")


def learn(blocks: Blocks, givens: Givens, origin: np.datetime64 | None = None) -> ForecastModel:
    """With an `origin`, no count from that hour on is seen, and no types of station are looked for."""
    source = givens.dataset.source_of("counts")
    extent = Extent.of(blocks, source, origin)
    check_hourly(extent.hours, source)
    check_history(extent, source)
    if extent.has_gaps and not extent.has_zeros:
        warn_of_missing_zeros(source)
    with_types, origin = origin is None, extent.end if origin is None else origin
    first_day = extent.days[extent.days >= extent.days[-1] - MOST_DAYS][0]
    holidays = givens.holidays.settled(first_day - 7, day_of(origin) + HOLIDAYS_AHEAD)
    days = Days.of(dates_until(first_day, origin), holidays)
    with one_blas_thread():
        return _learn(
            History(blocks, View(days, origin)), givens, holidays, np.isin(days.dates, extent.busy_days), with_types
        )


def _cleaned(history: History) -> tuple[History, StationEffects | None]:
    """Without the outages, and with the per-station covariates' effects in the exposure."""
    history, totals = without_outages(history)
    effects = fit_station_effects(history, totals.slow_level())
    return history.changed(factors=effects), effects


def _dispersion(window: Window, profiles: np.ndarray, ratio: np.ndarray) -> float:
    expected = profiles.astype(np.float32)[:, window.days.kinds] * window.exposure * ratio.astype(np.float32)
    return max(float(((window.trips - expected) ** 2).sum(dtype=float) / max(expected.sum(dtype=float), 1)), 1.0)


def _learn(
    history: History, givens: Givens, holidays: Holidays, counted: np.ndarray, with_types: bool
) -> ForecastModel:
    (history, effects), network, weights = _cleaned(history), givens.network, day_weights(counted)
    days, origin = history.days, history.view.end
    rough, _, ratio = rough_fit(history, weights)

    skipped = max(len(days) - WINDOW_DAYS, 0)
    window = history.window(days[skipped:])
    oldest = history.cells(ratio, weights * (np.arange(len(days)) < skipped))

    def cells_before(day: int) -> Cells:
        return oldest + window[:day].cells(ratio[skipped:][:day], weights[skipped:][:day])

    cells = cells_before(len(window.days))
    penalties = penalties_for(cells, _dispersion(window, rough, ratio[skipped:]), network)
    profiles = fit_profiles(cells, penalties, network)

    def profiles_before(day: int) -> np.ndarray | None:
        earlier = cells_before(day) * (1 / weights[skipped + day - 1])
        return fit_profiles(earlier, penalties, network) if earlier.counts.any() else None

    def shapes_on(half: int) -> np.ndarray:
        own = history.cells(ratio, weights * (np.cumsum(counted) % 2 == half))
        return weekly_shapes(fit_profiles(own, penalties, network) if own.counts.any() else profiles, THREE_KINDS)

    halves = [shapes_on(half) for half in (0, 1)] if with_types else []
    typology = Typology.find(weekly_shapes(profiles, THREE_KINDS), halves, cells.counts.sum(axis=(1, 2)))

    totals, covariates = history.totals(profiles), givens.dataset.covariates
    seen = covariates.reindex(pd.DatetimeIndex(hours_of(days.dates)[totals.exposure > 0]))
    curves = curves_of({str(name): column for name, column in seen.items()})
    series = CitySeries(totals, days, profiles, curves, covariates)
    pace = choose_pace(series.terms, list(series.observed(np.flatnonzero(counted)[-PACE_DAYS:][0])))
    calibration = Calibration(series, pace, hours_between(days.dates[0], origin) // HOURS)
    blend, spreads, skill = calibration.run(window, network, profiles_before)

    first_kept = max(len(window.days) - RECENT_DAYS - 1, 0)
    kept = window[first_kept:]
    if effects:
        kept = history.window(
            Days.of(np.arange(kept.days.dates[0], days.dates[-1] + LONGEST_HORIZON_DAYS + 2), holidays)
        )
    return ForecastModel(
        network,
        holidays,
        Settings(origin, penalties, pace, blend, spreads, curves, effects, skill, typology),
        days.dates[0],
        origin,
        profiles,
        kept,
        cells_before(first_kept),
        totals,
        covariates,
        history.view.outages,
        np.concatenate(history.each(opening_hours)),
        givens.dataset.simulated,
    )
