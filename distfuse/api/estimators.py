"""The estimators of the paper's model, in scikit-learn's manner, and `load`, which opens any saved model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.frames import frame_or_path, with_ids_as
from distfuse.api.inputs import Data, OptionalData, dataset_of, dataset_to_predict, reading_of
from distfuse.api.parameters import Parameters, checked
from distfuse.api.scoring import explained
from distfuse.api.wording import for_python
from distfuse.data.checks import station_ids
from distfuse.data.dataset import Dataset
from distfuse.data.folders import Snapshot, read_consistently
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.lasso.model import LassoModel
from distfuse.lasso.prediction import Day, predict
from distfuse.lasso.saving import load_model, save_model
from distfuse.options import FitOptions, Options, SearchOptions, StudyOptions
from distfuse.progress import phase

if TYPE_CHECKING:
    from distfuse.lasso.search.result import SearchResult


class _Estimator(Parameters, Options):
    _model: LassoModel | None = None

    @for_python
    def predict(
        self,
        data: Data | None = None,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        *,
        start: Day = None,
        end: Day = None,
        interval: float | None = None,
        id_type: Any = str,
        **reading: Any,
    ) -> pd.DataFrame:
        """A frame of `station_id`, `time` and `expected`; with `interval`, also `lower` and `upper`.

        It has a row for each row of `data`, in a frame's own order, or with `start` and `end` for every hour of
        those days. `stations` may hold stations that the model has not seen, and `covariates` future hours. If
        they are files, `reading` takes the options of `prepare` for them, such as `timezone`. The ids are text;
        `id_type=int` gives those that merge onto a frame with whole numbers.
        """
        data = frame_or_path(data, "data")
        parts = self._forecasts(data, stations, covariates, start, end, interval, **reading)
        table, own = pd.concat(parts, ignore_index=True), Conventions.of(data)
        if isinstance(data, pd.DataFrame) and start is None and end is None:
            ids, times = (data[own.names.get(name, name)] for name in ("station_id", "time"))
            rows = pd.DataFrame(
                {"station_id": station_ids(ids, "counts"), "time": own.on_wall_clock(pd.to_datetime(times))}
            )
            table = rows.merge(table, how="left").set_axis(data.index)
        return replace(own, id_type=str).outgoing(with_ids_as(table, id_type))

    @for_python
    def score(self, data: Data, stations: OptionalData = None, covariates: OptionalData = None) -> float:
        """The share of the Poisson deviance of these counts that is explained, as in scikit-learn. Higher is better."""
        data = frame_or_path(data, "data")
        return explained(self.predict(data, stations, covariates), data)

    def _forecasts(
        self,
        data: Data | None,
        stations: OptionalData,
        covariates: OptionalData,
        start: Day,
        end: Day,
        interval: float | None,
        **reading: Any,
    ) -> Iterator[pd.DataFrame]:
        model = self._fitted()
        dataset = dataset_to_predict(model, data, stations, covariates, reading_of(reading))
        return predict(model, dataset, start, end, interval)

    @for_python
    def save(self, folder: PathLike) -> None:
        """Write the model, for `distfuse.load` and `distfuse predict`."""
        save_model(self._fitted(), Location.of(folder))

    def _facts(self) -> dict[str, str]:
        model = self._fitted()
        point = ", ".join(f"{name} {value:.4g}" for name, value in model.penalties.named().items())
        return {
            "Stations": f"{len(model.stations):,}",
            "Penalties": point,
            "Status": f"{self.status_} after {self.n_iter_} iterations",
        }

    def _fitted(self) -> LassoModel:
        if self._model is None:
            raise InputError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._model

    def _adopt(self, model: LassoModel, test: dict[str, float] | None) -> Self:
        self._model, ids, names = model, pd.Index(model.stations["station_id"]), model.calendar.layout.names
        self.coefficients_ = pd.Series(model.coefficients)
        self.profiles_ = pd.DataFrame(model.estimates.profiles, ids, names)
        self.interactions_ = pd.DataFrame(model.structure.interactions, ids, names[1:])
        self.status_ = str(model.convergence.status)
        self.objective_ = model.convergence.objective
        self.n_iter_ = model.convergence.iterations
        self.test_scores_ = test
        return self


class FusedLasso(_Estimator, FitOptions):
    """One fit, at a given `radius`, `lambda_l`, `lambda_n` and `lambda_h`."""

    @for_python
    def fit(self, data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None) -> Self:
        """`data` is a dataset's folder, or a frame of counts that may come with the other two frames."""
        from distfuse.lasso.fit import fit

        result = fit(dataset_of(data, stations, covariates), checked(self))
        return self._adopt(result.model, result.test)


class FusedLassoCV(_Estimator, SearchOptions):
    """Chooses the radius and the penalties by cross-validation on Ray, and refits at the best point."""

    @for_python
    def fit(self, data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None) -> Self:
        """As for `FusedLasso`. With `out`, the results, the model and the report are written there too."""
        from distfuse.report.lasso.page import write_report
        from distfuse.report.lasso.tables import tables_of

        checked(self)
        self._result = result = self._search(dataset_of(data, stations, covariates))
        self.best_params_ = dict(zip(("radius", "lambda_l", "lambda_n", "lambda_h"), result.best_point, strict=True))
        self.best_score_ = result.cv_score(result.best_name)
        self.cv_results_ = result.table
        with phase("Making the tables" if self.out is None else "Writing the tables and the report"):
            self.tables_ = tables_of(result)
            if self.out is not None:
                write_report(result, self.tables_, Location.of(self.out))
        self.station_types_ = self.tables_["station_types"]
        self.effects_ = self.tables_["effects"].set_index("term")
        self.standard_errors_ = self.effects_["std_error"].rename_axis(None).rename(None)
        return self._adopt(result.best.model, result.best.performance.test.get("all"))

    def _search(self, dataset: Dataset) -> "SearchResult":
        from distfuse.lasso.search.crossval import cross_validate

        return cross_validate(dataset, self)


class Study(FusedLassoCV, StudyOptions):
    """The paper's whole comparison. It predicts with the best fused Lasso, and `tables_` holds the rest."""

    def _search(self, dataset: Dataset) -> "SearchResult":
        from distfuse.lasso.study.comparison import compare

        return compare(dataset, self)


@for_python
def load(folder: PathLike) -> Any:
    """Open a saved model, or that of a run or a forecast, as a fitted `FusedLasso` or `DemandForecaster`."""
    where, of_forecasts = Location.of(folder), ("forecast.json", "forecaster.json")

    def read() -> Any:
        if any(map(Snapshot.of(where).has, of_forecasts)):
            from distfuse.api.forecasters import loaded_forecaster

            return loaded_forecaster(where)
        return loaded_fused_lasso(load_model(where))

    return read_consistently(where, (*of_forecasts, "model.json"), read)


def loaded_fused_lasso(model: LassoModel) -> FusedLasso:
    holidays, penalties, graph = model.calendar.holidays, model.penalties, model.own_graph
    estimator = FusedLasso(
        method=model.method,
        layers=model.calendar.layers,
        holidays=holidays.code or list(holidays.dates) or None,
        edges=graph and model.stations["station_id"].to_numpy()[graph.pairs()],
        radius=model.radius,
        lambda_l=None if model.method == "no-interaction" else penalties.lasso,
        lambda_n=penalties.network,
        lambda_h=penalties.hour,
    )
    return estimator._adopt(model, None)
