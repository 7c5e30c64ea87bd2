"""Converting the tables that Python callers have (pandas with any dtypes, polars or Arrow) to plain pandas."""

import os
from typing import Any

import pandas as pd
import pyarrow as pa

from distfuse.errors import InputError


def frame_or_path(given: Any, name: str, many: bool = False) -> Any:
    """Convert a table to a frame with numpy's dtypes. A path, with `many` a list of them, and None pass as they are."""
    is_list = many and isinstance(given, list | tuple) and len(given) > 0
    paths = given if is_list else [given]
    if given is None or all(isinstance(path, str | os.PathLike) for path in paths):
        return given
    if hasattr(given, "collect") and hasattr(given, "collect_schema"):  # polars' lazy frame
        given = given.collect()
    if isinstance(given, pd.DataFrame) and hasattr(given, "to_crs"):  # a GeoDataFrame
        given = _with_coordinates(given)
    if isinstance(given, pd.DataFrame):
        return _without_arrow_dtypes(given)
    table = _as_arrow_table(given)
    if table is None:
        message = f"{name} is a {type(given).__name__}. Give a path, or a pandas, polars or Arrow table."
        if name == "covariates" and isinstance(given, int):
            message += f" To forecast {given} hours, give hours={given}."
        raise InputError(message)
    return pd.concat([_plain(column) for column in table.columns], axis=1, keys=table.column_names)


def _with_coordinates(places: Any) -> pd.DataFrame:
    """Put `lat` and `lon` in place of a GeoDataFrame's geometry. A region gets a point that lies inside it."""
    points = places.geometry.representative_point()
    if points.crs is not None:
        points = points.to_crs("EPSG:4326")
    table = pd.DataFrame(places.drop(columns=places.geometry.name)).assign(lat=points.y, lon=points.x)
    return table if "station_id" in table else table.reset_index()


def _without_arrow_dtypes(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            column = pa.chunked_array(frame.iloc[:, at].array.__arrow_array__())
            frame.isetitem(at, _plain(column).array)
    return frame


def _as_arrow_table(given: Any) -> pa.Table | None:
    if not hasattr(given, "__arrow_c_stream__") and not isinstance(given, pa.RecordBatch):
        return None
    try:
        return pa.table(given)
    except (pa.ArrowException, TypeError):
        return None


def _plain(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):  # pandas takes no unsigned codes, and no views of text
        chunks = [_without_views(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        return pa.chunked_array(chunks or [[]]).to_pandas().astype("category")
    return _without_views(column).to_pandas(date_as_object=False)


def _without_views(column: Any) -> Any:
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def with_ids_as(table: pd.DataFrame, kind: Any) -> pd.DataFrame:
    """Cast the stations' ids to the `id_type` that the caller asked for."""
    if kind is str or "station_id" not in table:
        return table
    try:
        return table.assign(station_id=table["station_id"].astype(kind))
    except (ValueError, TypeError, OverflowError, KeyError):
        raise InputError(
            f"id_type is {kind!r}, which the stations' ids are not. Give str, or int if all are numbers."
        ) from None
