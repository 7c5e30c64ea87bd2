"""A logistic regression that corrects the chain's odds, for each side and for a few lead times."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.features import CHAIN, Columns, RiskFeatures
from distfuse.docks.risk.history import FULL, SIDES, StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import DayRates
from distfuse.stats.newton import damped_newton

LEADS = (1, 2, 3, 6, 12, 24)
TRAINING_DAYS = 28
FIRST_DAY = 2  # before which the rates know too little to learn from their errors
MOST_STARTS = 50_000
RIDGE = 20.0  # pulls towards the chain as it is

# The features as features x sides x rows, and whether the station then was out, as sides x rows.
_Examples = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Correction:
    coefficients: dict[str, np.ndarray]  # by feature: LEADS x sides. They add to the chain's log odds.

    def chances(self, columns: Columns, lead: float, can_be_both: np.ndarray) -> np.ndarray:
        """sides x starts: the corrected chances of being empty and full.

        The coefficients are interpolated, and vanish as the lead time does.
        A station `can_be_both` empty and full if its docks also take vehicles that are not counted.
        """
        knots = (0, *LEADS)
        weights = np.array([np.interp(lead, knots, unit) for unit in np.eye(len(knots))[1:]])
        log_odds = columns[CHAIN]
        for name, by_lead in self.coefficients.items():
            if name in columns:
                log_odds = log_odds + (weights @ by_lead)[:, None] * columns[name]
        chances = expit(log_odds)
        total = np.maximum(chances.sum(axis=0), 1)
        return chances / np.where(can_be_both, 1, total)


def fit_correction(history: StatusHistory, end: int) -> Correction:
    """Fit the correction by forecasting again from the origins of the last weeks. No hour from `end` on is seen."""
    known = history.known & (np.arange(history.known.shape[1]) < end)
    starts = _training_starts(history, known, end)
    if not len(starts.station):
        return Correction({})

    names, examples = _replay(history, known, starts)
    coefficients = np.zeros((len(names), len(LEADS), len(SIDES)))
    for number, lead in enumerate(LEADS):
        design, outcomes = _joined(examples.pop(lead))
        chain_log_odds = design[names.index(CHAIN)]
        for side in range(len(SIDES)):
            coefficients[:, number, side] = _logistic(design[:, side], chain_log_odds[side], outcomes[side])
    return Correction(dict(zip(names, coefficients, strict=True)))


def _training_starts(history: StatusHistory, known: np.ndarray, end: int) -> Starts:
    """A sample of the stations and hours of the last weeks whose status is `known`."""
    first_known_day = int(known.any(axis=0).argmax()) // HOURS_PER_DAY
    first = max(end - TRAINING_DAYS * HOURS_PER_DAY, (first_known_day + FIRST_DAY) * HOURS_PER_DAY)
    station, origin = np.nonzero(known[:, first : end - 1])
    origin += first
    if not len(station):
        return Starts(station, origin)
    # Most is learnt where few bicycles or docks are left, and a choice by the features does not bias a regression.
    fewest_left = history.left[:, station, origin].min(axis=0)
    priority = np.random.default_rng(0).exponential(3 + fewest_left)
    chosen = np.sort(np.argsort(priority)[:MOST_STARTS])
    return Starts(station[chosen], origin[chosen])


def _replay(history: StatusHistory, known: np.ndarray, starts: Starts) -> tuple[list[str], dict[int, list[_Examples]]]:
    """Forecast from the starts, a day at a time. Returns the features' names, and each lead's examples by day."""
    days = starts.origin // HOURS_PER_DAY
    examples: dict[int, list[_Examples]] = {lead: [] for lead in LEADS}
    for day in np.unique(days).tolist():
        todays = starts.of(days == day)
        rates = DayRates.of(history, day)
        outlook = Outlook.of(todays.left(history), todays.rates(rates, LEADS[-1]))
        features = RiskFeatures(history, rates, todays, outlook)
        for lead in LEADS:
            columns = features.at(lead)
            design = np.array(np.broadcast_arrays(*columns.values()), np.float32)
            design[:, FULL, history.dockless[todays.reports]] = 0  # they teach nothing of being full
            target = todays.origin + lead
            outcomes = history.out[:, todays.station, target]
            has_outcome = known[todays.station, target]
            examples[lead].append((design[..., has_outcome], outcomes[:, has_outcome]))
    return list(columns), examples


def _joined(examples: list[_Examples]) -> _Examples:
    designs, outcomes = zip(*examples, strict=True)
    return np.concatenate(designs, axis=-1), np.concatenate(outcomes, axis=-1)


def _logistic(design: np.ndarray, offset: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The coefficients of a logistic ridge regression. The design is features x rows."""

    def derivatives(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = expit(offset + point.astype(np.float32) @ design)
        scaled = design * np.sqrt(chance * (1 - chance))
        score = design @ (outcome - chance) - RIDGE * point
        information = scaled @ scaled.T + RIDGE * np.eye(len(point))
        return score, information

    def length_of(step: np.ndarray) -> float:
        """The root mean square of the change in the log odds."""
        change = step.astype(np.float32) @ design
        return float(np.sqrt((change**2).sum() / max(len(outcome), 1)))

    start = np.zeros(len(design))
    return damped_newton(start, derivatives, length_of, longest_step=1, tolerance=0.02, max_iterations=25)
