"""Reading the holidays that a user gives, as a country's code, a list of dates or a file of them."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from distfuse.calendars.holidays import Holidays, holidays_of, regions_with_more_holidays
from distfuse.data.storage import Location
from distfuse.data.times import parse_day
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.formats import read_small_table
from distfuse.ingest.times.grammar import DAY, UNREADABLE, Fields
from distfuse.ingest.times.reader import TimeReader


def read_holiday_dates(given: Any) -> tuple[str, ...] | None:
    """Return the dates in a file or a list, or None if `given` is a code instead."""
    if isinstance(given, str) and re.fullmatch(r"[\w:-]+", given) and not os.path.isfile(given):
        return None
    if isinstance(given, str | os.PathLike):
        days = _days_in(Location.of(given))
    else:
        listed = given if isinstance(given, Iterable) else [given]
        days = [parse_day(day, "holidays") for day in listed]
    if not len(days):
        raise InputError(f"holidays {given} has no dates. Give a code such as US, or dates as YYYY-MM-DD.")
    return tuple(sorted(set(map(str, days))))


def _days_in(file: Location) -> list[np.datetime64]:
    def dated(texts: list[str]) -> np.ndarray:
        return Fields(pa.array(texts, pa.string())).matched

    def is_first_row(row: list[str]) -> bool:
        return any(row) and not row[0].startswith("#") and bool(dated(row).any())

    header, columns = read_small_table(file, is_first_row)
    columns = [[first, *rest] for first, rest in zip(header, columns, strict=True)]
    with_dates = [texts for texts in columns if dated(texts).any()]
    if not with_dates:
        return []
    if len(with_dates) > 1 or any(set(texts) == {"0", "1"} for texts in columns):
        raise InputError(f"{file} has ranges of days or marks some of them. List only the holidays, one on each line.")
    text = pa.array([text for text in with_dates[0] if text and not text.startswith("#")], pa.string())
    try:
        seconds = TimeReader(str(file), None).settled([text], None).read(text).seconds
    except InputError:
        raise InputError(f"{file}: dates such as '{text[-1]}' leave doubt. Write them as YYYY-MM-DD.") from None
    unreadable = seconds == UNREADABLE
    if unreadable.any():
        example = text[int(np.argmax(unreadable))]
        raise InputError(f"{file}: '{example}' is not a day. Write YYYY-MM-DD.")
    return list((seconds // DAY).astype("datetime64[D]"))


def holidays_given(given: object) -> Holidays:
    """Return the holidays for a country's code, a list of dates or a file of them."""
    if given is None:
        return Holidays()
    dates = read_holiday_dates(given)
    if dates is not None:
        return Holidays(dates=dates)
    holidays_of(str(given))  # refuses an unknown code
    code = str(given).upper()
    if regions := regions_with_more_holidays(code):
        warn(
            f"The holidays of {given} without a region are only those that all its regions share, and miss major days. "
            f"Give a region, as in {code}-{regions[0]}. Choose from {name_some(regions, 40)}."
        )
    return Holidays(code=code)
