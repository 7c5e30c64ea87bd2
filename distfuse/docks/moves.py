"""Ranking the stations by the lost trips and returns that a van's visit now would save."""

import numpy as np
import pandas as pd

from distfuse.docks.risk.chain import ChainRates, Chains, expected_losses, groups
from distfuse.docks.risk.history import EMPTY, FULL, SIDES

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
    """
    change, saved, lost = _best_changes(Chains.of(left, rates.first_steps(MOVE_HOURS)), counts_returns)
    change = np.clip(change, -left[EMPTY], left[FULL])
    columns = {
        "chain": np.arange(len(change)),
        "bring": np.maximum(change, 0),
        "take": np.maximum(-change, 0),
        "saved": saved,
        "lost_trips": lost[EMPTY],
        "lost_returns": lost[FULL],
        "runs_out": np.where(change < 0, SIDES[FULL], SIDES[EMPTY]),
    }
    moves = pd.DataFrame(columns)[change != 0]
    return moves.sort_values("saved", ascending=False, kind="stable")


def _best_changes(chains: Chains, counts_returns: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's best change of stock, what that saves, and what is lost without it, as sides x stations."""
    bikes = chains.bikes
    capacity = chains.capacity
    counts_returns = np.broadcast_to(counts_returns, len(bikes))
    change = np.zeros(len(bikes), int)
    saved = np.zeros(len(bikes))
    lost = np.zeros((len(SIDES), len(bikes)))
    for group in groups(capacity, chains.rates):
        columns = np.arange(len(group))
        losses = expected_losses(capacity[group], chains.rates.of(group), counts_returns[group])
        lost[:, group] = losses[:, bikes[group], columns]

        # These have a row for each stock that a van might leave, and a column for each station.
        stock = np.arange(losses.shape[1])[:, None]
        saving = lost[:, group].sum(axis=0) - losses.sum(axis=0)
        saving = np.where(stock <= capacity[group], saving, -1)  # so that a stock that does not fit is never chosen
        cost = PRICE * np.abs(stock - bikes[group])

        best_stock = (saving - cost).argmax(axis=0)
        change[group] = best_stock - bikes[group]
        saved[group] = saving[best_stock, columns]
    return chains.unit * change, chains.unit * saved, chains.unit * lost
