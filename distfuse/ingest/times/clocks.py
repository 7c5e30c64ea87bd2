"""Finding the time zone that a file's times are written in, when that is not the city's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from distfuse.errors import InputError
from distfuse.ingest.reading.columns import plain

_OFFSET = r"(?i)(?:utc|gmt) ?([-+\u2212]) ?(\d\d?)(?::?(\d\d))?(?!\d)"
_UTC = r"(?i)(?<![a-z])(utc|gmt)(?![a-z])|(utc|gmt)$"
_STANDARD = r"(?i)(?<![a-z])(lst|mez)(?![a-z])|standard time"


def time_zone(name: str | None, option: str = "--timezone") -> ZoneInfo | None:
    """Return the zone that an option names, if it names any, and refuse an unknown one."""
    if name is None:
        return None
    zone = known_zone(str(name))
    if zone is None:
        raise InputError(f"{option} is '{name}', which is unknown. Give a name such as America/New_York.")
    return zone


def known_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@dataclass(frozen=True)
class Clock:
    zone: tzinfo | None  # None for the city's standard time, all the year round
    city: ZoneInfo | None = None  # if the file names a place's zone, and so may do without --timezone

    def to_utc(self, seconds: np.ndarray, city: ZoneInfo) -> np.ndarray:
        moments = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
        if self.zone is None:
            offsets = {year: _standard_offset(city, year) for year in moments.year.unique()}
            return seconds - moments.year.map(offsets).to_numpy(np.int64)
        zoned = moments.tz_localize(self.zone, ambiguous=np.ones(len(moments), bool), nonexistent="shift_forward")
        return zoned.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)


def _standard_offset(zone: ZoneInfo, year: int) -> float:
    """Return the seconds by which a zone is ahead of UTC in its winter, which is in January or in July."""
    offsets = [zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)]
    return min(offsets).total_seconds()


def clock_given_for(source: object, entries: list[tuple[str, str]]) -> str | None:
    """Return the clock that an option's entries of the form [FILE=]ZONE give for this file."""
    scoped = dict(entries)
    path = re.sub(r" \(sheet .*\)$", "", f"/{source}") + "/"
    for scope, zone in scoped.items():
        if scope and f"/{scope.strip('/')}/" in path:
            return zone
    return scoped.get("")


def check_clocks_name_files(option: str, entries: list[tuple[str, str]], files: Sequence[object]) -> None:
    """Refuse an entry with an unknown zone, or for a file that was not given."""
    for scope, zone in entries:
        clock_named(zone, option)
        if scope and not any(clock_given_for(file, [(scope, zone)]) for file in files):
            raise InputError(f"{option} names the file '{scope}', which is not among the files that it applies to.")


def clock_named(name: str, option: str = "The file's clock") -> Clock | None:
    """Return the clock for an offset or a zone's name, or None for local time."""
    if name.lower() == "local":
        return None
    if "/" not in name:
        spelt_out = re.sub(r"^(?=[-+]\d)", "UTC", name)
        if clock := _clock_in(spelt_out):
            return clock
    zone = time_zone(name, option)
    return Clock(zone, city=zone)


def _clock_in(text: str) -> Clock | None:
    """Return the clock that a text mentions: an offset, UTC or standard time."""
    if found := re.search(_OFFSET, text):
        sign, hours, minutes = found.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        if offset >= timedelta(hours=15):
            return None
        return Clock(timezone(offset if sign == "+" else -offset))
    if re.search(_UTC, text):
        return Clock(timezone(timedelta()))
    if re.search(_STANDARD, text):
        return Clock(None)
    return None


def stated_clock(names: list[str], above: list[list[str]]) -> Clock | None:
    """Return the clock that the `names` of the time columns state, or else the rows `above` the header."""
    if clock := _first_clock_in(names):
        return clock
    lines = [" ".join(row) for row in above]
    # A note of when the file was made says nothing of its rows.
    lines = [line for line in lines if not re.search(r"\d:\d\d(:\d\d)? ?(UTC|GMT|Z)", line)]
    place = _first_zone_in(lines)
    offset = _stated_offset(above)
    if offset is not None:
        return Clock(timezone(offset), city=place)  # fixed, whatever the zone's clocks do
    if place:
        return Clock(place, city=place)
    lines = [re.sub(r"(?i)(offset|zone)\W*?([-+]\d)", r"\1 UTC\2", line) for line in lines]
    return _first_clock_in([line for line in lines if not re.search(r"(?i)local(?! standard)", line)])


def _first_clock_in(texts: list[str]) -> Clock | None:
    return next(filter(None, map(_clock_in, texts)), None)


def _first_zone_in(lines: list[str]) -> ZoneInfo | None:
    names = (name for line in lines for name in re.findall(r"[A-Z]\w+/[\w/+-]+", line))
    return next(filter(None, map(known_zone, names)), None)


def _stated_offset(rows: list[list[str]]) -> timedelta | None:
    """Return the offset beside or below a cell that says utc_offset_seconds, if there is one."""
    for row, next_row in pairwise([*rows, []]):
        for at, cell in enumerate(row):
            if plain(cell) != "utcoffsetseconds":
                continue
            beside = row[at + 1 : at + 2]
            below = next_row[at : at + 1]
            for value in beside + below:
                if re.fullmatch(r"\s*-?\d{1,5}", value):
                    return timedelta(seconds=int(value))
    return None
