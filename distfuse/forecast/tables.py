"""Tables that describe a fitted forecaster: its profiles, outages, types of station, effects and past totals."""

import numpy as np
import pandas as pd

from distfuse.calendars.days import KINDS, THREE_KINDS, dates_until
from distfuse.calendars.week import WEEKDAYS
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.profiles import day_weights
from distfuse.forecast.stations.ratio_weights import LEAD_HOURS
from distfuse.forecast.stations.ratios import RATIOS
from distfuse.history.summary import HistorySummary
from distfuse.stats.effects import effect_table
from distfuse.stats.splines import contrasts_of
from distfuse.stats.station_types import weekly_shapes


def profile_table(model: ForecastModel) -> pd.DataFrame:
    return pd.DataFrame(
        model.profiles.reshape(-1, len(KINDS) * HOURS_PER_DAY),
        index=pd.Index(model.stations["station_id"]),
        columns=model.calendar.layout.names,
    )


def outage_table(model: ForecastModel) -> pd.DataFrame:
    past = HistorySummary(
        first_day=model.first_day, end=model.origin, totals=model.totals, outages=model.outages, opened=model.opened
    )
    return past.outage_table(model.stations["station_id"])


def type_table(model: ForecastModel) -> pd.DataFrame:
    """Return each station's type, by the shape of its week."""
    past_days = len(dates_until(model.window.days.dates[0], model.origin))
    daily_trips = model.window[:past_days].trips.sum(axis=2)
    weights = day_weights(daily_trips.any(axis=0))
    trips = model.earlier.counts.sum(axis=(1, 2)) + daily_trips @ weights
    shapes = weekly_shapes(model.profiles, THREE_KINDS)
    return model.hyperparameters.typology.table(model.stations["station_id"], shapes, trips)


def covariate_table(model: ForecastModel) -> pd.DataFrame:
    """Return the effect of a few values of each covariate against its usual one, over a week's hours.

    The filter gives each day a shock of its own, so its errors count days and not rows. It has no say in the
    per-station covariates, which therefore have none.
    """
    state = model.city.state
    observation = model.series().observation
    mean = state.mean[observation.covariates]
    covariance = state.covariance[observation.covariates, observation.covariates]
    rows = []
    for name, against, contrast in contrasts_of(model.hyperparameters.curves):
        loading = observation.weekly_loading(contrast)
        rows.append((name, against, loading @ mean, np.sqrt(loading @ covariance @ loading)))
    if effects := model.hyperparameters.station_effects:
        for name, against, contrast in contrasts_of(effects.curves):
            rows.append((name, against, contrast @ effects.beta, np.nan))
    found = pd.DataFrame(rows, columns=["term", "against", "estimate", "error"])
    table = effect_table(found["term"], found["estimate"].to_numpy(float), found["error"].to_numpy(float))
    table.insert(1, "against", found["against"])
    return table


def history_table(model: ForecastModel) -> pd.DataFrame:
    """Return each day's total, beside the forecast made at its first midnight. Outages are in neither."""
    days = model.days()
    table = pd.DataFrame(
        {
            "day": days.dates.astype("datetime64[ms]"),
            "observed": model.totals.counts.sum(axis=1).astype(int),
            "fitted": model.city.day_ahead,
            "holiday": days.holiday,
        }
    )
    return table[model.totals.exposure.any(axis=1)].reset_index(drop=True)


def ratio_weight_table(model: ForecastModel) -> pd.DataFrame:
    """Return the power of each recent ratio, with a column for each lead time."""
    columns: dict[str, object] = {"ratio": list(RATIOS)}
    for lead, powers in zip(LEAD_HOURS, model.hyperparameters.ratio_weights.powers, strict=True):
        columns[f"{lead} h ahead"] = powers
    return pd.DataFrame(columns)


def weekly_pattern_table(model: ForecastModel) -> pd.DataFrame:
    """Return the weekly patterns, with the largest factor first."""
    ids = model.stations["station_id"]
    rows = []
    for pattern in sorted(model.hyperparameters.weekly_patterns, key=lambda pattern: -pattern.factor):
        start, end = f"{pattern.start:02d}:00", f"{pattern.end:02d}:00"
        rows.append((ids.iloc[pattern.station], WEEKDAYS[pattern.weekday], start, end, pattern.factor))
    return pd.DataFrame(rows, columns=["station_id", "weekday", "from", "until", "factor"])


def occasion_table(model: ForecastModel) -> pd.DataFrame:
    """Return what has been learnt of each holiday, beyond what all share, and of each event. The largest come first."""
    series = model.series()
    effects = model.city.state.occasions
    latest = {}  # by name: the last day on which it fell, and the occasion of that day
    for day in range(len(model.totals)):
        for occasion in series.occasions[day]:
            latest[occasion.name] = day, occasion

    rows: list[tuple] = []
    for name, (day, occasion) in latest.items():
        if name in effects:
            hourly_factors = np.exp(effects[name][0])
            usual_trips = model.profiles[:, series.days.kinds[day]].sum(axis=0) * occasion.hours
            rows.append((name, None, np.average(hourly_factors, weights=usual_trips)))
    for learnt in model.hyperparameters.event_factors:
        if learnt.station_id:
            rows.append((learnt.event, learnt.station_id, learnt.factor))
    rows.sort(key=lambda row: -abs(np.log(row[2])))
    table = pd.DataFrame(rows, columns=["occasion", "station_id", "factor"])
    return table.astype({"factor": float}).round(3)
