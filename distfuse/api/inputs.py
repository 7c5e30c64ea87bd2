"""Turning the frames and paths that a caller passes into a `Dataset`."""

import difflib
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import pandas as pd

from distfuse.api.conventions import Conventions
from distfuse.api.frames import frame_or_path
from distfuse.api.parameters import ReadingKeywords, checked
from distfuse.data.checks import (
    COUNT_COLUMNS,
    checked_covariates,
    checked_stations,
    checked_times,
    covariates_by_step,
    has_coordinates,
    require_columns,
)
from distfuse.data.counts import FrameCounts
from distfuse.data.dataset import DATASET, Dataset, merged_covariates, merged_stations
from distfuse.data.folders import read_consistently
from distfuse.data.steps import FEWEST_GAPS, HOURLY
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.times.clocks import time_zone
from distfuse.lasso.model import LassoModel
from distfuse.options import ReadingOptions, as_list

if TYPE_CHECKING:
    from distfuse.forecast.model import ForecastModel

T = TypeVar("T")
Data: TypeAlias = pd.DataFrame | PathLike  # or a polars or Arrow table
OptionalData: TypeAlias = pd.DataFrame | PathLike | None


def _in_our_conventions(
    data: Any, stations: Any, covariates: Any, zone: str | None = None, exposure: str | None = None
) -> tuple[Any, Any, Any]:
    """Convert each table to a plain frame with our names and the city's clock. Paths and None pass as they are."""
    data = frame_or_path(data, "data")
    conventions = replace(Conventions.of(data, zone), exposure=exposure)
    return (
        conventions.incoming(data, are_counts=True),
        conventions.incoming(frame_or_path(stations, "stations")),
        conventions.incoming(frame_or_path(covariates, "covariates", many=True)),
    )


def _stations_in(counts: pd.DataFrame, known: pd.DataFrame | None = None) -> pd.DataFrame:
    """List the stations of counts that come without a station table.

    They add to the `known` stations, unless those have coordinates.
    """
    if known is not None and has_coordinates(known):
        return known
    require_columns(counts.columns, COUNT_COLUMNS, "counts")
    found = counts[["station_id"]].drop_duplicates()
    return checked_stations(found, "counts") if known is None else merged_stations(known, found, "counts")


def dataset_of(
    data: Data, stations: pd.DataFrame | None, covariates: pd.DataFrame | None, exposure: str | None = None
) -> Dataset:
    """Make the dataset to which the paper's model is fitted, from frames or from a folder."""
    data = frame_or_path(data, "data")
    zone = Conventions.of(data).timezone
    if zone == "UTC":
        warn("The times are in UTC, so the days and hours are too. If the local clock differs, use `tz_convert` first.")
    data, stations, covariates = _in_our_conventions(data, stations, covariates, exposure=exposure)
    if isinstance(data, pd.DataFrame):
        require_columns(data.columns, COUNT_COLUMNS, "counts")
        checked_times(data["time"], "counts")  # before the step is taken from them
        has_table = stations is not None
        if stations is None:
            stations = _stations_in(data)
        if not isinstance(stations, pd.DataFrame) or not isinstance(covariates, pd.DataFrame | None):
            raise InputError("A frame of counts needs any `stations` and `covariates` as frames too. Pass them so.")
        return replace(
            Dataset.from_frames(data, stations, covariates, exposure), timezone=zone, has_station_table=has_table
        )
    if stations is not None or covariates is not None:
        raise InputError("A dataset's folder holds its own stations and covariates. Pass the path alone.")
    return Dataset.open(data, exposure)


def dataset_to_predict(
    model: LassoModel,
    data: Data | None,
    stations: OptionalData,
    covariates: OptionalData,
    reading: ReadingOptions,
    known_covariates: pd.DataFrame | None = None,
) -> Dataset:
    """Make the dataset whose rows the paper's model is to predict.

    `stations` replace the dataset's or the model's, and `covariates` add to the dataset's. A frame has none of
    its own, and without any `covariates` it gets those that are `known` from the fit.
    """
    reading = replace(reading, timezone=model.timezone or reading.timezone, exposure_column=model.exposure)
    zone = conventions_of(data, reading).timezone
    data, stations, covariates = _in_our_conventions(data, stations, covariates, zone)
    step = model.calendar.step
    if stations is not None and not isinstance(stations, pd.DataFrame):
        from distfuse.ingest.forecast_files import read_added_stations

        stations = read_added_stations(stations, pd.Index(model.stations["station_id"]), reading)
    if data is None or isinstance(data, pd.DataFrame):
        listed = model.stations if stations is None else stations
        dataset = Dataset.from_frames(pd.DataFrame(), listed, exposure=model.exposure).without_counts()
        if covariates is None and known_covariates is not None:
            dataset = replace(dataset, covariates=known_covariates)
        if data is not None:
            used = ["station_id", "time", model.exposure, *(covariate.name for covariate in model.encoding.per_station)]
            dataset = replace(dataset, counts=FrameCounts(data.filter(used).assign(count=0)))
    else:
        dataset = Dataset.open(data, model.exposure)
        if stations is not None:
            dataset = replace(dataset.without_counts(), stations=checked_stations(stations, "stations", model.exposure))
        elif dataset.step != step and dataset.counts.outline()[0] > FEWEST_GAPS * len(dataset.stations):
            raise InputError(
                f"{dataset.source_of('counts')} has a count for each {dataset.step.noun}, and the model one for each "
                f"{step.noun}. Prepare the data with the model's step, which is {step}."
            )
    dataset = replace(dataset, step=step).with_covariates_by_step()
    return dataset if covariates is None else _with_covariates(dataset, model, covariates, reading)


def _with_covariates(dataset: Dataset, model: LassoModel, covariates: Any, reading: ReadingOptions) -> Dataset:
    """Add the covariates that the model uses. They replace any that the dataset has for the same hours."""
    wanted = model.encoding.city_wide
    if not wanted:
        return dataset
    source = "covariates"
    if not isinstance(covariates, pd.DataFrame):
        from distfuse.ingest.forecast_files import read_added_covariates

        source = name_some(as_list(covariates))
        names = [covariate.name for covariate in wanted]
        categories = {covariate.name for covariate in wanted if covariate.levels}
        covariates = read_added_covariates(covariates, names, categories, reading)
    added = covariates_by_step(checked_covariates(covariates, source), dataset.step)
    kept = dataset.covariates.drop(index=added.index, errors="ignore")
    merged = pd.concat([kept, added]) if len(kept) else added
    return replace(dataset, covariates=checked_covariates(merged.reset_index(), source), covariates_source=source)


def dataset_to_forecast(
    data: Data,
    stations: OptionalData,
    covariates: OptionalData,
    reading: ReadingOptions,
    model: "ForecastModel | None" = None,
) -> Dataset:
    """Make the dataset that the forecaster is fitted to, or that updates the `model`.

    `stations` and `covariates` add to a folder's own. New counts in a frame may rely on the `model`'s stations.
    """
    conventions = conventions_of(data, reading, model)
    conventions.warn_if_in_utc()
    data, stations, _ = _in_our_conventions(data, stations, None, conventions.timezone)
    if isinstance(data, pd.DataFrame):
        known = model.stations if model else None
        listed = _stations_in(data, known) if stations is None else _with_stations(known, stations, reading)
        dataset = replace(Dataset.from_frames(data, listed), has_station_table=stations is not None or bool(model))
    else:
        dataset = Dataset.open(data)
        listed = _with_stations(dataset.stations, stations, reading)
        planned = tuple(listed["station_id"][len(dataset.stations) :])
        dataset = replace(dataset, stations=listed, planned=planned)
    dataset = replace(dataset, timezone=dataset.timezone or conventions.timezone).hourly()

    on_city_clock = Conventions(city_zone=dataset.timezone or conventions.city_zone)
    covariates = on_city_clock.incoming(frame_or_path(covariates, "covariates", many=True))
    like = model.covariates if model else None
    reading = replace(reading, timezone=reading.timezone or dataset.timezone)
    covariates = covariates_to_forecast(dataset.covariates, covariates, reading, dataset.location, like)
    return replace(dataset, covariates=covariates)


def conventions_of(data: Any, reading: ReadingOptions, model: "ForecastModel | None" = None) -> Conventions:
    """Read the caller's conventions from the counts. The city's zone is the model's, or else the one given."""
    given_zone = time_zone(reading.timezone)
    city_zone = given_zone.key if given_zone else None
    if model and model.timezone:
        city_zone = model.timezone
    return Conventions.of(frame_or_path(data, "data"), city_zone)


def on_steady_data(given: list[Any], work: Callable[[], T]) -> T:
    """Do the work again if an append changes one of the datasets while it is read."""
    for source in given:
        if isinstance(source, str | os.PathLike):
            work = partial(read_consistently, Location.of(source), [DATASET.manifest], work)
    return work()


def dataset_of_arrivals(arrivals: Data | None, departures: Dataset) -> Dataset | None:
    from distfuse.forecaster.arrivals import paired

    arrivals = frame_or_path(arrivals, "arrivals")
    if arrivals is None:
        return None
    arrivals = Conventions.of(arrivals, departures.timezone).incoming(arrivals, are_counts=True)
    if isinstance(arrivals, pd.DataFrame):
        return paired(Dataset.from_frames(arrivals, departures.stations).hourly(), departures)
    return paired(Dataset.open(arrivals).hourly(), departures)


def _with_stations(known: pd.DataFrame | None, stations: OptionalData, reading: ReadingOptions) -> pd.DataFrame:
    """Add `stations` to those `known`, which keep their place and may gain a capacity or a name."""
    if stations is None:
        return known
    source = "stations"
    if not isinstance(stations, pd.DataFrame):
        from distfuse.ingest.forecast_files import read_added_stations

        source = str(stations)
        known_ids = pd.Index([] if known is None else known["station_id"])
        stations = read_added_stations(stations, known_ids, reading)
    return checked_stations(stations, source) if known is None else merged_stations(known, stations, source)


def covariates_to_forecast(
    known: pd.DataFrame,
    covariates: OptionalData,
    reading: ReadingOptions,
    dataset: Location | None,
    like: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Add the hours of `covariates` to those `known`.

    Only the columns of `like`, or else of those `known`, are taken. If that has no columns, all are.
    Files are read by the rules of the `dataset`, unless `reading` has its own.
    """
    covariates = frame_or_path(covariates, "covariates", many=True)
    if covariates is None:
        return known
    if like is None:
        like = known
    source = "covariates"
    if not isinstance(covariates, pd.DataFrame):
        from distfuse.ingest.datasets.covariate_rules import with_rules_of_dataset
        from distfuse.ingest.forecast_files import read_added_covariates

        source = name_some(as_list(covariates))
        categories = list(like.select_dtypes("category"))
        has_own_fill = bool(as_list(reading.fill))  # the dataset's must not replace the hours before the files
        if dataset is not None:
            reading = with_rules_of_dataset(reading, covariates, dataset)
        covariates = read_added_covariates(
            covariates, list(like), categories, reading, every=False, whole_days=has_own_fill
        )
    elif len(like.columns):
        covariates = covariates.filter(["time", "date", "day", *like])
    return merged_covariates(known, covariates_by_step(checked_covariates(covariates, source), HOURLY), source)


def reading_of(options: ReadingKeywords) -> ReadingOptions:
    given: dict[str, Any] = dict(options)
    return checked(ReadingOptions(**given))


def position_of(station: object, stations: pd.DataFrame) -> int:
    """Find a station by its id, or else by its name. Case matters only where it tells two stations apart."""
    wanted = str(station)
    columns = stations.filter(["station_id", "name"])
    for _, column in columns.items():
        for matches in (column == wanted, column.str.casefold() == wanted.casefold()):
            if matches.any():
                return int(matches.argmax())
    labels = columns.to_numpy().ravel().tolist()
    near = [label for label in labels if wanted.casefold() in label.casefold()]
    if not near:
        near = difflib.get_close_matches(wanted, labels, 1)
    remedy = f"Did you mean '{near[0]}'?" if near else f"Its ids are {name_some(stations['station_id'])}."
    raise InputError(f"The model has no station '{station}'. {remedy}")
