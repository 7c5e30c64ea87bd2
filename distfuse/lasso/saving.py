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
from distfuse.data.steps import HOURLY, Step
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.lasso.complexity import hour_groups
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
    """Refuse a folder that a model cannot be saved in, before the work and not after it."""
    own_files(folder, MODEL)


def save_model(model: LassoModel, folder: Location) -> None:
    convergence = model.convergence
    manifest = {
        "method": model.method,
        "layers": model.calendar.layers,
        "step": str(model.calendar.step),
        "timezone": model.timezone,
        "exposure": model.exposure,
        "holidays": asdict(model.calendar.holidays),
        "radius": model.radius,
        **model.penalties.named(),
        "first_day": str(model.encoding.first_day),
        "last_day": None if model.last_day is None else str(model.last_day),
        "covariates": [asdict(covariate) for covariate in model.encoding.covariates],
        "coefficients": model.coefficients,
        "dispersion": asdict(model.dispersion),
        "figures": model.figures,
        "simulated": model.simulated,
        "estimated": model.estimated,
        "status": convergence.termination,
        "objective": convergence.objective,
        "seconds": convergence.seconds,
        "history": [asdict(checkpoint) for checkpoint in convergence.history],
    }
    with changing(folder, MODEL) as change:
        formats.put_files(change, "model", *formats.with_checksums(manifest, _tables(model)))


def _tables(model: LassoModel) -> dict[str, pd.DataFrame]:
    layout = model.calendar.layout
    structure = model.structure
    ids = model.stations["station_id"]
    stations = model.stations.assign(
        silent=model.estimates.scale == 0, fused_with_neighbours=structure.fused_neighbourhoods, group=structure.groups
    )
    effects = ((0, 0), (0, layout.size - layout.hourly_size))
    groups = np.pad(hour_groups(structure, layout), effects, constant_values=-1).ravel()
    profiles = {
        "station_id": pd.Categorical.from_codes(np.repeat(np.arange(len(ids)), layout.size), ids),
        "coefficient": pd.Categorical.from_codes(np.tile(np.arange(layout.size), len(ids)), layout.names),
        "value": model.estimates.profiles.ravel(),
        "interaction": np.pad(structure.interactions, ((0, 0), (1, 0))).ravel(),
        "fused_with_next": np.pad(structure.fused_hours, effects).ravel(),
        "group": pd.arrays.IntegerArray(groups, groups < 0),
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
    """Build a model from its stored files. The caller reports any error here as damage."""
    calendar = Calendar(
        manifest["layers"], stored_holidays(manifest["holidays"]), Step.parse(manifest.get("step", HOURLY), "step")
    )
    layout = calendar.layout
    covariates = tuple(_covariate(entry) for entry in manifest["covariates"])
    encoding = Encoding(np.datetime64(manifest["first_day"], "D"), covariates)
    beta = np.array([float(manifest["coefficients"][term]) for term in encoding.terms])
    if not np.isfinite(beta).all() or np.isnat(encoding.first_day):
        raise ValueError("not a number")

    stations = tables["stations.parquet"]
    silent = stations.pop("silent").to_numpy()
    fused_neighbourhoods = stations.pop("fused_with_neighbours").to_numpy()

    def by_station(column: str) -> np.ndarray:
        return tables["profiles.parquet"][column].to_numpy().reshape(len(stations), layout.size)

    interactions = by_station("interaction")[:, 1:]
    fused_hours = by_station("fused_with_next")[:, : layout.hourly_size]
    own_graph = Graph.from_table(tables["edges.parquet"], stations["station_id"]) if "edges.parquet" in tables else None
    if "group" in stations:
        groups = stations.pop("group").to_numpy(np.int64)
    else:  # version 1
        groups = (own_graph or Graph.within(stations, manifest["radius"] or 0)).groups_joined_by(fused_neighbourhoods)
    dispersion = manifest["dispersion"]
    return LassoModel(
        stations=stations,
        calendar=calendar,
        encoding=encoding,
        method=manifest["method"],
        radius=manifest["radius"],
        own_graph=own_graph,
        penalties=Penalties(manifest["lambda"], manifest["lambda_n"], manifest["lambda_h"]),
        estimates=Estimates(by_station("value"), np.where(silent, 0, capacity_of(stations)), beta),
        structure=Structure(interactions, fused_hours, fused_neighbourhoods, groups),
        convergence=_convergence(manifest),
        dispersion=Dispersion(tuple(dispersion["means"]), tuple(dispersion["ratios"]), dispersion["cross_validated"]),
        simulated=manifest["simulated"],
        last_day=np.datetime64(manifest["last_day"], "D") if manifest.get("last_day") else None,
        estimated=manifest.get("estimated", False),
        exposure=manifest.get("exposure"),
        timezone=manifest.get("timezone"),
        figures=manifest.get("figures"),
    )


def _covariate(entry: dict[str, Any]) -> LinearCovariate:
    return LinearCovariate(
        name=entry["name"],
        per_station=entry["per_station"],
        levels=entry["levels"] and tuple(entry["levels"]),
        seen=Range(**entry["seen"]) if entry.get("seen") else None,
    )


def _convergence(manifest: dict[str, Any]) -> Convergence:
    history = tuple(Checkpoint(**entry) for entry in manifest["history"])
    if not history:
        raise ValueError("no history")
    return Convergence(Termination(manifest["status"]), manifest["objective"], manifest["seconds"], history)
