"""Deciding whether a table's rows are totals, and which of its columns hold the counts."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading import names
from distfuse.ingest.reading.columns import find_columns, plain
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text, as_whole_numbers, is_nothing
from distfuse.ingest.times.grammar import UNREADABLE

STEP = 300  # seconds; totals come at multiples of it, and so do some operators' rounded trips
FEWEST_SUSPECT_ROWS = 12
NEARLY_ALL = 0.9
MOST_PARTS = 12


def holds_counts(column: pa.Array, semicolons: bool) -> bool:
    numbers = as_numbers(column, semicolons)
    numbers = numbers[~np.isnan(numbers)]
    return bool(len(numbers) and ((numbers % 1 == 0) & (numbers >= 0)).all())


def on_a_clock(stations: pa.Array, seconds: np.ndarray) -> bool:
    """Whether each station's rows come at even steps, though not on the five minutes: at 00:59:59, or a little late."""
    rows = pd.DataFrame({"station": as_text(stations).to_numpy(False), "second": seconds}).drop_duplicates()
    gaps = rows.sort_values("second").groupby("station")["second"].diff().dropna()
    if len(gaps) < FEWEST_SUSPECT_ROWS or (step := gaps.median()) < STEP * 0.9:
        return False
    return len(set(seconds % STEP)) == 1 or ((gaps - step).abs() <= step / 30).mean() > 0.8


def total_among(table: Table, columns: list[int]) -> int | None:
    """The one that is the sum of two or more of the others, on nearly every row."""
    values = {at: as_whole_numbers(as_text(table.sample.columns[at]), table.semicolons) for at in columns[:MOST_PARTS]}
    values = {at: np.nan_to_num(own) for at, own in values.items() if np.nansum(own) > 0}
    for total in sorted(values, key=lambda at: -values[at].sum()):
        rows, others = values[total] > 0, [at for at in values if at != total]
        for size in (own for own in range(len(others), 1, -1) if own < 5 or own == len(others)):
            for parts in combinations(others, size):
                agree = (np.sum([values[at] for at in parts], axis=0) == values[total])[rows]
                if agree.mean() >= NEARLY_ALL and np.log2(1 + values[total][rows][agree]).sum() >= FEWEST_SUSPECT_ROWS:
                    return total
    return None


def without_parts(table: Table, columns: list[int]) -> list[int]:
    """The total alone, if it stands beside its parts."""
    if len(columns) < 3 or (total := total_among(table, columns)) is None:
        return columns
    others = name_some(f"'{table.header[at]}'" for at in columns if at != total)
    warn(f"{table.name}: '{table.header[total]}' is a sum of the columns {others}, so it alone is counted.")
    return [total]


def with_other_directions(table: Table, count: int, others: list[int]) -> list[int]:
    """For a count that was found by its name. If its name is shared by other columns, only the user can choose."""

    def stem(at: int) -> str:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d)", " ", re.sub(r"[(\[].*[)\]]", "", table.header[at]))
        return plain(re.sub(rf"(?i)(?<![a-z\d])({names.DIRECTIONS})(?![a-z\d])", "", words))

    def is_filled(at: int) -> bool:
        return holds_counts(table.sample.columns[at], table.semicolons)

    alike = [at for at in others if at != count and stem(at) == stem(count) and is_filled(at)]
    if not alike or (total := total_among(table, [count, *alike])) == count:
        return [count]
    if total is None:
        raise _ask(table, f"{table.name} has several columns of counts.", [count, *alike])
    return without_parts(table, [count, *alike])


def _ask(table: Table, said: str, counts: list[int]) -> InputError:
    perhaps = f": perhaps {name_some(table.header[at] for at in counts)}" if counts else ""
    several = " Repeat the option to add several, such as two directions." * (len(counts) > 1)
    return InputError(
        f"{said} Name the count with --count-column{perhaps}.{several} If each row is one trip, "
        "give --count-column none."
    )


def refuse_running_totals(table: Table, count: int, series: list[int], seconds: np.ndarray) -> None:
    """A register only rises, apart from a reset. The columns `series` tell one register from another."""
    columns = table.sample.columns
    rows = pd.DataFrame({at: as_text(columns[at]).to_numpy(False) for at in series})
    rows = rows.assign(second=seconds, value=as_whole_numbers(as_text(columns[count]), table.semicolons))
    rows = rows[~is_nothing(as_text(columns[count]))].sort_values("second", kind="stable")
    steps = rows.groupby(series)["value"].diff().dropna()
    if len(steps := steps[steps != 0]) < FEWEST_SUSPECT_ROWS or (steps > 0).mean() < NEARLY_ALL:
        return
    # A morning's counts rise too, but for a few hours only, and by steps that are large beside them.
    if np.ptp(rows["second"]) >= 18 * 3600 or rows["value"].median() > 100 * steps.median():
        raise InputError(
            f"{table.name}: the values of '{table.header[count]}' only rise, so they are a register's running totals "
            "and not counts. Give each counter's differences from one reading to the next, without those over a reset."
        )


def unnamed_counts(table: Table, station: int, seconds: np.ndarray, others: list[int]) -> list[int]:
    """For times in steps. They are totals, unless the rows tell of single trips and come irregularly."""
    header, sample = table.header, table.sample.columns
    patterns = [*names.OF_ONE_TRIP, *(pattern for own in names.END_ROLES.values() for pattern in own[:2])]
    of_trips = bool(find_columns(header, patterns))
    timed = seconds != UNREADABLE
    in_doubt = (seconds[timed] % 3600).any() and (of_trips or timed.sum() < FEWEST_SUSPECT_ROWS)
    if (vague := find_columns(header, names.VAGUE_COUNT)) and not in_doubt:
        return with_other_directions(table, vague[0], others)
    numbers = {at: as_numbers(sample[at], table.semicolons)[timed] for at in others}
    counts = [at for at, own in numbers.items() if (own % 1 == 0).mean() > 0.5] if timed.any() else []
    if timed.sum() < FEWEST_SUSPECT_ROWS:
        return []
    labels = {at: as_text(sample[at]).to_numpy(False)[timed] for at in (station, *others) if at not in counts}
    rows = pd.DataFrame(labels).assign(time=seconds[timed])
    rows["time"] = (rows["time"] - rows["time"].min() + STEP // 2) // STEP  # stamps may be a little late
    times, per_slot = np.unique(rows["time"]), rows.groupby([station, "time"]).size()
    slots = rows[station].nunique() * (np.ptp(times) // max(np.gcd.reduce(np.diff(times)), 1) + 1)
    evenly = per_slot.value_counts(normalize=True).max() > 0.8
    told_apart = rows.duplicated().mean() < 0.1 and any(np.nanstd(numbers[at]) for at in counts)
    is_dense = evenly and len(per_slot) > 0.9 * slots
    error = _ask(table, f"{table.name} has rows at regular steps, as totals by time have.", counts)
    if counts and (is_dense or (not of_trips and (evenly or told_apart))):
        if len(total := without_parts(table, counts)) < len(counts):
            return total
        raise error
    if is_dense or (counts and not of_trips):
        warn(str(error))
    return []
