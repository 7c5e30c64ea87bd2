"""Estimates for stations that the model has not seen, taken from their nearest neighbours."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from distfuse.lasso.model import LassoModel
from distfuse.solver.solution import Estimates
from distfuse.stats.neighbours import nearest_donors


def estimates_for(model: LassoModel, stations: pd.DataFrame) -> Estimates:
    """The model's own coefficients for the stations it knows, and borrowed ones for the rest."""
    known = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])
    profiles, scale = model.estimates.profiles[known], model.estimates.scale[known]
    if (new := known < 0).any():
        profiles[new], scale[new] = _geometric_mean_of_neighbours(model, stations[new])
    return Estimates(profiles, scale, model.estimates.beta)


def _geometric_mean_of_neighbours(model: LassoModel, stations: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The profiles and capacities of new stations. Averaging log profiles keeps them within the log-linear model."""
    layout, fitted = model.calendar.layout, model.estimates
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
