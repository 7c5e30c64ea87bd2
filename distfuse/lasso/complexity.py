"""The paper's measure of complexity: how many distinct values the penalties leave, and which ones are fused."""

import numpy as np
import pandas as pd

from distfuse.calendars.layouts import Layout
from distfuse.data.steps import MINUTES_PER_HOUR
from distfuse.lasso.model import LassoModel
from distfuse.solver.solution import Structure
from distfuse.stats.graph import components_of


def hour_groups(structure: Structure, layout: Layout) -> np.ndarray:
    """Return stations x hourly coefficients: the components of the multilayer network, round midnight too."""
    groups = structure.groups
    nodes = groups[:, None] * layout.hourly_size + np.arange(layout.hourly_size)
    fused = structure.fused_hours
    size = (groups.max() + 1) * layout.hourly_size
    next_nodes = nodes[:, layout.next_hour][fused]
    return components_of(size, nodes[fused], next_nodes)[nodes]


def degrees_of_freedom(structure: Structure, layout: Layout, terms: int, has_lasso: bool) -> int:
    """Count the values that are free to move without undoing a fusion, or moving an interaction off 0.

    This is the paper's count of distinct values, less those that the Lasso ties to the shared profile.
    """
    hourly = layout.hourly_size
    hours = hour_groups(structure, layout)
    _, first_members = np.unique(structure.groups, return_index=True)
    is_tied = np.ones((len(hours), layout.size), bool)  # the first hour is the station's level
    is_tied[:, 1:] = (structure.interactions == 0) & has_lasso

    tied_hours = hours[is_tied[:, :hourly]]
    free_hours = hours.max() + 1 - np.count_nonzero(np.bincount(tied_hours))
    tied_effects = is_tied[first_members, hourly:]
    free_effects = np.count_nonzero(~tied_effects)

    # Shared hours to which one run of a station's hours is tied must be equal, and the first of them is 0.
    _, columns = np.nonzero(is_tied[:, :hourly])
    column_of_run = np.zeros(hours.max() + 1, int)
    column_of_run[tied_hours] = columns
    shared_values = components_of(hourly, columns, column_of_run[tied_hours])
    shared = len(np.unique(shared_values[columns])) - 1 + np.count_nonzero(tied_effects.any(axis=0))
    return int(terms + len(first_members) + free_hours + free_effects + shared)


def complexity(model: LassoModel) -> dict[str, float]:
    """Return the distinct values as a share of all: overall, among the hours and among the days."""
    layout = model.calendar.layout
    stations = len(model.stations)
    effects = layout.size - layout.hourly_size
    hours = hour_groups(model.structure, model.calendar.layout).max() + 1
    days = (model.structure.groups.max() + 1) * effects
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
    groups = hour_groups(model.structure, model.calendar.layout)
    size = len(model.stations)
    distinct = model.structure.groups.max() + 1
    before = groups[:, np.argsort(layout.next_hour)]
    begun = [len(np.unique(now[now != then])) / size for now, then in zip(groups.T, before.T, strict=True)]
    table = pd.DataFrame({"layer": layout.names, "groups": distinct, "share": distinct / size})
    return table.assign(share_begun=pd.Series(begun))


def fused_groups(model: LassoModel) -> pd.DataFrame:
    """Tabulate the fused group of each station's hours."""
    groups = hour_groups(model.structure, model.calendar.layout)
    profiles = model.calendar.layout.profiles
    step = model.calendar.step
    station, column = np.divmod(np.arange(groups.size), groups.shape[1])
    profile, position = np.divmod(column, step.per_day)
    hour, minute = np.divmod(step.starts[position], MINUTES_PER_HOUR)
    table = pd.DataFrame({"station_id": model.stations["station_id"].to_numpy()[station], "hour": hour})
    if minute.any():
        table["minute"] = minute
    if len(profiles) > 1:
        table.insert(1, "profile", np.array(profiles)[profile])
    return table.assign(group=groups.ravel())
