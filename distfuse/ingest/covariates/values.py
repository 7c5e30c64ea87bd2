"""Reading one column of a covariates file as numbers or categories, without its codes and flags."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.readings import Readings
from distfuse.ingest.covariates.rules import Rule, Treatment
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.values import as_numbers, is_nothing, is_one_of

_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_TRACE = ("t", "trace")  # too little to measure
_CODE = r"-?9{2,}(\.9*)?|-9|-?3276[78]|65535|-?[78]{4,}(\.[78]*)?"
_FLAGGED = r"([-+]?\d{4,}),[\da-z]"
FEWEST_TO_JUDGE = 24


def values_of(file: Readings, at: int, rule: Rule, treatment: Treatment, as_text: bool) -> np.ndarray:
    text = np.array(file.columns[at].to_pylist(), object)
    source = f"{file.source}: '{file.header[at]}'"
    words = _without_flags([word.lower() for word in text], source, file.semicolons)
    meanings = _WORDS | ({"t": "1", "f": "0"} if "f" in words else dict.fromkeys(_TRACE, "0"))
    spelt = [meanings.get(word, word) for word in words]
    numbers = as_numbers(pa.array(spelt, pa.string()), file.semicolons)
    # "none" is a category's usual name for no rain or no event, and not a gap.
    missing = is_nothing(file.columns[at]) & (np.array(words) != "none")
    missing |= is_one_of(file.columns[at], numbers, treatment.missing) | np.isinf(numbers)
    odd = np.isnan(numbers) & ~missing
    if not rule.needs_numbers and (as_text or odd.sum() > (~missing).sum() / 2):
        levels = pd.Series(sorted(set(text[~missing])), dtype=object)
        if (alike := levels.map(plain).duplicated(keep=False) & levels.map(plain).ne("")).any():
            warn(f"{source} has categories that are spelt alike: {name_some(levels[alike])}.")
        return np.where(missing, np.array(None), text)
    if odd.any():
        raise InputError(
            f"{file.source}: '{text[odd][0]}' in column '{file.header[at]}' is not a number. "
            "If it means no value, name it with --missing-values."
        )
    numbers = np.where(missing, np.nan, numbers)
    if len(codes := _codes_in(numbers)):
        listed = name_some(f"{code:g}" for code in codes)
        warn(f"{source} has {listed}, which is far from its other values and is taken to mean that there is none.")
        numbers[np.isin(numbers, codes)] = np.nan
    _warn_of_outliers(numbers, source)
    return numbers


def _without_flags(words: list[str], source: str, semicolons: bool) -> list[str]:
    """In +0150,1 the comma comes before a flag of quality. No number with a decimal comma is padded like that."""
    found = [re.fullmatch(_FLAGGED, word) for word in words if word]
    values = [own[1] for own in found if own]
    if not values or not all(found) or len(set(map(len, values))) > 1:
        return words
    flags = pd.Series([word[-1] for word in words if word]).value_counts(normalize=True)
    if not any(value[0] in "+0" for value in values) and (semicolons or flags.iloc[0] < 0.7 or flags.index[0] == "0"):
        return words
    warn(
        f"{source} has a flag of quality after each value, as in '{next(filter(None, words))}'. The flag is left out, "
        "and the value is taken as it is written, which is often in tenths."
    )
    return [word.partition(",")[0] for word in words]


def _codes_in(numbers: np.ndarray) -> np.ndarray:
    """Numbers such as -999 and 999.9 stand for no value if they are far from the rest. A pressure of 999.9 is not."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    is_code = np.array([bool(re.fullmatch(_CODE, f"{number:.10g}")) for number in distinct], bool)
    codes, rest = distinct[is_code], distinct[~is_code]
    if not len(rest):
        return codes[(codes <= -99) | (codes >= 9999)]
    gaps = np.maximum(codes - rest[-1], rest[0] - codes)
    # The more nines a number has, the less likely it is to be a reading.
    ranges = np.select([np.abs(codes) >= 9999, (np.abs(codes) >= 999) | (codes <= -99)], [0.5, 1], 3) * np.ptp(rest)
    is_amount = rest[0] == 0 and (numbers == 0).sum() > 0.3 * np.isin(numbers, rest).sum()
    is_far = (gaps > np.maximum(ranges, np.abs(codes) / 4)) & (np.abs(codes) >= 99)
    return codes[is_far | ((codes < 0) & is_amount)]


def _warn_of_outliers(numbers: np.ndarray, source: str) -> None:
    """An amount such as rain has a long tail, so it must be much further out."""
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < FEWEST_TO_JUDGE:
        return
    is_amount = (numbers == numbers.min()).mean() > 0.3
    ranked = np.sort(numbers[numbers > numbers.min()] if is_amount else numbers)
    if len(ranked) < FEWEST_TO_JUDGE / 4:
        return
    trimmed = max(len(ranked) // 100, 2)
    low, high = min(ranked[trimmed], numbers.min() if is_amount else np.inf), ranked[-trimmed - 1]
    room = (30 if is_amount else 2) * (high - low)
    far = np.unique(numbers[(numbers < low - room) | (numbers > high + room)])
    are_codes = len(far) > 3 and not (numbers % 1).any()  # such as those for the kind of weather
    if room and len(far) and not are_codes:
        warn(
            f"{source} has {name_some((f'{value:g}' for value in far), 3)}, far outside its usual {low:g} to {high:g}. "
            "If that means no value, name it with --missing-values."
        )
