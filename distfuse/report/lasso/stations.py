"""A search's results by station, for the report's maps and as GeoJSON."""

import json
from typing import Any

import numpy as np

from distfuse.lasso.complexity import station_groups
from distfuse.lasso.model import LassoModel
from distfuse.lasso.search.assessment import NOMINAL_COVERAGE, Assessment
from distfuse.report.parts.explorer import explorer_data


def usual_demand(model: LassoModel, assessment: Assessment) -> np.ndarray:
    """stations x kinds x hours, under the last week's average trend and covariates."""
    demand = np.exp(model.calendar.layout.log_rates(model.estimates.profiles)) * model.estimates.scale[:, None, None]
    week = assessment.week
    observed = week.counts >= 0
    plain = demand[week.stations][:, model.calendar.kinds(week.days)][observed].sum()
    return demand * (week.expected[observed].sum() / plain if plain else 1)


def explorer_of(assessment: Assessment) -> dict[str, Any]:
    model, week = assessment.model, assessment.week
    lower, upper = model.dispersion.bounds(week.expected.ravel().astype(float), NOMINAL_COVERAGE)
    hourly = {"observed": week.counts, "expected": week.expected, "lower": lower, "upper": upper}
    return explorer_data(
        model.stations,
        week.stations,
        model.graph(),
        model.calendar.layout,
        week.days,
        demand=usual_demand(model, assessment)[week.stations],
        groups=station_groups(model)[week.stations],
        **{name: np.where(week.counts.ravel() < 0, np.nan, values.ravel()) for name, values in hourly.items()},
    )


def geojson(assessment: Assessment) -> bytes:
    model = assessment.model
    daily = usual_demand(model, assessment).sum(axis=2)[:, model.calendar.layout.kind_of_weekday]
    table = model.stations.assign(
        neighbours=model.graph().degrees,
        group=station_groups(model),
        expected_per_weekday=daily[:, :5].mean(axis=1).round(4),
        expected_per_weekend_day=daily[:, 5:].mean(axis=1).round(4),
    )
    features = [
        {
            "type": "Feature",
            "geometry": None if None in place else {"type": "Point", "coordinates": place},
            "properties": row,
        }
        for row in table.astype(object).where(table.notna(), None).to_dict("records")
        for place in [[row.pop("lon"), row.pop("lat")]]
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()
