"""Reducing rows to 64-bit numbers, by which they are compared. Datasets store these, so they must never change."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.ingest.reading.values import as_text

_ZEROS = np.frombuffer(b"0" * 8, "<u8")[0]
_LONGEST_BYTES = 64  # of a value's end, which are all that count


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64, which keeps 0 as it is."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


def row_keys(*columns: np.ndarray) -> np.ndarray:
    """Return one number for each row of columns of whole numbers."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys = _mixed(keys * np.uint64(1_000_003) + column.astype(np.int64, copy=False).view(np.uint64))
    return keys.view(np.int64)


def hashed(columns: list[pa.Array], size: int) -> np.ndarray:
    """Return one number for each row, the same whether a program wrote 7, 007 or 7.0."""
    return row_keys(*map(_hashed_text, columns)) if columns and size else np.zeros(size, np.int64)


def _hashed_text(column: pa.Array) -> np.ndarray:
    text = as_text(column)
    if pc.ends_with(text, "0").true_count and pc.match_substring(text, ".").true_count:
        text = pc.replace_substring_regex(text, r"^(\d+)\.0*$", r"\1")
    longest = pc.max(pc.binary_length(text)).as_py()
    width = 8 * max(math.ceil(longest / 8), 1)  # in whole words of 8 bytes
    padded = pc.ascii_lpad(text, width, "0").cast(pa.binary())
    if width > _LONGEST_BYTES:
        padded = pc.binary_slice(padded, width - _LONGEST_BYTES, width)
        width = _LONGEST_BYTES
    words = np.frombuffer(padded.buffers()[2], "<u8", len(text) * width // 8).reshape(len(text), -1)
    # Words of leading zeros add nothing, so the width of the padding does not matter.
    return row_keys(*(words ^ _ZEROS).view(np.int64).T)


def among(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Tell which keys of the second find a partner in the first, when each can be a partner once."""
    return np.isin(_numbered(second), _numbered(first))


def _numbered(keys: np.ndarray) -> np.ndarray:
    """Return keys that also tell the first occurrence of each from the second, and so on."""
    occurrence = pd.Series(keys).groupby(keys).cumcount().to_numpy()
    return row_keys(keys, occurrence)
