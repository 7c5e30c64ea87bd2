"""Deciding what each column of a table of status means."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from distfuse.errors import InputError
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading.columns import find_columns, missing_column, named_column
from distfuse.ingest.reading.names import DOCKS_OR_CAPACITY, STATUS_ROLES
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import as_numbers, as_text
from distfuse.ingest.times.columns import columns_of_stamps, time_parts
from distfuse.ingest.times.reader import holds_times_of_day
from distfuse.options import PrepareOptions

NONE = "none"  # in place of a column's name
ADDED_UP = ("bikes", "ebikes", "classic_bikes", "docks")  # the roles that the user may give to several columns
_EVERY_MATCH = ("time", "date", "renting", "last_reported")  # the roles for which each column that fits is looked at
_EXCLUSIVE = ("station", "bikes", "docks", "capacity")  # a column that is named for one of these is no other of them

Roles = dict[str, list[int]]


@dataclass(frozen=True)
class ColumnNames:
    """The names of the columns that have each role, where they are known apart from the patterns."""

    given: dict[str, list[str]] = field(default_factory=dict)  # by the user, so every table must have them
    learnt: dict[str, str] = field(default_factory=dict)  # from the values of some table

    @classmethod
    def of(cls, options: PrepareOptions, learnt: dict[str, str]) -> "ColumnNames":
        given: dict[str, list[str]] = {}
        for role, name in scoped_entries(options.status_column):
            if role not in STATUS_ROLES:
                raise InputError(
                    f"--status-column has the unknown role '{role}'. Write ROLE=NAME, "
                    f"with one of {', '.join(STATUS_ROLES)}."
                )
            given[role] = list(dict.fromkeys([*given.get(role, []), name]))
            if len(given[role]) > 1 and role not in (*ADDED_UP, "renting"):
                raise InputError(f"--status-column names two columns for the {role}. Give one.")
        return cls(given, learnt)

    def says_none(self, role: str) -> bool:
        return self.given.get(role) == [NONE]

    def _named(self, header: list[str]) -> Roles:
        """Return the positions of the columns that are given or learnt, by role."""
        taken = {name for names in self.given.values() for name in names}
        names = {role: [name] for role, name in self.learnt.items() if name not in taken} | self.given
        found = {role: [named_column(header, name) for name in listed] for role, listed in names.items()}
        return {role: [at for at in positions if at is not None] for role, positions in found.items()}

    def roles(self, header: list[str]) -> Roles:
        """The positions of the columns for every role. Those that have a role in ADDED_UP are to be added."""
        named = self._named(header)
        taken = {at for role in _EXCLUSIVE for at in named.get(role, ())}
        roles: Roles = {}
        for role, patterns in STATUS_ROLES.items():
            if named.get(role) or self.says_none(role):
                roles[role] = named[role]
                continue
            found = [at for at in find_columns(header, patterns) if role not in _EXCLUSIVE or at not in taken]
            roles[role] = found if role in _EVERY_MATCH else found[:1]
        if not roles["bikes"] and roles["classic_bikes"] and roles["ebikes"]:
            roles["bikes"] = roles["classic_bikes"] + roles["ebikes"]
        if not roles["capacity"] and not self.says_none("capacity"):
            # Beside a column of free docks, a plain "docks" is all of them.
            totals = find_columns(header, DOCKS_OR_CAPACITY)
            roles["capacity"] = [at for at in totals if at not in roles["docks"] and at not in taken][:1]
        return roles

    def is_header(self, header: list[str]) -> bool:
        roles = self.roles(header)
        return bool(roles["station"] and roles["bikes"] and (roles["time"] or roles["date"] or time_parts(header)))

    def roles_in(self, table: Table) -> Roles | None:
        """Return the table's roles, or None if it is no table of status.

        A time under an unknown name is found if only one column holds times.
        """
        roles = self.roles(table.header)
        if not table.recognised:
            if not roles["station"] or not roles["bikes"] or "time" in self.given:
                return None
            stamps = [at for at in columns_of_stamps(table) if holds_times_of_day(table.sample.columns[at])]
            if len(stamps) != 1:
                return None
            roles["time"] = stamps
        for role, names in self.given.items():
            for name in names:
                if name != NONE and named_column(table.header, name) is None:
                    raise missing_column(table.name, table.header, f"'{name}'", f"--status-column {role}=NAME")
        return roles

    def not_a_status_table(self, table: Table) -> InputError:
        roles = self.roles(table.header)
        role = next((role for role in ("bikes", "station") if not roles[role]), "time")
        return missing_column(table.name, table.header, f"the {role}", f"--status-column {role}=NAME")

    def doubtful_docks(self, header: list[str], roles: Roles) -> str | None:
        """The name of the column of free docks, if that alone leaves open whether it is the capacity."""
        if self._named(header).get("docks") or not roles["docks"]:
            return None
        position = roles["docks"][0]
        return header[position] if position in find_columns(header, DOCKS_OR_CAPACITY) else None


def column_like_free_docks(table: Table, roles: Roles) -> str | None:
    """Return the name of a column without a role, whose values fall as a station's bicycles rise."""
    sample = table.sample.columns
    stations = as_text(sample[roles["station"][0]]).to_numpy(False)
    bikes = np.sum([as_numbers(sample[at], table.semicolons) for at in roles["bikes"]], axis=0)

    def spread(values: np.ndarray) -> pd.Series:
        return pd.Series(values).groupby(stations).std()

    moves = spread(bikes)
    taken = {at for positions in roles.values() for at in positions}
    has_moved = moves > 0
    if not has_moved.any():
        return None
    without_role = [at for at in sample if at not in taken]
    for at in without_role:
        values = as_numbers(sample[at], table.semicolons)
        is_count = (values < 0).mean() < 0.05
        sum_is_steady = spread(bikes + values) < moves / 2
        if is_count and sum_is_steady[has_moved].mean() > 0.5:
            return table.header[at]
    return None
