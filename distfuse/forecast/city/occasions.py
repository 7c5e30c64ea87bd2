"""Days that come back: each named holiday, the days around it, and the user's events.

An occasion's effect is 24 log factors, on top of the effect that all holidays share. It is filtered apart from the
state, with a mean and a covariance of its own, since it meets the counts on only a few days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.calendars.city import CityCalendar
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants, OccasionPrior

Effects = Mapping[str, tuple[np.ndarray, np.ndarray]]  # by name, for the occasions that have been observed
_WHOLE_DAY = np.ones(HOURS_PER_DAY)


@dataclass(frozen=True)
class Occasion:
    name: str
    hours: np.ndarray  # 1 where it applies
    prior: OccasionPrior
    is_event: bool = False


def occasions_on(dates: np.ndarray, calendar: CityCalendar, constants: FilterConstants) -> list[tuple[Occasion, ...]]:
    found: list[list[Occasion]] = [[] for _ in dates]
    if reach := constants.days_around_holiday:
        names = _numbered(calendar.holidays.names(np.arange(dates[0] - 2 * reach, dates[-1] + reach + 1)))
        for at, own in enumerate(found, 2 * reach):
            if near := [shift for shift in range(-reach, reach + 1) if names[at + shift]]:
                shift = min(near, key=abs)
                prior = constants.near_holiday_prior if shift else constants.holiday_prior
                own.append(Occasion(_relative(names[at + shift], shift), _WHOLE_DAY, prior))
    hours: dict[str, np.ndarray] = {}
    for event in calendar.events:
        if event.is_for_filter:
            hours[event.name] = hours.get(event.name, False) | event.hours_on(dates)
    for name, during in hours.items():
        for at in np.flatnonzero(during.any(axis=1)).tolist():
            found[at].append(Occasion(name, during[at].astype(float), constants.event_prior, is_event=True))
    return list(map(tuple, found))


def _numbered(names: list[str]) -> list[str]:
    """The days of a long holiday differ from one another."""
    numbered, run = [], 0
    for before, name in zip(["", *names], names, strict=False):
        run = run + 1 if name == before else 1
        numbered.append(f"{name}, day {run}" if name and run > 1 else name)
    return numbered


def _relative(name: str, shift: int) -> str:
    days = "the day" if abs(shift) == 1 else f"{abs(shift)} days"
    return f"{days} {'before' if shift > 0 else 'after'} {name}" if shift else name


def mean_effect(effects: Effects, occasions: Sequence[Occasion]) -> np.ndarray:
    return sum((own.hours * effects[own.name][0] for own in occasions if own.name in effects), np.zeros(HOURS_PER_DAY))


class OccasionFilter:
    def __init__(self, shape: np.ndarray) -> None:
        """`shape` is the covariance of a smooth change to a day's shape, with the standard deviation 1."""
        self._shape = shape

    def _start(self, prior: OccasionPrior) -> np.ndarray:
        return prior.level_sd**2 + prior.shape_sd**2 * self._shape

    def _known(self, effects: Effects, occasion: Occasion) -> tuple[np.ndarray, np.ndarray]:
        return effects.get(occasion.name) or (np.zeros(HOURS_PER_DAY), self._start(occasion.prior))

    def expected(self, effects: Effects, occasions: Sequence[Occasion]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of what they add to a day's log levels."""
        covariances = (np.outer(own.hours, own.hours) * self._known(effects, own)[1] for own in occasions)
        return mean_effect(effects, occasions), sum(covariances, np.zeros((HOURS_PER_DAY, HOURS_PER_DAY)))

    def updated(
        self,
        effects: Effects,
        occasions: Sequence[Occasion],
        surprise: np.ndarray,
        whitening: np.ndarray,
        residuals: np.ndarray,
    ) -> Effects:
        """`surprise` is the covariance that the day's regime had beyond an ordinary one's.

        A share of it is taken to come back, which gives the prior heavy tails: a day on which the shops shut is learnt
        in a few years, however far it lies from the other holidays.
        """
        effects = dict(effects)
        for occasion in occasions:
            (mean, covariance), prior = self._known(effects, occasion), occasion.prior
            share = prior.recurring_share / len(occasions)
            covariance = covariance + share * surprise * np.outer(occasion.hours, occasion.hours)
            gain = whitening @ (occasion.hours[:, None] * covariance)
            mean = mean + whitening @ residuals @ gain
            drift = prior.drift_share * self._start(prior) + (1 - prior.kept_share) / 2 * np.outer(mean, mean)
            effects[occasion.name] = prior.kept_share * mean, covariance - gain.T @ gain + drift
        return effects
