"""Starting a ledger for a dataset that an earlier release wrote without one."""

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.steps import HOURLY
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError
from distfuse.ingest.datasets.ledger import Ledger, Side
from distfuse.ingest.times.observed import KnownEnds
from distfuse.ingest.trips.grid import BLANK, HourlyCounts
from distfuse.stats.strays import main_span


def ledger_from_counts(dataset: Dataset, of_totals: bool, dropped: dict[str, int]) -> tuple[Ledger, Side]:
    """Return a ledger, and a side with every month, that would give the dataset's counts.

    Its single trips are unknown. The zeros after its last trip are left out, since they were only assumed.
    """
    if dataset.step != HOURLY:
        raise InputError(f"{dataset.location} is not hourly and was not made by `prepare`, so it cannot be added to.")
    panel = dataset.read()
    if panel.covariates:
        raise InputError(
            f"{dataset.location} has per-station covariates, which trip files lack, so it cannot be added to."
        )
    counts = panel.counts.reshape(len(panel.counts), -1)
    hours = hours_of(panel.days).ravel().astype(np.int64)
    first_hour = hours[(counts >= 0).any(axis=0)][0]
    last_hour = _last_hour_with_trips(counts, hours)

    # An absent row stays absent, unless it is before the first one, where earlier files may yet be added.
    is_gap = (counts == ABSENT) & (hours >= first_hour)
    is_kept = is_gap | ((counts == 0) & of_totals)
    is_kept &= hours <= last_hour
    is_kept |= counts > 0
    station, at = np.nonzero(is_kept)
    count = np.where(is_gap[station, at], BLANK, counts[station, at])
    side = Side(HourlyCounts(station, hours[at], count))

    ledger = Ledger(
        options={},
        of_totals=of_totals,
        has_station_table=False,
        aliases={},
        known=KnownEnds(first_day_is_whole=not first_hour % HOURS_PER_DAY),
        fingerprints_from=last_hour + 1,
        first_trips=[],
        dropped=dropped,
        city=side.city(),
    )
    ledger.note_first_trips(side.cells, len(dataset.stations))
    return ledger, side


def _last_hour_with_trips(counts: np.ndarray, hours: np.ndarray) -> int:
    """Return the hour of the last trip, apart from strays that are stamped long after the rest."""
    busy_stations = (counts > 0).sum(axis=0)
    _, span_end = main_span(hours, busy_stations)
    has_trips = (hours <= span_end) & (busy_stations > 0)
    return int(hours[has_trips].max(initial=hours[0]))
