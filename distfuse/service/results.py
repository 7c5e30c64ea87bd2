"""The results of the last good update, read from the ordinary folders and kept in the form that the answers need."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Snapshot, read_consistently
from distfuse.data.storage import Location
from distfuse.ingest.datasets.status_ledger import STATUS_STATE, StatusLedger
from distfuse.service.folder import ServiceFolder, ServiceState

_FORECAST_COLUMNS = ["station_id", "time", "expected", "lower", "upper", "demand"]


@dataclass(frozen=True)
class Stored:
    """A folder's manifest, and some of its tables by name."""

    manifest: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Location, kind: str, names: list[str]) -> "Stored | None":
        def read() -> "Stored | None":
            snapshot = Snapshot.of(folder)
            if not all(map(snapshot.has, [f"{kind}.json", *(f"{name}.parquet" for name in names)])):
                return None
            tables = {name: formats.read_parquet(snapshot / f"{name}.parquet") for name in names}
            return cls(formats.read_manifest(snapshot, kind), tables)

        return read_consistently(folder, [f"{kind}.json"], read)


@dataclass(frozen=True)
class ServiceResults:
    state: ServiceState = field(default_factory=ServiceState)
    dataset: dict[str, Any] = field(default_factory=dict)  # its manifest
    dataset_ids: dict[str, str] = field(default_factory=dict)  # by the feed's
    forecast: Stored | None = None
    routes: Stored | None = None

    @classmethod
    def read(cls, folder: ServiceFolder) -> "ServiceResults":
        def of_dataset() -> tuple[dict[str, Any], dict[str, str]]:
            stored = {STATUS_STATE} if (folder.dataset / STATUS_STATE).is_file() else set()
            return folder.manifest("dataset") or {}, StatusLedger.read(folder.dataset, stored).stations

        dataset, dataset_ids = read_consistently(folder.dataset, ["dataset.json"], of_dataset)
        forecast = Stored.read(folder.forecast, "forecast", ["forecast", "city_hours", "risk"])
        if forecast:
            _drop_the_past(forecast)
        routes = Stored.read(folder.routes, "routes", ["routes"])
        return cls(folder.state(), dataset, dataset_ids, forecast, routes)


def _drop_the_past(forecast: Stored) -> None:
    """A forecast from old trip files is mostly of hours that have gone."""
    hour = pd.Timestamp(forecast.manifest["latest_status"]).floor("h")
    for name in ("forecast", "city_hours"):
        table = forecast.tables[name].filter(_FORECAST_COLUMNS)
        forecast.tables[name] = table[table["time"] >= hour]
