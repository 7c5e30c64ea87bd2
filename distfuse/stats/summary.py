"""A summary of a dataset's rows by day and hour, which is enough to choose a fit's days and terms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from distfuse.data.panel import ABSENT, Panel
from distfuse.errors import InputError
from distfuse.stats.covariates import Range

LevelRows = Counter[tuple[np.datetime64, str]]  # a category's rows, by day and level


@dataclass(frozen=True)
class RowSummary:
    days: np.ndarray
    rows: np.ndarray  # days x hours: how many stations were observed
    events: np.ndarray  # by day
    zeros: int
    covariates: dict[str, LevelRows | None]  # the per-station ones; None for a number
    ranges: dict[str, Range]  # of the per-station numbers, on all days

    @classmethod
    def of(cls, panel: Panel) -> "RowSummary":
        observed = panel.counts != ABSENT
        covariates: dict[str, LevelRows | None] = {}
        ranges = {}
        for name, column in panel.covariates.items():
            if column.levels is None:
                covariates[name] = None
                ranges[name] = Range.of(column.values[observed])
            else:
                covariates[name] = _level_rows(column.values, column.levels, panel.days, observed)
        rows = observed.sum(axis=0)
        # Taking the ABSENT marks back out of a plain sum is quicker than a masked sum.
        absent = len(panel.stations) * panel.step.per_day - rows.sum(axis=1)
        events = panel.counts.sum(axis=(0, 2)) - ABSENT * absent
        zeros = int(np.count_nonzero(panel.counts == 0))
        return cls(days=panel.days, rows=rows, events=events, zeros=zeros, covariates=covariates, ranges=ranges)

    @classmethod
    def merge(cls, parts: list["RowSummary"], source: str) -> "RowSummary":
        """Add up the summaries of blocks of stations."""
        parts = [part for part in parts if len(part.days)]
        if not parts:
            raise InputError(f"{source} has no rows. Give counts by station and hour, in parquet files.")
        days = np.unique(np.concatenate([part.days for part in parts]))
        rows = np.zeros((len(days), parts[0].rows.shape[1]), np.int64)
        events = np.zeros(len(days), np.int64)
        for part in parts:
            if differing := part._kinds() ^ parts[0]._kinds():
                raise InputError(
                    f"{source}: the files disagree on the column '{min(differing)[0]}'. "
                    "Give every counts file the same columns, with the same types."
                )
            positions = np.searchsorted(days, part.days)
            rows[positions] += part.rows
            events[positions] += part.events
        covariates = {
            name: None if levels is None else sum((part.covariates[name] or Counter() for part in parts), Counter())
            for name, levels in sorted(parts[0].covariates.items())
        }
        ranges = {name: reduce(or_, (part.ranges[name] for part in parts)) for name in parts[0].ranges}
        zeros = sum(part.zeros for part in parts)
        return cls(days=days, rows=rows, events=events, zeros=zeros, covariates=covariates, ranges=ranges)

    def _kinds(self) -> set[tuple[str, bool]]:
        return {(name, levels is None) for name, levels in self.covariates.items()}

    def rows_on(self, days: np.ndarray) -> np.ndarray:
        return self.rows[np.searchsorted(self.days, days)]

    def levels_on(self, name: str, days: np.ndarray) -> Counter[str]:
        """Count the rows of each level of a per-station category on these days."""
        found: Counter[str] = Counter()
        wanted = set(days)
        for (day, level), rows in (self.covariates[name] or {}).items():
            if day in wanted:
                found[level] += rows
        return found


def _level_rows(values: np.ndarray, levels: Sequence[str], days: np.ndarray, observed: np.ndarray) -> LevelRows:
    found: LevelRows = Counter()
    for position, day in enumerate(days):
        codes = values[:, position][observed[:, position]].astype(int)
        found.update({(day, levels[code]): rows for code, rows in enumerate(np.bincount(codes)) if rows})
    return found
