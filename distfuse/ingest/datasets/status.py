"""Adding the status that one command is given to a dataset, and what the dataset remembers of it."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Change, Snapshot
from distfuse.data.status import HourlyStatus, StatusFiles, last_whole_hour
from distfuse.data.storage import Location
from distfuse.data.times import parse_past_moment
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.datasets.options import given_options
from distfuse.ingest.stations.table import StationTable, read_station_file
from distfuse.ingest.status.days import StatusDays
from distfuse.ingest.status.hourly import FEWEST_MINUTES
from distfuse.ingest.status.matching import check_same_city, dataset_rows, described
from distfuse.ingest.status.sources import StatusReader, collected_sizes
from distfuse.ingest.status.tally import StatusTally
from distfuse.ingest.times.clocks import time_zone
from distfuse.options import PrepareOptions

STATUS_STATE = "append/status.json"
EachMonth = Callable[[HourlyStatus], None]


@dataclass
class StatusLedger:
    options: dict[str, Any] = field(default_factory=dict)
    stations: dict[str, str] = field(default_factory=dict)  # the dataset's id, by the feed's
    files: dict[str, int] = field(default_factory=dict)  # the sizes of those from `collect` that have been read whole
    first: int | None = None  # the seconds of the first report and the last
    latest: int | None = None
    months: dict[str, list[int]] = field(default_factory=dict)  # without trips: each one's trips, days and end

    @classmethod
    def read(cls, folder: Location, own: set[str]) -> "StatusLedger":
        try:
            return cls(**json.loads((folder / STATUS_STATE).read())) if STATUS_STATE in own else cls()
        except (ValueError, TypeError):
            raise formats.damaged(folder / STATUS_STATE, "an entry is missing or wrong") from None

    def put(self, change: Change) -> None:
        change.put(STATUS_STATE, json.dumps(asdict(self), indent=1).encode())

    def extend(self, days: StatusDays, earlier: StatusFiles | None, each_month: EachMonth = lambda _: None) -> None:
        """Write the new days, and the hours that they change."""
        first = int(days.reports(min(days.new)).second.min())
        self.first, self.latest = min(first, self.first or first), max(days.latest(), self.latest or 0)
        for month in days.put(earlier, self.latest, last_whole_hour(np.datetime64(self.latest, "s")) + self.is_short):
            each_month(month)

    @property
    def is_short(self) -> bool:
        """If so, its unfinished hour is all that it has."""
        return self.latest is not None and self.latest - (self.first or 0) < 2 * FEWEST_MINUTES * 60

    @property
    def manifest(self) -> dict[str, Any]:
        return {} if self.latest is None else {"latest_status": str(np.datetime64(self.latest, "s"))}


class NewStatus:
    """The files are read when it is made. With no files it only keeps what the dataset has."""

    def __init__(
        self, change: Change, out: Location, ledger: StatusLedger, files: list[Location], options: PrepareOptions
    ) -> None:
        self.ledger, self.account = ledger, dict[str, Any]()
        self._change, self._out, self._options, self._given = change, out, options, bool(files)
        until = np.inf
        if options.until is not None:
            until = int(parse_past_moment(options.until, time_zone(options.timezone), "--until").astype(int))
        self.reader = StatusReader(options, StatusTally(options, until))
        if files:
            sizes = collected_sizes(files)
            self.reader.read([f for f in files if sizes.get(f.uri, -1) != ledger.files.get(f.uri)], options.append)
            ledger.files |= {} if self.reader.tally.later else sizes

    def close(self) -> None:
        self.reader.tally.spool.close()

    @property
    def ids(self) -> list[str]:
        return list(self.reader.tally.ids)

    def tables(self, given: StationTable | None = None) -> list[StationTable]:
        """Those that say something of the feed's stations, the most trusted first."""
        options, tally = self._options, self.reader.tally
        if given is None and options.stations is not None and self._given:
            given = read_station_file(Location.of(options.stations), options)
        ids = self.ids
        places = pd.DataFrame(list(tally.places.values()), columns=["lat", "lon"])
        own = (
            StationTable("the status", places, {"id": [ids[at] for at in tally.places]}, [], "")
            if len(places)
            else None
        )
        return [table for table in (given, self.reader.table, own) if table]

    def put(
        self,
        stations: pd.DataFrame,
        tables: list[StationTable],
        aliases: dict[str, str],
        each_month: EachMonth = lambda _: None,
    ) -> None:
        if not self._given:
            return
        tally, ledger = self.reader.tally, self.ledger
        if self.ids:
            self._put_days(stations, self._matched(stations, tables, aliases), self._dockless(tables), each_month)
        if ledger.latest is None:
            reasons = ", ".join(f"{number:,} for {reason}" for reason, number in (+tally.dropped).items())
            raise InputError(f"Every report of status is dropped: {reasons}. Check --from, --to and --until.")
        ledger.options = given_options(self._options)
        ledger.put(self._change)
        self.account = {
            "reports_read": tally.read,
            "dropped": dict(+tally.dropped),
            "latest": ledger.manifest["latest_status"],
        }

    def _matched(self, stations: pd.DataFrame, tables: list[StationTable], aliases: dict[str, str]) -> np.ndarray:
        ids, known = self.ids, self.ledger.stations
        rows = dataset_rows(
            ids, sorted(tables, key=lambda own: own is not self.reader.table), stations, aliases | known
        )
        if not any(key in known for key in ids):
            check_same_city(ids, rows, self.reader.tally.docks, stations, "the dataset's")
        if (rows < 0).any():
            lost = name_some(np.array(ids)[rows < 0])
            warn(f"The status of {(rows < 0).sum():,} station(s) is left out, because the dataset lacks them: {lost}.")
        known |= {key: stations["station_id"].iloc[row] for key, row in zip(ids, rows, strict=True) if row >= 0}
        return rows

    def _dockless(self, tables: list[StationTable]) -> np.ndarray:
        """Such a station may report no free docks, and would seem always full."""
        sized = (described(self.ids, table)[0]["capacity"] == 0 for table in tables if "capacity" in table.places)
        return np.any([np.zeros(len(self.ids), bool), *sized], axis=0)

    def _put_days(self, stations: pd.DataFrame, rows: np.ndarray, dockless: np.ndarray, each_month: EachMonth) -> None:
        ledger, tally = self.ledger, self.reader.tally
        stored = set() if ledger.latest is None else self._change.own
        days = StatusDays(self._change, self._out, stored, stations["station_id"], tally.spool, rows, dockless)
        if strays := days.set_strays_aside():
            tally.dropped += Counter(stray_time=sum(len(tally.spool.day(day)) for day in strays))
            warn(
                f"{tally.dropped['stray_time']:,} report(s) of status are stamped far from all the rest, and are set "
                f"aside: {name_some((np.datetime64(day, 'D') for day in strays), 4)}."
            )
        if not days.new:
            return
        earlier = StatusFiles.of(Snapshot.of(self._out), sorted(stored), ledger.manifest.get("latest_status"))
        ledger.extend(days, earlier, each_month)
