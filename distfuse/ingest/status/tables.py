"""Reading a table of status, with a row for each station and time, in batches."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distfuse.errors import InputError, name_some
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.flags import yes_or_no
from distfuse.ingest.reading.names import TOTALS
from distfuse.ingest.reading.rows import Batch
from distfuse.ingest.reading.table import Table
from distfuse.ingest.reading.values import NOTHING, as_numbers, as_text
from distfuse.ingest.reading.vehicles import ELECTRIC, NOT_A_BICYCLE, kind_of_vehicle
from distfuse.ingest.stations.coordinates import coordinate_columns, coordinates, on_earth
from distfuse.ingest.status.columns import ColumnNames, Roles
from distfuse.ingest.status.gbfs import EARLIEST_SECOND
from distfuse.ingest.status.polling import HOUR
from distfuse.ingest.status.rows import StatusRows
from distfuse.ingest.status.snapshots import VehicleKinds, settled_fleet, totals_by_kind
from distfuse.ingest.times.clocks import clock_given_for
from distfuse.ingest.times.columns import TimeColumns
from distfuse.ingest.times.grammar import DAY, UNREADABLE
from distfuse.ingest.times.reader import TimeReader
from distfuse.options import PrepareOptions, as_list

_NUMBERS = ("bikes", "ebikes", "other_vehicles", "bikes_disabled", "docks", "docks_disabled", "last_reported")
_TOTAL = "total"  # in place of a kind of vehicle
_FLAGS = ("renting", "returning")


@dataclass
class StatusTable:
    table: Table
    roles: Roles
    names: ColumnNames
    options: PrepareOptions
    kinds: VehicleKinds
    doubts: dict[str, str] = field(default_factory=dict)  # warnings, by what they are about

    def __post_init__(self) -> None:
        table = self.table
        roles = self.roles
        clock = clock_given_for(table.name, scoped_entries(self.options.status_timezone))
        self._stamps = TimeColumns.choose(table, roles["time"], roles["date"], self.options, clock)
        self._stamps.check_has_days(table, "--status-column date=NAME")
        self._place = coordinate_columns(table, roles["lat"], roles["lon"], "lat" in self.names.given)
        self._not_renting = set(map(plain, as_list(self.options.not_renting)))

        # A column that gives the time has no other role.
        others = {role: [at for at in found if at not in self._stamps.positions] for role, found in roles.items()}
        self.roles = others | {"time": [], "date": []}
        first = self._stamps.read(table.sample)
        if (first.seconds.clip(0) % HOUR).any():
            self.roles["minute"] = []
        if (first.seconds.clip(0) % DAY >= 13 * HOUR).any():
            self.roles["pm"] = []
        if not first.has_clock and (first.seconds != UNREADABLE).any():
            raise InputError(
                f"{table.name}: column '{table.header[self._stamps.positions[0]]}' has days without hours. If the "
                "hours stand apart, name their column with --status-column time=NAME, and this one with date=NAME."
            )
        is_told = self.options.append or "capacity" in self.names.learnt or self.names.says_none("docks")
        if roles["capacity"] and not roles["docks"] and not is_told:
            self.doubts["capacity"] = (
                f"{table.name} has no column of free docks, so they are worked out as "
                f"'{table.header[roles['capacity'][0]]}' less the bicycles."
            )

    @property
    def lacks_docks(self) -> bool:
        return not (self.roles["docks"] or self.roles["capacity"] or self.names.says_none("docks"))

    def rows(self) -> Iterator[StatusRows]:
        """Yield the rows a batch at a time, unless a station's report is spread over several rows."""
        wanted = {at for positions in self.roles.values() for at in positions}
        wanted.update(self._stamps.positions, self._place or ())
        batches = (parse() for parse in self.table.batches(sorted(wanted)))
        batches = (batch for batch in batches if len(batch.columns[self.roles["station"][0]]))
        if not self.roles["vehicle_type"]:
            yield from map(self._read, batches)
        elif parts := list(batches):
            columns = {at: pa.concat_arrays([part.columns[at] for part in parts]) for at in wanted}
            whole = Batch(columns, sum(part.malformed for part in parts))
            types, position = _distinct(columns[self.roles["vehicle_type"][0]])
            kinds = [self.kinds.get(name) or kind_of_vehicle(name) for name in types]
            is_total = np.array([plain(name) in (*TOTALS, "all") for name in types])
            yield _added_over_types(self._read(whole), position, np.where(is_total, _TOTAL, np.array(kinds, object)))

    def _read(self, batch: Batch) -> StatusRows:
        ids, station = _distinct(batch.columns[self.roles["station"][0]])
        bikes, ebikes, other_vehicles = self._fleet(batch)
        renting = self._none_says_no(batch, self.roles["renting"] + self.roles["installed"])
        return StatusRows(
            source=self.table.name,
            ids=ids,
            station=station,
            second=self._seconds(batch),
            bikes=bikes,
            ebikes=ebikes,
            other_vehicles=other_vehicles,
            bikes_disabled=self._numbers(batch, "bikes_disabled"),
            docks=np.where(self._says_yes(batch, "virtual"), np.nan, self._free_docks(batch, bikes)),
            docks_disabled=self._numbers(batch, "docks_disabled"),
            renting=renting & ~self._says_yes(batch, "locked"),
            returning=self._none_says_no(batch, self.roles["returning"]),
            last_reported=self._last_reported(batch),
            lacks_docks=self.lacks_docks,
            doubtful_docks=self.names.doubtful_docks(self.table.header, self.roles),
            descriptions=self._descriptions(batch, station),
            malformed=batch.malformed,
        )

    def _unknown(self, batch: Batch) -> np.ndarray:
        return np.full(len(batch.columns[self.roles["station"][0]]), np.nan)

    def _numbers(self, batch: Batch, role: str) -> np.ndarray:
        """The sum of the columns that have the role. A blank among them is 0, unless all are blank."""
        parts = [as_numbers(batch.columns[at], self.table.semicolons) for at in self.roles[role]]
        if len(parts) < 2:
            return parts[0] if parts else self._unknown(batch)
        return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))

    def _seconds(self, batch: Batch) -> np.ndarray:
        seconds = self._stamps.read(batch).seconds
        for at in self.roles["pm"]:
            is_afternoon = _says(batch.columns[at], lambda word: plain(word) == "pm" or bool(yes_or_no(word)))
            shift = 12 * HOUR * (is_afternoon.astype(int) - (seconds % DAY >= 12 * HOUR))
            seconds = np.where(seconds == UNREADABLE, UNREADABLE, seconds + shift)
        if not self.roles["minute"]:
            return seconds
        minutes = self._numbers(batch, "minute")
        is_readable = (seconds != UNREADABLE) & (minutes >= 0) & (minutes < 60)
        return np.where(is_readable, seconds + 60 * np.where(is_readable, minutes, 0).astype(np.int64), UNREADABLE)

    def _fleet(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bicycles, the e-bikes among them, and the other vehicles."""
        bikes = self._numbers(batch, "bikes")
        ebikes = self._ebikes(batch, bikes)
        others = self._numbers(batch, "other_vehicles")
        untold = np.isnan(ebikes)
        if not self.roles["vehicle_types"] or not untold.any():
            return bikes, ebikes, others
        texts, position = _distinct(batch.columns[self.roles["vehicle_types"][0]])
        by_kind = totals_by_kind(list(map(_listing, texts)), self.kinds)[:, position]
        fleet = np.where(untold, settled_fleet(bikes, by_kind), [bikes, ebikes, others])
        return fleet[0], fleet[1], np.fmax(fleet[2], others)

    def _says_yes(self, batch: Batch, role: str) -> np.ndarray:
        flags = (_says(batch.columns[at], lambda word: bool(yes_or_no(word))) for at in self.roles[role])
        return next(flags, np.zeros(len(self._unknown(batch)), bool))

    def _ebikes(self, batch: Batch, bikes: np.ndarray) -> np.ndarray:
        if not self.roles["ebikes"]:
            return (bikes - self._numbers(batch, "classic_bikes")).clip(0)
        ebikes = self._numbers(batch, "ebikes")
        if (ebikes > bikes).mean() > 0.02:
            bikes_name, ebikes_name = (self.table.header[self.roles[role][0]] for role in ("bikes", "ebikes"))
            self.doubts["ebikes"] = (
                f"{self.table.name} often has more in '{ebikes_name}' than in '{bikes_name}', which is taken to count "
                f"every kind of bicycle. To add them, give both --status-column bikes={bikes_name} and "
                f"--status-column bikes={ebikes_name}."
            )
        return np.minimum(ebikes, bikes)

    def _free_docks(self, batch: Batch, bikes: np.ndarray) -> np.ndarray:
        if self.roles["docks"] or self.names.says_none("docks"):
            return self._numbers(batch, "docks")
        if self.roles["vehicle_type"]:  # these bicycles are only a part of the station's
            return self._unknown(batch)
        in_use = [self._numbers(batch, role) for role in ("other_vehicles", "bikes_disabled", "docks_disabled")]
        return self._numbers(batch, "capacity") - bikes - np.nansum(in_use, axis=0)

    def _none_says_no(self, batch: Batch, positions: list[int]) -> np.ndarray:
        agree = np.ones(len(batch.columns[self.roles["station"][0]]), bool)
        for at in positions:
            words, position = _distinct(batch.columns[at])
            meanings = [False if plain(word) in self._not_renting else yes_or_no(word) for word in words]
            agree &= np.array([meaning is not False for meaning in meanings])[position]
            unknown = [
                word
                for word, meaning in zip(words, meanings, strict=True)
                if meaning is None and word.lower() not in NOTHING
            ]
            if unknown and (not self._not_renting or len(unknown) > 1):  # one that is left over means in service
                self.doubts[self.table.header[at]] = (
                    f"{self.table.name}: the column '{self.table.header[at]}' has values whose meaning is unknown, and "
                    f"which are taken as in service: {name_some(unknown)}. List those that mean out of service with "
                    "--not-renting."
                )
        return agree

    def _last_reported(self, batch: Batch) -> np.ndarray:
        """Return when each station was last heard from. The times are only compared, so their zone does not matter."""
        for at in self.roles["last_reported"][:1]:
            reader = TimeReader(self.table.name, ZoneInfo("UTC"), day_first=self._stamps.reader.day_first)
            with contextlib.suppress(InputError):
                seconds = reader.read(batch.columns[at]).seconds
                return np.where(seconds >= EARLIEST_SECOND, seconds, np.nan)
        return self._unknown(batch)

    def _descriptions(self, batch: Batch, station: np.ndarray) -> pd.DataFrame | None:
        """The last that the rows say of each station."""
        columns = {}
        if self._place:
            lat, lon = coordinates(self.table, batch.columns, self._place)
            columns["lat"], columns["lon"] = np.where(on_earth(lat, lon), [lat, lon], np.nan)
        if self.roles["capacity"]:
            columns["capacity"] = self._numbers(batch, "capacity")
        for at in self.roles["name"]:
            names, position = _distinct(batch.columns[at])
            columns["name"] = np.array([name or None for name in names], object)[position]
        return pd.DataFrame(columns).groupby(station).last() if columns else None


def _distinct(column: pa.Array) -> tuple[list[str], np.ndarray]:
    """The values as text, and each row's position among them."""
    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    values = [*as_text(coded.dictionary).to_pylist(), ""]
    return values, pc.fill_null(coded.indices.cast(pa.int32()), len(values) - 1).to_numpy()


def _says(column: pa.Array, is_meant: Callable[[str], bool]) -> np.ndarray:
    words, position = _distinct(column)
    return np.array(list(map(is_meant, words)))[position]


def _listing(text: str) -> object:
    """Vehicles by type in one cell, as JSON or as Python prints it."""
    try:
        return json.loads(text.replace("'", '"'))
    except (ValueError, RecursionError):
        return None


def _added_over_types(rows: StatusRows, types: np.ndarray, kinds: np.ndarray) -> StatusRows:
    """One report from the rows that a station has at one time. `types` gives each row's position in `kinds`."""
    table = pd.DataFrame({name: getattr(rows, name) for name in ("station", "second", *_NUMBERS, *_FLAGS)})
    table = table.assign(type=types).drop_duplicates(["station", "second", "type"], keep="last")
    kind = kinds[table["type"]]
    only_totals = (kind == _TOTAL).all()
    is_bicycle = (kind != NOT_A_BICYCLE) & ((kind != _TOTAL) | only_totals)
    table = table.assign(
        bikes=table["bikes"].where(is_bicycle, 0),
        ebikes=table["bikes"].where(kind == ELECTRIC, 0),
        other_vehicles=table["bikes"].where(kind == NOT_A_BICYCLE, 0),
        is_unknown=pd.isna(kind) | only_totals,
    )
    # Rows without a time have nothing in common, and must each be counted as dropped.
    untimed = np.where(table["second"] == UNREADABLE, table.index, -1)
    grouped = table.groupby(["station", "second", untimed], sort=False)
    sums = grouped[["bikes", "ebikes", "other_vehicles"]].sum(min_count=1)
    # The other columns describe the station, and are repeated on each of its rows.
    reports = grouped.max().assign(**sums).reset_index(["station", "second"])
    reports["ebikes"] = reports["ebikes"].mask(reports["is_unknown"])
    return replace(
        rows,
        **{name: reports[name].to_numpy() for name in ("station", "second", *_NUMBERS, *_FLAGS)},
        lacks_docks=bool(np.isnan(rows.docks).all()) and (rows.lacks_docks or rows.descriptions is not None),
        duplicates=len(types) - len(table),
    )
