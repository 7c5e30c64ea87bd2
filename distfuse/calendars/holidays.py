"""Which days are public holidays, by a code of the `holidays` package or from a list of dates."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from distfuse.errors import InputError

# Countries whose main holidays are their regions'.
BY_REGION = {
    **dict.fromkeys(("GB", "GBR", "UK"), "GB-ENG"),
    **dict.fromkeys(("CA", "CAN"), "CA-ON"),
    **dict.fromkeys(("AU", "AUS"), "AU-VIC"),
    **dict.fromkeys(("CH", "CHE"), "CH-ZH"),
}


@dataclass(frozen=True)
class Holidays:
    code: str | None = None  # such as US, or US-CA with a subdivision; kept so that later years are known too
    dates: tuple[str, ...] = ()

    def among(self, days: np.ndarray) -> np.ndarray:
        if self.code is None:
            return np.isin(days, np.array(self.dates, "datetime64[D]"))
        known = holidays_of(self.code)
        return np.array([day in known for day in days.astype("datetime64[D]").tolist()], bool)

    def names(self, days: np.ndarray) -> list[str]:
        """Empty for a day that is no holiday, or that only stands in for one. A listed date is named by itself."""
        dates, found = days.astype("datetime64[D]").tolist(), self.among(days)
        if self.code is None:
            return [f"{day.day} {day:%B}" if own else "" for day, own in zip(dates, found, strict=True)]
        known = holidays_of(self.code, observed=False)
        names = [known.get(day, "") if own else "" for day, own in zip(dates, found, strict=True)]
        return ["" if "substituted" in name else re.sub(r" \(estimated\)", "", name) for name in names]

    def settled(self, first: np.datetime64, last: np.datetime64) -> "Holidays":
        """With the dates of these days fixed, whatever a later version of the package makes of them."""
        if self.code is None:
            return self
        days = np.arange(first, last + 1)
        return SettledHolidays(self.code, tuple(map(str, days[self.among(days)])), (str(first), str(last)))


@dataclass(frozen=True)
class SettledHolidays(Holidays):
    """The dates hold within the span, and the code outside it."""

    span: tuple[str, str] = ("", "")

    def among(self, days: np.ndarray) -> np.ndarray:
        found = Holidays(dates=self.dates).among(days)
        if (outside := (days < np.datetime64(self.span[0])) | (days > np.datetime64(self.span[1]))).any():
            found[outside] = Holidays(self.code).among(days[outside])
        return found


def stored_holidays(entry: dict[str, Any]) -> Holidays:
    """The reverse of `asdict`."""
    code, dates = entry["code"], tuple(entry["dates"])
    return SettledHolidays(code, dates, tuple(entry["span"])) if "span" in entry else Holidays(code, dates)


@cache
def holidays_of(code: str, observed: bool = True) -> Any:
    """Without `observed`, the days off that stand in for a holiday on a weekend are left out."""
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
    region = subdivisions[subdivision[0].upper()] if subdivision else None
    return getattr(holidays, place.upper())(subdiv=region, language="en_US", **{} if observed else {"observed": False})
