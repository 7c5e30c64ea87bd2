"""What a backtest learns of a dataset before it replays any week."""

import hashlib
import importlib.util
from dataclasses import dataclass

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, HOURS, Panel
from distfuse.forecasting.extent import Extent
from distfuse.solver.block import Blocks


@dataclass(frozen=True)
class Survey:
    extent: Extent
    checksum: str
    can_boost: bool  # whether the workers have XGBoost


def survey_of(blocks: Blocks, dataset: Dataset) -> Survey:
    checksum = hashlib.sha256("\n".join([*dataset.ids, *dataset.covariates]).encode())
    for table in (dataset.stations[["lat", "lon"]].assign(capacity=dataset.capacity), dataset.covariates.reset_index()):
        checksum.update(table.to_csv(index=False).encode())
    for part in blocks.call("inspect", _station_checksums):
        checksum.update(part)
    can_boost = importlib.util.find_spec("xgboost") is not None
    return Survey(Extent.of(blocks, dataset.source_of("counts")), checksum.hexdigest(), can_boost)


def _station_checksums(panel: Panel) -> bytes:
    """The same whatever the files, the order of rows and the split into blocks."""
    hours, digests = panel.days.astype("<i8")[:, None] * HOURS + np.arange(HOURS), []
    for at, counts in enumerate(panel.counts):
        rows = counts != ABSENT
        digest = hashlib.sha256(hours[rows].tobytes() + counts[rows].tobytes())
        for _, column in sorted(panel.covariates.items()):
            values = column.values[at][rows]
            digest.update("\n".join(np.take(column.levels, values.astype(int))).encode() if column.levels else values)
        digests.append(digest.digest())
    return b"".join(digests)
