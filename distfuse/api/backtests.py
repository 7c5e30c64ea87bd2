"""The public ways to see how good the forecasts are: `Backtest` replays past weeks, and `score` reads an archive."""

from typing import Any, Self

from distfuse.api.frames import frame_or_path
from distfuse.api.inputs import Data, OptionalData, conventions_of, dataset_of_arrivals, dataset_to_forecast, reading_of
from distfuse.api.parameters import Parameters, checked, named, parameters_in_words
from distfuse.api.wording import for_python
from distfuse.data.dataset import DATASET, Dataset
from distfuse.data.folders import own_files, read_consistently
from distfuse.data.storage import Location, PathLike
from distfuse.errors import collecting_warnings
from distfuse.options import BacktestOptions, ScoreOptions


class Backtest(Parameters, BacktestOptions):
    """Replays past weeks on Ray, each with a `DemandForecaster` that was fitted before it."""

    @for_python
    def fit(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Any,
    ) -> Self:
        """As for `DemandForecaster`. With `out`, the forecasts, the tables and the report are written there too."""
        from distfuse.forecast.backtest.run import backtest
        from distfuse.forecast.backtest.scores import tables_of
        from distfuse.report.forecast.backtest import write_backtest

        checked(self)
        data = frame_or_path(data, "data")
        dataset = dataset_to_forecast(data, stations, covariates, reading_of(reading))
        self._result = result = backtest(dataset, dataset_of_arrivals(arrivals, dataset), self)
        own = conventions_of(data, reading_of(reading))
        self.forecasts_, self.tables_ = own.outgoing(result.hours), tables_of(result)
        self.risk_ = None if (risk := result.issued_risk) is None else own.outgoing(risk)
        self.scores_ = self.tables_["methods"].set_index("method")
        if self.out is not None:
            write_backtest(result, self.tables_, Location.of(self.out))
        return self

    def _facts(self) -> dict[str, str]:
        from distfuse.report.forecast.backtest import finding

        return {"Finding": " ".join(finding(self._result, self.tables_))}


@for_python
def score(archive: PathLike, data: PathLike, out: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """Score an archive of issued forecasts against a dataset. With `out`, the tables and a report are written there.

    The result has the fields of `distfuse score --json`, the joined `forecasts` as a frame, and the `tables` by name.
    """
    from distfuse.forecast.backtest.track_record import TrackRecord
    from distfuse.report.forecast.track_record import SCORES, finding, summary_of, write_scores

    settings, folder = checked(named(ScoreOptions, options)), Location.of(data)
    if out is not None:
        own_files(Location.of(out), SCORES)  # refuse a wrong folder before the work
    with collecting_warnings() as warnings:
        record = read_consistently(
            folder, [DATASET.manifest], lambda: TrackRecord.of(Location.of(archive), Dataset.open(folder), settings)
        )
    tables = record.tables()
    if out is not None:
        write_scores(record, tables, warnings, Location.of(out))
    return summary_of(record, tables) | {
        "finding": finding(record, tables),
        "forecasts": record.hours,
        "tables": tables,
    }


score.__doc__ = f"{score.__doc__}{parameters_in_words(ScoreOptions)}"
