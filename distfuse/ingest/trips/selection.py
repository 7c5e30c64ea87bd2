"""Choosing the rows that --where and --vehicles ask for."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.columns import find_columns, named_column
from distfuse.ingest.reading.names import VEHICLE_KIND
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_text
from distfuse.ingest.reading.vehicles import CLASSIC, ELECTRIC, NOT_A_BICYCLE, kind_of_vehicle
from distfuse.ingest.trips.records import SeenValues
from distfuse.options import PrepareOptions, as_list

MOST_EXAMPLES = 20  # of a column's values, since it may have another in every row
# Of several columns, the one with the later kind decides: a "bicycle" whose propulsion is "electric" is electric.
_KINDS = (None, CLASSIC, ELECTRIC, NOT_A_BICYCLE)


def selects_rows(options: PrepareOptions) -> bool:
    return bool(as_list(options.where) or options.vehicles)


def where_rules(options: PrepareOptions) -> dict[str, list[str]]:
    """Return the values that are asked for, by the name that is given for their column."""
    rules: dict[str, list[str]] = {}
    for rule in as_list(options.where):
        column, equals, value = str(rule).partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where needs a column and a value, as in --where member_casual=member, not '{rule}'.")
        rules.setdefault(column.strip(), []).append(value.strip())
    return rules


def selecting_columns(header: list[str], options: PrepareOptions) -> list[int]:
    """Return the columns that the rows are chosen by, and which are therefore no counters."""
    named = [named_column(header, name) for name in where_rules(options)]
    kinds = _vehicle_columns(header, options)
    return list(dict.fromkeys(at for at in [*named, *kinds] if at is not None))


def _vehicle_columns(header: list[str], options: PrepareOptions) -> list[int]:
    return find_columns(header, VEHICLE_KIND) if options.vehicles else []


def _comparable(value: str) -> str:
    """Return one spelling for Member and member, and for 1, 01 and 1.0."""
    text = " ".join(unicodedata.normalize("NFKC", value).strip(" '\"").casefold().split())
    if number := re.fullmatch(r"(-?)0*(\d+)(?:[.,](\d*?)0*)?", text):
        sign, whole, decimals = number.groups()
        return f"{sign}{whole}.{decimals or 0}"
    return text


@dataclass(frozen=True)
class Selection:
    """The rules for one table."""

    source: str
    names: dict[str, int]  # the column for each name that --where gives
    wanted: dict[int, set[str]]  # by column, in comparable spelling
    vehicles: str | None
    vehicle_columns: list[int]
    tells_kinds: bool  # whether those columns, or the --where rules, choose a kind of bicycle

    @classmethod
    def of(cls, table: Table, options: PrepareOptions) -> "Selection":
        names: dict[str, int] = {}
        wanted: dict[int, set[str]] = {}
        for name, values in where_rules(options).items():
            at = named_column(table.header, name)
            if at is None:
                raise InputError(
                    f"--where names the column '{name}', but {table.name} has {name_some(table.header, 30)}."
                )
            names[name] = at
            wanted.setdefault(at, set()).update(map(_comparable, values))
        vehicle_columns = _vehicle_columns(table.header, options)
        kinds = {kind_of_vehicle(word) for words in wanted.values() for word in words}
        tells_kinds = bool(vehicle_columns) or options.vehicles in kinds
        if chosen := wanted.keys() & vehicle_columns:  # the user has said which words are meant
            for word in sorted(word for at in chosen for word in wanted[at]):
                if kind_of_vehicle(word) not in (None, options.vehicles):
                    warn(f"--where asks for '{word}', which does not sound {options.vehicles}. It is counted anyway.")
            vehicle_columns = []
        return cls(
            source=table.name,
            names=names,
            wanted=wanted,
            vehicles=options.vehicles,
            vehicle_columns=vehicle_columns,
            tells_kinds=tells_kinds,
        )

    @property
    def positions(self) -> list[int]:
        return [*self.wanted, *self.vehicle_columns]

    def rows(self, batch: Batch, is_trip: np.ndarray) -> tuple[np.ndarray, SeenValues]:
        """Return which of the trips are selected, and what the columns held."""
        selected = is_trip.copy()
        seen = SeenValues()
        for name, at in self.names.items():
            words, codes = _coded(batch.columns[at])
            is_wanted = np.array([_comparable(word) in self.wanted[at] for word in words], bool)
            selected &= is_wanted[codes]
            present = np.unique(codes[is_trip])
            seen.by_column[name] = {*words[present[:MOST_EXAMPLES]], *words[present[is_wanted[present]]]}
        if self.vehicle_columns:
            selected &= self._of_the_kind(batch, is_trip, seen)
        return selected, seen

    def _of_the_kind(self, batch: Batch, is_trip: np.ndarray, seen: SeenValues) -> np.ndarray:
        columns = [_coded(batch.columns[at]) for at in self.vehicle_columns]
        kinds = np.zeros(len(is_trip), int)  # as positions in `_KINDS`
        for words, codes in columns:
            kind_of_word = np.array([_KINDS.index(kind_of_vehicle(word)) for word in words], int)
            kinds = np.maximum(kinds, kind_of_word[codes])
        is_unknown = is_trip & (kinds == _KINDS.index(None))
        for words, codes in columns:
            seen.vehicles.update(words[np.unique(codes[is_trip])[:MOST_EXAMPLES]])
            seen.unknown_vehicles.update(words[np.unique(codes[is_unknown])[:MOST_EXAMPLES]])
        return kinds == _KINDS.index(self.vehicles)

    def warn_of_unknown_kinds(self, seen: SeenValues) -> None:
        if self.vehicles and not self.tells_kinds:
            warn(
                f"{self.source} has no column for the kind of bicycle, so all of its trips are counted as "
                f"{self.vehicles}. If a column does tell the kinds apart, choose the trips with --where."
            )
        if seen.unknown_vehicles:
            warn(
                f"{self.source} has vehicles whose kind is unknown, and their trips are left out: "
                f"{_examples(seen.unknown_vehicles)}. To choose the kinds yourself, name each of them with --where."
            )


def _coded(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct words, and each row's position among them."""
    coded = as_text(column).dictionary_encode()
    return coded.dictionary.to_numpy(zero_copy_only=False), coded.indices.to_numpy()


def _examples(words: set[str]) -> str:
    return ", ".join(f"'{word}'" for word in sorted(words)[:MOST_EXAMPLES])


def check_values_were_found(seen: SeenValues, has_trips: bool, options: PrepareOptions) -> None:
    """Refuse a selection with a value that no row has, or without trips. In a new dataset that is likely a slip."""
    for name, values in where_rules(options).items():
        words = seen.by_column.get(name, set())
        found = set(map(_comparable, words))
        for value in values:
            if _comparable(value) not in found:
                raise InputError(
                    f"--where asks for '{value}' in the column '{name}', but no row has that. "
                    f"The values there include {_examples(words)}."
                )
    if has_trips:
        return
    if seen.vehicles and options.vehicles not in map(kind_of_vehicle, seen.vehicles):
        raise InputError(
            f"--vehicles asks for {options.vehicles} bicycles, but no trip is known to be on one. The files have "
            f"{_examples(seen.vehicles)}. If some of those are {options.vehicles}, name them with --where."
        )
    raise InputError("No trip meets all the conditions of --where and --vehicles at once. Leave one of them out.")
