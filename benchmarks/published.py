"""Benchmarks that others have published. They are scored, and nothing is ever chosen by them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.context import Context
from distfuse import Backtest

FIRST_HOUR = pd.Timestamp("2017-09-21 19:00")
HOURS = 220
GRAPH_NETWORK = 7.649  # 3DGCN, as rerun in the repository fmpr/mobility-baselines


def run(context: Context) -> Iterator[dict[str, Any]]:
    """Citi Bike's flows in 82 regions of New York, an hour ahead."""
    from distfuse.distributed.cluster import connect

    flows = pd.read_parquet(context.data / "published/new-york-regions.parquet")
    errors = []
    with connect("local"):
        for direction in ("inflow", "outflow"):
            counts = flows[["station_id", "time"]].assign(count=flows[direction])
            backtest = Backtest(horizon="hour", holidays="US", weeks=["2017-09-17", "2017-09-24"], competitors="none")
            rows = backtest.fit(counts).forecasts_
            rows = rows[rows["time"].between(FIRST_HOUR, FIRST_HOUR + pd.Timedelta(hours=HOURS), inclusive="left")]
            errors.append(rows["count"] - rows["expected"])
    squared = pd.concat(errors) ** 2
    yield {"rows": len(squared), "root mean squared error": np.sqrt(squared.mean()), "3DGCN": GRAPH_NETWORK}
