"""The `score` method of the estimators: the share of the Poisson deviance that a forecast explains."""

import numpy as np
import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.inputs import Data
from distfuse.data.checks import station_ids
from distfuse.data.counts import FrameCounts
from distfuse.data.dataset import Dataset
from distfuse.data.panel import read_panel
from distfuse.data.steps import HOURLY, Step
from distfuse.errors import InputError
from distfuse.stats.scores import ErrorSums


def explained(forecast: pd.DataFrame, data: Data, zone: str | None = None, step: Step = HOURLY) -> float:
    """1 less the deviance over that of the mean count, on the hours that are both forecast and observed."""
    conventions = Conventions.of(data, zone)
    forecast = conventions.incoming(forecast)
    data = conventions.incoming(data, are_counts=True)
    counts, expected = _observed_and_expected(forecast, data, step)
    if len(np.unique(counts)) < 2:
        raise InputError(
            "The hours that are forecast have no counts, or all the same one. Give counts for those hours."
        )
    deviance = ErrorSums.of(counts, expected).deviance
    null_deviance = ErrorSums.of(counts, np.full(len(counts), counts.mean())).deviance
    return 1 - deviance / null_deviance


def _observed_and_expected(forecast: pd.DataFrame, data: Data, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """Pair each row of the forecast with its count, and leave out the rows that have none."""
    if isinstance(data, pd.DataFrame):
        ids = pd.Index(station_ids(data.get("station_id", pd.Series()), "counts").unique())
        rows = FrameCounts(data)
        read_as = min(rows.apparent_step(), step) if step == HOURLY else step
        panel = read_panel(rows, ids, range(len(ids)), future=True, step=read_as)
    else:
        dataset = Dataset.open(data)
        ids = dataset.ids
        panel = dataset.read(future=True)
    if step == HOURLY and panel.step.divides_an_hour:
        panel = panel.by_hour()
    if panel.step != step:
        raise InputError(f"The counts are by {panel.step.noun}, and the model's are by {step.noun}. Give the same.")
    station = ids.get_indexer(forecast["station_id"].astype(str))
    hour = pd.DatetimeIndex(step.times_of(panel.days).ravel()).get_indexer(forecast["time"])
    known = (station >= 0) & (hour >= 0)
    by_hour = panel.counts.reshape(len(ids), len(panel.days) * step.per_day)
    counts = by_hour[station[known], hour[known]]
    expected = forecast["expected"].to_numpy()[known]
    is_observed = counts >= 0
    return counts[is_observed], expected[is_observed]
