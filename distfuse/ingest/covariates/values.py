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
    """Read the column `at` as numbers with NaN for its gaps, or as categories with None."""
    text = np.array(file.columns[at].to_pylist(), object)
    source = f"{file.source}: '{file.header[at]}'"
    words = _without_flags([word.lower() for word in text], source, file.semicolons)
    meanings = dict(_WORDS)
    if "f" in words:  # then t is true, and not a trace
        meanings.update(t="1", f="0")
    else:
        meanings.update(dict.fromkeys(_TRACE, "0"))
    spelt = [meanings.get(word, word) for word in words]
    numbers = as_numbers(pa.array(spelt, pa.string()), file.semicolons)
    # "none" is a category's usual name for no rain or no event, and not a gap.
    missing = is_nothing(file.columns[at]) & (np.array(words) != "none")
    missing |= is_one_of(file.columns[at], numbers, treatment.missing) | np.isinf(numbers)
    odd = np.isnan(numbers) & ~missing
    if not rule.needs_numbers and (as_text or odd.sum() > (~missing).sum() / 2):
        _warn_of_alike_categories(text[~missing], source)
        return np.where(missing, np.array(None), text)
    if odd.any():
        raise InputError(
            f"{file.source}: '{text[odd][0]}' in column '{file.header[at]}' is not a number. "
            "If it means no value, name it with --missing-values."
        )
    numbers = np.where(missing, np.nan, numbers)
    codes = _codes_in(numbers)
    if len(codes):
        listed = name_some(f"{code:g}" for code in codes)
        warn(f"{source} has {listed}, which is far from its other values and is taken to mean that there is none.")
        numbers[np.isin(numbers, codes)] = np.nan
    _warn_of_outliers(numbers, source)
    return numbers


def _warn_of_alike_categories(text: np.ndarray, source: str) -> None:
    levels = pd.Series(sorted(set(text)), dtype=object)
    letters = levels.map(plain)
    alike = letters.duplicated(keep=False) & letters.ne("")
    if alike.any():
        warn(f"{source} has categories that are spelt alike: {name_some(levels[alike])}.")


def _without_flags(words: list[str], source: str, semicolons: bool) -> list[str]:
    """Remove the flags of quality, if every value has one.

    In +0150,1 the comma comes before such a flag. No number with a decimal comma is padded like that.
    """
    filled = [word for word in words if word]
    matches = [re.fullmatch(_FLAGGED, word) for word in filled]
    values = [match[1] for match in matches if match]
    if not values or not all(matches) or len(set(map(len, values))) > 1:
        return words
    is_padded = any(value[0] in "+0" for value in values)
    frequencies = pd.Series([word[-1] for word in filled]).value_counts(normalize=True)
    may_be_decimals = semicolons or frequencies.iloc[0] < 0.7 or frequencies.index[0] == "0"
    if may_be_decimals and not is_padded:
        return words
    warn(
        f"{source} has a flag of quality after each value, as in '{filled[0]}'. The flag is left out, "
        "and the value is taken as it is written, which is often in tenths."
    )
    return [word.partition(",")[0] for word in words]


def _codes_in(numbers: np.ndarray) -> np.ndarray:
    """Return the numbers such as -999 and 999.9 that stand for no value, since they are far from the rest.

    A pressure of 999.9 is not far from the rest.
    """
    distinct = np.unique(numbers[~np.isnan(numbers)])
    is_code = np.array([bool(re.fullmatch(_CODE, f"{number:.10g}")) for number in distinct], bool)
    codes = distinct[is_code]
    rest = distinct[~is_code]
    if not len(rest):
        return codes[(codes <= -99) | (codes >= 9999)]
    gaps = np.maximum(codes - rest[-1], rest[0] - codes)
    # The more nines a number has, the less likely it is to be a reading.
    sizes = np.abs(codes)
    ranges_away = np.select([sizes >= 9999, (sizes >= 999) | (codes <= -99)], [0.5, 1], 3)
    least_gaps = np.maximum(ranges_away * np.ptp(rest), sizes / 4)
    is_amount = rest[0] == 0 and (numbers == 0).sum() > 0.3 * np.isin(numbers, rest).sum()
    is_far = (gaps > least_gaps) & (sizes >= 99)
    return codes[is_far | ((codes < 0) & is_amount)]


def _warn_of_outliers(numbers: np.ndarray, source: str) -> None:
    """Warn of values far outside the usual range. An amount such as rain has a long tail, so it is given more room."""
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < FEWEST_TO_JUDGE:
        return
    is_amount = (numbers == numbers.min()).mean() > 0.3
    ranked = np.sort(numbers[numbers > numbers.min()] if is_amount else numbers)
    if len(ranked) < FEWEST_TO_JUDGE / 4:
        return
    trimmed = max(len(ranked) // 100, 2)
    low = numbers.min() if is_amount else ranked[trimmed]
    high = ranked[-trimmed - 1]
    room = (30 if is_amount else 2) * (high - low)
    far = np.unique(numbers[(numbers < low - room) | (numbers > high + room)])
    are_codes = len(far) > 3 and not (numbers % 1).any()  # such as those for the kind of weather
    if room and len(far) and not are_codes:
        listed = name_some((f"{value:g}" for value in far), 3)
        warn(
            f"{source} has {listed}, far outside its usual {low:g} to {high:g}. "
            "If that means no value, name it with --missing-values."
        )
