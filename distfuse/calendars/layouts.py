"""Which of a station's coefficients each hour uses.

A station's coefficients are one or more hourly *profiles*, then the *effects* of the kinds of day that
shift a profile up or down. The log rate of an hour is its profile's value plus its day's effect, if any.
The solver sees only the matrices below, so a new calendar is one more entry in `LAYOUTS`.

Here and in the solver, an "hour" is one step of the day, whatever the dataset's step is.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from distfuse.calendars.holidays import Holidays
from distfuse.calendars.week import DAYS_PER_WEEK, WEEKDAYS, weekday_of
from distfuse.data.steps import HOURLY, Step
from distfuse.errors import InputError

NO_EFFECT = -1


@dataclass(frozen=True)
class Layout:
    profiles: tuple[str, ...]
    kinds: tuple[str, ...]
    profile_of_kind: tuple[int, ...]  # the first kind of each profile is its baseline; the others have an effect
    kind_of_weekday: tuple[int, ...]
    step: Step = HOURLY

    @cached_property
    def steps(self) -> int:
        """The number of values in a profile."""
        return self.step.per_day

    @property
    def hourly_size(self) -> int:
        return len(self.profiles) * self.steps

    @property
    def size(self) -> int:
        return self.hourly_size + len(self.kinds) - len(self.profiles)

    @cached_property
    def effect_of_kind(self) -> np.ndarray:
        """Each kind's position among the effects, or NO_EFFECT."""
        has_effect = [profile in self.profile_of_kind[:kind] for kind, profile in enumerate(self.profile_of_kind)]
        return np.where(has_effect, np.cumsum(has_effect) - 1, NO_EFFECT)

    @cached_property
    def columns_of_profiles(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each profile: the coefficient of its first hour, its kinds of day, and their effects' coefficients."""
        columns = []
        for profile in range(len(self.profiles)):
            kinds = np.flatnonzero(np.equal(self.profile_of_kind, profile))
            effects = self.hourly_size + self.effect_of_kind[kinds[1:]]
            columns.append((profile * self.steps, kinds, effects))
        return columns

    @cached_property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        times = self.step.clock_times
        if all(time.endswith(":00") for time in times):
            times = [time.removesuffix(":00") for time in times]
        hourly = [f"{profile} {time}" for profile in self.profiles for time in times]
        effects = [kind for kind, effect in zip(self.kinds, self.effect_of_kind, strict=True) if effect != NO_EFFECT]
        return hourly + effects

    @cached_property
    def level(self) -> np.ndarray:
        """The change of coefficients that raises every log rate by one."""
        return (np.arange(self.size) < self.hourly_size).astype(float)

    @cached_property
    def cells(self) -> np.ndarray:
        """kinds x hours x coefficients: the log rate of each hour of each kind of day."""
        cells = np.zeros((len(self.kinds), self.steps, self.size))
        for kind, (profile, effect) in enumerate(zip(self.profile_of_kind, self.effect_of_kind, strict=True)):
            cells[kind, :, profile * self.steps : (profile + 1) * self.steps] = np.eye(self.steps)
            if effect != NO_EFFECT:
                cells[kind, :, self.hourly_size + effect] = 1
        return cells

    @cached_property
    def whole_days(self) -> np.ndarray:
        """kinds x coefficients: the change that raises the log rates of one kind of day by one."""
        inverse = np.linalg.pinv(self.cells.reshape(-1, self.size))
        change_for_cell = inverse.T.reshape(self.cells.shape)
        return change_for_cell.sum(axis=1)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Every coefficient but the first, with the station's level removed. The Lasso acts on these."""
        identity = np.eye(self.size)
        return (identity - np.outer(self.level, identity[0]))[1:]

    @cached_property
    def next_hour(self) -> np.ndarray:
        """The coefficient that follows each hourly one, round the clock."""
        by_profile = np.arange(self.hourly_size).reshape(-1, self.steps)
        return np.roll(by_profile, -1, axis=1).ravel()

    @cached_property
    def hour_steps(self) -> np.ndarray:
        """The matrix that gives the step from each hourly coefficient to the next."""
        identity = np.eye(self.size)
        return identity[self.next_hour] - identity[: self.hourly_size]

    @cached_property
    def network_layers(self) -> np.ndarray:
        """The values that neighbours are compared on: the paper's phi_hod, then phi_dow where days have effects."""
        hourly = np.eye(self.size)[: self.hourly_size]
        return np.vstack([hourly, self.cells[:, 0]]) if self.size > self.hourly_size else hourly

    def deviations_of(self, coefficients: np.ndarray) -> np.ndarray:
        """Return stations x coefficients times `deviations`, without a product of matrices."""
        return coefficients[:, 1:] - coefficients[:, :1] * self.level[1:]

    def by_coefficient(self, by_cell: np.ndarray) -> np.ndarray:
        """Turn totals of stations x kinds x hours into the totals that each coefficient covers."""
        return np.tensordot(by_cell, self.cells, 2)

    def log_rates(self, coefficients: np.ndarray) -> np.ndarray:
        """Turn stations x coefficients into log rates, as stations x kinds x hours."""
        return np.tensordot(coefficients, self.cells, (-1, -1))


LAYOUTS = {
    "paper": Layout(
        profiles=("hour",),
        kinds=WEEKDAYS,
        profile_of_kind=(0,) * DAYS_PER_WEEK,
        kind_of_weekday=tuple(range(DAYS_PER_WEEK)),
    ),
    "day-type": Layout(
        profiles=("working day", "day off"),
        kinds=("working day", "day off"),
        profile_of_kind=(0, 1),
        kind_of_weekday=(0, 0, 0, 0, 0, 1, 1),
    ),
}


@cache
def _layout_of(layers: str, step: Step) -> Layout:
    """Share one layout between all its users, since it keeps its matrices."""
    return replace(LAYOUTS[layers], step=step)


@dataclass(frozen=True)
class Calendar:
    """The calendar of the paper's model. The forecaster's is a `CityCalendar`."""

    layers: str = "paper"
    holidays: Holidays = field(default_factory=Holidays)
    step: Step = HOURLY

    def __post_init__(self) -> None:
        if self.layers not in LAYOUTS:
            raise InputError(f"layers '{self.layers}' is unknown. Choose from {', '.join(LAYOUTS)}.")

    @property
    def layout(self) -> Layout:
        return _layout_of(self.layers, self.step)

    def weekdays(self, days: np.ndarray) -> np.ndarray:
        """Return the weekday that each day counts as: Sunday for a holiday."""
        return np.where(self.holidays.among(days), WEEKDAYS.index("Sunday"), weekday_of(days))

    def kinds(self, days: np.ndarray) -> np.ndarray:
        return np.array(self.layout.kind_of_weekday)[self.weekdays(days)]
