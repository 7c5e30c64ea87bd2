"""The competitors that are a mean or an ensemble of trees. Each returns stations x hours of expected counts."""

from typing import Any

import numpy as np

from distfuse.lasso.study.features import Features


def forecast_hour_of_week(sample: Features, prior_weeks: float) -> np.ndarray:
    """Forecast by the mean of each hour of the week, drawn towards the mean of that hour on all days."""
    known = sample.known[0]
    counts = sample.counts[0] * known
    trips_by_hour = np.bincount(sample.hour, counts) + prior_weeks * sample.means[0]
    rows_by_hour = np.bincount(sample.hour, known) + prior_weeks + 1e-9
    by_hour = trips_by_hour / rows_by_hour

    cell = sample.weekday * sample.steps + sample.hour
    weight = prior_weeks + 1e-9
    trips = np.bincount(cell, counts)[cell] + weight * by_hour[sample.hour]
    rows = np.bincount(cell, known)[cell] + weight
    return (trips / rows)[None]


def forecast_random_forest(sample: Features, trend: bool, leaf: int) -> np.ndarray:
    from sklearn.ensemble import RandomForestRegressor

    features = sample.features(0, trend)
    known = sample.known[0]
    forest = RandomForestRegressor(60, min_samples_leaf=leaf, max_features=0.7, random_state=0)
    return forest.fit(features[known], sample.counts[0, known]).predict(features)[None]


def forecast_xgboost(sample: Features, trend: bool, depth: int, rounds: int) -> np.ndarray:
    return _boosted(sample.features(0, trend), sample, rounds, max_depth=depth)


def forecast_pooled(sample: Features, trend: bool, depth: int, rounds: int) -> np.ndarray:
    """Fit one model for all stations, which knows each by its place, capacity, mean, mornings and days off."""
    counts = sample.counts * sample.known
    proportions = [
        (counts[:, hours].sum(axis=1) + 0.5) / (counts.sum(axis=1) + 2)
        for hours in (sample.hour < sample.steps / 2, sample.weekday >= 5)
    ]
    stations = np.column_stack([sample.places, sample.means, *proportions])
    features = np.concatenate(
        [
            np.column_stack([sample.features(at, trend), np.tile(traits, (len(sample.hour), 1))]).astype(np.float32)
            for at, traits in enumerate(stations)
        ]
    )
    return _boosted(features, sample, rounds, max_depth=depth, min_child_weight=10)


def _boosted(features: np.ndarray, sample: Features, rounds: int, **settings: Any) -> np.ndarray:
    import xgboost

    known = sample.known.ravel()
    offset = np.repeat(np.log(sample.means + 1e-3), len(sample.hour))
    rows = xgboost.DMatrix(features[known], sample.counts.ravel()[known], base_margin=offset[known], nthread=1)
    parameters = {"objective": "count:poisson", "eta": 0.2, "nthread": 1, "seed": 0, **settings}
    booster = xgboost.train(parameters, rows, rounds)
    expected = booster.predict(xgboost.DMatrix(features, base_margin=offset, nthread=1))
    return expected.astype(float).reshape(sample.counts.shape)
