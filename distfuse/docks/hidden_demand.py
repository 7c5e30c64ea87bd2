"""Hidden demand: the trips that were not taken at empty stations, and the returns that full ones turned away."""

from dataclasses import dataclass

import numpy as np

from distfuse.data.panel import ABSENT
from distfuse.data.status import UNKNOWN
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.history import DEPARTURES, MINUTES_PER_HOUR, StatusHistory, weight_of_sample
from distfuse.docks.risk.rates import shrunk_rates
from distfuse.forecast.model import ForecastModel

DAYS = 28
PRIOR_TRIPS = np.ones(1, np.float32)
LARGEST_RATIO = 20


@dataclass(frozen=True)
class HiddenDemand:
    """The departures or the returns of the last weeks, served and lost, as totals by station, kind of day and hour."""

    served: np.ndarray
    lost: np.ndarray
    hours: np.ndarray  # that were observed
    exposure: np.ndarray  # the hours in service

    @classmethod
    def of(cls, history: StatusHistory, side: int, model: ForecastModel | None) -> "HiddenDemand":
        """Estimate it, by taking the rate while a station had a bicycle to hold while it had none.

        The `model` has the counted trips. Where it lacks most of these hours, the status's estimates stand in.
        """
        status = history.status
        days = _last_days(history)

        def recent(values: np.ndarray) -> np.ndarray:
            return history.by_day(values)[:, days].astype(np.float32)

        if side == DEPARTURES:
            trips = recent(status.departures)
            hours_out = recent(status.minutes_empty) / MINUTES_PER_HOUR
        else:
            trips = recent(status.arrivals)
            hours_out = recent(status.minutes_full) / MINUTES_PER_HOUR
        hours_in_service = recent(status.minutes) / MINUTES_PER_HOUR
        observed = trips != UNKNOWN
        if model:
            window = model.window.laid_on(history.days[days])
            also_counted = observed & (window.counts != ABSENT)
            if 2 * also_counted.sum() > observed.sum():
                trips = window.trips.astype(np.float32)
                observed = also_counted

        by_kind = history.days[days].by_kind(np.ones(1, np.float32))
        served = by_kind @ (trips * observed)
        out = by_kind @ (hours_out * observed)
        in_service = by_kind @ (hours_in_service * observed)
        available = in_service - out
        weights = weight_of_sample(*(hours.sum(axis=(1, 2), keepdims=True) for hours in (available, in_service)))
        rates = shrunk_rates((weights * served)[None], (weights * available)[None], PRIOR_TRIPS)[0]
        return cls(served=served, lost=rates * out, hours=by_kind @ observed, exposure=in_service)

    def ratios(self, profiles: np.ndarray) -> np.ndarray:
        """stations x kinds x hours: the demand over the trips that a forecaster with these profiles expects."""
        usual = profiles * self.exposure
        served_total = self.served.sum(axis=(1, 2), keepdims=True) + 1
        usual_total = usual.sum(axis=(1, 2), keepdims=True) + 1
        expected = usual * served_total / usual_total
        return np.minimum(1 + self.lost / np.maximum(expected, 1e-9), LARGEST_RATIO)

    def by_hour(self, totals: np.ndarray) -> np.ndarray:
        """stations x hours: these totals on a mean day."""
        return totals.sum(axis=1) / np.maximum(self.hours.sum(axis=1), 1)


def _last_days(history: StatusHistory) -> slice:
    """The day of the last report, and the DAYS before it."""
    has_report = (history.status.bikes != UNKNOWN).any(axis=0)
    last_day = int(np.flatnonzero(has_report).max(initial=0)) // HOURS_PER_DAY
    return slice(max(last_day - DAYS, 0), last_day + 1)
