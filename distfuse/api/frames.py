"""Converting the tables that Python callers have (pandas with any dtypes, polars or Arrow) to plain pandas."""

import os
from typing import Any

import pandas as pd
import pyarrow as pa

from distfuse.errors import InputError


def frame_or_path(given: Any, name: str, many: bool = False) -> Any:
    """A frame with numpy's dtypes. A path, with `many` a list of them, and None pass as they are."""
    paths = given if many and isinstance(given, list | tuple) and given else [given]
    if given is None or all(isinstance(path, str | os.PathLike) for path in paths):
        return given
    if hasattr(given, "collect") and hasattr(given, "collect_schema"):  # polars' lazy frame
        given = given.collect()
    if isinstance(given, pd.DataFrame):
        frame = given.copy(deep=False)
        for at, dtype in enumerate(frame.dtypes):
            if isinstance(dtype, pd.ArrowDtype):
                frame.isetitem(at, _plain(pa.chunked_array(frame.iloc[:, at].array.__arrow_array__())).array)
        return frame
    try:
        table = pa.table(given) if hasattr(given, "__arrow_c_stream__") or isinstance(given, pa.RecordBatch) else None
    except (pa.ArrowException, TypeError):
        table = None
    if table is None:
        hint = f" To forecast {given} hours, give hours={given}." * (name == "covariates" and isinstance(given, int))
        raise InputError(f"{name} is a {type(given).__name__}. Give a path, or a pandas, polars or Arrow table.{hint}")
    return pd.concat([_plain(column) for column in table.columns], axis=1, keys=table.column_names)


def _plain(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):  # pandas takes no unsigned codes, and no views of text
        chunks = [_without_views(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks or [[]]).to_pandas().astype("category")
    return _without_views(column).to_pandas(date_as_object=False)


def _without_views(column: Any) -> Any:
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def with_ids_as(table: pd.DataFrame, kind: Any) -> pd.DataFrame:
    if kind is str or "station_id" not in table:
        return table
    try:
        return table.assign(station_id=table["station_id"].astype(kind))
    except (ValueError, TypeError, OverflowError, KeyError):
        raise InputError(
            f"id_type is {kind!r}, which the stations' ids are not. Give str, or int if all are numbers."
        ) from None
