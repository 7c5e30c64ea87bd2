"""The variances of a station's departures and arrivals, and the dependence between the two."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.calendars.days import Days
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.dispersion import own_variance
from distfuse.forecast.horizons import TYPICAL_LEAD
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast
from distfuse.history.window import Window

MOST_STATIONS = 1000
MOST_PAIRED = 0.9


def in_balance(arrivals: Forecast, departures: Forecast) -> Forecast:
    """The arrivals, scaled so that a station's total in a day is its departures times the usual ratio of the two.

    Each forecast follows its own recent counts, and their difference would be mostly the noise of that.
    """
    kinds = Days.of(arrivals.dates, arrivals.model.calendar).kinds

    def usual_totals(forecast: Forecast) -> np.ndarray:
        return (forecast.model.profiles[:, kinds] * forecast.wanted).sum(axis=2)

    totals = departures.expected.sum(axis=2) * usual_totals(arrivals) / np.maximum(usual_totals(departures), 1e-300)
    scale = totals / np.maximum(arrivals.expected.sum(axis=2), 1e-300)
    return replace(arrivals, expected=arrivals.expected * scale[..., None])


@dataclass(frozen=True)
class CountDistribution:
    """Departures or arrivals. The variances are of factors with the mean 1."""

    expected: np.ndarray  # stations x days x hours
    by_day: np.ndarray  # of a factor on a station's whole day
    by_hour: np.ndarray  # of a further one on each hour

    @classmethod
    def of(cls, forecast: Forecast) -> "CountDistribution":
        hourly = np.zeros(forecast.expected.shape)
        hourly[:, forecast.wanted] = forecast.own_by_hour()
        return cls.split(forecast.expected, forecast.own_by_day(), hourly)

    @classmethod
    def split(cls, expected: np.ndarray, daily: np.ndarray, hourly: np.ndarray) -> "CountDistribution":
        """Make it from the variances of a day's total and of an hour's count.

        A day's total varies by its own factor, and by what its hours' factors do not average out.
        """
        weights = (expected / np.maximum(expected.sum(axis=2, keepdims=True), 1e-300)) ** 2
        from_hours = (weights * hourly).sum(axis=2)
        by_day = np.maximum(daily - from_hours, 0) / np.maximum(1 - weights.sum(axis=2), 0.1)
        by_hour = np.maximum(hourly - by_day[..., None], 0)
        return cls(expected, by_day, by_hour)


@dataclass(frozen=True)
class FlowDependence:
    """How a station's departures and arrivals go together, which narrows its net flow."""

    together: float  # the correlation of a station's two factors on a day
    # The share of the lesser side whose trips cancel, as round trips do and those that wait for a bicycle.
    paired: float

    @classmethod
    def measured(cls, departures: ForecastModel, arrivals: ForecastModel) -> "FlowDependence":
        """Measure it on a sample of the stations in the last weeks, given the city's totals."""
        shuffled = np.random.default_rng(0).permutation(len(departures.stations))
        stations = np.sort(shuffled[:MOST_STATIONS])
        days = departures.window.days
        leaving_window = departures.window.laid_on(days)
        coming_window = arrivals.window.laid_on(days)
        usable = ((leaving_window.counts >= 0) & (coming_window.counts >= 0))[stations]
        leaving, leaving_errors = _in_hindsight(departures, leaving_window, stations, usable)
        coming, coming_errors = _in_hindsight(arrivals, coming_window, stations, usable)

        together = _daily_correlation(leaving_errors, leaving.expected, coming_errors, coming.expected)

        # The paired share is the one at which the running net flow would vary as much as it did.
        weights = 1 / (1 + np.cumsum(leaving.expected + coming.expected, axis=2))
        seen = np.vdot(weights, np.cumsum(coming_errors - leaving_errors, axis=2) ** 2)
        candidates = np.linspace(MOST_PAIRED, 0, 7)
        implied = [np.vdot(weights, cls(together, paired)._running_variance(leaving, coming)) for paired in candidates]
        paired = float(np.interp(seen, np.maximum.accumulate(implied), candidates))
        return cls(together, paired)

    def unpaired(
        self, departures: CountDistribution, arrivals: CountDistribution
    ) -> tuple[CountDistribution, CountDistribution]:
        """The two sides without the trips that cancel."""
        cancelling = self.paired * np.minimum(departures.expected, arrivals.expected)
        return (
            replace(departures, expected=departures.expected - cancelling),
            replace(arrivals, expected=arrivals.expected - cancelling),
        )

    def _running_variance(self, departures: CountDistribution, arrivals: CountDistribution) -> np.ndarray:
        """The variance of the net flow from midnight to the end of each hour."""
        sides = self.unpaired(departures, arrivals)
        # The standard deviation that each side's factor on the whole day gives its running total.
        leaving_sd, coming_sd = (np.sqrt(side.by_day[..., None]) * np.cumsum(side.expected, axis=2) for side in sides)
        from_hours = np.cumsum(sum(side.expected + side.by_hour * side.expected**2 for side in sides), axis=2)
        return from_hours + leaving_sd**2 + coming_sd**2 - 2 * self.together * leaving_sd * coming_sd


def _in_hindsight(
    model: ForecastModel, window: Window, stations: np.ndarray, usable: np.ndarray
) -> tuple[CountDistribution, np.ndarray]:
    """The distribution of these stations' past counts given the city's totals, and the counts' errors from its mean."""
    level = window.totals(model.profiles).ratio()
    expected = model.profiles[stations][:, window.days.kinds] * window.exposure[stations] * level * usable
    dispersion = model.hyperparameters.dispersion
    daily = own_variance(dispersion.days, expected.sum(axis=2), np.full(len(window.days), TYPICAL_LEAD["day"]))
    hourly = own_variance(dispersion.hours, expected, np.full(HOURS_PER_DAY, TYPICAL_LEAD["day"]))
    errors = window.trips[stations] * usable - expected
    return CountDistribution.split(expected, daily, hourly), errors


def _daily_correlation(
    leaving_errors: np.ndarray, leaving_expected: np.ndarray, coming_errors: np.ndarray, coming_expected: np.ndarray
) -> float:
    """The correlation of what the two sides' daily errors have beyond Poisson's. The arguments are by hour."""
    leaving, leaving_excess = _daily_residuals(leaving_errors, leaving_expected)
    coming, coming_excess = _daily_residuals(coming_errors, coming_expected)
    correlation = np.vdot(leaving, coming) / np.sqrt(leaving_excess * coming_excess)
    return float(np.clip(correlation, 0, 1))


def _daily_residuals(errors: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """The standardised errors of the days' totals, and the sum of their squares beyond Poisson's."""
    totals = expected.sum(axis=2)
    residuals = errors.sum(axis=2) / np.sqrt(totals + 1)
    excess = (residuals**2 - totals / (totals + 1)).sum()
    return residuals, max(excess, 1e-9)
