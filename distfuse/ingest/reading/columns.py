"""Recognising a column by the kind of its name. An operator with new names needs one more pattern here."""

import re
import unicodedata
from typing import TypeVar

from distfuse.errors import InputError, name_some

Key = TypeVar("Key")

_START = r"(start(ed|ing)?|from|origin|depart(ure|ed)?|checkout|rent(al)?|begin|unlock|pickup|대여)"
_END = r"(end(ed|ing)?|stop(ped)?|to|dest(ination)?|arriv(al|ed?)|checkin|return(ed)?|finish(ed)?|lock|dropoff|반납)"
_PLACE = r"(station|terminal|kiosk|dock(ing)?station|hub|site|counter|sensor|대여소)"
_ID = r"(id|number|num|no|nr|code|번호)"
_LAT, _LON = r"(lat|latitude|위도)", r"(lon|lng|long|longitude|경도)"
_ZONE = r"(local|utc|gmt)?"


def _own_roles(side: str) -> dict[str, list[str]]:
    """For the start of a trip, or for its end."""
    return {
        "time": [
            rf"(.*details|trip|ride)?{_ZONE}{side}{_ZONE}(at|time|datetime|dateandtime|timestamp|일시|시각|시간)?{_ZONE}"
        ],
        "date": [rf"(trip|ride)?{side}(date|day|일자|일){_ZONE}"],
        "station": [
            rf"(\d*rental)?{side}{_PLACE}(number|num|no|nr|code|번호)",
            rf"(\d*rental)?{side}{_PLACE}(logicalterminal|id)|{_PLACE}{_ID}{side}|{side}terminal",
        ],
    }


# Each role's patterns, best first. They match names in lower case without spaces, punctuation or a unit in brackets.
TRIP_ROLES = {
    "time": [
        *_own_roles(_START)["time"],
        rf"{_ZONE}(date(and)?time|timestamp|time|hour|hr|hourstart|일시|기준일시|시간|시간대){_ZONE}",
    ],
    "date": [*_own_roles(_START)["date"], rf"(date|day|일자|날짜|기준일자?){_ZONE}"],
    "station": [
        *_own_roles(_START)["station"],
        rf"{_PLACE}{_ID}",
        rf"{_START}{_PLACE}|{_PLACE}",
        rf"(\d*rental)?{_START}?{_PLACE}(name|명)",
    ],
    "name": [rf"(\d*rental)?{_START}?{_PLACE}(name|명)", rf"{_START}{_PLACE}"],
    "lat": [rf"{_START}{_PLACE}?{_LAT}", rf"{_PLACE}?{_LAT}"],
    "lon": [rf"{_START}{_PLACE}?{_LON}", rf"{_PLACE}?{_LON}"],
    "count": [
        r"(n|num|numberof|total|trip|ride|hourly)?(counts?|trips|rides|rentals|departures|starts)|(이용|대여)건수|cnt"
    ],
}
END_ROLES = _own_roles(_END)
END_ROLES["station"] += [rf"{_END}{_PLACE}", rf"(\d*rental)?{_END}{_PLACE}(name|명)"]
ARRIVAL_COUNT = [r"(n|num|numberof|total|hourly)?(arrivals|returns|ends|checkins|dropoffs)|반납건수"]
# In a list of trips these may be a fare or a distance, so they count only beside times that are all on the hour.
VAGUE_COUNT = [r"total|value|volume|demand|pickups|checkouts|n"]
TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "합계", "총계", "소계", "계", "총합계"}
STATION_ROLES = {
    "station": [
        rf"{_PLACE}{_ID}",
        rf"{_ID}",
        rf"shortname|legacyid|externalid|terminal(name)?|{_PLACE}",
        rf"(보관소)?{_PLACE}?(name|명)",
    ],
    "name": [rf"(보관소)?{_PLACE}?(name|명)|title"],
    "lat": [rf"{_PLACE}?{_LAT}", "y"],
    "lon": [rf"{_PLACE}?{_LON}", "x"],
    "capacity": [r"(dp|dock|station|total)?capacity|(total|n|nb|num|numberof|of)?(docks|racks)|dockcount|거치대수?\d?"],
}
COVARIATE_ROLES = {
    "time": [rf"{_ZONE}(date(and)?time|timestamp|time|tm|valid|dt|일시|측정일시|hour|시간|시각){_ZONE}(lst)?"],
    "date": [rf"(date|day|datum|날짜|일자){_ZONE}"],
    "site": [rf"{_PLACE}({_ID}|name)?|stn|zip(code)?|지점명?|측정소명?|unnamed\d*|index|indexlevel\d|"],
}


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def find_columns(header: list[str], patterns: list[str], asked: str | None = None) -> list[int]:
    """The positions that could play a role, best first. A name that the user gave comes before any pattern."""
    if asked is not None and (named := named_column(header, asked)) is not None:
        return [named]
    spellings = [{plain(name), plain(re.sub(r"\s*[(\[].*[)\]]$", "", name))} for name in header]
    found = (at for p in patterns for at, names in enumerate(spellings) if any(re.fullmatch(p, n) for n in names))
    return list(dict.fromkeys(found))


def named_column(header: list[str], name: str) -> int | None:
    if name in header:
        return header.index(name)
    return next((at for at, found in enumerate(header) if plain(found) == plain(name) != ""), None)


def best_matching(matches: dict[Key, int]) -> Key:
    """Of columns in order of preference, the first that matches nearly as many trips as any does."""
    return next(column for column, trips in matches.items() if trips >= 0.75 * max(matches.values()))


def missing_column(source: str, header: list[str], what: str, option: str) -> InputError:
    if not any(header):
        return InputError(f"{source} is empty. Check the file.")
    return InputError(f"{source} has no column for {what} among: {name_some(header, 30)}. Name it with {option}.")
