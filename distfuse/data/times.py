"""Parsing the days and moments that users give in options, and what changes of the clocks do to an hour."""

import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.errors import InputError

HOURS_PER_DAY = 24
CLOCK_ERROR = timedelta(minutes=5)  # by which two machines may disagree


def parse_day(day: str | date | np.datetime64, option: str) -> np.datetime64:
    try:
        without_midnight = re.sub(r"[ T]00:00:00(\.0+)?$", "", str(day).strip())
        return np.datetime64(date.fromisoformat(without_midnight), "D")
    except ValueError:
        raise InputError(f"{option}: '{day}' is not a day. Write it as YYYY-MM-DD.") from None


def parse_past_hour(moment: object, zone: ZoneInfo | None, option: str) -> np.datetime64:
    """The start of the wall-clock hour in which a moment lies."""
    return parse_past_moment(moment, zone, option).astype("datetime64[h]")


def _parsed(moment: object, zone: ZoneInfo | None, option: str) -> datetime:
    text = str(moment).strip()
    try:
        parsed = datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option}: '{moment}' is not a time. Write it as YYYY-MM-DDTHH:MM, or give now.") from None
    if parsed.tzinfo and zone is None:
        raise InputError(f"{option} '{moment}' needs the city's time zone. Give a local time, or `prepare --timezone`.")
    return parsed


def parse_moment(moment: object, zone: ZoneInfo | str | None, option: str) -> np.datetime64:
    """Return the moment on the wall clock. `now` and moments with an offset need the zone."""
    zone = ZoneInfo(zone) if isinstance(zone, str) else zone
    parsed = _parsed(moment, zone, option)
    return np.datetime64(parsed.astimezone(zone).replace(tzinfo=None) if parsed.tzinfo else parsed, "s")


def parse_past_moment(moment: object, zone: ZoneInfo | None, option: str) -> np.datetime64:
    """Do the same for a moment that must have come."""
    parsed = _parsed(moment, zone, option)
    local = parse_moment(parsed, zone, option)
    now = datetime.now(UTC)
    is_future = bool(local > latest_possible(None))
    if zone:  # of an hour that the clocks repeat, the first
        is_future = (parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)) > now + CLOCK_ERROR
    if is_future:
        clock = f" It is {now.astimezone(zone):%Y-%m-%d %H:%M} in {zone}." if zone else ""
        raise InputError(f"{option} '{moment}' is in the future, so the counts cannot be complete up to it.{clock}")
    return local


def local_now(zone: ZoneInfo) -> np.datetime64:
    return np.datetime64(datetime.now(zone).replace(tzinfo=None), "s")


def latest_possible(zone: ZoneInfo | None) -> np.datetime64:
    """Return a wall-clock time that cannot have come, even if the clocks just went back or the zone is unknown."""
    lead = np.timedelta64(1, "h") + np.timedelta64(CLOCK_ERROR) if zone else np.timedelta64(1, "D")
    return (local_now(zone or ZoneInfo("UTC")) + lead).astype("datetime64[s]")


def occurrences(hours: np.ndarray, zone: ZoneInfo | str | None) -> np.ndarray:
    """How often each wall-clock hour happens: 0 if the clocks skip it, 2 if they repeat it, and otherwise 1."""
    if zone is None or not hours.size:
        return np.ones(hours.shape, int)
    seconds = hours.astype("datetime64[h]").astype("datetime64[s]").ravel()
    seconds = np.clip(seconds, np.datetime64("1900", "s"), np.datetime64("2200", "s"))
    last_seconds = pd.DatetimeIndex(seconds + 3599)
    in_summer_time = last_seconds.tz_localize(zone, ambiguous=np.full(len(seconds), True), nonexistent="NaT")
    in_winter_time = last_seconds.tz_localize(zone, ambiguous=np.full(len(seconds), False), nonexistent="NaT")
    is_skipped = in_summer_time.isna()
    is_repeated = in_summer_time != in_winter_time
    return np.select([is_skipped, is_repeated], [0, 2], 1).reshape(hours.shape)


def hour_in_words(hour: np.datetime64 | int) -> str:
    """An hour for a message. A number counts from 1970."""
    return str(np.asarray(hour).astype("datetime64[h]").astype("datetime64[m]")).replace("T", " ")
