"""Scoring the city's daily totals on wet days and on dry ones apart, since a mean over both hides the worst misses."""

import re

import numpy as np
import pandas as pd

from distfuse.data.panel import hours_of
from distfuse.stats.wetness import daytime_share

WET_SHARE = 0.4  # of the daytime's hours
_RAIN = r"(?<![a-z])rain|precip|prcp|^rn(?![a-z])|^wet|pluie|lluvia|regen|niederschlag|강수"
_NO_AMOUNT = r"prob|chance"
_DRY_LABELS = r"0|no|n|false|dry|none|clear|up to .*"


def rain_among(covariates: pd.DataFrame) -> str | None:
    """Return the name of the covariate that is rain, going by its name. A chance of rain is the last resort."""
    names = [name for name in map(str, covariates) if re.search(_RAIN, name, re.IGNORECASE)]
    return min(names, key=lambda name: bool(re.search(_NO_AMOUNT, name, re.IGNORECASE)), default=None)


def wet_day_scores(city_days: pd.DataFrame, rain: pd.Series) -> pd.DataFrame:
    """Return a row for the wet days and one for the dry ones, if there are any. `rain` is indexed by the hour."""
    hours = hours_of(city_days["day"].to_numpy("datetime64[D]"))
    wetness = _wetness(rain).reindex(pd.DatetimeIndex(hours.ravel())).to_numpy()
    share = daytime_share(wetness.reshape(hours.shape))
    rows = []
    for weather, is_such in {"wet": share >= WET_SHARE, "dry": share < WET_SHARE}.items():
        days = city_days[is_such]
        if trips := days["count"].sum():
            rows.append(
                {
                    "weather": weather,
                    "days": len(days),
                    "forecast_over_count": days["expected"].sum() / trips,
                    "absolute_error": (days["expected"] - days["count"]).abs().sum() / trips,
                    "coverage": days["count"].between(days["lower"], days["upper"]).mean(),
                }
            )
    return pd.DataFrame(rows)


def _wetness(rain: pd.Series) -> pd.Series:
    """Return 1 for each wet hour and 0 for each dry one, from amounts, flags, chances or labels."""
    rain = rain.dropna()
    if rain.dtype == "category":
        return (~rain.astype(str).str.fullmatch(_DRY_LABELS, case=False)).astype(float)
    is_chance = re.search(_NO_AMOUNT, str(rain.name), re.IGNORECASE)
    limit = np.max(rain.to_numpy(float), initial=0) / 2 if is_chance else 0
    return (rain > limit).astype(float)
