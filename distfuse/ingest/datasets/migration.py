"""Starting a ledger for a dataset that an earlier release wrote without one."""

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, hours_of
from distfuse.errors import InputError
from distfuse.ingest.datasets.ledger import Ledger, Side
from distfuse.ingest.times.observed import KnownEnds
from distfuse.ingest.trips.grid import BLANK, HourlyCounts
from distfuse.stats.strays import main_span


def ledger_from_counts(dataset: Dataset, of_totals: bool, dropped: dict[str, int]) -> tuple[Ledger, Side]:
    """Its single trips are unknown. The zeros after its last trip are left out, since they were only assumed."""
    panel = dataset.read()
    if panel.covariates:
        raise InputError(
            f"{dataset.location} has per-station covariates, which trip files lack, so it cannot be added to."
        )
    counts, hours = panel.counts.reshape(len(panel.counts), -1), hours_of(panel.days).ravel().astype(np.int64)
    busy = (counts > 0).sum(axis=0)
    main = (hours <= main_span(hours, busy)[1]) & (busy > 0)
    last = int(hours[main].max(initial=hours[0]))
    # An absent row stays absent, unless it is before the first one, where earlier files may yet be added.
    gaps = (counts == ABSENT) & (hours >= hours[(counts >= 0).any(axis=0)][0])
    station, at = np.nonzero((counts > 0) | ((gaps | ((counts == 0) & of_totals)) & (hours <= last)))
    side = Side(HourlyCounts(station, hours[at], np.where(gaps[station, at], BLANK, counts[station, at])))
    known = KnownEnds(first_day_is_whole=not hours[(counts >= 0).any(axis=0)][0] % 24)
    ledger = Ledger({}, of_totals, False, {}, known, last + 1, [], dropped, city=side.city())
    ledger.note_first_trips(side.cells, len(dataset.stations))
    return ledger, side
