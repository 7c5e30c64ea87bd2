"""Adding the rows of new files to a ledger's counts, without those that it has counted already."""

import numpy as np
import pandas as pd

from distfuse.data.steps import MINUTES_PER_HOUR, Step
from distfuse.data.times import hour_in_words
from distfuse.errors import warn
from distfuse.ingest.datasets.ledger import Side
from distfuse.ingest.trips.fingerprints import TOTAL_ROWS, hours_of_rows, joined, netted, unseen
from distfuse.ingest.trips.grid import BLANK, HourlyCounts


def add_new_rows(
    side: Side, read: HourlyCounts, tables: list[pd.DataFrame], exact_from: int | None, step: Step
) -> HourlyCounts:
    """Add to the `side` the rows that it lacks, and return what each station and hour gained.

    `read` has the files' counts and blanks, and `tables` the fingerprints of each table's rows. Before the hour
    `exact_from` the ledger lacks fingerprints. A count there is the larger of the old and the new one.
    """
    new_rows = _add_fingerprints(side, tables)
    _warn_of_revisions(new_rows, joined(map(netted, tables)))

    old_counts = _sums(side.cells.at(side.cells.count != BLANK))
    gains = _sums(_cells(new_rows, step))
    if exact_from is not None:
        gains = _gains_without_fingerprints(gains, old_counts, _cells(side.fingerprints, step), exact_from)
    gained = _as_cells(gains)

    old_blanks, new_blanks = _lasting_blanks(side.cells, read, old_counts, gained)
    new_counts = _as_cells(old_counts.add(gains, fill_value=0))
    side.cells = HourlyCounts.join([new_counts, old_blanks, new_blanks]).summed()

    gained.count = np.maximum(gained.count, 0)  # a total that was revised downwards is no gain
    result = HourlyCounts.join([gained, new_blanks])
    result.dropped = dict(read.dropped)
    if repeats := read.trips - result.trips:
        result.dropped["duplicate"] = result.dropped.get("duplicate", 0) + repeats
    return result


def _add_fingerprints(side: Side, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Add the rows that the side lacks, and return them. Tables go one by one, since they may repeat each other."""
    added = []
    for rows in tables:
        new_rows = unseen(side.fingerprints, rows)
        side.fingerprints = netted(joined([side.fingerprints, new_rows]))
        added.append(new_rows)
    return joined(added)


def _gains_without_fingerprints(
    gains: pd.Series, old_counts: pd.Series, appended: HourlyCounts, exact_from: int
) -> pd.Series:
    """Return the gains, with those before `exact_from` cut to what the appended rows have above the old count."""
    is_inexact = gains.index.get_level_values("minute") < exact_from * MINUTES_PER_HOUR
    if not is_inexact.any():
        return gains
    before = old_counts.reindex(gains.index, fill_value=0)
    given = _sums(appended).reindex(gains.index)
    if before[is_inexact].any():
        warn(
            f"The dataset does not know its single trips before {hour_in_words(exact_from)}. In those hours, each "
            "station keeps the larger of its old and its new count, which is right if one holds all of the other."
        )
    excess = (given - before).clip(lower=0)
    return gains.mask(is_inexact, excess)


def _lasting_blanks(
    old: HourlyCounts, read: HourlyCounts, old_counts: pd.Series, gained: HourlyCounts
) -> tuple[HourlyCounts, HourlyCounts]:
    """Return those of the old blanks, and of the ones just read, that the ledger is to have.

    A blank stays only until a count is given for it, and does not erase a count that was given before.
    """
    old_blanks = old.at(old.count == BLANK)
    new_blanks = read.at(read.count == BLANK)
    is_filled = np.isin(old_blanks.keys, gained.keys) & ~np.isin(old_blanks.keys, new_blanks.keys)
    would_erase = np.isin(new_blanks.keys, _as_cells(old_counts).keys) & ~np.isin(new_blanks.keys, gained.keys)
    return old_blanks.at(~is_filled), new_blanks.at(~would_erase)


def _cells(rows: pd.DataFrame, step: Step) -> HourlyCounts:
    minutes = rows["second"].to_numpy() // (60 * step.part_of_hour) * step.part_of_hour
    return HourlyCounts.at_minutes(rows["station"].to_numpy(), minutes, rows["trips"].to_numpy())


def _sums(cells: HourlyCounts) -> pd.Series:
    """Return the counts, indexed by station and by minute since 1970."""
    table = pd.DataFrame({"station": cells.station, "minute": cells.minutes, "count": cells.count}, dtype=np.int64)
    return table.groupby(["station", "minute"])["count"].sum()


def _as_cells(sums: pd.Series) -> HourlyCounts:
    station = sums.index.get_level_values("station").to_numpy(np.int64)
    minutes = sums.index.get_level_values("minute").to_numpy(np.int64)
    return HourlyCounts.at_minutes(station, minutes, sums.to_numpy(np.int64))


def _warn_of_revisions(added: pd.DataFrame, given: pd.DataFrame) -> None:
    """Warn of totals that replace others. Rows of totals stand in the same order in both tables."""
    added = added[added["scheme"] == TOTAL_ROWS]
    given = given[given["scheme"] == TOTAL_ROWS]
    gains = added["trips"].to_numpy()
    revised = (gains != 0) & (gains != given["trips"].to_numpy())
    if revised.any():
        first = hour_in_words(hours_of_rows(added)[revised].min())
        warn(f"{revised.sum():,} totals differ from those that the dataset had, from {first}. The new ones are kept.")
