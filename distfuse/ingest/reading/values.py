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
    """Return a column of any type as trimmed text, with an empty string for each null."""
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
    """Return a column of booleans as an array, with False for each null."""
    return pc.fill_null(column, False).to_numpy(zero_copy_only=False)


def as_numbers(column: pa.Array, semicolons: bool = False) -> np.ndarray:
    """Parse a column as floats, with NaN for whatever is no number.

    The whole column decides whether a comma is a decimal mark. In a file with `semicolons`, it is one.
    """
    is_text = pa.types.is_string(column.type)
    if not (semicolons and is_text):
        try:
            present = pc.if_else(pc.equal(column, ""), None, column) if is_text else column
            return present.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
    text = pc.utf8_normalize(as_text(column), "NFKC")
    text = pc.replace_substring(text, "\u2212", "-")
    text = pc.replace_substring_regex(text, "[ °]", "")

    def has(pattern: str) -> np.ndarray:
        return flags(pc.match_substring_regex(text, pattern))

    commas = has(r"^[-+]?[\d.]*,[\d,]*$")
    commas_for_thousands = has(_THOUSANDS % (",", r"\."))
    if (commas & ~commas_for_thousands).any() or (semicolons and commas.any()):
        points_for_thousands = has(_THOUSANDS % (r"\.", ","))
        text = pc.if_else(points_for_thousands, pc.replace_substring(text, ".", ""), text)
        text = pc.replace_substring(text, ",", ".")
    else:
        text = pc.replace_substring(text, ",", "")
    numbers = pc.if_else(has(_NUMBER), text, None).cast(pa.float64())
    return numbers.to_numpy(zero_copy_only=False, writable=True)


def as_whole_numbers(text: pa.Array, semicolons: bool) -> np.ndarray:
    """Parse a column of counts, in which 1.234 beside semicolons can only be a thousand and more."""
    if semicolons:
        text = pc.replace_substring_regex(text, r"\.(\d{3})", r"\1")
    return as_numbers(text, semicolons)


@functools.lru_cache(maxsize=2**18)
def station_key(spelling: str) -> str:
    """Return one spelling for 00301, 301, 301.0 and '301'. Other decimals stay text: 5329.10 is not 5329.1."""
    text = unicodedata.normalize("NFKC", spelling)
    text = text.removeprefix('="').strip(_PADDING)  # ="00301" keeps its zeros in a spreadsheet
    text = " ".join(text.split())
    if text.lower() in NOTHING:
        return ""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return text.replace(",", "")
    if number := re.fullmatch(r"0*(\d+)(?:[.,]0*|[.,](\d+))?", text, re.ASCII):
        return f"{number[1]}.{number[2]}" if number[2] else number[1]
    return text


def listed_key(spelling: str) -> str:
    """Return the key of what is known to be an id, so that letters such as NA are no blank."""
    if key := station_key(spelling):
        return key
    is_abbreviation = spelling.isalpha() and spelling.isupper() and len(spelling) < 4
    return spelling if is_abbreviation else ""
