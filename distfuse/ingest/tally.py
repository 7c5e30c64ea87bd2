"""Totals by station and one whole number, in memory that follows the distinct pairs and not the rows."""

import numpy as np

_HALF = 2**31
_SMALLEST_MERGE = 2**21


class Tally:
    def __init__(self) -> None:
        self._keys, self._totals = [np.empty(0, np.int64)], [np.empty(0, np.int64)]

    def add(self, stations: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> None:
        keys = (stations.astype(np.int64) << 32) + (values + _HALF)
        if weights is None:
            keys, weights = np.unique(keys, return_counts=True)
        self._keys.append(keys)
        self._totals.append(weights.astype(np.int64))
        if sum(map(len, self._keys[1:])) > max(_SMALLEST_MERGE, len(self._keys[0])):
            self._merge()

    def absorb(self, other: "Tally", renumbered: np.ndarray) -> None:
        """Add another tally whose station s is our `renumbered[s]`, or is left out where that is negative."""
        stations, values, totals = other.items(merged=False)
        stations = renumbered[stations]
        self.add(stations[stations >= 0], values[stations >= 0], totals[stations >= 0])

    def _merge(self) -> None:
        keys, totals = np.concatenate(self._keys), np.concatenate(self._totals)
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]])
        self._keys, self._totals = [keys[firsts]], [np.add.reduceat(totals[order], firsts)]

    def items(self, merged: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Stations, values and totals. Merged, each pair comes once and in order."""
        if merged and len(self._keys) > 1:
            self._merge()
        keys = np.concatenate(self._keys)
        return keys >> 32, (keys & (2 * _HALF - 1)) - _HALF, np.concatenate(self._totals)

    def medians(self, size: int) -> np.ndarray:
        """Each station's median value; NaN for one without any."""
        stations, values, totals = self.items()
        count = np.bincount(stations, totals, size).astype(np.int64)
        before, running, present = np.cumsum(count) - count, np.cumsum(totals), count > 0
        middles = [(before + rank)[present] for rank in ((count - 1) // 2, count // 2)]
        medians = np.full(size, np.nan)
        medians[present] = np.mean([values[np.searchsorted(running, rank, "right")] for rank in middles], axis=0)
        return medians
