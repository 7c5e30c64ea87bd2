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
    """Pairs of positions in `ids`, from a file, a frame, a list of pairs or a dict of neighbours."""
    source = "edges"

    def is_edge(row: list[str]) -> bool:
        return len(row) > 1 and ids.isin(spelt_as(ids, row[:2])).any()

    if isinstance(edges, str | os.PathLike):
        source = str(file := Location.of(edges))
        header, columns = read_small_table(
            file, lambda row: is_edge(row) or all(find_columns(row, end) for end in _ENDS)
        )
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


def graph_of(edges: object, dataset: Dataset) -> Graph | None:
    return None if edges is None else Graph.from_pairs(read_edges(edges, dataset.ids), len(dataset.stations))
