"""A caller's own conventions for frames: the names of columns, the type of the ids and the zone of the times.

Frames are brought to ours on the way in, and results are given back in the caller's.
"""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.errors import warn

OTHER_NAMES = {"station_id": "unique_id", "time": "ds", "count": "y"}  # as Nixtla's libraries and Prophet have them
_DAYS = ("day", "week")


def _their_names(frame: pd.DataFrame, are_counts: bool) -> dict[str, str]:
    """Find the other libraries' names that the frame uses in place of ours. The keys are ours."""
    names = {ours: theirs for ours, theirs in OTHER_NAMES.items() if theirs in frame and ours not in frame}
    if not are_counts:
        names.pop("count", None)
    return names


def _column(frame: Any, name: str) -> pd.Series | None:
    """Find a column under either name. One that is there twice, which the dataset's checks refuse, is not found."""
    if not isinstance(frame, pd.DataFrame):
        return None
    column = frame.get(name, frame.get(OTHER_NAMES[name]))
    return column if isinstance(column, pd.Series) else None


def _zone_of(frame: Any) -> tzinfo | None:
    times = _column(frame, "time")
    return None if times is None else getattr(times.dtype, "tz", None)


@dataclass(frozen=True)
class Conventions:
    names: dict[str, str] = field(default_factory=dict)  # the caller's, by ours
    whole_ids: bool = False
    their_zone: tzinfo | None = None
    city_zone: tzinfo | str | None = None
    exposure: str | None = None  # a column of the counts that adds up as they do

    @classmethod
    def of(cls, counts: Any, city_zone: str | None = None) -> "Conventions":
        """Read the conventions from the counts, which may be a path.

        If the times have a zone, it is taken for the city's, unless that is known.
        """
        if not isinstance(counts, pd.DataFrame):
            return cls(city_zone=city_zone)
        ids = _column(counts, "station_id")
        zone = _zone_of(counts)
        return cls(
            names=_their_names(counts, are_counts=True),
            whole_ids=ids is not None and ids.dtype.kind in "iu",
            their_zone=zone,
            city_zone=city_zone or zone,
        )

    def followed_by(self, later: "Conventions") -> "Conventions":
        """Those to use after an update. Counts that show no habit of their own leave the earlier ones in force."""
        kept = later if later.names or later.their_zone else self
        return replace(kept, whole_ids=kept.whole_ids or later.whole_ids)

    @property
    def timezone(self) -> str | None:
        """The name of the city's zone, unless it is only an offset."""
        try:
            return ZoneInfo(str(self.city_zone)).key if self.city_zone else None
        except (KeyError, ValueError):
            return None

    def warn_if_in_utc(self) -> None:
        if self.city_zone is self.their_zone and self.timezone == "UTC":
            warn("The times are in UTC, so the days and hours are too. If the city's clock differs, give --timezone.")

    def incoming(self, frame: Any, are_counts: bool = False) -> Any:
        """Bring a frame to our names and to the city's clock. Anything else passes as it is."""
        if not isinstance(frame, pd.DataFrame):
            return frame
        names = _their_names(frame, are_counts)
        frame = frame.rename(columns={theirs: ours for ours, theirs in names.items()})
        if are_counts:
            frame = _with_days_as_times(frame)
        if "time" in names and pd.api.types.infer_dtype(frame["time"]) == "string":
            frame = frame.assign(time=pd.to_datetime(frame["time"], format="ISO8601", errors="coerce"))
        if _zone_of(frame) is None or self.city_zone is None:
            return frame
        keys = frame.filter(["station_id", "time"])
        frame = frame.assign(time=self.on_wall_clock(frame["time"]))
        if keys.duplicated().any():  # the caller's own repeats are left for the checks to refuse
            return frame
        return _with_repeated_hour_merged(frame, list(keys), ["count", self.exposure] if are_counts else [])

    def on_wall_clock(self, times: pd.Series) -> pd.Series:
        return times if times.dt.tz is None else times.dt.tz_convert(self.city_zone).dt.tz_localize(None)

    def outgoing_ids(self, ids: pd.Series) -> pd.Series:
        """Give the ids as whole numbers if the caller's were, unless a planned station's id is no number."""
        if not self.whole_ids or not all(map(_is_whole, ids.dropna().unique())):
            return ids
        return ids.astype("Int64" if ids.hasnans else "int64")

    def outgoing(self, table: pd.DataFrame) -> pd.DataFrame:
        """Bring a result to the caller's ids, zone and names."""
        if self.whole_ids and "station_id" in table:
            table = table.assign(station_id=self.outgoing_ids(table["station_id"]))
        if self.their_zone:
            for name in table.select_dtypes("datetime").columns.difference(_DAYS):
                is_summer_time = np.ones(len(table), bool)  # the hour that the clocks repeat is taken as its first
                local = table[name].dt.tz_localize(self.city_zone, is_summer_time, nonexistent="shift_forward")
                table = table.assign(**{name: local.dt.tz_convert(self.their_zone)})
        return table.rename(columns=self.names)


def _with_days_as_times(counts: pd.DataFrame) -> pd.DataFrame:
    """Daily counts may have their days in `date` or `day`, and as dates."""
    name = next((name for name in ("time", "date", "day") if name in counts), None)
    if name is None or not isinstance(counts[name], pd.Series):
        return counts
    if counts[name].dtype == object and pd.api.types.infer_dtype(counts[name]) == "date":
        counts = counts.assign(**{name: pd.to_datetime(counts[name])})
    return counts.rename(columns={name: "time"}) if counts[name].dtype.kind == "M" else counts


def _with_repeated_hour_merged(frame: pd.DataFrame, keys: list[str], summed: list[str | None]) -> pd.DataFrame:
    """Make one row of the hour that the clocks repeat. The columns `summed` get the total of both its occurrences."""
    is_repeat = frame.duplicated(keys)
    if not is_repeat.any():
        return frame
    for name in frame.columns.intersection(summed):
        frame = frame.assign(**{name: frame.groupby(keys, observed=True)[name].transform("sum", min_count=1)})
    return frame[~is_repeat]


def _is_whole(key: object) -> bool:
    return str(key).removeprefix("-").isdecimal()
