"""Days that come back: each named holiday, the days around it, and the user's events.

An occasion's effect is 24 log factors, on top of the effect that all holidays share. It is filtered apart from the
state, with a mean and a covariance of its own, since it meets the counts on only a few days.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.holidays import NAME_SEPARATOR
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city.constants import FilterConstants, OccasionPrior

Effects = Mapping[str, tuple[np.ndarray, np.ndarray]]  # by name, the mean and covariance of each observed occasion
_WHOLE_DAY = np.ones(HOURS_PER_DAY)


@dataclass(frozen=True)
class Occasion:
    name: str
    hours: np.ndarray  # 1 where it applies
    prior: OccasionPrior
    is_event: bool = False


def occasions_on(dates: np.ndarray, calendar: CityCalendar, constants: FilterConstants) -> list[tuple[Occasion, ...]]:
    """The occasions of each date: those of the nearest holiday, and then its events."""
    by_date: list[list[Occasion]] = [[] for _ in dates]
    for at, occasion in _holiday_occasions(dates, calendar, constants):
        by_date[at].append(occasion)
    for at, occasion in _event_occasions(dates, calendar, constants):
        by_date[at].append(occasion)
    return [tuple(occasions) for occasions in by_date]


def _holiday_occasions(
    dates: np.ndarray, calendar: CityCalendar, constants: FilterConstants
) -> Iterator[tuple[int, Occasion]]:
    """The position of each date on or near a holiday, with an occasion that is named after the nearest one."""
    if not constants.names_holidays:
        return
    reach = constants.days_around_holiday
    margin = DAYS_PER_WEEK - 1  # so that a long holiday that began earlier is numbered from its start
    joined = calendar.holidays.names(np.arange(dates[0] - margin, dates[-1] + reach + 1))
    names = _numbered([name.split(NAME_SEPARATOR) if constants.parts_joined_names else [name] for name in joined])
    for at in range(len(dates)):
        shifts = [shift for shift in range(-reach, reach + 1) if names[margin + at + shift]]
        if shifts:
            nearest = min(shifts, key=abs)
            prior = constants.near_holiday_prior if nearest else constants.holiday_prior
            for name in names[margin + at + nearest]:
                yield at, Occasion(_relative_name(name, nearest), _WHOLE_DAY, prior)


def _event_occasions(
    dates: np.ndarray, calendar: CityCalendar, constants: FilterConstants
) -> Iterator[tuple[int, Occasion]]:
    """The position of each date of an event, with its occasion. Events with the same name are one."""
    hours: dict[str, np.ndarray] = {}
    for event in calendar.events:
        if event.is_for_filter:
            hours[event.name] = hours.get(event.name, False) | event.hours_on(dates)
    for name, during in hours.items():
        for at in np.flatnonzero(during.any(axis=1)).tolist():
            yield at, Occasion(name, during[at].astype(float), constants.event_prior, is_event=True)


def _numbered(names_by_day: list[list[str]]) -> list[list[str]]:
    """The names with "day 2" and so on added, since the days of a long holiday differ from one another."""
    numbered = []
    runs: dict[str, int] = {}
    for names in names_by_day:
        runs = {name: runs.get(name, 0) + 1 for name in names if name}
        numbered.append([f"{name}, day {run}" if run > 1 else name for name, run in runs.items()])
    return numbered


def _relative_name(holiday: str, days_until: int) -> str:
    """Such as "2 days before Christmas Day"."""
    if not days_until:
        return holiday
    distance = "the day" if abs(days_until) == 1 else f"{abs(days_until)} days"
    direction = "before" if days_until > 0 else "after"
    return f"{distance} {direction} {holiday}"


def mean_effect(effects: Effects, occasions: Sequence[Occasion]) -> np.ndarray:
    """What the occasions are expected to add to the log level of each hour."""
    total = np.zeros(HOURS_PER_DAY)
    for occasion in occasions:
        if occasion.name in effects:
            mean, _ = effects[occasion.name]
            total += occasion.hours * mean
    return total


class OccasionFilter:
    """Predicts the occasions' effects on a day, and updates them by its counts."""

    def __init__(self, shape: np.ndarray) -> None:
        """`shape` is the covariance of a smooth change to a day's shape, with the standard deviation 1."""
        self._shape = shape

    def _prior_covariance(self, prior: OccasionPrior) -> np.ndarray:
        return prior.level_sd**2 + prior.shape_sd**2 * self._shape

    def _effect(self, effects: Effects, occasion: Occasion) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and covariance, which are the prior's until it has been observed."""
        if occasion.name in effects:
            return effects[occasion.name]
        return np.zeros(HOURS_PER_DAY), self._prior_covariance(occasion.prior)

    def expected(self, effects: Effects, occasions: Sequence[Occasion]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of what they add to a day's log levels."""
        total = np.zeros((HOURS_PER_DAY, HOURS_PER_DAY))
        for occasion in occasions:
            _, covariance = self._effect(effects, occasion)
            total += np.outer(occasion.hours, occasion.hours) * covariance
        return mean_effect(effects, occasions), total

    def updated(
        self,
        effects: Effects,
        occasions: Sequence[Occasion],
        excess_covariance: np.ndarray,
        whitening: np.ndarray,
        residuals: np.ndarray,
    ) -> Effects:
        """The effects after a day with these occasions and residuals.

        `excess_covariance` is what the day's regime had beyond an ordinary one's. A share of it is taken to come back,
        which gives the prior heavy tails: a day on which the shops shut is learnt in a few years, however far it lies
        from the other holidays.
        """
        effects = dict(effects)
        for occasion in occasions:
            prior = occasion.prior
            mean, covariance = self._effect(effects, occasion)
            recurring_share = prior.recurring_share / len(occasions)
            covariance = covariance + recurring_share * excess_covariance * np.outer(occasion.hours, occasion.hours)

            # The Kalman update.
            gain = whitening @ (occasion.hours[:, None] * covariance)
            mean = mean + whitening @ residuals @ gain
            covariance = covariance - gain.T @ gain

            # The effect may change before the next time.
            shrunk_away = (1 - prior.kept_share) / 2 * np.outer(mean, mean)
            drift = prior.drift_share * self._prior_covariance(prior) + shrunk_away
            effects[occasion.name] = (prior.kept_share * mean, covariance + drift)
        return effects
