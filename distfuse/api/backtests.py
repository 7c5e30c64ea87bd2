"""The public ways to see how good the forecasts are: `Backtest` replays past weeks, and `score` reads an archive."""

from collections.abc import Sequence
from typing import Any, Self, Unpack

from distfuse.api.frames import frame_or_path
from distfuse.api.inputs import Data, OptionalData, conventions_of, dataset_of_arrivals, dataset_to_forecast, reading_of
from distfuse.api.parameters import Parameters, ReadingKeywords, checked, options_among
from distfuse.api.wording import for_python
from distfuse.data.dataset import DATASET, Dataset
from distfuse.data.folders import own_files, read_consistently
from distfuse.data.geojson import records
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, collecting_warnings
from distfuse.options import BacktestOptions, ScoreOptions


class Backtest(Parameters, BacktestOptions):
    """Replay past weeks on Ray, each with a `DemandForecaster` that was fitted before it, and score the forecasts.

    Parameters
    ----------
    horizon : {"week", "day", "hour"}, default "week"
        Forecast each hour from its week's first midnight, its day's, or its own start.
    weeks : list of str or dates, optional
        The first day of each week to replay. By default, the last four weeks.
    competitors : list of {"boosted", "none"}, default ("boosted",)
        What to compare with beside the four-week mean.
    out : path, optional
        The run's folder, local or s3://. The same command again resumes it.
    holidays : str, path or list of dates, optional
        Treat these as days off: a code such as US or US-CA, or a file of dates.
    events : table or path, optional
        Your own events and periods, past and future: a table with `event`, `start`, and if you wish `end`, `station_id`
        and `factor`.
    edges : table or path, optional
        Your own graph instead of a radius: a table with two columns of station ids.
    interval : float, default 0.9
        The bounds hold the count with this probability.
    quantiles : float or list of float, optional
        Add these, such as 0.1,0.5, as q0.1 and q0.5.
    confidence : float, default 0.9
        With arrivals: the chance that a station's bicycles, or its free docks, last the day.
    address : str, optional
        A Ray cluster, as HOST:PORT or auto. Under `ray job submit` it is the job's.
    launch_timeout : float, default 900
        Give up on a cluster that has had too few CPUs for this many seconds.

    Attributes
    ----------
    scores_ : pandas.DataFrame
        The `deviance`, `absolute_error` and `squared_error` of each method. Lower is better.
    forecasts_ : pandas.DataFrame
        For each observed station and hour: the forecast, the `count` that came, and the other methods' forecasts.
    risk_ : pandas.DataFrame or None
        With the docks' status, the chances of being empty or full that each whole hour would have given.
    tables_ : dict of pandas.DataFrame
        The tables behind the report, by name, such as the scores `by_week` and `by_station`.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=21, status=False)
    >>> backtest = distfuse.Backtest(holidays="KR", competitors=["none"]).fit("city")
    >>> backtest.scores_.index.tolist()
    ['distfuse', 'four-week mean']
    """

    @for_python
    def __init__(
        self,
        *,
        horizon: str = "week",
        weeks: Any = None,
        competitors: Sequence[str] = ("boosted",),
        out: Any = None,
        holidays: Any = None,
        events: Any = None,
        edges: Any = None,
        interval: float = 0.9,
        quantiles: Sequence[float] = (),
        confidence: float = 0.9,
        address: str | None = None,
        launch_timeout: float = 900,
    ) -> None:
        self._set_up(locals())

    @for_python
    def fit(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> Self:
        """Replay the weeks. With `out`, the forecasts, the tables and the report are written there too.

        Parameters
        ----------
        data, stations, covariates, arrivals, **reading
            As for `DemandForecaster.fit`.

        Returns
        -------
        Backtest
            Itself.
        """
        from distfuse.backtest.run import backtest
        from distfuse.backtest.scores import tables_of
        from distfuse.report.forecast.backtest import write_backtest

        checked(self)
        data = frame_or_path(data, "data")
        how_to_read = reading_of(reading)
        dataset = dataset_to_forecast(data, stations, covariates, how_to_read)
        self._result = result = backtest(dataset, dataset_of_arrivals(arrivals, dataset), self)

        conventions = conventions_of(data, how_to_read)
        risk = result.issued_risk
        self.forecasts_ = conventions.outgoing(result.hours)
        self.risk_ = None if risk is None else conventions.outgoing(risk)
        self.tables_ = tables_of(result)
        self.scores_ = self.tables_["methods"].set_index("method")
        if self.out is not None:
            write_backtest(result, self.tables_, Location.of(self.out))
        return self

    def summary(self) -> dict[str, Any]:
        """Sum up the scores.

        Returns
        -------
        dict
            The fields of `distfuse backtest --json` other than its path, and the `finding` as a list of sentences.
        """
        from distfuse.report.forecast.backtest import finding

        if not self.__sklearn_is_fitted__():
            raise InputError("This Backtest is not fitted yet. Call fit first.")
        tables = self.tables_
        plan = self._result.plan
        weeks = tables["by_week"].assign(week=tables["by_week"]["week"].dt.strftime("%Y-%m-%d"))
        return {
            "horizon": plan.horizon,
            "methods": tables["methods"].to_dict("records"),
            "weeks": weeks.to_dict("records"),
            "coverage": tables["coverage"].to_dict("records"),
            "coverage_of_totals": tables["coverage_of_totals"].to_dict("records"),
            "simulated": plan.inputs.dataset.simulated,
            "estimated": plan.inputs.dataset.estimated,
            **{name: records(tables[name]) for name in ("wet_days", "stock", "risk", "running_out") if name in tables},
            "finding": finding(self._result, tables),
        }

    def _facts(self) -> dict[str, str]:
        return {"Finding": " ".join(self.summary()["finding"])}


@for_python
def score(
    archive: PathLike,
    data: PathLike,
    out: PathLike | None = None,
    *,
    start: Any = None,
    end: Any = None,
    hours: int | None = None,
) -> dict[str, Any]:
    """Score the forecasts that were issued against the counts that then came, as `distfuse score` does.

    Parameters
    ----------
    archive : path
        The folder that `DemandForecaster.write` or `distfuse forecast` was given as its archive.
    data : path
        The dataset, with the counts that came.
    out : path, optional
        A folder for the tables and a report.
    start : str or date, optional
        Score only the forecasts that were issued from this day on.
    end : str or date, optional
        Score only those that were issued up to this day.
    hours : int, optional
        Score only this many first hours of each forecast.

    Returns
    -------
    dict
        The fields of `distfuse score --json`, the `finding` as a list of sentences, the archived `forecasts` beside
        their counts as a frame, and the `tables` by name.

    Examples
    --------
    >>> import distfuse
    >>> import pandas as pd
    >>> distfuse.simulate("city", stations=10, days=21, status=False)
    >>> earlier = pd.read_parquet("city/counts").query("time < '2019-04-20'")
    >>> distfuse.DemandForecaster(holidays="KR", hours=24).fit(earlier).write("forecast", archive="archive")
    >>> scores = distfuse.score("archive", "city")
    >>> scores["origins"], scores["rows"]
    (1, 240)
    """
    from distfuse.backtest.track_record import TrackRecord
    from distfuse.report.forecast.track_record import SCORES, finding, write_scores

    options = options_among(locals(), ScoreOptions)
    folder = Location.of(data)
    if out is not None:
        own_files(Location.of(out), SCORES)  # refuse a wrong folder before the work

    def read() -> TrackRecord:
        return TrackRecord.of(Location.of(archive), Dataset.open(folder).hourly(), options)

    with collecting_warnings() as warnings:
        record = read_consistently(folder, [DATASET.manifest], read)
    if out is not None:
        write_scores(record, warnings, Location.of(out))
    return record.summary | {"finding": finding(record), "forecasts": record.hours, "tables": record.tables}
