"""Finding spikes, which are single counts far above anything near them, as a broken counter writes.

A real surge moves several stations or lasts for hours. So a high count is a spike only if no other high count, in the
same hour or at the same station, bears it out. A spike is left out but kept, since the next hour may yet bear it out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from distfuse.data.panel import ABSENT, HOURS_PER_DAY
from distfuse.data.times import hour_in_words
from distfuse.errors import name_some, warn
from distfuse.history.window import Window

# A station's usual high is the count that it passes, at that hour of the day, on this share of the days.
TOP_SHARE = 0.05
FEWEST_DAYS = 3  # with fewer, the usual high is UNKNOWN_HIGH
UNKNOWN_HIGH = 200
HIGH = (2, 10)  # a count above this multiple of the usual high, plus this number, is high
SUSPECT = (3, 20)  # and above this it needs others to bear it out
SUPPORT_SHARE = 0.2  # of the suspect count, which another high count must reach
SUPPORT_HOURS = 2
# The limits of registers and of displays, which a stuck counter may write for hours or at many stations.
OVERFLOWS = (*(10**digits - 1 for digits in range(3, 10)), *(2**bits - 1 for bits in (15, 16, 24, 31)))


def _none() -> np.ndarray:
    return np.array([], int)


@dataclass(frozen=True)
class Spikes:
    station: np.ndarray = field(default_factory=_none)
    hour: np.ndarray = field(default_factory=lambda: _none().astype("datetime64[h]"))
    count: np.ndarray = field(default_factory=_none)
    usual_high: np.ndarray = field(default_factory=_none)

    @classmethod
    def join(cls, parts: Sequence["Spikes"]) -> "Spikes":
        return cls(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(cls)))

    def where(self, kept: np.ndarray) -> "Spikes":
        return Spikes(*(getattr(self, own.name)[kept] for own in fields(self)))

    def leave_out(self, window: Window) -> None:
        self._put(window, np.full(len(self.count), ABSENT))

    def restore(self, window: Window) -> None:
        self._put(window, self.count)

    def _put(self, window: Window, values: np.ndarray) -> None:
        station, at = self.station - window.stations.start, (self.hour - window.days.dates[0]).astype(int)
        own = (station >= 0) & (station < len(window.stations)) & (at >= 0) & (at < len(window.days) * HOURS_PER_DAY)
        window.counts[station[own], at[own] // HOURS_PER_DAY, at[own] % HOURS_PER_DAY] = values[own]

    def table(self, ids: pd.Series) -> pd.DataFrame:
        """The latest first."""
        columns = {"time": self.hour.astype("datetime64[ms]"), "count": self.count, "usual_high": self.usual_high}
        table = pd.DataFrame({"station_id": ids.take(self.station).array, **columns})
        return table.sort_values("time", ascending=False, kind="stable", ignore_index=True)

    def warn(self, ids: pd.Series) -> None:
        if len(self.station):
            rows = self.where(np.argsort(-self.count, kind="stable"))
            listed = zip(rows.count, ids.take(rows.station), map(hour_in_words, rows.hour), strict=True)
            warn(
                "These counts are far above their station's usual ones, and look like faults: "
                f"{name_some((f'{count:,} at station {key} on {hour}' for count, key, hour in listed), 3)}. "
                "The model leaves them out, and a forecast's report lists them."
            )


def high_counts(window: Window, known_days: int | None = None) -> Spikes:
    """The candidates, for `lone_spikes`. The usual highs come from the first `known_days` alone, if that is given."""
    rows = np.flatnonzero(window.counts.max(axis=(1, 2), initial=0) > HIGH[1])
    counts = window.counts[rows]
    ranked = np.sort(counts[:, :known_days], axis=1)
    days = (ranked >= 0).sum(axis=1, keepdims=True)
    rank = np.minimum(np.maximum(np.ceil(TOP_SHARE * days).astype(int), 2), ranked.shape[1])
    usual = np.where(days >= FEWEST_DAYS, np.take_along_axis(ranked, -rank, axis=1), UNKNOWN_HIGH).astype(np.int64)
    station, day, clock = np.nonzero(counts > HIGH[0] * usual + HIGH[1])
    hour = window.days.dates[day].astype("datetime64[h]") + clock
    found = counts[station, day, clock].astype(np.int64)
    return Spikes(rows[station] + window.stations.start, hour, found, usual[station, 0, clock])


def lone_spikes(high: Spikes, look_ahead: bool = True) -> Spikes:
    """Those of every station's high counts that nothing bears out. Without `look_ahead`, later hours have no say."""
    overflow = np.isin(high.count, OVERFLOWS)
    table = pd.DataFrame({"station": high.station, "hour": high.hour.astype(int), "count": high.count * ~overflow})
    by_hour = table.groupby("hour")["count"]
    largest = by_hour.transform("max")
    is_largest = by_hour.rank(method="first", ascending=False) == 1
    second = table["count"].mask(is_largest, 0).groupby(table["hour"]).transform("max")
    support, counts = largest.mask(is_largest, second).to_numpy(), table.set_index(["station", "hour"])["count"]
    for shift in {*range(-SUPPORT_HOURS, SUPPORT_HOURS * look_ahead + 1)} - {0}:
        beside = pd.MultiIndex.from_arrays([table["station"], table["hour"] + shift])
        support = np.maximum(support, counts.reindex(beside, fill_value=0).to_numpy())
    suspect = high.count > SUSPECT[0] * high.usual_high + SUSPECT[1]
    return high.where(overflow | (suspect & (support < SUPPORT_SHARE * high.count)))
