"""An operator's station table, and matching the trips' station ids to it."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import STATION_ROLES, TOTALS, best_matching, find_columns, missing_column, plain
from distfuse.ingest.reading.files import Member, open_members
from distfuse.ingest.reading.rows import batch_of
from distfuse.ingest.reading.tables import Table, read_whole, tables_in
from distfuse.ingest.reading.values import as_numbers, as_whole_numbers, is_nothing, on_earth, station_key
from distfuse.options import PrepareOptions


@dataclass(frozen=True)
class StationTable:
    source: str
    places: pd.DataFrame  # lat, lon (NaN where unusable), and perhaps name and capacity
    keys: dict[str, list[str]]  # each column that may be what the trips call a station, best first
    header: list[str]
    chosen: str  # the columns used, for the user


def _columns(header: list[str], options: PrepareOptions) -> dict[str, list[int]]:
    asked = {"station": options.id_column} | {
        r: getattr(options, f"{r}_column") for r in ("name", "lat", "lon", "capacity")
    }
    return {role: find_columns(header, patterns, asked[role]) for role, patterns in STATION_ROLES.items()}


def is_station_header(header: list[str], options: PrepareOptions) -> bool:
    found = _columns(header, options)
    return all(found[role] for role in ("station", "lat", "lon"))


def read_station_file(file: Location, options: PrepareOptions) -> StationTable:
    with open_members(file) as members:
        for member in members:
            for table in station_tables_in(member, options):
                if table.recognised:
                    return read_stations(table, options)
    role = next(role for role in ("station", "lat", "lon") if not _columns(table.header, options)[role])
    raise missing_column(
        table.name, table.header, f"the {role}", "--id-column" if role == "station" else f"--{role}-column"
    )


def station_tables_in(member: Member, options: PrepareOptions) -> list[Table]:
    if is_json(member):
        return [_gbfs(member, options)]
    return list(tables_in(member, lambda header: is_station_header(header, options), options.encoding))


def is_json(member: Member) -> bool:
    member.stream.seek(0)
    return member.kind == "text" and member.stream.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")


def _gbfs(member: Member, options: PrepareOptions) -> Table:
    def text(value: object) -> str:
        if isinstance(value, list):  # GBFS 3 gives names in several languages
            value = value[0].get("text") if value and isinstance(value[0], dict) else None
        return "" if value is None else str(value)

    try:
        member.stream.seek(0)
        content = b"".join(iter(lambda: member.stream.read(2**22), b""))
        # Numbers stay text, or the id 5329.10 would lose its last digit.
        stations = json.loads(content.decode(json.detect_encoding(content), "replace"), parse_float=str)["data"][
            "stations"
        ]
        header = list(dict.fromkeys(name for station in stations for name in station))
        rows = [[text(station.get(name)) for name in header] for station in stations]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{member.name} is not a whole GBFS station_information.json. Download it again.") from None
    return Table(member.name, header, is_station_header(header, options), lambda at: iter([lambda: batch_of(rows, at)]))


def read_stations(table: Table, options: PrepareOptions) -> StationTable:
    found, columns = _columns(table.header, options), read_whole(table)
    keys = {
        table.header[at]: np.array([station_key(v) for v in columns[at].to_pylist()], object) for at in found["station"]
    }
    ids = next(iter(keys.values()))
    lat, lon = (as_numbers(columns[found[role][0]], table.semicolons) for role in ("lat", "lon"))
    placed = on_earth(lat, lon)
    # Totals, notes and repeated headers have no coordinates, and either no id or a telling word.
    words = TOTALS | {plain(table.header[found["station"][0]])}
    totals = np.any([[plain(value) in words for value in column.to_pylist()] for column in columns], axis=0)
    lone = np.sum([~is_nothing(column) for column in columns], axis=0) < 2
    kept = (ids != "") & (placed | ~(totals | lone))
    if not (kept & placed).any():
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
    )


def match(table: StationTable, ids: list[str], trips: np.ndarray) -> tuple[str, np.ndarray]:
    """The table's column that the trips use, and the row of each id in it, or -1."""

    def rows_in(column: str) -> np.ndarray:
        row_of = {key: row for row, key in enumerate(table.keys[column]) if key}
        return np.array([row_of.get(key, -1) for key in ids], int)

    column = best_matching({column: trips[rows_in(column) >= 0].sum() for column in table.keys})
    rows, used = rows_in(column), set(ids)
    # A spreadsheet turns 5329.10 into 5329.1. That is undone only where no other station could be meant.
    shortened = pd.Series([_shortened(key) for key in table.keys[column]])
    alone = shortened[~shortened.duplicated(keep=False)]
    spare = {short: row for row, short in alone.items() if short and table.keys[column][row] not in used}
    if mended := [at for at, key in enumerate(ids) if rows[at] < 0 and _shortened(key) in spare]:
        rows[mended] = [spare[_shortened(ids[at])] for at in mended]
        warn(f"These ids match {table.source} only apart from trailing zeros: {name_some(ids[at] for at in mended)}.")
    return column, rows


def _shortened(key: str) -> str:
    return key.rstrip("0") if re.fullmatch(r"\d+\.\d+", key) else ""
