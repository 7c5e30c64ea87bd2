"""The regular expressions that split a written time stamp into its date, its clock time and its zone."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.ingest.reading.values import flags

UNREADABLE = np.iinfo(np.int64).min
HOUR = 3600  # seconds
DAY = 86_400
_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
_CLOCK = (
    r"(?P<before>오전|오후)? ?(?P<hour>\d{1,2})시?(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r"[ \x{202f}]?(?P<after>[ap])?(?:\.?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?(?: utc)?"
)
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. 년]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 월]+(?P<c>\d{1,4})"
    rf"[.일]?(?:[t ,_]+{_CLOCK})?$"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d):?(\d\d)?:?(\d\d)?)?(?:\.0+)?(z)?$"
_TEN_DIGITS = r"^\d{10}(\.0+)?$"
_COMPACT_HOUR = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])"
FEWEST_OLD_HOURS = 24


def _are_compact(text: pa.Array) -> bool:
    """Whether stamps are written as 2018010201 is. Unix times from 2030 to 2036 also begin with 19 or 20."""
    numbers = text.filter(pc.match_substring_regex(text, _TEN_DIGITS))
    if not len(numbers):
        return pc.match_substring_regex(text, _COMPACT).true_count > 0
    hours = numbers.filter(pc.match_substring_regex(numbers, _COMPACT_HOUR))
    # A few Unix times may spell hours by chance, whereas a true record from before 1970 is long.
    is_chance = len(hours) < FEWEST_OLD_HOURS and pc.match_substring_regex(hours, "^19[0-6]").true_count > 0
    return len(hours) > 0.8 * len(numbers) and not is_chance


class Fields:
    """The parts of written stamps. The date's are a, b and c, in the order written."""

    def __init__(self, text: pa.Array) -> None:
        text = pc.utf8_lower(text)
        if _are_compact(text[:1000]):
            text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3 \4:\5:\6\7")
            text = pc.replace_substring_regex(text, r" ?:+(z?)$", r"\1")
        self._parts = parts = pc.extract_regex(text, _STAMP)
        self.matched = flags(parts.is_valid())
        self.a, self.b, self.c = map(self._number, "abc")
        self.hour = self._number("hour")
        self.has_clock = self._present("hour")
        a_is_word = flags(pc.ascii_is_alpha(parts.field("a")))
        self._b_is_word = flags(pc.ascii_is_alpha(parts.field("b")))
        self._year_first = (pc.binary_length(parts.field("a")).to_numpy() == 4) & ~a_is_word
        self.year_last = self.matched & ~self._year_first & ~a_is_word & ~self._b_is_word  # and all in digits

    def _present(self, name: str) -> np.ndarray:
        return pc.binary_length(self._parts.field(name)).to_numpy() > 0

    def _number(self, name: str) -> np.ndarray:
        """Return a part as a number, also where it is the name of a month, and 0 where it is absent."""
        part = self._parts.field(name)
        digits = pc.ascii_is_decimal(part)
        numbers = pc.if_else(digits, part, "0").cast(pa.int64()).to_numpy()
        if name in "ab" and digits.false_count:
            month_index = pc.index_in(pc.utf8_slice_codeunits(part, 0, 3), _MONTHS)
            numbers = numbers + pc.fill_null(month_index, -1).to_numpy() + 1
        return numbers

    def _is(self, name: str, value: str) -> np.ndarray:
        return flags(pc.equal(self._parts.field(name), value))

    def seconds(self, day_first: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the times, in UTC where they carry a zone, and which of them do."""
        days, is_date = self._days(day_first)
        hour = self._hour_of_day()
        minute, second = self._number("minute"), self._number("second")
        valid = is_date & (hour <= 24) & (minute < 60) & (second <= 60)
        seconds = days.astype(np.int64) * DAY + HOUR * hour + 60 * minute + second - self._offsets()
        return np.where(valid, seconds, UNREADABLE), self._present("zone")

    def _days(self, day_first: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the dates, and which of them exist."""
        day_leads = ~self._year_first & (self._b_is_word | (self.year_last & day_first))
        century_of_a = 2000 * ((self.a >= 10) & (self.a < 69))  # as in 0023, but not 0001, which stands for no date
        century_of_c = np.select([self.c < 69, self.c < 100], [2000, 1900], 0)
        year = np.where(self._year_first, self.a + century_of_a, self.c + century_of_c)
        month = np.where(self._year_first | day_leads, self.b, self.a)
        day = np.select([self._year_first, day_leads], [self.c, self.a], self.b)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        is_in_month = days.astype("datetime64[M]") == months
        return days, self.matched & (month >= 1) & (month <= 12) & is_in_month & (year >= 1000)

    def _hour_of_day(self) -> np.ndarray:
        afternoon = self._is("after", "p") | self._is("before", "오후")
        morning = self._is("after", "a") | self._is("before", "오전")
        return np.where(afternoon | morning, self.hour % 12 + 12 * afternoon, self.hour)

    def _offsets(self) -> np.ndarray:
        """Return the seconds by which each stamp's zone is ahead of UTC."""
        zones = self._parts.field("zone").dictionary_encode()
        offsets = np.array([_offset(zone) for zone in zones.dictionary.to_pylist()], int)
        return offsets[zones.indices.to_numpy()]


def _offset(zone: str) -> int:
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if not found:
        return 0
    sign, hours, minutes = found.groups()
    seconds = HOUR * int(hours) + 60 * int(minutes or 0)
    return seconds if sign == "+" else -seconds
