"""`DemandForecaster`, the public class that forecasts. `predictions` has the methods that read a fitted one."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any, Self, Unpack

import pandas as pd

from distfuse.api.conventions import Conventions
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
from distfuse.api.parameters import ReadingKeywords, checked
from distfuse.api.predictions import Predictions
from distfuse.api.wording import for_python
from distfuse.data.storage import Location, PathLike
from distfuse.errors import collecting_warnings, warn
from distfuse.forecast.inputs import warn_without_holidays
from distfuse.forecast.saving import stored_hyperparameters
from distfuse.forecast.tables import profile_table
from distfuse.forecaster.archive import add_to_archive
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.fitting import check_update, fit_forecaster, update_forecaster
from distfuse.forecaster.request import KEPT_OPTIONS, Request
from distfuse.forecaster.saving import load_forecaster, save_forecaster

_LENGTH = {"days", "hours"}  # two ways to say one thing


class DemandForecaster(Predictions):
    """Forecast every station's trips from the hour after the last observed one. It chooses its own settings.

    Parameters
    ----------
    days : int, optional
        Forecast this many times 24 hours; by default 7.
    hours : int, optional
        Forecast this many hours instead.
    shards : int, default 0
        Keep the rows on this many Ray actors, if one node cannot hold them.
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
    origin_ : pandas.Timestamp
        The first hour that is forecast.
    profiles_ : pandas.DataFrame
        Each station's usual trips, with a row for each station and a column for each kind of day and hour.
    station_types_ : pandas.DataFrame
        The type of each station, by the shape of its week.
    effects_ : pandas.DataFrame
        The effect of each covariate on the demand, with its interval.
    outages_ : pandas.DataFrame
        The spells in which a station, or the whole network, counted nothing although it should have.
    suspect_counts_ : pandas.DataFrame
        The single counts that were so high that the model leaves them out.
    settings_ : dict
        The hyperparameters that it chose, as a saved forecaster holds them.

    Notes
    -----
    In a table of `events`, timestamps from one midnight to another are days, of which the last is included. To end at
    a midnight, give it as text, such as "2025-04-28 00:00".

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=21)
    >>> forecaster = distfuse.DemandForecaster(holidays="KR").fit("city")
    >>> forecaster.predict(hours=24).columns.tolist()
    ['station_id', 'time', 'expected', 'lower', 'upper', 'status', 'origin', 'demand']
    >>> len(forecaster.predict_city(days=3))
    3
    >>> forecaster.predict_risk().shape
    (240, 10)
    >>> forecaster.write("forecast")  # the tables, the model and report.html
    """

    # After `load`, the options whose stored values still hold for `update`, `save` and `write`. The attributes of
    # those names have their defaults meanwhile, which is what a loaded forecaster predicts with.
    _left_as_stored: frozenset[str] = frozenset()

    @for_python
    def __init__(
        self,
        *,
        days: int | None = None,
        hours: int | None = None,
        shards: int = 0,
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

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._left_as_stored:
            self._left_as_stored -= _LENGTH if name in _LENGTH else {name}
        super().__setattr__(name, value)

    @for_python
    def fit(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> Self:
        """Learn from a history of at least 14 days.

        Parameters
        ----------
        data : path or table
            A dataset's folder, or a pandas, polars or Arrow table of hourly counts with the columns `station_id`,
            `time` and `count`. A table may have `unique_id`, `ds` and `y` instead, whole numbers as ids, and times
            with a zone. Results then come back likewise.
        stations : table or path, optional
            The stations with their coordinates. With a folder, they add to its own.
        covariates : table, path or list of paths, optional
            Values for the whole city, such as the weather, which may run on into the future. With a folder, they add
            to its own.
        arrivals : path or table, optional
            The same trips, counted where and when they ended. They add the net flow and the stock.
        **reading
            How files of stations and covariates are read, with the options of `prepare` such as `timezone`.

        Returns
        -------
        DemandForecaster
            Itself.
        """
        self._check_options()
        data = frame_or_path(data, "data")
        how_to_read = reading_of(reading)

        def fit() -> FittedForecaster:
            dataset = dataset_to_forecast(data, stations, covariates, how_to_read)
            return fit_forecaster(dataset, dataset_of_arrivals(arrivals, dataset), options=self)

        with collecting_warnings() as warnings:
            fitted = on_steady_data([data, arrivals], fit)
        self._left_as_stored = frozenset()
        return self._adopt(replace(fitted, warnings=tuple(warnings)), conventions_of(data, how_to_read))

    @for_python
    def update(
        self,
        data: Data,
        stations: OptionalData = None,
        covariates: OptionalData = None,
        arrivals: Data | None = None,
        **reading: Unpack[ReadingKeywords],
    ) -> Self:
        """Take in new counts, which moves the origin on.

        A loaded forecaster takes the options of its stored forecast, apart from any that have been set since.

        Parameters
        ----------
        data : path or table
            The new counts. If it holds the earlier ones too, the settings are chosen again once they are old, or
            when past events have changed.
        stations, covariates, arrivals, **reading
            As for `fit`. Arrivals are needed if the fit had them.

        Returns
        -------
        DemandForecaster
            Itself.
        """
        self.set_params(**self._stored_options())
        self._check_options()
        earlier = self._fitted()
        model = earlier.departures
        how_to_read = reading_of(reading)
        check_update(earlier, arrivals is not None, options=self)

        def update() -> FittedForecaster:
            given = dataset_to_forecast(data, stations, covariates, how_to_read, model)
            return update_forecaster(earlier, given, partial(dataset_of_arrivals, arrivals), options=self)

        with collecting_warnings() as warnings:
            warn_without_holidays(model.calendar.holidays)
            updated = on_steady_data([data, arrivals], update)
        conventions = self._conventions.followed_by(conventions_of(data, how_to_read, model))
        return self._adopt(replace(updated, warnings=tuple(warnings)), conventions)

    @for_python
    def save(self, folder: PathLike) -> None:
        """Write the model alone, for `distfuse.load` and `distfuse forecast --update`.

        Parameters
        ----------
        folder : path
            Local or in S3. A forecaster that is there already is replaced.
        """
        save_forecaster(self._to_store(), Location.of(folder))

    @for_python
    def write(self, folder: PathLike, csv: bool | None = None, archive: PathLike | None = None) -> None:
        """Write the forecast, the model and the report, as `distfuse forecast` does.

        A loaded forecaster writes with the options of its stored forecast, apart from any that have been set since.

        Parameters
        ----------
        folder : path
            Local or in S3. A forecast that is there already is replaced.
        csv : bool, optional
            Whether to write the forecast as CSV too. By default, only if the forecast that was loaded had that.
        archive : path, optional
            A folder that also keeps the forecast, under its origin, for `distfuse.score`.
        """
        from distfuse.report.forecast.folder import write_forecast

        fitted = checked(self)._to_store()
        if csv is not None:
            fitted = replace(fitted, writes_csv=bool(csv))
        results = self._results(fitted.request, fitted.departures.covariates)
        if results.docks:
            for caution in results.docks.cautions:
                warn(caution)
        write_forecast(results, fitted, Location.of(folder))
        if archive is not None:
            add_to_archive(Location.of(archive), results.station_hours, fitted.request.interval, results.docks)

    @cached_property
    def effects_(self) -> pd.DataFrame:
        """Made when it is asked for, since it runs the city's filter over the whole history."""
        if self._forecaster is None:
            raise AttributeError("effects_")
        return self._forecaster.effects.set_index("term")

    def _check_options(self) -> None:
        """Before the work, and not after it."""
        Request.of(checked(self))

    def _stored_options(self) -> dict[str, Any]:
        stored = asdict(self._fitted().request)
        return {name: stored[name] for name in self._left_as_stored}

    def _to_store(self) -> FittedForecaster:
        return replace(self._fitted(), request=Request.of(self, **self._stored_options()))

    def _adopt(self, fitted: FittedForecaster, conventions: Conventions) -> Self:
        self._forecaster = fitted = replace(fitted, whole_ids=conventions.whole_ids)
        self._conventions = conventions
        self._last_results = None
        vars(self).pop("effects_", None)

        model = fitted.departures
        profiles = profile_table(model)
        self.origin_ = pd.Timestamp(model.origin)
        self.profiles_ = profiles.set_axis(conventions.outgoing_ids(profiles.index.to_series()))
        self.outages_ = fitted.outages.assign(station_id=conventions.outgoing_ids(fitted.outages["station_id"]))
        self.suspect_counts_ = self._for_caller(fitted.suspect_counts)
        self.station_types_ = self._for_caller(fitted.station_types)
        self.settings_ = stored_hyperparameters(model)
        return self


def loaded_forecaster(folder: Location) -> DemandForecaster:
    fitted = load_forecaster(folder)
    holidays = fitted.departures.calendar.holidays
    forecaster = DemandForecaster(holidays=holidays.code or list(holidays.dates) or None)
    forecaster._left_as_stored = frozenset(KEPT_OPTIONS)
    return forecaster._adopt(fitted, Conventions(whole_ids=fitted.whole_ids))
