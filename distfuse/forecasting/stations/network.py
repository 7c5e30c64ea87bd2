"""Which stations lend strength to which."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from distfuse.model.graph import Graph
from distfuse.model.new_stations import DONORS, nearest_donors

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
        """An unknown capacity counts as the median one."""
        known = self.stations.get("capacity", pd.Series(np.nan, self.stations.index))
        return known.fillna(known.median() if known.notna().any() else 1).to_numpy(float)

    def borrowed(self, values: np.ndarray, able: np.ndarray) -> np.ndarray:
        """What each station's row of `values` would be if it had its donors' per dock."""
        docks = self.docks[:, None]
        return (docks * (self._donors(able) @ (values.reshape(len(docks), -1) / docks))).reshape(values.shape)

    def _donors(self, able: np.ndarray) -> sparse.csr_array:
        """Each row has weights that add up to 1: over the station's neighbours in the user's own graph if any are
        `able`, and else over the nearest others that are."""
        size, candidates = len(self.stations), np.flatnonzero(able)
        nearest, weights = nearest_donors(self.stations.iloc[candidates], self.stations, DONORS + 1)
        if len(candidates) > 1:
            weights[candidates[nearest] == np.arange(size)[:, None]] = 0
        rows, columns = np.repeat(np.arange(size), nearest.shape[1]), candidates[nearest].ravel()
        weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()
        if self.own_graph:
            kept = able[self.own_graph.neighbours]
            owners, others = self.own_graph.owners[kept].astype(int), self.own_graph.neighbours[kept].astype(int)
            degrees = np.bincount(owners, minlength=size)
            weights = np.r_[weights * (degrees[rows] == 0), 1 / degrees[owners]]
            rows, columns = np.r_[rows, owners], np.r_[columns, others]
        return sparse.csr_array((weights, (rows, columns)), shape=(size, size))

    @cached_property
    def nearby(self) -> sparse.csr_array:
        """The matrix that totals a few other stations for each."""
        size = len(self.stations)
        if self.own_graph:
            rows, columns = self.own_graph.owners.astype(int), self.own_graph.neighbours.astype(int)
        else:
            nearest = nearest_donors(self.stations, self.stations, NEAREST + 1)[0]
            rows, columns = np.repeat(np.arange(size), nearest.shape[1]), nearest.ravel()
        return sparse.csr_array(((rows != columns).astype(np.float32), (rows, columns)), shape=(size, size))
