"""Week-ahead quantiles against those of Chronos-2, and the sharpness of the intervals for the city's daily totals."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context
from distfuse import Backtest

QUANTILES = tuple(np.arange(1, 10) / 10)


def pinball_by_station(rows: pd.DataFrame) -> pd.Series:
    errors = rows["count"].to_numpy()[:, None] - rows[[f"q{share:g}" for share in QUANTILES]].to_numpy()
    losses = np.maximum(errors * QUANTILES, errors * np.subtract(QUANTILES, 1)).mean(axis=1)
    return rows.assign(ours=losses).groupby(["week", "station_id"])["ours"].mean()


def interval_score(days: pd.DataFrame) -> float:
    """Of 90% intervals: the width, plus 20 times any miss."""
    missed = (days["lower"] - days["count"]).clip(0) + (days["count"] - days["upper"]).clip(0)
    return float((days["upper"] - days["lower"] + 20 * missed).mean())


def run(context: Context) -> Iterator[dict[str, Any]]:
    from distfuse.distributed.cluster import connect

    reference = pd.read_csv(context.data / "cities/pretrained.csv", dtype={"station_id": str}, parse_dates=["week"])
    rows = []
    with connect("local"):
        for city, theirs in reference.groupby("city"):
            dataset, weeks = context.data / "cities" / city, sorted(set(theirs["week"].dt.date))
            holidays = json.loads((dataset / "SOURCE.json").read_text())["holidays"]
            backtest = Backtest(weeks=weeks, holidays=holidays, quantiles=QUANTILES, competitors="none").fit(dataset)
            both = theirs.join(pinball_by_station(backtest.forecasts_), on=["week", "station_id"])
            if both["ours"].isna().any():
                raise SystemExit(f"Some of the stations of {city} have no forecast.")
            by_week, days = both.groupby("week")[["ours", "chronos"]].sum(), backtest.tables_["city_days"]
            rows.append(
                {
                    "city": city,
                    "pinball ratio": by_week["ours"].sum() / by_week["chronos"].sum(),
                    "worst week": (by_week["ours"] / by_week["chronos"]).max(),
                    "interval score": interval_score(days),
                    "days held": days["count"].between(days["lower"], days["upper"]).mean(),
                }
            )
    yield from rows
    yield {"city": "mean", **pd.DataFrame(rows)[["pinball ratio", "days held"]].mean()}
