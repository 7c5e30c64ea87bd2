"""What a backtest finds out before it replays any week: the observed period, and a checksum of the data."""

import hashlib
import importlib.util
from dataclasses import dataclass

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, HOURS_PER_DAY, Panel
from distfuse.history.period import ObservedPeriod


@dataclass(frozen=True)
class Preflight:
    period: ObservedPeriod
    checksum: str
    can_boost: bool  # whether the workers have XGBoost


def preflight(blocks: Blocks, dataset: Dataset) -> Preflight:
    checksum = hashlib.sha256("\n".join([*dataset.ids, *dataset.covariates]).encode())
    for table in (dataset.stations[["lat", "lon"]].assign(capacity=dataset.capacity), dataset.covariates.reset_index()):
        checksum.update(table.to_csv(index=False).encode())
    for part in blocks.map(_station_checksums):
        checksum.update(part)
    for file in dataset.status.months.values() if dataset.status else ():
        checksum.update(file.read())
    can_boost = importlib.util.find_spec("xgboost") is not None
    return Preflight(ObservedPeriod.of(blocks, dataset.source_of("counts")), checksum.hexdigest(), can_boost)


def _station_checksums(panel: Panel) -> bytes:
    """The same whatever the files, the order of rows and the split into blocks."""
    hours, digests = panel.days.astype("<i8")[:, None] * HOURS_PER_DAY + np.arange(HOURS_PER_DAY), []
    for at, counts in enumerate(panel.counts):
        rows = counts != ABSENT
        digest = hashlib.sha256(hours[rows].tobytes() + counts[rows].tobytes())
        for _, column in sorted(panel.covariates.items()):
            values = column.values[at][rows]
            digest.update("\n".join(np.take(column.levels, values.astype(int))).encode() if column.levels else values)
        digests.append(digest.digest())
    return b"".join(digests)
