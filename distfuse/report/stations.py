"""The findings by station: for the page's maps, and as GeoJSON."""

import base64
import json
from typing import Any

import numpy as np

from distfuse.model.complexity import station_groups
from distfuse.model.fitted import Model
from distfuse.model.graph import spatial_index
from distfuse.search.assessment import Assessment

NEIGHBOURS_SHOWN = 3


def _usual_demand(model: Model, assessment: Assessment) -> np.ndarray:
    """stations x kinds x hours, under the last week's average trend and covariates."""
    demand = np.exp(model.calendar.layout.log_rates(model.forecaster.profiles)) * model.forecaster.scale[:, None, None]
    week = assessment.week
    observed = week.counts >= 0
    plain = demand[week.stations][:, model.calendar.kinds(week.days)][observed].sum()
    return demand * (week.expected[observed].sum() / plain if plain else 1)


def explorer_data(assessment: Assessment) -> dict[str, Any]:
    model, week = assessment.model, assessment.week
    layout, stations = model.calendar.layout, model.stations.iloc[week.stations]
    graph, places = model.graph(), spatial_index(model.stations).data
    position = {station: at for at, station in enumerate(week.stations.tolist())}

    def nearest_neighbours(station: int) -> list[int]:
        neighbours = graph.neighbours[graph.starts[station] : graph.starts[station + 1]]
        ranked = neighbours[np.argsort(np.linalg.norm(places[neighbours] - places[station], axis=1))]
        return [position[other] for other in ranked.tolist() if other in position][:NEIGHBOURS_SHOWN]

    def packed(values: np.ndarray) -> str:
        return base64.b64encode(values.astype("<f4").tobytes()).decode()

    names = stations["name"] if "name" in stations else [""] * len(stations)
    return {
        "labels": [f"{name} ({key})" if name else key for key, name in zip(stations["station_id"], names, strict=True)],
        "lat": stations["lat"].tolist(),
        "lon": stations["lon"].tolist(),
        "neighbours": [nearest_neighbours(station) for station in week.stations],
        "kinds": len(layout.kinds),
        "kindOfWeekday": layout.kind_of_weekday,
        "days": [str(day) for day in week.days],
        "demand": packed(_usual_demand(model, assessment)[week.stations]),
        "groups": packed(station_groups(model)[week.stations]),
        "observed": packed(week.counts),
        "expected": packed(week.expected),
    }


def geojson(assessment: Assessment) -> bytes:
    model = assessment.model
    daily = _usual_demand(model, assessment).sum(axis=2)[:, model.calendar.layout.kind_of_weekday]
    table = model.stations.assign(
        neighbours=model.graph().degrees,
        group=station_groups(model),
        expected_per_weekday=daily[:, :5].mean(axis=1).round(4),
        expected_per_weekend_day=daily[:, 5:].mean(axis=1).round(4),
    )
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]},
            "properties": row,
        }
        for row in table.astype(object).where(table.notna(), None).to_dict("records")
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()
