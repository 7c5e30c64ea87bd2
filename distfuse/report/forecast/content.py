"""The tables and the summary of one forecast, from which its files and its report are made."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.dataset import Dataset
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.components import component_table
from distfuse.forecast.docks.stock import NetFlow, ranking
from distfuse.forecast.prediction import Forecast
from distfuse.forecast.risk.docks import DockForecast
from distfuse.forecast.stations.status import STATUS_NAMES, StationStatus
from distfuse.forecast.tables import (
    covariate_table,
    history_table,
    occasion_table,
    outage_table,
    ratio_weight_table,
    type_table,
    weekly_pattern_table,
)
from distfuse.history.calendar import WEEK
from distfuse.stats.calendar import WEEKDAYS
from distfuse.stats.unusual_days import unusual_days


def hourly_table(forecast: Forecast, flow: NetFlow | None, docks: DockForecast | None, bounds: Bounds) -> pd.DataFrame:
    table = (flow or forecast).by_hour(bounds).assign(origin=forecast.origins())
    return table.assign(demand=docks.demand(forecast)[:, forecast.wanted].ravel()) if docks else table


@dataclass(frozen=True)
class ForecastReport:
    forecast: Forecast
    flow: NetFlow | None
    bounds: Bounds
    confidence: float
    source: Dataset | None  # without its counts; None for a model that was loaded
    warnings: list[str]
    docks: DockForecast | None = None

    @cached_property
    def results(self) -> dict[str, pd.DataFrame]:
        forecast, flow, bounds = self.forecast, self.flow, self.bounds
        results = {
            "forecast": hourly_table(forecast, flow, self.docks, bounds),
            "station_days": forecast.by_day(bounds),
            "city_days": forecast.city(bounds),
            "city_hours": forecast.city_by_hour(bounds),
        } | ({"stock": flow.by_day()} if flow else {})
        return results | ({"risk": self.docks.risk(bounds.interval)} if self.docks else {})

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        model = self.forecast.model
        history = history_table(model)
        tables = {
            "city_days": self.results["city_days"],
            "components": component_table(self.forecast),
            "occasions": occasion_table(model),
            "weekly_patterns": weekly_pattern_table(model),
            "stations": model.stations.assign(status=STATUS_NAMES[self.forecast.first_status]),
            "station_types": type_table(model),
            "effects": covariate_table(model),
            "daily_totals": history,
            "unusual_days": unusual_days(history[WEEK:]),  # in its first week the filter is finding the level
            "outages": outage_table(model),
            "suspect_counts": model.spikes.table(model.stations["station_id"]),
            "recent_ratios": ratio_weight_table(model),
        }
        if self.flow:
            tables |= {"stock": self.results["stock"], "stock_ranking": ranking(self.flow, self.confidence)}
        if self.docks:
            tables |= {
                "moves": self.docks.moves().round(dict.fromkeys(("saved", "lost_trips", "lost_returns"), 3)),
                "lost_trips": self.docks.lost(),
            }
        return tables

    @property
    def summary(self) -> dict[str, Any]:
        model, statuses = self.forecast.model, np.bincount(self.forecast.first_status, minlength=len(StationStatus))
        return {
            "origin": str(model.origin.astype("datetime64[m]")),
            "hours": int(self.forecast.wanted.sum()),
            "rows": len(self.results["forecast"]),
            "stations": dict(zip(STATUS_NAMES.tolist(), statuses.tolist(), strict=True)),
            "expected": float(self.results["city_days"]["expected"].sum()),
            "outages": len(self.tables["outages"]),
            "interval": self.bounds.interval,
            "types": list(model.hyperparameters.typology.names),
            "simulated": model.simulated,
            "estimated": model.estimated,
            "latest_status": self.docks and str(self.docks.model.latest),
            "timezone": model.timezone,
            "weekend": [WEEKDAYS[day] for day in model.calendar.weekend],
            "warnings": self.warnings,
        } | ({"confidence": self.confidence} if self.flow else {})
