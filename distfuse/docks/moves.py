"""Ranking the stations by the lost trips and returns that a van's visit now would save."""

import numpy as np
import pandas as pd

from distfuse.docks.risk.chain import ChainRates, advance, expected_losses, groups
from distfuse.docks.risk.history import EMPTY, FULL, SIDES
from distfuse.docks.risk.outlook import MOST_LEFT

MOVE_HOURS = 6
PRICE = 0.2  # the trips that each bicycle must save; with one price everywhere, no list of as many saves more


def best_moves(left: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool = True) -> pd.DataFrame:
    """A row for each station that is worth a visit, with the one that saves most first.

    `left` is the stations' bicycles above their free docks. `counts_returns` says where lost returns matter.

    The columns are:

    - `chain`: the station's position in `left`.
    - `bring`, `take`: the bicycles to move. One of the two is 0.
    - `saved`: the trips and returns that the move saves in the next MOVE_HOURS.
    - `lost_trips`, `lost_returns`: those that are lost in that time without it.
    - `runs_out`: "empty" or "full", whichever the move prevents.
    - `step`: the step of the `rates` by whose end that has probably happened without it.
    """
    bikes, docks = np.minimum(left, MOST_LEFT)
    capacity = bikes + docks
    change, saved, lost = _best_changes(bikes, capacity, rates.first_steps(MOVE_HOURS), counts_returns)

    # A station fills as its free docks run out, and for those the arrivals are the departures.
    is_filling = change < 0
    running_out = np.where(is_filling, docks, bikes)
    steps = _median_steps_to_empty(running_out, capacity, rates.swapped_where(is_filling))

    columns = {
        "chain": np.arange(len(bikes)),
        "bring": np.maximum(change, 0),
        "take": np.maximum(-change, 0),
        "saved": saved,
        "lost_trips": lost[EMPTY],
        "lost_returns": lost[FULL],
        "runs_out": np.where(is_filling, SIDES[FULL], SIDES[EMPTY]),
        "step": steps,
    }
    moves = pd.DataFrame(columns)[change != 0]
    return moves.sort_values("saved", ascending=False, kind="stable")


def _best_changes(
    bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's best change of stock, what that saves, and what is lost without it, as sides x stations."""
    counts_returns = np.broadcast_to(counts_returns, len(bikes))
    change = np.zeros(len(bikes), int)
    saved = np.zeros(len(bikes))
    lost = np.zeros((len(SIDES), len(bikes)))
    for group in groups(capacity, rates):
        chains = np.arange(len(group))
        losses = expected_losses(capacity[group], rates.of(group), counts_returns[group])
        lost[:, group] = losses[:, bikes[group], chains]

        # These have a row for each stock that a van might leave, and a column for each station.
        stock = np.arange(losses.shape[1])[:, None]
        saving = lost[:, group].sum(axis=0) - losses.sum(axis=0)
        saving = np.where(stock <= capacity[group], saving, -1)  # so that a stock that does not fit is never chosen
        cost = PRICE * np.abs(stock - bikes[group])

        best_stock = (saving - cost).argmax(axis=0)
        change[group] = best_stock - bikes[group]
        saved[group] = saving[best_stock, chains]
    return change, saved, lost


def _median_steps_to_empty(bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates) -> np.ndarray:
    """The first step by whose end each station has more likely than not been empty, if no van comes.

    It is 0 for one that is empty now, and NaN for one that will probably not be within the rates' steps.
    """
    steps = np.where(bikes == 0, 0, np.nan)
    for group in groups(capacity, rates):
        group_rates = rates.of(group)
        stock = np.arange(capacity[group].max() + 1)[:, None]
        chances = (stock == bikes[group]).astype(np.float32)
        flows = zip(group_rates.departures, group_rates.arrivals, strict=True)
        for step, (departures, arrivals) in enumerate(flows, start=1):
            chances = advance(chances, capacity[group], departures, arrivals, stays_empty=True)
            is_first = np.isnan(steps[group]) & (chances[0] >= 0.5)
            steps[group[is_first]] = step
    return steps
