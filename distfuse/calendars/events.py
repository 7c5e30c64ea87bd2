"""An event or a period that a user lists, such as a marathon, the school holidays or a closure."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from distfuse.data.panel import hours_of


@dataclass(frozen=True)
class Event:
    """One occurrence. Those with one name share one effect. Stored forecasters keep the fields under these names."""

    name: str
    start: str  # its first hour, on the wall clock
    end: str  # the hour after its last
    station_id: str | None = None  # None for the whole city
    factor: float | None = None  # on the demand, if the user knows it; otherwise it is learnt
    # The end of the past hours in which the counts belied that factor. The model finds it, and the user never gives it.
    contradicted_until: str | None = field(default=None, compare=False)

    def entry(self) -> dict[str, Any]:
        """Return what is stored of it."""
        entry = asdict(self)
        if self.contradicted_until is None:  # a stored backtest knows its events by these entries
            del entry["contradicted_until"]
        return entry

    @property
    def is_for_filter(self) -> bool:
        """Whether the city's filter learns its effect. The others multiply the stations' exposure."""
        return self.station_id is None and self.factor is None

    def has_stated_past(self, origin: np.datetime64) -> bool:
        return self.factor is not None and bool(np.datetime64(self.start) < origin)

    def hours_on(self, dates: np.ndarray) -> np.ndarray:
        """Say whether it is under way in each hour of these dates, as days x hours."""
        hours = hours_of(dates)
        return (hours >= np.datetime64(self.start)) & (hours < np.datetime64(self.end))
