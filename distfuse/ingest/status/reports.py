"""`Reports`, the checked rows of status that a dataset keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN
from distfuse.ingest.times.grammar import DAY

_TYPES = {
    "station": np.int32,
    "second": np.int64,
    "bikes": np.int16,
    "docks": np.int16,
    "renting": np.bool_,
    "returning": np.bool_,
    "bikes_disabled": np.int16,
    "other_vehicles": np.int16,
}


@dataclass(frozen=True, kw_only=True)
class Reports:
    station: np.ndarray
    second: np.ndarray  # since 1970, on the local wall clock
    bikes: np.ndarray
    docks: np.ndarray  # UNKNOWN at a station without docks
    renting: np.ndarray
    returning: np.ndarray
    bikes_disabled: np.ndarray  # UNKNOWN if the source does not say
    other_vehicles: np.ndarray  # which are not counted as bicycles here, and yet show that the station works

    @classmethod
    def join(cls, parts: Sequence["Reports"]) -> "Reports":
        def joined(name: str) -> np.ndarray:
            arrays = (getattr(part, name).astype(_TYPES[name], copy=False) for part in parts)
            return np.concatenate([np.empty(0, _TYPES[name]), *arrays])

        return cls(**{name: joined(name) for name in _TYPES})

    def __len__(self) -> int:
        return len(self.station)

    def at(self, which: np.ndarray | slice) -> "Reports":
        return Reports(**{name: values[which] for name, values in vars(self).items()})

    @property
    def days(self) -> np.ndarray:
        """A report at midnight closes the day before, as one at any whole hour closes an hour."""
        return (self.second - 1) // DAY

    @property
    def is_offline(self) -> np.ndarray:
        """A station that has lost its connection reports no vehicle and no free dock."""
        return (self.bikes == 0) & (self.docks == 0) & (self.other_vehicles <= 0)

    @property
    def _keys(self) -> np.ndarray:
        return (self.station.astype(np.int64) << 36) + self.second

    def in_order(self) -> "Reports":
        """Sort the reports by station and time. Of two with the same, the later row is kept."""
        keys = self._keys
        if (keys[1:] > keys[:-1]).all():  # as stored ones are, which spares a large city's day two copies
            return self
        order = np.argsort(keys, kind="stable")
        is_last = np.diff(keys[order], append=-1) != 0
        return self.at(order[is_last])

    def contradicted_by(self, ordered: "Reports") -> "Reports":
        """Those that say something else than the one that `in_order` kept for their station and time."""
        kept = ordered.at(np.searchsorted(ordered._keys, self._keys))
        return self.at((self.bikes != kept.bikes) | (self.docks != kept.docks) | (self.renting != kept.renting))

    def last_of_each(self) -> "Reports":
        """Return each station's last report. They must be `in_order`."""
        return self.at(np.diff(self.station, append=-1) != 0)

    def table(self, ids: pd.Series) -> pd.DataFrame:
        def nullable(values: np.ndarray) -> pd.arrays.IntegerArray:
            return pd.arrays.IntegerArray(values, values == UNKNOWN)

        columns = {
            "station_id": pd.Categorical.from_codes(self.station, ids),
            "time": (self.second * 1000).astype("datetime64[ms]"),
            "bikes": self.bikes,
            "docks": nullable(self.docks),
            "renting": self.renting,
        }
        if not self.returning.all():
            columns["returning"] = self.returning
        if (self.bikes_disabled != UNKNOWN).any():
            columns["bikes_disabled"] = nullable(self.bikes_disabled)
        if (self.other_vehicles > 0).any():
            columns["other_vehicles"] = nullable(self.other_vehicles)
        return pd.DataFrame(columns, copy=False)

    @classmethod
    def from_table(cls, table: pd.DataFrame, ids: pd.Series) -> "Reports":
        def numbers(name: str, otherwise: int = UNKNOWN) -> np.ndarray:
            if name not in table:
                return np.full(len(table), otherwise, np.int16)
            return table[name].to_numpy(np.int16, na_value=otherwise)

        coded = table["station_id"].astype("category").cat
        station = pd.Index(ids).get_indexer(coded.categories)[coded.codes].astype(np.int32)
        reports = cls(
            station=station,
            second=table["time"].to_numpy("datetime64[s]").astype(np.int64),
            bikes=numbers("bikes"),
            docks=numbers("docks"),
            renting=table["renting"].to_numpy(),
            returning=numbers("returning", 1) > 0,
            bikes_disabled=numbers("bikes_disabled"),
            other_vehicles=numbers("other_vehicles", 0),
        )
        return reports.at(station >= 0)
