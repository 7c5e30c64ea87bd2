"""The vans that a plan is made for, from the options or from a table of them."""

import re
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from distfuse.data.times import parse_moment
from distfuse.docks.risk.history import MINUTES_PER_HOUR
from distfuse.docks.routes.clock import PlanClock
from distfuse.errors import InputError
from distfuse.ingest.reading.small_tables import read_roles
from distfuse.ingest.stations.matching import spelt_as
from distfuse.options import RouteOptions

MOST_VANS = 100
MOST_CAPACITY = 200
LONGEST_HOURS = 24  # from the last report to the end of a shift
LONGEST_UNDATED_HOURS = 16  # a van that is out and ends later than this has more likely ended already
STARTED_ALREADY = 10  # a start this many minutes before the last report is taken for now
_NO_PLACE = "A van needs a place to start from. Give --depot LAT,LON, or the id of a station."
_ROLES = {
    "van": [r"van(id|name)?|vehicle|driver|name|id"],
    "station_id": [r"station(id)?|place"],
    "lat": [r"lat(itude)?"],
    "lon": [r"lon(gitude)?|lng"],
    "load": [r"load|bikes|bicycles"],
    "capacity": [r"(van)?capacity"],
    "start": [r"(shift)?start|from"],
    "end": [r"(shift)?end|until|to"],
    "hours": [r"(shift)?hours|shift"],
}


@dataclass(frozen=True)
class Place:
    """A station, or else a point with the name by which a table of travel times knows it."""

    name: str
    lat: float
    lon: float


@dataclass(frozen=True, kw_only=True)
class Van:
    name: int | str
    place: Place
    depot: Place | None  # None if it need not return
    load: int
    capacity: int
    start: float  # in minutes from the last report
    end: float


def check_options(options: RouteOptions) -> None:
    """Refuse what is wrong whatever the stations are."""
    number_within(options.stop_minutes, "--stop-minutes", 0, 120)
    number_within(options.bike_minutes, "--bike-minutes", 0, 30)
    number_within(options.seed, "--seed", 0, 2**32)
    number_within(options.hours, "--hours", 0, LONGEST_HOURS)


def check_fleet(options: RouteOptions) -> None:
    """Refuse what `fleet_of` would, as far as that can be told before there are stations."""
    if _is_number(options.vans):
        _whole(options.vans, "--vans", 1, MOST_VANS)
        _whole(options.van_capacity, "--van-capacity", 1, MOST_CAPACITY)
        if options.depot is None:
            raise InputError(_NO_PLACE)
    else:
        read_roles(options.vans, _ROLES, "vans")


def _is_number(vans: object) -> bool:
    return isinstance(vans, Integral) or (isinstance(vans, str) and bool(re.fullmatch(r"[-+]?\d+", vans)))


def fleet_of(options: RouteOptions, stations: pd.DataFrame, clock: PlanClock) -> list[Van]:
    """Return the vans. The options fill in whatever a table of them leaves out."""
    depot = None if options.depot is None else _depot(options.depot, stations)
    given = options.vans
    if _is_number(given):
        van = _van(1, dict.fromkeys(_ROLES, ""), options, stations, depot, clock)
        return [replace(van, name=number + 1) for number in range(_whole(given, "--vans", 1, MOST_VANS))]

    source, table = read_roles(given, _ROLES, "vans")
    rows = table.reindex(columns=list(_ROLES), fill_value="").to_dict("records")
    rows = [row for row in rows if row["van"].lower() != "total"]  # a spreadsheet's sum is no van
    vans = []
    for name, row in zip(_names(rows, source), rows, strict=True):
        try:
            vans.append(_van(name, row, options, stations, depot, clock))
        except InputError as error:
            raise InputError(f"{source}, van {name}: {error}") from None
    return vans


def _names(rows: list[dict[str, str]], source: str) -> list[int | str]:
    if not 1 <= len(rows) <= MOST_VANS:
        raise InputError(f"{source} lists {len(rows)} vans. Give from 1 to {MOST_VANS}, one on each row.")
    names = [row["van"] or str(number) for number, row in enumerate(rows, start=1)]
    if len(set(names)) < len(names):
        raise InputError(f"{source} lists a van twice. Give each a name of its own.")
    are_numbers = all(re.fullmatch(r"[1-9]\d{0,8}", name) for name in names)
    return [int(name) if are_numbers else name for name in names]


def _van(
    name: int | str,
    row: dict[str, str],
    options: RouteOptions,
    stations: pd.DataFrame,
    depot: Place | None,
    clock: PlanClock,
) -> Van:
    place = depot
    if row["station_id"] and row["station_id"].lower() != "depot":
        place = _station(row["station_id"], stations)
    elif row["lat"] or row["lon"]:
        place = _point(f"van {name}", row["lat"], row["lon"])
    if place is None:
        raise InputError(_NO_PLACE)
    if options.returns and depot is None:
        raise InputError("A van needs a place to return to. Give --depot, or --no-return.")

    def setting(column: str, option: object, flag: str) -> tuple[object, str]:
        """Return the cell or else the option, with its name for a message."""
        return (row[column], f"Its {column}") if row[column] else (option, flag)

    capacity = _whole(*setting("capacity", options.van_capacity, "--van-capacity"), 1, MOST_CAPACITY)
    start = _start(*setting("start", options.start, "--start"), clock)
    if row["end"]:
        end = _end(row["end"], start, clock)
    else:
        end = start + MINUTES_PER_HOUR * number_within(*setting("hours", options.hours, "--hours"), 0, LONGEST_HOURS)
    _check_shift(start, end, clock)
    return Van(
        name=name,
        place=place,
        depot=depot if options.returns else None,
        load=_whole(row["load"] or 0, "Its load", 0, capacity),
        capacity=capacity,
        start=max(start, 0.0),
        end=end,
    )


def _start(given: object, what: str, clock: PlanClock) -> float:
    start = 0 if given is None else _minutes_to(given, -STARTED_ALREADY, clock, what)
    if start < -STARTED_ALREADY:
        raise InputError(
            f"The shift starts at {clock.in_words(start)}, before the last status, which is from {clock.in_words(0)}. "
            "For a shift that is under way, give only its end."
        )
    return start


def _end(given: str, start: float, clock: PlanClock) -> float:
    end = _minutes_to(given, start, clock, "Its end")
    is_out = start <= 0
    if is_out and _time_of_day(given) is not None and end > LONGEST_UNDATED_HOURS * MINUTES_PER_HOUR:
        raise InputError(
            f"Its end, {given}, had passed at the last status, which is from {clock.in_words(0)}. "
            "Remove the van, or give its end with a date."
        )
    return end


def _check_shift(start: float, end: float, clock: PlanClock) -> None:
    if end <= start:
        raise InputError(f"The shift must end after its start, {clock.in_words(start)}. Check its end, or --hours.")
    if end > LONGEST_HOURS * MINUTES_PER_HOUR:
        raise InputError(
            f"The shift from {clock.in_words(start)} ends at {clock.in_words(end)}, over {LONGEST_HOURS} hours after "
            f"the last status, which is from {clock.in_words(0)}. If it is under way, leave out its start. "
            "Otherwise give fewer --hours or an earlier --start, or make a newer forecast."
        )


def _minutes_to(given: object, not_before: float, clock: PlanClock, what: str) -> float:
    """Read a time. One without a date is the next such time of day."""
    time_of_day = _time_of_day(given)
    if time_of_day is None:
        if not re.match(r"\s*(\d{4}|now)", str(given)):
            raise InputError(f"{what} is '{given}'. Write it as HH:MM, or as YYYY-MM-DDTHH:MM.")
        return clock.minutes_to(parse_moment(given, clock.zone, what))
    earliest = clock.time_after(not_before)
    time = earliest.astype("datetime64[D]") + time_of_day
    return clock.minutes_to(time if time >= earliest else time + np.timedelta64(1, "D"))


def _time_of_day(given: object) -> np.timedelta64 | None:
    """Read 14:30, or 2:30:00 PM as a spreadsheet may save it."""
    match = re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)(?::[0-5]\d)?\s*([ap]m)?", str(given).strip().lower())
    if not match:
        return None
    hour = int(match[1])
    if match[3] == "pm" and hour < 12:
        hour += 12
    elif match[3] == "am" and hour == 12:
        hour = 0
    return np.timedelta64(MINUTES_PER_HOUR * hour + int(match[2]), "m")


def _depot(given: object, stations: pd.DataFrame) -> Place:
    parts = list(map(str, given)) if isinstance(given, tuple | list | np.ndarray) else str(given).split(",")
    if len(parts) == 2:
        return _point("depot", *parts)
    try:
        return _station(",".join(parts), stations)
    except InputError:
        raise InputError(f"--depot '{given}' is neither LAT,LON nor a station's id. Write it as 59.91,10.75.") from None


def _point(name: str, lat: str, lon: str) -> Place:
    return Place(
        name=name,
        lat=number_within(lat, f"The latitude of the {name}", -90, 90),
        lon=number_within(lon, f"The longitude of the {name}", -180, 180),
    )


def _station(key: str, stations: pd.DataFrame) -> Place:
    ids = pd.Index(stations["station_id"])
    [name] = spelt_as(ids, [key.strip()])
    if name not in ids:
        raise InputError(f"The forecast has no station '{key}'.")
    return Place(name, *stations[["lat", "lon"]].iloc[ids.get_loc(name)])


def number_within(given: object, what: str, low: float, high: float) -> float:
    try:
        number = float(str(given).strip().replace(",", "."))
    except ValueError:
        number = np.nan
    if not low <= number <= high:
        raise InputError(f"{what} is '{given}'. Give a number from {low:g} to {high:g}.")
    return number


def _whole(given: object, what: str, low: int, high: int) -> int:
    number = number_within(given, what, low, high)
    if not number.is_integer():
        raise InputError(f"{what} is '{given}'. Give a whole number.")
    return int(number)
