"""One week of each real city. `make bench ARGS=backtests` replays them all."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance

from distfuse import DemandForecaster
from distfuse.backtest.replay import Replay
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.options import HORIZONS, ForecasterOptions

pytestmark = pytest.mark.slow


def against_lightgbm(shared_data, city):
    folder, scores = shared_data / "cities" / city, pd.read_csv(shared_data / "cities/scores.csv")
    week = scores[scores["city"] == city].sort_values("week")[:3].set_index("horizon")
    dataset, holidays = Dataset.open(folder), json.loads((folder / "SOURCE.json").read_text())["holidays"]
    blocks, origin = LocalBlocks([dataset.read()]), np.datetime64(week["week"].iloc[0], "h")
    replay = Replay(blocks, fit_model(blocks, ForecastInputs.of(dataset, ForecasterOptions(holidays=holidays)), origin))
    ratios = []
    for horizon in HORIZONS:
        rows = replay.tables(horizon, Bounds(0.9)).rows
        ratios.append(mean_poisson_deviance(rows["count"], rows["expected"]) / week["lightgbm"][horizon])
        assert rows["count"].between(rows["lower"], rows["upper"]).mean() >= 0.87
    return np.mean(ratios)


def test_the_first_weeks_against_boosted_trees(shared_data):
    """One week may go either way by a little."""
    cities = ["bay-area-2014", "bogota-2016", "jersey-city-2017", "london-2024", "paris-2021"]
    ratios = [against_lightgbm(shared_data, city) for city in cities]
    assert np.median(ratios) < 0.99 and max(ratios) < 1.02, ratios


def real_city(shared_data, name, first, end):
    folder = shared_data / "cities" / name
    dataset = Dataset.open(folder)
    counts = pd.read_parquet(folder / "counts")[["station_id", "time", "count"]].astype({"station_id": str})
    return counts[counts["time"].between(first, end, "left")].copy(), dataset.stations, dataset.covariates.reset_index()


def week_ahead(counts, stations, covariates, week, **options):
    forecaster = DemandForecaster(**options).fit(counts[counts["time"] < week], stations, covariates)
    return forecaster.predict().merge(counts, on=["station_id", "time"])


def test_christmas_week_in_leeds(shared_data):
    counts, stations, _ = real_city(shared_data, "leeds-2015", "2011", "2016")
    rows = week_ahead(counts, stations, None, "2015-12-21", holidays="GB-ENG")
    days = rows.groupby(rows["time"].dt.day)[["expected", "count"]].sum()
    print(days["expected"] / days["count"])
    assert len(days) == 7 and (days["expected"] / days["count"]).between(1 / 1.5, 1.5).all()


@pytest.mark.filterwarnings("ignore:Without .?.?holidays")
def test_the_bay_area_with_another_weekend_and_with_a_market(shared_data):
    counts, stations, weather = real_city(shared_data, "bay-area-2014", "2014-05-01", "2014-10-13")
    usual = week_ahead(counts, stations, weather, "2014-10-06")
    earlier = [table.assign(time=table["time"] - pd.Timedelta(days=1)) for table in (counts, weather)]
    moved = week_ahead(earlier[0], stations, earlier[1], "2014-10-05")
    deviances = [mean_poisson_deviance(rows["count"], rows["expected"]) for rows in (usual, moved)]
    assert deviances[1] == pytest.approx(deviances[0], rel=0.005)

    def at_market(rows):
        time = rows["time"].dt
        return rows["station_id"].isin(stations["station_id"][::5]) & (time.day_of_week == 2) & time.hour.between(9, 13)

    counts.loc[at_market(counts), "count"] *= 3
    market = week_ahead(counts, stations, weather, "2014-10-06")
    level = market["expected"][at_market(market)].sum() / usual["expected"][at_market(usual)].sum() / 3
    print(level, deviances)
    assert level == pytest.approx(1, abs=0.1)
