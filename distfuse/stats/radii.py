"""How connected the stations are at each radius, and which radii are worth trying."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.stats.graph import PAPER_RADII, Graph, spatial_index

MOST_ISOLATED = 0.02  # gives the paper's choices: 750 m for Seoul and New York, 1500 m for San Francisco
MOST_NEIGHBOURS = 200
DOUBLINGS = PAPER_RADII[0] * 2.0 ** np.arange(-5, 16)


def neighbour_table(graphs: Iterable[tuple[float | None, Graph]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "radius": radius,
            "mean": graph.degrees.mean(),
            "median": np.median(graph.degrees),
            "sd": graph.degrees.std(ddof=1) if graph.size > 1 else 0.0,
            "components": graph.components.max() + 1,
            "percent_unconnected": 100 * (graph.degrees == 0).mean(),
        }
        for radius, graph in graphs
    )


def useful_radii(stations: pd.DataFrame) -> list[float]:
    """Return the paper's radii, halved and doubled for as long as the graph is neither nearly empty nor too dense."""
    if not has_coordinates(stations):
        return [0.0]
    tree = spatial_index(stations)
    radii: list[float] = []
    for radius in DOUBLINGS.tolist():
        neighbours = tree.count_neighbors(tree, radius) / tree.n - 1
        if neighbours > MOST_NEIGHBOURS and radii:
            break
        if neighbours >= min(0.5, tree.n - 1):
            radii.append(radius)
        if neighbours >= tree.n - 1:
            break
    return radii


def recommended_radius(stations: pd.DataFrame) -> float:
    """Return the smallest useful radius that leaves hardly any station alone."""
    if not has_coordinates(stations):
        return 0.0
    tree = spatial_index(stations)
    radii = useful_radii(stations)
    metres_to_nearest, _ = tree.query(tree.data, [2])  # the first is the station itself
    for radius in radii:
        if (metres_to_nearest >= radius).mean() <= MOST_ISOLATED:
            return radius
    return radii[-1]
