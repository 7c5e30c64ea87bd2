"""Reading latitudes and longitudes, whether they stand in two columns or in one."""

import re

import numpy as np
import pyarrow as pa

from distfuse.ingest.reading.columns import find_columns, plain
from distfuse.ingest.reading.names import BOTH_COORDINATES
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text


def coordinate_columns(table: Table, lat: list[int], lon: list[int], named: bool) -> tuple[int, int] | None:
    """Choose the columns of the latitude and the longitude from the candidates for each.

    The two are the same if one column holds both. `named` says that the user named the column.
    """
    best = [*lat[:1], *lon[:1]]
    may_hold_both = list(best)
    if len(best) == 1 or (not best and not named):
        may_hold_both += find_columns(table.header, BOTH_COORDINATES)
    for at in may_hold_both:
        if _holds_pairs(table.sample.columns[at], table.header[at]):
            return at, at
    return (lat[0], lon[0]) if lat and lon else None


def _holds_pairs(column: pa.Array, name: str) -> bool:
    return bool(on_earth(*_pairs(column[:200], name)).any())


def coordinates(table: Table, columns: dict[int, pa.Array], at: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes in the columns that `coordinate_columns` chose."""
    lat, lon = at
    if lat == lon:
        return _pairs(columns[lat], table.header[lat])
    return as_numbers(columns[lat], table.semicolons), as_numbers(columns[lon], table.semicolons)


def _pairs(column: pa.Array, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes in a column that holds both.

    The latitude is written first, except in WKT and GeoJSON or where a label says otherwise.
    """
    coded = as_text(column).dictionary_encode()
    named_reversed = bool(re.search("(lon|lng).*lat", plain(name)))

    def pair(text: str) -> list[float]:
        if re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", text):
            return [np.nan, np.nan]
        found = re.findall(r"[-+]?\d+\.\d+", text)
        if len(found) != 2:
            found = re.findall(r"[-+]?\d+,\d+", text) if "." not in text else re.findall(r"[-+]?[\d.]*\d", text)
        if len(found) != 2 or re.search(r"\d°? ?[SW]\b", text) or any(number.count(".") > 1 for number in found):
            return [np.nan, np.nan]
        numbers = [float(number.replace(",", ".")) for number in found]
        lon_first = named_reversed or re.match(r"(?i)\D*point|\W*(lon|lng|x)", text)
        return numbers[::-1] if lon_first else numbers

    distinct = np.array([pair(text) for text in coded.dictionary.to_pylist()]).reshape(-1, 2)
    pairs = distinct[coded.indices.to_numpy()]
    return pairs[:, 0], pairs[:, 1]


def on_earth(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Whether each pair is a real place. Operators write 0, 0 for a place that they do not know."""
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & ((lat != 0) | (lon != 0))


def in_metres(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return the places as points on a sphere, between which short distances are straight lines."""
    north, east = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    return 6_371_000 * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
