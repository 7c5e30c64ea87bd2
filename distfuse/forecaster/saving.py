"""Writing and reading a whole forecaster's folder. docs/formats.md describes the files."""

import re
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import FolderKind, Snapshot, changing
from distfuse.data.revisions import Revision
from distfuse.data.storage import Location
from distfuse.data.times import hour_in_words
from distfuse.docks.risk.model import RiskModel
from distfuse.errors import InputError, warn
from distfuse.forecast.saving import MODEL_FILES, VERSION_1_FILES, model_manifest, model_tables, stored_model
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.request import Request
from distfuse.options import ForecastOptions

KIND = "forecaster"
MANIFEST = f"{KIND}.json"
STATUS = "status.parquet"


def version_1_files(folder: str = "") -> list[str]:
    """Its manifest did not list them."""
    return [folder + side + name for side in ("", "arrivals/") for name in (*VERSION_1_FILES, MANIFEST)]


FORECASTER = FolderKind(KIND, lambda _: version_1_files())


def forecaster_files(fitted: FittedForecaster) -> dict[str, bytes]:
    """By their paths in the folder. The manifest comes last."""
    model = fitted.departures
    options = asdict(fitted.request) | {"csv": fitted.writes_csv}
    manifest = model_manifest(model, arrivals=fitted.arrivals is not None, options=options)
    tables = model_tables(model)
    if fitted.whole_ids:
        manifest["whole_ids"] = True
    manifest |= revision_entry(fitted)
    if fitted.risk:
        manifest["risk"] = fitted.risk.manifest()
        tables[STATUS] = fitted.risk.status.table(model.stations["station_id"])
    manifest, files = formats.with_checksums(manifest, tables)
    files |= _files_of_arrivals(fitted)
    files[MANIFEST] = formats.manifest_bytes(KIND, manifest | {"files": sorted(files)})
    return files


def revision_entry(fitted: FittedForecaster) -> dict[str, Any]:
    return {"dataset": asdict(fitted.revision)} if fitted.revision else {}


def _revision_in(manifest: dict[str, Any]) -> Revision | None:
    return Revision(**manifest["dataset"]) if manifest.get("dataset") else None


def _files_of_arrivals(fitted: FittedForecaster) -> dict[str, bytes]:
    """They make a forecaster of their own, in a folder inside the other."""
    if fitted.arrivals is None:
        return {}
    manifest = model_manifest(fitted.arrivals, arrivals=False)
    manifest, files = formats.with_checksums(manifest, model_tables(fitted.arrivals))
    files[MANIFEST] = formats.manifest_bytes(KIND, manifest)
    return {f"arrivals/{name}": content for name, content in files.items()}


def save_forecaster(fitted: FittedForecaster, folder: Location) -> None:
    with changing(folder, FORECASTER) as change:
        check_not_older(folder, KIND, fitted)
        for name, content in forecaster_files(fitted).items():
            change.put(name, content)


def check_not_older(folder: Location, kind: str, fitted: FittedForecaster) -> None:
    """An update may move back only the origin that it started from. A new fit may replace any, with a warning."""
    try:
        manifest = formats.read_manifest(folder, kind)
        stored = np.datetime64(manifest["origin"], "h")
        revision = _revision_in(manifest)
    except (InputError, KeyError, ValueError, TypeError):
        return
    if fitted.updated_from is not None and revision and revision.is_after(fitted.revision):
        raise InputError(
            f"{folder} holds a later forecast, from a newer state of the dataset. "
            "Update that one instead, or write to another folder."
        )
    origin = fitted.departures.origin
    if stored <= origin:
        return
    said = f"{folder} holds a later forecast, from {hour_in_words(stored)} and not {hour_in_words(origin)}."
    if fitted.updated_from is None:
        warn(f"{said} It is replaced.")
    elif stored > fitted.updated_from:
        raise InputError(f"{said} Update that one instead, or write to another folder.")


def load_forecaster(folder: Location) -> FittedForecaster:
    """Open a forecaster's folder, or a forecast's."""
    snapshot = Snapshot.of(folder)
    unstored_options: dict[str, Any] = {}
    if snapshot.has("forecast.json"):
        unstored_options = _version_1_options(snapshot)
        snapshot = snapshot.below("model")

    def build(manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> FittedForecaster:
        departures = stored_model(manifest, tables)
        arrivals = None
        if manifest.get("arrivals"):
            arrivals = formats.read_with_checksums(snapshot.below("arrivals"), KIND, MODEL_FILES, stored_model)
        risk = None
        if "risk" in manifest:
            risk = RiskModel.stored(manifest["risk"], tables[STATUS], pd.Index(departures.stations["station_id"]))
        options = manifest.get("options", unstored_options)
        return FittedForecaster(
            departures=departures,
            arrivals=arrivals,
            risk=risk,
            request=Request.of(ForecastOptions(), **options),
            writes_csv=bool(options.get("csv")),
            whole_ids=bool(manifest.get("whole_ids")),
            revision=_revision_in(manifest),
        )

    return formats.read_with_checksums(snapshot, KIND, (*MODEL_FILES, STATUS), build)


def _version_1_options(forecast: Snapshot) -> dict[str, Any]:
    """Version 1 stored none, but a forecast's own files show them. Empty for a later version."""
    summary = formats.read_manifest(forecast, "forecast")
    if "files" in summary:
        return {}
    options: dict[str, Any] = {name: summary[name] for name in ("hours", "interval", "confidence") if name in summary}
    columns = formats.read_parquet(forecast / "city_days.parquet") if forecast.has("city_days.parquet") else ()
    options["quantiles"] = [float(name[1:]) for name in columns if re.fullmatch(r"q\d[\d.e-]*", name)]
    options["csv"] = forecast.has("forecast.csv") and forecast.has("station_days.csv")
    return options
