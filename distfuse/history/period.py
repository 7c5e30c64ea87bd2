"""Finding the observed period of a dataset: the hours in which any station has a count."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from distfuse.calendars.days import day_of, hours_between
from distfuse.data.blocks import Blocks
from distfuse.data.panel import Panel, hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, warn
from distfuse.stats.strays import main_span

FEWEST_DAYS = 14  # for a forecast


@dataclass(frozen=True, kw_only=True)
class ObservedPeriod:
    hours: np.ndarray  # those in which some station was observed
    busy_days: np.ndarray  # those with a trip
    has_zeros: bool
    has_gaps: bool  # whether a station lacks a count in one of those hours
    active: pd.Series  # by hour since 1970: how many stations had a trip

    @classmethod
    def of(cls, blocks: Blocks, source: str, before: np.datetime64 | None = None) -> "ObservedPeriod":
        """Find the period of the counts, or of those `before` an hour. `source` names them in messages."""
        parts = blocks.map(partial(_period_of_block, before))
        hours = np.unique(np.concatenate([part.hours for part in parts]))
        if not len(hours):
            when = f" before {day_of(before)}" if before else ""
            raise InputError(f"{source} has no counts{when}.")
        return cls(
            hours=hours,
            busy_days=np.unique(np.concatenate([part.busy_days for part in parts])),
            has_zeros=any(part.has_zeros for part in parts),
            has_gaps=any(part.has_gaps for part in parts),
            active=pd.concat([part.active for part in parts]).groupby(level=0).sum(),
        )

    def without_strays(self, source: str, earlier: pd.Series | None = None) -> "ObservedPeriod":
        """Return the period without last days that stand apart from the rest and have hardly a trip.

        `earlier` adds to `active` the hours that a model has seen.
        """
        active = self.active if earlier is None else self.active.combine_first(earlier)
        _, last_believable = main_span(active.index.to_numpy(), active.to_numpy())
        hours = self.hours.astype(np.int64)
        gaps = np.diff(hours, prepend=min(last_believable, hours[0]))
        apart = np.flatnonzero((gaps > HOURS_PER_DAY) & (hours > last_believable))
        if not len(apart):
            return self
        first_stray = self.hours[apart[0]]
        day = day_of(first_stray)
        if apart[0] == 0:
            raise InputError(f"{source} has only a few counts on {day}, far after the model's. Check their times.")
        warn(f"{source} has a few counts from {day} on, far after all the rest. They are set aside.")
        return self.before(first_stray)

    @property
    def days(self) -> np.ndarray:
        return np.unique(self.hours.astype("datetime64[D]"))

    def before(self, day: np.datetime64) -> "ObservedPeriod":
        return replace(self, hours=self.hours[self.hours < day], busy_days=self.busy_days[self.busy_days < day])

    @property
    def whole_days(self) -> int:
        """The number of days with counts, and no more than fit between the first midnight and the end."""
        if not len(self.hours):
            return 0
        days = self.days
        return min(len(days), hours_between(days[0], self.end) // HOURS_PER_DAY)

    @property
    def end(self) -> np.datetime64:
        """The hour after the last."""
        return self.hours[-1] + 1


def _period_of_block(before: np.datetime64 | None, panel: Panel) -> ObservedPeriod:
    hours = hours_of(panel.days)
    largest = panel.counts.max(axis=0, initial=-1)
    smallest = panel.counts.min(axis=0, initial=0)
    seen = largest >= 0
    if before is not None:
        seen &= hours < before
    is_busy = (seen & (largest > 0)).any(axis=1)
    active_stations = np.count_nonzero(panel.counts > 0, axis=0)
    return ObservedPeriod(
        hours=hours[seen],
        busy_days=panel.days[is_busy],
        has_zeros=any((counts[seen] == 0).any() for counts in panel.counts),
        has_gaps=bool((smallest[seen] < 0).any()),
        active=pd.Series(active_stations[seen], hours[seen].astype(np.int64)),
    )
