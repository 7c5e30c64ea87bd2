"""The table of the risk: for some origins, each station's chance of being empty or full, and its expected bicycles."""

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.data.times import occurrences
from distfuse.docks.risk.correction import Correction
from distfuse.docks.risk.features import RiskFeatures
from distfuse.docks.risk.history import EMPTY, FULL, SIDES, StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import DayRates


def reported(history: StatusHistory, origins: np.ndarray, elapsed: float = 0) -> Starts:
    """Every station whose last report still holds."""
    now = origins + (elapsed > 0)
    station, at = np.nonzero(history.status.bikes[:, now] != UNKNOWN)
    return Starts(station, origins[at], elapsed)


def can_run_out(history: StatusHistory, starts: Starts) -> np.ndarray:
    """Whether each start's station is in service, or is only shut for the night."""
    left = starts.left(history)
    has_stock_or_room = (left.min(axis=0) >= 0) & left.any(axis=0)
    for_the_night = history.usually_shut[starts.reports] | history.usually_shut[starts.station, starts.origin]
    return history.in_service[starts.reports] | (for_the_night & has_stock_or_room)


def risk_table(
    history: StatusHistory, rates: DayRates, correction: Correction, starts: Starts, steps: int, interval: float
) -> pd.DataFrame:
    """A row for each start and hour ahead. `station`, `origin` and `time` are positions in the history."""
    # A station that cannot run out has no risk, and keeps the bicycles that it has.
    is_live = can_run_out(history, starts)
    chances = np.zeros((2, len(SIDES), steps, len(is_live)))
    stocks = np.tile(starts.left(history)[0].astype(float), (3, steps, 1))  # the mean and its two bounds
    if is_live.any():
        live = starts.of(is_live)
        chances[..., is_live], stocks[..., is_live] = _predict(history, rates, correction, live, steps, interval)

    def as_column(by_step: np.ndarray) -> np.ndarray:
        return by_step.T.ravel()

    at_moment, ever = chances
    mean, lower, upper = stocks
    columns = {
        "station": starts.station.repeat(steps),
        "origin": starts.origin.repeat(steps),
        "time": as_column(starts.hours(steps)),
        "empty": as_column(at_moment[EMPTY]),
        "full": as_column(at_moment[FULL]),
        "bikes": as_column(mean),
        "bikes_lower": as_column(lower).astype(np.int32),
        "bikes_upper": as_column(upper).astype(np.int32),
        "empty_by": as_column(ever[EMPTY]),
        "full_by": as_column(ever[FULL]),
    }
    return pd.DataFrame(columns)


def _predict(
    history: StatusHistory, rates: DayRates, correction: Correction, starts: Starts, steps: int, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chances of being empty and full, then and at any time before, and the bicycles' mean and bounds.

    Both arrays end in steps x starts.
    """
    tail = (1 - interval) / 2
    left = starts.left(history)
    outlook = Outlook.of(left, starts.rates(rates, steps), (tail, 1 - tail))

    features = RiskFeatures(history, rates, starts, outlook)
    can_be_both = history.status.other_vehicles[starts.reports] > 0
    chances = np.zeros((2, len(SIDES), steps, len(starts.station)))
    at_moment, ever = chances
    for step in range(steps):
        lead = step + 1
        columns = features.at(lead) | features.chain_ever(lead)
        at_moment[:, step] = correction.chances(columns, lead - starts.elapsed, can_be_both)
        ever[:, step] = correction.chances_ever(columns, lead - starts.elapsed)
    chances[:, FULL, :, history.dockless[starts.reports]] = 0
    stocks = _mean_and_bounds(outlook, at_moment, left.sum(axis=0), tail)

    hours = starts.hours(steps)
    chances *= ~history.usually_shut[starts.station, hours] & ~history.is_closed(starts.station, hours)
    # The regressions are fitted apart, so nothing else makes them agree.
    ever[:] = np.maximum.accumulate(np.maximum(ever, at_moment), axis=1)
    return chances, stocks


def _mean_and_bounds(outlook: Outlook, chances: np.ndarray, capacity: np.ndarray, tail: float) -> np.ndarray:
    """The mean, lower and upper number of bicycles: the chain's, made to agree with the corrected `chances`."""
    empty, full = chances
    full_of_ours = np.minimum(full, 1 - empty)  # and not of other vehicles
    mean = full_of_ours * capacity + (1 - empty - full_of_ours) * outlook.between
    lower, upper = outlook.quantiles
    lower = np.where(empty > tail, 0, np.minimum(lower, np.ceil(mean)))
    upper = np.where(full_of_ours > tail, capacity, np.maximum(upper, np.floor(mean)))
    return np.clip([mean, lower, upper], 0, capacity)


def with_ids_and_times(
    table: pd.DataFrame, history: StatusHistory, ids: pd.Series, timezone: str | None
) -> pd.DataFrame:
    """A `risk_table` with ids and times in place of positions, and without the whole hours that the clocks skip."""
    hour_ends = history.status.hours + 1
    exists = occurrences(hour_ends, timezone) > 0
    table = table[exists[table["time"]]].reset_index(drop=True)
    times = hour_ends.astype("datetime64[ms]")
    table = table.assign(
        station=ids.take(table["station"]).array, origin=times[table["origin"]], time=times[table["time"]]
    )
    return table.rename(columns={"station": "station_id"})
