"""Reading one daily or hourly file into its columns and the local time of each row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading.columns import find_columns, missing_column, named_column
from distfuse.ingest.reading.formats import first_table
from distfuse.ingest.reading.names import COVARIATE_ROLES
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table, read_whole, sections
from distfuse.ingest.reading.values import station_key
from distfuse.ingest.times.columns import TimeColumns
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.options import WeatherOptions, as_list
from distfuse.progress import log


@dataclass(frozen=True)
class Readings:
    source: str
    header: list[str]
    columns: list[pa.Array]
    semicolons: bool
    seconds: np.ndarray
    daily: bool
    has_hour_24: bool
    value_columns: list[int]


def _found(header: list[str], role: str, options: WeatherOptions) -> list[int]:
    return find_columns(header, COVARIATE_ROLES[role], options.covariate_time_column if role == "time" else None)


def read_readings(file: Location, options: WeatherOptions) -> list[Readings]:
    """One for each table in the file, such as a daily one under the hourly."""

    def is_header(header: list[str]) -> bool:
        return sum(map(bool, header)) > 1 and bool(_found(header, "time", options) or _found(header, "date", options))

    scoped = dict(scoped_entries(options.covariate_timezone))
    clock = next((zone for scope, zone in scoped.items() if scope and f"{file}/".count(f"/{scope}/")), scoped.get(""))
    with first_table(file, is_header, options.encoding) as whole:
        if not whole.recognised:
            raise missing_column(whole.name, whole.header, "the date or time", "--covariate-time-column")
        tables = sections(whole, is_header)
        if others := [table.header[0] for table in tables if not table.recognised]:
            warn(f"{whole.name}: a further table without times is skipped, from '{others[0]}'.")
        first, *rest = [_readings(table, options, clock) for table in tables if table.recognised]
    for other in rest:
        if other.daily != first.daily:  # a day's rain must not be mixed with an hour's
            other.header[:] = [f"{name} (second table)" if name in first.header else name for name in other.header]
    return [first, *rest]


def _readings(table: Table, options: WeatherOptions, clock: str | None) -> Readings:
    header, (times, dates) = table.header, (_found(table.header, role, options) for role in ("time", "date"))
    time, columns = TimeColumns.choose(table, times, dates, options, clock), read_whole(table)
    kept = pc.not_equal(columns[time.positions[-1]], header[time.positions[-1]]).to_numpy(zero_copy_only=False)
    for column, _, sites in (entry.partition("=") for entry in as_list(options.sites)):
        if (at := named_column(header, column)) is not None:
            kept &= np.isin([station_key(v) for v in columns[at].to_pylist()], list(map(station_key, sites.split(","))))
    columns = [column.filter(kept) for column in columns]
    written = time.as_written().read(Batch(dict(enumerate(columns))))
    # A day is the same day by any clock.
    is_daily = not (written.seconds[written.seconds != UNREADABLE] % DAY).any()
    stamps = written if is_daily else time.read(Batch(dict(enumerate(columns))))
    unreadable = stamps.seconds == UNREADABLE
    if unreadable.all() or unreadable.mean() > 0.5:
        example = f"'{columns[time.positions[-1]][int(np.argmax(unreadable))]}' is no time" if kept.any() else "no rows"
        raise InputError(f"{table.name}: {example}. Check --sites, or name the column with --covariate-time-column.")
    if unreadable.any():
        example = name_some(f"'{text}'" for text in columns[time.positions[-1]].filter(unreadable).to_pylist())
        warn(f"{table.name}: rows without a readable time are skipped: {example}.")
    used = ~unreadable
    if time.reader.clock:  # of the hour that comes twice when the clocks go back, the first
        firsts = pd.Series(written.seconds).groupby(stamps.seconds).transform("min")
        used &= written.seconds == firsts.to_numpy()
    seconds, columns = stamps.seconds[used], [column.filter(used) for column in columns]
    ignored = {*times, *dates, *_found(header, "site", options)}
    values = [at for at in range(len(header)) if at not in ignored]
    daily = not (seconds % DAY).any()
    log.info(f"{table.name}: {'daily' if daily else 'hourly'}, time from '{header[time.positions[-1]]}'{table.remark}")
    return Readings(table.name, header, columns, table.semicolons, seconds, daily, stamps.has_hour_24, values)
