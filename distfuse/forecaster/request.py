"""What a user asks of a forecast: its length, its bounds, and the confidence of the stock."""

from dataclasses import dataclass, fields
from typing import Any

from distfuse.docks.stock.needs import checked_confidence
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.inputs import horizon_hours
from distfuse.options import ForecastOptions


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options that a stored forecaster keeps for its updates, under these names."""

    days: int | None
    hours: int | None
    interval: float
    quantiles: tuple[float, ...]
    confidence: float

    @classmethod
    def of(cls, given: ForecastOptions, /, **instead: Any) -> "Request":
        """Checked, and in plain types. Any values `instead` replace those that are `given`."""
        options = ForecastOptions(**{name: instead.get(name, getattr(given, name)) for name in KEPT_OPTIONS})
        horizon_hours(options.days, options.hours)
        bounds = Bounds.of(options)
        return cls(
            days=None if options.days is None else int(options.days),
            hours=None if options.hours is None else int(options.hours),
            interval=bounds.interval,
            quantiles=tuple(bounds.quantiles),
            confidence=checked_confidence(options.confidence),
        )

    @property
    def length(self) -> int:
        """In hours."""
        return horizon_hours(self.days, self.hours)

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.interval, self.quantiles)


KEPT_OPTIONS = tuple(option.name for option in fields(Request))
