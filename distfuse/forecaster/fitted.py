"""`FittedForecaster`, which holds all that a fit or an update has learnt, and never changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.data.dataset import Dataset
from distfuse.data.revisions import Revision
from distfuse.docks.forecast import DockForecast
from distfuse.docks.risk.model import RiskModel
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.tables import covariate_table, history_table, outage_table, type_table
from distfuse.forecaster.request import Request


@dataclass(frozen=True, kw_only=True)
class FittedForecaster:
    """An update makes a new one, so whatever is derived from it is computed once."""

    departures: ForecastModel
    arrivals: ForecastModel | None = None
    risk: RiskModel | None = None  # if the dataset had the docks' status
    request: Request
    writes_csv: bool = False  # beside the parquet files of its forecast
    whole_ids: bool = False  # whether the caller's station ids were whole numbers
    revision: Revision | None = None  # of the dataset that it last saw, if that came from `prepare`

    # These are not stored.
    source: Dataset | None = None  # without its counts
    warnings: tuple[str, ...] = ()  # of the last fit or update
    updated_from: np.datetime64 | None = None  # the latest origin that an update started from

    @cached_property
    def docks(self) -> DockForecast | None:
        """The risk, the moves and the lost trips, which start from the last status whatever the request."""
        return DockForecast(self.risk, self.departures, self.arrivals) if self.risk else None

    @cached_property
    def daily_totals(self) -> pd.DataFrame:
        return history_table(self.departures)

    @cached_property
    def effects(self) -> pd.DataFrame:
        return covariate_table(self.departures)

    @cached_property
    def outages(self) -> pd.DataFrame:
        return outage_table(self.departures)

    @cached_property
    def station_types(self) -> pd.DataFrame:
        return type_table(self.departures)

    @cached_property
    def suspect_counts(self) -> pd.DataFrame:
        return self.departures.spikes.table(self.departures.stations["station_id"])
