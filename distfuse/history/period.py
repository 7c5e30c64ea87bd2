"""Finding the observed period of a dataset: the hours in which any station has a count."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.data.panel import HOURS, Panel, hours_of
from distfuse.errors import InputError
from distfuse.history.days import day_of, hours_between


@dataclass(frozen=True)
class ObservedPeriod:
    hours: np.ndarray  # those in which some station was observed
    busy_days: np.ndarray  # those with a trip
    has_zeros: bool
    has_gaps: bool

    @classmethod
    def of(cls, blocks: Blocks, source: str, before: np.datetime64 | None = None) -> "ObservedPeriod":
        parts = blocks.map(partial(_period_of_block, before))
        hours = np.unique(np.concatenate([part.hours for part in parts]))
        if not len(hours):
            raise InputError(f"{source} has no counts{f' before {day_of(before)}' if before else ''}.")
        busy_days = np.unique(np.concatenate([part.busy_days for part in parts]))
        return cls(hours, busy_days, any(part.has_zeros for part in parts), any(part.has_gaps for part in parts))

    @property
    def days(self) -> np.ndarray:
        return np.unique(self.hours.astype("datetime64[D]"))

    def before(self, day: np.datetime64) -> "ObservedPeriod":
        return replace(self, hours=self.hours[self.hours < day], busy_days=self.busy_days[self.busy_days < day])

    @property
    def whole_days(self) -> int:
        """The days with counts, and no more than fit between the first midnight and the end."""
        return min(len(self.days), hours_between(self.days[0], self.end) // HOURS) if len(self.hours) else 0

    @property
    def end(self) -> np.datetime64:
        return self.hours[-1] + 1


def _period_of_block(before: np.datetime64 | None, panel: Panel) -> ObservedPeriod:
    hours, most = hours_of(panel.days), panel.counts.max(axis=0, initial=-1)
    seen = (most >= 0) if before is None else (most >= 0) & (hours < before)
    has_zeros = any((counts[seen] == 0).any() for counts in panel.counts)
    has_gaps = bool((panel.counts.min(axis=0, initial=0)[seen] < 0).any())
    return ObservedPeriod(hours[seen], panel.days[(seen & (most > 0)).any(axis=1)], has_zeros, has_gaps)
