"""Reading a user's own graph of neighbouring stations, from a file, a table, pairs, networkx or a matrix."""

import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns, named_column
from distfuse.ingest.reading.formats import read_small_table
from distfuse.ingest.stations.matching import spelt_as
from distfuse.stats.graph import Graph

_ENDS = (
    [r"(from|source|src|start|origin|first|u)(station)?(id)?|(station|node|id)(id)?(a|1|from)|stationid"],
    [r"(to|target|dst|end|destination|second|neighbou?r|other|v)(station)?(id)?|(station|node|id)(id)?(b|2|to)"],
)
_WEIGHT = "weight"


def graph_of(edges: Any, dataset: Dataset, weight: str | None = None, weighted: bool = True) -> Graph | None:
    """Return the user's own graph of the dataset's stations, or None if no edges are given.

    `weight` names the column or attribute with the edges' weights. A matrix holds its own. A model that is not
    `weighted` takes none.
    """
    ids = dataset.ids
    if edges is None:
        if weight is not None:
            raise InputError("--edge-weight names a column of the edges, and none are given. Give --edges too.")
        return None
    if sparse.issparse(edges):
        if not dataset.has_station_table:
            raise InputError("edges is a matrix, which does not name its rows. Give `stations` too, in the same order.")
        source = "edges"
        pairs, weights = _entries_of_matrix(edges, len(ids))
        is_unused = not weighted and len(np.unique(weights)) > 1
    else:
        source, header, columns = _table_of(edges, ids)
        pairs = _positions(source, header, columns, ids, weight)
        weights = np.ones(len(pairs)) if weight is None else _column_of_weights(source, header, columns, weight)
        is_unused = weight is None and named_column(header, _WEIGHT) is not None
    if is_unused:
        remedy = (
            "To use them, name their column with --edge-weight."
            if weighted
            else "Only `fit`, `cv` and `study` use them."
        )
        warn(f"The weights in {source} are not used, so every edge counts the same. {remedy}")
    if not weighted:
        return Graph.from_pairs(pairs, len(ids))
    _check_weights(source, pairs, weights, ids)
    return Graph.from_pairs(pairs, len(ids), weights)


def _entries_of_matrix(matrix: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    if matrix.shape != (size, size):
        raise InputError(
            f"edges is a matrix of shape {matrix.shape}, and there are {size} stations. "
            "Give it a row and a column for each, in the order of the station table."
        )
    entries = sparse.coo_array(matrix, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return np.column_stack([entries.row, entries.col]), entries.data.astype(float)


def _table_of(edges: Any, ids: pd.Index) -> tuple[str, list[str], list[list[Any]]]:
    """Return what messages call the edges, and their header and columns."""
    if isinstance(edges, str | os.PathLike):
        file = Location.of(edges)
        return str(file), *_columns_of_file(file, ids)
    if hasattr(edges, "adj") and hasattr(edges, "edges"):  # a graph of networkx
        rows = [attributes | {"from": one, "to": other} for one, other, attributes in edges.edges(data=True)]
        edges = pd.DataFrame(rows, columns=list(dict.fromkeys(["from", "to", *(name for row in rows for name in row)])))
    return "edges", *_columns_of_pairs(edges)


def _positions(
    source: str, header: list[str], columns: list[list[Any]], ids: pd.Index, weight: str | None
) -> np.ndarray:
    """Return each edge as a pair of positions in `ids`."""
    if len(columns) < 2 or not columns[0]:
        raise InputError(f"{source} has no edges. Give a row for each, with the columns `from` and `to`.")
    ends = np.array([spelt_as(ids, columns[at]) for at in _end_columns(source, header, weight or _WEIGHT)])
    names = ends.T.ravel()
    positions = ids.get_indexer(names)
    if (positions < 0).any():
        unknown = name_some(f"'{name}'" for name in dict.fromkeys(names[positions < 0]))
        raise InputError(f"{source} names stations that the dataset lacks: {unknown}. Correct or remove those rows.")
    return positions.reshape(-1, 2)


def _column_of_weights(source: str, header: list[str], columns: list[list[Any]], name: str) -> np.ndarray:
    at = named_column(header, name)
    if at is None:
        raise InputError(f"--edge-weight names '{name}', which {source} lacks. It has {name_some(header, 20)}.")
    values = pd.Series(columns[at], dtype=object)
    with_points = values.map(lambda value: value.replace(",", ".") if isinstance(value, str) else value)
    return pd.to_numeric(with_points, errors="coerce").to_numpy(float, na_value=np.nan)


def _check_weights(source: str, pairs: np.ndarray, weights: np.ndarray, ids: pd.Index) -> None:
    def edge(marked: np.ndarray) -> str:
        one, other = ids[pairs[marked.argmax()]]
        return f"{source}: the edge between '{one}' and '{other}'"

    is_bad = ~(np.isfinite(weights) & (weights >= 0))
    if is_bad.any():
        value = weights[is_bad][0]
        fault = "no number for its weight" if np.isnan(value) else f"the weight {value:g}"
        raise InputError(f"{edge(is_bad)} has {fault}. Give a number above 0, or 0 for no edge.")
    first_weights = pd.Series(weights).groupby([pairs.min(axis=1), pairs.max(axis=1)]).transform("first")
    differs = ~np.isclose(weights, first_weights, rtol=1e-9, atol=0) & (pairs[:, 0] != pairs[:, 1])
    if differs.any():
        raise InputError(
            f"{edge(differs)} has two different weights. Edges have no direction, so give one, such as their mean."
        )


def _columns_of_file(file: Location, ids: pd.Index) -> tuple[list[str], list[list[Any]]]:
    """Return a file's header and columns. Its first row may already be an edge."""

    def is_edge(row: list[str]) -> bool:
        return len(row) > 1 and ids.isin(spelt_as(ids, row[:2])).any()

    def is_first_row(row: list[str]) -> bool:
        return is_edge(row) or all(find_columns(row, end) for end in _ENDS)

    header, columns = read_small_table(file, is_first_row)
    if is_edge(header):
        columns = [[first, *rest] for first, rest in zip(header, columns, strict=True)]
    return header, columns


def _columns_of_pairs(edges: Any) -> tuple[list[str], list[list[Any]]]:
    try:
        if isinstance(edges, dict):
            edges = [(station, neighbour) for station in edges for neighbour in edges[station]]
        frame = edges.to_pandas() if hasattr(edges, "to_pandas") else pd.DataFrame(edges)
        if list(frame) == [0, 1, 2]:
            frame = frame.set_axis(["from", "to", _WEIGHT], axis=1)
    except (TypeError, ValueError):
        raise InputError(
            "edges are no pairs of stations. Give a file, a table, pairs or lists of neighbours."
        ) from None
    return list(map(str, frame.columns)), [frame[name].tolist() for name in frame]


def _end_columns(source: str, header: list[str], weight: str) -> list[int]:
    """Return the positions of the two columns of stations, which need no names if the only other is the weight."""
    candidates = [find_columns(header, end) for end in _ENDS]
    if all(candidates):
        return [found[0] for found in candidates]
    others = [at for at in range(len(header)) if at != named_column(header, weight)]
    if len(others) != 2:
        raise InputError(f"{source} has {len(header)} columns. Name the two with the stations `from` and `to`.")
    return others
