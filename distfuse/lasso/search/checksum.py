"""A checksum of a search's data, by which a resumed run knows that the data is the same.

It does not depend on the files, the order of the rows or the split into blocks.
"""

import hashlib
from functools import partial

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.data.panel import Panel
from distfuse.lasso.design import Design
from distfuse.lasso.training import Training


def data_checksum(blocks: Blocks, training: Training) -> str:
    dataset = training.inputs.dataset
    design = training.design
    checksum = hashlib.sha256("\n".join([*dataset.ids, *design.encoding.terms]).encode())
    city_terms = design.city_terms[training.row_summary.rows > 0]
    for values in (dataset.stations[["lat", "lon"]], dataset.capacity, design.days.astype(int), city_terms):
        checksum.update(np.asarray(values, "<f8").tobytes())
    for part in blocks.map(partial(_station_checksums, design)):
        checksum.update(part)
    return checksum.hexdigest()


def _station_checksums(design: Design, panel: Panel) -> bytes:
    panel = panel.on_days(design.days)
    terms = design.encoding.station_terms(panel) * (panel.counts >= 0)[:, None]
    digests = []
    exposures = np.broadcast_to(panel.exposure_of_rows, panel.counts.shape)
    for counts, station_terms, exposure in zip(panel.counts, terms, exposures, strict=True):
        content = counts.tobytes() + (station_terms + 0.0).tobytes()  # adding 0 turns -0 into 0
        if panel.exposure is not None:
            content += (exposure * (counts >= 0)).tobytes()
        digests.append(hashlib.sha256(content).digest())
    return b"".join(digests)
