"""The last weeks' status in the terms of the risk model: each station's stock, and the events that changed it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, day_of
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.docks.risk.chain import VAN_ZONE

SIDES = ("empty", "full")
FRESH_MINUTES = 180  # an older report is not trusted in learning or in scoring
DAYS_AHEAD = 2
SPARE_ROOM = 10  # bicycles


@dataclass(frozen=True)
class StatusHistory:
    """Arrays of stations x hours, on whole days that reach past the last report. A state is that at an hour's end."""

    status: HourlyStatus
    days: Days
    nearby: sparse.csr_array  # the matrix that totals a few other stations for each
    profiles: np.ndarray | None = None  # the forecaster's: departures and arrivals x stations x kinds x hours

    @classmethod
    def of(
        cls, status: HourlyStatus, calendar: CityCalendar, nearby: sparse.csr_array, profiles: np.ndarray | None = None
    ) -> "StatusHistory":
        first, end = day_of(status.first), day_of(status.end - 1) + 1 + DAYS_AHEAD
        return cls(status.laid_on(first, end), Days.of(np.arange(first, end), calendar), nearby, profiles)

    def hour_ending(self, time: np.datetime64) -> int:
        return int((time - self.status.first) // np.timedelta64(1, "h")) - 1

    @cached_property
    def in_service(self) -> np.ndarray:
        """Other stations are neither empty nor full."""
        status = self.status
        is_offline = (status.bikes == 0) & (status.docks == 0) & (status.other_vehicles <= 0)
        return (status.renting > 0) & ~is_offline

    @cached_property
    def dockless(self) -> np.ndarray:
        """Whether it reported, and has no count of free docks. Such a station can be empty, but never full."""
        return (self.status.bikes != UNKNOWN) & (self.status.docks == UNKNOWN)

    @cached_property
    def known(self) -> np.ndarray:
        return self.in_service & (self.status.age < FRESH_MINUTES)

    @cached_property
    def usually_shut(self) -> np.ndarray:
        """Whether it was out of service at this hour on each of the last two days, and in service at others."""
        served = np.cumsum(self.in_service, axis=1)
        shut = (self.status.renting == 0) & (served > _a_day_later(served))
        return _a_day_later(shut & _a_day_later(shut))

    @cached_property
    def left(self) -> np.ndarray:
        """sides x stations x hours: the bicycles, and the room for more, which is usually the free docks."""
        bikes, room = self.status.bikes, self.status.docks
        if self.dockless.any():
            # The chain needs an end, so it gets one that the station's stock has never come near.
            highest = np.maximum.accumulate(bikes, axis=1)
            room = np.where(self.dockless, highest + highest // 2 + SPARE_ROOM - bikes, room)
        # A station that is filled with other vehicles will have room again.
        return np.stack([bikes, room + (self.in_service & (bikes + room == 0))])

    @cached_property
    def out(self) -> np.ndarray:
        """sides x stations x hours: whether the station is empty, and whether it is full."""
        return np.stack([self.status.bikes == 0, self.status.docks == 0]) & self.in_service

    @cached_property
    def share(self) -> np.ndarray:
        """Of the docks, that hold a bicycle."""
        return (self.in_service * self.status.bikes / np.maximum(self.left.sum(axis=0), 1)).astype(np.float32)

    @cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """Counts and their exposures, as `UsualRates` orders them: each is events x stations x hours."""
        status, observed = self.status, self.status.departures != UNKNOWN
        share, had = (np.roll(values, 1, axis=1) for values in (self.share, self.in_service))
        low, high = (observed & had & zone for zone in (share < VAN_ZONE, share > 1 - VAN_ZONE))
        pairs = [
            (status.departures * observed, observed * (status.minutes - status.minutes_empty) / 60),
            (status.arrivals * observed, observed * (status.minutes - status.minutes_full) / 60),
            (low & (status.brought > 0), low),
            (high & (status.taken > 0), high),
            *((own, self.in_service) for own in (*self.out, self.share)),
        ]
        counts, exposures = zip(*pairs, strict=True)
        return np.array(counts, np.float32), np.array(exposures, np.float32)

    def by_day(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], len(self.days), HOURS_PER_DAY)


def _a_day_later(values: np.ndarray) -> np.ndarray:
    return np.pad(values[:, :-HOURS_PER_DAY], ((0, 0), (HOURS_PER_DAY, 0)))
