"""Tables that describe a fitted forecaster: its profiles, outages, types of station, effects and past totals."""

import numpy as np
import pandas as pd

from distfuse.calendars.days import KINDS, THREE_KINDS, dates_until
from distfuse.calendars.week import WEEKDAYS
from distfuse.data.panel import HOURS_PER_DAY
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
        pd.Index(model.stations["station_id"]),
        model.calendar.layout.names,
    )


def outage_table(model: ForecastModel) -> pd.DataFrame:
    past = HistorySummary(model.first_day, model.origin, model.totals, model.outages, model.opened)
    return past.outage_table(model.stations["station_id"])


def type_table(model: ForecastModel) -> pd.DataFrame:
    recent = model.window[: len(dates_until(model.window.days.dates[0], model.origin))].trips.sum(axis=2)
    trips = model.earlier.counts.sum(axis=(1, 2)) + recent @ day_weights(recent.any(axis=0))
    return model.hyperparameters.typology.table(
        model.stations["station_id"], weekly_shapes(model.profiles, THREE_KINDS), trips
    )


def covariate_table(model: ForecastModel) -> pd.DataFrame:
    """A few values of each covariate against its usual one, over a week's hours.

    The filter gives each day a shock of its own, so its errors count days and not rows. It has no say in the
    per-station covariates, which therefore have none.
    """
    hyperparameters, city, rows = model.hyperparameters, model.city, []
    terms = model.series().observation
    mean, covariance = city.state.mean[terms.covariates], city.state.covariance[terms.covariates, terms.covariates]
    for name, against, contrast in contrasts_of(hyperparameters.curves):
        loading = terms.weekly_loading(contrast)
        rows.append((name, against, loading @ mean, np.sqrt(loading @ covariance @ loading)))
    if own := hyperparameters.station_effects:
        rows += [(name, against, contrast @ own.beta, np.nan) for name, against, contrast in contrasts_of(own.curves)]
    found = pd.DataFrame(rows, columns=["term", "against", "estimate", "error"])
    table = effect_table(found["term"], found["estimate"].to_numpy(float), found["error"].to_numpy(float))
    table.insert(1, "against", found["against"])
    return table


def history_table(model: ForecastModel) -> pd.DataFrame:
    """Each day's total, beside the forecast made at its first midnight. Outages are in neither."""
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
    powers = dict(
        zip((f"{lead} h ahead" for lead in LEAD_HOURS), model.hyperparameters.ratio_weights.powers, strict=True)
    )
    return pd.DataFrame({"ratio": list(RATIOS), **powers})


def weekly_pattern_table(model: ForecastModel) -> pd.DataFrame:
    ids = model.stations["station_id"]
    rows = [
        (ids.iloc[own.station], WEEKDAYS[own.weekday], f"{own.start:02d}:00", f"{own.end:02d}:00", own.factor)
        for own in sorted(model.hyperparameters.weekly_patterns, key=lambda own: -own.factor)
    ]
    return pd.DataFrame(rows, columns=["station_id", "weekday", "from", "until", "factor"])


def occasion_table(model: ForecastModel) -> pd.DataFrame:
    """What has been learnt of each holiday, beyond what all share, and of each event. The largest come first."""
    series, effects = model.series(), model.city.state.occasions
    last = {own.name: (at, own) for at in range(len(model.totals)) for own in series.occasions[at]}
    rows: list[tuple] = []
    for name, (at, occasion) in last.items():
        if name in effects:
            trips = model.profiles[:, series.days.kinds[at]].sum(axis=0) * occasion.hours
            rows.append((name, None, np.average(np.exp(effects[name][0]), weights=trips)))
    rows += [(own.event, own.station_id, own.factor) for own in model.hyperparameters.event_factors if own.station_id]
    rows.sort(key=lambda row: -abs(np.log(row[2])))
    return pd.DataFrame(rows, columns=["occasion", "station_id", "factor"]).astype({"factor": float}).round(3)
