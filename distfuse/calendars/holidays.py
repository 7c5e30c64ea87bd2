"""Which days are public holidays, by a code of the `holidays` package or from a list of dates."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np

from distfuse.errors import InputError

NAME_SEPARATOR = "; "  # of two holidays on one day
IN_PRACTICE = "de_facto"  # the package's category for days such as Sweden's Christmas Eve
REGIONAL_DAYS = 2  # a year, from which a country's own holidays are too few for most of its regions


@dataclass(frozen=True)
class Holidays:
    code: str | None = None  # such as US, or US-CA with a subdivision; kept so that later years are known too
    dates: tuple[str, ...] = ()

    def among(self, days: np.ndarray) -> np.ndarray:
        """Say whether each of the days is a holiday."""
        if self.code is None:
            return np.isin(days, np.array(self.dates, "datetime64[D]"))
        known = holidays_of(self.code)
        return np.array([day in known for day in days.astype("datetime64[D]").tolist()], bool)

    def names(self, days: np.ndarray) -> list[str]:
        """Return the name of each day's holiday. A listed date is named by itself.

        The name is empty for a day that is no holiday, or that only stands in for one.
        """
        dates = days.astype("datetime64[D]").tolist()
        are_holidays = self.among(days)
        return [self._name(day) if is_holiday else "" for day, is_holiday in zip(dates, are_holidays, strict=True)]

    def _name(self, day: date) -> str:
        if self.code is None:
            return f"{day.day} {day:%B}"
        name = holidays_of(self.code, observed=False).get(day, "")
        return "" if "substituted" in name else name.replace(" (estimated)", "")

    def settled(self, first: np.datetime64, last: np.datetime64) -> "Holidays":
        """Fix the holidays from `first` to `last`, whatever a later version of the package makes of them."""
        if self.code is None:
            return self
        days = np.arange(first, last + 1)
        dates = tuple(str(day) for day in days[self.among(days)])
        return SettledHolidays(self.code, dates, span=(str(first), str(last)))


@dataclass(frozen=True)
class SettledHolidays(Holidays):
    """The dates hold within the span, and the code outside it."""

    span: tuple[str, str] = ("", "")

    def among(self, days: np.ndarray) -> np.ndarray:
        found = Holidays(dates=self.dates).among(days)
        first, last = self.span
        outside = (days < np.datetime64(first)) | (days > np.datetime64(last))
        if outside.any():
            found[outside] = Holidays(self.code).among(days[outside])
        return found


def stored_holidays(entry: dict[str, Any]) -> Holidays:
    """Rebuild the holidays from what `asdict` made of them."""
    dates = tuple(entry["dates"])
    if "span" in entry:
        return SettledHolidays(entry["code"], dates, tuple(entry["span"]))
    return Holidays(entry["code"], dates)


@cache
def holidays_of(code: str, observed: bool = True) -> Any:
    """Return the `holidays` package's calendar for a code.

    Without `observed`, the days off that stand in for a holiday on a weekend are left out.
    """
    import holidays

    place, *subdivision = re.split(r"[-_:]", code, maxsplit=1)
    known = holidays.list_supported_countries() | holidays.list_supported_financial()
    if place.upper() not in known:
        raise InputError(
            f"holidays '{code}' is neither a file nor a code of the holidays package. "
            "Give a country such as US or KR, a subdivision such as US-CA, or a file of dates."
        )
    region = None
    if subdivision:
        regions = {name.upper(): name for name in known[place.upper()]}
        region = regions.get(subdivision[0].upper())
        if region is None:
            raise InputError(f"holidays '{code}': choose a subdivision from {', '.join(regions) or 'none'}.")
    calendar_of = partial(getattr(holidays, place.upper()), subdiv=region, language="en_US")
    options: dict[str, Any] = {} if observed else {"observed": False}  # otherwise the country's own default holds
    usual = calendar_of(**options)
    if IN_PRACTICE not in usual.supported_categories:
        return usual
    return calendar_of(categories=(*usual.categories, IN_PRACTICE), **options)


@cache
def regions_with_more_holidays(code: str) -> tuple[str, ...]:
    """Return a country's regions, if most of them have several holidays a year that the code alone lacks."""
    country = holidays_of(code)
    if country.subdiv or not country.subdivisions:
        return ()
    years = range(date.today().year - 3, date.today().year)

    def days_of(region: str | None) -> set[date]:
        return set(type(country)(subdiv=region, years=years))

    national = days_of(None)
    further = [len(days_of(region) - national) / len(years) for region in country.subdivisions]
    return tuple(country.subdivisions) if np.median(further) >= REGIONAL_DAYS else ()
