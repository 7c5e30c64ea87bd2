"""What the correction of the chain's odds looks at: the chain itself, a station's habits, and its last hours."""

from functools import cached_property

import numpy as np
from scipy.special import logit

from distfuse.data.panel import HOURS_PER_DAY
from distfuse.docks.risk.history import StatusHistory
from distfuse.docks.risk.outlook import Outlook, Starts
from distfuse.docks.risk.rates import HALF_LIFE_DAYS, OUT, SHARE, DayRates

CHAIN = "chain"
LOOK_BACK = 72  # hours
ANALOGUE_DAYS = 35
OTHER_KIND_WEIGHT = 0.25

Columns = dict[str, np.ndarray]  # each broadcasts to sides x starts


def log_odds(chance: np.ndarray, floor: float = 1e-3) -> np.ndarray:
    return logit(np.clip(chance, 0, 1) * (1 - 2 * floor) + floor)


class RiskFeatures:
    def __init__(self, history: StatusHistory, rates: DayRates, starts: Starts, outlook: Outlook) -> None:
        self._history, self._rates, self._starts, self._outlook = history, rates, starts, outlook
        self._station, self._now, self._left = starts.station, starts.now, starts.left(history)

    def at(self, lead: int) -> Columns:
        """For the end of that many hours after the origin."""
        history, outlook, target, fixed = self._history, self._outlook, self._starts.origin + lead, self._at_origin
        empty_or_full, one, two = log_odds(outlook.at_most[:, :, lead - 1], 1e-4)
        usual = self._rates.usual[:, self._station, target - self._rates.first]
        habit, capacity, is_out = log_odds(usual[OUT]), self._left.sum(axis=0), fixed["out"]
        flows = np.stack([own[:lead].sum(axis=0) for own in (outlook.rates.departures, outlook.rates.arrivals)])
        between, angle = outlook.between[lead - 1], 2 * np.pi * (target % HOURS_PER_DAY + 1) / HOURS_PER_DAY
        columns = {
            CHAIN: empty_or_full,
            "chain_squared": (empty_or_full + 3) ** 2 / 10,
            "chain_of_one": one,
            "chain_of_two": two,
            "expected_left": np.log1p(np.maximum([between, capacity - between], 0)),
            "habit": habit,
            "usual_change": _by_side(usual[SHARE]) - fixed["usual_share"],
            "outflow": np.log(flows + 0.05),
            "inflow": np.log(flows[::-1] + 0.05),
            "day_off": history.days.kinds[target // HOURS_PER_DAY] > 0,
            **{f"day_before_{n}": self._past(history.out, target - n * HOURS_PER_DAY) for n in (1, 2, 7)},
            **{f"{wave.__name__}_{n}": wave(n * angle) for wave in (np.sin, np.cos) for n in (1, 2, 3)},
            **self._analogues(lead, outlook.at_most[0, :, lead - 1]),
        }
        crossed = (CHAIN, "habit", "outflow", "inflow", "sin_1", "cos_1", "sin_2", "cos_2", "analogues", "day_before_1")
        return fixed | columns | {f"out_by_{name}": is_out * columns[name] for name in crossed}

    def _past(self, values: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Zero before the history, and after the last report."""
        return values[..., self._station, np.clip(hours, 0, self._now)] * (hours >= 0) * (hours <= self._now)

    @cached_property
    def _at_origin(self) -> Columns:
        history, rates, station, now, left = self._history, self._rates, self._station, self._now, self._left
        hours = now - np.arange(LOOK_BACK)[:, None]
        was_left, was_out, served = (self._past(v, hours) for v in (history.left, history.out, history.in_service))
        is_out, status = was_out[:, 0], history.status

        def run(flags: np.ndarray) -> np.ndarray:
            return np.log1p(np.logical_and.accumulate(flags, axis=-2).sum(axis=-2))

        columns = {
            "constant": np.ones(1),
            "out": is_out,
            "one_left": left == 1,
            "two_left": left == 2,
            "left": np.log1p(left),
            "capacity": np.log(left.sum(axis=0) / 20),
            "hours_out": run(was_out),
            "hours_since_out": run(~was_out),
            "hours_unchanged": run(was_left == left[:, None]),
            "minutes_out": np.stack([status.minutes_empty[station, now], status.minutes_full[station, now]]) / 60,
            "van_came": np.stack([status.brought[station, now], status.taken[station, now]]) > 0,
            "last_change": np.tanh((left - was_left[:, 1]) * served[1] / 3),
            "three_hours_change": np.tanh((left - was_left[:, 3]) * served[3] / 5),
            "report_age": np.log1p(status.age[station, now] / 30),
            "city_activity": np.log(rates.fast[now - rates.first]),
            **self._surroundings(),
        }
        for span in (12, 24, LOOK_BACK):
            # A station that never falls below one or two has bicycles that nobody will take, or docks that are broken.
            floor = np.where(served[:span], was_left[:, :span], left[:, None]).min(axis=1)
            at_floor = ((was_left[:, :span] == floor[:, None]) & served[:span]).mean(axis=1)
            columns[f"out_in_{span}"] = np.sqrt(was_out[:, :span].mean(axis=1))
            columns[f"floor_in_{span}"] = np.sqrt(at_floor) * (floor > 0) / np.maximum(floor, 1)
        crossed = ("hours_unchanged", "minutes_out", "habit_now", "neighbours_out", "neighbours_share", "out_in_24")
        return columns | {f"out_by_{name}": is_out * columns[name] for name in crossed}

    def _surroundings(self) -> Columns:
        """How the station, its neighbours and the city stand against their habits."""
        history, (hours, column) = self._history, np.unique(self._now, return_inverse=True)
        usual, served = self._rates.usual[:, :, hours - self._rates.first], history.in_service[:, hours]
        unusual, at = (history.out[:, :, hours] - usual[OUT]) * served, (self._station, column)

        def nearby(values: np.ndarray) -> np.ndarray:
            return ((history.nearby @ values) / (history.nearby @ served + 1))[at]

        fuller = nearby((history.share[:, hours] - usual[SHARE]) * served)
        return {
            "habit_now": log_odds(usual[OUT][:, *at]),
            "usual_share": _by_side(usual[SHARE][at]),
            "neighbours_out": 3 * np.stack([nearby(side) for side in unusual]),
            "neighbours_share": 3 * np.stack([fuller, -fuller]),
            "city_out": 10 * (unusual.sum(axis=1) / (served.sum(axis=0) + 1))[:, column],
        }

    @cached_property
    def _analogue_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The same hour of earlier days, and how much each is like this one: sides x days x starts."""
        history, back = self._history, np.arange(1, ANALOGUE_DAYS + 1)[:, None]
        hours, kinds = self._now - back * HOURS_PER_DAY, history.days.kinds
        alike = np.where(
            kinds[np.maximum(hours, 0) // HOURS_PER_DAY] == kinds[self._now // HOURS_PER_DAY], 1, OTHER_KIND_WEIGHT
        )
        distance = np.abs(np.sqrt(np.maximum(self._past(history.left, hours), 0)) - np.sqrt(self._left[:, None]))
        weights = self._past(history.in_service, hours) * alike * 0.5 ** (back / HALF_LIFE_DAYS) * np.exp(-2 * distance)
        return back, weights.astype(np.float32)

    def _analogues(self, lead: int, chain: np.ndarray) -> Columns:
        """What followed on those days, against what the chain says."""
        (back, weights), history = self._analogue_weights, self._history
        hours = self._starts.origin + lead - back * HOURS_PER_DAY
        weights = weights * self._past(history.in_service, hours)
        total, was_out = weights.sum(axis=1), (weights * self._past(history.out, hours)).sum(axis=1)
        scarce = (weights / (1 + np.maximum(self._past(history.left, hours), 0))).sum(axis=1)
        return {
            "analogues": log_odds((was_out + 2 * chain) / (total + 2), 1e-2) - log_odds(chain, 1e-2),
            "analogues_scarce": 3 * (scarce + 1 / (2 + self._left)) / (total + 1),
        }


def _by_side(share: np.ndarray) -> np.ndarray:
    return 3 * np.stack([share - 0.5, 0.5 - share])
