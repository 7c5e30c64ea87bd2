"""Taking a panel's exposure, such as a population, from a column of its counts or of its stations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.data.panel import ABSENT, Panel
from distfuse.errors import InputError


def with_exposure(panel: Panel, name: str, stations: pd.DataFrame, keep_zeros: bool) -> Panel:
    """Return the panel with the column `name` as its exposure. One of the counts comes before one of the stations.

    A row whose exposure is 0 becomes unobserved, unless the caller wants to `keep_zeros` and predict them.
    """
    ids = stations["station_id"][panel.stations.start : panel.stations.stop]
    covariates = dict(panel.covariates)
    if column := covariates.pop(name, None):
        if column.levels is not None:
            raise InputError(f"The exposure '{name}' holds text. Store it as numbers.")
        exposure = column.values
    elif name in stations:
        exposure = stations[name].to_numpy(float)[panel.stations.start : panel.stations.stop]
    else:  # these stations have no rows, and so no columns
        exposure = np.zeros(panel.counts.shape)
    _check_values(exposure, name, ids)
    panel = replace(panel, covariates=covariates, exposure=exposure)
    if keep_zeros or exposure.all():
        return panel
    counts = np.where(panel.exposure_of_rows > 0, panel.counts, np.int32(ABSENT))
    has_rows = (counts != ABSENT).any(axis=(0, 2))
    return replace(panel, counts=counts).on_days(panel.days[has_rows])


def _check_values(exposure: np.ndarray, name: str, ids: pd.Series) -> None:
    is_bad = ~(np.isfinite(exposure) & (exposure >= 0))
    if not is_bad.any():
        return
    first = tuple(np.argwhere(is_bad)[0])
    value = "missing" if np.isnan(exposure[first]) else f"{exposure[first]:g}"
    raise InputError(
        f"The exposure '{name}' is {value} at station '{ids.iloc[first[0]]}'. It cannot be negative or missing. "
        "Give a number above 0, or 0 where nothing could be counted."
    )
