"""The variances of a station's departures and arrivals, and the dependence between the two."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.calendars.days import Days
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.dispersion import own_variance
from distfuse.forecast.horizons import TYPICAL_LEAD
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast

MOST_STATIONS = 1000
MOST_PAIRED = 0.9


def in_balance(arrivals: Forecast, departures: Forecast) -> Forecast:
    """A station's arrivals in a day are its departures times the usual ratio of the two.

    Each forecast follows its own recent counts, and their difference would be mostly the noise of that.
    """
    kinds = Days.of(arrivals.dates, arrivals.model.calendar).kinds
    coming, leaving = ((side.model.profiles[:, kinds] * side.wanted).sum(axis=2) for side in (arrivals, departures))
    totals = departures.expected.sum(axis=2) * coming / np.maximum(leaving, 1e-300)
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
        """A day's total varies by its own factor, and by what its hours' factors do not average out."""
        weights = (expected / np.maximum(expected.sum(axis=2, keepdims=True), 1e-300)) ** 2
        daily = np.maximum(daily - (weights * hourly).sum(axis=2), 0) / np.maximum(1 - weights.sum(axis=2), 0.1)
        return cls(expected, daily, np.maximum(hourly - daily[..., None], 0))


@dataclass(frozen=True)
class FlowDependence:
    together: float  # the correlation of a station's two factors on a day
    paired: (
        float  # the share of the lesser side whose trips cancel, as round trips do and those that wait for a bicycle
    )

    @classmethod
    def measured(cls, departures: ForecastModel, arrivals: ForecastModel) -> "FlowDependence":
        """From the last weeks, given the city's totals."""
        days, stations = departures.window.days, np.random.default_rng(0).permutation(len(departures.stations))
        windows = [model.window.laid_on(days) for model in (departures, arrivals)]
        stations = np.sort(stations[:MOST_STATIONS])
        usable, sides, errors = ((windows[0].counts >= 0) & (windows[1].counts >= 0))[stations], [], []
        for model, window in zip((departures, arrivals), windows, strict=True):
            level, dispersion = window.totals(model.profiles).ratio(), model.hyperparameters.dispersion
            usual = model.profiles[stations][:, days.kinds] * window.exposure[stations] * level * usable
            daily = own_variance(dispersion.days, usual.sum(axis=2), np.full(len(days), TYPICAL_LEAD["day"]))
            hourly = own_variance(dispersion.hours, usual, np.full(HOURS_PER_DAY, TYPICAL_LEAD["day"]))
            sides.append(CountDistribution.split(usual, daily, hourly))
            errors.append(window.trips[stations] * usable - usual)

        together = _correlation([own.sum(axis=2) for own in errors], [side.expected.sum(axis=2) for side in sides])
        weights = 1 / (1 + np.cumsum(sides[0].expected + sides[1].expected, axis=2))
        seen = np.vdot(weights, np.cumsum(errors[1] - errors[0], axis=2) ** 2)
        shares = np.linspace(MOST_PAIRED, 0, 7)
        implied = [np.vdot(weights, cls(together, share)._running_variance(*sides)) for share in shares]
        return cls(together, float(np.interp(seen, np.maximum.accumulate(implied), shares)))

    def unpaired(
        self, departures: CountDistribution, arrivals: CountDistribution
    ) -> tuple[CountDistribution, CountDistribution]:
        both = self.paired * np.minimum(departures.expected, arrivals.expected)
        return replace(departures, expected=departures.expected - both), replace(
            arrivals, expected=arrivals.expected - both
        )

    def _running_variance(self, departures: CountDistribution, arrivals: CountDistribution) -> np.ndarray:
        """Of the net flow from midnight to the end of each hour."""
        sides = self.unpaired(departures, arrivals)
        out, back = (np.sqrt(side.by_day[..., None]) * np.cumsum(side.expected, axis=2) for side in sides)
        hours = np.cumsum(sum(side.expected + side.by_hour * side.expected**2 for side in sides), axis=2)
        return hours + out**2 + back**2 - 2 * self.together * out * back


def _correlation(errors: list[np.ndarray], expected: list[np.ndarray]) -> float:
    """Of what the two sides' errors have beyond Poisson's."""
    first, second = (own / np.sqrt(due + 1) for own, due in zip(errors, expected, strict=True))
    excess = [max((own**2 - due / (due + 1)).sum(), 1e-9) for own, due in zip((first, second), expected, strict=True)]
    return float(np.clip(np.vdot(first, second) / np.sqrt(np.prod(excess)), 0, 1))
