"""Finding the time and the station of a table whose header does not name them, from its values and its file's name."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from distfuse.errors import warn
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.names import BOOKKEEPING, DIRECTIONS, OF_ONE_TRIP, VAGUE_COUNT
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text, station_key
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.times.columns import columns_of_stamps, time_parts
from distfuse.ingest.times.reader import holds_times_of_day
from distfuse.ingest.trips.columns import start_roles
from distfuse.ingest.trips.count_columns import holds_counts
from distfuse.ingest.trips.selection import selecting_columns
from distfuse.ingest.trips.wide import listed_counters, without_blanks
from distfuse.options import PrepareOptions, as_list

_DATES = r"(?<!\d)(19|20)\d\d([-_.]?[01]\d([-_.]?[0-3]\d)?)?(?!\d)"


def with_roles_from_values(
    table: Table, known: StationTable | None, options: PrepareOptions
) -> tuple[Table, PrepareOptions] | None:
    """Return the table and options with which its time and station are found, or None if the values leave doubt.

    A table that still has no station then has a column for each counter.
    """
    roles = start_roles(table.header, options)
    sample = table.sample.columns
    if not (roles["time"] or roles["date"] or time_parts(table.header)):
        stamps = [at for at in columns_of_stamps(table) if holds_times_of_day(sample[at])]
        if len(stamps) != 1 or options.time_column or options.date_column:
            return None
        options = replace(options, time_column=f"#{stamps[0] + 1}")
        roles = start_roles(table.header, options)
    if roles["station"] or (known and listed_counters(table.header, known).any()):
        return table, options

    labels = {*roles["time"], *roles["date"], *time_parts(table.header), *selecting_columns(table.header, options)}
    rows = pd.DataFrame({at: as_text(sample[at]).to_numpy(False) for at in labels})
    others = set(sample) - labels - set(find_columns(table.header, BOOKKEEPING, translate=False))
    is_counted = bool(roles["count"] or find_columns(table.header, VAGUE_COUNT))
    if options.station_column or find_columns(table.header, OF_ONE_TRIP):
        return None
    counter, is_listed = _counter_of(table.name, known)
    # Several rows for one time may be several counters, under a name that we lack.
    is_one_series = rows.duplicated().mean() < 0.1
    places = [at for at in others if not re.search(rf"(?i)^(count|total)?[\W_]*({DIRECTIONS})$", table.header[at])]
    # A blank column may be a counter that is out of order, or not yet installed.
    columns = (without_blanks(sample[at], options) for at in others)
    filled = [values for values in columns if len(values)]
    is_wide = all(holds_counts(values, table.semicolons) for values in filled) and len(others) > 1
    has_many_places = len(places) > 2 and len(filled) > 1
    is_wide &= not as_list(options.count_column) and (not is_counted or has_many_places)
    if is_listed or (not known and is_counted and is_one_series and not is_wide):
        return table.with_constants({"counter": counter}, lambda _: True), options
    if known or not is_wide or not is_one_series:
        return None
    warn(f"{table.name} names no station, so each of its columns of counts is taken as a counter.")
    return table, options


def _counter_of(source: str, known: StationTable | None) -> tuple[str, bool]:
    """Return a counter's name from its sheet, its file or its folder, and whether the station table has it."""
    path = PurePosixPath(re.sub(r" \(sheet .*\)$", "", source))
    stem = re.sub(r"(\.[a-z][a-z\d]{1,6})+$", "", path.name, flags=re.IGNORECASE)
    undated = re.sub(_DATES, "", stem).strip(" -_.")
    if known:
        sheets = re.findall(r" \(sheet (.*)\)$", source)
        words = re.split(r"[-_ .]+", undated)
        for name in [*sheets, stem, undated, *words, path.parent.name]:
            if name and matched_rows(known, [station_key(name)], np.ones(1))[0] >= 0:
                return name, True
    return undated or stem, False
