"""Days as users give them in options."""

from datetime import date

import numpy as np

from distfuse.errors import InputError


def parse_day(day: str | date | np.datetime64, option: str) -> np.datetime64:
    try:
        return np.datetime64(date.fromisoformat(str(day).strip().removesuffix(" 00:00:00")), "D")
    except ValueError:
        raise InputError(f"{option}: '{day}' is not a day. Write it as YYYY-MM-DD.") from None
