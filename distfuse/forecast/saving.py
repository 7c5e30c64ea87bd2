"""Writing and reading a forecaster as JSON and parquet. docs/formats.md describes the files."""

import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import checked_covariates
from distfuse.data.folders import FolderKind, Snapshot, changing
from distfuse.data.panel import ABSENT, HOURS, hours_of
from distfuse.data.storage import Location
from distfuse.data.times import hour_in_words
from distfuse.errors import InputError, warn
from distfuse.forecast.calibration import Skill
from distfuse.forecast.city.constants import FILTER_VERSIONS
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.covariates import SplineCovariate
from distfuse.forecast.dispersion import DispersionAtLead, ForecastDispersion
from distfuse.forecast.model import ForecastModel, Hyperparameters
from distfuse.forecast.risk.model import RiskModel
from distfuse.forecast.stations.effects import StationEffects
from distfuse.forecast.stations.events import LearntFactor
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import LEAD_HOURS, RatioWeights
from distfuse.forecast.stations.ratios import RATIOS
from distfuse.history.calendar import CityCalendar
from distfuse.history.days import KINDS, Days
from distfuse.history.local import WeeklyPattern
from distfuse.history.outages import Outages
from distfuse.history.spikes import Spikes
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window
from distfuse.solver.penalties import Penalties
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.stats.holidays import stored_holidays
from distfuse.stats.scores import DailyMiss
from distfuse.stats.station_types import Typology

KIND = "forecaster"
_STORED_NAMES = {"noise_scales": "pace", "ratio_weights": "blend", "dispersion": "spreads"}
FILES = tuple(
    f"{name}.parquet"
    for name in ("stations", "profiles", "recent", "city", "covariates", "outages", "edges", "suspect_counts")
)


STATUS = "status.parquet"


def version_1_files(folder: str = "") -> list[str]:
    """Its manifest did not list them."""
    return [folder + side + name for side in ("", "arrivals/") for name in (*FILES[:-1], f"{KIND}.json")]


FORECASTER = FolderKind(KIND, lambda _: version_1_files())


@dataclass(frozen=True)
class SavedForecaster:
    model: ForecastModel
    arrivals: ForecastModel | None
    options: dict[str, Any]  # those of its forecast, which an update keeps
    risk: RiskModel | None = None


def _stored(
    model: ForecastModel, risk: RiskModel | None = None, **more: Any
) -> tuple[dict[str, Any], dict[str, bytes]]:
    manifest = {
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
    tables = {f"{name}.parquet": table for name, table in _tables(model).items()}
    if risk:
        manifest["risk"], tables[STATUS] = risk.manifest(), risk.status.table(model.stations["station_id"])
    return formats.with_checksums(manifest, tables)


def forecaster_files(saved: SavedForecaster) -> dict[str, bytes]:
    """The manifest comes last."""
    manifest, files = _stored(saved.model, saved.risk, arrivals=saved.arrivals is not None, options=saved.options)
    if saved.arrivals:
        own, tables = _stored(saved.arrivals, arrivals=False)
        tables[f"{KIND}.json"] = formats.manifest_bytes(KIND, own)
        files |= {f"arrivals/{name}": content for name, content in tables.items()}
    return files | {f"{KIND}.json": formats.manifest_bytes(KIND, manifest | {"files": sorted(files)})}


def save_forecaster(saved: SavedForecaster, folder: Location, updated_from: np.datetime64 | None) -> None:
    with changing(folder, FORECASTER) as change:
        check_not_older(folder, KIND, saved.model.origin, updated_from)
        for name, content in forecaster_files(saved).items():
            change.put(name, content)


def check_not_older(folder: Location, kind: str, origin: np.datetime64, updated_from: np.datetime64 | None) -> None:
    """An update may move back only the origin that it started from. A new fit may replace any, with a warning."""
    try:
        stored = np.datetime64(formats.read_manifest(folder, kind)["origin"], "h")
    except (InputError, KeyError, ValueError):
        return
    if stored > origin and (updated_from is None or stored > updated_from):
        said = f"{folder} holds a later forecast, from {hour_in_words(stored)} and not {hour_in_words(origin)}."
        if updated_from is not None:
            raise InputError(f"{said} Update that one instead, or write to another folder.")
        warn(f"{said} It is replaced.")


def stored_hyperparameters(model: ForecastModel) -> dict[str, Any]:
    hyperparameters = model.hyperparameters
    stored = {_STORED_NAMES.get(name, name): value for name, value in asdict(hyperparameters).items()}
    return stored | {
        "chosen_at": str(hyperparameters.chosen_at.astype("datetime64[m]")),
        "penalties": hyperparameters.penalties.named(),
        "blend": {
            "lead_hours": LEAD_HOURS,
            "powers": dict(zip(RATIOS, hyperparameters.ratio_weights.powers.T.tolist(), strict=True)),
        },
    }


def _stamps(hours: np.ndarray) -> np.ndarray:
    return hours.ravel().astype("datetime64[ms]")


def _hours(column: pd.Series) -> np.ndarray:
    return column.to_numpy().astype("datetime64[h]")


def _tables(model: ForecastModel) -> dict[str, pd.DataFrame]:
    ids, window, outages = model.stations["station_id"], model.window, model.outages

    def each_station(rows: int) -> pd.Categorical:
        return pd.Categorical.from_codes(np.repeat(np.arange(len(ids)), rows), ids)

    profiles = {
        "station_id": each_station(len(KINDS) * HOURS),
        "kind": pd.Categorical.from_codes(np.tile(np.repeat(np.arange(len(KINDS)), HOURS), len(ids)), KINDS),
        "hour": np.tile(np.arange(HOURS), len(ids) * len(KINDS)),
        "usual": model.profiles.ravel(),
        "earlier_count": model.earlier.counts.ravel(),
        "earlier_exposure": model.earlier.exposure.ravel(),
    }
    recent = {
        "station_id": each_station(len(window.days) * HOURS),
        "time": np.tile(_stamps(hours_of(window.days.dates)), len(ids)),
        "count": pd.arrays.IntegerArray(window.trips.ravel(), window.counts.ravel() == ABSENT),
    } | ({} if window.factors is None else {"factor": window.factors.ravel()})
    city = {"count": model.totals.counts.ravel(), "exposure": model.totals.exposure.ravel()}
    tables = {
        "stations": model.stations.assign(first_observed=_stamps(model.opened), planned=model.planned),
        "suspect_counts": model.spikes.table(ids),
        "profiles": pd.DataFrame(profiles),
        "recent": pd.DataFrame(recent, copy=False),
        "city": pd.DataFrame({"time": _stamps(hours_of(model.first_day + np.arange(len(model.totals)))), **city}),
        "covariates": model.covariates.reset_index(),
        "outages": pd.DataFrame(
            {
                "station_id": ids.take(outages.station).array,
                "start": _stamps(outages.start),
                "end": _stamps(outages.end),
            }
        ),
    }
    return tables | ({"edges": model.network.own_graph.table(ids)} if model.network.own_graph else {})


def load_forecaster(folder: Location) -> SavedForecaster:
    """Open a forecaster's folder, or a forecast's."""
    snapshot, options = Snapshot.of(folder), {}
    if snapshot.has("forecast.json"):
        forecast, snapshot = snapshot, snapshot.below("model")
        if "files" not in (summary := formats.read_manifest(forecast, "forecast")):
            options = _version_1_options(forecast, summary)

    def build(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> SavedForecaster:
        model, arrivals, risk = _model(manifest, tables), None, None
        if manifest.get("arrivals"):
            arrivals = formats.read_with_checksums(snapshot.below("arrivals"), KIND, FILES, _model)
        if "risk" in manifest:
            risk = RiskModel.stored(manifest["risk"], tables[STATUS], pd.Index(model.stations["station_id"]))
        return SavedForecaster(model, arrivals, manifest.get("options", options), risk)

    return formats.read_with_checksums(snapshot, KIND, (*FILES, STATUS), build)


def _version_1_options(forecast: Snapshot, summary: dict[str, Any]) -> dict[str, Any]:
    """Those that the forecast's own files show."""
    columns = formats.read_parquet(forecast / "city_days.parquet") if forecast.has("city_days.parquet") else ()
    return {name: summary[name] for name in ("hours", "interval", "confidence") if name in summary} | {
        "days": None,
        "quantiles": [float(name[1:]) for name in columns if re.fullmatch(r"q\d[\d.e-]*", name)],
        "csv": forecast.has("forecast.csv") and forecast.has("station_days.csv"),
    }


def _model(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> ForecastModel:
    stations, profiles, recent, city, covariates, listed = (tables[name] for name in FILES[:6])
    ids, holidays, spikes = stations["station_id"], stored_holidays(manifest["holidays"]), Spikes()
    if manifest["version"] == 1:
        stations, manifest = (
            stations.rename(columns={"opened": "first_observed"}).assign(planned=True),
            manifest | {"filter": 1, "timezone": None},
        )
    else:
        suspect = tables["suspect_counts.parquet"]
        rows = pd.Index(ids).get_indexer(suspect["station_id"])
        spikes = Spikes(rows, _hours(suspect["time"]), suspect["count"].to_numpy(), suspect["usual_high"].to_numpy())
    opened, planned = _hours(stations.pop("first_observed")), stations.pop("planned").to_numpy()
    if manifest["filter"] not in FILTER_VERSIONS:
        raise InputError("The forecaster was fitted by a later release. Upgrade distfuse.")

    def by_station(values: Any) -> np.ndarray:
        return np.array(values).reshape(len(ids), -1, HOURS)

    dates = recent["time"][: len(recent) // len(ids) : HOURS].to_numpy().astype("datetime64[D]")
    counts = by_station(recent["count"].to_numpy(np.int32, na_value=ABSENT))
    factors = by_station(recent["factor"]) if "factor" in recent else None
    calendar = CityCalendar.stored(holidays, manifest["calendar"]) if "calendar" in manifest else CityCalendar(holidays)
    hyperparameters = _hyperparameters(manifest["settings"])
    local = hyperparameters.local_factors(calendar, stations)
    window = Window(range(len(ids)), Days.of(dates, calendar), counts, factors, local)
    outages = Outages(pd.Index(ids).get_indexer(listed["station_id"]), _hours(listed["start"]), _hours(listed["end"]))
    outages.mark(window)
    own_graph = Graph.from_table(tables["edges.parquet"], ids) if "edges.parquet" in tables else None
    return ForecastModel(
        Network(stations, manifest["radius"], own_graph),
        calendar,
        hyperparameters,
        np.datetime64(manifest["first_day"], "D"),
        np.datetime64(manifest["origin"], "h"),
        by_station(profiles["usual"]),
        window,
        CellTotals(by_station(profiles["earlier_count"]), by_station(profiles["earlier_exposure"])),
        CityTotals(*(city[name].to_numpy().reshape(-1, HOURS) for name in ("count", "exposure"))),
        checked_covariates(covariates, "covariates.parquet"),
        outages,
        opened,
        manifest["simulated"],
        spikes,
        planned,
        manifest["timezone"],
        manifest["filter"],
        manifest.get("estimated", False),
    )


def _hyperparameters(stored: dict[str, Any]) -> Hyperparameters:
    def records(kind: Any, entries: list[dict[str, Any]]) -> tuple[Any, ...]:
        return tuple(kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}) for entry in entries)

    penalties, effects, skill, types = (stored[name] for name in ("penalties", "station_effects", "skill", "typology"))
    return Hyperparameters(
        np.datetime64(stored["chosen_at"], "h"),
        Penalties(penalties["lambda"], penalties["lambda_n"], penalties["lambda_h"]),
        NoiseScales(**stored["pace"]),
        RatioWeights(
            np.array([stored["blend"]["powers"].get(name, [0] * len(LEAD_HOURS)) for name in RATIOS], float).T
        ),
        ForecastDispersion(*(records(DispersionAtLead, stored["spreads"][unit]) for unit in ("hours", "days"))),
        records(SplineCovariate, stored["curves"]),
        effects and StationEffects(records(SplineCovariate, effects["curves"]), tuple(effects["beta"])),
        skill and Skill(**skill | {"daily_miss": (miss := skill.get("daily_miss")) and DailyMiss(**miss)}),
        Typology(tuple(types["names"]), tuple(map(tuple, types["centres"])), types["agreement"], types["noise"]),
        records(WeeklyPattern, stored.get("weekly_patterns", [])),
        records(LearntFactor, stored.get("event_factors", [])),
    )
