"""A checksum of what a search sees, whatever the files, the order of rows and the split into blocks."""

import hashlib
from functools import partial

import numpy as np

from distfuse.data.panel import Panel
from distfuse.fitting.training import Training
from distfuse.model.design import Design
from distfuse.model.graph import Graph
from distfuse.solver.block import Blocks


def graph_checksum(graph: Graph | None) -> str | None:
    return hashlib.sha256(graph.pairs().astype("<i8").tobytes()).hexdigest() if graph else None


def data_checksum(blocks: Blocks, training: Training) -> str:
    dataset, design = training.setting.dataset, training.design
    checksum = hashlib.sha256("\n".join([*dataset.ids, *design.encoding.terms]).encode())
    city_terms = design.city_terms[training.survey.rows > 0]
    for values in (dataset.stations[["lat", "lon"]], dataset.capacity, design.days.astype(int), city_terms):
        checksum.update(np.asarray(values, "<f8").tobytes())
    for part in blocks.call("inspect", partial(_station_checksums, design)):
        checksum.update(part)
    return checksum.hexdigest()


def _station_checksums(design: Design, panel: Panel) -> bytes:
    panel = panel.on_days(design.days)
    stations = zip(panel.counts, design.encoding.station_terms(panel) * (panel.counts >= 0)[:, None], strict=True)
    return b"".join(hashlib.sha256(counts.tobytes() + (terms + 0.0).tobytes()).digest() for counts, terms in stations)
