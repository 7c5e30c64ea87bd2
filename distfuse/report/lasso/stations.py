"""A search's results by station, for the report's maps and as GeoJSON."""

from typing import Any

import numpy as np

from distfuse.data.geojson import geojson_bytes, point_features
from distfuse.lasso.complexity import hour_groups
from distfuse.lasso.model import LassoModel
from distfuse.lasso.search.assessment import NOMINAL_COVERAGE, Assessment
from distfuse.report.parts.explorer import explorer_data


def usual_demand(model: LassoModel, assessment: Assessment) -> np.ndarray:
    """Give the trips by station, kind of day and hour, under the last week's average trend and covariates."""
    demand = np.exp(model.calendar.layout.log_rates(model.estimates.profiles)) * model.estimates.scale[:, None, None]
    week = assessment.week
    is_observed = week.counts >= 0
    kinds = model.calendar.kinds(week.days)
    if model.exposure is not None:
        return demand * _factors_of_stations(model, assessment, demand[week.stations][:, kinds])[:, None, None]
    without_effects = demand[week.stations][:, kinds][is_observed].sum()
    mean_effect = week.expected[is_observed].sum() / without_effects if without_effects else 1
    return demand * mean_effect


def _factors_of_stations(model: LassoModel, assessment: Assessment, per_unit: np.ndarray) -> np.ndarray:
    """Give each station's exposure in the last week, times the average effects. It is 0 for one that is not shown."""
    week = assessment.week
    is_observed = week.counts >= 0
    expected = week.expected.sum(axis=(1, 2), where=is_observed)
    factors = np.zeros(len(model.stations))
    factors[week.stations] = expected / np.maximum(per_unit.sum(axis=(1, 2), where=is_observed), 1e-300)
    return factors


def _fused_runs(model: LassoModel, assessment: Assessment) -> np.ndarray:
    """Give stations x profiles x steps: the group of each step that is fused with one beside it, and otherwise NaN."""
    layout = model.calendar.layout
    week = assessment.week
    groups = hour_groups(model.structure, layout)[week.stations].reshape(len(week.stations), -1, layout.steps)
    is_fused = (groups == np.roll(groups, 1, axis=2)) | (groups == np.roll(groups, -1, axis=2))
    return np.where(is_fused & (layout.steps > 1), groups, np.nan)


def explorer_of(assessment: Assessment) -> dict[str, Any]:
    model = assessment.model
    week = assessment.week
    lower, upper = model.dispersion.bounds(week.expected.ravel().astype(float), NOMINAL_COVERAGE)
    hourly = {"observed": week.counts, "expected": week.expected, "lower": lower, "upper": upper}
    is_absent = week.counts.ravel() < 0
    layout = model.calendar.layout
    profile_of_day = np.take(layout.profile_of_kind, model.calendar.kinds(week.days))
    return {"profileOfDay": profile_of_day.tolist(), "profiles": len(layout.profiles)} | explorer_data(
        model.stations,
        week.stations,
        model.graph(),
        model.calendar.layout,
        week.days,
        demand=usual_demand(model, assessment)[week.stations],
        groups=model.structure.groups[week.stations],
        fused=_fused_runs(model, assessment),
        **{name: np.where(is_absent, np.nan, values.ravel()) for name, values in hourly.items()},
    )


def geojson(assessment: Assessment) -> bytes:
    model = assessment.model
    daily = usual_demand(model, assessment).sum(axis=2)[:, model.calendar.layout.kind_of_weekday]
    table = model.stations.assign(
        neighbours=model.graph().degrees,
        group=model.structure.groups,
        expected_per_weekday=daily[:, :5].mean(axis=1).round(4),
        expected_per_weekend_day=daily[:, 5:].mean(axis=1).round(4),
    )
    return geojson_bytes(point_features(table))
