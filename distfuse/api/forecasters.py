"""`DemandForecaster`, the public class that forecasts. Its parameters are in `distfuse.options`."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from distfuse.api.frames import frame_or_path
from distfuse.api.inputs import (
    Data,
    OptionalData,
    conventions_of,
    dataset_of_arrivals,
    dataset_to_forecast,
    on_steady_data,
    reading_of,
)
from distfuse.api.parameters import checked
from distfuse.api.predictions import Predictions
from distfuse.api.wording import for_python
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, collecting_warnings
from distfuse.forecast.archive import add_to_archive
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.dispatch import on_rows
from distfuse.forecast.docks.arrivals import fit_arrivals
from distfuse.forecast.docks.stock import checked_confidence
from distfuse.forecast.fit import fit_forecaster
from distfuse.forecast.inputs import ForecastInputs, horizon_hours, warn_without_holidays
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.risk.docks import DockForecast
from distfuse.forecast.risk.model import RiskModel, with_new_status
from distfuse.forecast.saving import SavedForecaster, load_forecaster, save_forecaster, stored_hyperparameters
from distfuse.forecast.tables import covariate_table, outage_table, profile_table, type_table
from distfuse.forecast.update import for_stations, update, with_model_stations
from distfuse.ingest.edges import graph_of
from distfuse.ingest.events import read_events
from distfuse.ingest.holidays import holidays_given
from distfuse.options import ForecastOptions

if TYPE_CHECKING:
    from distfuse.report.forecast.content import ForecastReport

KEPT_OPTIONS = ("days", "hours", "interval", "quantiles", "confidence")
_Outcome = tuple[ForecastModel, ForecastModel | None, RiskModel | None, Dataset]  # the second is of arrivals


class DemandForecaster(Predictions):
    """Forecasts every station from the hour after the last observed one. It chooses its own settings."""

    _kept: Mapping[str, Any] = MappingProxyType({})  # the stored options that an update will take
    _csv = False
    _updated_from: np.datetime64 | None = None  # the latest origin that an update started from

    @for_python
    def fit(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Any,
    ) -> Self:
        """`data` is a dataset's folder, or a frame of counts that may come with `stations`. So are any `arrivals`.

        With a folder, `stations` and `covariates` add to its own. The covariates may run on into the future.
        If they are files, `reading` takes the options of `prepare` for them, such as `timezone`. A frame may have the
        columns `unique_id`, `ds` and `y`, whole numbers as ids, and times with a zone. Results come back likewise.
        """
        self._check_request()
        data, options = frame_or_path(data, "data"), reading_of(reading)

        def fitted() -> _Outcome:
            dataset = dataset_to_forecast(data, stations, covariates, options)
            ends, inputs = dataset_of_arrivals(arrivals, dataset), ForecastInputs.of(dataset, self)
            model = on_rows(dataset, self, fit_forecaster, inputs)
            second = on_rows(ends, self, fit_arrivals, inputs.for_counts(ends), model.origin) if ends else None
            return model, second, with_new_status(None, dataset.status, model, second), dataset

        with collecting_warnings() as warnings:
            outcome = on_steady_data([data, arrivals], fitted)
        self._own, self._kept, self._updated_from, self._csv = conventions_of(data, options), {}, None, False
        return self._adopt(*outcome, warnings)

    @for_python
    def update(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Any,
    ) -> Self:
        """Take in new counts. `data` may hold the earlier ones too, and then renews the settings when they are old.

        A loaded forecaster takes the options of its stored forecast, apart from any that have been set since.
        """
        self._restore_options()
        self._check_request()
        model, options = self._fitted(), reading_of(reading)
        self._check_same_holidays(model)
        if (arrivals is None) != (self._arrivals is None):
            had, remedy = ("with", "Give the new ones with") if arrivals is None else ("without", "Leave out")
            raise InputError(f"The model was fitted {had} arrivals. {remedy} --arrivals, or fit a new model.")

        def updated() -> _Outcome:
            dataset = with_model_stations(dataset_to_forecast(data, stations, covariates, options, model), model)
            ends, first = dataset_of_arrivals(arrivals, dataset), self._updated(model, dataset)
            second = self._updated(self._arrivals, ends, first.origin) if ends and self._arrivals else None
            return first, second, with_new_status(self._risk, dataset.status, first, second), dataset

        with collecting_warnings() as warnings:
            warn_without_holidays(model.calendar.holidays)
            outcome = on_steady_data([data, arrivals], updated)
        if (own := conventions_of(data, options, model)).names or own.their_zone:
            self._own = own
        self._updated_from = max(model.origin, self._updated_from or model.origin)
        return self._adopt(*outcome, warnings)

    @property
    def _risk(self) -> RiskModel | None:
        return self._docks.model if self._docks else None

    def _updated(self, model: ForecastModel, dataset: Dataset, until: np.datetime64 | None = None) -> ForecastModel:
        model = for_stations(model, dataset, graph_of(self.edges, dataset))
        events = None if self.events is None else read_events(self.events, dataset)
        return on_rows(dataset, self, update, model, dataset.without_counts(), until, events)

    def set_params(self, **parameters: Any) -> Self:
        replaced = {*parameters, *(("days", "hours") if {"days", "hours"} & set(parameters) else ())}
        self._kept = {name: value for name, value in self._kept.items() if name not in replaced}
        return super().set_params(**parameters)

    def _restore_options(self) -> None:
        """Not on loading, since a loaded forecaster predicts with the default options."""
        usual = ForecastOptions()
        self.set_params(**{n: getattr(self, n) for n in KEPT_OPTIONS if getattr(self, n) is not getattr(usual, n)})
        self.set_params(**self._kept)

    def _saved(self, csv: bool) -> SavedForecaster:
        bounds, length = Bounds.of(self), {n: getattr(self, n) and int(getattr(self, n)) for n in ("days", "hours")}
        options = length | asdict(bounds) | {"confidence": checked_confidence(self.confidence), "csv": csv}
        return SavedForecaster(self._fitted(), self._arrivals, options, self._risk)

    @for_python
    def save(self, folder: PathLike) -> None:
        """Write the model, for `distfuse.load` and `distfuse forecast --update`."""
        saved = self._saved(self._csv)
        save_forecaster(
            replace(saved, options={**saved.options, **self._kept}), Location.of(folder), self._updated_from
        )

    @for_python
    def write(self, folder: PathLike, csv: bool | None = None, archive: PathLike | None = None) -> None:
        """Write the forecast, the model and the report, as `distfuse forecast` does, and add it to any `archive`.

        CSV files are written if `csv` is true, or if it is left out and the forecast that was updated had them.
        """
        self._write(Location.of(folder), csv, archive)

    def _write(self, folder: Location, csv: bool | None, archive: PathLike | None) -> "ForecastReport":
        from distfuse.report.forecast.folder import write_forecast

        report, csv = self._report(), self._csv and self._updated_from is not None if csv is None else bool(csv)
        write_forecast(report, self._saved(csv), folder, self._updated_from)
        if archive is not None:
            add_to_archive(Location.of(archive), report.results["forecast"], report.bounds.interval)
        return report

    def _report(self) -> "ForecastReport":
        from distfuse.report.forecast.content import ForecastReport

        with collecting_warnings() as warnings:
            forecast = self._forecast(None, {})
            flow = self._net_flow(forecast)
            if self._docks:
                self._docks.warn_if_weak()
        warnings = list(dict.fromkeys([*self._warnings, *warnings]))
        return ForecastReport(forecast, flow, Bounds.of(self), self.confidence, self._source, warnings, self._docks)

    def _check_request(self) -> None:
        """Before the work, not after it."""
        checked(self)
        horizon_hours(self.days, self.hours)
        Bounds.of(self)
        checked_confidence(self.confidence)

    def _check_same_holidays(self, model: ForecastModel) -> None:
        if self.holidays is not None:
            given, own = holidays_given(self.holidays), model.calendar.holidays
            if (given.code or given.dates) != (own.code or own.dates):
                raise InputError("The holidays differ from the model's. Leave them out, or fit a new model.")

    def _adopt(
        self,
        model: ForecastModel,
        arrivals: ForecastModel | None,
        risk: RiskModel | None,
        dataset: Dataset | None,
        warnings: list[str],
    ) -> Self:
        self._model, self._arrivals, self._warnings = model, arrivals, warnings
        self._docks = DockForecast(risk, model, arrivals) if risk else None
        self._source = dataset and dataset.without_counts()
        self.origin_ = pd.Timestamp(model.origin)
        self.profiles_ = profile_table(model)
        self.outages_ = outage_table(model)
        self.suspect_counts_ = self._own.outgoing(model.spikes.table(model.stations["station_id"]))
        self.settings_ = stored_hyperparameters(model)
        self.station_types_ = self._own.outgoing(type_table(model))
        vars(self).pop("effects_", None)
        return self

    @cached_property
    def effects_(self) -> pd.DataFrame:
        """Made when it is asked for, since it runs the city's filter over the whole history."""
        if self._model is None:
            raise AttributeError("effects_")
        return covariate_table(self._model).set_index("term")


def loaded_forecaster(folder: Location) -> DemandForecaster:
    saved = load_forecaster(folder)
    forecaster = DemandForecaster(
        holidays=saved.model.calendar.holidays.code or list(saved.model.calendar.holidays.dates) or None
    )
    forecaster._kept = {name: value for name, value in saved.options.items() if name in KEPT_OPTIONS}
    forecaster._csv = bool(saved.options.get("csv"))
    return forecaster._adopt(saved.model, saved.arrivals, saved.risk, None, [])
