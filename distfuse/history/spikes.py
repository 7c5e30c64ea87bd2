"""Finding spikes, which are single counts far above anything near them, as a broken counter writes.

A real surge moves several stations or lasts for hours. So a high count is a spike only if no other high count, in the
same hour or at the same station, bears it out. A spike is left out but kept, since the next hour may yet bear it out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from distfuse.data.labels import labels_of
from distfuse.data.panel import ABSENT
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.errors import Alert, AlertCode, name_some, warn
from distfuse.history.window import Window

# A station's usual high is the count that it passes, at that hour of the day, on this share of the days.
TOP_SHARE = 0.05
FEWEST_DAYS = 3  # with fewer, the usual high is UNKNOWN_HIGH
UNKNOWN_HIGH = 200
HIGH = (2, 10)  # a count above this multiple of the usual high, plus this number, is high
SUSPECT = (3, 20)  # and above this it needs others to bear it out
BROKEN = (30, 200)  # above this no crowd will explain it, and somebody should look at the counter
SUPPORT_SHARE = 0.2  # of the suspect count, which another high count must reach
SUPPORT_HOURS = 2
# The limits of registers and of displays, which a stuck counter may write for hours or at many stations.
OVERFLOWS = (*(10**digits - 1 for digits in range(3, 10)), *(2**bits - 1 for bits in (15, 16, 24, 31)))


def _none() -> np.ndarray:
    return np.array([], int)


@dataclass(frozen=True)
class Spikes:
    """A list of high counts, as one array for each column. A station is given by its position."""

    station: np.ndarray = field(default_factory=_none)
    hour: np.ndarray = field(default_factory=lambda: _none().astype("datetime64[h]"))
    count: np.ndarray = field(default_factory=_none)
    usual_high: np.ndarray = field(default_factory=_none)

    @classmethod
    def join(cls, parts: Sequence["Spikes"]) -> "Spikes":
        return cls(
            station=np.concatenate([part.station for part in parts]),
            hour=np.concatenate([part.hour for part in parts]),
            count=np.concatenate([part.count for part in parts]),
            usual_high=np.concatenate([part.usual_high for part in parts]),
        )

    def where(self, kept: np.ndarray) -> "Spikes":
        return Spikes(
            station=self.station[kept], hour=self.hour[kept], count=self.count[kept], usual_high=self.usual_high[kept]
        )

    def leave_out(self, window: Window) -> None:
        """Mark these hours of the window as unobserved."""
        self._put(window, np.full(len(self.count), ABSENT))

    def restore(self, window: Window) -> None:
        """Put the counts back into the window."""
        self._put(window, self.count)

    def _put(self, window: Window, values: np.ndarray) -> None:
        row = self.station - window.stations.start
        day, hour = np.divmod((self.hour - window.days.dates[0]).astype(int), HOURS_PER_DAY)
        inside = (row >= 0) & (row < len(window.stations)) & (day >= 0) & (day < len(window.days))
        window.counts[row[inside], day[inside], hour[inside]] = values[inside]

    def table(self, ids: pd.Series) -> pd.DataFrame:
        """Return the spikes as a table, the latest first."""
        table = pd.DataFrame(
            {
                "station_id": ids.take(self.station).array,
                "time": self.hour.astype("datetime64[ms]"),
                "count": self.count,
                "usual_high": self.usual_high,
            }
        )
        return table.sort_values("time", ascending=False, kind="stable", ignore_index=True)

    def warn(self, stations: pd.DataFrame) -> None:
        """Warn of the largest, if there are any."""
        if not len(self.station):
            return
        spikes = self.where(np.argsort(-self.count, kind="stable"))
        rows = zip(spikes.count, labels_of(stations.take(spikes.station)), spikes.hour, strict=True)
        described = (f"{count:,} at station {name} on {hour_in_words(hour)}" for count, name, hour in rows)
        message = (
            f"These counts are far above their station's usual ones, and look like faults: {name_some(described, 3)}. "
            "The model leaves them out, and a forecast's report lists them."
        )
        multiple, margin = BROKEN
        is_broken = np.isin(self.count, OVERFLOWS) | (self.count > multiple * self.usual_high + margin)
        warn(Alert.of(AlertCode.IMPLAUSIBLE_COUNTS, message) if is_broken.any() else message)


def high_counts(window: Window, known_days: int | None = None) -> Spikes:
    """Find the candidates for `lone_spikes`. The usual highs come from the first `known_days` alone, if it is given."""
    multiple, margin = HIGH
    rows = np.flatnonzero(window.counts.max(axis=(1, 2), initial=0) > margin)
    counts = window.counts[rows]
    usual_high = _usual_highs(counts[:, :known_days])
    station, day, hour = np.nonzero(counts > multiple * usual_high + margin)
    return Spikes(
        station=rows[station] + window.stations.start,
        hour=window.days.dates[day].astype("datetime64[h]") + hour,
        count=counts[station, day, hour].astype(np.int64),
        usual_high=usual_high[station, 0, hour],
    )


def _usual_highs(counts: np.ndarray) -> np.ndarray:
    """Reduce stations x days x hours to stations x 1 x hours."""
    ascending = np.sort(counts, axis=1)
    observed_days = (ascending >= 0).sum(axis=1, keepdims=True)
    rank = np.ceil(TOP_SHARE * observed_days).astype(int)  # from the top
    rank = np.maximum(rank, 2)  # or a spike would be its own usual high
    rank = np.minimum(rank, ascending.shape[1])
    highs = np.take_along_axis(ascending, -rank, axis=1)
    return np.where(observed_days >= FEWEST_DAYS, highs, UNKNOWN_HIGH).astype(np.int64)


def lone_spikes(high: Spikes, look_ahead: bool = True) -> Spikes:
    """Keep those of every station's high counts that nothing bears out.

    Without `look_ahead`, later hours have no say.
    """
    overflow = np.isin(high.count, OVERFLOWS)
    believable = np.where(overflow, 0, high.count)
    table = pd.DataFrame({"station": high.station, "hour": high.hour.astype(int), "count": believable})
    support = np.maximum(_largest_at_other_stations(table), _largest_in_nearby_hours(table, look_ahead))
    multiple, margin = SUSPECT
    suspect = high.count > multiple * high.usual_high + margin
    unsupported = support < SUPPORT_SHARE * high.count
    return high.where(overflow | (suspect & unsupported))


def _largest_at_other_stations(high: pd.DataFrame) -> np.ndarray:
    """Return for each high count the largest other one in the same hour, or 0."""
    by_hour = high.groupby("hour")["count"]
    largest = by_hour.transform("max")
    is_largest = by_hour.rank(method="first", ascending=False) == 1
    second_largest = high["count"].mask(is_largest, 0).groupby(high["hour"]).transform("max")
    return largest.mask(is_largest, second_largest).to_numpy()


def _largest_in_nearby_hours(high: pd.DataFrame, look_ahead: bool) -> np.ndarray:
    """Return for each high count the largest other one at the same station within SUPPORT_HOURS, or 0."""
    counts = high.set_index(["station", "hour"])["count"]
    shifts = list(range(-SUPPORT_HOURS, 0))
    if look_ahead:
        shifts += range(1, SUPPORT_HOURS + 1)
    largest = np.zeros(len(high), np.int64)
    for shift in shifts:
        beside = pd.MultiIndex.from_arrays([high["station"], high["hour"] + shift])
        largest = np.maximum(largest, counts.reindex(beside, fill_value=0).to_numpy())
    return largest
