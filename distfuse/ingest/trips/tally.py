"""A sparse counter of (station, whole number) pairs, whose memory follows the distinct pairs and not the rows."""

import numpy as np

_HALF = 2**31
_SMALLEST_MERGE = 2**21


def pair_keys(stations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return one number for each pair, which sorts by station and then by value."""
    return (stations.astype(np.int64) << 32) + _HALF + values


def _firsts(ordered: np.ndarray) -> np.ndarray:
    """Return where each run of equal keys begins."""
    return np.flatnonzero(np.r_[len(ordered) > 0, ordered[1:] != ordered[:-1]])


class Tally:
    def __init__(self) -> None:
        # The first array of each list is merged and in order. The others wait for the next merge.
        self._keys = [np.empty(0, np.int64)]
        self._totals = [np.empty(0, np.int64)]
        self._singles: list[np.ndarray] = []  # keys that count once: without totals to carry, they sort far faster

    @property
    def is_empty(self) -> bool:
        return not any(map(len, self._keys + self._singles))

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
        waiting = sum(map(len, self._keys[1:] + self._singles))
        if waiting > max(_SMALLEST_MERGE, len(self._keys[0])):
            self._merge()

    def _merge(self) -> None:
        singles = np.sort(np.concatenate([np.empty(0, np.int64), *self._singles]))
        firsts = _firsts(singles)
        keys = np.concatenate([*self._keys, singles[firsts]])
        totals = np.concatenate([*self._totals, np.diff(firsts, append=len(singles))])
        order = np.argsort(keys, kind="stable")  # which merges runs that are already in order
        keys = keys[order]
        firsts = _firsts(keys)
        self._keys = [keys[firsts]]
        self._totals = [np.add.reduceat(totals[order], firsts)]
        self._singles = []

    def items(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the stations, values and totals, each pair once and in order."""
        if len(self._keys) > 1 or self._singles:
            self._merge()
        keys = self._keys[0]
        stations = keys >> 32
        values = (keys & (2 * _HALF - 1)) - _HALF
        return stations, values, self._totals[0]

    def quantiles(self, size: int, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each station's quantiles at `level` and at 1 - `level`, which are NaN for one without any value."""
        stations, values, totals = self.items()
        count = np.bincount(stations, totals, size).astype(np.int64)
        before = np.cumsum(count) - count
        running = np.cumsum(totals)
        present = count > 0
        rank = np.minimum(np.ceil(level * (count - 1)).astype(np.int64), (count - 1) // 2)
        low, high = np.full((2, size), np.nan)
        for found, ranks in ((low, rank), (high, count - 1 - rank)):
            found[present] = values[np.searchsorted(running, (before + ranks)[present], "right")]
        return low, high
