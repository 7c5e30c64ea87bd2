"""The table of the risk: for some origins, each station's chance of being empty or full, and its expected bicycles."""

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.data.times import occurrences
from distfuse.docks.risk.correction import Correction
from distfuse.docks.risk.features import RiskFeatures
from distfuse.docks.risk.history import SIDES, StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import DayRates


def reported(history: StatusHistory, origins: np.ndarray, elapsed: float = 0) -> Starts:
    """Every station whose last report still holds."""
    station, at = np.nonzero(history.status.bikes[:, origins + (elapsed > 0)] != UNKNOWN)
    return Starts(station, origins[at], elapsed)


def can_run_out(history: StatusHistory, starts: Starts) -> np.ndarray:
    """Those in service, and those that are only shut for the night."""
    at, left = (starts.station, starts.now), starts.left(history)
    for_the_night = history.usually_shut[at] | history.usually_shut[starts.station, starts.origin]
    return history.in_service[at] | (for_the_night & (left.min(axis=0) >= 0) & left.any(axis=0))


def risk_table(
    history: StatusHistory, rates: DayRates, correction: Correction, starts: Starts, steps: int, interval: float
) -> pd.DataFrame:
    """With the `station` as a row, and the `origin` and `time` as hours of the history."""
    live, tail = can_run_out(history, starts), (1 - interval) / 2
    own, chances = starts.of(live), np.zeros((2, steps, len(live)))
    stocks = np.tile(starts.left(history)[0].astype(float), (3, steps, 1))  # the others keep what they have
    if live.any():
        left = own.left(history)
        outlook = Outlook.of(left, own.rates(rates, steps), (tail, 1 - tail))
        features, capacity = RiskFeatures(history, rates, own, outlook), left.sum(axis=0)
        can_be_both = history.status.other_vehicles[own.station, own.now] > 0
        by_lead = [correction.chances(features.at(n), n - own.elapsed, can_be_both) for n in range(1, steps + 1)]
        empty, full = np.stack(by_lead, 1)
        full[:, history.dockless[own.station, own.now]] = 0
        full_of_ours = np.minimum(full, 1 - empty)
        mean = full_of_ours * capacity + (1 - empty - full_of_ours) * outlook.between
        lower = np.where(empty > tail, 0, np.minimum(outlook.quantiles[0], np.ceil(mean)))
        upper = np.where(full_of_ours > tail, capacity, np.maximum(outlook.quantiles[1], np.floor(mean)))
        stocks[..., live] = np.clip([mean, lower, upper], 0, capacity)
        chances[..., live] = np.stack([empty, full]) * ~history.usually_shut[own.station, own.hours(steps)]
    columns = {
        "station": starts.station.repeat(steps),
        "origin": starts.origin.repeat(steps),
        "time": starts.hours(steps).T.ravel(),
        **{side: values.T.ravel() for side, values in zip(SIDES, chances, strict=True)},
        "bikes": stocks[0].T.ravel(),
        "bikes_lower": stocks[1].T.ravel().astype(np.int32),
        "bikes_upper": stocks[2].T.ravel().astype(np.int32),
    }
    return pd.DataFrame(columns)


def with_ids_and_times(
    table: pd.DataFrame, history: StatusHistory, ids: pd.Series, timezone: str | None
) -> pd.DataFrame:
    """Without the whole hours that the clocks skip."""
    ends = history.status.hours + 1
    table = table[occurrences(ends, timezone)[table["time"]] > 0].reset_index(drop=True)
    times = {name: ends.astype("datetime64[ms]")[table[name]] for name in ("origin", "time")}
    return table.assign(station=ids.take(table["station"]).array, **times).rename(columns={"station": "station_id"})
