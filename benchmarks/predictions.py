"""The paper's model on real cities: the last weeks one by one, and stations left out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context
from distfuse import FusedLasso, FusedLassoCV, Study
from distfuse.stats.graph import spatial_index
from distfuse.stats.radii import recommended_radius
from distfuse.stats.scores import ErrorSums

WEEKS = {"San Francisco": 3, "Chicago": 2, "Jersey City": 3}
DAY_TYPE = {"layers": "day-type", "holidays": "US", "metric": "deviance"}


def _frames(dataset: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame | None]:
    weather = dataset / "covariates.parquet"
    counts, stations = pd.read_parquet(dataset / "counts"), pd.read_parquet(dataset / "stations.parquet")
    return counts, stations, pd.read_parquet(weather) if weather.exists() else None


def run(context: Context) -> Iterator[dict[str, Any]]:
    """Every model is tuned by deviance on the days before its test week, and is told the holidays."""
    from distfuse.distributed.cluster import connect

    with connect("local"):
        for city, dataset in context.real_cities().items():
            counts, stations, weather = _frames(dataset)
            days, radius = np.unique(counts["time"].dt.normalize()), recommended_radius(stations)
            for first in days[::-1][6::7][: WEEKS[city]][::-1]:
                frames = counts[counts["time"] < first + np.timedelta64(7, "D")], stations, weather
                run_folder = context.work / f"forecasts-{dataset.name}-{str(first)[:10]}"
                study = Study(**DAY_TYPE, radius=radius, competitors=["pooled-boosting"], out=run_folder / "day-type")
                paper = FusedLassoCV(**DAY_TYPE | {"layers": "paper"}, radius=radius, out=run_folder / "paper")
                boosted = study.fit(*frames).tables_["methods"].iloc[-1]
                scores = {
                    "day-type": study.test_scores_,
                    "paper's": paper.fit(*frames).test_scores_,
                    "boosted": {name: boosted[f"test_{name}"] for name in study.test_scores_},
                }
                levels = study.tables_["coverage"]
                covered = {
                    "day-type": " ".join(f"{r.expected}: {r.coverage:.3f} ({r.rows});" for r in levels.itertuples())
                }
                for model, found in scores.items():
                    yield {
                        "city": city,
                        "week": str(first)[:10],
                        "model": model,
                        **found,
                        "coverage": covered.get(model, ""),
                    }


def run_new_stations(context: Context) -> Iterator[dict[str, Any]]:
    """Leave out a tenth of the stations at a time, and predict their last week from earlier days of the others."""
    for city, dataset in context.real_cities().items():
        counts, stations, weather = _frames(dataset)
        last_week = counts["time"] >= counts["time"].max().normalize() - pd.Timedelta(days=6)
        errors = dict.fromkeys(["neighbours", "nearest station", "city mean"], ErrorSums())
        capacity = stations.set_index("station_id").get("capacity", pd.Series(1, stations["station_id"]))
        for part in np.array_split(np.random.default_rng(0).permutation(len(stations)), 10):
            new, old = stations.iloc[part], stations.drop(index=part)
            is_new = counts["station_id"].isin(new["station_id"])
            model = FusedLasso(layers="day-type", holidays="US", radius=1500, lambda_l=0.5, lambda_n=0.05, lambda_h=0.5)
            model.fit(counts[~is_new & ~last_week], old, weather)
            actual = counts[is_new & last_week]
            known = model.predict(counts[~is_new & last_week], covariates=weather)
            per_dock = known.pivot(index="time", columns="station_id", values="expected") / capacity[old["station_id"]]
            nearest = old["station_id"].to_numpy()[spatial_index(old).query(spatial_index(new).data)[1]]
            donor = actual["station_id"].map(dict(zip(new["station_id"], nearest, strict=True)))
            docks = capacity[actual["station_id"]].to_numpy()
            forecasts = {
                "neighbours": model.predict(actual, new, weather)["expected"].to_numpy(),
                "nearest station": docks * per_dock.stack()[list(zip(actual["time"], donor, strict=True))].to_numpy(),
                "city mean": docks * per_dock.mean(axis=1)[actual["time"]].to_numpy(),
            }
            for name, expected in forecasts.items():
                errors[name] += ErrorSums.of(actual["count"].to_numpy(), expected)
        for name, sums in errors.items():
            yield {"city": city, "from": name, **sums.scores()}
