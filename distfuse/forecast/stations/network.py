"""The stations of a forecaster, and which of them count as each other's neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from distfuse.data.checks import has_coordinates
from distfuse.stats.graph import Graph
from distfuse.stats.neighbours import averaging_matrix, nearest_donors

NEAREST = 6  # whose last hours say something of a station's next


@dataclass(frozen=True)
class Network:
    stations: pd.DataFrame
    radius: float | None  # None with the user's own graph
    own_graph: Graph | None

    @cached_property
    def graph(self) -> Graph:
        return self.own_graph or Graph.within(self.stations, self.radius or 0)

    @property
    def docks(self) -> np.ndarray:
        """Each station's capacity. An unknown one counts as the median."""
        known = self.stations.get("capacity", pd.Series(np.nan, self.stations.index))
        typical = known.median() if known.notna().any() else 1
        return known.fillna(typical).to_numpy(float)

    @property
    def latitude(self) -> float:
        """The city's latitude. Without coordinates it is the equator's, where no season is expected."""
        return float(self.stations["lat"].fillna(0).median())

    def mean_of_neighbours(self, values: np.ndarray, able: np.ndarray) -> np.ndarray:
        """For each station, the arithmetic mean of its `able` neighbours' `values` per dock, times its own docks."""
        docks = self.docks[:, None]
        averaging = averaging_matrix(self.stations, able, self.own_graph)
        mean_per_dock = averaging @ (values.reshape(len(docks), -1) / docks)
        return (docks * mean_per_dock).reshape(values.shape)

    @cached_property
    def nearby(self) -> sparse.csr_array:
        """The matrix that totals a few other stations for each."""
        size = len(self.stations)
        if self.own_graph or not has_coordinates(self.stations):
            rows = self.graph.owners.astype(int)
            columns = self.graph.neighbours.astype(int)
        else:
            nearest = nearest_donors(self.stations, self.stations, NEAREST + 1)[0]
            rows = np.repeat(np.arange(size), nearest.shape[1])
            columns = nearest.ravel()
        is_another = (rows != columns).astype(np.float32)
        return sparse.csr_array((is_another, (rows, columns)), shape=(size, size))
