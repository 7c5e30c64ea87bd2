"""A city's calendar: its holidays, its weekend and its own events."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from distfuse.calendars.events import Event
from distfuse.calendars.holidays import Holidays, holidays_of
from distfuse.calendars.layouts import Layout
from distfuse.calendars.week import DAYS_PER_WEEK, SATURDAY_AND_SUNDAY, WEEKDAYS, weekday_of


@dataclass(frozen=True)
class CityCalendar:
    holidays: Holidays = field(default_factory=Holidays)
    weekend: tuple[int, ...] = SATURDAY_AND_SUNDAY  # 0 is Monday; its last day comes last
    official: bool = False  # whether the country's make-up working days and former weekends apply
    events: tuple[Event, ...] = ()

    @classmethod
    def stored(cls, holidays: Holidays, entry: dict[str, Any]) -> "CityCalendar":
        events = tuple(Event(**event) for event in entry["events"])
        return cls(holidays, tuple(entry["weekend"]), entry["official"], events)

    def entry(self) -> dict[str, Any]:
        return {"weekend": self.weekend, "official": self.official, "events": list(map(asdict, self.events))}

    def places(self, dates: np.ndarray) -> np.ndarray:
        """Each day's place in a week that ends with the weekend, from 0."""
        return (weekday_of(dates) - self.weekend[-1] - 1) % DAYS_PER_WEEK

    @property
    def weekend_places(self) -> np.ndarray:
        return (np.array(self.weekend) - self.weekend[-1] - 1) % DAYS_PER_WEEK

    def on_weekend(self, dates: np.ndarray) -> np.ndarray:
        usual = np.isin(weekday_of(dates), self.weekend)
        if not (self.official and self.holidays.code):
            return usual
        known = holidays_of(self.holidays.code)
        days = zip(dates.tolist(), usual, strict=True)
        return np.array([own if day in known else not known.is_working_day(day) for day, own in days], bool)

    @property
    def layout(self) -> Layout:
        """The three kinds of day, under the names that they have here."""
        *others, last = self.weekend
        kinds = ("working day", WEEKDAYS[others[0]] if others else "other day off", f"{WEEKDAYS[last]} or holiday")
        return Layout(
            kinds, kinds, (0, 1, 2), tuple(2 if day == last else int(day in others) for day in range(DAYS_PER_WEEK))
        )
