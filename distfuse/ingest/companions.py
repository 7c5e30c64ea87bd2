"""The small files that go with a fit or a forecast: edges, holidays, new stations and future covariates."""

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.data.days import parse_day
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, name_some
from distfuse.ingest.columns import find_columns
from distfuse.ingest.covariates import read_covariates
from distfuse.ingest.stamps import DAY, UNREADABLE
from distfuse.ingest.stations import read_station_file
from distfuse.ingest.tables import first_table, read_whole
from distfuse.ingest.times import TimeReader
from distfuse.ingest.values import station_key
from distfuse.options import PrepareOptions

_ENDS = (
    [r"(from|source|start|origin|first)(station)?(id)?|(station|node)?(id)?(a|1|from)|stationid"],
    [r"(to|target|end|destination|second|neighbou?r|other)(station)?(id)?|(station|node)?(id)?(b|2|to)"],
)


def _rows_of(file: Location, has_header: Any) -> tuple[list[str], bool, list[list[str]]]:
    with first_table(file, has_header) as table:
        return table.header, table.recognised, [column.to_pylist() for column in read_whole(table)]


def spelt_as(ids: pd.Index, given: Iterable[object]) -> list[str]:
    """Each given id as `ids` spells it, if it is there in any spelling."""
    spellings = {station_key(name): name for name in ids} | {name: name for name in ids}
    return [spellings.get(str(name)) or spellings.get(station_key(str(name)), str(name)) for name in given]


def read_edges(edges: Any, ids: pd.Index) -> np.ndarray:
    """Pairs of positions in `ids`, from a file, a frame or a list of pairs."""
    source = "edges"
    if isinstance(edges, str | os.PathLike):
        source = str(file := Location.of(edges))
        header, named, columns = _rows_of(file, lambda row: all(find_columns(row, end) for end in _ENDS))
        if not named and len(header) > 1 and set(spelt_as(ids, header[:2])) & set(ids):  # the first row is an edge
            columns = [[first, *rest] for first, rest in zip(header, columns, strict=True)]
    else:
        frame = pd.DataFrame(edges)
        header, columns = list(map(str, frame.columns)), [frame[name].tolist() for name in frame]
    if len(columns) < 2 or not columns[0]:
        raise InputError(f"{source} has no edges. Give a row for each, with the columns `from` and `to`.")
    found = [find_columns(header, end) for end in _ENDS]
    ends = np.array([spelt_as(ids, columns[at]) for at in ([at[0] for at in found] if all(found) else (0, 1))])
    pairs = ids.get_indexer(ends.T.ravel())
    if (pairs < 0).any():
        unknown = name_some(f"'{name}'" for name in dict.fromkeys(ends.T.ravel()[pairs < 0]))
        raise InputError(f"{source} names stations that the dataset lacks: {unknown}. Correct or remove those rows.")
    return pairs.reshape(-1, 2)


def read_holiday_dates(given: Any) -> tuple[str, ...] | None:
    """The dates in a file or a list. None if `given` is a code instead."""
    if not isinstance(given, str | os.PathLike):
        return tuple(sorted({str(parse_day(day, "holidays")) for day in given}))
    if isinstance(given, str) and re.fullmatch(r"[\w:-]+", given) and not os.path.isfile(given):
        return None
    file = Location.of(given)
    reader = TimeReader(str(file), None)

    def dates_in(texts: list[str]) -> np.ndarray:
        texts = [text for text in texts if text and not text.startswith("#")]
        try:
            seconds = reader.settled([pa.array(texts, pa.string())], None).read(pa.array(texts, pa.string())).seconds
        except InputError:
            raise InputError(f"{file}: dates such as '{texts[-1]}' leave doubt. Write them as YYYY-MM-DD.") from None
        if (seconds == UNREADABLE).any():
            raise InputError(f"{file}: '{texts[np.argmax(seconds == UNREADABLE)]}' is not a day. Write YYYY-MM-DD.")
        return (seconds // DAY).astype("datetime64[D]")

    def is_first_row(row: list[str]) -> bool:
        return (
            any(row) and not row[0].startswith("#") and (any(map(_dated, row)) or bool(find_columns(row, ["date|day"])))
        )

    header, _, columns = _rows_of(file, is_first_row)
    dated = [[first, *rest] if _dated(first) else rest for first, rest in zip(header, columns, strict=True)]
    if not (dates := max(dated, key=lambda texts: sum(map(_dated, texts)), default=[])):
        raise InputError(f"{file} has no dates. Give one on each line, as YYYY-MM-DD.")
    return tuple(sorted(set(map(str, dates_in(dates)))))


def _dated(text: str) -> bool:
    return bool(re.fullmatch(r"\d{8}|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}( [\d:]+)?", text))


def read_forecast_stations(file: PathLike, known: pd.Index) -> pd.DataFrame:
    table = read_station_file(Location.of(file), PrepareOptions())
    return table.places.assign(station_id=spelt_as(known, next(iter(table.keys.values()))))


def read_forecast_covariates(file: PathLike, names: list[str], categories: Collection[str]) -> pd.DataFrame:
    """The columns `names` of a daily or hourly file, as they are."""
    found = read_covariates(PrepareOptions(covariates=[file], covariate=names), categories)
    table = pd.DataFrame({column.rule.name: column.values for column in found})
    return table.assign(time=table.index.to_numpy(np.int64).astype("datetime64[h]").astype("datetime64[ms]"))
