"""Converting between the city's wall clock and a plan's minutes, which differ when the clocks change."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class PlanClock:
    """A plan counts its minutes from the last report, which is when the stations' stock is known."""

    now: np.datetime64  # the last report, on the wall clock
    zone: str | None

    def minutes_to(self, time: np.datetime64) -> float:
        return (self._instant(time) - self._instant(self.now)) / pd.Timedelta(minutes=1)

    def times_after(self, minutes: np.ndarray) -> np.ndarray:
        seconds = pd.to_timedelta(np.round(60 * minutes), "s")
        return (self._instant(self.now) + seconds).tz_localize(None).to_numpy("datetime64[s]")

    def time_after(self, minutes: float) -> np.datetime64:
        return self.times_after(np.array([minutes]))[0]

    def in_words(self, minutes: float) -> str:
        return f"{pd.Timestamp(self.time_after(minutes)):%Y-%m-%d %H:%M}"

    def _instant(self, time: np.datetime64) -> pd.Timestamp:
        """An hour that the clocks repeat is taken for the first of the two."""
        return pd.Timestamp(time).tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
