"""Writing a plan's folder: the work orders as parquet, CSV and GeoJSON, and the report."""

from typing import Any

import numpy as np

from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.folders import FolderKind, changing
from distfuse.data.geojson import geojson_bytes, point_features
from distfuse.data.storage import Location
from distfuse.docks.routes.plan import RoutePlan
from distfuse.errors import alerts_among
from distfuse.report.parts.page import report_files
from distfuse.report.routes.page import page_of, path_of

ROUTES = FolderKind("routes", lambda _: [])


def write_routes(plan: RoutePlan, warnings: list[str], folder: Location) -> None:
    tables = {"vans": plan.by_van, "further_vans": plan.by_fleet_size}
    files = report_files(page_of(plan, warnings), tables, plan.docks.departures.stations)
    for ending in (".parquet", ".csv"):
        files[f"routes{ending}"] = table_bytes(ending, [plan.stops])[0]
    files["routes.geojson"] = geojson_bytes(
        [*_lines(plan), *point_features(plan.stops, plan.docks.departures.timezone)]
    )
    manifest = plan.summary | {"warnings": list(map(str, warnings)), "alerts": alerts_among(warnings)}
    with changing(folder, ROUTES) as change:
        formats.put_files(change, ROUTES.name, manifest, files)


def _lines(plan: RoutePlan) -> list[dict[str, Any]]:
    lines = []
    for van, saved in zip(plan.vans, plan.by_van["saved"], strict=True):
        path = path_of(plan, van)[["lon", "lat"]].to_numpy()
        if len(path) > 1 and np.isfinite(path).all():
            geometry = {"type": "LineString", "coordinates": path.tolist()}
            lines.append({"type": "Feature", "geometry": geometry, "properties": {"van": van.name, "saved": saved}})
    return lines
