"""How much each recent ratio counts, by lead time: a small Poisson regression on weeks that were replayed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.forecasting.stations.recent import RATIOS, Leads, Recent

LEAD_HOURS = (1, 4, 16, 84)
RIDGE = 100  # in trips: what the usual powers weigh against the replayed weeks
FARTHEST = 4.0  # the most that the ratios together may move a log forecast
_USUAL = np.array([ratio.usual_power for ratio in RATIOS.values()])


def between(knots: Sequence[float], leads: np.ndarray) -> np.ndarray:
    """knots x leads: the weights that interpolate in the log of the lead."""
    return np.array([np.interp(np.log(leads), np.log(knots), unit) for unit in np.eye(len(knots))])


@dataclass(frozen=True)
class Blend:
    powers: np.ndarray  # LEAD_HOURS x RATIOS

    def factors(self, recent: Recent, leads: Leads) -> np.ndarray:
        """stations x targets."""
        powers = (self.powers.T @ between(LEAD_HOURS, leads.hours)).astype(np.float32)
        logs = np.concatenate([np.einsum("rst,rt->st", logs, powers) for logs in recent.log_ratios(leads)])
        return np.exp(np.clip(logs, -FARTHEST, FARTHEST))


def fit_powers(log_ratios: np.ndarray, counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For one lead. `log_ratios` is ratios x rows."""
    if not counts.any():
        return _USUAL

    def fitted(powers: np.ndarray) -> np.ndarray:
        return expected * np.exp(np.clip(powers @ log_ratios, -FARTHEST, FARTHEST))

    powers = _USUAL
    ridge = RIDGE * max(((counts - fitted(powers)) ** 2).sum() / counts.sum(), 1)
    for _ in range(20):
        means = fitted(powers)
        slope = log_ratios @ (counts - means) - ridge * (powers - _USUAL)
        step = np.linalg.solve(log_ratios * means @ log_ratios.T + ridge * np.eye(len(powers)), slope)
        longest = np.abs(step @ log_ratios).max()
        powers = powers + step / max(longest, 1)
        if longest < 0.05:
            break
    return powers.round(4)
