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
from distfuse.ingest.reading.table import IsHeader, Table, read_whole, sections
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
    """Read each table in the file, such as a daily one under the hourly. An archive may hold notes too."""

    def is_header(header: list[str]) -> bool:
        found = _found(header, "time", options) or _found(header, "date", options) or time_parts(header)
        return sum(map(bool, header)) > 1 and bool(found)

    clock = clock_given_for(file, scoped_entries(options.covariate_timezone))
    named: list[Readings] = []
    unnamed: list[Readings] = []  # whose times were found only by their values
    faults: dict[str, InputError] = {}
    with open_members(file) as members:
        for member in members:
            try:
                for whole in tables_in(member, is_header, options.encoding):
                    if whole.recognised:
                        for table in _sections_with_times(whole, is_header):
                            named += _readings(table, options, clock)
                    else:
                        unnamed += _readings(whole, options, clock)
            except InputError as error:
                faults[member.name] = error
    if not named and not unnamed:
        raise next(iter(faults.values()))
    skipped = list(faults)
    if named:
        skipped += [readings.source for readings in unnamed]
    if skipped:
        warn(f"These files are no tables of readings, and are skipped: {name_some(skipped)}.")
    first, *rest = named or unnamed
    for other in rest:
        if other.daily != first.daily:  # a day's rain must not be mixed with an hour's
            other.header[:] = [f"{name} (second table)" if name in first.header else name for name in other.header]
    return [first, *rest]


def _sections_with_times(whole: Table, is_header: IsHeader) -> list[Table]:
    tables = sections(whole, is_header)
    if others := [table.header[0] for table in tables[1:] if not table.recognised]:
        warn(f"{whole.name}: a further table without times is skipped, from '{others[0]}'.")
    return [table for table in tables if table.recognised]


def _time_columns(table: Table, options: WeatherOptions) -> tuple[list[int], list[int]]:
    """Return the candidates for the time and for the date. What the names leave open is found by the values."""
    header = table.header
    sample = table.sample.columns
    times = _found(header, "time", options)
    dates = _found(header, "date", options)
    dated = [at for at in (*times, *dates) if holds_dates(sample[at])]
    if not dated:
        if parts := time_parts(header):
            return list(parts[3:]), list(parts[:3])
        if times or dates or options.covariate_time_column is None:
            dated = columns_of_stamps(table)
        if len(dated) == 1:
            dates = dated
        elif not (times or dates):
            raise missing_column(table.name, header, "the date or time", "--covariate-time-column")
    if dated and not holds_times_of_day(sample[dated[0]]) and not any(holds_clocks(sample[at]) for at in times):
        hours = find_columns(header, TIME_PARTS["hour"]) or column_of_hours(table, dated[0])
        times = [*times, *hours]
    return times, dates


def _readings(table: Table, options: WeatherOptions, clock: str | None) -> list[Readings]:
    """Read one table. It gives a second, daily one if it has columns that only its days' summaries fill."""
    header = table.header
    times, dates = _time_columns(table, options)
    time = TimeColumns.choose(table, times, dates, options, clock)
    time_at = time.positions[-1]
    columns = _selected_rows(table, time_at, options)
    batch = Batch(dict(enumerate(columns)))

    written = time.as_written().read(batch)
    is_summary = _daily_summaries(written.seconds)
    written = replace(written, seconds=np.where(is_summary, written.seconds // DAY * DAY, written.seconds))
    is_daily = not (written.seconds[written.seconds != UNREADABLE] % DAY).any()
    stamps = written if is_daily else time.read(batch)  # a day is the same day by any clock
    unreadable = stamps.seconds == UNREADABLE
    _check_times(table.name, columns[time_at], unreadable)

    used = ~unreadable & (is_daily | ~is_summary)
    if time.reader.clock:  # of the hour that comes twice when the clocks go back, the first
        local_times = np.where(used, stamps.seconds, UNREADABLE)
        firsts = pd.Series(written.seconds).groupby(local_times).transform("min")
        used &= written.seconds == firsts.to_numpy()
    seconds = stamps.seconds[used]
    ignored = {*times, *dates, *time_parts(header), *_found(header, "site", options)}
    found = Readings(
        source=table.name,
        header=header,
        columns=[column.filter(used) for column in columns],
        semicolons=table.semicolons,
        seconds=seconds,
        daily=not (seconds % DAY).any(),
        has_hour_24=stamps.has_hour_24,
        value_columns=[at for at in range(len(header)) if at not in ignored],
    )
    log.info(f"{table.name}: {'daily' if found.daily else 'hourly'}, time from '{header[time_at]}'{table.remark}")
    if is_daily or not is_summary.any():
        return [found]
    warn(f"{table.name}: the rows stamped 23:59 are summaries of their days, and are kept out of the hourly values.")
    summaries = [column.filter(is_summary) for column in columns]
    return _with_summaries(found, summaries, written.seconds[is_summary])


def _selected_rows(table: Table, time_at: int, options: WeatherOptions) -> list[pa.Array]:
    """Read a table's columns, without repeats of its header and without the sites that the user did not choose."""
    columns = read_whole(table)
    kept = pc.not_equal(columns[time_at], table.header[time_at]).to_numpy(zero_copy_only=False)
    for entry in as_list(options.sites):
        name, _, sites = entry.partition("=")
        at = named_column(table.header, name)
        if at is not None:
            chosen = [station_key(site) for site in sites.split(",")]
            kept &= np.isin([station_key(site) for site in columns[at].to_pylist()], chosen)
    return [column.filter(kept) for column in columns]


def _check_times(source: str, written: pa.Array, unreadable: np.ndarray) -> None:
    """Refuse a table in which most times are unreadable, and warn of a few."""
    if unreadable.all() or unreadable.mean() > 0.5:
        fault = f"'{written[int(np.argmax(unreadable))]}' is no time" if len(written) else "no rows"
        raise InputError(f"{source}: {fault}. Check --sites, or name the column with --covariate-time-column.")
    if unreadable.any():
        examples = name_some(f"'{text}'" for text in written.filter(unreadable).to_pylist())
        warn(f"{source}: rows without a readable time are skipped: {examples}.")


def _with_summaries(hourly: Readings, summaries: list[pa.Array], midnights: np.ndarray) -> list[Readings]:
    """Move the columns that only the days' `summaries` fill into daily readings of their own."""
    moved = [
        at
        for at in hourly.value_columns
        if is_nothing(hourly.columns[at]).all() and not is_nothing(summaries[at]).all()
    ]
    if not moved:
        return [hourly]
    daily = Readings(
        source=hourly.source,
        header=[hourly.header[at] for at in moved],
        columns=[summaries[at] for at in moved],
        semicolons=hourly.semicolons,
        seconds=midnights,
        daily=True,
        has_hour_24=False,
        value_columns=list(range(len(moved))),
    )
    rest = replace(
        hourly,
        header=["" if at in moved else name for at, name in enumerate(hourly.header)],
        value_columns=[at for at in hourly.value_columns if at not in moved],
    )
    return [rest, daily]


def _daily_summaries(seconds: np.ndarray) -> np.ndarray:
    """Mark the rows in a day's last minute, unless the other hours have readings in their last minute too."""
    timed = seconds != UNREADABLE
    minutes = seconds % DAY // 60
    ends_day = timed & (minutes == DAY // 60 - 1)
    ends_other_hour = timed & ~ends_day & (minutes % 60 == 59)
    return ends_day & (ends_other_hour.sum() < 6 * ends_day.sum())
