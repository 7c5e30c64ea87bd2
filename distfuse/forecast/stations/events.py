"""The effects of listed events on single stations: those that the user states, and those learnt from the counts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
import pandas as pd

from distfuse.calendars.events import Event
from distfuse.data.panel import ABSENT
from distfuse.history.local import DatedFactor
from distfuse.history.reader import History
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window

AROUND_DAYS = 28  # an event's hours are compared with the station's others this near
PRIOR_TRIPS = 10.0  # draw a station's factor towards its event's, and that towards 1

_Listed = dict[int, list[Event]]  # by the station's position


@dataclass(frozen=True)
class LearntFactor:
    """What an event multiplies a station's demand by. Stored forecasters keep the fields under these names."""

    event: str
    station_id: str | None  # None for a station that the event has not touched before
    factor: float


def dated_factors(events: Sequence[Event], learnt: Sequence[LearntFactor], ids: pd.Index) -> tuple[DatedFactor, ...]:
    """The factor of each event that the city's filter does not handle: the stated one, or else the learnt one."""
    known = {(entry.event, entry.station_id): entry.factor for entry in learnt}
    dated = []
    for event in events:
        if event.is_for_filter:
            continue
        factor = event.factor
        if factor is None:
            at_any_station = known.get((event.name, None), 1.0)
            factor = known.get((event.name, event.station_id), at_any_station)
        station = None if event.station_id is None else int(ids.get_loc(event.station_id))
        start, end = np.datetime64(event.start, "h"), np.datetime64(event.end, "h")
        dated.append(DatedFactor(station=station, start=start, end=end, factor=factor))
        if event.contradicted_until:
            until = np.datetime64(event.contradicted_until, "h")
            dated.append(DatedFactor(station=station, start=start, end=until, factor=0, hides_counts=True))
    return tuple(dated)


def learn_factors(
    history: History, profiles: np.ndarray, events: Sequence[Event], ids: pd.Index
) -> tuple[LearntFactor, ...]:
    """Estimate the factors of the events that name a station and state none."""
    listed: _Listed = defaultdict(list)
    for event in events:
        if event.station_id is not None and event.factor is None:
            listed[int(ids.get_loc(event.station_id))].append(event)
    if not listed:
        return ()

    city_ratio = reduce(add, history.each(partial(_totals_outside, listed, profiles))).ratio()
    parts = history.each(partial(_trips_during_events, listed, profiles, city_ratio))
    sums = pd.DataFrame([row for part in parts for row in part], columns=["event", "station_id", "trips", "expected"])
    learnt = []
    for name, stations in sums.groupby("event"):
        learnt += _shrunk_factors(str(name), stations)
    return tuple(learnt)


def _shrunk_factors(event: str, stations: pd.DataFrame) -> list[LearntFactor]:
    """One event's common factor, and then each station's."""
    trips = stations["trips"]
    expected = stations["expected"]
    common = (trips.sum() + PRIOR_TRIPS) / (expected.sum() + PRIOR_TRIPS)
    by_station = (trips + PRIOR_TRIPS) / (expected + PRIOR_TRIPS / common)
    factors = [(None, common), *zip(stations["station_id"], by_station, strict=True)]
    return [LearntFactor(event, station_id, float(f"{factor:.3g}")) for station_id, factor in factors]


def _during(events: Sequence[Event], window: Window) -> np.ndarray:
    """days x hours: whether any of the events is on."""
    return np.logical_or.reduce([event.hours_on(window.days.dates) for event in events])


def _totals_outside(listed: _Listed, profiles: np.ndarray, window: Window) -> CityTotals:
    """The city's totals without the stations' hours that have an event."""
    counts = window.counts.copy()
    for station in listed.keys() & set(window.stations):
        counts[station - window.stations.start, _during(listed[station], window)] = ABSENT
    return replace(window, counts=counts).totals(profiles)


def _trips_during_events(listed: _Listed, profiles: np.ndarray, city_ratio: np.ndarray, window: Window) -> list[tuple]:
    """A row for each event and station: its name, the station's id, the trips, and those expected without the event."""
    all_trips = window.trips
    exposure = window.exposure
    rows = []
    for station in sorted(listed.keys() & set(window.stations)):
        events = listed[station]
        at = station - window.stations.start
        trips = all_trips[at]
        expected = profiles[station, window.days.kinds] * city_ratio * exposure[at]
        for name in dict.fromkeys(event.name for event in events):
            during = _during([event for event in events if event.name == name], window)
            around = _days_near(during)[:, None] & ~_during(events, window)
            level = (trips[around].sum() + PRIOR_TRIPS) / (expected[around].sum() + PRIOR_TRIPS)
            if expected[during].any():
                rows.append((name, events[0].station_id, trips[during].sum(), level * expected[during].sum()))
    return rows


def _days_near(during: np.ndarray) -> np.ndarray:
    """Whether each day is within AROUND_DAYS of one of these hours."""
    event_days_in_reach = np.convolve(during.any(axis=1), np.ones(2 * AROUND_DAYS + 1))
    return event_days_in_reach[AROUND_DAYS:-AROUND_DAYS] > 0
