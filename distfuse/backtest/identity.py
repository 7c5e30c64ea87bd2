"""What makes two backtests the same run: their settings, the checksum of their data, and the details beside it.

Stored runs hold all three, so the settings' names and the checksum must never change. Anything new that the results
depend on belongs among the details.
"""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np

from distfuse.backtest.tasks import BacktestPlan
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks
from distfuse.data.checks import service_hours
from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, Panel
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.city import constants
from distfuse.stats.graph import graph_checksum

HOLIDAY_MARGIN_DAYS = 2 * DAYS_PER_WEEK  # a holiday also bears on the days around it


def settings_of(plan: BacktestPlan, weeks: list[np.datetime64] | None) -> dict[str, Any]:
    """Return the options that the results depend on."""
    calendar = plan.inputs.calendar
    settings = {
        "command": "backtest",
        "horizon": plan.horizon,
        "weeks": [str(week) for week in weeks] if weeks else None,
        "holidays": asdict(calendar.holidays),
        "edges": graph_checksum(plan.inputs.network.own_graph),
        "confidence": plan.confidence if plan.arrivals else None,
        **asdict(plan.bounds),
    }
    if calendar.events:
        settings["events"] = calendar.entry()["events"]
    return settings


def details_of(plan: BacktestPlan, days: np.ndarray) -> dict[str, Any]:
    """Return what the results depend on beside the settings and the checksum. The counts are on these `days`."""
    dataset = plan.inputs.dataset
    opened, closed = service_hours(dataset.stations)
    # The checksum has 1 for an unknown capacity, and cannot tell a category's "1.0" from the number.
    capacity = dataset.stations.get("capacity", np.full(len(dataset.stations), np.nan))
    categories = [name for name, column in dataset.covariates.items() if column.dtype == "category"]
    # Another version of the holidays package may give other dates for the same code.
    dates = np.arange(days[0] - HOLIDAY_MARGIN_DAYS, days[-1] + HOLIDAY_MARGIN_DAYS + 1)
    return {
        "filter": constants.LATEST_FILTER,
        "timezone": dataset.timezone,
        "opened": _short_checksum(opened),
        "closed": _short_checksum(closed),
        "unknown_capacities": _short_checksum(np.isnan(capacity)),
        "planned_stations": _short_checksum(dataset.ids.isin(dataset.planned)),
        "categories": categories,
        "holiday_dates": _short_checksum(plan.inputs.calendar.holidays.among(dates)),
    }


def _short_checksum(values: np.ndarray) -> str:
    return hashlib.sha256(np.asarray(values, "<f8").tobytes()).hexdigest()[:16]


def checksum_of(blocks: Blocks, dataset: Dataset) -> str:
    """Return the checksum of the stations' places and capacities, the covariates, the counts and the status."""
    checksum = hashlib.sha256("\n".join([*dataset.ids, *dataset.covariates]).encode())
    stations = dataset.stations[["lat", "lon"]].assign(capacity=dataset.capacity)
    for table in (stations, dataset.covariates.reset_index()):
        checksum.update(table.to_csv(index=False).encode())
    for part in blocks.map(_station_checksums):
        checksum.update(part)
    if dataset.status:
        for file in dataset.status.months.values():
            checksum.update(file.read())
    return checksum.hexdigest()


def _station_checksums(panel: Panel) -> bytes:
    """Join a digest for each station, which is the same whatever the files, the order of rows and the blocks."""
    hours = panel.days.astype("<i8")[:, None] * HOURS_PER_DAY + np.arange(HOURS_PER_DAY)
    digests = []
    for at, counts in enumerate(panel.counts):
        observed = counts != ABSENT
        digest = hashlib.sha256(hours[observed].tobytes() + counts[observed].tobytes())
        for _, column in sorted(panel.covariates.items()):
            values = column.values[at][observed]
            if column.levels:
                labels = np.take(column.levels, values.astype(int))
                digest.update("\n".join(labels).encode())
            else:
                digest.update(values)
        digests.append(digest.digest())
    return b"".join(digests)
