"""Public holidays, by a code of the `holidays` package or as a list of dates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from distfuse.errors import InputError


@dataclass(frozen=True)
class Holidays:
    code: str | None = None  # such as US, or US-CA with a subdivision; kept so that later years are known too
    dates: tuple[str, ...] = ()

    def among(self, days: np.ndarray) -> np.ndarray:
        if self.code is None:
            return np.isin(days, np.array(self.dates, "datetime64[D]"))
        known = holidays_of(self.code)
        return np.array([day in known for day in days.astype("datetime64[D]").tolist()], bool)


def holidays_of(code: str) -> Any:
    import holidays

    place, *subdivision = re.split(r"[-_:]", code, maxsplit=1)
    known = holidays.list_supported_countries() | holidays.list_supported_financial()
    if place.upper() not in known:
        raise InputError(
            f"holidays '{code}' is neither a file nor a code of the holidays package. "
            "Give a country such as US or KR, a subdivision such as US-CA, or a file of dates."
        )
    subdivisions = {name.upper(): name for name in known[place.upper()]}
    if subdivision and subdivision[0].upper() not in subdivisions:
        raise InputError(f"holidays '{code}': choose a subdivision from {', '.join(subdivisions) or 'none'}.")
    return getattr(holidays, place.upper())(subdiv=subdivisions[subdivision[0].upper()] if subdivision else None)
