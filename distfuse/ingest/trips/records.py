"""The records that are kept of a file once it has been counted."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from distfuse.ingest.trips.tally import Tally

MICRODEGREES = 1e6  # coordinates are tallied to about 10 cm


@dataclass
class SeenValues:
    """Examples of what stood in the columns that rows are selected by, for messages."""

    by_column: dict[str, set[str]] = field(default_factory=dict)  # with every value that --where found
    vehicles: set[str] = field(default_factory=set)
    unknown_vehicles: set[str] = field(default_factory=set)

    def absorb(self, other: "SeenValues") -> None:
        for name, values in other.by_column.items():
            self.by_column.setdefault(name, set()).update(values)
        self.vehicles |= other.vehicles
        self.unknown_vehicles |= other.unknown_vehicles


@dataclass
class Trips:
    """What some rows say of each station, added up. Stations are numbered by their place in `ids`."""

    ids: dict[str, int] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    last_places: dict[str, tuple[float, float]] = field(default_factory=dict)
    counts: Tally = field(default_factory=Tally)  # by hour since 1970
    # By minute since 1970, at the start of their `part_of_hour`.
    parts: Tally = field(default_factory=Tally)  # the counts again, but only if steps begin within hours
    unobserved: Tally = field(default_factory=Tally)  # the totals that were left blank
    lat: Tally = field(default_factory=Tally)
    lon: Tally = field(default_factory=Tally)
    read: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    unreadable: str | None = None  # an example of a time
    seen: SeenValues = field(default_factory=SeenValues)

    @property
    def hours(self) -> np.ndarray:
        """The hour of each of the `counts`."""
        _, hours, _ = self.counts.items()
        return hours

    def numbers(self, ids: list[str]) -> np.ndarray:
        """Return each id's number, giving the next to one that is new, and -1 to an empty one."""
        return np.array([self.ids.setdefault(key, len(self.ids)) if key else -1 for key in ids], int)

    def absorb(self, other: "Trips", ids: list[str] | None = None) -> np.ndarray:
        """Add another's trips, perhaps under other `ids`. Returns our number for each of its stations."""
        renamed = dict(zip(other.ids, other.ids if ids is None else ids, strict=True))
        numbers = self.numbers(list(renamed.values()))
        for tally in ("counts", "parts", "unobserved", "lat", "lon"):
            getattr(self, tally).absorb(getattr(other, tally), numbers)
        self.names = {renamed[key]: name for key, name in other.names.items()} | self.names
        self.last_places |= {renamed[key]: place for key, place in other.last_places.items()}
        self.read += other.read
        self.unreadable = self.unreadable or other.unreadable
        self.dropped += other.dropped
        self.seen.absorb(other.seen)
        return numbers

    def take_back(self, repeats: "TripRows") -> None:
        """Subtract rows that proved to be there twice."""
        if len(repeats.station):
            self.counts.add(repeats.station, repeats.hour, -repeats.weight)
            if not self.parts.is_empty:
                self.parts.add(repeats.station, repeats.minute, -repeats.weight)
            self.dropped["duplicate"] += int(repeats.weight.sum())


@dataclass(frozen=True)
class TripRows:
    """Single rows with trips, kept only where some may be there twice."""

    station: np.ndarray
    hour: np.ndarray
    minute: np.ndarray  # as in `Trips.parts`
    seconds: np.ndarray
    weight: np.ndarray
    rest: np.ndarray  # a hash of the other columns that tell rows apart
    labels: np.ndarray  # of columns such as the direction, packed by `totals.packed_labels`

    @classmethod
    def join(cls, parts: list["TripRows"]) -> "TripRows":
        none = np.empty(0, np.int64)
        columns = {}
        for column in fields(cls):
            columns[column.name] = np.concatenate([none, *(getattr(part, column.name) for part in parts)])
        return cls(**columns)

    def at(self, which: np.ndarray) -> "TripRows":
        return TripRows(**{column.name: getattr(self, column.name)[which] for column in fields(self)})


@dataclass(frozen=True)
class TripTable:
    """All that is kept of one table of a file."""

    source: str
    checksum: str
    columns: dict[str, str]  # the name used for each role
    trips: Trips
    remark: str = ""
    details: tuple[str, ...] = ()  # the plain names of the columns that may tell two rows apart
    is_totals: bool = False
    rows: TripRows | None = None  # in the hours that were asked for
    fingerprints: pd.DataFrame | None = None
    fingerprints_from: int | None = None  # the first hour that has them all, if some are left out
    date_order: str | None = None  # if its dates showed one
    header: list[str] = field(default_factory=list)
    value_kinds: tuple[str, ...] = ()  # by column, to recognise a part of the same table without a header
    preview: dict[str, Any] = field(default_factory=dict)
