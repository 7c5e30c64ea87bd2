"""Reading time stamps in any common spelling as seconds since 1970 on the local wall clock."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.ingest.reading.values import as_numbers, as_text
from distfuse.ingest.times.clocks import Clock
from distfuse.ingest.times.grammar import DAY, UNREADABLE, Fields

_QUARTER_HOUR = 900  # seconds
_SPREADSHEET_1970 = 25_569  # the number that a spreadsheet gives to 1970-01-01
_SPAN = r"^(?P<start>\d\d?(?:[:.h]\d\d)?) ?(?:-|\x{2013}|~|to) ?(?P<end>\d\d?(?:[:.h]\d\d)?)$"


def joined(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    """Join a column of days and a column of hours into one of stamps."""
    days = pc.replace_substring_regex(as_text(dates), r"[ T]0?0:00(:00(\.0+)?)?$", "")
    days = pc.replace_substring_regex(days, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    hours = pc.replace_substring_regex(as_text(clocks), r"\.0$", "")
    spans = pc.extract_regex(hours[:1000], _SPAN)
    if pc.count_distinct(spans.field("end").filter(spans.is_valid())).as_py() > 2:  # an offset would not vary so
        hours = pc.replace_substring_regex(hours, _SPAN, r"\1")
    # Hours and minutes, as in 5, 830 and 1230. One such number among many is rather a row of totals.
    tolerated = 1 if len(hours) > HOURS_PER_DAY else 0
    if pc.match_substring_regex(hours, r"^\d{3,4}$").true_count > tolerated:
        hours = pc.replace_substring_regex(pc.utf8_lpad(hours, 4, "0"), r"^(\d\d)(\d\d)$", r"\1:\2")
    hours = pc.if_else(pc.equal(as_text(clocks), ""), "?", hours)  # a blank must not pass for midnight
    return pc.binary_join_element_wise(days, hours, " ")


def _proportion_matching(column: pa.Array, pattern: str) -> float:
    text = as_text(column[:1000])
    filled = pc.not_equal(text, "").true_count
    return float(pc.match_substring_regex(text, pattern).true_count / max(filled, 1))


def holds_clocks(column: pa.Array) -> bool:
    """Whether a column has times of day alone."""
    return _proportion_matching(column, r"^\d{1,4}(\.0|[:시 h].{0,14}|-\d\d?)?$") > 0.5


def holds_hours_and_minutes(column: pa.Array) -> bool:
    """Whether a column has times such as 8:30. That is stricter than `holds_clocks`, which any small numbers pass."""
    return _proportion_matching(column, r"^\d\d?:\d\d") > 0.5


def holds_dates(column: pa.Array) -> bool:
    return _proportion_matching(column, r"^\d{5}|\w[-/. 년]+\w+[-/., 월]+\d") > 0.5 and not holds_clocks(column)


def holds_stamps(column: pa.Array) -> bool:
    """Whether its values read as dates. That is stricter than `holds_dates`, for a column with an unknown name."""
    text = as_text(column[:200])
    fields = Fields(text)
    readable = (fields.seconds(True)[0] != UNREADABLE) | (fields.seconds(False)[0] != UNREADABLE)
    return bool(readable.sum() > 0.8 * max(pc.not_equal(text, "").true_count, 1))


def holds_times_of_day(column: pa.Array) -> bool:
    """Whether any of a column's dates has a time after midnight."""
    return _proportion_matching(column, r"[ T]\d?[1-9]\d?:\d\d|^\d{10}") > 0


@dataclass(frozen=True)
class Stamps:
    seconds: np.ndarray  # UNREADABLE where there is no time
    has_clock: bool
    has_hour_24: bool = False


@dataclass(frozen=True)
class TimeReader:
    source: str
    zone: ZoneInfo | None
    clock: Clock | None = None  # of times that carry no zone, unless they are local
    day_first: bool = False
    order_shown: str | None = None  # as --date-order would give it

    def settled(self, columns: Iterable[pa.Array], date_order: str | None) -> "TimeReader":
        """Read on until a date shows whether days or months come first. `date_order` decides if none does."""
        doubtful = None
        for column in columns:
            if _iso(column) is not None and len(column):
                break
            text = _distinct(column)[0]
            fields = Fields(text)
            if not fields.year_last.any() and fields.matched.any():
                break
            days_first = fields.year_last & (fields.a > 12) & (fields.a <= 31)
            months_first = fields.year_last & (fields.b > 12) & (fields.b <= 31)
            if days_first.any() or months_first.any():
                day_first = bool(days_first.sum() > months_first.sum())
                return replace(self, day_first=day_first, order_shown="day-first" if day_first else "month-first")
            differing = fields.year_last & (fields.a != fields.b)
            if differing.any():
                doubtful = text[int(np.argmax(differing))].as_py()
        if doubtful and date_order is None:
            raise InputError(
                f"{self.source}: a date such as '{doubtful}' could have its day or its month first. "
                "Say which with --date-order day-first or --date-order month-first."
            )
        return replace(self, day_first=date_order == "day-first")

    def read(self, column: pa.Array) -> Stamps:
        """Read a column of stamps as local times."""
        stamps = _iso(column)
        if stamps is None:
            return self._read_any_spelling(column)
        values = stamps.to_numpy(zero_copy_only=False).astype("datetime64[s]").view(np.int64)  # NaT is UNREADABLE
        zoned = np.full(len(values), stamps.type.tz is not None)
        seconds = self._local(values, zoned, column)
        return Stamps(seconds, has_clock=_any_past_midnight(values) or _has_clock(column))

    def _read_any_spelling(self, column: pa.Array) -> Stamps:
        text, position = _distinct(column)
        fields = Fields(text)
        values, zoned = fields.seconds(self.day_first)
        reads_other_way = fields.seconds(not self.day_first)[0] != UNREADABLE
        other_order = fields.year_last & (values == UNREADABLE) & reads_other_way
        if other_order.any():
            example = text[int(np.argmax(other_order))].as_py()
            raise InputError(
                f"{self.source} mixes dates with the day first and with the month first, such as '{example}'. "
                "Write them all one way, best as YYYY-MM-DD."
            )
        unmatched = np.flatnonzero(~fields.matched)
        values[unmatched], zoned[unmatched] = _from_numbers(as_numbers(text.take(unmatched), semicolons=True))
        has_clock = bool(fields.has_clock.any()) or _any_past_midnight(values)
        seconds = self._local(values, zoned, text)[position]
        return Stamps(seconds, has_clock, has_hour_24=bool((fields.hour == 24).any()))

    def _local(self, seconds: np.ndarray, zoned: np.ndarray, spelt: pa.Array) -> np.ndarray:
        """Move the times that are `zoned`, and so in UTC, or on the file's own clock, to the city's wall clock."""
        timed = seconds != UNREADABLE
        by_clock = timed & ~zoned
        zoned = timed & (zoned | bool(self.clock))
        if not zoned.any():
            return seconds
        if self.zone is None:
            raise InputError(
                f"{self.source}: times such as '{spelt[int(np.argmax(zoned))]}' are in UTC or carry an offset. "
                "Name the city's zone with --timezone, as in --timezone America/Los_Angeles."
            )
        seconds = seconds.copy()
        if self.clock and by_clock.any():
            seconds[by_clock] = self.clock.to_utc(seconds[by_clock], self.zone)
        position, quarters = pd.factorize(seconds[zoned] // _QUARTER_HOUR)  # clocks change on a quarter of an hour
        in_utc = quarters * _QUARTER_HOUR
        moments = pd.DatetimeIndex(in_utc.astype("datetime64[s]"), tz="UTC")
        on_wall_clock = moments.tz_convert(self.zone).tz_localize(None)
        offsets = on_wall_clock.to_numpy("datetime64[s]").astype(np.int64) - in_utc
        seconds[zoned] += offsets[position]
        return seconds


def _any_past_midnight(seconds: np.ndarray) -> bool:
    return bool((seconds[seconds != UNREADABLE] % DAY).any())


def _has_clock(column: pa.Array) -> bool:
    if not len(column):
        return False
    return pa.types.is_timestamp(column.type) or ":" in str(column[0])


def _iso(column: pa.Array) -> pa.Array | None:
    """Read a column the quick way, if it is all timestamps or all ISO 8601, with years of four digits."""
    stamps = _as_timestamps(column)
    if stamps is None:
        return None
    earliest = pc.min(stamps).value
    if earliest is None:
        return stamps
    year = np.datetime64(earliest, stamps.type.unit).astype("datetime64[Y]")
    return stamps if year >= np.datetime64("1000") else None


def _as_timestamps(column: pa.Array) -> pa.Array | None:
    if pa.types.is_timestamp(column.type):
        return column
    if not pa.types.is_string(column.type):
        return None
    for zone in (None, "UTC"):
        try:
            column[:1].cast(pa.timestamp("us", zone))  # a cast does not stop at its first failure
            return column.cast(pa.timestamp("us", zone))
        except pa.ArrowInvalid:
            continue
    return None


def _distinct(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    coded = as_text(column).dictionary_encode()
    return coded.dictionary, coded.indices.to_numpy()


def _from_numbers(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read a spreadsheet's days since 1899, or Unix seconds or milliseconds. Return the times, and which are in UTC."""
    serial = (numbers >= 2e4) & (numbers < 8e4)
    unix = (numbers >= 9e8) & (numbers < 4e9)
    unix_ms = (numbers >= 9e11) & (numbers < 4e12)
    from_serial = np.round((numbers - _SPREADSHEET_1970) * DAY)
    seconds = np.select([serial, unix, unix_ms], [from_serial, numbers, numbers / 1000], 0)
    return np.where(serial | unix | unix_ms, seconds.astype(np.int64), UNREADABLE), unix | unix_ms
