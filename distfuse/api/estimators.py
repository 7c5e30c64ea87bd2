"""`FusedLasso`, the estimator of the paper's model in scikit-learn's manner, and what the searches share with it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.frames import frame_or_path, with_ids_as
from distfuse.api.inputs import Data, OptionalData, dataset_of, dataset_to_predict, position_of, reading_of
from distfuse.api.parameters import Parameters, ReadingKeywords, checked
from distfuse.api.scoring import explained
from distfuse.api.wording import for_python
from distfuse.data import formats
from distfuse.data.checks import station_ids
from distfuse.data.export import check_replaceable, write_table
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.lasso.complexity import hour_groups
from distfuse.lasso.model import LassoModel
from distfuse.lasso.prediction import Day, predict
from distfuse.lasso.saving import load_model, save_model
from distfuse.options import FitOptions, Options, as_list

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_OF_A_RUN = ("cv_results_", "best_params_", "best_score_", "tables_")


class LassoEstimator(Parameters, Options):
    """What can be done with a fit of the paper's model, however its penalties were chosen."""

    _model: LassoModel | None = None
    _covariates: pd.DataFrame | None = None  # those that `fit` was given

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
        **reading: Unpack[ReadingKeywords],
    ) -> pd.DataFrame:
        """Give the expected counts, for the rows of a dataset or for every hour of some days.

        Parameters
        ----------
        data : path or table, optional
            The stations and hours to predict. A table's rows come back in its own order.
        stations : table or path, optional
            Predict these stations instead, which may be new to the model.
        covariates : table, path or list of paths, optional
            Values for further hours, such as a weather forecast. Without any, a table of rows gets those that `fit`
            was given.
        start, end : str or date, optional
            Predict every hour from the first of these days to the end of the second.
        interval : float, optional
            Add bounds that hold the count with this probability.
        id_type : type, default str
            `int` gives ids that merge onto a table with whole numbers.
        **reading
            How files of stations and covariates are read, with the options of `prepare` such as `timezone`.

        Returns
        -------
        pandas.DataFrame
            `station_id`, `time` and `expected`. With `interval`, also `lower` and `upper`.
        """
        data = frame_or_path(data, "data")
        conventions = Conventions.of(data, self._fitted().timezone or reading.get("timezone"))
        conventions.warn_if_in_utc()
        parts = self._predicted_parts(data, stations, covariates, start, end, interval, reading)
        table = pd.concat(parts, ignore_index=True)
        if isinstance(data, pd.DataFrame) and start is None and end is None:
            table = _in_the_order_of(data, table, conventions)
            conventions = replace(conventions, their_zone=None)  # since its times are the caller's own
        return replace(conventions, whole_ids=False).outgoing(with_ids_as(table, id_type))

    @for_python
    def write_predictions(
        self,
        file: PathLike,
        data: Data | None = None,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        *,
        start: Day = None,
        end: Day = None,
        interval: float | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> int:
        """Write the expected counts by station and time, as `distfuse predict` does. It needs less memory.

        Parameters
        ----------
        file : path
            Its name ends in .parquet or .csv. A file that is there already must be one of earlier predictions.
        data, stations, covariates, start, end, interval, **reading
            As for `predict`.

        Returns
        -------
        int
            The number of rows.
        """
        check_replaceable(Location.of(file), ["station_id", "time", "expected"])
        parts = self._predicted_parts(data, stations, covariates, start, end, interval, reading)
        return write_table(Location.of(file), parts)

    @for_python
    def score(self, data: Data, stations: OptionalData = None, covariates: OptionalData = None) -> float:
        """Score the model on some counts.

        Parameters
        ----------
        data : path or table
            The counts.
        stations, covariates
            As for `predict`.

        Returns
        -------
        float
            The share of the Poisson deviance that the model explains, as in scikit-learn. Higher is better.
        """
        data = frame_or_path(data, "data")
        model = self._fitted()
        forecast = self.predict(data, stations, covariates)
        if model.exposure is not None:  # a row without exposure was not observed
            forecast = forecast[forecast["expected"] > 0]
        return explained(forecast, data, model.timezone, model.calendar.step)

    @for_python
    def plot(self, station: object) -> "Figure":
        """Plot a station's profile for each kind of day, beside the pattern that all stations share.

        Parameters
        ----------
        station : str or int
            A station's id or name.

        Returns
        -------
        plotly.graph_objects.Figure
            Hours that are fused are flat. A notebook shows it, and its `write_html` saves it.
        """
        from distfuse.report.lasso.figures import profile_chart
        from distfuse.report.parts.charts import as_figure

        model = self._fitted()
        return as_figure(profile_chart(model, position_of(station, model.stations)))

    @for_python
    def save(self, folder: PathLike) -> None:
        """Write the model, for `distfuse.load` and `distfuse predict`.

        Parameters
        ----------
        folder : path
            Local or in S3. A model that is there already is replaced.
        """
        save_model(self._fitted(), Location.of(folder))

    def _predicted_parts(
        self,
        data: Data | None,
        stations: OptionalData,
        covariates: OptionalData,
        start: Day,
        end: Day,
        interval: float | None,
        reading: ReadingKeywords,
    ) -> Iterator[pd.DataFrame]:
        model = self._fitted()
        dataset = dataset_to_predict(model, data, stations, covariates, reading_of(reading), self._covariates)
        return predict(model, dataset, start, end, interval)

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
        self._model = model
        ids = pd.Index(model.stations["station_id"])
        names = model.calendar.layout.names
        self.coefficients_ = pd.Series(model.coefficients)
        self.profiles_ = pd.DataFrame(model.estimates.profiles, ids, names)
        self.interactions_ = pd.DataFrame(model.structure.interactions, ids, names[1:])
        layout = model.calendar.layout
        self.groups_ = pd.Series(model.structure.groups, ids, name="group")
        self.hour_groups_ = pd.DataFrame(hour_groups(model.structure, layout), ids, names[: layout.hourly_size])
        self.figures_ = model.figures and dict(model.figures)
        self.status_ = str(model.convergence.termination)
        self.objective_ = model.convergence.objective
        self.n_iter_ = model.convergence.iterations
        self.test_scores_ = test
        return self


def _in_the_order_of(data: pd.DataFrame, table: pd.DataFrame, conventions: Conventions) -> pd.DataFrame:
    ids = data[conventions.names.get("station_id", "station_id")]
    times = pd.to_datetime(data[next(name for name in ("time", "ds", "date", "day") if name in data)])
    rows = pd.DataFrame({"station_id": station_ids(ids, "counts"), "time": conventions.on_wall_clock(times)})
    table = rows.merge(table, how="left").set_axis(data.index)
    return table if times.dt.tz is None else table.assign(time=times)


class FusedLasso(LassoEstimator, FitOptions):
    """One fit of the paper's Poisson regression, at a given radius and penalties.

    It minimises the negative log-likelihood, plus `lambda_l` times each station's deviations from the shared profile,
    `lambda_n` times its differences from its neighbours, and `lambda_h` times its steps from one hour to the next.

    Parameters
    ----------
    radius : float, optional
        Stations closer than this many metres are neighbours.
    lambda_l : float, optional
        Lasso weight on deviations from the shared profile.
    lambda_per_row : float, optional
        The Lasso weight per training row, as in the paper; `lambda_l` overrides it.
    lambda_n : float, optional
        Weight on differences between neighbours.
    lambda_h : float, optional
        Weight on steps between hours.
    method : {"fused", "lasso-only", "full-interaction", "no-interaction"}, default "fused"
        lasso-only takes lambda alone; the last two take no penalty.
    holdout_days : int, default 0
        Leave out this many last days, and score them.
    threads : int, optional
        By default, one for each core. The answer is the same.
    layers : str, default "paper"
        paper: one daily shape, shifted by weekday. day-type: one for working days, one for days off.
    holidays : str, path or list of dates, optional
        Treat these as days off: a code such as US or US-CA, or a file of dates.
    edges : table, path, networkx graph or sparse matrix, optional
        Your own graph instead of a radius: a table with two columns of station ids.
    edge_weight : str, optional
        The column of the edges that has their weights.
    exposure : str, optional
        The column of the stations or the counts, such as a population, to which counts are in proportion.
    tolerance : float, optional
        Stop every fit this close to the minimum, as a share of it. By default 3e-07, and less strict for the losing
        points of a large grid.
    max_iterations : int, default 5000
        Give up on a fit after this many iterations.
    shards : int, optional
        Ray actors for each fit, or 0 for none. By default, whichever is faster.
    address : str, optional
        A Ray cluster, as HOST:PORT or auto. Under `ray job submit` it is the job's.
    launch_timeout : float, default 900
        Give up on a cluster that has had too few CPUs for this many seconds.

    Attributes
    ----------
    coefficients_ : pandas.Series
        The effects of the trend and the covariates, on the log scale.
    profiles_ : pandas.DataFrame
        Each station's coefficients on the log scale, with a column for each hour and each kind of day.
    interactions_ : pandas.DataFrame
        How each station departs from the shared profile.
    groups_ : pandas.Series
        Each station's group. The stations of a group are fused, and have exactly the same row in `profiles_`.
    hour_groups_ : pandas.DataFrame
        The group of each station and hour, which joins the hours that are fused too. This is the multilayer network.
    figures_ : dict
        The `deviance`, `degrees_of_freedom`, number of `groups`, `dispersion`, `aic` and `bic` on the training days.
    status_ : str
        "converged", or "max_iterations".
    objective_ : float
        The minimum that was reached.
    n_iter_ : int
        The number of iterations.
    test_scores_ : dict or None
        With `holdout_days`, the scores on those days.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=21)
    >>> model = distfuse.FusedLasso(radius=750, lambda_l=1, lambda_n=0.5, lambda_h=2).fit("city")
    >>> model.status_
    'converged'
    >>> model.predict("city", interval=0.9).columns.tolist()
    ['station_id', 'time', 'expected', 'lower', 'upper']
    """

    @for_python
    def __init__(
        self,
        *,
        radius: float | None = None,
        lambda_l: float | None = None,
        lambda_per_row: float | None = None,
        lambda_n: float | None = None,
        lambda_h: float | None = None,
        method: str = "fused",
        holdout_days: int = 0,
        threads: int | None = None,
        layers: str = "paper",
        holidays: Any = None,
        edges: Any = None,
        edge_weight: str | None = None,
        exposure: str | None = None,
        tolerance: float | None = None,
        max_iterations: int = 5000,
        shards: int | None = None,
        address: str | None = None,
        launch_timeout: float = 900,
    ) -> None:
        self._set_up(locals())

    @for_python
    def fit(self, data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None) -> Self:
        """Find the minimum for these counts.

        Parameters
        ----------
        data : path or table
            A dataset's folder, or a pandas, polars or Arrow table with the columns `station_id`, `time` and `count`.
            The times may come at any step that divides a day.
        stations : table, optional
            Beside a table of counts: `station_id`, `lat`, `lon` and any `capacity`. A GeoDataFrame will do too.
        covariates : table, optional
            Beside a table of counts: `time`, and a column for each covariate of the whole city.

        Returns
        -------
        FusedLasso
            Itself.
        """
        from distfuse.lasso.fit import fit

        options = self._options()
        dataset = dataset_of(data, stations, covariates, self.exposure)
        result = fit(dataset, options)
        self._covariates = dataset.covariates
        for name in _OF_A_RUN:  # they would no longer describe this fit
            vars(self).pop(name, None)
        return self._adopt(result.model, result.test)

    @for_python
    def path(
        self,
        data: Data,
        stations: pd.DataFrame | None = None,
        covariates: pd.DataFrame | None = None,
        *,
        along: str = "lambda_n",
        values: Sequence[float] | int = 50,
    ) -> pd.DataFrame:
        """Fit at many values of one penalty, each fit starting from the last. The estimator stays as it is.

        Parameters
        ----------
        data, stations, covariates
            As for `fit`.
        along : {"lambda_n", "lambda_l", "lambda_h"}, default "lambda_n"
            The penalty to vary. The others are the estimator's.
        values : list of float or int, default 50
            Its values, or how many to spread from a light penalty to a very heavy one.

        Returns
        -------
        pandas.DataFrame
            A row for each value, in rising order, with the columns of `figures_`, and the fit's `objective`, `status`
            and `iterations`. All rows use the dispersion of the first, so that their AIC and BIC can be compared.
        """
        from distfuse.lasso.path import fit_path

        options = self._options()
        points = int(values) if isinstance(values, Integral) else as_list(values)
        return fit_path(dataset_of(data, stations, covariates, self.exposure), options, along, points)

    @for_python
    def plot_path(self, path: pd.DataFrame) -> "Figure":
        """Plot a path's AIC and BIC, its degrees of freedom and its number of groups.

        Parameters
        ----------
        path : pandas.DataFrame
            A table from `path`.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it, and its `write_html` saves it.
        """
        from distfuse.report.lasso.figures import path_chart
        from distfuse.report.parts.charts import as_figure

        if not isinstance(path, pd.DataFrame) or "bic" not in path:
            raise InputError("plot_path takes the table that `path` returns. Call that first.")
        return as_figure(path_chart(path))

    def _options(self) -> FitOptions:
        """Return the checked parameters alone, which are light to send to actors."""
        return FitOptions(**checked(self).get_params())

    def summary(self) -> dict[str, Any]:
        """Sum up the fit.

        Returns
        -------
        dict
            The fields of `distfuse fit --json`.
        """
        model = self._fitted()
        summary: dict[str, Any] = {
            "status": self.status_,
            "objective": self.objective_,
            "iterations": self.n_iter_,
            "seconds": model.convergence.seconds,
            "coefficients": dict(model.coefficients),
            **(model.figures or {}),
        }
        if model.estimated:
            summary["estimated"] = True
        if self.test_scores_:
            summary["test"] = self.test_scores_
        return summary


def loaded_fused_lasso(folder: Location) -> FusedLasso:
    """Open a model's folder, or a run's, which adds the results of its search."""
    model = load_model(folder)
    holidays = model.calendar.holidays
    graph = model.own_graph
    ids = model.stations["station_id"]
    is_weighted = graph is not None and graph.weights is not None
    edges = None
    if graph:
        edges = graph.table(ids) if is_weighted else ids.to_numpy()[graph.pairs()]
    estimator = FusedLasso(
        method=model.method,
        layers=model.calendar.layers,
        holidays=holidays.code or list(holidays.dates) or None,
        edges=edges,
        edge_weight="weight" if is_weighted else None,
        exposure=model.exposure,
        radius=model.radius,
        lambda_l=None if model.method == "no-interaction" else model.penalties.lasso,
        lambda_n=model.penalties.network,
        lambda_h=model.penalties.hour,
    )
    estimator._adopt(model, None)
    if (folder / "run.json").is_file() and (folder / "cv.parquet").is_file():
        vars(estimator).update(_results_of_run(folder, model))
    return estimator


def _results_of_run(run: Location, model: LassoModel) -> dict[str, Any]:
    from distfuse.lasso.search.tables import stored_tables

    fits = formats.read_parquet(run / "cv.parquet")
    point = {name: value for name, value in model.point.named().items() if value is not None}
    at_best = fits[(fits[list(point)] == pd.Series(point)).all(axis=1)]
    metric = formats.read_manifest(run, "run")["settings"]["metric"]
    results = (fits, model.point.as_parameters(), float(at_best[metric].mean()), stored_tables(run))
    return dict(zip(_OF_A_RUN, results, strict=True))
