"""The last weeks' status in the terms of the risk model: each station's stock, and the events that changed it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, day_of
from distfuse.data.status import UNKNOWN, HourlyStatus
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.chain import VAN_ZONE

SIDES = ("empty", "full")
# Positions on an axis of sides. Departures empty a station, and arrivals fill it.
EMPTY, FULL = 0, 1
DEPARTURES, ARRIVALS = 0, 1
MINUTES_PER_HOUR = 60
FRESH_MINUTES = 180  # an older report is not trusted in learning or in scoring
DAYS_AHEAD = 2
SPARE_ROOM = 10  # bicycles
FAIR_SAMPLE = 0.05  # of its time in service, for which a station must have had a bicycle to show its demand in full


@dataclass(frozen=True)
class StatusHistory:
    """Arrays of stations x hours, on whole days that reach past the last report. A state is that at an hour's end."""

    status: HourlyStatus
    days: Days
    nearby: sparse.csr_array  # the matrix that totals a few other stations for each
    profiles: np.ndarray | None = None  # the forecaster's: departures and arrivals x stations x kinds x hours
    factors: np.ndarray | None = None  # stations x hours: what the weather and events do to the trips; 0 if closed

    @classmethod
    def of(
        cls, status: HourlyStatus, calendar: CityCalendar, nearby: sparse.csr_array, profiles: np.ndarray | None = None
    ) -> "StatusHistory":
        first = day_of(status.first)
        end = day_of(status.end - 1) + 1 + DAYS_AHEAD
        days = Days.of(np.arange(first, end), calendar)
        return cls(status=status.laid_on(first, end), days=days, nearby=nearby, profiles=profiles)

    def hour_ending(self, time: np.datetime64) -> int:
        """The position of the hour that ends at this time."""
        return int((time - self.status.first) // np.timedelta64(1, "h")) - 1

    @cached_property
    def in_service(self) -> np.ndarray:
        """Whether it was renting, and not offline. Other stations are neither empty nor full."""
        status = self.status
        is_offline = (status.bikes == 0) & (status.docks == 0) & (status.other_vehicles <= 0)
        return (status.renting > 0) & ~is_offline

    @cached_property
    def dockless(self) -> np.ndarray:
        """Whether it reported, and has no count of free docks. Such a station can be empty, but never full."""
        return (self.status.bikes != UNKNOWN) & (self.status.docks == UNKNOWN)

    @cached_property
    def known(self) -> np.ndarray:
        """Whether it was in service, by a report that is fresh enough to trust."""
        return self.in_service & (self.status.age < FRESH_MINUTES)

    @cached_property
    def usually_shut(self) -> np.ndarray:
        """Whether it was out of service at this hour on each of the last two days, and in service at others."""
        hours_served = np.cumsum(self.in_service, axis=1)
        served_within_a_day = hours_served > _a_day_later(hours_served)
        shut = (self.status.renting == 0) & served_within_a_day
        shut_two_days_running = shut & _a_day_later(shut)
        return _a_day_later(shut_two_days_running)

    @cached_property
    def left(self) -> np.ndarray:
        """sides x stations x hours: the bicycles, and the room for more, which is usually the free docks."""
        bikes = self.status.bikes
        room = self.status.docks
        if self.dockless.any():
            # The chain needs an end, so it gets one that the station's stock has never come near.
            highest = np.maximum.accumulate(bikes, axis=1)
            capacity = highest + highest // 2 + SPARE_ROOM
            room = np.where(self.dockless, capacity - bikes, room)
        # A station that is filled with other vehicles will have room again.
        is_blocked = self.in_service & (bikes + room == 0)
        return np.stack([bikes, room + is_blocked])

    @cached_property
    def out(self) -> np.ndarray:
        """sides x stations x hours: whether the station is empty, and whether it is full."""
        return np.stack([self.status.bikes == 0, self.status.docks == 0]) & self.in_service

    def ran_out(self, station: np.ndarray, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """sides x rows: whether it was out at the end of the hour `origin`, or at any time until that of `target`."""
        hours = self._hours_with_time_out
        return self.out[:, station, origin] | (hours[:, station, target] > hours[:, station, origin])

    @cached_property
    def _hours_with_time_out(self) -> np.ndarray:
        minutes_out = np.stack([self.status.minutes_empty, self.status.minutes_full])
        return np.cumsum(self.out | (minutes_out > 0), axis=2, dtype=np.int32)

    def is_closed(self, station: np.ndarray, hours: np.ndarray | int) -> np.ndarray:
        """Whether an event or the station's dates close it in these hours."""
        if self.factors is None:
            return np.zeros(np.broadcast(station, hours).shape, bool)
        return self.factors[station, hours] == 0

    @cached_property
    def share(self) -> np.ndarray:
        """The share of the docks that hold a bicycle."""
        capacity = np.maximum(self.left.sum(axis=0), 1)
        return (self.in_service * self.status.bikes / capacity).astype(np.float32)

    @cached_property
    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts of what has a usual rate, and their exposures. Each is events x stations x hours.

        `TRIPS`, `VANS`, `OUT` and `SHARE` in `rates` are the positions of the events.
        """
        status = self.status
        observed = status.departures != UNKNOWN
        hours_with_bikes = observed * (status.minutes - status.minutes_empty) / MINUTES_PER_HOUR
        hours_with_docks = observed * (status.minutes - status.minutes_full) / MINUTES_PER_HOUR
        if self.factors is not None:  # so that the usual rates are those of usual weather
            observed = observed & (self.factors > 0)
            hours_with_bikes *= self.factors
            hours_with_docks *= self.factors
        share_before = np.roll(self.share, 1, axis=1)
        could_be_visited = observed & np.roll(self.in_service, 1, axis=1)
        was_low = could_be_visited & (share_before < VAN_ZONE)
        was_high = could_be_visited & (share_before > 1 - VAN_ZONE)
        pairs = [
            (status.departures * observed, hours_with_bikes),
            (status.arrivals * observed, hours_with_docks),
            (was_low & (status.brought > 0), was_low),
            (was_high & (status.taken > 0), was_high),
            (self.out[EMPTY], self.in_service),
            (self.out[FULL], self.in_service),
            (self.share, self.in_service),
        ]
        counts, exposures = zip(*pairs, strict=True)
        return np.array(counts, np.float32), np.array(exposures, np.float32)

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """The values with their last axis split into days x hours."""
        return values.reshape(*values.shape[:-1], len(self.days), HOURS_PER_DAY)


def _a_day_later(values: np.ndarray) -> np.ndarray:
    """The values moved a day on, so that each hour has that of the day before."""
    return np.pad(values[:, :-HOURS_PER_DAY], ((0, 0), (HOURS_PER_DAY, 0)))


def weight_of_sample(time_available: np.ndarray, time_in_service: np.ndarray) -> np.ndarray:
    """How much a station's trips say of its demand, from 0 to 1.

    The few minutes for which a nearly always empty one has a bicycle are no sample of its day: mostly a rider has put
    it back, and takes it again.
    """
    return np.minimum(time_available / np.maximum(FAIR_SAMPLE * time_in_service, 1e-9), 1) ** 2
