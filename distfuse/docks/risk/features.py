"""What the correction of the chain's odds looks at: the chain itself, a station's habits, and its last hours."""

from functools import cached_property

import numpy as np
from scipy.special import logit

from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.history import MINUTES_PER_HOUR, StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import HALF_LIFE_DAYS, OUT, SHARE, DayRates

CHAIN = "chain"
CHAIN_EVER = "chain_ever"  # a feature only of the chance of running out at any time
LOOK_BACK = 72  # hours
ANALOGUE_DAYS = 35
OTHER_KIND_WEIGHT = 0.25
_DAYS_BACK = np.arange(1, ANALOGUE_DAYS + 1)[:, None]

Columns = dict[str, np.ndarray]  # each broadcasts to sides x starts

# These features have a further coefficient for a station that is out at the origin.
_CROSSED_AT_ORIGIN = ("hours_unchanged", "minutes_out", "habit_now", "neighbours_out", "neighbours_share", "out_in_24")
_CROSSED_AT_TARGET = (
    CHAIN,
    "habit",
    "outflow",
    "inflow",
    "sin_1",
    "cos_1",
    "sin_2",
    "cos_2",
    "analogues",
    "day_before_1",
)


def log_odds(chance: np.ndarray, floor: float = 1e-3) -> np.ndarray:
    """The log odds of a chance that is first squeezed to lie `floor` away from 0 and 1."""
    return logit(np.clip(chance, 0, 1) * (1 - 2 * floor) + floor)


class RiskFeatures:
    """The features of some starts. Stored forecasters keep the coefficients under the columns' names.

    A feature has a value for each side: "out" is empty or full, and what is "left" is bicycles or free docks.
    """

    def __init__(self, history: StatusHistory, rates: DayRates, starts: Starts, outlook: Outlook) -> None:
        self._history = history
        self._rates = rates
        self._outlook = outlook
        self._station = starts.station
        self._origin = starts.origin
        self._now = starts.now
        self._left = starts.left(history)

    def at(self, lead: int) -> Columns:
        """All the features, for the end of that many hours after the origin."""
        target = self._origin + lead
        at_origin = self._at_origin
        at_target = {
            **self._chain(lead),
            **self._habits(target),
            **self._flows(lead),
            **self._calendar(target),
            **self._analogues(lead),
        }
        return at_origin | at_target | _crossed(at_origin["out"], at_target, _CROSSED_AT_TARGET)

    def chain_ever(self, lead: int) -> Columns:
        """The further feature for the chance of running out at any time up to then."""
        return {CHAIN_EVER: log_odds(self._outlook.ever_out[:, lead - 1], 1e-4)}

    def _past(self, values: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Each start's station's values in these hours. They are zero before the history, and after the last report."""
        is_past = (hours >= 0) & (hours <= self._now)
        return values[..., self._station, np.clip(hours, 0, self._now)] * is_past

    def _chain(self, lead: int) -> Columns:
        """What the chain says of the target."""
        none_left, up_to_one, up_to_two = log_odds(self._outlook.at_most[:, :, lead - 1], 1e-4)
        bikes = self._outlook.between[lead - 1]
        docks = self._left.sum(axis=0) - bikes
        return {
            CHAIN: none_left,
            "chain_squared": (none_left + 3) ** 2 / 10,
            "chain_of_one": up_to_one,
            "chain_of_two": up_to_two,
            "expected_left": np.log1p(np.maximum([bikes, docks], 0)),
        }

    def _habits(self, target: np.ndarray) -> Columns:
        """How the station usually stands at the target's hour."""
        usual = self._rates.usual[:, self._station, target - self._rates.first]
        return {
            "habit": log_odds(usual[OUT]),
            "usual_change": _by_side(usual[SHARE]) - self._at_origin["usual_share"],
        }

    def _flows(self, lead: int) -> Columns:
        """The trips that are expected until the target, which use up what is left or add to it."""
        rates = self._outlook.rates
        flows = np.stack([rates.departures[:lead].sum(axis=0), rates.arrivals[:lead].sum(axis=0)])
        return {"outflow": np.log(flows + 0.05), "inflow": np.log(flows[::-1] + 0.05)}

    def _calendar(self, target: np.ndarray) -> Columns:
        """The target's kind of day, whether the station was out at its hour on earlier days, and its time of day."""
        columns = {"day_off": self._history.days.kinds[target // HOURS_PER_DAY] > 0}
        for days in (1, 2, 7):
            columns[f"day_before_{days}"] = self._past(self._history.out, target - days * HOURS_PER_DAY)
        angle = 2 * np.pi * (target % HOURS_PER_DAY + 1) / HOURS_PER_DAY
        for name, wave in (("sin", np.sin), ("cos", np.cos)):
            for harmonic in (1, 2, 3):
                columns[f"{name}_{harmonic}"] = wave(harmonic * angle)
        return columns

    @cached_property
    def _at_origin(self) -> Columns:
        """The features that are the same for every lead."""
        history = self._history
        status = history.status
        left = self._left
        reports = (self._station, self._now)

        # Their last two axes are the hours back from now, and the starts.
        hours = self._now - np.arange(LOOK_BACK)[:, None]
        was_left = self._past(history.left, hours)
        was_out = self._past(history.out, hours)
        in_service = self._past(history.in_service, hours)

        is_out = was_out[:, 0]
        columns = {
            "constant": np.ones(1),
            "out": is_out,
            "one_left": left == 1,
            "two_left": left == 2,
            "left": np.log1p(left),
            "capacity": np.log(left.sum(axis=0) / 20),
            "hours_out": _log_run_length(was_out),
            "hours_since_out": _log_run_length(~was_out),
            "hours_unchanged": _log_run_length(was_left == left[:, None]),
            "minutes_out": np.stack([status.minutes_empty[reports], status.minutes_full[reports]]) / MINUTES_PER_HOUR,
            "van_came": np.stack([status.brought[reports], status.taken[reports]]) > 0,
            "last_change": np.tanh((left - was_left[:, 1]) * in_service[1] / 3),
            "three_hours_change": np.tanh((left - was_left[:, 3]) * in_service[3] / 5),
            "report_age": np.log1p(status.age[reports] / 30),
            "city_activity": np.log(self._rates.fast[self._now - self._rates.first]),
            **self._surroundings(),
        }
        for span in (12, 24, LOOK_BACK):
            columns[f"out_in_{span}"] = np.sqrt(was_out[:, :span].mean(axis=1))
            columns[f"floor_in_{span}"] = _stuck_at_floor(left, was_left[:, :span], in_service[:span])
        return columns | _crossed(is_out, columns, _CROSSED_AT_ORIGIN)

    def _surroundings(self) -> Columns:
        """How the station, its neighbours and the city stand against their habits."""
        history = self._history
        # These are of every station, in each hour that some start has.
        hours, hour_of_start = np.unique(self._now, return_inverse=True)
        usual = self._rates.usual[:, :, hours - self._rates.first]
        in_service = history.in_service[:, hours]
        excess_out = (history.out[:, :, hours] - usual[OUT]) * in_service
        excess_share = (history.share[:, hours] - usual[SHARE]) * in_service
        at_starts = (self._station, hour_of_start)

        def mean_nearby(values: np.ndarray) -> np.ndarray:
            means = (history.nearby @ values) / (history.nearby @ in_service + 1)
            return means[at_starts]

        neighbours_fuller = mean_nearby(excess_share)
        city_out = excess_out.sum(axis=1) / (in_service.sum(axis=0) + 1)
        return {
            "habit_now": log_odds(usual[OUT][:, *at_starts]),
            "usual_share": _by_side(usual[SHARE][at_starts]),
            "neighbours_out": 3 * np.stack([mean_nearby(side) for side in excess_out]),
            "neighbours_share": 3 * np.stack([neighbours_fuller, -neighbours_fuller]),
            "city_out": 10 * city_out[:, hour_of_start],
        }

    @cached_property
    def _analogue_weights(self) -> np.ndarray:
        """sides x days back x starts: how much the same hour of each earlier day is like this one."""
        history = self._history
        hours = self._now - _DAYS_BACK * HOURS_PER_DAY
        kind_then = history.days.kinds[np.maximum(hours, 0) // HOURS_PER_DAY]
        kind_now = history.days.kinds[self._now // HOURS_PER_DAY]
        by_kind = np.where(kind_then == kind_now, 1, OTHER_KIND_WEIGHT)
        by_age = 0.5 ** (_DAYS_BACK / HALF_LIFE_DAYS)
        distance = np.abs(np.sqrt(self._past_left(hours)) - np.sqrt(self._left[:, None]))
        weights = self._past(history.in_service, hours) * by_kind * by_age * np.exp(-2 * distance)
        return weights.astype(np.float32)

    def _analogues(self, lead: int) -> Columns:
        """What followed on those days, against what the chain says."""
        history = self._history
        hours = self._origin + lead - _DAYS_BACK * HOURS_PER_DAY
        weights = self._analogue_weights * self._past(history.in_service, hours)
        total = weights.sum(axis=1)
        times_out = (weights * self._past(history.out, hours)).sum(axis=1)
        scarcity = (weights / (1 + self._past_left(hours))).sum(axis=1)
        by_chain = self._outlook.at_most[0, :, lead - 1]
        by_analogues = (times_out + 2 * by_chain) / (total + 2)
        return {
            "analogues": log_odds(by_analogues, 1e-2) - log_odds(by_chain, 1e-2),
            "analogues_scarce": 3 * (scarcity + 1 / (2 + self._left)) / (total + 1),
        }

    def _past_left(self, hours: np.ndarray) -> np.ndarray:
        """What was left in these hours, with 0 where it is unknown."""
        return np.maximum(self._past(self._history.left, hours), 0)


def _crossed(is_out: np.ndarray, columns: Columns, names: tuple[str, ...]) -> Columns:
    return {f"out_by_{name}": is_out * columns[name] for name in names}


def _log_run_length(flags: np.ndarray) -> np.ndarray:
    """The log of 1 + the hours in a row, back from now, in which the flag held."""
    unbroken = np.logical_and.accumulate(flags, axis=-2)
    return np.log1p(unbroken.sum(axis=-2))


def _stuck_at_floor(left: np.ndarray, was_left: np.ndarray, in_service: np.ndarray) -> np.ndarray:
    """How much of the time a station stood at its lowest, where that was just above 0.

    One that never falls below one or two has bicycles that nobody will take, or docks that are broken.
    """
    floor = np.where(in_service, was_left, left[:, None]).min(axis=1)
    time_at_floor = ((was_left == floor[:, None]) & in_service).mean(axis=1)
    return np.sqrt(time_at_floor) * (floor > 0) / np.maximum(floor, 1)


def _by_side(share: np.ndarray) -> np.ndarray:
    """The share of the docks that hold a bicycle, and that of the free ones, centred and scaled."""
    return 3 * np.stack([share - 0.5, 0.5 - share])
