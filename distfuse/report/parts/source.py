"""The section of a report that says how many of the trips `prepare` dropped, and why."""

import pandas as pd

from distfuse.data.dataset import Dataset
from distfuse.report.parts.page import DataTable, Section

REASONS = {
    "no_station": "They name no station",
    "unknown_station": "Their station is not in the station table",
    "no_coordinates": "Their station could not be placed",
    "unreadable_time": "Their time could not be read",
    "malformed_row": "Their row is cut off or has too many fields",
    "duplicate": "They had been counted already",
    "incomplete_hour": "Another part of their hour's total is blank",
    "unfinished_hour": "Their hour was not over yet",
    "stray_time": "They are stamped far from all the rest",
    "outside_period": "They are outside the days that were asked for",
    "excluded_day": "They are on a day that was excluded",
    "not_selected": "They are not of the kind that was asked for",
    "incomplete_day": "The files have only a few trips of their day",
    "no_covariates": "The weather of their hour is unknown",
}


def source_sections(dataset: Dataset | None) -> list[Section]:
    """Give the section on the dropped trips, or none unless `prepare` counted the dataset's trips."""
    if dataset is None or not dataset.trips_read or dataset.estimated:
        return []
    rows = []
    for reason, trips in dataset.dropped.items():
        if trips:
            why = REASONS.get(reason, reason.replace("_", " "))
            rows.append((why, trips))
    table = pd.DataFrame(rows, columns=["why", "trips"]).sort_values("trips", ascending=False)
    read = dataset.trips_read
    dropped = sum(dataset.dropped.values())
    if dropped:
        said = (
            f"Of the {read:,} trips in the files, "
            f"{dropped:,} ({dropped / read:.1%}) were dropped before any model saw them."
        )
    else:
        said = f"All {read:,} trips in the files were counted. None was dropped."
    return [Section("The data", [said, DataTable("dropped", table)])]
