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
    if len(gaps) < FEWEST_SUSPECT_ROWS:
        return False
    step = gaps.median()
    if step < STEP * 0.9:
        return False
    return len(set(seconds % STEP)) == 1 or ((gaps - step).abs() <= step / 30).mean() > 0.8


def total_among(table: Table, columns: list[int]) -> int | None:
    """Return the column that is the sum of two or more of the others, on nearly every row."""
    values = {at: as_whole_numbers(as_text(table.sample.columns[at]), table.semicolons) for at in columns[:MOST_PARTS]}
    values = {at: np.nan_to_num(numbers) for at, numbers in values.items() if np.nansum(numbers) > 0}
    for total in sorted(values, key=lambda at: -values[at].sum()):
        has_trips = values[total] > 0
        others = [at for at in values if at != total]
        sizes = [size for size in range(len(others), 1, -1) if size < 5 or size == len(others)]
        for size in sizes:
            for parts in combinations(others, size):
                summed = np.sum([values[at] for at in parts], axis=0)
                agree = (summed == values[total])[has_trips]
                if agree.mean() < NEARLY_ALL:
                    continue
                evidence = np.log2(1 + values[total][has_trips][agree]).sum()  # small counts agree by chance
                if evidence >= FEWEST_SUSPECT_ROWS:
                    return total
    return None


def without_parts(table: Table, columns: list[int]) -> list[int]:
    """Return the columns, or the total alone if it stands beside its parts."""
    if len(columns) < 3:
        return columns
    total = total_among(table, columns)
    if total is None:
        return columns
    others = name_some(f"'{table.header[at]}'" for at in columns if at != total)
    warn(f"{table.name}: '{table.header[total]}' is a sum of the columns {others}, so it alone is counted.")
    return [total]


def with_other_directions(table: Table, count: int, others: list[int]) -> list[int]:
    """Return what to count, given a column of counts that was found by its name.

    Other columns may have the same name but for a direction. Unless one is their total, only the user can choose.
    """

    def stem(at: int) -> str:
        without_brackets = re.sub(r"[(\[].*[)\]]", "", table.header[at])
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d)", " ", without_brackets)
        return plain(re.sub(rf"(?i)(?<![a-z\d])({names.DIRECTIONS})(?![a-z\d])", "", words))

    def is_filled(at: int) -> bool:
        return holds_counts(table.sample.columns[at], table.semicolons)

    alike = [at for at in others if at != count and stem(at) == stem(count) and is_filled(at)]
    if not alike:
        return [count]
    total = total_among(table, [count, *alike])
    if total == count:
        return [count]
    if total is None:
        raise _ask(table, f"{table.name} has several columns of counts.", [count, *alike])
    return without_parts(table, [count, *alike])


def _ask(table: Table, said: str, counts: list[int]) -> InputError:
    perhaps = f": perhaps {name_some(table.header[at] for at in counts)}" if counts else ""
    several = " Repeat the option to add several, such as two directions." if len(counts) > 1 else ""
    return InputError(
        f"{said} Name the count with --count-column{perhaps}.{several} If each row is one trip, "
        "give --count-column none."
    )


def refuse_running_totals(table: Table, count: int, series: list[int], seconds: np.ndarray) -> None:
    """Refuse counts that only rise, apart from a reset. The columns `series` tell one register from another."""
    columns = table.sample.columns
    rows = pd.DataFrame({at: as_text(columns[at]).to_numpy(False) for at in series})
    rows = rows.assign(second=seconds, value=as_whole_numbers(as_text(columns[count]), table.semicolons))
    rows = rows[~is_nothing(as_text(columns[count]))].sort_values("second", kind="stable")
    steps = rows.groupby(series)["value"].diff().dropna()
    steps = steps[steps != 0]
    if len(steps) < FEWEST_SUSPECT_ROWS or (steps > 0).mean() < NEARLY_ALL:
        return
    # A morning's counts rise too, but for a few hours only, and by steps that are large beside them.
    if np.ptp(rows["second"]) >= 18 * 3600 or rows["value"].median() > 100 * steps.median():
        raise InputError(
            f"{table.name}: the values of '{table.header[count]}' only rise, so they are a register's running totals "
            "and not counts. Give each counter's differences from one reading to the next, without those over a reset."
        )


def unnamed_counts(table: Table, station: int, seconds: np.ndarray, others: list[int]) -> list[int]:
    """Return the columns of counts, or none, for a table whose times come in steps and that names no count.

    Its rows are totals, unless they tell of single trips and come irregularly. In doubt, the user is asked.
    """
    sample = table.sample.columns
    of_trips = _tells_of_single_trips(table.header)
    timed = seconds != UNREADABLE
    is_short = timed.sum() < FEWEST_SUSPECT_ROWS
    in_doubt = (seconds[timed] % 3600).any() and (of_trips or is_short)
    vague = find_columns(table.header, names.VAGUE_COUNT)
    if vague and not in_doubt:
        return with_other_directions(table, vague[0], others)
    if is_short:
        return []

    numbers = {at: as_numbers(sample[at], table.semicolons)[timed] for at in others}
    counts = [at for at in others if (numbers[at] % 1 == 0).mean() > 0.5]
    labels = {at: as_text(sample[at]).to_numpy(False)[timed] for at in (station, *others) if at not in counts}
    rows = pd.DataFrame(labels).assign(time=seconds[timed])
    rows["time"] = (rows["time"] - rows["time"].min() + STEP // 2) // STEP  # stamps may be a little late

    # A slot is one station at one time.
    times = np.unique(rows["time"])
    step = max(np.gcd.reduce(np.diff(times)), 1)
    slots = rows[station].nunique() * (np.ptp(times) // step + 1)
    per_slot = rows.groupby([station, "time"]).size()
    evenly = per_slot.value_counts(normalize=True).max() > 0.8
    told_apart = rows.duplicated().mean() < 0.1 and any(np.nanstd(numbers[at]) for at in counts)
    is_dense = evenly and len(per_slot) > 0.9 * slots

    error = _ask(table, f"{table.name} has rows at regular steps, as totals by time have.", counts)
    if counts and (is_dense or (not of_trips and (evenly or told_apart))):
        total = without_parts(table, counts)
        if len(total) < len(counts):
            return total
        raise error
    if is_dense or (counts and not of_trips):
        warn(str(error))
    return []


def _tells_of_single_trips(header: list[str]) -> bool:
    of_an_end = [pattern for patterns in names.END_ROLES.values() for pattern in patterns[:2]]
    return bool(find_columns(header, [*names.OF_ONE_TRIP, *of_an_end]))
