"""Finding the time zone that a file's times are written in, when that is not the city's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from distfuse.errors import InputError
from distfuse.ingest.reading.columns import plain

_OFFSET = r"(?i)(?:utc|gmt) ?([-+\u2212]) ?(\d\d?)(?::?(\d\d))?(?!\d)"
_UTC = r"(?i)(?<![a-z])(utc|gmt)(?![a-z])|(utc|gmt)$"
_STANDARD = r"(?i)(?<![a-z])(lst|mez)(?![a-z])|standard time"


def time_zone(name: str | None, option: str = "--timezone") -> ZoneInfo | None:
    if name is not None and not (zone := known_zone(str(name))):
        raise InputError(f"{option} is '{name}', which is unknown. Give a name such as America/New_York.")
    return None if name is None else zone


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
            offsets = {
                year: min(city.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)).total_seconds()
                for year in moments.year.unique()
            }
            return seconds - moments.year.map(offsets).to_numpy(np.int64)
        zoned = moments.tz_localize(self.zone, ambiguous=np.ones(len(moments), bool), nonexistent="shift_forward")
        return zoned.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)


def clock_given_for(source: object, entries: list[tuple[str, str]]) -> str | None:
    """The clock that an option's entries of the form [FILE=]ZONE give for this file."""
    scoped = dict(entries)
    path = re.sub(r" \(sheet .*\)$", "", f"/{source}") + "/"
    return next((zone for scope, zone in scoped.items() if scope and f"/{scope.strip('/')}/" in path), scoped.get(""))


def check_clocks_name_files(option: str, entries: list[tuple[str, str]], files: Sequence[object]) -> None:
    """Refuse an entry with an unknown zone, or for a file that was not given."""
    for scope, zone in entries:
        clock_named(zone, option)
        if scope and not any(clock_given_for(file, [(scope, zone)]) for file in files):
            raise InputError(f"{option} names the file '{scope}', which is not among the files that it applies to.")


def clock_named(name: str, option: str = "The file's clock") -> Clock | None:
    """None for local time."""
    if name.lower() == "local":
        return None
    found = None if "/" in name else _clock_in(re.sub(r"^(?=[-+]\d)", "UTC", name))
    return found or Clock(zone := time_zone(name, option), zone)


def _clock_in(text: str) -> Clock | None:
    if found := re.search(_OFFSET, text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return Clock(timezone(offset if found[1] == "+" else -offset)) if offset < timedelta(hours=15) else None
    return (
        Clock(timezone(timedelta())) if re.search(_UTC, text) else Clock(None) if re.search(_STANDARD, text) else None
    )


def stated_clock(names: list[str], above: list[list[str]]) -> Clock | None:
    """What the `names` of the time columns say, or else the rows `above` the header."""
    if found := next(filter(None, map(_clock_in, names)), None):
        return found
    # A note of when the file was made says nothing of its rows.
    lines = [" ".join(row) for row in above if not re.search(r"\d:\d\d(:\d\d)? ?(UTC|GMT|Z)", " ".join(row))]
    place = next(
        filter(None, (known_zone(name) for line in lines for name in re.findall(r"[A-Z]\w+/[\w/+-]+", line))), None
    )
    for number, row in enumerate(above):
        for at in (at for at, cell in enumerate(row) if plain(cell) == "utcoffsetseconds"):
            beside_and_below = [*row[at + 1 : at + 2], *(cell for r in above[number + 1 :][:1] for cell in r[at:][:1])]
            for value in (value for value in beside_and_below if re.fullmatch(r"\s*-?\d{1,5}", value)):
                return Clock(timezone(timedelta(seconds=int(value))), place)  # fixed, whatever the zone's clocks do
    if place:
        return Clock(place, place)
    lines = [re.sub(r"(?i)(offset|zone)\W*?([-+]\d)", r"\1 UTC\2", line) for line in lines]
    return next(
        filter(None, (_clock_in(line) for line in lines if not re.search(r"(?i)local(?! standard)", line))), None
    )
