"""Backtests on real cities, against boosted trees and the four-week mean."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.context import Context
from distfuse import Backtest
from distfuse.options import HORIZONS

FEWEST_ROWS = 500
QUIET_BANDS = ("0 to 0.1", "0.1 to 0.3", "0.3 to 1", "1 to 3", "3 to 10")


def _row(backtest: Backtest) -> dict[str, Any]:
    bands = backtest.tables_["coverage"].query(f"rows >= {FEWEST_ROWS}").set_index("expected")["coverage"]
    days, totals = backtest.tables_["city_days"], backtest.tables_["coverage_of_totals"]["coverage"]
    return {
        "horizon": backtest.horizon,
        "weeks": len(backtest.tables_["by_week"]),
        **backtest.scores_["deviance"],
        "least band": bands.min(),
        "most from 10": bands.drop(list(QUIET_BANDS), errors="ignore").max(),
        "station days": totals[1],
        "city days": totals[2],
        "days": len(days),
    }


def run(context: Context) -> Iterator[dict[str, Any]]:
    """On the weeks that have a reference score from LightGBM."""
    from distfuse.distributed.cluster import connect

    reference, rows = pd.read_csv(context.data / "cities/scores.csv"), []
    with connect("local"):
        for (city, horizon), weeks in reference.groupby(["city", "horizon"], sort=False):
            dataset = context.data / "cities" / city
            holidays = json.loads((dataset / "SOURCE.json").read_text())["holidays"]
            backtest = Backtest(horizon=horizon, weeks=list(weeks["week"]), holidays=holidays, competitors="none").fit(
                dataset
            )
            wins = backtest.tables_["by_week"]["deviance"].to_numpy() < weeks.sort_values("week")["lightgbm"]
            rows.append({"city": city, **_row(backtest), "lightgbm": weeks["lightgbm"].mean(), "weeks won": wins.sum()})
    yield from rows
    for horizon, own in pd.DataFrame(rows).groupby("horizon"):
        held = (own["city days"] * own["days"]).sum() / own["days"].sum()
        yield {"city": "all", "horizon": horizon, "city days": held, "days": own["days"].sum()}


def run_others(context: Context) -> Iterator[dict[str, Any]]:
    """Cities that had no say in the forecaster's constants, on their last weeks, against our own boosted model."""
    from distfuse.distributed.cluster import connect

    cities = {name: (path, "US") for name, path in context.real_cities().items() if name != "San Francisco"}
    with connect("local"):
        for city, (dataset, holidays) in (cities | {"Seoul, every 100th trip": (context.seoul_sample(), "KR")}).items():
            for horizon in HORIZONS:
                yield {"city": city, **_row(Backtest(horizon=horizon, holidays=holidays).fit(dataset))}


def run_rain(context: Context) -> Iterator[dict[str, Any]]:
    """A day ahead with the true hourly weather, from July on."""
    from distfuse.distributed.cluster import connect

    new_york = context.data / "cities/new-york-2018"
    weather = pd.read_parquet(new_york / "covariates.parquet")[["time", "rain", "temperature"]]
    frames = [pd.read_parquet(new_york / "counts"), pd.read_parquet(new_york / "stations.parquet"), weather]
    cities = {"New York": (frames, "US", "2018-12-25"), "Seoul": ([context.seoul_sample()], "KR", "2018-10-25")}
    with connect("local"):
        for city, (data, holidays, last) in cities.items():
            weeks = list(pd.date_range("2018-07-01", last, freq="7D"))
            backtest = Backtest(horizon="day", weeks=weeks, holidays=holidays, competitors="none").fit(*data)
            yield from backtest.tables_["wet_days"].assign(city=city).to_dict("records")
