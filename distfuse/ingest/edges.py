"""Reading a user's own graph of neighbouring stations, from a file, a table or a list of pairs."""

import os
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import read_small_table
from distfuse.ingest.stations.matching import spelt_as
from distfuse.stats.graph import Graph

_ENDS = (
    [r"(from|source|src|start|origin|first|u)(station)?(id)?|(station|node|id)(id)?(a|1|from)|stationid"],
    [r"(to|target|dst|end|destination|second|neighbou?r|other|v)(station)?(id)?|(station|node|id)(id)?(b|2|to)"],
)


def read_edges(edges: Any, ids: pd.Index) -> np.ndarray:
    """Return pairs of positions in `ids`, from a file, a frame, a list of pairs or a dict of neighbours."""
    if isinstance(edges, str | os.PathLike):
        file = Location.of(edges)
        source = str(file)
        header, columns = _columns_of_file(file, ids)
    else:
        source = "edges"
        header, columns = _columns_of_pairs(edges)
    if len(columns) < 2 or not columns[0]:
        raise InputError(f"{source} has no edges. Give a row for each, with the columns `from` and `to`.")
    ends = np.array([spelt_as(ids, columns[at]) for at in _end_columns(source, header, len(columns))])
    names = ends.T.ravel()
    positions = ids.get_indexer(names)
    if (positions < 0).any():
        unknown = name_some(f"'{name}'" for name in dict.fromkeys(names[positions < 0]))
        raise InputError(f"{source} names stations that the dataset lacks: {unknown}. Correct or remove those rows.")
    return positions.reshape(-1, 2)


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
    except (TypeError, ValueError):
        raise InputError(
            "edges are no pairs of stations. Give a file, a table, pairs or lists of neighbours."
        ) from None
    return list(map(str, frame.columns)), [frame[name].tolist() for name in frame]


def _end_columns(source: str, header: list[str], width: int) -> list[int]:
    """Return the positions of the two columns of stations, which need no names if there are no others."""
    candidates = [find_columns(header, end) for end in _ENDS]
    if all(candidates):
        return [found[0] for found in candidates]
    if width > 2:
        raise InputError(f"{source} has {width} columns. Name the two with the stations `from` and `to`.")
    return [0, 1]


def graph_of(edges: object, dataset: Dataset) -> Graph | None:
    """Return the user's own graph of the dataset's stations, or None if no edges are given."""
    if edges is None:
        return None
    return Graph.from_pairs(read_edges(edges, dataset.ids), len(dataset.stations))
