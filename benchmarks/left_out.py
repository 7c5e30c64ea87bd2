"""The judge of changes to the city's filter: each is chosen on all the cities but one, and scored on that one.

The stations are fitted once for each city, on its whole history, so that a variant costs only a pass of the filter. The
score is the pinball loss of the city's hourly totals, up to a week ahead of every fifth midnight.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.context import Context
from distfuse import DemandForecaster
from distfuse.data.storage import Location
from distfuse.forecast.city.constants import VERSION_3, FilterConstants
from distfuse.forecast.city.kalman import CityFilter, LogLevels
from distfuse.forecast.city.series import CitySeries
from distfuse.forecast.model import ForecastModel
from distfuse.forecaster.saving import load_forecaster
from distfuse.threads import one_blas_thread

FIRST_ORIGIN = 20
STRIDE = 5
MOST_DAYS = 1100
LEVELS = np.arange(1, 10) / 10
# A fit scales the filter's variance to its errors, so each variant is scored at the scale that suits it.
SCALES = (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2)
WORTH_A_CHANGE = 0.001
OFF = 1e-6  # a standard deviation that switches its part off

CHANGES: dict[str, dict[str, Any]] = {
    "without the length of the day": {"daylight_effect": 0, "prior_daylight_sd": 0},
    "without named holidays": {"names_holidays": False},
    "without the year's end": {"year_end_effect": 0, "prior_year_end_sd": OFF},
    "without bridge days": {"bridge_share": 0},
    "without the drift of days off": {"days_off_sd": OFF},
    "without covariates' interactions": {"prior_interaction_sd": OFF},
    "without more variance on wet days and days off": {"days_off_variance": 1, "variance_per_amount": 0},
    "without lasting shutdowns": {"lasting_shutdown_share": 0},
    "without regimes": {"daily_factors": (1, 1, 1), "hourly_factors": (1, 1, 1)},
    "without widening after misses": {"widens_after_misses": False},
    "with a trend": {"trend_ar": VERSION_3.trend_ar},
    "with working days that resemble days off": {"prior_mix_sd": VERSION_3.prior_mix_sd},
    "with holidays that resemble working days": {"prior_holiday_mix_sd": VERSION_3.prior_holiday_mix_sd},
    "with days beside and between holidays": {"between_holidays_share": 0.1, "beside_holiday_share": 0.1},
}


def run(context: Context) -> Iterator[dict[str, Any]]:
    """Each row has a variant's loss over that of today's filter, by city."""
    models = {name: _fitted(context, name, *city) for name, city in _cities(context).items()}
    today = pd.Series({name: _loss(model, model.filter_constants) for name, model in models.items()})

    def ratio(name: str, change: dict[str, Any]) -> float:
        return _loss(models[name], replace(models[name].filter_constants, **change)) / today[name] if change else 1

    ratios = pd.DataFrame({name: {words: ratio(name, change) for words, change in CHANGES.items()} for name in models})
    for words, by_city in ratios.iterrows():
        yield {"variant": words, "mean": by_city.mean(), **by_city}

    left_out = {}
    for name in models:
        is_chosen = ratios.drop(columns=name).mean(axis=1) < 1 - WORTH_A_CHANGE
        chosen = {key: value for words in ratios.index[is_chosen] for key, value in CHANGES[words].items()}
        left_out[name] = ratio(name, chosen)
    yield {"variant": "as the other cities choose", "mean": np.mean(list(left_out.values())), **left_out}


def _cities(context: Context) -> dict[str, tuple[Path, str]]:
    """Each one's dataset and holidays."""
    sources = sorted(context.data.glob("cities/*/SOURCE.json"))
    cities = {source.parent.name: (source.parent, json.loads(source.read_text())["holidays"]) for source in sources}
    prepared = context.real_cities()
    return cities | {
        "chicago-2021": (prepared["Chicago"], "US"),
        "jersey-city-2021": (prepared["Jersey City"], "US"),
        "seoul-2018": (context.seoul_sample(), "KR"),
    }


def _fitted(context: Context, name: str, dataset: Path, holidays: str) -> ForecastModel:
    folder = context.work / "left-out" / name
    DemandForecaster(holidays=holidays).fit(dataset).save(folder)
    return load_forecaster(Location.of(folder)).departures


def _loss(model: ForecastModel, constants: FilterConstants) -> float:
    series = CitySeries(
        totals=model.totals,
        days=model.days(),
        calendar=model.calendar,
        latitude=model.network.latitude,
        profiles=model.profiles,
        curves=model.hyperparameters.curves,
        covariates=model.covariates,
        constants=constants,
    )
    city = CityFilter(series.observation, model.hyperparameters.noise_scales)
    days = list(series.observed(len(model.totals) - MOST_DAYS))
    forecast_days = []
    levels: list[LogLevels] = []
    with one_blas_thread():
        for origin, step in enumerate(city.walk(city.start, days[:-7]), start=1):
            if origin >= FIRST_ORIGIN and origin % STRIDE == 0:
                week = days[origin : origin + 7]
                forecast_days += week
                levels += city.ahead(step.state, (observed.day for observed in week))
    joined = LogLevels.join(levels)
    counts = np.array([observed.counts for observed in forecast_days])
    expected = np.array([observed.exposure for observed in forecast_days]) * np.exp(joined.mean)
    return min(_pinball(counts, expected, scale * joined.variance) for scale in SCALES)


def _pinball(counts: np.ndarray, expected: np.ndarray, log_variance: np.ndarray) -> float:
    """Of log-normal quantiles, with the Poisson noise added to the variance."""
    sd = np.sqrt(log_variance + 1 / np.maximum(expected, 1))
    errors = counts[..., None] - expected[..., None] * np.exp(sd[..., None] * ndtri(LEVELS))
    return float(np.maximum(LEVELS * errors, (LEVELS - 1) * errors).sum())
