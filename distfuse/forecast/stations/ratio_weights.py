"""The power to which each recent ratio is raised at each lead time, from a Poisson regression on past weeks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.forecast.stations.ratios import RATIOS, LeadTimes, RecentRatios
from distfuse.stats.newton import damped_newton

LEAD_HOURS = (1, 4, 16, 84)
RIDGE = 100  # in trips: what the usual powers weigh against the replayed weeks
FARTHEST = 4.0  # the most that the ratios together may move a log forecast
_USUAL = np.array([ratio.usual_power for ratio in RATIOS.values()])


def lead_interpolation(knots: Sequence[float], leads: np.ndarray) -> np.ndarray:
    """knots x leads: the weights that interpolate in the log of the lead."""
    return np.array([np.interp(np.log(leads), np.log(knots), unit) for unit in np.eye(len(knots))])


@dataclass(frozen=True)
class RatioWeights:
    powers: np.ndarray  # LEAD_HOURS x RATIOS

    def factors(self, recent: RecentRatios, leads: LeadTimes) -> np.ndarray:
        """stations x targets: the product of the recent ratios, each raised to its power at the target's lead."""
        powers = (self.powers.T @ lead_interpolation(LEAD_HOURS, leads.hours)).astype(np.float32)
        log_factors = np.concatenate([np.einsum("rst,rt->st", chunk, powers) for chunk in recent.log_ratios(leads)])
        return np.exp(np.clip(log_factors, -FARTHEST, FARTHEST))


def fit_powers(log_ratios: np.ndarray, counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The ratios' powers for one lead. `log_ratios` is ratios x rows."""
    if not counts.any():
        return _USUAL

    def fitted(powers: np.ndarray) -> np.ndarray:
        return expected * np.exp(np.clip(powers @ log_ratios, -FARTHEST, FARTHEST))

    overdispersion = ((counts - fitted(_USUAL)) ** 2).sum() / counts.sum()
    ridge = RIDGE * max(overdispersion, 1)

    def derivatives(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = fitted(powers)
        score = log_ratios @ (counts - means) - ridge * (powers - _USUAL)
        information = log_ratios * means @ log_ratios.T + ridge * np.eye(len(powers))
        return score, information

    powers = damped_newton(
        _USUAL,
        derivatives,
        lambda step: np.abs(step @ log_ratios).max(),
        longest_step=1,
        tolerance=0.05,
        max_iterations=20,
    )
    return powers.round(4)
