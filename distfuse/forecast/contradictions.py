"""Finding the events whose stated factor the counts contradict.

A normal morning under the factor of a storm would read as a boom, and raise the days that follow. So the model learns
nothing from such an event's past hours, and still applies the factor to those to come.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.calendars.events import Event
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import hours_of
from distfuse.data.times import hour_in_words
from distfuse.errors import warn
from distfuse.history.local import LocalFactors
from distfuse.history.window import Window

TOLERANCE = 1.25  # by which the counts may differ from the stated factor either way, beyond their noise
NOISE_SDS = 2.5


def judged_events(
    events: tuple[Event, ...], window: Window, profiles: np.ndarray, ids: pd.Index, origin: np.datetime64
) -> tuple[Event, ...]:
    """Return the events, with `contradicted_until` as the window's counts show it. Warn of each new contradiction.

    One that began before the window keeps its verdict.
    """
    stated = [event for event in events if event.has_stated_past(origin)]
    if not stated:
        return events
    unaffected = replace(window, local=LocalFactors(window.local.weekly))
    trips = unaffected.trips
    usual = profiles[:, window.days.kinds] * unaffected.exposure
    hours = hours_of(window.days.dates)

    def rows_of(event: Event) -> slice:
        row = None if event.station_id is None else int(ids.get_loc(event.station_id))
        return slice(None) if row is None else slice(row, row + 1)

    is_ordinary = np.ones(usual.shape, bool)
    for event in stated:
        is_ordinary[rows_of(event), event.hours_on(window.days.dates)] = False
    city_trips = (trips * is_ordinary).sum(axis=0)
    city_usual = (usual * is_ordinary).sum(axis=0)

    def judged(event: Event) -> Event:
        during = event.hours_on(window.days.dates)
        if event not in stated or event.factor is None or not during.any():
            return event
        start = np.datetime64(event.start, "h")
        until = min(np.datetime64(event.end, "h"), origin)
        if start < hours[0, 0] and event.contradicted_until:
            if event.contradicted_until != str(until):
                _warn(event, "they did so in its first weeks, and it is not judged again")
            return replace(event, contradicted_until=str(until))
        week_before = (hours < start) & (hours >= start - np.timedelta64(DAYS_PER_WEEK, "D"))
        # The other stations show the level of the very hours, and failing them the week before does.
        compared = during if city_usual[during].any() else week_before
        if not city_usual[compared].any():
            return event
        level = city_trips[compared].sum() / city_usual[compared].sum()
        counted = trips[rows_of(event), during].sum()
        without_event = level * usual[rows_of(event), during].sum()
        if _agrees(counted, event.factor * without_event):
            return replace(event, contradicted_until=None)
        if event.contradicted_until != str(until):
            share = counted / max(without_event, 1)
            _warn(event, f"until {hour_in_words(until)} they were {share:.2f} of the usual ones")
        return replace(event, contradicted_until=str(until))

    return tuple(map(judged, events))


def _agrees(counted: float, expected: float) -> bool:
    noise = NOISE_SDS * np.sqrt(expected + 1)
    return bool(expected / TOLERANCE - noise <= counted <= expected * TOLERANCE + noise)


def _warn(event: Event, evidence: str) -> None:
    place = "" if event.station_id is None else f" at station {event.station_id}"
    warn(
        f"The counts contradict the factor {event.factor:g} of the event '{event.name}'{place}: {evidence}. "
        "The model learns nothing from the event's past hours, and applies the factor to any that are still to come. "
        "Check the event's start and its factor."
    )
