"""A city's calendar: its holidays, its weekend and its own events."""

from dataclasses import dataclass, field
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
        """Rebuild a calendar from its `entry`."""
        events = tuple(Event(**event) for event in entry["events"])
        return cls(holidays=holidays, weekend=tuple(entry["weekend"]), official=entry["official"], events=events)

    def entry(self) -> dict[str, Any]:
        """Return what a stored forecaster keeps of it, apart from the holidays."""
        return {"weekend": self.weekend, "official": self.official, "events": list(map(Event.entry, self.events))}

    def places(self, dates: np.ndarray) -> np.ndarray:
        """Return each day's place in a week that ends with the weekend, from 0."""
        return (weekday_of(dates) - self.weekend[-1] - 1) % DAYS_PER_WEEK

    @property
    def weekend_places(self) -> np.ndarray:
        return (np.array(self.weekend) - self.weekend[-1] - 1) % DAYS_PER_WEEK

    def on_weekend(self, dates: np.ndarray) -> np.ndarray:
        """Say whether each day is on the weekend. An official calendar has its say on all days but holidays."""
        on_weekend = np.isin(weekday_of(dates), self.weekend)
        if not (self.official and self.holidays.code):
            return on_weekend
        known = holidays_of(self.holidays.code)
        for at, day in enumerate(dates.tolist()):
            if day not in known:
                on_weekend[at] = not known.is_working_day(day)
        return on_weekend

    @property
    def layout(self) -> Layout:
        """The three kinds of day, under the names that they have here."""
        *others, last = self.weekend
        first_day_off = WEEKDAYS[others[0]] if others else "other day off"
        kinds = ("working day", first_day_off, f"{WEEKDAYS[last]} or holiday")
        kind_of_day_off = dict.fromkeys(others, 1) | {last: 2}
        kind_of_weekday = tuple(kind_of_day_off.get(day, 0) for day in range(DAYS_PER_WEEK))
        return Layout(profiles=kinds, kinds=kinds, profile_of_kind=(0, 1, 2), kind_of_weekday=kind_of_weekday)
