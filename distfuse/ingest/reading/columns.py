"""Finding the column that plays a role, such as the start time, by the patterns in `names`."""

import re
import unicodedata
from functools import lru_cache
from typing import TypeVar

from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.translation import in_english

Key = TypeVar("Key")


def plain(name: str) -> str:
    """Return a name in lower case, without accents, spaces or punctuation."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", letters).casefold())


def find_columns(header: list[str], patterns: list[str], asked: str | None = None, translate: bool = True) -> list[int]:
    """Return the positions that could play a role, best first. A name that the user gave comes before any pattern."""
    named = None if asked is None else named_column(header, asked)
    if named is not None:
        return [named]

    def matching(spellings: list[frozenset[str]]) -> list[int]:
        found = (
            at
            for pattern in patterns
            for at, names in enumerate(spellings)
            if any(re.fullmatch(pattern, name) for name in names)
        )
        return list(dict.fromkeys(found))

    found = matching([_spellings(name) for name in header])
    if not found and translate:
        found = matching([_english_spellings(name) for name in header])
    return found


@lru_cache(maxsize=2**12)  # the search for a header tries each cell for every role
def _spellings(name: str) -> frozenset[str]:
    without_unit = re.sub(r"\s*[(\[].*[)\]]$", "", name)
    return frozenset({plain(name), plain(without_unit)})


@lru_cache(maxsize=2**12)
def _english_spellings(name: str) -> frozenset[str]:
    return frozenset(filter(None, map(in_english, _spellings(name))))


def named_column(header: list[str], name: str) -> int | None:
    """Return the position of the column that the user named, or None. #3 is the third column, whatever its name."""
    if name in header:
        return header.index(name)
    if re.fullmatch(r"#[1-9]\d*", name) and int(name[1:]) <= len(header):
        return int(name[1:]) - 1
    return next((at for at, found in enumerate(header) if plain(found) == plain(name) != ""), None)


def best_matching(matches: dict[Key, int]) -> Key:
    """Of columns in order of preference, return the first that matches nearly as many trips as any does."""
    return next(column for column, trips in matches.items() if trips >= 0.75 * max(matches.values()))


def missing_column(source: str, header: list[str], what: str, option: str, otherwise: str = "") -> InputError:
    if not any(header):
        return InputError(f"{source} is empty. Check the file.")
    return InputError(
        f"{source} has no column for {what} among: {name_some(header, 30)}. Name it with {option}.{otherwise}"
    )
