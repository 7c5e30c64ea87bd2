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
    """Stored forecasters keep the fields under these names."""

    event: str
    station_id: str | None  # None for a station that the event has not touched before
    factor: float


def dated_factors(events: Sequence[Event], learnt: Sequence[LearntFactor], ids: pd.Index) -> tuple[DatedFactor, ...]:
    known, found = {(own.event, own.station_id): own.factor for own in learnt}, []
    for event in events:
        usual = known.get((event.name, event.station_id), known.get((event.name, None), 1.0))
        if not event.is_for_filter:
            station = None if event.station_id is None else int(ids.get_loc(event.station_id))
            factor = usual if event.factor is None else event.factor
            found.append(DatedFactor(station, np.datetime64(event.start, "h"), np.datetime64(event.end, "h"), factor))
    return tuple(found)


def learn_factors(
    history: History, profiles: np.ndarray, events: Sequence[Event], ids: pd.Index
) -> tuple[LearntFactor, ...]:
    listed: _Listed = defaultdict(list)
    for event in events:
        if event.station_id is not None and event.factor is None:
            listed[int(ids.get_loc(event.station_id))].append(event)
    if not listed:
        return ()
    ratio = reduce(add, history.each(partial(_totals_outside, listed, profiles))).ratio()
    rows = [row for part in history.each(partial(_sums, listed, profiles, ratio)) for row in part]
    learnt = []
    for name, own in pd.DataFrame(rows, columns=["event", "station_id", "trips", "due"]).groupby("event"):
        common = (own["trips"].sum() + PRIOR_TRIPS) / (own["due"].sum() + PRIOR_TRIPS)
        factors = (own["trips"] + PRIOR_TRIPS) / (own["due"] + PRIOR_TRIPS / common)
        pairs = zip([None, *own["station_id"]], [common, *factors], strict=True)
        learnt += [LearntFactor(str(name), key, float(f"{factor:.3g}")) for key, factor in pairs]
    return tuple(learnt)


def _during(events: Sequence[Event], window: Window) -> np.ndarray:
    return np.logical_or.reduce([event.hours_on(window.days.dates) for event in events])


def _totals_outside(listed: _Listed, profiles: np.ndarray, window: Window) -> CityTotals:
    counts = window.counts.copy()
    for station in listed.keys() & set(window.stations):
        counts[station - window.stations.start, _during(listed[station], window)] = ABSENT
    return replace(window, counts=counts).totals(profiles)


def _sums(listed: _Listed, profiles: np.ndarray, ratio: np.ndarray, window: Window) -> list[tuple]:
    """For each station and event: its trips, and those that were due without the event."""
    rows, exposure, every = [], window.exposure, window.trips
    for station in sorted(listed.keys() & set(window.stations)):
        events, at = listed[station], station - window.stations.start
        trips, due = every[at], profiles[station, window.days.kinds] * ratio * exposure[at]
        for name in dict.fromkeys(event.name for event in events):
            during = _during([event for event in events if event.name == name], window)
            near = np.convolve(during.any(axis=1), np.ones(2 * AROUND_DAYS + 1))[AROUND_DAYS:-AROUND_DAYS] > 0
            around = near[:, None] & ~_during(events, window)
            level = (trips[around].sum() + PRIOR_TRIPS) / (due[around].sum() + PRIOR_TRIPS)
            if due[during].any():
                rows.append((name, events[0].station_id, trips[during].sum(), level * due[during].sum()))
    return rows
