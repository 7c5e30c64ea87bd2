"""`Reports`, the rows of status that every source is read as."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.ingest.times.grammar import DAY

MOST_BIKES = 10_000  # at one station; more is a code for a fault


@dataclass(frozen=True)
class Reports:
    station: np.ndarray
    second: np.ndarray  # since 1970, on the local wall clock
    bikes: np.ndarray
    docks: np.ndarray  # UNKNOWN at a station without docks
    renting: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Reports"]) -> "Reports":
        kinds = (np.int32, np.int64, np.int16, np.int16, np.bool_)
        return cls(
            *(
                np.concatenate([np.empty(0, kind), *(getattr(p, own.name).astype(kind, copy=False) for p in parts)])
                for own, kind in zip(fields(cls), kinds, strict=True)
            )
        )

    def __len__(self) -> int:
        return len(self.station)

    def at(self, which: np.ndarray | slice) -> "Reports":
        return Reports(*(getattr(self, own.name)[which] for own in fields(self)))

    @property
    def days(self) -> np.ndarray:
        """A report at midnight closes the day before, as one at any whole hour closes an hour."""
        return (self.second - 1) // DAY

    def in_order(self) -> "Reports":
        """By station and time. Of two with the same, the later row is kept."""
        keys = (self.station.astype(np.int64) << 36) + self.second
        order = np.argsort(keys, kind="stable")
        return self.at(order[np.diff(keys[order], append=-1) != 0])

    def last_of_each(self) -> "Reports":
        """They must be `in_order`."""
        return self.at(np.diff(self.station, append=-1) != 0)

    def table(self, ids: pd.Series) -> pd.DataFrame:
        columns = {
            "station_id": pd.Categorical.from_codes(self.station, ids),
            "time": (self.second * 1000).astype("datetime64[ms]"),
            "bikes": self.bikes,
            "docks": pd.arrays.IntegerArray(self.docks, self.docks == UNKNOWN),
            "renting": self.renting,
        }
        return pd.DataFrame(columns, copy=False)

    @classmethod
    def from_table(cls, table: pd.DataFrame, ids: pd.Series) -> "Reports":
        coded = table["station_id"].astype("category").cat
        station = pd.Index(ids).get_indexer(coded.categories)[coded.codes].astype(np.int32)
        seconds = table["time"].to_numpy("datetime64[s]").astype(np.int64)
        docks = table["docks"].to_numpy(np.int16, na_value=UNKNOWN)
        return cls(station, seconds, table["bikes"].to_numpy(), docks, table["renting"].to_numpy()).at(station >= 0)
