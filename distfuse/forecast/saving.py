"""A model of trips as the JSON and the tables that a forecaster's folder holds. docs/formats.md describes them."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import KINDS, Days
from distfuse.calendars.holidays import stored_holidays
from distfuse.data.checks import checked_covariates
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.forecast.calibration import Skill
from distfuse.forecast.city.constants import FILTER_VERSIONS
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.dispersion import DispersionAtLead, ForecastDispersion
from distfuse.forecast.model import ForecastModel, Hyperparameters
from distfuse.forecast.stations.effects import StationEffects
from distfuse.forecast.stations.events import LearntFactor
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import LEAD_HOURS, RatioWeights
from distfuse.forecast.stations.ratios import RATIOS
from distfuse.history.local import LocalFactors, WeeklyPattern
from distfuse.history.outages import Outages
from distfuse.history.spikes import Spikes
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window
from distfuse.solver.problem.penalties import Penalties
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.stats.scores import DailyMiss
from distfuse.stats.splines import SplineCovariate
from distfuse.stats.station_types import Typology

VERSION_1_FILES = tuple(
    f"{name}.parquet" for name in ("stations", "profiles", "recent", "city", "covariates", "outages", "edges")
)
MODEL_FILES = (*VERSION_1_FILES, "suspect_counts.parquet")
_STORED_NAMES = {"noise_scales": "pace", "ratio_weights": "blend", "dispersion": "spreads"}


def model_manifest(model: ForecastModel, **more: Any) -> dict[str, Any]:
    """`more` stands before the long list of settings."""
    return {
        "first_day": str(model.first_day),
        "origin": str(model.origin.astype("datetime64[m]")),
        "timezone": model.timezone,
        "holidays": asdict(model.calendar.holidays),
        "calendar": model.calendar.entry(),
        "radius": model.network.radius,
        "simulated": model.simulated,
        "estimated": model.estimated,
        "filter": model.filter_version,
        **more,
        "settings": stored_hyperparameters(model),
    }


def stored_hyperparameters(model: ForecastModel) -> dict[str, Any]:
    hyperparameters = model.hyperparameters
    stored = {_STORED_NAMES.get(name, name): value for name, value in asdict(hyperparameters).items()}
    powers = dict(zip(RATIOS, hyperparameters.ratio_weights.powers.T.tolist(), strict=True))
    return stored | {
        "chosen_at": str(hyperparameters.chosen_at.astype("datetime64[m]")),
        "penalties": hyperparameters.penalties.named(),
        "blend": {"lead_hours": LEAD_HOURS, "powers": powers},
    }


def model_tables(model: ForecastModel) -> dict[str, pd.DataFrame]:
    """By the names of their files."""
    ids = model.stations["station_id"]
    city = {
        "time": _stamps(hours_of(model.first_day + np.arange(len(model.totals)))),
        "count": model.totals.counts.ravel(),
        "exposure": model.totals.exposure.ravel(),
    }
    outages = {
        "station_id": ids.take(model.outages.station).array,
        "start": _stamps(model.outages.start),
        "end": _stamps(model.outages.end),
    }
    tables = {
        "stations.parquet": model.stations.assign(first_observed=_stamps(model.opened), planned=model.planned),
        "suspect_counts.parquet": model.spikes.table(ids),
        "profiles.parquet": _profile_rows(model),
        "recent.parquet": _recent_rows(model.window, ids),
        "city.parquet": pd.DataFrame(city),
        "covariates.parquet": model.covariates.reset_index(),
        "outages.parquet": pd.DataFrame(outages),
    }
    if model.network.own_graph:
        tables["edges.parquet"] = model.network.own_graph.table(ids)
    return tables


def _profile_rows(model: ForecastModel) -> pd.DataFrame:
    ids = model.stations["station_id"]
    kinds = np.repeat(np.arange(len(KINDS)), HOURS_PER_DAY)
    columns = {
        "station_id": _repeated(ids, len(kinds)),
        "kind": pd.Categorical.from_codes(np.tile(kinds, len(ids)), KINDS),
        "hour": np.tile(np.arange(HOURS_PER_DAY), len(ids) * len(KINDS)),
        "usual": model.profiles.ravel(),
        "earlier_count": model.earlier.counts.ravel(),
        "earlier_exposure": model.earlier.exposure.ravel(),
    }
    return pd.DataFrame(columns)


def _recent_rows(window: Window, ids: pd.Series) -> pd.DataFrame:
    times = _stamps(hours_of(window.days.dates))
    columns = {
        "station_id": _repeated(ids, len(times)),
        "time": np.tile(times, len(ids)),
        "count": pd.arrays.IntegerArray(np.maximum(window.counts, 0).ravel(), window.counts.ravel() == ABSENT),
    }
    if window.factors is not None:
        columns["factor"] = window.factors.ravel()
    return pd.DataFrame(columns, copy=False)


def _repeated(ids: pd.Series, rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.repeat(np.arange(len(ids)), rows), ids)


def _stamps(hours: np.ndarray) -> np.ndarray:
    return hours.ravel().astype("datetime64[ms]")


def _hours(column: pd.Series) -> np.ndarray:
    return column.to_numpy().astype("datetime64[h]")


def _by_station(values: Any, stations: int) -> np.ndarray:
    """From a column to stations x days (or kinds of day) x hours."""
    return np.array(values).reshape(stations, -1, HOURS_PER_DAY)


def stored_model(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> ForecastModel:
    """The reverse of `model_manifest` and `model_tables`, for every version of the format."""
    stations = tables["stations.parquet"]
    ids = stations["station_id"]
    if manifest["version"] == 1:
        stations = stations.rename(columns={"opened": "first_observed"}).assign(planned=True)
        manifest = manifest | {"filter": 1, "timezone": None}
        spikes = Spikes()
    else:
        spikes = _spikes(tables["suspect_counts.parquet"], ids)
    if manifest["filter"] not in FILTER_VERSIONS:
        raise InputError("The forecaster was fitted by a later release. Upgrade distfuse.")
    opened = _hours(stations.pop("first_observed"))
    planned = stations.pop("planned").to_numpy()

    calendar = _calendar(manifest)
    hyperparameters = _hyperparameters(manifest["settings"])
    outages = _outages(tables["outages.parquet"], ids)
    window = _window(tables["recent.parquet"], len(ids), calendar, hyperparameters.local_factors(calendar, stations))
    outages.mark(window)

    graph = Graph.from_table(tables["edges.parquet"], ids) if "edges.parquet" in tables else None
    profiles = tables["profiles.parquet"]
    city = tables["city.parquet"]
    return ForecastModel(
        network=Network(stations, manifest["radius"], graph),
        calendar=calendar,
        hyperparameters=hyperparameters,
        first_day=np.datetime64(manifest["first_day"], "D"),
        origin=np.datetime64(manifest["origin"], "h"),
        profiles=_by_station(profiles["usual"], len(ids)),
        window=window,
        earlier=CellTotals(
            counts=_by_station(profiles["earlier_count"], len(ids)),
            exposure=_by_station(profiles["earlier_exposure"], len(ids)),
        ),
        totals=CityTotals(
            counts=city["count"].to_numpy().reshape(-1, HOURS_PER_DAY),
            exposure=city["exposure"].to_numpy().reshape(-1, HOURS_PER_DAY),
        ),
        covariates=checked_covariates(tables["covariates.parquet"], "covariates.parquet"),
        outages=outages,
        opened=opened,
        simulated=manifest["simulated"],
        spikes=spikes,
        planned=planned,
        timezone=manifest["timezone"],
        filter_version=manifest["filter"],
        estimated=manifest.get("estimated", False),
    )


def _calendar(manifest: dict[str, Any]) -> CityCalendar:
    holidays = stored_holidays(manifest["holidays"])
    return CityCalendar.stored(holidays, manifest["calendar"]) if "calendar" in manifest else CityCalendar(holidays)


def _spikes(table: pd.DataFrame, ids: pd.Series) -> Spikes:
    station = pd.Index(ids).get_indexer(table["station_id"])
    return Spikes(station, _hours(table["time"]), table["count"].to_numpy(), table["usual_high"].to_numpy())


def _outages(table: pd.DataFrame, ids: pd.Series) -> Outages:
    station = pd.Index(ids).get_indexer(table["station_id"])
    return Outages(station=station, start=_hours(table["start"]), end=_hours(table["end"]))


def _window(recent: pd.DataFrame, stations: int, calendar: CityCalendar, local: LocalFactors) -> Window:
    midnights = recent["time"][: len(recent) // stations : HOURS_PER_DAY]
    return Window(
        stations=range(stations),
        days=Days.of(midnights.to_numpy().astype("datetime64[D]"), calendar),
        counts=_by_station(recent["count"].to_numpy(np.int32, na_value=ABSENT), stations),
        factors=_by_station(recent["factor"], stations) if "factor" in recent else None,
        local=local,
    )


def _records(kind: Any, entries: list[dict[str, Any]]) -> tuple[Any, ...]:
    """JSON has lists where the records have tuples."""

    def with_tuples(entry: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in entry.items()}

    return tuple(kind(**with_tuples(entry)) for entry in entries)


def _hyperparameters(stored: dict[str, Any]) -> Hyperparameters:
    penalties = stored["penalties"]
    typology = stored["typology"]
    # A ratio that the model's release did not have has no say.
    powers = [stored["blend"]["powers"].get(name, [0] * len(LEAD_HOURS)) for name in RATIOS]
    return Hyperparameters(
        chosen_at=np.datetime64(stored["chosen_at"], "h"),
        penalties=Penalties(lasso=penalties["lambda"], network=penalties["lambda_n"], hour=penalties["lambda_h"]),
        noise_scales=NoiseScales(**stored["pace"]),
        ratio_weights=RatioWeights(np.array(powers, float).T),
        dispersion=ForecastDispersion(
            hours=_records(DispersionAtLead, stored["spreads"]["hours"]),
            days=_records(DispersionAtLead, stored["spreads"]["days"]),
        ),
        curves=_records(SplineCovariate, stored["curves"]),
        station_effects=_station_effects(stored["station_effects"]),
        skill=_skill(stored["skill"]),
        typology=Typology(
            names=tuple(typology["names"]),
            centres=tuple(map(tuple, typology["centres"])),
            agreement=typology["agreement"],
            noise=typology["noise"],
        ),
        weekly_patterns=_records(WeeklyPattern, stored.get("weekly_patterns", [])),
        event_factors=_records(LearntFactor, stored.get("event_factors", [])),
        left_out=tuple(stored.get("left_out", ())),
    )


def _station_effects(stored: dict[str, Any] | None) -> StationEffects | None:
    if not stored:
        return None
    return StationEffects(curves=_records(SplineCovariate, stored["curves"]), beta=tuple(stored["beta"]))


def _skill(stored: dict[str, Any] | None) -> Skill | None:
    if not stored:
        return None
    miss = stored.get("daily_miss")
    return Skill(
        weeks=stored["weeks"],
        scores=stored["scores"],
        simple_mean=stored["simple_mean"],
        daily_miss=DailyMiss(**miss) if miss else None,
    )
