"""A summary of a dataset's rows by day and hour, which is enough to choose a fit's days and terms."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from distfuse.data.panel import ABSENT, HOURS_PER_DAY, Panel
from distfuse.errors import InputError
from distfuse.stats.covariates import Range


@dataclass(frozen=True)
class RowSummary:
    days: np.ndarray
    rows: np.ndarray  # days x hours: how many stations were observed
    events: np.ndarray  # by day
    zeros: int
    # Per-station covariates: None for a number, and for a category its rows by (day, level).
    covariates: dict[str, Counter[tuple[np.datetime64, str]] | None]
    ranges: dict[str, Range]  # of the per-station numbers, on all days

    @classmethod
    def of(cls, panel: Panel) -> "RowSummary":
        observed = panel.counts != ABSENT
        covariates: dict[str, Counter[tuple[np.datetime64, str]] | None] = {}
        for name, column in panel.covariates.items():
            covariates[name] = None
            if column.levels is not None:
                covariates[name] = found = Counter[tuple[np.datetime64, str]]()
                for position, day in enumerate(panel.days):
                    codes = column.values[:, position][observed[:, position]].astype(int)
                    found.update({(day, column.levels[code]): n for code, n in enumerate(np.bincount(codes)) if n})
        rows = observed.sum(axis=0)
        events = panel.counts.sum(axis=(0, 2)) - ABSENT * (len(panel.stations) * HOURS_PER_DAY - rows.sum(axis=1))
        ranges = {name: Range.of(own.values[observed]) for name, own in panel.covariates.items() if own.levels is None}
        return cls(panel.days, rows, events, int(np.count_nonzero(panel.counts == 0)), covariates, ranges)

    @classmethod
    def merge(cls, parts: list["RowSummary"], source: str) -> "RowSummary":
        parts = [part for part in parts if len(part.days)]
        if not parts:
            raise InputError(f"{source} has no rows. Give counts by station and hour, in parquet files.")
        days = np.unique(np.concatenate([part.days for part in parts]))
        rows, events = np.zeros((len(days), HOURS_PER_DAY), np.int64), np.zeros(len(days), np.int64)
        for part in parts:
            if differing := part._kinds() ^ parts[0]._kinds():
                raise InputError(
                    f"{source}: the files disagree on the column '{min(differing)[0]}'. "
                    "Give every counts file the same columns, with the same types."
                )
            rows[np.searchsorted(days, part.days)] += part.rows
            events[np.searchsorted(days, part.days)] += part.events
        covariates = {
            name: None if levels is None else sum((part.covariates[name] or Counter() for part in parts), Counter())
            for name, levels in sorted(parts[0].covariates.items())
        }
        ranges = {name: reduce(or_, (part.ranges[name] for part in parts)) for name in parts[0].ranges}
        return cls(days, rows, events, sum(part.zeros for part in parts), covariates, ranges)

    def _kinds(self) -> set[tuple[str, bool]]:
        return {(name, levels is None) for name, levels in self.covariates.items()}

    def rows_on(self, days: np.ndarray) -> np.ndarray:
        return self.rows[np.searchsorted(self.days, days)]

    def levels_on(self, name: str, days: np.ndarray) -> Counter[str]:
        """The rows of each level of a per-station category on these days."""
        found: Counter[str] = Counter()
        wanted = set(days)
        for (day, level), rows in (self.covariates[name] or {}).items():
            if day in wanted:
                found[level] += rows
        return found
