"""Writing and reading a fitted model as JSON and parquet. docs/formats.md describes the files."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.holidays import stored_holidays
from distfuse.calendars.layouts import Calendar
from distfuse.data import formats
from distfuse.data.dataset import capacity_of
from distfuse.data.folders import FolderKind, Snapshot, changing, own_files
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.lasso.covariates import Encoding, LinearCovariate
from distfuse.lasso.dispersion import Dispersion
from distfuse.lasso.model import LassoModel
from distfuse.solver.problem.convergence import Checkpoint, Convergence, Termination
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.solution import Estimates, Structure
from distfuse.stats.covariates import Range
from distfuse.stats.graph import Graph

MODEL_FILES = ("stations.parquet", "profiles.parquet", "edges.parquet")
MODEL = FolderKind("model", lambda _: list(MODEL_FILES))


def check_model_folder(folder: Location) -> None:
    """Fail before the work, not after it."""
    own_files(folder, MODEL)


def save_model(model: LassoModel, folder: Location) -> None:
    convergence = model.convergence
    manifest = {
        "method": model.method,
        "layers": model.calendar.layers,
        "holidays": asdict(model.calendar.holidays),
        "radius": model.radius,
        **model.penalties.named(),
        "first_day": str(model.encoding.first_day),
        "last_day": None if model.last_day is None else str(model.last_day),
        "covariates": [asdict(covariate) for covariate in model.encoding.covariates],
        "coefficients": model.coefficients,
        "dispersion": asdict(model.dispersion),
        "simulated": model.simulated,
        "estimated": model.estimated,
        "status": convergence.status,
        "objective": convergence.objective,
        "seconds": convergence.seconds,
        "history": [asdict(checkpoint) for checkpoint in convergence.history],
    }
    with changing(folder, MODEL) as change:
        formats.put_files(change, "model", *formats.with_checksums(manifest, _tables(model)))


def _tables(model: LassoModel) -> dict[str, pd.DataFrame]:
    layout, structure, ids = model.calendar.layout, model.structure, model.stations["station_id"]
    stations = model.stations.assign(
        silent=model.estimates.scale == 0, fused_with_neighbours=structure.fused_neighbourhoods
    )
    profiles = {
        "station_id": pd.Categorical.from_codes(np.repeat(np.arange(len(ids)), layout.size), ids),
        "coefficient": pd.Categorical.from_codes(np.tile(np.arange(layout.size), len(ids)), layout.names),
        "value": model.estimates.profiles.ravel(),
        "interaction": np.pad(structure.interactions, ((0, 0), (1, 0))).ravel(),
        "fused_with_next": np.pad(structure.fused_hours, ((0, 0), (0, layout.size - layout.hourly_size))).ravel(),
    }
    tables = {"stations.parquet": stations, "profiles.parquet": pd.DataFrame(profiles)}
    if model.own_graph:
        tables["edges.parquet"] = model.own_graph.table(ids)
    return tables


def load_model(folder: Location) -> LassoModel:
    """Open a model's folder, or a run's."""
    if (folder / "run.json").is_file():
        if formats.read_manifest(folder, "run").get("settings", {}).get("command") == "backtest":
            raise InputError(f"{folder} is a backtest, which keeps no model. Make one with `distfuse forecast`.")
        folder = folder / "model"
        if not Snapshot.of(folder).has("model.json"):
            raise InputError(f"{folder} is missing, so the run is unfinished. Run its command again to resume it.")
    return formats.read_with_checksums(Snapshot.of(folder), "model", MODEL_FILES, _model)


def _model(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> LassoModel:
    holidays, dispersion = manifest["holidays"], manifest["dispersion"]
    calendar = Calendar(manifest["layers"], stored_holidays(holidays))
    covariates = (
        LinearCovariate(
            entry["name"],
            entry["per_station"],
            entry["levels"] and tuple(entry["levels"]),
            Range(**entry["seen"]) if entry.get("seen") else None,
        )
        for entry in manifest["covariates"]
    )
    encoding = Encoding(np.datetime64(manifest["first_day"], "D"), tuple(covariates))
    beta = np.array([float(manifest["coefficients"][term]) for term in encoding.terms])
    if not np.isfinite(beta).all() or np.isnat(encoding.first_day):
        raise ValueError("not a number")
    stations = tables["stations.parquet"]
    silent, fused = stations.pop("silent").to_numpy(), stations.pop("fused_with_neighbours").to_numpy()
    values, interactions, fused_hours = (
        tables["profiles.parquet"][column].to_numpy().reshape(len(stations), calendar.layout.size)
        for column in ("value", "interaction", "fused_with_next")
    )
    own_graph = Graph.from_table(tables["edges.parquet"], stations["station_id"]) if "edges.parquet" in tables else None
    history = tuple(Checkpoint(**entry) for entry in manifest["history"])
    if not history:
        raise ValueError("no history")
    return LassoModel(
        stations,
        calendar,
        encoding,
        manifest["method"],
        manifest["radius"],
        own_graph,
        Penalties(manifest["lambda"], manifest["lambda_n"], manifest["lambda_h"]),
        Estimates(values, np.where(silent, 0, capacity_of(stations)), beta),
        Structure(interactions[:, 1:], fused_hours[:, : calendar.layout.hourly_size], fused),
        Convergence(Termination(manifest["status"]), manifest["objective"], manifest["seconds"], history),
        Dispersion(tuple(dispersion["means"]), tuple(dispersion["ratios"]), dispersion["cross_validated"]),
        manifest["simulated"],
        np.datetime64(manifest["last_day"], "D") if manifest.get("last_day") else None,
        manifest.get("estimated", False),
    )
