"""Ranking the stations by the lost trips and returns that a van's visit now would save."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.docks.risk.chain import ChainRates, advance, expected_losses, groups
from distfuse.docks.risk.history import SIDES
from distfuse.docks.risk.outlook import MOST_LEFT

MOVE_HOURS = 6
PRICE = 0.2  # the trips that each bicycle must save; with one price everywhere, no list of as many saves more


def best_moves(left: np.ndarray, rates: ChainRates, counts_returns: np.ndarray | bool = True) -> pd.DataFrame:
    """The best first. `chain` is a position in `left`, and `step` is that by whose end the station has run out."""
    bikes, docks = left = np.minimum(left, MOST_LEFT)
    capacity, soon = bikes + docks, ChainRates(*(own[:MOVE_HOURS] for own in vars(rates).values()))
    counts_returns = np.broadcast_to(counts_returns, len(bikes))
    move, saved, lost = np.zeros(len(bikes), int), np.zeros(len(bikes)), np.zeros((2, len(bikes)))
    for own in groups(capacity, soon):
        losses, chains = expected_losses(capacity[own], soon.of(own), counts_returns[own]), np.arange(len(own))
        stock, lost[:, own] = np.arange(losses.shape[1])[:, None], losses[:, bikes[own], chains]
        saving = np.where(stock <= capacity[own], lost[:, own].sum(axis=0) - losses.sum(axis=0), -1)
        chosen = (saving - PRICE * np.abs(stock - bikes[own])).argmax(axis=0)
        move[own], saved[own] = chosen - bikes[own], saving[chosen, chains]
    is_full = move < 0
    outflow = replace(
        rates,
        departures=np.where(is_full, rates.arrivals, rates.departures),
        arrivals=np.where(is_full, rates.departures, rates.arrivals),
    )
    table = {
        "chain": np.arange(len(bikes)),
        "bring": np.maximum(move, 0),
        "take": np.maximum(-move, 0),
        "saved": saved,
        "lost_trips": lost[0],
        "lost_returns": lost[1],
        "runs_out": np.array(SIDES)[is_full * 1],
        "step": _median_steps_to_empty(np.where(is_full, docks, bikes), capacity, outflow),
    }
    return pd.DataFrame(table)[move != 0].sort_values("saved", ascending=False, kind="stable")


def _median_steps_to_empty(bikes: np.ndarray, capacity: np.ndarray, rates: ChainRates) -> np.ndarray:
    """0 if it is empty now, and NaN if it will probably not be within the rates' steps."""
    steps = np.where(bikes == 0, 0, np.nan)
    for own in groups(capacity, rates):
        chances, theirs = (np.arange(capacity[own].max() + 1)[:, None] == bikes[own]).astype(np.float32), rates.of(own)
        for step, flows in enumerate(zip(theirs.departures, theirs.arrivals, strict=True), 1):
            chances = advance(chances, capacity[own], flows[0], flows[1], stays_empty=True)
            steps[own[np.isnan(steps[own]) & (chances[0] >= 0.5)]] = step
    return steps
