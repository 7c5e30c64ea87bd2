"""Finding the observed period of a dataset: the hours in which any station has a count."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from distfuse.calendars.days import day_of, hours_between
from distfuse.data.blocks import Blocks
from distfuse.data.panel import HOURS_PER_DAY, Panel, hours_of
from distfuse.errors import InputError, warn
from distfuse.stats.strays import main_span


@dataclass(frozen=True)
class ObservedPeriod:
    hours: np.ndarray  # those in which some station was observed
    busy_days: np.ndarray  # those with a trip
    has_zeros: bool
    has_gaps: bool
    active: pd.Series  # by hour since 1970: how many stations had a trip

    @classmethod
    def of(cls, blocks: Blocks, source: str, before: np.datetime64 | None = None) -> "ObservedPeriod":
        parts = blocks.map(partial(_period_of_block, before))
        hours = np.unique(np.concatenate([part.hours for part in parts]))
        if not len(hours):
            raise InputError(f"{source} has no counts{f' before {day_of(before)}' if before else ''}.")
        busy_days = np.unique(np.concatenate([part.busy_days for part in parts]))
        active = pd.concat([part.active for part in parts]).groupby(level=0).sum()
        return cls(hours, busy_days, any(p.has_zeros for p in parts), any(p.has_gaps for p in parts), active)

    def without_strays(self, source: str, earlier: pd.Series | None = None) -> "ObservedPeriod":
        """Without last days that stand apart from the rest and have hardly a trip. `earlier` adds to `active`."""
        active = self.active if earlier is None else self.active.combine_first(earlier)
        last = main_span(active.index.to_numpy(), active.to_numpy())[1]
        numbers = self.hours.astype(np.int64)
        apart = np.flatnonzero((np.diff(numbers, prepend=min(last, numbers[0])) > HOURS_PER_DAY) & (numbers > last))
        if not len(apart):
            return self
        first = self.hours[apart[0]]
        if not apart[0]:
            raise InputError(
                f"{source} has only a few counts on {day_of(first)}, far after the model's. Check their times."
            )
        warn(f"{source} has a few counts from {day_of(first)} on, far after all the rest. They are set aside.")
        return self.before(first)

    @property
    def days(self) -> np.ndarray:
        return np.unique(self.hours.astype("datetime64[D]"))

    def before(self, day: np.datetime64) -> "ObservedPeriod":
        return replace(self, hours=self.hours[self.hours < day], busy_days=self.busy_days[self.busy_days < day])

    @property
    def whole_days(self) -> int:
        """The days with counts, and no more than fit between the first midnight and the end."""
        return min(len(self.days), hours_between(self.days[0], self.end) // HOURS_PER_DAY) if len(self.hours) else 0

    @property
    def end(self) -> np.datetime64:
        return self.hours[-1] + 1


def _period_of_block(before: np.datetime64 | None, panel: Panel) -> ObservedPeriod:
    hours, most = hours_of(panel.days), panel.counts.max(axis=0, initial=-1)
    seen = (most >= 0) if before is None else (most >= 0) & (hours < before)
    has_zeros = any((counts[seen] == 0).any() for counts in panel.counts)
    has_gaps = bool((panel.counts.min(axis=0, initial=0)[seen] < 0).any())
    active = pd.Series(np.count_nonzero(panel.counts > 0, axis=0)[seen], hours[seen].astype(np.int64))
    return ObservedPeriod(hours[seen], panel.days[(seen & (most > 0)).any(axis=1)], has_zeros, has_gaps, active)
