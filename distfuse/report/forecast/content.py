"""A forecast's tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distfuse.flows.stock import NetFlow, ranking
from distfuse.forecasting.bounds import Bounds
from distfuse.forecasting.days import WEEK
from distfuse.forecasting.findings import blend_table, covariate_table, history_table, outage_table, type_table
from distfuse.forecasting.outlook import Outlook
from distfuse.forecasting.stations.status import STATUS_NAMES, Status
from distfuse.patterns.unusual import unusual_days


@dataclass(frozen=True)
class ForecastReport:
    outlook: Outlook
    flow: NetFlow | None
    bounds: Bounds
    confidence: float
    name: str | None  # the dataset's
    warnings: list[str]

    @cached_property
    def results(self) -> dict[str, pd.DataFrame]:
        outlook, flow, bounds = self.outlook, self.flow, self.bounds
        return {
            "forecast": (flow or outlook).by_hour(bounds),
            "station_days": outlook.by_day(bounds),
            "city_days": outlook.city(bounds),
        } | ({"stock": flow.by_day()} if flow else {})

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        model = self.outlook.model
        history = history_table(model)
        tables = {
            "city_days": self.results["city_days"],
            "stations": model.stations.assign(status=STATUS_NAMES[self.outlook.first_status]),
            "station_types": type_table(model),
            "effects": covariate_table(model),
            "daily_totals": history,
            "unusual_days": unusual_days(history[WEEK:]),  # in its first week the filter is finding the level
            "outages": outage_table(model),
            "recent_ratios": blend_table(model),
        }
        if self.flow:
            tables |= {"stock": self.results["stock"], "stock_ranking": ranking(self.results["stock"], model.network)}
        return tables

    @property
    def summary(self) -> dict[str, Any]:
        model, statuses = self.outlook.model, np.bincount(self.outlook.first_status, minlength=len(Status))
        return {
            "origin": str(model.origin.astype("datetime64[m]")),
            "hours": int(self.outlook.wanted.sum()),
            "rows": len(self.results["forecast"]),
            "stations": dict(zip(STATUS_NAMES.tolist(), statuses.tolist(), strict=True)),
            "expected": float(self.results["city_days"]["expected"].sum()),
            "outages": len(self.tables["outages"]),
            "interval": self.bounds.interval,
            "types": list(model.settings.typology.names),
            "simulated": model.simulated,
        } | ({"confidence": self.confidence} if self.flow else {})
