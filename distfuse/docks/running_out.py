"""Summing up a table of the risk in one row for each station."""

import numpy as np
import pandas as pd

from distfuse.docks.risk.history import SIDES

RISK_HOURS = 24
SOON_HOURS = 2
LIKELY = 0.5
CHANCES = ["empty_by", "full_by", "empty", "full"]


def running_out(risk: pd.DataFrame, ids: pd.Index, out_now: np.ndarray, now: np.datetime64) -> pd.DataFrame:
    """By station id and side: the time by which it has more likely than not run out, or NaT if not within the table.

    It is `now` for a station that is `out_now`, which is sides x stations.
    """
    times = pd.DataFrame(index=ids)
    for side, is_out in zip(SIDES, out_now, strict=True):
        first = risk[risk[f"{side}_by"] >= LIKELY].groupby("station_id")["time"].min().reindex(ids)
        times[side] = first.astype("datetime64[ms]").mask(is_out, pd.Timestamp(now))
    return times


def risk_by_station(risk: pd.DataFrame, times_out: pd.DataFrame, hour: np.datetime64) -> pd.DataFrame:
    """By station id: its chances at this `hour`, and which side of its `times_out` comes first, and when."""
    chances = risk[risk["time"] == hour].set_index("station_id")[["time", *CHANCES]]
    table = chances.rename(columns={"time": "risk_time"}).round(dict.fromkeys(CHANCES, 3)).reindex(times_out.index)
    first = times_out.min(axis=1)
    side = times_out.eq(first, axis=0).idxmax(axis=1)
    return table.assign(runs_out=side.where(first.notna()), runs_out_by=first)
