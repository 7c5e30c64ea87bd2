"""What a fitted `DemandForecaster` can be asked for: its tables, its plots and its score."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.frames import frame_or_path
from distfuse.api.inputs import (
    Data,
    OptionalData,
    covariates_to_forecast,
    position_of,
    reading_of,
)
from distfuse.api.parameters import Parameters, checked
from distfuse.api.scoring import explained
from distfuse.api.wording import for_python
from distfuse.errors import InputError
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.components import component_table
from distfuse.forecast.docks.stock import NetFlow, checked_confidence
from distfuse.forecast.inputs import horizon_hours
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast, forecast_from_origin
from distfuse.forecast.risk.docks import DockForecast
from distfuse.options import ForecastOptions

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Predictions(Parameters, ForecastOptions):
    _model: ForecastModel | None = None
    _arrivals: ForecastModel | None = None
    _docks: DockForecast | None = None
    _own = Conventions()

    @for_python
    def predict(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """`station_id`, `time`, `expected`, `lower`, `upper`, `status`, any quantiles and `origin`, by hour.

        With arrivals it also has `arrivals` and `net_flow`, each with its bounds, and with status the `demand`.
        `covariates` add to those that the model was given. `days` or `hours` replace the estimator's own, and
        `h` is another name for `hours`.
        """
        from distfuse.report.forecast.content import hourly_table

        forecast = self._forecast(covariates, reading, days, hours, h)
        return self._own.outgoing(hourly_table(forecast, self._net_flow(forecast), self._docks, Bounds.of(self)))

    @for_python
    def predict_risk(self) -> pd.DataFrame:
        """The chances that each station is `empty` and `full`, and its `bikes`, for 24 hours from the last status."""
        return self._own.outgoing(self._with_status().risk(Bounds.of(self).interval))

    @for_python
    def predict_moves(self) -> pd.DataFrame:
        """The bicycles to `bring` to each station or to `take` from it now, ranked by the trips and returns `saved`."""
        return self._own.outgoing(self._with_status().moves())

    @for_python
    def lost_trips(self) -> pd.DataFrame:
        """The `lost_trips` and `lost_returns` on a mean day of the last four weeks, by station and `hour`."""
        return self._own.outgoing(self._with_status().lost())

    def _with_status(self) -> DockForecast:
        checked(self)._fitted()
        if self._docks is None:
            raise InputError("This needs the docks' status. Fit a dataset that was made with `prepare(status=...)`.")
        self._docks.warn_if_weak()
        return self._docks

    @for_python
    def predict_stock(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """The `bikes` and the free `docks` with which each station should start the forecast `hours` of each `day`."""
        if not (flow := self._net_flow(self._forecast(covariates, reading, days, hours, h))):
            raise InputError("The stock needs the arrivals too. Give them to fit.")
        return self._own.outgoing(flow.by_day())

    @for_python
    def predict_days(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """As `predict`, for each station's total in the forecast `hours` of each `day`."""
        return self._own.outgoing(self._forecast(covariates, reading, days, hours, h).by_day(Bounds.of(self)))

    @for_python
    def predict_city(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """As `predict_days`, for the total of the `stations` that are not closed."""
        return self._forecast(covariates, reading, days, hours, h).city(Bounds.of(self))

    @for_python
    def predict_city_hours(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """As `predict_city`, for each hour."""
        return self._own.outgoing(self._forecast(covariates, reading, days, hours, h).city_by_hour(Bounds.of(self)))

    @for_python
    def predict_components(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> pd.DataFrame:
        """Why each day's total is what it is: a `level` in trips, and the factors that make it the `expected` total."""
        return component_table(self._forecast(covariates, reading, days, hours, h))

    @for_python
    def plot(
        self,
        station: object = None,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> "Figure":
        """A Plotly figure of the last week's counts and the forecast, for the city or for a `station`'s id or name."""
        from distfuse.report.forecast.figures import as_figure, hourly_chart

        at = None if station is None else position_of(station, self._fitted().stations)
        return as_figure(hourly_chart(self._forecast(covariates, reading, days, hours, h), Bounds.of(self), at))

    @for_python
    def plot_components(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Any,
    ) -> "Figure":
        """A Plotly figure of `predict_components`."""
        from distfuse.report.forecast.figures import as_figure, component_chart

        return as_figure(component_chart(component_table(self._forecast(covariates, reading, days, hours, h))))

    def _facts(self) -> dict[str, str]:
        from distfuse.report.forecast.headlines import model_facts

        return model_facts(self._fitted())

    @for_python
    def score(self, data: Data, covariates: OptionalData = None) -> float:
        """The share of the Poisson deviance that is explained in the forecast hours of `data`. Higher is better."""
        return explained(self.predict(covariates), frame_or_path(data, "data"), self._fitted().timezone)

    def _forecast(
        self,
        covariates: OptionalData,
        reading: dict[str, Any],
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
    ) -> Forecast:
        model = checked(self)._fitted()
        if h is not None and hours is not None:
            raise InputError("Both h and hours are given, which are one parameter. Give one of them.")
        hours = h if hours is None else hours
        length = horizon_hours(self.days, self.hours) if days is None and hours is None else horizon_hours(days, hours)
        own = Conventions(city_zone=model.timezone or self._own.city_zone)
        covariates = own.incoming(frame_or_path(covariates, "covariates", many=True))
        return forecast_from_origin(
            model, length, covariates_to_forecast(model.covariates, covariates, reading_of(reading))
        )

    def _net_flow(self, departures: Forecast) -> NetFlow | None:
        if self._arrivals is None:
            return None
        arrivals = forecast_from_origin(self._arrivals, int(departures.leads.max()), departures.covariates)
        return NetFlow.of(
            departures,
            arrivals,
            checked_confidence(self.confidence),
            Bounds.of(self).interval,
            self._docks.demand if self._docks else None,
        )

    def _fitted(self) -> ForecastModel:
        if self._model is None:
            raise InputError("This DemandForecaster is not fitted yet. Call fit first.")
        return self._model
