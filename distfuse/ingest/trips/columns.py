"""Deciding what each column of a trip file means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.steps import DAILY, Step
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading import names
from distfuse.ingest.reading.columns import best_matching, find_columns, missing_column, named_column, plain
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text, station_key
from distfuse.ingest.stations.coordinates import coordinate_columns
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.times.clocks import clock_given_for
from distfuse.ingest.times.columns import TimeColumns
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.reader import Stamps, holds_dates, holds_hours_and_minutes
from distfuse.ingest.trips.count_columns import (
    STEP,
    on_a_clock,
    refuse_running_totals,
    unnamed_counts,
    with_other_directions,
    without_parts,
)
from distfuse.options import PrepareOptions, as_list

PREVIEW_ROWS = 5
Roles = dict[str, list[int]]


def start_roles(header: list[str], options: PrepareOptions) -> Roles:
    """Return, for each role, the columns whose names fit it, best first."""
    found = {
        role: find_columns(header, patterns, getattr(options, f"{role}_column"))
        for role, patterns in names.TRIP_ROLES.items()
        if role != "count"
    }
    counts = _named_counts(header, options) or find_columns(header, names.TRIP_ROLES["count"])[:1]
    return found | {"count": [] if each_row_is_a_trip(options) else counts}


def _named_counts(header: list[str], options: PrepareOptions) -> list[int]:
    found = (named_column(header, name) for name in as_list(options.count_column))
    return list(dict.fromkeys(at for at in found if at is not None))


def each_row_is_a_trip(options: PrepareOptions) -> bool:
    return as_list(options.count_column) == ["none"]


def _end_roles(table: Table, options: PrepareOptions) -> Roles:
    """Return the roles for counting arrivals: the trips' ends, or else a column with totals of arrivals."""
    header = table.header
    starts = start_roles(header, options)
    ends = {
        role: find_columns(header, patterns, getattr(options, f"end_{role}_column"))
        for role, patterns in names.END_ROLES.items()
    }
    if not ends["station"]:
        totals = _named_counts(header, options) or find_columns(header, names.ARRIVAL_COUNT)[:1]
        if totals:
            return starts | {"count": totals}
        raise missing_column(table.name, header, "the end station", "--end-station-column")
    if not ends["time"] and not ends["date"]:
        raise missing_column(table.name, header, "the end time", "--end-time-column")
    return starts | ends


@dataclass(frozen=True)
class TripColumns:
    """Where a table has its times, stations and counts, as its header and its first rows show."""

    time: TimeColumns
    at: dict[str, int]  # the station, and perhaps the name, lat, lon, the count, and `count 2` and so on to add to it
    in_steps: bool  # whether the times are whole multiples of `STEP`, as far as the first rows show
    is_regular: bool  # or else, whether the rows are totals that come at even steps all the same
    word_ids: frozenset[str]  # those such as NA, which are blanks in other files
    details: dict[str, int]  # the other columns, by their plain names
    prefix: str  # of the options that name its columns

    @classmethod
    def of(cls, table: Table, options: PrepareOptions, known: StationTable | None, ends: bool) -> "TripColumns":
        found = _end_roles(table, options) if ends else start_roles(table.header, options)
        prefix = "--end-" if ends else "--"
        time = _time_columns(table, found, options, ends)
        time.check_has_days(table, f"{prefix}date-column")
        at = {"station": _station_column(table, found, known)}
        if not ends:
            at |= _describing_columns(table, found, options)
        stations = table.sample.columns[at["station"]]

        stamps = time.read(table.sample)
        # Days would otherwise pass for the regular steps of totals.
        if _are_days(stamps, table) and Step.asked(options.step) != DAILY:
            raise days_without_hours(table, time, prefix)
        seconds = stamps.seconds
        timed = seconds != UNREADABLE
        in_steps = not (seconds[timed] % STEP).any()
        is_regular = not in_steps and on_a_clock(stations.filter(timed), seconds[timed])
        may_be_totals = in_steps or is_regular

        others = _other_columns(table, found, taken={*time.positions, *at.values()})
        counts = without_parts(table, found["count"])
        if counts and not _named_counts(table.header, options):
            counts = with_other_directions(table, counts[0], others)
        elif not counts and may_be_totals and not each_row_is_a_trip(options):
            counts = unnamed_counts(table, at["station"], seconds, others)
        others = [column for column in others if column not in counts]
        if counts and may_be_totals and timed.any():
            series = [at["station"], *_text_columns(table, others)]
            for count in counts:
                refuse_running_totals(table, count, series, np.where(timed, seconds, seconds.max()))
        for number, count in enumerate(counts, 1):
            at["count" if number == 1 else f"count {number}"] = count

        return cls(
            time=time,
            at=at,
            in_steps=in_steps,
            is_regular=is_regular and bool(counts),
            word_ids=_word_ids(stations, known),
            details={plain(table.header[column]): column for column in others},
            prefix=prefix,
        )

    @property
    def counts(self) -> list[int]:
        return [column for role, column in self.at.items() if role.startswith("count")]

    def names(self, header: list[str]) -> dict[str, str]:
        """Return the name of the column that is used for each role."""
        positions = self.time.positions
        if len(positions) < 3:
            times = dict(zip(("time", "date"), positions[::-1], strict=False))
        else:
            times = dict(zip(names.TIME_PARTS, positions, strict=False))
        return {role: header[at] for role, at in (times | self.at).items()}

    def preview(self, table: Table, written: list[str]) -> dict[str, Any]:
        """Return what each of the `written` columns is used for, and the first rows as they are read."""
        first = Batch({at: column[:PREVIEW_ROWS] for at, column in table.sample.columns.items()})
        seconds = self.time.read(table.sample).seconds[:PREVIEW_ROWS].astype("datetime64[s]")
        rows = {"time": [str(time).replace("T", " ") for time in seconds]}
        rows |= {role: as_text(first.columns[at]).to_pylist() for role, at in self.at.items()}
        roles = {name: role for role, name in reversed(self.names(table.header).items())}
        unused = "not used" if written == table.header else "a counter, if it holds counts"
        return {
            "source": table.name,
            "each_row": "a total" if self.counts else "one trip",
            "columns": {name: roles.get(name, unused) for name in written},
            "first_rows": pd.DataFrame(rows).to_dict("records"),
        }


def _time_columns(table: Table, found: Roles, options: PrepareOptions, ends: bool) -> TimeColumns:
    dates = found["date"]
    if options.time_column and not ends and sum(map(holds_dates, table.sample.columns.values())) > 1:
        # A clock that had to be named may go with either end's date, so only a name that leaves no doubt will do.
        dates = find_columns(table.header, names.TRIP_ROLES["date"], options.date_column, translate=False)
    clock_name = clock_given_for(table.name, scoped_entries(options.trip_timezone))
    return TimeColumns.choose(table, found["time"], dates, options, clock_name)


def _station_column(table: Table, found: Roles, known: StationTable | None) -> int:
    """Return the column whose values the station table knows best, or failing a table, the one with the best name."""
    candidates = found["station"]
    if not known or len(candidates) == 1:
        return candidates[0]
    best = best_matching({at: _matches(table.sample.columns[at], known) for at in candidates})
    if best != candidates[0] and best in found["name"]:
        warn(f"The ids in the trips are not those of {known.source}, as if renumbered, so names are matched.")
    return best


def _describing_columns(table: Table, found: Roles, options: PrepareOptions) -> dict[str, int]:
    """Return the columns of the station's name and coordinates, as far as the table has them."""
    columns = {}
    if found["name"]:
        columns["name"] = found["name"][0]
    if place := coordinate_columns(table, found["lat"], found["lon"], bool(options.lat_column)):
        columns["lat"], columns["lon"] = place
    return columns


def _other_columns(table: Table, found: Roles, taken: set[int]) -> list[int]:
    """Return the columns that are neither `taken`, nor about the station, nor an export's bookkeeping."""
    of_station = {*found["station"], *found["name"], *found["lat"], *found["lon"]}
    bookkeeping = set(find_columns(table.header, names.BOOKKEEPING, translate=False))
    excluded = taken | of_station | bookkeeping
    return [at for at in range(len(table.header)) if at not in excluded]


def _text_columns(table: Table, columns: list[int]) -> list[int]:
    sample = table.sample.columns
    return [at for at in columns if np.isnan(as_numbers(sample[at], table.semicolons)).mean() > 0.5]


def _clock_columns(table: Table) -> list[str]:
    return [table.header[at] for at, column in table.sample.columns.items() if holds_hours_and_minutes(column)]


def _are_days(stamps: Stamps, table: Table) -> bool:
    """Whether the first rows have no times of day. A spreadsheet writes a day as its midnight."""
    seconds = np.unique(stamps.seconds[stamps.seconds != UNREADABLE])
    if not stamps.has_clock:
        return len(seconds) > 0
    return len(seconds) > 1 and not (seconds % DAY).any() and bool(_clock_columns(table))


def days_without_hours(table: Table, time: TimeColumns, prefix: str) -> InputError:
    clocks = _clock_columns(table)
    perhaps = f" The hours may be in {name_some(clocks)}." if clocks else ""
    return InputError(
        f"{table.name}: column '{table.header[time.positions[-1]]}' has days without hours. If the hours stand apart, "
        f"name their column with {prefix}time-column, and this one with {prefix}date-column.{perhaps} "
        "For counts by day, give --step 1d."
    )


def _word_ids(column: pa.Array, known: StationTable | None) -> frozenset[str]:
    """Return the words such as NA that are ids: those that the table lists, or that look like all the others."""
    if known:
        return frozenset(key for keys in known.keys.values() for key in keys if key and not station_key(key))
    ids = as_text(column).unique().to_pylist()
    shapes = {len(key) if key.isalpha() and key.isupper() else 0 for key in ids if station_key(key)}
    return frozenset(key for key in ("NA", "NAN", "NAT") if shapes == {len(key)})


def _matches(column: pa.Array, known: StationTable) -> int:
    """Return how many of the column's rows name a station of the table."""
    found = pc.value_counts(as_text(column))
    ids = [station_key(key) for key in found.field("values").to_pylist()]
    trips = found.field("counts").to_numpy()
    return int(trips[matched_rows(known, ids, trips) >= 0].sum())
