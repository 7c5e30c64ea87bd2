"""Forecasts for stations that the model has not seen, borrowed from their neighbours."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from distfuse.model.design import Forecaster
from distfuse.model.fitted import Model
from distfuse.model.graph import spatial_index

DONORS = 8
NEAREST_METRES = 50  # so that a station across the street does not take all the weight


def forecaster_for(model: Model, stations: pd.DataFrame) -> Forecaster:
    """The model's own coefficients for the stations it knows, and borrowed ones for the rest."""
    known = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])
    profiles, scale = model.forecaster.profiles[known], model.forecaster.scale[known]
    if (new := known < 0).any():
        profiles[new], scale[new] = _borrowed(model, stations[new])
    return Forecaster(profiles, scale, model.forecaster.beta)


def nearest_donors(donors: pd.DataFrame, stations: pd.DataFrame, most: int = DONORS) -> tuple[np.ndarray, np.ndarray]:
    """For each station, the positions of the nearest donors, and their weights by inverse distance."""
    ranks = np.arange(1, min(most, len(donors)) + 1)
    metres, nearest = spatial_index(donors).query(spatial_index(stations).data, ranks)
    weights = 1 / np.maximum(metres, NEAREST_METRES)
    return nearest, weights / weights.sum(axis=1, keepdims=True)


def _borrowed(model: Model, stations: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Average the nearest stations' demand per dock, by inverse distance."""
    layout, fitted = model.calendar.layout, model.forecaster
    active = np.flatnonzero(fitted.scale > 0)
    nearest, weights = nearest_donors(model.stations.iloc[active], stations)
    donors = active[nearest]

    def log_weekly_total(profiles: np.ndarray) -> np.ndarray:
        return logsumexp(layout.log_rates(profiles)[..., layout.kind_of_weekday, :], axis=(-2, -1))

    # The shape is a mean of logs. The level is a mean of counts, since a mean of logs would fall short.
    profiles = np.einsum("sd,sdp->sp", weights, fitted.profiles[donors])
    total = logsumexp(log_weekly_total(fitted.profiles)[donors], b=weights, axis=1)
    profiles += np.outer(total - log_weekly_total(profiles), layout.level)
    capacity = (weights * fitted.scale[donors]).sum(axis=1)
    if "capacity" in stations and "capacity" in model.stations:
        capacity = np.where(stations["capacity"].isna(), capacity, stations["capacity"])
    return profiles, capacity
