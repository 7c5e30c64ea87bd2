"""The backtest's competitor: one Poisson XGBoost model for all stations, which corrects a recent mean."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import HOURS_PER_DAY, hours_of
from distfuse.forecast.city.constants import VERSION_1
from distfuse.history.window import Window
from distfuse.stats.baseline import four_week_mean

TRAINING_DAYS = 119
LAG_DAYS = 28
MOST_ROWS = 400_000
TREES = 150
_SETTINGS = {"objective": "count:poisson", "eta": 0.1, "grow_policy": "lossguide", "max_leaves": 31, "max_depth": 0}


def forecast_boosted(window: Window, stations: pd.DataFrame, covariates: pd.DataFrame, horizon: str) -> np.ndarray:
    """stations x days x hours, for the window's last week. It is fitted once, on the weeks before."""
    import xgboost

    test, rng = len(window.days) - DAYS_PER_WEEK, np.random.default_rng(0)
    weather = covariates.reindex(pd.DatetimeIndex(hours_of(window.days.dates).ravel()))
    weather = pd.get_dummies(weather, dtype=float) if len(weather.columns) else weather
    features = _LaggedFeatures(
        window, stations, weather.to_numpy(float).reshape(len(window.days), HOURS_PER_DAY, weather.shape[1])
    )
    weeks = range(test - DAYS_PER_WEEK, DAYS_PER_WEEK - 1, -DAYS_PER_WEEK)
    kept = min(1, MOST_ROWS / (window.counts[:, :DAYS_PER_WEEK].size * len(weeks)))
    parts = []
    for first in weeks:
        for day, rows, base in features.of_week(first, horizon):
            counts = window.counts[:, day].ravel()
            used = (counts >= 0) & (rng.random(len(counts)) < kept)
            parts.append((rows[used], counts[used], base[used]))
    rows, counts, base = map(np.concatenate, zip(*parts, strict=True))
    training = xgboost.DMatrix(rows, counts, base_margin=np.log(base), nthread=1)
    booster = xgboost.train(_SETTINGS | {"min_child_weight": 20, "nthread": 1, "seed": 0}, training, TREES)
    days = [
        booster.predict(xgboost.DMatrix(rows, base_margin=np.log(base), nthread=1)).reshape(-1, HOURS_PER_DAY)
        for _, rows, base in features.of_week(test, horizon)
    ]
    return np.stack(days, axis=1).astype(float)


class _LaggedFeatures:
    def __init__(self, window: Window, stations: pd.DataFrame, weather: np.ndarray) -> None:
        self._window, self._weather, self._places = window, weather, stations[["lat", "lon"]].to_numpy()

    def of_week(self, first: int, horizon: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each day, with its rows and their recent means."""
        for day in range(first, first + DAYS_PER_WEEK):
            yield day, *self._of_day(day, first if horizon == "week" else day, horizon == "hour")

    def _of_day(self, day: int, origin: int, hourly: bool) -> tuple[np.ndarray, np.ndarray]:
        days, past = self._window.days, self._window[max(origin - LAG_DAYS, 0) : origin]
        trips, seen, off = past.trips, past.counts >= 0, past.days.kinds > 0
        overall = (trips.sum(axis=(1, 2)) + 0.5) / (seen.sum(axis=(1, 2)) + 1)
        by_hour = (trips.sum(axis=1) + overall[:, None]) / (seen.sum(axis=1) + 1)
        means = np.stack([(trips[:, k].sum(axis=1) + by_hour) / (seen[:, k].sum(axis=1) + 1) for k in (~off, off)], 1)
        base, due = means[:, int(days.kinds[day] > 0)], means[:, off.astype(int)] * seen

        def ratios(trips: np.ndarray, due: np.ndarray) -> list[np.ndarray]:
            """The station's, and the city's."""
            return [(trips + 1) / (due + 1), (trips.sum(axis=0) + 1) / (due.sum(axis=0) + 1)]

        columns = [
            base,
            four_week_mean(past.counts, DAYS_PER_WEEK)[:, day - origin] / base,
            np.arange(HOURS_PER_DAY),
            day - origin,
        ]
        columns += [days.acts_as[day], days.holiday[day], VERSION_1.off_share(days)[day], *self._places.T[:, :, None]]
        for span in (1, DAYS_PER_WEEK):
            by_clock = [values[:, -span:].sum(axis=1) for values in (trips, due)]
            columns += ratios(*by_clock) + ratios(*(values.sum(axis=1, keepdims=True) for values in by_clock))
        if hourly:
            today = self._window.counts[:, day]
            running = [
                np.cumsum(np.hstack([before[:, -1], now]), axis=1)
                for before, now in ((trips, np.maximum(today, 0)), (due, base * (today >= 0)))
            ]
            for span in (1, 3, 8):
                columns += ratios(
                    *(
                        sums[:, HOURS_PER_DAY - 1 : -1] - sums[:, HOURS_PER_DAY - 1 - span : -1 - span]
                        for sums in running
                    )
                )
        lately = self._weather[origin - DAYS_PER_WEEK : origin].mean(axis=(0, 1))
        columns += [*self._weather[day].T, *(self._weather[day] - lately).T]
        rows = np.stack([np.broadcast_to(column, base.shape).ravel() for column in columns], axis=1, dtype=np.float32)
        return rows, base.ravel()
