"""Adding the rows of new files to a ledger's counts, without those that it has counted already."""

import numpy as np
import pandas as pd

from distfuse.data.times import hour_in_words
from distfuse.errors import warn
from distfuse.ingest.datasets.ledger import Side
from distfuse.ingest.trips.fingerprints import TOTAL_ROWS, hours_of_rows, joined, netted, unseen
from distfuse.ingest.trips.grid import BLANK, HourlyCounts


def add_new_rows(side: Side, read: HourlyCounts, tables: list[pd.DataFrame], exact_from: int | None) -> HourlyCounts:
    """Returns what each station and hour gained. `read` has the files' counts and blanks, and `tables` their rows.

    Before the hour `exact_from` the ledger lacks fingerprints. A count there is the larger of the old and the new one.
    """
    added = []
    for rows in tables:
        added.append(unseen(side.fingerprints, rows))
        side.fingerprints = netted(joined([side.fingerprints, added[-1]]))
    new = joined(added)
    _warn_of_revisions(new, joined(map(netted, tables)))

    counts = _sums(side.cells.at(side.cells.count != BLANK))
    gains = _sums(_cells(new))
    before = counts.reindex(gains.index, fill_value=0)
    if exact_from is not None and (inexact := (gains.index.get_level_values("hour") < exact_from)).any():
        given = _sums(_cells(side.fingerprints)).reindex(gains.index)
        gains = gains.mask(inexact, (given - before).clip(lower=0))
        if before[inexact].any():
            warn(
                f"The dataset does not know its single trips before {hour_in_words(exact_from)}. In those hours, each "
                "station keeps the larger of its old and its new count, which is right if one holds all of the other."
            )

    # A blank stays only until a count is given for it, and does not erase a count that was given before.
    old_blanks, new_blanks = side.cells.at(side.cells.count == BLANK), read.at(read.count == BLANK)
    gained, kept = _as_cells(gains), _as_cells(counts.add(gains, fill_value=0))
    old_blanks = old_blanks.at(~np.isin(old_blanks.keys, gained.keys) | np.isin(old_blanks.keys, new_blanks.keys))
    new_blanks = new_blanks.at(
        ~np.isin(new_blanks.keys, _as_cells(counts).keys) | np.isin(new_blanks.keys, gained.keys)
    )
    side.cells = HourlyCounts.join([kept, old_blanks, new_blanks]).summed()

    gained.count = np.maximum(gained.count, 0)
    result = HourlyCounts.join([gained, new_blanks])
    result.dropped = dict(read.dropped)
    if repeats := read.trips - result.trips:
        result.dropped["duplicate"] = result.dropped.get("duplicate", 0) + repeats
    return result


def _cells(rows: pd.DataFrame) -> HourlyCounts:
    return HourlyCounts(rows["station"].to_numpy(), hours_of_rows(rows), rows["trips"].to_numpy())


def _sums(cells: HourlyCounts) -> pd.Series:
    table = pd.DataFrame({"station": cells.station, "hour": cells.hour, "count": cells.count}, dtype=np.int64)
    return table.groupby(["station", "hour"])["count"].sum()


def _as_cells(sums: pd.Series) -> HourlyCounts:
    station, hour = (sums.index.get_level_values(name).to_numpy(np.int64) for name in ("station", "hour"))
    return HourlyCounts(station, hour, sums.to_numpy(np.int64))


def _warn_of_revisions(added: pd.DataFrame, given: pd.DataFrame) -> None:
    """Rows of totals stand in the same order in both."""
    added, given = (rows[rows["scheme"] == TOTAL_ROWS] for rows in (added, given))
    gains = added["trips"].to_numpy()
    if (revised := (gains != 0) & (gains != given["trips"].to_numpy())).any():
        first = hour_in_words(hours_of_rows(added)[revised].min())
        warn(f"{revised.sum():,} totals differ from those that the dataset had, from {first}. The new ones are kept.")
