"""`ForecastResults`, which holds all that is forecast from a fitted forecaster for one request."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK, WEEKDAYS
from distfuse.docks.forecast import DockForecast
from distfuse.docks.stock.needs import NetFlow, ranking
from distfuse.docks.time_out import hours_out_by_week
from distfuse.errors import alerts_among, collecting_warnings
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.components import component_table
from distfuse.forecast.operation import OPERATION_NAMES, Operation
from distfuse.forecast.prediction import Forecast, forecast_from_origin
from distfuse.forecast.tables import occasion_table, ratio_weight_table, weekly_pattern_table
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.request import Request
from distfuse.stats.unusual_days import unusual_days


@dataclass(frozen=True, kw_only=True)
class ForecastResults:
    """The trips are forecast at once. Each table is made when it is first asked for, and must then not be changed."""

    fitted: FittedForecaster
    request: Request
    forecast: Forecast  # of the departures
    arrivals: Forecast | None
    cautions: tuple[str, ...]  # the warnings that making those two gave

    @classmethod
    def of(cls, fitted: FittedForecaster, request: Request, covariates: pd.DataFrame) -> "ForecastResults":
        """The `covariates` replace the model's own."""
        is_in_use = fitted.risk.stations_in_use(fitted.departures.origin) if fitted.risk else None
        with collecting_warnings() as cautions:
            forecast = forecast_from_origin(fitted.departures, request.length, covariates, is_in_use)
            arrivals = None
            if fitted.arrivals:
                arrivals = forecast_from_origin(fitted.arrivals, int(forecast.leads.max()), covariates, is_in_use)
        return cls(fitted=fitted, request=request, forecast=forecast, arrivals=arrivals, cautions=tuple(cautions))

    def answers(self, fitted: FittedForecaster, request: Request, covariates: pd.DataFrame) -> bool:
        """Whether `of` would give the same results."""
        return self.fitted is fitted and self.request == request and covariates.equals(self.forecast.covariates)

    @property
    def bounds(self) -> Bounds:
        return self.request.bounds

    @property
    def docks(self) -> DockForecast | None:
        return self.fitted.docks

    @cached_property
    def flow(self) -> NetFlow | None:
        """The arrivals less the departures, with the stock that lasts each day."""
        if self.arrivals is None:
            return None
        demand = self.docks.demand if self.docks else None
        return NetFlow.of(self.forecast, self.arrivals, self.request.confidence, self.request.interval, demand)

    @cached_property
    def station_hours(self) -> pd.DataFrame:
        forecast = self.forecast
        table = (self.flow or forecast).by_hour(self.bounds).assign(origin=forecast.origins())
        if self.docks:
            table = table.assign(demand=self.docks.demand(forecast)[:, forecast.wanted].ravel())
        return table

    @cached_property
    def station_days(self) -> pd.DataFrame:
        return self.forecast.by_day(self.bounds)

    @cached_property
    def city_hours(self) -> pd.DataFrame:
        return self.forecast.city_by_hour(self.bounds)

    @cached_property
    def city_days(self) -> pd.DataFrame:
        return self.forecast.city(self.bounds)

    @cached_property
    def components(self) -> pd.DataFrame:
        return component_table(self.forecast)

    @cached_property
    def stock(self) -> pd.DataFrame | None:
        return self.flow.by_day() if self.flow else None

    @cached_property
    def outputs(self) -> dict[str, pd.DataFrame]:
        """The tables that are written as parquet, by the name of the file."""
        outputs = {
            "forecast": self.station_hours,
            "station_days": self.station_days,
            "city_days": self.city_days,
            "city_hours": self.city_hours,
        }
        if self.stock is not None:
            outputs["stock"] = self.stock
        if self.docks:
            outputs["risk"] = self.docks.risk(self.request.interval)
        return outputs

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those behind the report, which are also written as CSV, by the name of the file."""
        fitted = self.fitted
        model = fitted.departures
        tables = {
            "city_days": self.city_days,
            "components": self.components,
            "occasions": occasion_table(model),
            "weekly_patterns": weekly_pattern_table(model),
            "stations": model.stations.assign(status=OPERATION_NAMES[self.forecast.first_operation]),
            "station_types": fitted.station_types,
            "effects": fitted.effects,
            "daily_totals": fitted.daily_totals,
            # In its first week the filter is still finding the level.
            "unusual_days": unusual_days(fitted.daily_totals[DAYS_PER_WEEK:]),
            "outages": fitted.outages,
            "suspect_counts": fitted.suspect_counts,
            "recent_ratios": ratio_weight_table(model),
        }
        if self.flow:
            tables["stock"] = self.stock
            tables["stock_ranking"] = ranking(self.flow, self.request.confidence)
        if self.docks:
            tables["moves"] = self.docks.moves.round({"saved": 3, "lost_trips": 3, "lost_returns": 3})
            tables["lost_trips"] = self.docks.lost
            tables["hours_out"] = hours_out_by_week(self.docks.model.status, model.stations["station_id"])
        return tables

    @property
    def warnings(self) -> list[str]:
        """All that a reader of the forecast should know of, from the fit on."""
        of_docks = self.docks.cautions if self.docks else []
        return list(dict.fromkeys([*self.fitted.warnings, *self.cautions, *of_docks]))

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of the forecast's manifest, and of the command's JSON."""
        model = self.fitted.departures
        stations = np.bincount(self.forecast.first_operation, minlength=len(Operation))
        hours = int(self.forecast.wanted.sum())
        summary = {
            "origin": str(model.origin.astype("datetime64[m]")),
            "hours": hours,
            "rows": hours * len(model.stations),
            "stations": dict(zip(OPERATION_NAMES.tolist(), stations.tolist(), strict=True)),
            "expected": float(self.city_days["expected"].sum()),
            "outages": len(self.fitted.outages),
            "interval": self.request.interval,
            "types": list(model.hyperparameters.typology.names),
            "simulated": model.simulated,
            "estimated": model.estimated,
            "latest_status": str(self.fitted.risk.latest) if self.fitted.risk else None,
            "timezone": model.timezone,
            "weekend": [WEEKDAYS[day] for day in model.calendar.weekend],
            "warnings": list(map(str, self.warnings)),
            "alerts": alerts_among(self.warnings),
        }
        if self.arrivals:
            summary["confidence"] = self.request.confidence
        return summary
