"""Finding a total that stands beside its parts, by its sums: a row among directions, or a counter among others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.errors import name_some, warn
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.names import TOTALS
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text
from distfuse.ingest.trips.count_columns import NEARLY_ALL
from distfuse.ingest.trips.hashing import hashed, row_keys
from distfuse.ingest.trips.records import TripRows

LABEL_BITS = 15
MOST_LABELS = 4
MOST_CODES = 6  # distinct numbers in a column of labels
LEAST_EVIDENCE = 25  # bits by which the sums must agree, so that chance cannot explain it
HOURS_IN_A_BLOCK = 24
MOST_COUNTERS_PAIRED = 1000


def label_columns(table: Table, others: list[int]) -> list[int]:
    """Return the columns that may tell the rows of one station and time apart, such as a direction."""

    def is_label(column: pa.Array) -> bool:
        distinct = len(as_text(column).unique())
        is_text = np.isnan(as_numbers(column, table.semicolons)).any()
        return distinct <= MOST_CODES or (is_text and distinct <= len(column) // 4)

    labels = [at for at in others if is_label(table.sample.columns[at])]
    return sorted(labels, key=lambda at: len(table.sample.columns[at].unique()) == 1)[:MOST_LABELS]


def packed_labels(columns: list[pa.Array], size: int) -> np.ndarray:
    """Return a short hash of each column, side by side in one number."""
    packed = np.zeros(size, np.int64)
    for number, column in enumerate(columns):
        code = hashed([column], size) % 2**LABEL_BITS
        packed += code << (LABEL_BITS * number)
    return packed


def rows_of_totals(rows: TripRows, table: Table, labels: list[int]) -> np.ndarray:
    """Tell which rows have a label whose counts are the sum of those under the column's other labels."""
    slot = row_keys(rows.station, rows.seconds)
    dropped = np.zeros(len(rows.hour), bool)
    if not pd.Index(slot).has_duplicates:
        return dropped
    for label, words, column in _labellings(rows, slot, table, labels):
        labelled = pd.DataFrame({"station": rows.station, "label": label, "slot": slot, "weight": rows.weight})
        labelled = labelled[~dropped]
        totals = _sums_among(labelled, words)
        if len(totals) and (column or not dropped.any()):
            dropped |= np.isin(row_keys(slot, label), row_keys(totals["slot"].to_numpy(), totals["label"].to_numpy()))
            named = name_some(f"'{words[code]}'" for code in totals["label"].unique() if code in words)
            warn(
                f"{table.name}: the rows with {named or 'the largest count'}{column} are the sum of the other rows of "
                "their station and time. They are left out, and the others are counted."
            )
    return dropped


def _sums_among(labelled: pd.DataFrame, words: dict[int, str]) -> pd.DataFrame:
    """Return the slots and labels whose count is the sum of the slot's others. A slot is one station at one time."""
    cells = labelled.groupby(["station", "label", "slot"], as_index=False)["weight"].sum()
    by_slot = cells.groupby("slot")["weight"]
    parts = by_slot.transform("size") - 1
    agrees = 2 * cells["weight"] == by_slot.transform("sum")
    # Two rows agree by chance where counts are small, so the slots with several parts must agree by themselves.
    cells = cells.assign(
        agrees=agrees,
        of_several=agrees.astype(float).where(parts > 1),
        evidence=np.log2(1 + cells["weight"]) * (agrees & (parts > 1)),
    )
    cells = cells[parts > 0]
    is_named = cells["label"].isin([code for code, word in words.items() if plain(word) in TOTALS])

    # One hour of one station is little evidence, so a label is also judged over all the stations that have it.
    is_sum = np.zeros(len(cells), bool)
    for keys in (["station", "label"], ["label"]):
        groups = cells.groupby(keys)
        has_evidence = groups["evidence"].transform("sum") >= LEAST_EVIDENCE
        several_agree = groups["of_several"].transform("mean") >= NEARLY_ALL
        all_agree = groups["agrees"].transform("mean") >= NEARLY_ALL
        is_sure = is_named | (has_evidence & several_agree)
        is_sum |= (all_agree & is_sure).to_numpy()
    return cells[is_sum]


def _labellings(
    rows: TripRows, slot: np.ndarray, table: Table, labels: list[int]
) -> Iterator[tuple[np.ndarray, dict[int, str], str]]:
    """Yield each way to label the rows: each row's label, the words for the labels, and where they stand.

    The last way goes by size, and needs no column.
    """
    for number, at in enumerate(labels):
        texts = as_text(table.sample.columns[at]).unique()
        words = dict(zip(packed_labels([texts], len(texts)).tolist(), texts.to_pylist(), strict=True))
        codes = (rows.labels >> (LABEL_BITS * number)) % 2**LABEL_BITS
        yield codes, words, f" in '{table.header[at]}'"
    ranks = pd.Series(rows.weight).groupby(slot).rank(method="first", ascending=False)
    yield ranks.to_numpy(np.int64), {}, ""


def counted_twice(station: np.ndarray, hour: np.ndarray, count: np.ndarray, ids: list[str]) -> list[int]:
    """Return the counters to leave out because a total stands beside its parts. `station` has positions in `ids`."""
    hours, column = np.unique(hour, return_inverse=True)
    counts = np.zeros((len(ids), len(hours)), np.int64)
    np.add.at(counts, (station, column), count)
    left_out: dict[int, None] = {}
    said = []
    fewest_parts_first = sorted(_candidates(counts), key=lambda candidate: (len(candidate[1]), candidate))
    for total, parts in fewest_parts_first:
        parts = tuple(part for part in parts if counts[part].any())
        summed = counts[list(parts)].sum(axis=0)
        both = (counts[total] > 0) & (summed > 0)
        agrees = both & (counts[total] == summed) & (counts[list(parts)].max(axis=0, initial=0) < summed)
        is_sum = (counts[total] == summed)[both].sum() >= NEARLY_ALL * both.sum()
        evidence = np.log2(1 + summed[agrees]).sum()
        if total in left_out or not is_sum or evidence < 2 * LEAST_EVIDENCE:
            continue
        # The parts say more, unless the total has a longer record.
        is_longer = counts[total].sum() > 1.02 * summed.sum()
        keeps_total = len(parts) <= 4 and is_longer and not left_out.keys() & set(parts)
        if keeps_total or not set(parts) <= left_out.keys():
            left_out |= dict.fromkeys(parts if keeps_total else [total])
            kept = "only the total is" if keeps_total else "only its parts are"
            said.append(
                f"'{ids[total]}' is the sum of {name_some((repr(ids[at]) for at in parts), 4)}, so {kept} counted"
            )
    if said:
        warn(f"Some counters would count the same trips twice: {name_some(said, 5)}.")
    return list(left_out)


def _candidates(counts: np.ndarray) -> set[tuple[int, tuple[int, ...]]]:
    """Return each total with parts that add up to it in some block of hours: any two, a run, or all the others.

    Each counter's block is reduced to one random linear hash, so the hashes add up as the counts do.
    """
    found: set[tuple[int, tuple[int, ...]]] = set()
    size = len(counts)
    busy = np.flatnonzero(counts.sum(axis=0))
    starts = np.unique(np.linspace(0, max(len(busy) - HOURS_IN_A_BLOCK, 0), 6).astype(int))
    for start in starts:
        block = counts[:, busy[start : start + HOURS_IN_A_BLOCK]]
        hashes = block @ np.random.default_rng(0).integers(1, 2**63, block.shape[1])  # overflows do no harm
        total_by_hash = {value: at for at, value in enumerate(hashes.tolist()) if block[at].sum() >= LEAST_EVIDENCE}
        first, second = np.triu_indices(size if size <= MOST_COUNTERS_PAIRED else 0, 1)
        running = np.r_[0, np.cumsum(hashes)]
        pair_sums = hashes[first] + hashes[second]
        run_sums = running[second + 1] - running[first]
        both_count = (hashes[first] != 0) & (hashes[second] != 0)
        for sums, is_run in ((pair_sums, False), (run_sums, True)):
            for at in np.flatnonzero(pd.Index(sums).isin(list(total_by_hash)) & both_count):
                parts = range(first[at], second[at] + 1) if is_run else (first[at], second[at])
                found.add((total_by_hash[int(sums[at])], tuple(map(int, parts))))
        for total in np.flatnonzero((hashes + hashes == running[-1]) & (hashes != 0)).tolist():
            found.add((total, tuple(at for at in range(size) if at != total)))
    return {(total, parts) for total, parts in found if total not in parts and len(parts) > 1}
