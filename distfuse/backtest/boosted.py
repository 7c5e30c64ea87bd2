"""The backtest's competitor: one Poisson XGBoost model for all stations, which corrects a recent mean."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.constants import VERSION_1
from distfuse.history.window import Window
from distfuse.stats.baseline import four_week_mean

TRAINING_DAYS = 119
LAG_DAYS = 28
MOST_ROWS = 400_000
TREES = 150
RECENT_HOURS = (1, 3, 8)  # an hour ahead, the spans over which the latest counts are compared with their means
_SETTINGS = {
    "objective": "count:poisson",
    "eta": 0.1,
    "grow_policy": "lossguide",
    "max_leaves": 31,
    "max_depth": 0,
    "min_child_weight": 20,
    "nthread": 1,
    "seed": 0,
}


def forecast_boosted(window: Window, stations: pd.DataFrame, covariates: pd.DataFrame, horizon: str) -> np.ndarray:
    """Forecast the window's last week, as stations x days x hours. The model is fitted once, on the weeks before."""
    import xgboost

    last_week = len(window.days) - DAYS_PER_WEEK
    features = _LaggedFeatures(window, stations, _weather_on(window.days.dates, covariates))
    rows, counts, base = _training_sample(window, features, last_week, horizon)
    training = xgboost.DMatrix(rows, counts, base_margin=np.log(base), nthread=1)
    booster = xgboost.train(_SETTINGS, training, TREES)
    days = [
        booster.predict(xgboost.DMatrix(rows, base_margin=np.log(base), nthread=1)).reshape(-1, HOURS_PER_DAY)
        for _, rows, base in features.of_week(last_week, horizon)
    ]
    return np.stack(days, axis=1).astype(float)


def _weather_on(dates: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
    """Return the covariates as days x hours x columns, with a column for each level of a category."""
    weather = covariates.reindex(pd.DatetimeIndex(hours_of(dates).ravel()))
    if len(weather.columns):
        weather = pd.get_dummies(weather, dtype=float)
    return weather.to_numpy(float).reshape(len(dates), HOURS_PER_DAY, weather.shape[1])


def _training_sample(window: Window, features: "_LaggedFeatures", last_week: int, horizon: str) -> list[np.ndarray]:
    """Draw up to about MOST_ROWS observed hours of the earlier weeks: their features, counts and recent means."""
    rng = np.random.default_rng(0)
    weeks = range(last_week - DAYS_PER_WEEK, DAYS_PER_WEEK - 1, -DAYS_PER_WEEK)
    rows_per_week = window.counts[:, :DAYS_PER_WEEK].size
    proportion = min(1, MOST_ROWS / (rows_per_week * len(weeks)))
    parts = []
    for first in weeks:
        for day, rows, base in features.of_week(first, horizon):
            counts = window.counts[:, day].ravel()
            used = (counts >= 0) & (rng.random(len(counts)) < proportion)
            parts.append((rows[used], counts[used], base[used]))
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


class _LaggedFeatures:
    """Makes a row of features for each station and hour, from what was known at the forecast's origin."""

    def __init__(self, window: Window, stations: pd.DataFrame, weather: np.ndarray) -> None:
        self._window = window
        self._weather = weather
        self._places = stations[["lat", "lon"]].to_numpy()

    def of_week(self, first: int, horizon: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each day, with its rows and their recent means."""
        for day in range(first, first + DAYS_PER_WEEK):
            origin = first if horizon == "week" else day
            rows, base = self._of_day(day, origin, hourly=horizon == "hour")
            yield day, rows, base

    def _of_day(self, day: int, origin: int, hourly: bool) -> tuple[np.ndarray, np.ndarray]:
        days = self._window.days
        past = self._window[max(origin - LAG_DAYS, 0) : origin]
        trips = past.trips
        observed = past.counts >= 0
        is_day_off = past.days.kinds > 0
        means = _means_by_kind(trips, observed, is_day_off)
        base = means[:, int(days.kinds[day] > 0)]
        expected = means[:, is_day_off.astype(int)] * observed

        lead = day - origin
        same_weekday = four_week_mean(past.counts, DAYS_PER_WEEK)[:, lead]
        columns = [base, same_weekday / base, np.arange(HOURS_PER_DAY), lead]
        columns += [days.acts_as[day], days.holiday[day], VERSION_1.off_share(days)[day]]
        columns.extend(self._places.T[:, :, None])
        columns += _ratios_of_last_days(trips, expected)
        if hourly:
            today = self._window.counts[:, day]
            columns += _ratios_of_last_hours(
                trips=np.hstack([trips[:, -1], np.maximum(today, 0)]),
                expected=np.hstack([expected[:, -1], base * (today >= 0)]),
            )
        weather_lately = self._weather[origin - DAYS_PER_WEEK : origin].mean(axis=(0, 1))
        columns.extend(self._weather[day].T)
        columns.extend((self._weather[day] - weather_lately).T)
        rows = np.stack([np.broadcast_to(column, base.shape).ravel() for column in columns], axis=1, dtype=np.float32)
        return rows, base.ravel()


def _means_by_kind(trips: np.ndarray, observed: np.ndarray, is_day_off: np.ndarray) -> np.ndarray:
    """Return the mean counts as stations x (working day, day off) x hours, drawn towards those of all days."""
    overall = (trips.sum(axis=(1, 2)) + 0.5) / (observed.sum(axis=(1, 2)) + 1)
    by_hour = (trips.sum(axis=1) + overall[:, None]) / (observed.sum(axis=1) + 1)
    means = [
        (trips[:, days].sum(axis=1) + by_hour) / (observed[:, days].sum(axis=1) + 1)
        for days in (~is_day_off, is_day_off)
    ]
    return np.stack(means, axis=1)


def _ratios(trips: np.ndarray, expected: np.ndarray) -> list[np.ndarray]:
    """Return the trips over those expected: each station's, and the city's."""
    of_stations = (trips + 1) / (expected + 1)
    of_city = (trips.sum(axis=0) + 1) / (expected.sum(axis=0) + 1)
    return [of_stations, of_city]


def _ratios_of_last_days(trips: np.ndarray, expected: np.ndarray) -> list[np.ndarray]:
    """Return the ratios of the last day and of the last week, each by the hour and in all."""
    columns = []
    for span in (1, DAYS_PER_WEEK):
        trips_by_hour = trips[:, -span:].sum(axis=1)
        expected_by_hour = expected[:, -span:].sum(axis=1)
        columns += _ratios(trips_by_hour, expected_by_hour)
        columns += _ratios(trips_by_hour.sum(axis=1, keepdims=True), expected_by_hour.sum(axis=1, keepdims=True))
    return columns


def _ratios_of_last_hours(trips: np.ndarray, expected: np.ndarray) -> list[np.ndarray]:
    """Return the ratios of the few hours before each of today's. The arrays run over yesterday and today."""
    running_trips = np.cumsum(trips, axis=1)
    running_expected = np.cumsum(expected, axis=1)

    def sum_before(running: np.ndarray, span: int) -> np.ndarray:
        return running[:, HOURS_PER_DAY - 1 : -1] - running[:, HOURS_PER_DAY - 1 - span : -1 - span]

    columns = []
    for span in RECENT_HOURS:
        columns += _ratios(sum_before(running_trips, span), sum_before(running_expected, span))
    return columns
