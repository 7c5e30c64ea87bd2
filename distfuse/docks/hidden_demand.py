"""Hidden demand: the trips that were not taken at empty stations, and the returns that full ones turned away."""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import ABSENT, HOURS_PER_DAY
from distfuse.data.status import UNKNOWN
from distfuse.docks.risk.history import StatusHistory
from distfuse.docks.risk.rates import shrunk_rates
from distfuse.forecast.model import ForecastModel

DAYS = 28
PRIOR_TRIPS = np.ones(1, np.float32)
LARGEST_RATIO = 20


@dataclass(frozen=True)
class HiddenDemand:
    """Of departures or of returns, in the last weeks: totals by station, kind of day and hour."""

    served: np.ndarray
    lost: np.ndarray
    hours: np.ndarray  # that were observed
    exposure: np.ndarray  # the hours in service

    @classmethod
    def of(cls, history: StatusHistory, side: int, model: ForecastModel | None) -> "HiddenDemand":
        """The rate while a station had a bicycle is taken to hold while it had none.

        The `model` has the counted trips. Where it lacks most of these hours, the estimates stand in.
        """
        status = history.status
        last = int(np.flatnonzero((status.bikes != UNKNOWN).any(axis=0)).max(initial=0)) // HOURS_PER_DAY
        days = slice(max(last - DAYS, 0), last + 1)
        trips, out = ((status.departures, status.minutes_empty), (status.arrivals, status.minutes_full))[side]
        trips, out, minutes = (history.by_day(own)[:, days].astype(np.float32) for own in (trips, out, status.minutes))
        observed = trips != UNKNOWN
        if model:
            window = model.window.laid_on(history.days[days])
            if 2 * (both := observed & (window.counts != ABSENT)).sum() > observed.sum():
                trips, observed = window.trips.astype(np.float32), both
        trips, out, minutes = (own * observed for own in (trips, out / 60, minutes / 60))
        by_kind = history.days[days].by_kind(np.ones(1, np.float32))
        served, without, in_service = (by_kind @ own for own in (trips, out, minutes))
        rates = shrunk_rates(served[None], (in_service - without)[None], PRIOR_TRIPS)[0]
        return cls(served, rates * without, by_kind @ observed, in_service)

    def ratios(self, profiles: np.ndarray) -> np.ndarray:
        """Of the demand to the trips that a forecaster with these profiles expects."""
        usual = profiles * self.exposure
        served, due = (own.sum(axis=(1, 2), keepdims=True) + 1 for own in (self.served, usual))
        return np.minimum(1 + self.lost / np.maximum(usual * served / due, 1e-9), LARGEST_RATIO)

    def by_hour(self, totals: np.ndarray) -> np.ndarray:
        """stations x hours, as the mean of a day."""
        return totals.sum(axis=1) / np.maximum(self.hours.sum(axis=1), 1)
