"""The small files that go with a fit or a forecast: edges and holidays."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.data.days import parse_day
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import first_table
from distfuse.ingest.reading.table import IsHeader, read_whole
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.times.grammar import DAY, UNREADABLE, Fields
from distfuse.ingest.times.reader import TimeReader

_ENDS = (
    [r"(from|source|src|start|origin|first|u)(station)?(id)?|(station|node|id)(id)?(a|1|from)|stationid"],
    [r"(to|target|dst|end|destination|second|neighbou?r|other|v)(station)?(id)?|(station|node|id)(id)?(b|2|to)"],
)


def _rows_of(file: Location, is_first_row: IsHeader) -> tuple[list[str], list[list[str]]]:
    try:
        with first_table(file, is_first_row) as table:
            return table.header, [column.to_pylist() for column in read_whole(table)]
    except InputError as error:
        # No option applies to these files.
        raise InputError(re.sub(r"Name [\w ]+ with --encoding.*", "Save it as UTF-8.", str(error))) from None


def spelt_as(ids: pd.Index, given: Iterable[object]) -> list[str]:
    """Each given id as `ids` spells it, if it is there in any spelling."""
    spellings = {station_key(name): name for name in ids} | {name: name for name in ids}
    return [spellings.get(str(name)) or spellings.get(station_key(str(name)), str(name)) for name in given]


def read_edges(edges: Any, ids: pd.Index) -> np.ndarray:
    """Pairs of positions in `ids`, from a file, a frame, a list of pairs or a dict of neighbours."""
    source = "edges"

    def is_edge(row: list[str]) -> bool:
        return len(row) > 1 and ids.isin(spelt_as(ids, row[:2])).any()

    if isinstance(edges, str | os.PathLike):
        source = str(file := Location.of(edges))
        header, columns = _rows_of(file, lambda row: is_edge(row) or all(find_columns(row, end) for end in _ENDS))
        if is_edge(header):
            columns = [[first, *rest] for first, rest in zip(header, columns, strict=True)]
    else:
        try:
            pairs = [(s, t) for s in edges for t in edges[s]] if isinstance(edges, dict) else edges
            frame = pairs.to_pandas() if hasattr(pairs, "to_pandas") else pd.DataFrame(pairs)
        except (TypeError, ValueError):
            raise InputError(
                "edges are no pairs of stations. Give a file, a table, pairs or lists of neighbours."
            ) from None
        header, columns = list(map(str, frame.columns)), [frame[name].tolist() for name in frame]
    if len(columns) < 2 or not columns[0]:
        raise InputError(f"{source} has no edges. Give a row for each, with the columns `from` and `to`.")
    found = [find_columns(header, end) for end in _ENDS]
    if len(columns) > 2 and not all(found):
        raise InputError(f"{source} has {len(columns)} columns. Name the two with the stations `from` and `to`.")
    ends = np.array([spelt_as(ids, columns[at]) for at in ([at[0] for at in found] if all(found) else (0, 1))])
    pairs = ids.get_indexer(ends.T.ravel())
    if (pairs < 0).any():
        unknown = name_some(f"'{name}'" for name in dict.fromkeys(ends.T.ravel()[pairs < 0]))
        raise InputError(f"{source} names stations that the dataset lacks: {unknown}. Correct or remove those rows.")
    return pairs.reshape(-1, 2)


def read_holiday_dates(given: Any) -> tuple[str, ...] | None:
    """The dates in a file or a list. None if `given` is a code instead."""
    if isinstance(given, str) and re.fullmatch(r"[\w:-]+", given) and not os.path.isfile(given):
        return None
    if isinstance(given, str | os.PathLike):
        days = _days_in(Location.of(given))
    else:
        days = [parse_day(day, "holidays") for day in (given if isinstance(given, Iterable) else [given])]
    if not len(days):
        raise InputError(f"holidays {given} has no dates. Give a code such as US, or dates as YYYY-MM-DD.")
    return tuple(sorted(set(map(str, days))))


def _days_in(file: Location) -> list[np.datetime64]:
    def dated(texts: list[str]) -> np.ndarray:
        return Fields(pa.array(texts, pa.string())).matched

    header, columns = _rows_of(file, lambda row: any(row) and not row[0].startswith("#") and bool(dated(row).any()))
    columns = [[first, *rest] for first, rest in zip(header, columns, strict=True)]
    if not (with_dates := [texts for texts in columns if dated(texts).any()]):
        return []
    if len(with_dates) > 1 or any(set(texts) == {"0", "1"} for texts in columns):
        raise InputError(f"{file} has ranges of days or marks some of them. List only the holidays, one on each line.")
    text = pa.array([text for text in with_dates[0] if text and not text.startswith("#")], pa.string())
    try:
        seconds = TimeReader(str(file), None).settled([text], None).read(text).seconds
    except InputError:
        raise InputError(f"{file}: dates such as '{text[-1]}' leave doubt. Write them as YYYY-MM-DD.") from None
    if (seconds == UNREADABLE).any():
        raise InputError(f"{file}: '{text[int(np.argmax(seconds == UNREADABLE))]}' is not a day. Write YYYY-MM-DD.")
    return list((seconds // DAY).astype("datetime64[D]"))
