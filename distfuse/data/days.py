"""Parsing the dates that users give in options."""

import re
from datetime import date

import numpy as np

from distfuse.errors import InputError


def parse_day(day: str | date | np.datetime64, option: str) -> np.datetime64:
    try:
        return np.datetime64(date.fromisoformat(re.sub(r"[ T]00:00:00(\.0+)?$", "", str(day).strip())), "D")
    except ValueError:
        raise InputError(f"{option}: '{day}' is not a day. Write it as YYYY-MM-DD.") from None
