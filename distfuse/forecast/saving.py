"""Writing and reading a forecaster as JSON and parquet. docs/formats.md describes the files."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import checked_covariates
from distfuse.data.panel import ABSENT, HOURS, hours_of
from distfuse.data.storage import Location
from distfuse.forecast.calibration import Skill
from distfuse.forecast.city.transition import NoiseScales
from distfuse.forecast.covariates import SplineCovariate
from distfuse.forecast.dispersion import DispersionAtLead, ForecastDispersion
from distfuse.forecast.model import ForecastModel, Hyperparameters
from distfuse.forecast.stations.effects import StationEffects
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.ratio_weights import LEAD_HOURS, RatioWeights
from distfuse.forecast.stations.ratios import RATIOS
from distfuse.history.days import KINDS, Days
from distfuse.history.outages import Outages
from distfuse.history.totals import CityTotals
from distfuse.history.window import Window
from distfuse.solver.penalties import Penalties
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.stats.holidays import stored_holidays
from distfuse.stats.station_types import Typology

KIND = "forecaster"
_STORED_NAMES = {"noise_scales": "pace", "ratio_weights": "blend", "dispersion": "spreads"}
FILES = tuple(
    f"{name}.parquet" for name in ("stations", "profiles", "recent", "city", "covariates", "outages", "edges")
)


def forecaster_files(model: ForecastModel, arrivals: ForecastModel | None = None) -> dict[str, bytes]:
    manifest = {
        "first_day": str(model.first_day),
        "origin": str(model.origin.astype("datetime64[m]")),
        "holidays": asdict(model.holidays),
        "radius": model.network.radius,
        "simulated": model.simulated,
        "arrivals": arrivals is not None,
        "settings": stored_hyperparameters(model),
    }
    files = formats.files_with_checksums(KIND, manifest, {f"{name}.parquet": t for name, t in _tables(model).items()})
    return files | {f"arrivals/{name}": file for name, file in (forecaster_files(arrivals) if arrivals else {}).items()}


def save_forecaster(model: ForecastModel, arrivals: ForecastModel | None, folder: Location) -> None:
    with formats.replacing_folder(folder, KIND, (*FILES, "arrivals/*"), "profiles.parquet") as put:
        for name, content in forecaster_files(model, arrivals).items():
            put(name, content)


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
        "stations": model.stations.assign(opened=_stamps(model.opened)),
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


def load_forecaster(folder: Location) -> tuple[ForecastModel, ForecastModel | None]:
    """Open a forecaster's folder, or a forecast's: its model, and that of any arrivals."""
    if (folder / "forecast.json").is_file():
        formats.read_manifest(folder, "forecast")
        folder = folder / "model"
    model, has_arrivals = formats.read_with_checksums(
        folder, KIND, FILES, lambda manifest, tables: (_model(manifest, tables), manifest["arrivals"])
    )
    return model, formats.read_with_checksums(folder / "arrivals", KIND, FILES, _model) if has_arrivals else None


def _model(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> ForecastModel:
    stations, profiles, recent, city, covariates, listed = (tables[name] for name in FILES[:-1])
    opened, ids, holidays = (
        _hours(stations.pop("opened")),
        stations["station_id"],
        stored_holidays(manifest["holidays"]),
    )

    def by_station(values: Any) -> np.ndarray:
        return np.array(values).reshape(len(ids), -1, HOURS)

    dates = recent["time"][: len(recent) // len(ids) : HOURS].to_numpy().astype("datetime64[D]")
    counts = by_station(recent["count"].to_numpy(np.int32, na_value=ABSENT))
    factors = by_station(recent["factor"]) if "factor" in recent else None
    window = Window(range(len(ids)), Days.of(dates, holidays), counts, factors)
    outages = Outages(pd.Index(ids).get_indexer(listed["station_id"]), _hours(listed["start"]), _hours(listed["end"]))
    outages.mark(window)
    own_graph = Graph.from_table(tables["edges.parquet"], ids) if "edges.parquet" in tables else None
    return ForecastModel(
        Network(stations, manifest["radius"], own_graph),
        holidays,
        _hyperparameters(manifest["settings"]),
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
    )


def _hyperparameters(stored: dict[str, Any]) -> Hyperparameters:
    def records(kind: Any, entries: list[dict[str, Any]]) -> tuple[Any, ...]:
        return tuple(kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}) for entry in entries)

    penalties, effects, skill, types = (stored[name] for name in ("penalties", "station_effects", "skill", "typology"))
    return Hyperparameters(
        np.datetime64(stored["chosen_at"], "h"),
        Penalties(penalties["lambda"], penalties["lambda_n"], penalties["lambda_h"]),
        NoiseScales(**stored["pace"]),
        RatioWeights(np.array([stored["blend"]["powers"][name] for name in RATIOS], float).T),
        ForecastDispersion(*(records(DispersionAtLead, stored["spreads"][unit]) for unit in ("hours", "days"))),
        records(SplineCovariate, stored["curves"]),
        effects and StationEffects(records(SplineCovariate, effects["curves"]), tuple(effects["beta"])),
        skill and Skill(**skill),
        Typology(tuple(types["names"]), tuple(map(tuple, types["centres"])), types["agreement"], types["noise"]),
    )
