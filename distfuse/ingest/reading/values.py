"""Parsing text, numbers and station ids in the many ways that people and spreadsheets spell them."""

import functools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

NOTHING = ("", "na", "n/a", "nan", "null", "none", "\\n", "#n/a", "-", "--", "<na>", "nat")
_PADDING = " \t\r\n\u00a0\u3000\ufeff\u200b'\""
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"


def as_text(column: pa.Array) -> pa.Array:
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, records and bytes
        text = pa.array([str(value) for value in column.to_pylist()], pa.string())
    return pc.utf8_trim(pc.fill_null(text, ""), _PADDING)


def is_nothing(text: pa.Array) -> np.ndarray:
    return flags(pc.is_in(pc.utf8_lower(text), pa.array(NOTHING)))


def is_one_of(text: pa.Array, numbers: np.ndarray, codes: Sequence[str]) -> np.ndarray:
    """Whether each value is one of the codes, as text in any case or as a number."""
    listed = pa.array(codes, pa.string())
    return flags(pc.is_in(pc.utf8_lower(text), pc.utf8_lower(listed))) | np.isin(numbers, as_numbers(listed))


def flags(column: pa.Array) -> np.ndarray:
    return pc.fill_null(column, False).to_numpy(zero_copy_only=False)


def as_numbers(column: pa.Array, semicolons: bool = False) -> np.ndarray:
    """NaN for whatever is no number. The whole column decides whether a comma is a decimal mark."""
    try:
        if not semicolons or not pa.types.is_string(column.type):
            present = pc.if_else(pc.equal(column, ""), None, column) if pa.types.is_string(column.type) else column
            return present.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    text = pc.utf8_normalize(as_text(column), "NFKC")
    text = pc.replace_substring_regex(pc.replace_substring(text, "\u2212", "-"), "[ °]", "")

    def has(pattern: str) -> np.ndarray:
        return flags(pc.match_substring_regex(text, pattern))

    commas = has(r"^[-+]?[\d.]*,[\d,]*$")
    if (commas & ~has(_THOUSANDS % (",", r"\."))).any() or (semicolons and commas.any()):
        grouped = has(_THOUSANDS % (r"\.", ","))
        text = pc.replace_substring(pc.if_else(grouped, pc.replace_substring(text, ".", ""), text), ",", ".")
    else:
        text = pc.replace_substring(text, ",", "")
    return pc.if_else(has(_NUMBER), text, None).cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def as_whole_numbers(text: pa.Array, semicolons: bool) -> np.ndarray:
    """For a column of counts, in which 1.234 beside semicolons can only be a thousand and more."""
    return as_numbers(pc.replace_substring_regex(text, r"\.(\d{3})", r"\1") if semicolons else text, semicolons)


@functools.lru_cache(maxsize=2**18)
def station_key(spelling: str) -> str:
    """One spelling for 00301, 301, 301.0 and '301'. Other decimals stay text: 5329.10 is not 5329.1."""
    text = " ".join(unicodedata.normalize("NFKC", spelling).removeprefix('="').strip(_PADDING).split())
    if text.lower() in NOTHING:
        return ""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return text.replace(",", "")
    if number := re.fullmatch(r"0*(\d+)(?:[.,]0*|[.,](\d+))?", text, re.ASCII):
        return f"{number[1]}.{number[2]}" if number[2] else number[1]
    return text


def listed_key(spelling: str) -> str:
    """For an id that is known to be one, so that letters such as NA are no blank."""
    return station_key(spelling) or (
        spelling if spelling.isalpha() and spelling.isupper() and len(spelling) < 4 else ""
    )
