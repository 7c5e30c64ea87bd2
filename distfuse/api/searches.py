"""`FusedLassoCV` and `Study`, the estimators that search for the penalties of the paper's model on Ray."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from distfuse.api.estimators import LassoEstimator
from distfuse.api.inputs import Data, dataset_of
from distfuse.api.parameters import checked
from distfuse.api.wording import for_python
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.options import Grid, SearchOptions, StudyOptions
from distfuse.progress import phase

if TYPE_CHECKING:
    from distfuse.lasso.search.result import SearchResult


class FusedLassoCV(LassoEstimator, SearchOptions):
    """Choose the radius and the penalties of the paper's model by cross-validation on Ray, and refit at the best.

    It has all the attributes and methods of a `FusedLasso`, for that last fit.

    Parameters
    ----------
    radius : float or list of float, optional
        Radii in metres. Any list left out is searched for.
    lambda_l : float or list of float, optional
        Lasso weights.
    lambda_per_row : float or list of float, optional
        Lasso weights per training row, as in the paper; `lambda_l` overrides them.
    lambda_n : float or list of float, optional
        Network weights.
    lambda_h : float or list of float, optional
        Hour weights.
    metric : {"mspr", "deviance"}, default "mspr"
        The fold score to minimise.
    folds : int, table, dict or path, default 6
        How many folds, or your own: a table with `day` and `fold`.
    holdout_days : int, default 7
        Keep this many last days out of the search, and score them.
    out : path, optional
        The run's folder, local or s3://. The same command again resumes it.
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
    best_params_ : dict
        `radius`, `lambda_l`, `lambda_n` and `lambda_h` at the best point.
    best_score_ : float
        Its `metric`, as the mean over the folds. Lower is better.
    cv_results_ : pandas.DataFrame
        A row for each point and fold, with its scores.
    tables_ : dict of pandas.DataFrame
        The tables behind the report, by name.
    effects_ : pandas.DataFrame
        The effects of the trend and the covariates, with their intervals.
    standard_errors_ : pandas.Series
        Those of `coefficients_`, by a jackknife over the folds.
    station_types_ : pandas.DataFrame or None
        The type of each station, by the shape of its week. It needs counts by the hour, or by a part of one.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=49)
    >>> search = distfuse.FusedLassoCV(radius=750, lambda_l=1, lambda_n=[0.1, 1], lambda_h=2).fit("city")
    >>> len(search.cv_results_)  # two points, and six folds
    12
    >>> search.best_params_["lambda_n"] in (0.1, 1)
    True
    """

    @for_python
    def __init__(
        self,
        *,
        radius: Grid = None,
        lambda_l: Grid = None,
        lambda_per_row: Grid = None,
        lambda_n: Grid = None,
        lambda_h: Grid = None,
        metric: str = "mspr",
        folds: Any = 6,
        holdout_days: int = 7,
        out: Any = None,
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
        """Run the search. With `out`, the results, the model and the report are written there too.

        Parameters
        ----------
        data, stations, covariates
            As for `FusedLasso.fit`.

        Returns
        -------
        FusedLassoCV
            Itself.
        """
        from distfuse.lasso.search.tables import tables_of
        from distfuse.report.lasso.page import write_report

        checked(self)
        dataset = dataset_of(data, stations, covariates, self.exposure)
        result = self._search(dataset)
        self._result = result
        self._covariates = dataset.covariates
        self.best_params_ = result.best.model.point.as_parameters()
        self.best_score_ = result.cv_score(result.best_name)
        self.cv_results_ = result.table
        with phase("Making the tables" if self.out is None else "Writing the tables and the report"):
            self.tables_ = tables_of(result)
            if self.out is not None:
                write_report(result, self.tables_, Location.of(self.out))
        self.station_types_ = self.tables_.get("station_types")
        self.effects_ = self.tables_["effects"].set_index("term")
        self.standard_errors_ = self.effects_["std_error"].rename_axis(None).rename(None)
        return self._adopt(result.best.model, result.best.performance.test.get("all"))

    def summary(self) -> dict[str, Any]:
        """Sum up the search.

        Returns
        -------
        dict
            The fields of `distfuse cv --json` other than its path, and the `finding` as a list of sentences.
        """
        from distfuse.report.lasso.summary import choice, finding

        model = self._fitted()
        result = self._result
        summary: dict[str, Any] = {
            "best": result.best_point.named(),
            "score": self.best_score_,
            "test": self.test_scores_,
            "fits": len(result.table),
            "simulated": model.simulated,
            "estimated": model.estimated,
        }
        if len(result.performances) > 1:
            summary["methods"] = self.tables_["methods"].to_dict("records")
        if result.best.coverage is not None:
            summary["coverage"] = result.best.coverage.to_dict("records")
        return summary | {"finding": finding(result) + choice(result)}

    def _search(self, dataset: Dataset) -> "SearchResult":
        from distfuse.lasso.search.crossval import cross_validate

        return cross_validate(dataset, self)


class Study(FusedLassoCV, StudyOptions):
    """Run the paper's whole comparison of the fused Lasso with simpler regressions and with other forecasters.

    Each radius is tuned apart. It has the attributes and methods of a `FusedLassoCV`, for the best fused Lasso.

    Parameters
    ----------
    radius : float or list of float, optional
        Radii in metres. Any list left out is searched for.
    lambda_l : float or list of float, optional
        Lasso weights.
    lambda_per_row : float or list of float, optional
        Lasso weights per training row, as in the paper; `lambda_l` overrides them.
    lambda_n : float or list of float, optional
        Network weights.
    lambda_h : float or list of float, optional
        Hour weights.
    metric : {"mspr", "deviance"}, default "mspr"
        The fold score to minimise.
    folds : int, table, dict or path, default 6
        How many folds, or your own: a table with `day` and `fold`.
    holdout_days : int, default 7
        Keep this many last days out of the search, and score them.
    out : path, optional
        The run's folder, local or s3://. The same command again resumes it.
    competitors : list of {"hour-of-week", "ingarch", "random-forest", "xgboost", "pooled-boosting", "none"}
        The other forecasters to compare with, or none.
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
    tables_ : dict of pandas.DataFrame
        The tables behind the report, by name. `methods` has a row for each method, with its scores.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=49)
    >>> study = distfuse.Study(radius=750, lambda_l=1, lambda_n=1, lambda_h=2, competitors=["hour-of-week"])
    >>> "Hour-of-week mean" in study.fit("city").tables_["methods"]["method"].tolist()
    True
    """

    @for_python
    def __init__(
        self,
        *,
        radius: Grid = None,
        lambda_l: Grid = None,
        lambda_per_row: Grid = None,
        lambda_n: Grid = None,
        lambda_h: Grid = None,
        metric: str = "mspr",
        folds: Any = 6,
        holdout_days: int = 7,
        out: Any = None,
        competitors: Sequence[str] = ("hour-of-week", "ingarch", "random-forest", "xgboost", "pooled-boosting"),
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

    def _search(self, dataset: Dataset) -> "SearchResult":
        from distfuse.lasso.study.comparison import compare

        return compare(dataset, self)
