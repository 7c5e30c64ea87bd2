"""The paper's measure of complexity: how many distinct values the penalties leave, and which ones are fused."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from distfuse.data.times import HOURS_PER_DAY
from distfuse.lasso.model import LassoModel


def _components(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected components of `size` nodes, with an edge from each of `first` to its match in `second`."""
    edges = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(edges, directed=False)[1]


def station_groups(model: LassoModel) -> np.ndarray:
    """Return each station's group. A fused neighbourhood is fused in every layer at once."""
    graph = model.graph()
    fused = model.structure.fused_neighbourhoods[graph.owners]
    return _components(graph.size, graph.owners[fused], graph.neighbours[fused])


def hour_groups(model: LassoModel) -> np.ndarray:
    """Return stations x hourly coefficients: the components of the multilayer network, round midnight too."""
    layout = model.calendar.layout
    groups = station_groups(model)
    nodes = groups[:, None].astype(np.int64) * layout.hourly_size + np.arange(layout.hourly_size)
    fused = model.structure.fused_hours
    size = (groups.max() + 1) * layout.hourly_size
    next_nodes = nodes[:, layout.next_hour][fused]
    return _components(size, nodes[fused], next_nodes)[nodes]


def complexity(model: LassoModel) -> dict[str, float]:
    """Return the distinct values as a share of all: overall, among the hours and among the days."""
    layout = model.calendar.layout
    stations = len(model.stations)
    effects = layout.size - layout.hourly_size
    hours = hour_groups(model).max() + 1
    days = (station_groups(model).max() + 1) * effects
    shared = layout.size - 1 + len(model.encoding.terms)  # the paper's 34
    return {
        "overall": (shared + hours + days) / (shared + stations * layout.size),
        "hours": hours / (stations * layout.hourly_size),
        "days": days / (stations * effects) if effects else np.nan,
        "non_zero_interactions": float((model.structure.interactions != 0).mean()),
    }


def complexity_by_layer(model: LassoModel) -> pd.DataFrame:
    """Tabulate each hour's and day's distinct values over the stations, and for an hour those that begin at it."""
    layout = model.calendar.layout
    groups = hour_groups(model)
    size = len(model.stations)
    distinct = station_groups(model).max() + 1
    before = groups[:, np.argsort(layout.next_hour)]
    begun = [len(np.unique(now[now != then])) / size for now, then in zip(groups.T, before.T, strict=True)]
    table = pd.DataFrame({"layer": layout.names, "groups": distinct, "share": distinct / size})
    return table.assign(share_begun=pd.Series(begun))


def fused_groups(model: LassoModel) -> pd.DataFrame:
    """Tabulate the fused group of each station's hours."""
    groups = hour_groups(model)
    profiles = model.calendar.layout.profiles
    station, column = np.divmod(np.arange(groups.size), groups.shape[1])
    table = pd.DataFrame(
        {"station_id": model.stations["station_id"].to_numpy()[station], "hour": column % HOURS_PER_DAY}
    )
    if len(profiles) > 1:
        table.insert(1, "profile", np.array(profiles)[column // HOURS_PER_DAY])
    return table.assign(group=groups.ravel())
