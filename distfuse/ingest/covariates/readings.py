"""Reading one daily or hourly file into its columns and the local time of each row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading.columns import find_columns, missing_column, named_column
from distfuse.ingest.reading.files import open_members
from distfuse.ingest.reading.formats import tables_in
from distfuse.ingest.reading.names import COVARIATE_ROLES, TIME_PARTS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table, read_whole, sections
from distfuse.ingest.reading.values import is_nothing, station_key
from distfuse.ingest.times.clocks import clock_given_for
from distfuse.ingest.times.columns import TimeColumns, column_of_hours, columns_of_stamps, time_parts
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.reader import holds_clocks, holds_dates, holds_times_of_day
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
    """One for each table in the file, such as a daily one under the hourly. An archive may hold notes too."""

    def is_header(header: list[str]) -> bool:
        found = _found(header, "time", options) or _found(header, "date", options) or time_parts(header)
        return sum(map(bool, header)) > 1 and bool(found)

    clock = clock_given_for(file, scoped_entries(options.covariate_timezone))
    named, unnamed, faults = list[Readings](), list[Readings](), dict[str, InputError]()
    with open_members(file) as members:
        for member in members:
            try:
                for whole in tables_in(member, is_header, options.encoding):
                    tables = sections(whole, is_header) if whole.recognised else [whole]
                    if others := [table.header[0] for table in tables[1:] if not table.recognised]:
                        warn(f"{whole.name}: a further table without times is skipped, from '{others[0]}'.")
                    for table in (table for table in tables if table.recognised or table is whole):
                        (named if whole.recognised else unnamed).extend(_readings(table, options, clock))
            except InputError as error:
                faults[member.name] = error
    if not (found := named or unnamed):
        raise next(iter(faults.values()))
    if skipped := [*faults, *(own.source for own in unnamed if named)]:
        warn(f"These files are no tables of readings, and are skipped: {name_some(skipped)}.")
    first, *rest = found
    for other in rest:
        if other.daily != first.daily:  # a day's rain must not be mixed with an hour's
            other.header[:] = [f"{name} (second table)" if name in first.header else name for name in other.header]
    return [first, *rest]


def _time_columns(table: Table, options: WeatherOptions) -> tuple[list[int], list[int]]:
    """The candidates for the time and for the date. What the names leave open is found by the values."""
    header, sample, asked = table.header, table.sample.columns, options.covariate_time_column
    times, dates = (_found(header, role, options) for role in ("time", "date"))
    if not (dated := [at for at in (*times, *dates) if holds_dates(sample[at])]):
        if parts := time_parts(header):
            return list(parts[3:]), list(parts[:3])
        if (times or dates or asked is None) and len(dated := columns_of_stamps(table)) == 1:
            dates = dated
        elif not (times or dates):
            raise missing_column(table.name, header, "the date or time", "--covariate-time-column")
    if dated and not holds_times_of_day(sample[dated[0]]) and not any(holds_clocks(sample[at]) for at in times):
        times = [*times, *(find_columns(header, TIME_PARTS["hour"]) or column_of_hours(table, dated[0]))]
    return times, dates


def _readings(table: Table, options: WeatherOptions, clock: str | None) -> list[Readings]:
    header, (times, dates) = table.header, _time_columns(table, options)
    time, columns = TimeColumns.choose(table, times, dates, options, clock), read_whole(table)
    kept = pc.not_equal(columns[time.positions[-1]], header[time.positions[-1]]).to_numpy(zero_copy_only=False)
    for column, _, sites in (entry.partition("=") for entry in as_list(options.sites)):
        if (at := named_column(header, column)) is not None:
            kept &= np.isin([station_key(v) for v in columns[at].to_pylist()], list(map(station_key, sites.split(","))))
    columns = [column.filter(kept) for column in columns]
    written = time.as_written().read(Batch(dict(enumerate(columns))))
    # A day is the same day by any clock.
    is_summary = _daily_summaries(written.seconds)
    written = replace(written, seconds=np.where(is_summary, written.seconds // DAY * DAY, written.seconds))
    is_daily = not (written.seconds[written.seconds != UNREADABLE] % DAY).any()
    stamps = written if is_daily else time.read(Batch(dict(enumerate(columns))))
    unreadable = stamps.seconds == UNREADABLE
    if unreadable.all() or unreadable.mean() > 0.5:
        example = f"'{columns[time.positions[-1]][int(np.argmax(unreadable))]}' is no time" if kept.any() else "no rows"
        raise InputError(f"{table.name}: {example}. Check --sites, or name the column with --covariate-time-column.")
    if unreadable.any():
        example = name_some(f"'{text}'" for text in columns[time.positions[-1]].filter(unreadable).to_pylist())
        warn(f"{table.name}: rows without a readable time are skipped: {example}.")
    used, whole = ~unreadable & (is_daily | ~is_summary), columns
    if time.reader.clock:  # of the hour that comes twice when the clocks go back, the first
        firsts = pd.Series(written.seconds).groupby(np.where(used, stamps.seconds, UNREADABLE)).transform("min")
        used &= written.seconds == firsts.to_numpy()
    seconds, columns = stamps.seconds[used], [column.filter(used) for column in columns]
    ignored = {*times, *dates, *time_parts(header), *_found(header, "site", options)}
    values = [at for at in range(len(header)) if at not in ignored]
    daily = not (seconds % DAY).any()
    log.info(f"{table.name}: {'daily' if daily else 'hourly'}, time from '{header[time.positions[-1]]}'{table.remark}")
    found = Readings(table.name, header, columns, table.semicolons, seconds, daily, stamps.has_hour_24, values)
    if is_daily or not is_summary.any():
        return [found]
    warn(f"{table.name}: the rows stamped 23:59 are summaries of their days, and are kept out of the hourly values.")
    own = [at for at in values if is_nothing(columns[at]).all() and not is_nothing(whole[at].filter(is_summary)).all()]
    days = Readings(
        table.name,
        [header[at] for at in own],
        [whole[at].filter(is_summary) for at in own],
        table.semicolons,
        written.seconds[is_summary],
        True,
        False,
        list(range(len(own))),
    )
    hourly = replace(
        found,
        header=["" if at in own else name for at, name in enumerate(header)],
        value_columns=[at for at in values if at not in own],
    )
    return [hourly, days] if own else [found]


def _daily_summaries(seconds: np.ndarray) -> np.ndarray:
    """The rows in a day's last minute, unless the other hours have readings in their last minute too."""
    timed, minutes = seconds != UNREADABLE, seconds % DAY // 60
    last = timed & (minutes == DAY // 60 - 1)
    return last & ((timed & ~last & (minutes % 60 == 59)).sum() < 6 * last.sum())
