"""The ledger in a dataset's folder `append/`, which holds what a later append needs. docs/formats.md describes it.

The files of counts are made from the ledger month by month, so an append reads and writes only the months it touches.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Change
from distfuse.data.storage import Location
from distfuse.ingest.times.observed import KnownEnds
from distfuse.ingest.trips.fingerprints import fingerprints, hours_of_rows, joined
from distfuse.ingest.trips.grid import HourlyCounts

STATE, HOURS_FILE = "append/ledger.json", "append/hours.parquet"
STARTS, ENDS = "starts", "ends"
SELECTED = "selected"  # the starts that --where and --vehicles ask for; STARTS are always the whole system's


def months_of(hours: np.ndarray) -> np.ndarray:
    """Numbered from January 1970."""
    position, distinct = pd.factorize(hours)  # the calendar is slow, so it is asked once for each hour
    return distinct.astype("datetime64[h]").astype("datetime64[M]").astype(np.int32)[position]


def month_name(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def by_month(hours: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each month, with the positions of its hours."""
    months = months_of(hours)
    for month in np.sort(pd.unique(months)).tolist():
        yield month, np.flatnonzero(months == month)


@dataclass
class Side:
    """The trips' starts, or their ends, in some months. They include those of hours that are not observed."""

    cells: HourlyCounts
    fingerprints: pd.DataFrame = field(default_factory=fingerprints)

    @classmethod
    def read(cls, folder: Location, own: set[str], name: str, months: list[int]) -> "Side":
        def tables(kind: str) -> list[pd.DataFrame]:
            paths = (f"append/{name}/{month_name(month)}-{kind}.parquet" for month in months)
            return [formats.read_parquet(folder / path) for path in paths if path in own]

        cells = [
            HourlyCounts(*(table[c].to_numpy() for c in ("station", "hour", "count"))) for table in tables("cells")
        ]
        return cls(HourlyCounts.join(cells), joined(tables("rows")))

    def absorb(self, other: "Side") -> None:
        self.cells = HourlyCounts.join([self.cells, other.cells])
        self.fingerprints = joined([self.fingerprints, other.fingerprints])

    def put(self, change: Change, name: str, months: set[int]) -> None:
        columns = {column: getattr(self.cells, column) for column in ("station", "hour", "count")}
        sources = {
            "cells": (pd.DataFrame(columns, copy=False), self.cells.hour),
            "rows": (self.fingerprints, hours_of_rows(self.fingerprints)),
        }
        for kind, (table, hours) in sources.items():
            for month, rows in by_month(hours):
                if month in months:
                    content = formats.parquet_bytes(table.take(rows), dictionary=False)
                    change.put(f"append/{name}/{month_name(month)}-{kind}.parquet", content)

    def city(self) -> pd.DataFrame:
        """By hour, as `ObservedHours` takes it."""
        cells, rows = self.cells, self.fingerprints
        position, hours = pd.factorize(cells.hour, sort=True)
        sums = {"trips": np.maximum(cells.count, 0), "stations": cells.count > 0}
        city = pd.DataFrame(
            {name: np.bincount(position, own) for name, own in sums.items()}, hours.astype(int), dtype=int
        )
        last = rows["second"].groupby(hours_of_rows(rows)).max() % 3600
        return city.assign(last_second=last.reindex(city.index, fill_value=-1))


@dataclass
class Ledger:
    options: dict[str, Any]
    of_totals: bool
    has_station_table: bool
    aliases: dict[str, str]
    known: KnownEnds
    fingerprints_from: int | None  # the first hour whose rows all have fingerprints; None if every hour's have
    first_trips: list[int | None]  # by station, the hour
    dropped: dict[str, int]  # the trips that never reached a station and an hour
    months: dict[str, dict[str, int]] = field(default_factory=dict)  # the others: `counted`, or the reason why not
    city: pd.DataFrame = field(default_factory=pd.DataFrame)  # the starts, by hour
    observed: np.ndarray = field(default_factory=lambda: np.array([], int))

    @classmethod
    def read(cls, folder: Location) -> "Ledger":
        table = formats.read_parquet(folder / HOURS_FILE).set_index("hour")
        try:
            state = json.loads((folder / STATE).read())
            city, observed = table.dropna().drop(columns="observed").astype(int), table.index[table["observed"]]
            return cls(**state | {"known": KnownEnds(**state["known"])}, city=city, observed=observed.to_numpy())
        except (ValueError, KeyError, TypeError):
            raise formats.damaged(folder / STATE, "an entry is missing or wrong") from None

    def put(self, change: Change) -> None:
        state = {name: value for name, value in vars(self).items() if name not in ("city", "observed")}
        change.put(STATE, json.dumps(state | {"known": asdict(self.known)}, indent=1).encode())
        table = self.city.reindex(np.union1d(self.city.index, self.observed)).astype("Int64")
        table = table.assign(observed=table.index.isin(self.observed)).rename_axis("hour").reset_index()
        change.put(HOURS_FILE, formats.parquet_bytes(table))

    def note_first_trips(self, cells: HourlyCounts, size: int) -> None:
        firsts = np.full(size, np.inf)
        firsts[: len(self.first_trips)] = [np.inf if hour is None else hour for hour in self.first_trips]
        np.minimum.at(firsts, cells.station[cells.count > 0], cells.hour[cells.count > 0].astype(float))
        self.first_trips = [int(hour) if np.isfinite(hour) else None for hour in firsts]
