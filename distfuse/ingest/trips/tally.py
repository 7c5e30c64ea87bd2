"""A sparse counter of (station, whole number) pairs, whose memory follows the distinct pairs and not the rows."""

import numpy as np

_HALF = 2**31
_SMALLEST_MERGE = 2**21


def pair_keys(stations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One number for each pair, which sorts by station and then by value."""
    return (stations.astype(np.int64) << 32) + _HALF + values


def _firsts(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.r_[len(ordered) > 0, ordered[1:] != ordered[:-1]])


class Tally:
    def __init__(self) -> None:
        self._keys, self._totals = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        self._singles: list[np.ndarray] = []  # keys that count once: without totals to carry, they sort far faster

    def add(self, stations: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> None:
        if weights is None:
            self._singles.append(pair_keys(stations, values))
        else:
            self._keys.append(pair_keys(stations, values))
            self._totals.append(weights.astype(np.int64))

    def absorb(self, other: "Tally", renumbered: np.ndarray) -> None:
        """Add another tally whose station s is our `renumbered[s]`, or is left out where that is negative."""
        shifts = (renumbered - np.arange(len(renumbered))) << 32
        for keys in other._singles:
            keys = keys + shifts[keys >> 32]
            self._singles.append(keys[keys >= 0])
        for keys, totals in zip(other._keys, other._totals, strict=True):
            keys = keys + shifts[keys >> 32]
            self._keys.append(keys[keys >= 0])
            self._totals.append(totals[keys >= 0])
        if sum(map(len, self._keys[1:] + self._singles)) > max(_SMALLEST_MERGE, len(self._keys[0])):
            self._merge()

    def _merge(self) -> None:
        singles = np.sort(np.concatenate([np.empty(0, np.int64), *self._singles]))
        firsts = _firsts(singles)
        keys = np.concatenate([*self._keys, singles[firsts]])
        totals = np.concatenate([*self._totals, np.diff(firsts, append=len(singles))])
        order = np.argsort(keys, kind="stable")  # which merges runs that are already in order
        firsts = _firsts(keys := keys[order])
        self._keys, self._totals, self._singles = [keys[firsts]], [np.add.reduceat(totals[order], firsts)], []

    def items(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Stations, values and totals, each pair once and in order."""
        if len(self._keys) > 1 or self._singles:
            self._merge()
        return self._keys[0] >> 32, (self._keys[0] & (2 * _HALF - 1)) - _HALF, self._totals[0]

    def quantiles(self, size: int, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Each station's values at this share from the bottom and from the top; NaN for one without any."""
        stations, values, totals = self.items()
        count = np.bincount(stations, totals, size).astype(np.int64)
        before, running, present = np.cumsum(count) - count, np.cumsum(totals), count > 0
        rank = np.minimum(np.ceil(share * (count - 1)).astype(np.int64), (count - 1) // 2)
        low, high = np.full((2, size), np.nan)
        for found, ranks in ((low, rank), (high, count - 1 - rank)):
            found[present] = values[np.searchsorted(running, (before + ranks)[present], "right")]
        return low, high
