"""The summary that `describe` gives of a dataset: its size, dates, zeros, quiet stations and neighbours."""

from typing import Any

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT
from distfuse.stats.graph import PAPER_RADII, Graph
from distfuse.stats.radii import neighbour_table, recommended_radius
from distfuse.stats.summary import RowSummary

QUIET_BELOW = 1  # trips in 24 observed hours


def describe_dataset(dataset: Dataset) -> dict[str, Any]:
    panel = dataset.read()
    summary = RowSummary.merge([RowSummary.of(panel)], dataset.source_of("counts"))
    observed = panel.counts != ABSENT
    events = panel.counts.sum(axis=(1, 2), where=observed)
    rows = observed.sum(axis=(1, 2))
    radius = recommended_radius(dataset.stations)
    radii = sorted({*PAPER_RADII, radius})
    graphs = ((metres, Graph.within(dataset.stations, metres)) for metres in radii)
    is_quiet = dataset.step.per_day * events < QUIET_BELOW * np.maximum(rows, 1)
    return {
        "simulated": dataset.simulated,
        "estimated": dataset.estimated,
        "selection": dataset.selection,
        "latest_status": str(dataset.status.latest) if dataset.status else None,
        "stations": len(dataset.stations),
        "step": str(dataset.step),
        "days": len(summary.days),
        "first_day": str(summary.days[0]),
        "last_day": str(summary.days[-1]),
        "absent_days": int((summary.days[-1] - summary.days[0]).astype(int) + 1 - len(summary.days)),
        "rows": int(rows.sum()),
        "trips": int(events.sum()),
        "share_of_zeros": summary.zeros / int(rows.sum()),
        "covariates": [*dataset.covariates, *summary.covariates],
        "quiet_stations": dataset.ids[is_quiet].tolist(),
        "stations_without_trips": dataset.ids[events == 0].tolist(),
        "neighbours": neighbour_table(graphs).to_dict("records"),
        "recommended_radius": radius,
    }
