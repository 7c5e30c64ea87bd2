"""What a fitted forecaster can tell of the past, as tables."""

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS
from distfuse.forecasting.days import KINDS
from distfuse.forecasting.model import ForecastModel
from distfuse.forecasting.stations.blend import LEAD_HOURS
from distfuse.forecasting.stations.outages import silences
from distfuse.forecasting.stations.recent import RATIOS
from distfuse.model.calendar import Layout


def profile_table(model: ForecastModel, layout: Layout) -> pd.DataFrame:
    return pd.DataFrame(
        model.profiles.reshape(-1, len(KINDS) * HOURS), pd.Index(model.stations["station_id"]), layout.names
    )


def outage_table(model: ForecastModel) -> pd.DataFrame:
    """The latest first. A silence of the whole network has no station."""
    outages, first = model.outages, model.first_day.astype("datetime64[h]")
    quiet = first + np.array(silences(model.totals), int).reshape(-1, 2)
    start, end = np.r_[outages.start, quiet[:, 0]], np.r_[outages.end, quiet[:, 1]]
    opened = np.r_[model.opened[outages.station], np.full(len(quiet), first)]
    table = pd.DataFrame(
        {
            "station_id": [*model.stations["station_id"].take(outages.station), *[None] * len(quiet)],
            "start": start.astype("datetime64[ms]"),
            "end": end.astype("datetime64[ms]"),
            "hours": (end - start).astype(int),
            "kind": np.select([end >= model.origin, end <= opened], ["ongoing", "before opening"], "outage"),
        }
    )
    return table.sort_values(["end", "start"], ascending=[False, True], ignore_index=True)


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


def blend_table(model: ForecastModel) -> pd.DataFrame:
    powers = dict(zip((f"{lead} h ahead" for lead in LEAD_HOURS), model.settings.blend.powers, strict=True))
    return pd.DataFrame({"ratio": list(RATIOS), **powers})
