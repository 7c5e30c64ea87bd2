"""Reading an operator's station table: its ids, names, coordinates and capacities."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.checks import SERVICE_DATES, looks_like_exposure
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
    chosen: str  # the columns used beside the id, for the user, each after a comma
    virtual: frozenset[str] = frozenset()  # by their first keys, the stations that are virtual or have a valet


def _columns(header: list[str], options: ReadingOptions) -> dict[str, list[int]]:
    """Return the candidate columns for each role, best first."""
    asked = {role: getattr(options, f"{role}_column") for role in STATION_COLUMNS} | {"station": options.id_column}
    return {role: find_columns(header, patterns, asked[role]) for role, patterns in STATION_ROLES.items()}


def _is_header(header: list[str], options: ReadingOptions) -> bool:
    found = _columns(header, options)
    if options.lat_column or options.lon_column:  # the column that is named may hold both
        has_coordinates = found["lat"] or found["lon"]
    else:
        has_coordinates = found["lat"] and found["lon"]
    return bool(found["station"] and (has_coordinates or find_columns(header, BOTH_COORDINATES)))


def lists_each_station_once(table: Table, options: ReadingOptions) -> bool:
    """Whether a table has about one row for each station.

    Counts that carry coordinates have a station table's header, but many rows for each station.
    """
    at = _columns(table.header, options)["station"][0]
    ids = as_text(table.sample.columns[at])
    ids = ids.filter(~is_nothing(ids))
    return len(ids) <= 3 * len(ids.unique())


def _is_exposure(name: str, options: ReadingOptions) -> bool:
    return name == options.exposure_column or looks_like_exposure(name)


def _only_names_stations(header: list[str], options: ReadingOptions) -> bool:
    """Whether no column is likely to be a coordinate under a name that we lack: all are known, or it lists regions."""
    found = _columns(header, options)
    known = {at for candidates in found.values() for at in candidates} | set(find_columns(header, VIRTUAL_STATION))
    is_understood = len(known) == len(header) or any(_is_exposure(name, options) for name in header)
    is_asked = options.lat_column or options.lon_column
    return bool(found["station"]) and is_understood and not (found["lat"] or found["lon"] or is_asked)


def station_tables_in(member: Member, options: ReadingOptions) -> list[Table]:
    return list(tables_in(member, partial(_is_header, options=options), options.encoding))


def read_station_file(place: Location, options: ReadingOptions) -> StationTable:
    """Read a file, or a folder with the parts of one table."""
    files = find_files([place], "stations")
    tables, parts = zip(*(_first_table(file, options) for file in files), strict=True)
    if others := [table.name for table in tables if table.header != tables[0].header]:
        raise InputError(f"{others[0]} and {tables[0].name} have different columns. Give one station table.")
    columns = [pa.concat_arrays(pieces) for pieces in zip(*parts, strict=True)]
    lengths = [len(part[0]) for part in parts]
    longest = tables[lengths.index(max(lengths))]
    return read_stations(longest, columns, options)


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
    found = _columns(table.header, options)
    role = next(role for role in ("station", "lat", "lon") if not found[role])
    option = "--id-column" if role == "station" else f"--{role}-column"
    raise missing_column(table.name, table.header, f"the {role}", option)


def whole_table(table: Table, options: ReadingOptions) -> tuple[Table, list[pa.Array]]:
    """Return a table down to any second one, and its columns. They are read, so that the file may be closed."""
    table = sections(table, partial(_is_header, options=options))[0]
    columns = read_whole(table)
    only_batch = partial(Batch, dict(enumerate(columns)))
    return replace(table, head=lambda _: iter([only_batch])), columns


def _capacity_columns(table: Table, columns: list[pa.Array], found: dict[str, list[int]]) -> list[int]:
    """Return the columns that hold capacities.

    A heading may span the unnamed column beside it, or stand over the names of two kinds of dock.
    """
    taken = {at for role in found for at in found[role]}
    chosen = list(found["capacity"])
    upper_headings = [row for row in table.above[-3:] if any(row[1:])]
    for row in [table.header, *upper_headings]:
        for first in find_columns(row, STATION_ROLES["capacity"]):
            for at in range(first, min(first + 3, len(columns))):
                if at > first and at < len(row) and row[at].strip():
                    break
                numbers = as_whole_numbers(columns[at], table.semicolons)
                are_whole = (numbers[~np.isnan(numbers)] % 1 == 0).all()
                if at not in taken and are_whole and (numbers < 1000).any():
                    chosen.append(at)
    return list(dict.fromkeys(chosen))


def _is_virtual(table: Table, columns: list[pa.Array]) -> np.ndarray:
    is_virtual = np.zeros(len(columns[0]), bool)
    for at in find_columns(table.header, VIRTUAL_STATION):
        is_virtual |= np.array([bool(yes_or_no(value)) for value in columns[at].to_pylist()], bool)
    return is_virtual


def _days(table: Table, at: int, columns: list[pa.Array], kept: np.ndarray, options: ReadingOptions) -> np.ndarray:
    """Read a column of days, with NaT where a cell is empty. A time of day and its zone are ignored."""
    text = pc.replace_substring_regex(columns[at], r"[ T]\d\d?:\d\d.*$", "")
    seconds = TimeReader(table.name, ZoneInfo("UTC")).settled([text], options.date_order).read(text).seconds
    bad = kept & (seconds == UNREADABLE) & ~is_nothing(text)
    if bad.any():
        value = text[int(np.argmax(bad))]
        raise InputError(f"{table.name}: '{value}' in '{table.header[at]}' is not a day. Write YYYY-MM-DD, or nothing.")
    return seconds.astype("datetime64[s]").astype("datetime64[D]").astype("datetime64[ms]")


def _keys(column: pa.Array, placed: np.ndarray) -> np.ndarray:
    """Return each row's key. NA is an id, and not a blank, if it is that of one row, which has coordinates."""
    values = column.to_pylist()
    times = Counter(values)
    keys = [
        listed_key(value) if is_placed and times[value] == 1 else station_key(value)
        for value, is_placed in zip(values, placed, strict=True)
    ]
    return np.array(keys, object)


def joined_tables(tables: list[StationTable]) -> StationTable:
    """Join the tables of several years. The last is the newest: it keeps its rows, and gains the stations it lacks."""
    newest = tables[-1]
    places = newest.places
    keys = {name: list(column) for name, column in newest.keys.items()}
    for older in reversed(tables[:-1]):
        id_column = next(iter(keys))
        # A table without a column of that name has its ids in its best one.
        older_keys = {id_column: next(iter(older.keys.values()))} | older.keys
        new = np.flatnonzero(~pd.Index(older_keys[id_column]).isin(keys[id_column]))
        for name, column in keys.items():
            column.extend(older_keys[name][at] if name in older_keys else "" for at in new)
        places = pd.concat([places, older.places.iloc[new].filter(list(places))], ignore_index=True)
    return replace(newest, places=places.fillna({"name": ""}), keys=keys)


def read_stations(table: Table, columns: list[pa.Array], options: ReadingOptions) -> StationTable:
    """Make a station table from the `columns` of a file, with one row for each station."""
    found = _chosen_columns(table, columns, options)
    lat, lon = _coordinates_or_nan(table, columns, found)
    placed = on_earth(lat, lon)
    keys = {table.header[at]: _keys(columns[at], placed) for at in found["station"]}
    ids = next(iter(keys.values()))
    kept = (ids != "") & (placed | ~_is_total_or_note(table, columns, found))
    if found["lat"] and not (kept & placed).any():
        lat_name, lon_name = table.header[found["lat"][0]], table.header[found["lon"][0]]
        raise InputError(
            f"{table.name} has no station with usable coordinates in '{lat_name}' and '{lon_name}'. "
            "Give WGS84 degrees, or name them with --lat-column and --lon-column."
        )

    places = pd.DataFrame({"lat": np.where(placed, lat, np.nan), "lon": np.where(placed, lon, np.nan)})
    if found["name"]:
        places["name"] = columns[found["name"][0]].to_pylist()
    if found["capacity"]:
        # Seoul lists a station's docks once for each kind of bicycle that they take, so columns are never added.
        capacities = [as_whole_numbers(columns[at], table.semicolons) for at in found["capacity"]]
        places["capacity"] = np.fmax.reduce(capacities)
    for role in SERVICE_DATES:
        if found[role]:
            places[role] = _days(table, found[role][0], columns, kept, options)
    for name, column in zip(table.header, columns, strict=True):
        if _is_exposure(name, options):
            places[name] = as_whole_numbers(column, table.semicolons)

    rows = _one_row_for_each_id(table.name, ids, kept, placed)
    chosen = [f", {role} from '{table.header[at[0]]}'" for role, at in found.items() if at and role != "station"]
    is_virtual = _is_virtual(table, columns)
    return StationTable(
        source=table.name,
        places=places.iloc[rows].reset_index(drop=True),
        keys={name: list(column[rows]) for name, column in keys.items()},
        header=table.header,
        chosen="".join(chosen) + table.remark,
        virtual=frozenset(ids[rows][is_virtual[rows]]),
    )


def _chosen_columns(table: Table, columns: list[pa.Array], options: ReadingOptions) -> dict[str, list[int]]:
    """Return the columns for each role, by their names and their values. Both coordinates have one, or neither."""
    found = _columns(table.header, options)
    if place := coordinate_columns(table, found["lat"], found["lon"], bool(options.lat_column)):
        found |= {"lat": [place[0]], "lon": [place[1]]}
    elif not _only_names_stations(table.header, options):
        raise missing_column(table.name, table.header, "the coordinates", "--lat-column and --lon-column")
    if options.capacity_column is None:
        found["capacity"] = _capacity_columns(table, columns, found)
    for role in SERVICE_DATES:
        if getattr(options, f"{role}_column") is None:
            found[role] = [at for at in found[role] if holds_dates(columns[at])]
    return found


def _coordinates_or_nan(
    table: Table, columns: list[pa.Array], found: dict[str, list[int]]
) -> tuple[np.ndarray, np.ndarray]:
    if not found["lat"]:
        unknown = np.full(len(columns[0]), np.nan)
        return unknown, unknown
    return coordinates(table, dict(enumerate(columns)), (found["lat"][0], found["lon"][0]))


def _is_total_or_note(table: Table, columns: list[pa.Array], found: dict[str, list[int]]) -> np.ndarray:
    """Whether each row looks like a total, a note or a repeated header, by a telling word or by too few cells."""
    id_heading = table.header[found["station"][0]]
    words = TOTALS | {plain(id_heading)}
    has_word = np.any([[plain(value) in words for value in column.to_pylist()] for column in columns], axis=0)
    filled_cells = np.sum([~is_nothing(column) for column in columns], axis=0)
    fewest_cells = 2 if found["lat"] else 1
    return has_word | (filled_cells < fewest_cells)


def _one_row_for_each_id(source: str, ids: np.ndarray, kept: np.ndarray, placed: np.ndarray) -> np.ndarray:
    """Return the positions of the rows to use: of those with one id, the last that has coordinates."""
    repeated = pd.Series(ids).where(kept).dropna().duplicated(keep=False)
    if repeated.any():
        names = name_some(dict.fromkeys(ids[repeated.index[repeated]]))
        warn(f"{source} lists these ids more than once, and the last row with coordinates is used for each: {names}.")
    rows = np.flatnonzero(kept)[np.argsort(placed[kept], kind="stable")]  # those with coordinates last
    is_superseded = pd.Series(ids[rows]).duplicated(keep="last").to_numpy()
    return np.sort(rows[~is_superseded])
