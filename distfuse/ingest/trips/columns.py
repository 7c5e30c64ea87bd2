"""Deciding what each column of a trip file means, and whether its rows are single trips or totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading import names
from distfuse.ingest.reading.columns import best_matching, find_columns, missing_column, plain
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text, station_key
from distfuse.ingest.stations.coordinates import coordinate_columns
from distfuse.ingest.stations.matching import matched_rows
from distfuse.ingest.stations.table import StationTable
from distfuse.ingest.times.columns import TimeColumns
from distfuse.ingest.times.grammar import UNREADABLE
from distfuse.ingest.times.reader import holds_dates
from distfuse.options import PrepareOptions

STEP = 300  # seconds; totals come at multiples of it, and so do some operators' rounded trips
FEWEST_SUSPECT_ROWS = 12
Roles = dict[str, list[int]]


def start_roles(header: list[str], options: PrepareOptions) -> Roles:
    found = {
        role: find_columns(header, own, getattr(options, f"{role}_column")) for role, own in names.TRIP_ROLES.items()
    }
    return found | {"count": []} if each_row_is_a_trip(options) else found


def each_row_is_a_trip(options: PrepareOptions) -> bool:
    return options.count_column == "none"


def _end_roles(table: Table, options: PrepareOptions) -> Roles:
    header, starts = table.header, start_roles(table.header, options)
    ends = {
        role: find_columns(header, own, getattr(options, f"end_{role}_column")) for role, own in names.END_ROLES.items()
    }
    if not ends["station"] and (totals := find_columns(header, names.ARRIVAL_COUNT, options.count_column)):
        return starts | {"count": totals}
    if not ends["station"]:
        raise missing_column(table.name, header, "the end station", "--end-station-column")
    if not ends["time"] and not ends["date"]:
        raise missing_column(table.name, header, "the end time", "--end-time-column")
    return starts | ends


@dataclass(frozen=True)
class TripColumns:
    time: TimeColumns
    at: dict[str, int]  # the station, and perhaps the count, the name, lat and lon
    in_steps: bool  # as far as the first rows show
    details: dict[str, int]  # the other columns, by their plain names
    prefix: str  # of the options that name its columns

    @classmethod
    def of(cls, table: Table, options: PrepareOptions, known: StationTable | None, ends: bool) -> "TripColumns":
        found, sample = _end_roles(table, options) if ends else start_roles(table.header, options), table.sample.columns
        prefix = "--end-" if ends else "--"
        if options.time_column and not ends and sum(map(holds_dates, sample.values())) > 1:
            # A clock that had to be named may go with either end's date, so only a name that leaves no doubt will do.
            found["date"] = find_columns(table.header, names.TRIP_ROLES["date"], options.date_column, translate=False)
        time = TimeColumns.choose(table, found["time"], found["date"], options)
        time.check_has_days(table, f"{prefix}date-column")
        at = {role: found[role][0] for role in ("station", "count", *["name"] * (not ends)) if found[role]}
        if known and len(found["station"]) > 1:
            at["station"] = best_matching({own: _matches(sample[own], known) for own in found["station"]})
            if at["station"] != found["station"][0] and at["station"] in found["name"]:
                warn(f"The ids in the trips are not those of {known.source}, as if renumbered, so names are matched.")
        if not ends and (place := coordinate_columns(table, found["lat"], found["lon"], bool(options.lat_column))):
            at |= {"lat": place[0], "lon": place[1]}

        seconds = time.read(table.sample).seconds
        in_steps = not (seconds[seconds != UNREADABLE] % STEP).any()
        taken = {*time.positions, *at.values(), *found["station"], *found["name"], *found["lat"], *found["lon"]}
        taken |= set(find_columns(table.header, names.BOOKKEEPING, translate=False))
        details = {plain(name): own for own, name in enumerate(table.header) if own not in taken}
        if in_steps and "count" not in at and not each_row_is_a_trip(options):
            at |= _count_column(table, at["station"], seconds, list(details.values()))
        return cls(time, at, in_steps, {name: own for name, own in details.items() if own != at.get("count")}, prefix)

    def names(self, header: list[str]) -> dict[str, str]:
        *date, time = self.time.positions
        return {
            role: header[at] for role, at in {"time": time, **self.at, **({"date": date[0]} if date else {})}.items()
        }


def _matches(column: pa.Array, known: StationTable) -> int:
    found = pc.value_counts(as_text(column))
    ids = [station_key(key) for key in found.field("values").to_pylist()]
    trips = found.field("counts").to_numpy()
    return int(trips[matched_rows(known, ids, trips) >= 0].sum())


def _count_column(table: Table, station: int, seconds: np.ndarray, others: list[int]) -> dict[str, int]:
    """For times in steps. They are totals, unless the rows tell of single trips and come irregularly."""
    header, sample = table.header, table.sample.columns
    patterns = [*names.OF_ONE_TRIP, *(pattern for own in names.END_ROLES.values() for pattern in own[:2])]
    of_trips = bool(find_columns(header, patterns))
    timed = seconds != UNREADABLE
    in_doubt = (seconds[timed] % 3600).any() and (of_trips or timed.sum() < FEWEST_SUSPECT_ROWS)
    if (vague := find_columns(header, names.VAGUE_COUNT)) and not in_doubt:
        return {"count": vague[0]}
    numbers = {at: as_numbers(sample[at], table.semicolons)[timed] for at in others}
    counts = [at for at, own in numbers.items() if (own % 1 == 0).mean() > 0.5] if timed.any() else []
    if timed.sum() < FEWEST_SUSPECT_ROWS:
        return {}
    labels = {at: as_text(sample[at]).to_numpy(False)[timed] for at in (station, *others) if at not in counts}
    rows = pd.DataFrame(labels).assign(time=seconds[timed])
    times, per_slot = np.unique(rows["time"]), rows.groupby([station, "time"]).size()
    slots = rows[station].nunique() * (np.ptp(times) // max(np.gcd.reduce(np.diff(times)), 1) + 1)
    evenly = per_slot.value_counts(normalize=True).max() > 0.8
    told_apart = rows.duplicated().mean() < 0.1 and any(np.nanstd(numbers[at]) for at in counts)
    is_dense = evenly and len(per_slot) > 0.9 * slots
    perhaps = f": perhaps {name_some(header[at] for at in counts)}" if counts else ""
    said = (
        f"{table.name} has rows at regular steps, as totals by time have. Name the count with --count-column{perhaps}. "
        "If each row is one trip, give --count-column none."
    )
    if counts and (is_dense or (not of_trips and (evenly or told_apart))):
        raise InputError(said)
    if is_dense or (counts and not of_trips):
        warn(said)
    return {}
