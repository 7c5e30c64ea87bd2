"""A forecaster's options, resolved and checked against a dataset before any of its rows are read."""

from dataclasses import dataclass
from numbers import Integral

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.holidays import Holidays
from distfuse.data.dataset import Dataset
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, warn
from distfuse.forecast.model import LONGEST_HORIZON_DAYS
from distfuse.forecast.stations.network import Network
from distfuse.ingest.edges import graph_of
from distfuse.ingest.events import read_events
from distfuse.ingest.holidays import holidays_given
from distfuse.options import ForecasterOptions
from distfuse.stats.radii import recommended_radius

USUAL_DAYS = 7


@dataclass(frozen=True)
class ForecastInputs:
    dataset: Dataset  # without its counts, so that it is light to send to workers
    network: Network
    calendar: CityCalendar  # a fit settles its weekend

    @classmethod
    def of(cls, dataset: Dataset, options: ForecasterOptions) -> "ForecastInputs":
        graph = graph_of(options.edges, dataset, weighted=False)
        holidays = holidays_given(options.holidays)
        warn_without_holidays(holidays)
        radius = None if graph else recommended_radius(dataset.stations)
        network = Network(dataset.stations, radius, graph)
        calendar = CityCalendar(holidays, events=read_events(options.events, dataset))
        return cls(dataset.without_counts(), network, calendar)

    def for_counts(self, dataset: Dataset) -> "ForecastInputs":
        """Return the inputs for another dataset on the same stations."""
        return ForecastInputs(dataset.without_counts(), self.network, self.calendar)


def warn_without_holidays(holidays: Holidays) -> None:
    if holidays == Holidays():
        warn(
            "Without --holidays, a public holiday is forecast as a working day: its rush hours can be several times "
            "too high, and its intervals miss. Give a code such as US or GB-ENG, or a file of dates."
        )


def horizon_hours(days: int | None, hours: int | None) -> int:
    """Return how many hours to forecast, from the two options that can say so."""
    if days is not None and hours is not None:
        raise InputError("Both days and hours are given. Give one of them.")
    if hours is not None:
        return _checked_hours("hours", hours, hours_each=1)
    return _checked_hours("days", USUAL_DAYS if days is None else days, hours_each=HOURS_PER_DAY)


def _checked_hours(name: str, given: int, hours_each: int) -> int:
    most_hours = LONGEST_HORIZON_DAYS * HOURS_PER_DAY
    if not isinstance(given, Integral) or given < 1:
        raise InputError(f"{name} is {given}. Give a whole number from 1.")
    if given * hours_each > most_hours:
        raise InputError(
            f"{name} is {given}, past the limit of {LONGEST_HORIZON_DAYS} days ({most_hours:,} hours). "
            "Further ahead the recent level says too little. Ask for a shorter horizon."
        )
    return int(given) * hours_each
