"""Reading an operator's station table: its ids, names, coordinates and capacities."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.checks import SERVICE_DATES
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns, missing_column, plain
from distfuse.ingest.reading.files import Member, find_files, open_members
from distfuse.ingest.reading.flags import yes_or_no
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.names import BOTH_COORDINATES, STATION_ROLES, TOTALS, VIRTUAL_STATION
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table, read_whole, sections
from distfuse.ingest.reading.values import as_text, as_whole_numbers, is_nothing, listed_key, station_key
from distfuse.ingest.stations.coordinates import coordinate_columns, coordinates, on_earth
from distfuse.ingest.times.grammar import UNREADABLE
from distfuse.ingest.times.reader import TimeReader, holds_dates
from distfuse.options import STATION_COLUMNS, ReadingOptions


@dataclass(frozen=True)
class StationTable:
    source: str
    places: pd.DataFrame  # lat, lon (NaN where unusable), and perhaps name, capacity, opened and closed
    keys: dict[str, list[str]]  # each column that may be what the trips call a station, best first
    header: list[str]
    chosen: str  # the columns used, for the user
    virtual: frozenset[str] = frozenset()  # by their first keys, the stations that are virtual or have a valet


def _columns(header: list[str], options: ReadingOptions) -> dict[str, list[int]]:
    asked = {role: getattr(options, f"{role}_column") for role in STATION_COLUMNS} | {"station": options.id_column}
    return {role: find_columns(header, patterns, asked[role]) for role, patterns in STATION_ROLES.items()}


def _is_header(header: list[str], options: ReadingOptions) -> bool:
    found, named = _columns(header, options), options.lat_column or options.lon_column
    placed = (any if named else all)([found["lat"], found["lon"]]) or find_columns(header, BOTH_COORDINATES)
    return bool(found["station"] and placed)


def lists_each_station_once(table: Table, options: ReadingOptions) -> bool:
    """Or nearly so. Counts that carry coordinates have a station table's header, but many rows for each station."""
    ids = as_text(table.sample.columns[_columns(table.header, options)["station"][0]])
    ids = ids.filter(~is_nothing(ids))
    return len(ids) <= 3 * len(ids.unique())


def _only_names_stations(header: list[str], options: ReadingOptions) -> bool:
    """Whether every column is known, and none can be a coordinate under a name that we lack."""
    found = _columns(header, options)
    known = {at for own in found.values() for at in own} | set(find_columns(header, VIRTUAL_STATION))
    is_asked = options.lat_column or options.lon_column
    return bool(found["station"]) and len(known) == len(header) and not (found["lat"] or found["lon"] or is_asked)


def station_tables_in(member: Member, options: ReadingOptions) -> list[Table]:
    return list(tables_in(member, partial(_is_header, options=options), options.encoding))


def read_station_file(place: Location, options: ReadingOptions) -> StationTable:
    """A file, or a folder with the parts of one table."""
    tables, parts = zip(*(_first_table(file, options) for file in find_files([place], "stations")), strict=True)
    if others := [table.name for table in tables if table.header != tables[0].header]:
        raise InputError(f"{others[0]} and {tables[0].name} have different columns. Give one station table.")
    columns = [pa.concat_arrays(pieces) for pieces in zip(*parts, strict=True)]
    return read_stations(max(zip(tables, parts, strict=True), key=lambda own: len(own[1][0]))[0], columns, options)


def _first_table(file: Location, options: ReadingOptions) -> tuple[Table, list[pa.Array]]:
    with open_members(file) as members:
        for member in members:
            for table in station_tables_in(member, options):
                if table.recognised:
                    return whole_table(table, options)
        if set(table.header) == {"name", "url"}:
            raise InputError(
                f"{table.name} is a feed's gbfs.json, which lists addresses and no stations. Record the feed with "
                "`distfuse collect`, or give its station_information.json."
            )
        if _only_names_stations(table.header, options):
            return whole_table(table, options)
    role = next(role for role in ("station", "lat", "lon") if not _columns(table.header, options)[role])
    raise missing_column(
        table.name, table.header, f"the {role}", "--id-column" if role == "station" else f"--{role}-column"
    )


def whole_table(table: Table, options: ReadingOptions) -> tuple[Table, list[pa.Array]]:
    """Down to any second table. Its columns are read, so that the file may be closed."""
    table = sections(table, partial(_is_header, options=options))[0]
    columns = read_whole(table)
    return replace(table, head=lambda _: iter([partial(Batch, dict(enumerate(columns)))])), columns


def _capacity_columns(table: Table, columns: list[pa.Array], found: dict[str, list[int]]) -> list[int]:
    """A heading may span the unnamed column beside it, or stand over the names of two kinds of dock."""
    taken, chosen = {at for role in found for at in found[role]}, list(found["capacity"])
    for row in [table.header, *(row for row in table.above[-3:] if any(row[1:]))]:
        for first in find_columns(row, STATION_ROLES["capacity"]):
            for at in range(first, min(first + 3, len(columns))):
                if at > first and at < len(row) and row[at].strip():
                    break
                numbers = as_whole_numbers(columns[at], table.semicolons)
                if at not in taken and (numbers[~np.isnan(numbers)] % 1 == 0).all() and (numbers < 1000).any():
                    chosen.append(at)
    return list(dict.fromkeys(chosen))


def _is_virtual(table: Table, columns: list[pa.Array]) -> np.ndarray:
    is_virtual = np.zeros(len(columns[0]), bool)
    for at in find_columns(table.header, VIRTUAL_STATION):
        is_virtual |= np.array([bool(yes_or_no(value)) for value in columns[at].to_pylist()], bool)
    return is_virtual


def _days(table: Table, at: int, columns: list[pa.Array], kept: np.ndarray, options: ReadingOptions) -> np.ndarray:
    """NaT where a cell is empty. A time of day and its zone are ignored."""
    text = pc.replace_substring_regex(columns[at], r"[ T]\d\d?:\d\d.*$", "")
    seconds = TimeReader(table.name, ZoneInfo("UTC")).settled([text], options.date_order).read(text).seconds
    if (bad := kept & (seconds == UNREADABLE) & ~is_nothing(text)).any():
        value = text[int(np.argmax(bad))]
        raise InputError(f"{table.name}: '{value}' in '{table.header[at]}' is not a day. Write YYYY-MM-DD, or nothing.")
    return seconds.astype("datetime64[s]").astype("datetime64[D]").astype("datetime64[ms]")


def _keys(column: pa.Array, placed: np.ndarray) -> np.ndarray:
    """NA is an id, and not a blank, if it is that of one row, which has coordinates."""
    values = column.to_pylist()
    once = {value for value, times in Counter(values).items() if times == 1}
    return np.array(
        [listed_key(v) if own and v in once else station_key(v) for v, own in zip(values, placed, strict=True)], object
    )


def joined_tables(tables: list[StationTable]) -> StationTable:
    """Those of several years, of which the last is the newest. It keeps its rows, and gains the stations it lacks."""
    newest = tables[-1]
    places, keys = newest.places, newest.keys
    for table in reversed(tables[:-1]):
        first = next(iter(keys))
        theirs = {first: next(iter(table.keys.values()))} | table.keys
        new = np.flatnonzero(~pd.Index(theirs[first]).isin(keys[first]))
        keys = {name: own + [theirs[name][at] if name in theirs else "" for at in new] for name, own in keys.items()}
        places = pd.concat([places, table.places.iloc[new].filter(list(places))], ignore_index=True)
    return replace(newest, places=places.fillna({"name": ""}), keys=keys)


def read_stations(table: Table, columns: list[pa.Array], options: ReadingOptions) -> StationTable:
    found = _columns(table.header, options)
    if place := coordinate_columns(table, found["lat"], found["lon"], bool(options.lat_column)):
        found |= {"lat": [place[0]], "lon": [place[1]]}
    elif not _only_names_stations(table.header, options):
        raise missing_column(table.name, table.header, "the coordinates", "--lat-column and --lon-column")
    if options.capacity_column is None:
        found["capacity"] = _capacity_columns(table, columns, found)
    lat, lon = coordinates(table, dict(enumerate(columns)), place) if place else np.full((2, len(columns[0])), np.nan)
    placed = on_earth(lat, lon)
    keys = {table.header[at]: _keys(columns[at], placed) for at in found["station"]}
    ids = next(iter(keys.values()))
    # Totals, notes and repeated headers have no coordinates, and either no id or a telling word.
    words = TOTALS | {plain(table.header[found["station"][0]])}
    totals = np.any([[plain(value) in words for value in column.to_pylist()] for column in columns], axis=0)
    lone = np.sum([~is_nothing(column) for column in columns], axis=0) < 1 + bool(place)
    kept = (ids != "") & (placed | ~(totals | lone))
    if place and not (kept & placed).any():
        raise InputError(
            f"{table.name} has no station with usable coordinates in '{table.header[found['lat'][0]]}' and "
            f"'{table.header[found['lon'][0]]}'. Give WGS84 degrees, or name them with --lat-column and --lon-column."
        )
    places = pd.DataFrame({"lat": np.where(placed, lat, np.nan), "lon": np.where(placed, lon, np.nan)})
    if found["name"]:
        places["name"] = columns[found["name"][0]].to_pylist()
    if found["capacity"]:
        # Seoul lists a station's docks once for each kind of bicycle that they take, so columns are never added.
        places["capacity"] = np.fmax.reduce(
            [as_whole_numbers(columns[at], table.semicolons) for at in found["capacity"]]
        )
    for role in SERVICE_DATES:
        named = getattr(options, f"{role}_column") is not None
        found[role] = [at for at in found[role] if named or holds_dates(columns[at])]
        if found[role]:
            places[role] = _days(table, found[role][0], columns, kept, options)
    if (repeated := pd.Series(ids).where(kept).dropna().duplicated(keep=False)).any():
        warn(
            f"{table.name} lists these ids more than once, and the last row with coordinates is used for each: "
            f"{name_some(dict.fromkeys(ids[repeated.index[repeated]]))}."
        )
    rows = np.flatnonzero(kept)[np.argsort(placed[kept], kind="stable")]
    rows = np.sort(rows[~pd.Series(ids[rows]).duplicated(keep="last").to_numpy()])
    chosen = ", ".join(f"{role} from '{table.header[at[0]]}'" for role, at in found.items() if at and role != "station")
    return StationTable(
        table.name,
        places.iloc[rows].reset_index(drop=True),
        {n: list(k[rows]) for n, k in keys.items()},
        table.header,
        chosen + table.remark,
        frozenset(ids[rows][_is_virtual(table, columns)[rows]]),
    )
