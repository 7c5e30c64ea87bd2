"""The ledger in a dataset's folder `append/`, which holds what a later append needs. docs/formats.md describes it.

The files of counts are made from the ledger month by month, so an append reads and writes only the months it touches.

The ledger has one or two sides. The trips' starts are always one, since they settle the stations and the observed
hours. A dataset of arrivals has their ends as well, and one of selected trips has that selection.
"""

import json
from collections.abc import Iterable, Iterator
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

STATE = "append/ledger.json"
HOURS_FILE = "append/hours.parquet"
_CELL_COLUMNS = ("station", "hour", "count", "minute")  # the last is written only if it is not all 0

# The names of the sides.
STARTS = "starts"
ENDS = "ends"
SELECTED = "selected"  # the starts that --where and --vehicles ask for; STARTS are always the whole system's


def counted_side(names: Iterable[str]) -> str:
    """Return the name of the side from which the dataset's counts are made, which is the last."""
    return list(names)[-1]


def months_of(hours: np.ndarray) -> np.ndarray:
    """Return each hour's month, numbered from January 1970."""
    position, distinct = pd.factorize(hours)  # the calendar is slow, so it is asked once for each hour
    return distinct.astype("datetime64[h]").astype("datetime64[M]").astype(np.int32)[position]


def month_name(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def by_month(hours: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each month, with the positions of its hours."""
    months = months_of(hours)
    for month in np.sort(pd.unique(months)).tolist():
        yield month, np.flatnonzero(months == month)


def _month_path(side: str, month: int, kind: str) -> str:
    return f"append/{side}/{month_name(month)}-{kind}.parquet"


@dataclass
class Side:
    """The trips' starts, or their ends, in some months. They include those of hours that are not observed."""

    cells: HourlyCounts
    fingerprints: pd.DataFrame = field(default_factory=fingerprints)

    @classmethod
    def read(cls, folder: Location, stored: set[str], name: str, months: list[int]) -> "Side":
        """Read those of the side's `months` that are among the dataset's `stored` files."""

        def tables(kind: str) -> list[pd.DataFrame]:
            paths = (_month_path(name, month, kind) for month in months)
            return [formats.read_parquet(folder / path) for path in paths if path in stored]

        def as_cells(table: pd.DataFrame) -> HourlyCounts:
            return HourlyCounts(**{column: table[column].to_numpy() for column in _CELL_COLUMNS if column in table})

        cells = HourlyCounts.join([as_cells(table) for table in tables("cells")])
        return cls(cells, joined(tables("rows")))

    def absorb(self, other: "Side") -> None:
        self.cells = HourlyCounts.join([self.cells, other.cells])
        self.fingerprints = joined([self.fingerprints, other.fingerprints])

    def put(self, change: Change, name: str, months: set[int]) -> None:
        """Write a file of cells and a file of fingerprints for each of the `months`."""
        columns = {column: getattr(self.cells, column) for column in _CELL_COLUMNS}
        if not self.cells.minute.any():
            del columns["minute"]
        sources = {
            "cells": (pd.DataFrame(columns, copy=False), self.cells.hour),
            "rows": (self.fingerprints, hours_of_rows(self.fingerprints)),
        }
        for kind, (table, hours) in sources.items():
            for month, rows in by_month(hours):
                if month in months:
                    content = formats.parquet_bytes(table.take(rows), dictionary=False)
                    change.put(_month_path(name, month, kind), content)

    def city(self) -> pd.DataFrame:
        """Return the whole city's trips by hour, as `ObservedHours` takes them."""
        cells = self.cells.by_hour()
        position, hours = pd.factorize(cells.hour, sort=True)
        sums = {
            "trips": np.bincount(position, np.maximum(cells.count, 0)),
            "stations": np.bincount(position, cells.count > 0),
        }
        city = pd.DataFrame(sums, index=hours.astype(int), dtype=int)
        seconds_by_hour = self.fingerprints["second"].groupby(hours_of_rows(self.fingerprints))
        last_second = seconds_by_hour.max() % 3600
        return city.assign(last_second=last_second.reindex(city.index, fill_value=-1))


@dataclass
class Ledger:
    """The small part of the ledger, which every append reads whole. The months are in its `Side`s."""

    options: dict[str, Any]  # with which later files are read
    of_totals: bool  # whether every file so far had totals, and none had single trips
    has_station_table: bool  # if so, stations that only the trips name are not added
    aliases: dict[str, str]  # the id that is kept, for each earlier or damaged one
    known: KnownEnds
    fingerprints_from: int | None  # the first hour whose rows all have fingerprints; None if every hour's have
    first_trips: list[int | None]  # by station, the hour
    dropped: dict[str, int]  # the trips that never reached a station and an hour
    months: dict[str, dict[str, int]] = field(default_factory=dict)  # the others: `counted`, or the reason why not
    city: pd.DataFrame = field(default_factory=pd.DataFrame)  # the starts, by hour
    observed: np.ndarray = field(default_factory=lambda: np.array([], int))  # the hours that the counts have

    @classmethod
    def read(cls, folder: Location) -> "Ledger":
        table = formats.read_parquet(folder / HOURS_FILE).set_index("hour")
        try:
            state = json.loads((folder / STATE).read())
            state = state | {"known": KnownEnds(**state["known"])}
            city = table.dropna().drop(columns="observed").astype(int)
            observed = table.index[table["observed"]].to_numpy()
            return cls(**state, city=city, observed=observed)
        except (ValueError, KeyError, TypeError):
            raise formats.damaged(folder / STATE, "an entry is missing or wrong") from None

    def put(self, change: Change) -> None:
        state = {name: value for name, value in vars(self).items() if name not in ("city", "observed")}
        state["known"] = asdict(self.known)
        change.put(STATE, json.dumps(state, indent=1).encode())

        hours = np.union1d(self.city.index, self.observed)
        table = self.city.reindex(hours).astype("Int64")
        table = table.assign(observed=table.index.isin(self.observed))
        table = table.rename_axis("hour").reset_index()
        change.put(HOURS_FILE, formats.parquet_bytes(table))

    def note_first_trips(self, cells: HourlyCounts, stations: int) -> None:
        """Move each station's first trip back to its earliest among the `cells`."""
        firsts = np.full(stations, np.inf)
        firsts[: len(self.first_trips)] = [np.inf if hour is None else hour for hour in self.first_trips]
        has_trips = cells.count > 0
        np.minimum.at(firsts, cells.station[has_trips], cells.hour[has_trips].astype(float))
        self.first_trips = [int(hour) if np.isfinite(hour) else None for hour in firsts]
