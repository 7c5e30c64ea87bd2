"""A logistic regression that corrects the chain's odds, for each side and for a few lead times."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.features import CHAIN, CHAIN_EVER, Columns, RiskFeatures
from distfuse.docks.risk.history import FULL, SIDES, StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import DayRates
from distfuse.stats.newton import damped_newton

LEADS = (1, 2, 3, 6, 12, 24)
TRAINING_DAYS = 28
FIRST_DAY = 2  # before which the rates know too little to learn from their errors
MOST_STARTS = 50_000
RIDGE = 20.0  # pulls towards the chain as it is


class _Examples(NamedTuple):
    design: np.ndarray  # features x sides x rows
    is_out: np.ndarray  # sides x rows, as are the others
    was_out: np.ndarray  # at the origin
    ran_out: np.ndarray  # at any time


@dataclass(frozen=True)
class Correction:
    """The coefficients are by feature, as LEADS x sides. They add to the chain's log odds."""

    coefficients: dict[str, np.ndarray] = field(default_factory=dict)  # for being out at a moment
    coefficients_ever: dict[str, np.ndarray] = field(default_factory=dict)  # and for running out before it

    @property
    def is_whole(self) -> bool:
        """An earlier release's has no coefficients for running out, so those chances are the chain's own."""
        return bool(self.coefficients_ever) == bool(self.coefficients)

    def chances(self, columns: Columns, lead: float, can_be_both: np.ndarray) -> np.ndarray:
        """sides x starts: the corrected chances of being empty and full.

        A station `can_be_both` empty and full if its docks also take vehicles that are not counted.
        """
        chances = _corrected(columns[CHAIN], self.coefficients, columns, lead)
        total = np.maximum(chances.sum(axis=0), 1)
        return chances / np.where(can_be_both, 1, total)

    def chances_ever(self, columns: Columns, lead: float) -> np.ndarray:
        """sides x starts: the corrected chances of being empty, and full, at any time from the last report on."""
        return np.where(columns["out"], 1, _corrected(columns[CHAIN_EVER], self.coefficients_ever, columns, lead))


def _corrected(log_odds: np.ndarray, coefficients: dict[str, np.ndarray], columns: Columns, lead: float) -> np.ndarray:
    """The coefficients are interpolated, and vanish as the lead time does."""
    knots = (0, *LEADS)
    weights = np.array([np.interp(lead, knots, unit) for unit in np.eye(len(knots))[1:]])
    for name, by_lead in coefficients.items():
        if name in columns:
            log_odds = log_odds + (weights @ by_lead)[:, None] * columns[name]
    return expit(log_odds)


def fit_correction(history: StatusHistory, end: int) -> Correction:
    """Fit the correction by forecasting again from the origins of the last weeks. No hour from `end` on is seen."""
    known = history.known & (np.arange(history.known.shape[1]) < end)
    starts = _training_starts(history, known, end)
    if not len(starts.station):
        return Correction()

    names, examples = _replay(history, known, starts)
    at_moment = np.flatnonzero([name != CHAIN_EVER for name in names])
    ever = np.flatnonzero([not name.startswith("out_by_") for name in names])  # those are 0 unless it is out already
    coefficients = np.zeros((len(at_moment), len(LEADS), len(SIDES)))
    coefficients_ever = np.zeros((len(ever), len(LEADS), len(SIDES)))
    for number, lead in enumerate(LEADS):
        joined = _Examples(*(np.concatenate(parts, axis=-1) for parts in zip(*examples.pop(lead), strict=True)))
        for side in range(len(SIDES)):
            design = joined.design[:, side]
            coefficients[:, number, side] = _logistic(
                design[at_moment], design[names.index(CHAIN)], joined.is_out[side]
            )
            rows = ~joined.was_out[side]
            offset = design[names.index(CHAIN_EVER), rows]
            coefficients_ever[:, number, side] = _logistic(
                design[np.ix_(ever, rows)], offset, joined.ran_out[side, rows]
            )
    return Correction(
        coefficients={names[at]: values for at, values in zip(at_moment, coefficients, strict=True)},
        coefficients_ever={names[at]: values for at, values in zip(ever, coefficients_ever, strict=True)},
    )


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
            columns = features.at(lead) | features.chain_ever(lead)
            design = np.array(np.broadcast_arrays(*columns.values()), np.float32)
            design[:, FULL, history.dockless[todays.reports]] = 0  # they teach nothing of being full
            target = todays.origin + lead
            found = _Examples(
                design=design,
                is_out=history.out[:, todays.station, target],
                was_out=history.out[:, *todays.reports],
                ran_out=history.ran_out(todays.station, todays.origin, target),
            )
            has_outcome = known[todays.station, target]
            examples[lead].append(_Examples(*(values[..., has_outcome] for values in found)))
    return list(columns), examples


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
