"""The graph of neighbouring stations, made from a radius or from a user's own edges."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pyproj import Geod
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from distfuse.data.checks import has_coordinates
from distfuse.errors import InputError
from distfuse.limits import free_memory
from distfuse.options import check_non_negative

WGS84 = Geod(ellps="WGS84")
PAPER_RADII = (375.0, 750.0, 1500.0, 3000.0)
BYTES_PER_EDGE = 340  # the solver's state for one direction of one edge, with the largest calendar


@dataclass(frozen=True)
class Graph:
    """An undirected graph: station s has the neighbours `neighbours[starts[s]:starts[s + 1]]`."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray | None = None  # beside `neighbours`; None if all are 1

    @classmethod
    def from_pairs(cls, pairs: np.ndarray, size: int, weights: np.ndarray | None = None) -> "Graph":
        """Make the graph of `size` stations with these edges. Direction, repeats and loops are ignored.

        A weight of 0 is no edge. Repeats of an edge must have the same weight.
        """
        is_edge = pairs[:, 0] != pairs[:, 1]
        if weights is not None:
            is_edge &= weights > 0
            weights = weights[is_edge]
        pairs = pairs.compress(is_edge, axis=0).astype(np.int32)
        both_ways = (np.r_[pairs[:, 0], pairs[:, 1]], np.r_[pairs[:, 1], pairs[:, 0]])
        matrix = sparse.csr_array((np.ones(2 * len(pairs), bool), both_ways), shape=(size, size))
        matrix.sum_duplicates()
        graph = cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32))
        if weights is None or (weights == 1).all():
            return graph
        _, firsts = np.unique(np.ravel_multi_index(both_ways, (size, size)), return_index=True)
        return replace(graph, weights=np.tile(weights.astype(float), 2)[firsts])

    @classmethod
    def from_table(cls, table: pd.DataFrame, ids: pd.Series) -> "Graph":
        positions = pd.Index(ids).get_indexer(table[["from", "to"]].to_numpy().ravel())
        weights = table["weight"].to_numpy() if "weight" in table else None
        return cls.from_pairs(positions.reshape(-1, 2), len(ids), weights)

    @classmethod
    def empty(cls, size: int) -> "Graph":
        return cls.from_pairs(np.empty((0, 2), int), size)

    @classmethod
    def within(cls, stations: pd.DataFrame, radius: float) -> "Graph":
        """Join the stations that are closer than `radius` metres on the WGS84 ellipsoid."""
        check_radius(stations, radius)
        if not has_coordinates(stations):
            return cls.empty(len(stations))
        tree = spatial_index(stations)
        pairs = tree.query_pairs(radius, output_type="ndarray")
        # A chord is never longer than its geodesic, so the tree misses no pair; only near ties need the geodesic.
        apart = tree.data.take(pairs[:, 0], axis=0) - tree.data.take(pairs[:, 1], axis=0)
        chords = np.sqrt(np.einsum("ij,ij->i", apart, apart))
        close = chords * (1 + (chords / WGS84.b) ** 2) + 1e-3 < radius
        doubtful = pairs[~close]
        if len(doubtful):
            close[~close] = distances(stations.iloc[doubtful[:, 0]], stations.iloc[doubtful[:, 1]]) < radius
        return cls.from_pairs(pairs.compress(close, axis=0), len(stations))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def strengths(self) -> np.ndarray:
        """The sum of each station's weights."""
        return self.degrees if self.weights is None else np.bincount(self.owners, self.weights, self.size)

    @property
    def mean_strength(self) -> float:
        """The stations' mean strength, and at least that of one edge."""
        return max(float(self.strengths.mean()), 1.0 if self.weights is None else float(self.weights.mean()))

    def with_mean_weight_one(self) -> tuple["Graph", float]:
        """Return the graph with its weights divided by their mean, and that mean."""
        if self.weights is None:
            return self, 1.0
        mean = float(self.weights.mean())
        return replace(self, weights=self.weights / mean), mean

    @cached_property
    def owners(self) -> np.ndarray:
        """The station whose list each entry of `neighbours` is in."""
        return np.repeat(np.arange(self.size, dtype=np.uint32), self.degrees)

    @cached_property
    def components(self) -> np.ndarray:
        """Each station's connected component, numbered from 0."""
        edges = (np.ones(len(self.neighbours)), self.neighbours, self.starts)
        matrix = sparse.csr_array(edges, shape=(self.size, self.size))
        _, labels = connected_components(matrix, directed=False)
        return labels.astype(np.uint32)

    def groups_joined_by(self, stations: np.ndarray) -> np.ndarray:
        """Number the groups that arise if each of the marked `stations` is joined to all its neighbours."""
        if not stations.any():
            return np.arange(self.size)
        edges = stations[self.owners]
        return components_of(self.size, self.owners[edges], self.neighbours[edges])

    def pairs(self) -> np.ndarray:
        """List each edge once, as edges x 2."""
        return np.column_stack([self.owners, self.neighbours])[self.owners < self.neighbours].astype(np.int64)

    def table(self, ids: pd.Series) -> pd.DataFrame:
        table = pd.DataFrame(ids.to_numpy()[self.pairs()], columns=["from", "to"])
        return table if self.weights is None else table.assign(weight=self.weights[self.owners < self.neighbours])


def components_of(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected components of `size` nodes, with an edge from each of `first` to its match in `second`."""
    edges = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(edges, directed=False)[1].astype(np.int64)


def spatial_index(places: pd.DataFrame) -> KDTree:
    """Build a tree over earth-centred coordinates in metres, which know no date line and no pole."""
    lat, lon = np.radians(places["lat"].to_numpy(float)), np.radians(places["lon"].to_numpy(float))
    normal = WGS84.a / np.sqrt(1 - WGS84.es * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    height = normal * (1 - WGS84.es) * np.sin(lat)
    return KDTree(np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height]))


def distances(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    """Return the metres between the places in matching rows."""
    _, _, metres = WGS84.inv(
        first["lon"].tolist(), first["lat"].tolist(), second["lon"].tolist(), second["lat"].tolist()
    )
    return np.array(metres)


def mean_degree(stations: pd.DataFrame, radius: float) -> float:
    """Return the mean number of neighbours, by counting the edges without listing them."""
    if not has_coordinates(stations):
        return 0.0
    tree = spatial_index(stations)
    return tree.count_neighbors(tree, radius) / tree.n - 1


def check_radius(stations: pd.DataFrame, radius: float) -> None:
    """Refuse a radius whose edges would not fit."""
    check_non_negative("radius", radius)
    if len(stations) ** 2 * BYTES_PER_EDGE < 1e7:  # asking what is free takes a good part of a small fit
        return
    affordable = free_memory() / 2 / BYTES_PER_EDGE
    if len(stations) ** 2 <= affordable:
        return
    edges = mean_degree(stations, radius) * len(stations)
    if edges > affordable:
        raise InputError(
            f"radius {radius:g} m gives each station {edges / len(stations):,.0f} neighbours, and those edges would "
            f"need {edges * BYTES_PER_EDGE / 1e9:,.1f} GB of memory, over half of what is free. "
            "Choose a smaller radius."
        )


def graph_checksum(graph: Graph | None) -> str | None:
    if graph is None:
        return None
    weights = b"" if graph.weights is None else graph.weights.astype("<f8").tobytes()
    return hashlib.sha256(graph.pairs().astype("<i8").tobytes() + weights).hexdigest()
