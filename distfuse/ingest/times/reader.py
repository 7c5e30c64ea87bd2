"""Reading time stamps in any common spelling as seconds since 1970 on the local wall clock."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError
from distfuse.ingest.reading.values import as_numbers, as_text
from distfuse.ingest.times.clocks import Clock
from distfuse.ingest.times.grammar import DAY, UNREADABLE, Fields

_SPAN = r"^(?P<start>\d\d?(?:[:.h]\d\d)?) ?(?:-|\x{2013}|~|to) ?(?P<end>\d\d?(?:[:.h]\d\d)?)$"


def joined(dates: pa.Array, clocks: pa.Array) -> pa.Array:
    """One stamp from a column of days and a column of hours."""
    days = pc.replace_substring_regex(as_text(dates), r"[ T]0?0:00(:00(\.0+)?)?$", "")
    days = pc.replace_substring_regex(days, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    hours = pc.replace_substring_regex(as_text(clocks), r"\.0$", "")
    spans = pc.extract_regex(hours[:1000], _SPAN)
    if pc.count_distinct(spans.field("end").filter(spans.is_valid())).as_py() > 2:  # an offset would not vary so
        hours = pc.replace_substring_regex(hours, _SPAN, r"\1")
    # Hours and minutes, as in 5, 830 and 1230. One such number among many is rather a row of totals.
    if pc.match_substring_regex(hours, r"^\d{3,4}$").true_count > (len(hours) > 24):
        hours = pc.replace_substring_regex(pc.utf8_lpad(hours, 4, "0"), r"^(\d\d)(\d\d)$", r"\1:\2")
    return pc.binary_join_element_wise(days, pc.if_else(pc.equal(as_text(clocks), ""), "?", hours), " ")


def _share_matching(column: pa.Array, pattern: str) -> float:
    text = as_text(column[:1000])
    return float(pc.match_substring_regex(text, pattern).true_count / max(pc.not_equal(text, "").true_count, 1))


def holds_clocks(column: pa.Array) -> bool:
    """Whether a column has times of day alone."""
    return _share_matching(column, r"^\d{1,4}(\.0|[:시 h].{0,14}|-\d\d?)?$") > 0.5


def holds_hours_and_minutes(column: pa.Array) -> bool:
    """That is stricter than `holds_clocks`, which any small numbers pass."""
    return _share_matching(column, r"^\d\d?:\d\d") > 0.5


def holds_dates(column: pa.Array) -> bool:
    return _share_matching(column, r"^\d{5}|\w[-/. 년]+\w+[-/., 월]+\d") > 0.5 and not holds_clocks(column)


def holds_stamps(column: pa.Array) -> bool:
    """Whether its values read as dates. That is stricter than `holds_dates`, for a column with an unknown name."""
    text = as_text(column[:200])
    fields = Fields(text)
    readable = (fields.seconds(True)[0] != UNREADABLE) | (fields.seconds(False)[0] != UNREADABLE)
    return bool(readable.sum() > 0.8 * max(pc.not_equal(text, "").true_count, 1))


def holds_times_of_day(column: pa.Array) -> bool:
    """Whether any of a column's dates has a time after midnight."""
    return _share_matching(column, r"[ T]\d?[1-9]\d?:\d\d|^\d{10}") > 0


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
            days_first, months_first = (fields.year_last & (x > 12) & (x <= 31) for x in (fields.a, fields.b))
            if days_first.any() or months_first.any():
                day_first = bool(days_first.sum() > months_first.sum())
                return replace(self, day_first=day_first, order_shown="day-first" if day_first else "month-first")
            if (differing := fields.year_last & (fields.a != fields.b)).any():
                doubtful = text[int(np.argmax(differing))].as_py()
        if doubtful and date_order is None:
            raise InputError(
                f"{self.source}: a date such as '{doubtful}' could have its day or its month first. "
                "Say which with --date-order day-first or --date-order month-first."
            )
        return replace(self, day_first=date_order == "day-first")

    def read(self, column: pa.Array) -> Stamps:
        if (stamps := _iso(column)) is not None:
            values = stamps.to_numpy(zero_copy_only=False).astype("datetime64[s]").view(np.int64)  # NaT is UNREADABLE
            zoned = np.full(len(values), stamps.type.tz is not None)
            return Stamps(
                self._local(values, zoned, column),
                bool((values[values != UNREADABLE] % DAY).any()) or _has_clock(column),
            )
        text, position = _distinct(column)
        fields = Fields(text)
        values, zoned = fields.seconds(self.day_first)
        other_order = fields.year_last & (values == UNREADABLE) & (fields.seconds(not self.day_first)[0] != UNREADABLE)
        if other_order.any():
            raise InputError(
                f"{self.source} mixes dates with the day first and with the month first, such as "
                f"'{text[int(np.argmax(other_order))].as_py()}'. Write them all one way, best as YYYY-MM-DD."
            )
        counted = np.flatnonzero(~fields.matched)
        values[counted], zoned[counted] = _from_numbers(as_numbers(text.take(counted), semicolons=True))
        has_clock = bool(fields.has_clock.any() or (values[values != UNREADABLE] % DAY).any())
        return Stamps(self._local(values, zoned, text)[position], has_clock, bool((fields.hour == 24).any()))

    def _local(self, seconds: np.ndarray, zoned: np.ndarray, spelt: pa.Array) -> np.ndarray:
        timed = seconds != UNREADABLE
        by_clock, zoned = timed & ~zoned, timed & (zoned | bool(self.clock))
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
        position, quarters = pd.factorize(seconds[zoned] // 900)  # clocks change on a quarter of an hour
        moments = pd.DatetimeIndex((quarters * 900).astype("datetime64[s]"), tz="UTC")
        offsets = (
            moments.tz_convert(self.zone).tz_localize(None).to_numpy("datetime64[s]").astype(np.int64) - quarters * 900
        )
        seconds[zoned] += offsets[position]
        return seconds


def _has_clock(column: pa.Array) -> bool:
    return pa.types.is_timestamp(column.type) or ":" in str(column[0]) if len(column) else False


def _iso(column: pa.Array) -> pa.Array | None:
    """The quick way, for a column that is all timestamps or all ISO 8601, with years of four digits."""
    stamps = _as_timestamps(column)
    if stamps is None or (least := pc.min(stamps).value) is None:
        return stamps
    return stamps if np.datetime64(least, stamps.type.unit).astype("datetime64[Y]") >= np.datetime64("1000") else None


def _as_timestamps(column: pa.Array) -> pa.Array | None:
    if pa.types.is_timestamp(column.type):
        return column
    for zone in (None, "UTC") if pa.types.is_string(column.type) else ():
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
    """A spreadsheet's days since 1899, or Unix seconds or milliseconds, which are in UTC."""
    serial, unix, unix_ms = (
        (low <= numbers) & (numbers < high) for low, high in ((2e4, 8e4), (9e8, 4e9), (9e11, 4e12))
    )
    seconds = np.select([serial, unix, unix_ms], [np.round((numbers - 25_569) * DAY), numbers, numbers / 1000], 0)
    return np.where(serial | unix | unix_ms, seconds.astype(np.int64), UNREADABLE), unix | unix_ms
