"""Finding the column that plays a role, such as the start time, by the patterns in `names`."""

import re
import unicodedata
from functools import lru_cache
from typing import TypeVar

from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.translation import in_english

Key = TypeVar("Key")


def plain(name: str) -> str:
    """In lower case, without accents, spaces or punctuation."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", letters).casefold())


def find_columns(header: list[str], patterns: list[str], asked: str | None = None, translate: bool = True) -> list[int]:
    """The positions that could play a role, best first. A name that the user gave comes before any pattern."""
    if asked is not None and (named := named_column(header, asked)) is not None:
        return [named]

    def matching(spellings: list[frozenset[str]]) -> list[int]:
        found = (at for p in patterns for at, names in enumerate(spellings) if any(re.fullmatch(p, n) for n in names))
        return list(dict.fromkeys(found))

    found = matching([_spellings(name) for name in header])
    return found or (matching([_english_spellings(name) for name in header]) if translate else [])


@lru_cache(maxsize=2**12)  # the search for a header tries each cell for every role
def _spellings(name: str) -> frozenset[str]:
    return frozenset({plain(name), plain(re.sub(r"\s*[(\[].*[)\]]$", "", name))})


@lru_cache(maxsize=2**12)
def _english_spellings(name: str) -> frozenset[str]:
    return frozenset(filter(None, map(in_english, _spellings(name))))


def named_column(header: list[str], name: str) -> int | None:
    """#3 is the third column, for one that has no name."""
    if name in header:
        return header.index(name)
    if re.fullmatch(r"#[1-9]\d*", name) and int(name[1:]) <= len(header):
        return int(name[1:]) - 1
    return next((at for at, found in enumerate(header) if plain(found) == plain(name) != ""), None)


def best_matching(matches: dict[Key, int]) -> Key:
    """Of columns in order of preference, the first that matches nearly as many trips as any does."""
    return next(column for column, trips in matches.items() if trips >= 0.75 * max(matches.values()))


def missing_column(source: str, header: list[str], what: str, option: str, otherwise: str = "") -> InputError:
    if not any(header):
        return InputError(f"{source} is empty. Check the file.")
    return InputError(
        f"{source} has no column for {what} among: {name_some(header, 30)}. Name it with {option}.{otherwise}"
    )
