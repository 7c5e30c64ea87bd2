"""What a fitted `DemandForecaster` can be asked for: its tables, its plots and its score."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.frames import frame_or_path
from distfuse.api.inputs import Data, OptionalData, covariates_to_forecast, position_of, reading_of
from distfuse.api.parameters import Parameters, ReadingKeywords, checked
from distfuse.api.scoring import explained
from distfuse.api.wording import for_python
from distfuse.docks.forecast import DockForecast
from distfuse.errors import InputError, warn
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.request import Request
from distfuse.forecaster.results import ForecastResults
from distfuse.options import ForecastOptions

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Predictions(Parameters, ForecastOptions):
    """The half of `DemandForecaster` that only reads what was fitted."""

    _forecaster: FittedForecaster | None = None
    _conventions = Conventions()
    _last_results: ForecastResults | None = None  # which serve again if the next request is the same

    @for_python
    def predict(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Forecast the trips that start at each station in each hour.

        Parameters
        ----------
        covariates : table, path or list of paths, optional
            Further values of the model's covariates, such as a weather forecast.
        days, hours : int, optional
            How far to forecast, in place of the estimator's own setting. Give one of them.
        h : int, optional
            Another name for `hours`.
        **reading
            How files of covariates are read, with the options of `prepare` such as `timezone`.

        Returns
        -------
        pandas.DataFrame
            `station_id`, `time`, the `expected` trips, their bounds `lower` and `upper`, the station's `status` (open,
            new or closed), any quantiles, and the `origin`. With arrivals it also has `arrivals` and `net_flow`, each
            with its bounds. With the docks' status it has the `demand`, which includes the trips that will be lost.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        return self._for_caller(results.station_hours)

    @for_python
    def predict_days(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Forecast each station's total on each day.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict`, with the `day` and the number of its `hours` that are forecast in place of `time`.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        return self._for_caller(results.station_days)

    @for_python
    def predict_city(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Forecast the whole city's total on each day.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            The `day`, the `hours` and the `stations` that are counted, and `expected`, `lower`, `upper` and any
            quantiles. Closed stations are left out.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        return results.city_days.copy()

    @for_python
    def predict_city_hours(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Forecast the whole city's total in each hour.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            The columns of `predict_city`, with the `time` in place of `day` and `hours`.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        return self._for_caller(results.city_hours)

    @for_python
    def predict_components(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Explain why each day's total for the city is what it is.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            For each `day`, a `level` in trips and the factors whose product with it is the `expected` total:
            `day_of_week`, `holiday`, `events`, `trend`, `season`, `weather` and `recent`. `occasion` names any holiday
            or event.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        return results.components.copy()

    @for_python
    def predict_stock(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Choose the stock with which each station should start each day. `fit` must have been given arrivals.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            For each station and `day`: the `departures`, `arrivals` and `net_flow` that are expected, the `bikes` and
            the free `docks` that each last with the chance `confidence`, and the station's `capacity`.
        """
        results = self._results_for(covariates, reading, days, hours, h)
        if results.stock is None:
            raise InputError("The stock needs the arrivals too. Give them to fit.")
        return self._for_caller(results.stock)

    @for_python
    def predict_risk(self) -> pd.DataFrame:
        """Forecast which stations will be empty or full, for 24 hours from the last report of the docks' status.

        Returns
        -------
        pandas.DataFrame
            For each `station_id` and whole hour `time`: the chances that it is `empty` and `full` then, its expected
            `bikes` between `bikes_lower` and `bikes_upper`, and the `origin`. `empty_by` and `full_by` are the chances
            that it is so at any time from the last report until then.
        """
        docks = self._docks()
        return self._for_caller(docks.risk(Request.of(self).interval))

    @for_python
    def predict_moves(self) -> pd.DataFrame:
        """Rank the stations by the trips and returns that a van's visit now would save.

        Returns
        -------
        pandas.DataFrame
            For each station that is worth a visit: its `rank`, its `bikes` and free `docks` now, the bicycles to
            `bring` or to `take`, what that has `saved`, the `lost_trips` and `lost_returns` if no van comes, whether
            it `runs_out` empty or full, and the time `runs_out_by`.
        """
        return self._for_caller(self._docks().moves)

    @for_python
    def lost_trips(self) -> pd.DataFrame:
        """Estimate what empty and full stations lost on a mean day of the last four weeks.

        Returns
        -------
        pandas.DataFrame
            For each `station_id` and `hour` of the day: the `trips_taken`, `lost_trips` and `lost_returns`.
        """
        return self._for_caller(self._docks().lost)

    @for_python
    def plot(
        self,
        station: object = None,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> "Figure":
        """Plot the last week's counts and the forecast.

        Parameters
        ----------
        station : str or int, optional
            A station's id or name. By default, the whole city is shown.
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it, and its `write_html` saves it.
        """
        from distfuse.report.forecast.figures import hourly_chart
        from distfuse.report.parts.charts import as_figure

        position = None if station is None else position_of(station, self._fitted().departures.stations)
        results = self._results_for(covariates, reading, days, hours, h)
        return as_figure(hourly_chart(results, position))

    @for_python
    def plot_components(
        self,
        covariates: OptionalData = None,
        *,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> "Figure":
        """Plot the factors of `predict_components` as bars.

        Parameters
        ----------
        covariates, days, hours, h, **reading
            As for `predict`.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it, and its `write_html` saves it.
        """
        from distfuse.report.forecast.figures import component_chart
        from distfuse.report.parts.charts import as_figure

        results = self._results_for(covariates, reading, days, hours, h)
        return as_figure(component_chart(results.components))

    @for_python
    def score(self, data: Data, covariates: OptionalData = None) -> float:
        """Score the forecast against the counts that came.

        Parameters
        ----------
        data : table or path
            Counts that include some of the forecast hours.
        covariates : table, path or list of paths, optional
            As for `predict`.

        Returns
        -------
        float
            The share of the Poisson deviance that the forecast explains, as in scikit-learn. Higher is better.
        """
        zone = self._fitted().departures.timezone
        return explained(self.predict(covariates), frame_or_path(data, "data"), zone)

    @for_python
    def summary(self) -> dict[str, Any]:
        """Sum up the forecast that `predict` gives.

        Returns
        -------
        dict
            The fields of `distfuse forecast --json` other than its paths, and the `finding` as a list of sentences.
        """
        from distfuse.report.forecast.headlines import finding

        results = self._results_for(None, {})
        return results.summary | {"finding": finding(results)}

    def _facts(self) -> dict[str, str]:
        from distfuse.report.forecast.headlines import model_facts

        return model_facts(self._fitted())

    def _fitted(self) -> FittedForecaster:
        if self._forecaster is None:
            raise InputError("This DemandForecaster is not fitted yet. Call fit first.")
        return self._forecaster

    def _docks(self) -> DockForecast:
        docks = checked(self)._fitted().docks
        if docks is None:
            raise InputError("This needs the docks' status. Fit a dataset that was made with `prepare(status=...)`.")
        for caution in docks.cautions:
            warn(caution)
        return docks

    def _results_for(
        self,
        covariates: OptionalData,
        reading: ReadingKeywords,
        days: int | None = None,
        hours: int | None = None,
        h: int | None = None,
    ) -> ForecastResults:
        """For the arguments of a `predict` method."""
        model = checked(self)._fitted().departures
        if h is not None and hours is not None:
            raise InputError("Both h and hours are given, which are one parameter. Give one of them.")
        length = {"days": days, "hours": h if hours is None else hours}
        if all(value is None for value in length.values()):
            length = {}
        request = Request.of(self, **length)

        on_city_clock = Conventions(city_zone=model.timezone or self._conventions.city_zone)
        given = on_city_clock.incoming(frame_or_path(covariates, "covariates", many=True))
        source = self._fitted().source
        dataset = source.location if source else None
        how_to_read = reading_of(reading)
        how_to_read = replace(how_to_read, timezone=how_to_read.timezone or model.timezone)
        return self._results(request, covariates_to_forecast(model.covariates, given, how_to_read, dataset))

    def _results(self, request: Request, covariates: pd.DataFrame) -> ForecastResults:
        results = self._last_results
        if results and results.answers(self._fitted(), request, covariates):
            for caution in results.cautions:
                warn(caution)
            return results
        self._last_results = ForecastResults.of(self._fitted(), request, covariates)
        return self._last_results

    def _for_caller(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy that the caller may change, with the caller's names, ids and time zone."""
        return self._conventions.outgoing(table.copy())

    def __getstate__(self) -> dict[str, Any]:
        """A pickle or a copy need not carry the last results."""
        return {name: value for name, value in vars(self).items() if name != "_last_results"}
