"""The estimators that forecast. Their parameters are the fields of `distfuse.options`."""

from typing import TYPE_CHECKING, Self

import pandas as pd

from distfuse.api.inputs import Data, Table, covariates_to_forecast, dataset_to_forecast
from distfuse.api.parameters import Parameters
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, collecting_warnings
from distfuse.fitting.setting import graph_of, holidays_given
from distfuse.forecasting.bounds import Bounds
from distfuse.forecasting.days import THREE_KINDS
from distfuse.forecasting.findings import outage_table, profile_table
from distfuse.forecasting.givens import Givens, horizon_hours, warn_without_holidays
from distfuse.forecasting.learning import learn
from distfuse.forecasting.model import ForecastModel
from distfuse.forecasting.outlook import Outlook, look_ahead
from distfuse.forecasting.running import on_rows
from distfuse.forecasting.saving import load_forecaster, save_forecaster, settings_of
from distfuse.forecasting.updating import for_stations, update
from distfuse.options import BacktestOptions, ForecastOptions

if TYPE_CHECKING:
    from distfuse.report.forecast import ForecastReport


class DemandForecaster(Parameters, ForecastOptions):
    """Forecasts every station from the hour after the last observed one. It chooses its own settings."""

    _model: ForecastModel | None = None

    def fit(self, data: Data, stations: Table = None, covariates: Table = None) -> Self:
        """`data` is a dataset's folder, or a frame of counts that comes with `stations`.

        With a folder, `stations` and `covariates` add to its own. The covariates may run on into the future.
        """
        self._check_request()
        with collecting_warnings() as warnings:
            dataset = dataset_to_forecast(data, stations, covariates)
            return self._adopt(on_rows(dataset, self, learn, Givens.of(dataset, self)), dataset, warnings)

    def update(self, data: Data, stations: Table = None, covariates: Table = None) -> Self:
        """Take in new counts, and keep the settings. `data` may hold the earlier ones too."""
        self._check_request()
        with collecting_warnings() as warnings:
            model = self._fitted()
            warn_without_holidays(model.holidays)
            dataset = dataset_to_forecast(data, stations, covariates, model)
            self._check_same_holidays(model)
            model = for_stations(model, dataset.stations, dataset.source_of("stations"), graph_of(self.edges, dataset))
            return self._adopt(on_rows(dataset, self, update, model, dataset.without_counts()), dataset, warnings)

    def predict(self, covariates: Table = None, *, days: int | None = None, hours: int | None = None) -> pd.DataFrame:
        """`station_id`, `time`, `expected`, `lower`, `upper`, `status` and any quantiles, for each station and hour.

        `covariates` add to those that the model was given. `days` or `hours` replace the estimator's own.
        """
        return self._outlook(covariates, days, hours).by_hour(Bounds.of(self))

    def predict_days(
        self, covariates: Table = None, *, days: int | None = None, hours: int | None = None
    ) -> pd.DataFrame:
        """As `predict`, for each station's total in the forecast `hours` of each `day`."""
        return self._outlook(covariates, days, hours).by_day(Bounds.of(self))

    def predict_city(
        self, covariates: Table = None, *, days: int | None = None, hours: int | None = None
    ) -> pd.DataFrame:
        """As `predict_days`, for the total of the `stations` that are not closed."""
        return self._outlook(covariates, days, hours).city(Bounds.of(self))

    def save(self, folder: PathLike) -> None:
        """Write the model, for `distfuse.load` and `distfuse forecast --update`."""
        save_forecaster(self._fitted(), Location.of(folder))

    def write(self, folder: PathLike, csv: bool = False) -> None:
        """Write the forecast, the model and the report, as `distfuse forecast` does."""
        self._report().write(Location.of(folder), csv)

    def _report(self) -> "ForecastReport":
        from distfuse.report.forecast import ForecastReport

        with collecting_warnings() as warnings:
            outlook = self._outlook(None, None, None)
        return ForecastReport(outlook, Bounds.of(self), self._name, [*self._warnings, *warnings])

    def _outlook(self, covariates: Table, days: int | None, hours: int | None) -> Outlook:
        model = self._fitted()
        length = horizon_hours(self.days, self.hours) if days is None and hours is None else horizon_hours(days, hours)
        return look_ahead(model, length, covariates_to_forecast(model.covariates, covariates))

    def _check_request(self) -> None:
        """Before the work, not after it."""
        horizon_hours(self.days, self.hours)
        Bounds.of(self)

    def _check_same_holidays(self, model: ForecastModel) -> None:
        if self.holidays is not None:
            given, own = holidays_given(self.holidays), model.holidays
            if (given.code or given.dates) != (own.code or own.dates):
                raise InputError("The holidays differ from the model's. Leave them out, or fit a new model.")

    def _fitted(self) -> ForecastModel:
        if self._model is None:
            raise InputError("This DemandForecaster is not fitted yet. Call fit first.")
        return self._model

    def _adopt(self, model: ForecastModel, dataset: Dataset | None, warnings: list[str]) -> Self:
        self._model, self._warnings = model, warnings
        self._name = dataset.name if dataset else None
        self.origin_ = pd.Timestamp(model.origin)
        self.profiles_ = profile_table(model, THREE_KINDS)
        self.outages_ = outage_table(model)
        self.settings_ = settings_of(model)
        return self


def loaded_forecaster(folder: Location) -> DemandForecaster:
    model = load_forecaster(folder)
    return DemandForecaster(holidays=model.holidays.code or list(model.holidays.dates) or None)._adopt(model, None, [])


class Backtest(Parameters, BacktestOptions):
    """Replays past weeks on Ray, each with a `DemandForecaster` that was fitted before it."""

    def fit(self, data: Data, stations: Table = None, covariates: Table = None) -> Self:
        """As for `DemandForecaster`. With `out`, the forecasts, the tables and the report are written there too."""
        from distfuse.backtesting.run import backtest
        from distfuse.backtesting.scores import tables_of
        from distfuse.report.backtest import write_backtest

        self._outcome = outcome = backtest(dataset_to_forecast(data, stations, covariates), self)
        self.forecasts_, self.tables_ = outcome.hours, tables_of(outcome)
        self.scores_ = self.tables_["methods"].set_index("method")
        if self.out is not None:
            write_backtest(outcome, self.tables_, Location.of(self.out))
        return self
