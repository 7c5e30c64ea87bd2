"""A logistic regression that corrects the chain's odds, for each side and for a few lead times."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.docks.risk.features import CHAIN, Columns, RiskFeatures
from distfuse.docks.risk.history import StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import DayRates
from distfuse.stats.newton import damped_newton

LEADS = (1, 2, 3, 6, 12, 24)
TRAINING_DAYS = 28
FIRST_DAY = 2  # before which the rates know too little to learn from their errors
MOST_STARTS = 50_000
RIDGE = 20.0  # pulls towards the chain as it is


@dataclass(frozen=True)
class Correction:
    coefficients: dict[str, np.ndarray]  # by feature: LEADS x sides. They add to the chain's log odds.

    def chances(self, columns: Columns, lead: float, can_be_both: np.ndarray) -> np.ndarray:
        """sides x starts. The coefficients are interpolated, and vanish as the lead time does.

        A station `can_be_both` empty and full if its docks also take vehicles that are not counted.
        """
        weights = np.array([np.interp(lead, (0, *LEADS), own) for own in np.eye(len(LEADS) + 1)[1:]])
        terms = ((weights @ own)[:, None] * columns[name] for name, own in self.coefficients.items() if name in columns)
        chances = expit(sum(terms, columns[CHAIN]))
        return chances / np.where(can_be_both, 1, np.maximum(chances.sum(axis=0), 1))


def fit_correction(history: StatusHistory, end: int) -> Correction:
    """By forecasting again from the origins of the last weeks. No hour from `end` on is seen."""
    known = history.known & (np.arange(history.known.shape[1]) < end)
    first = max(
        end - TRAINING_DAYS * HOURS_PER_DAY,
        (int(known.any(axis=0).argmax()) // HOURS_PER_DAY + FIRST_DAY) * HOURS_PER_DAY,
    )
    station, origin = np.nonzero(known[:, first : end - 1])
    if not len(station):
        return Correction({})
    # Most is learnt where few bicycles or docks are left, and a choice by the features does not bias a regression.
    origin += first
    priority = np.random.default_rng(0).exponential(3 + history.left[:, station, origin].min(axis=0))
    chosen = np.sort(np.argsort(priority)[:MOST_STARTS])
    station, origin = station[chosen], origin[chosen]
    rows: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {lead: [] for lead in LEADS}
    for day in np.unique(origin // HOURS_PER_DAY).tolist():
        starts, rates = (
            Starts(*(own[origin // HOURS_PER_DAY == day] for own in (station, origin))),
            DayRates.of(history, day),
        )
        outlook = Outlook.of(starts.left(history), starts.rates(rates, LEADS[-1]))
        features = RiskFeatures(history, rates, starts, outlook)
        for lead in LEADS:
            columns, at = features.at(lead), (starts.station, starts.origin + lead)
            design = np.array(np.broadcast_arrays(*columns.values()), np.float32)
            design[:, 1, history.dockless[starts.station, starts.now]] = 0  # they teach nothing of being full
            rows[lead].append((design[..., known[at]], history.out[:, *at][:, known[at]]))
    fitted = np.zeros((len(columns), len(LEADS), 2))
    for number, lead in enumerate(LEADS):
        design, outcome = (np.concatenate(parts, axis=-1) for parts in zip(*rows.pop(lead), strict=True))
        for side, own in enumerate(outcome):
            fitted[:, number, side] = _logistic(design[:, side], design[list(columns).index(CHAIN), side], own)
    return Correction(dict(zip(columns, fitted, strict=True)))


def _logistic(design: np.ndarray, offset: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The design is features x rows."""

    def derivatives(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = expit(offset + point.astype(np.float32) @ design)
        scaled = design * np.sqrt(chance * (1 - chance))
        return design @ (outcome - chance) - RIDGE * point, scaled @ scaled.T + RIDGE * np.eye(len(point))

    def length_of(step: np.ndarray) -> float:
        return float(np.sqrt(((step.astype(np.float32) @ design) ** 2).sum() / max(len(outcome), 1)))

    return damped_newton(
        np.zeros(len(design)), derivatives, length_of, longest_step=1, tolerance=0.02, max_iterations=25
    )
