"""How departures and arrivals vary, apart and together."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.panel import HOURS
from distfuse.forecasting.days import Days
from distfuse.forecasting.horizons import TYPICAL_LEAD
from distfuse.forecasting.model import ForecastModel
from distfuse.forecasting.outlook import Outlook
from distfuse.forecasting.spread import own_variance

MOST_STATIONS = 1000
MOST_PAIRED = 0.9


def in_balance(arrivals: Outlook, departures: Outlook) -> Outlook:
    """A station's arrivals in a day are its departures times the usual ratio of the two.

    Each forecast follows its own recent counts, and their difference would be mostly the noise of that.
    """
    kinds = Days.of(arrivals.dates, arrivals.model.holidays).kinds
    coming, leaving = ((side.model.profiles[:, kinds] * side.wanted).sum(axis=2) for side in (arrivals, departures))
    totals = departures.expected.sum(axis=2) * coming / np.maximum(leaving, 1e-300)
    scale = totals / np.maximum(arrivals.expected.sum(axis=2), 1e-300)
    return replace(arrivals, expected=arrivals.expected * scale[..., None])


@dataclass(frozen=True)
class Side:
    """Departures or arrivals. The variances are of factors with the mean 1."""

    expected: np.ndarray  # stations x days x hours
    by_day: np.ndarray  # of a factor on a station's whole day
    by_hour: np.ndarray  # of a further one on each hour

    @classmethod
    def of(cls, outlook: Outlook) -> "Side":
        hourly = np.zeros(outlook.expected.shape)
        hourly[:, outlook.wanted] = outlook.own_by_hour()
        return cls.split(outlook.expected, outlook.own_by_day(), hourly)

    @classmethod
    def split(cls, expected: np.ndarray, daily: np.ndarray, hourly: np.ndarray) -> "Side":
        """A day's total varies by its own factor, and by what its hours' factors do not average out."""
        weights = (expected / np.maximum(expected.sum(axis=2, keepdims=True), 1e-300)) ** 2
        daily = np.maximum(daily - (weights * hourly).sum(axis=2), 0) / np.maximum(1 - weights.sum(axis=2), 0.1)
        return cls(expected, daily, np.maximum(hourly - daily[..., None], 0))


@dataclass(frozen=True)
class Ties:
    together: float  # the correlation of a station's two factors on a day
    paired: (
        float  # the share of the lesser side whose trips cancel, as round trips do and those that wait for a bicycle
    )

    @classmethod
    def measured(cls, departures: ForecastModel, arrivals: ForecastModel) -> "Ties":
        """From the last weeks, given the city's totals."""
        days, stations = departures.window.days, np.random.default_rng(0).permutation(len(departures.stations))
        windows = [model.window.laid_on(days) for model in (departures, arrivals)]
        stations = np.sort(stations[:MOST_STATIONS])
        usable, sides, errors = ((windows[0].counts >= 0) & (windows[1].counts >= 0))[stations], [], []
        for model, window in zip((departures, arrivals), windows, strict=True):
            level, spreads = window.totals(model.profiles).ratio(), model.settings.spreads
            usual = model.profiles[stations][:, days.kinds] * window.exposure[stations] * level * usable
            daily = own_variance(spreads.days, usual.sum(axis=2), np.full(len(days), TYPICAL_LEAD["day"]))
            hourly = own_variance(spreads.hours, usual, np.full(HOURS, TYPICAL_LEAD["day"]))
            sides.append(Side.split(usual, daily, hourly))
            errors.append(window.trips[stations] * usable - usual)

        together = _correlation([own.sum(axis=2) for own in errors], [side.expected.sum(axis=2) for side in sides])
        weights = 1 / (1 + np.cumsum(sides[0].expected + sides[1].expected, axis=2))
        seen = np.vdot(weights, np.cumsum(errors[1] - errors[0], axis=2) ** 2)
        shares = np.linspace(MOST_PAIRED, 0, 7)
        implied = [np.vdot(weights, cls(together, share)._running_variance(*sides)) for share in shares]
        return cls(together, float(np.interp(seen, np.maximum.accumulate(implied), shares)))

    def unpaired(self, departures: Side, arrivals: Side) -> tuple[Side, Side]:
        both = self.paired * np.minimum(departures.expected, arrivals.expected)
        return replace(departures, expected=departures.expected - both), replace(
            arrivals, expected=arrivals.expected - both
        )

    def _running_variance(self, departures: Side, arrivals: Side) -> np.ndarray:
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
