"""Weights for borrowing from nearby stations, for a station that has few counts of its own or none.

The paper's model averages the neighbours' log profiles with them, and the forecaster their trips per dock.
"""

import math

import numpy as np
import pandas as pd
from scipy import sparse

from distfuse.data.checks import has_coordinates
from distfuse.stats.graph import Graph, spatial_index

DONORS = 8
SAMPLED_DONORS = 50
NEAREST_METRES = 50  # so that a station across the street does not take all the weight


def nearest_donors(donors: pd.DataFrame, stations: pd.DataFrame, most: int = DONORS) -> tuple[np.ndarray, np.ndarray]:
    """Return for each station the positions of the nearest donors, and their weights by inverse distance.

    Without coordinates, every station takes the same even sample of the donors.
    """
    if not (has_coordinates(donors) and has_coordinates(stations)):
        stride = math.ceil(len(donors) / SAMPLED_DONORS)
        sample = np.tile(np.arange(0, len(donors), stride), (len(stations), 1))
        return sample, np.full(sample.shape, 1 / sample.shape[1])
    ranks = np.arange(1, min(most, len(donors)) + 1)
    metres, nearest = spatial_index(donors).query(spatial_index(stations).data, ranks)
    weights = 1 / np.maximum(metres, NEAREST_METRES)
    return nearest, weights / weights.sum(axis=1, keepdims=True)


def averaging_matrix(stations: pd.DataFrame, able: np.ndarray, own_graph: Graph | None = None) -> sparse.csr_array:
    """Return stations x stations: each row has weights that add up to 1, over other stations that are `able` to lend.

    Those are the station's neighbours in the user's own graph if any of them are able, and otherwise the nearest.
    """
    size = len(stations)
    candidates = np.flatnonzero(able)
    nearest, weights = nearest_donors(stations.iloc[candidates], stations, DONORS + 1)
    if len(candidates) > 1:
        is_itself = candidates[nearest] == np.arange(size)[:, None]
        weights[is_itself] = 0
    rows = np.repeat(np.arange(size), nearest.shape[1])
    columns = candidates[nearest].ravel()
    weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()
    if own_graph:
        kept = able[own_graph.neighbours]
        owners = own_graph.owners[kept].astype(int)
        others = own_graph.neighbours[kept].astype(int)
        degrees = np.bincount(owners, minlength=size)
        weights = np.r_[weights * (degrees[rows] == 0), 1 / degrees[owners]]
        rows, columns = np.r_[rows, owners], np.r_[columns, others]
    return sparse.csr_array((weights, (rows, columns)), shape=(size, size))
