"""Adding the status that one command is given to a dataset."""

from collections import Counter
from collections.abc import Collection
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.data.folders import Change, Snapshot
from distfuse.data.status import OLD_AFTER, StatusFiles
from distfuse.data.storage import Location
from distfuse.data.times import local_now, parse_past_moment
from distfuse.errors import Alert, AlertCode, InputError, alert, name_some, warn
from distfuse.ingest.datasets.options import given_options
from distfuse.ingest.datasets.status_ledger import EachMonth, StatusLedger
from distfuse.ingest.stations.table import StationTable, read_station_file
from distfuse.ingest.status.columns import ColumnNames
from distfuse.ingest.status.days import StatusDays
from distfuse.ingest.status.docks import DockRules, listed_capacities
from distfuse.ingest.status.doubts import Doubt
from distfuse.ingest.status.matching import check_same_city, dataset_rows
from distfuse.ingest.status.reports import Reports
from distfuse.ingest.status.sources import StatusReader, collected_sizes, stated_kinds
from distfuse.ingest.status.tally import StatusTally
from distfuse.ingest.status.waiting import expired_files
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.grammar import DAY, HOUR
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.options import PrepareOptions
from distfuse.progress import log

REPLAY_HOURS = 6


def _in_words(second: int) -> str:
    return str(np.datetime64(second, "s").astype("datetime64[m]")).replace("T", " ")


class NewStatus:
    """The status of one command, read as this object is made. With no files it only keeps what the dataset has."""

    def __init__(
        self,
        change: Change,
        out: Location,
        ledger: StatusLedger,
        files: list[Location],
        options: PrepareOptions,
        is_estimated: bool,
    ) -> None:
        self.ledger = ledger
        self.account: dict[str, Any] = {}
        self._change = change
        self._out = out
        self._options = options
        self._given = bool(files)
        self._is_first = ledger.latest is None
        self.until: int | None = None
        if options.until is not None:
            self.until = int(parse_past_moment(options.until, time_zone(options.timezone), "--until").astype(int))
            ledger.until = max(self.until, ledger.until or 0)
        self._known_before = set(ledger.stations)
        # Trips may lag far behind the status. Without any, the counts are cut, but the hour that is under way is kept.
        self._last_wanted = self.until + HOUR - 1 if self.until is not None and is_estimated else np.inf
        sizes = collected_sizes(files)
        self._is_collected = bool(sizes)
        ledger.vehicle_kinds |= stated_kinds(files)
        unread = [file for file in files if sizes.get(file.uri, -1) != ledger.files.get(file.uri)]
        self.reader = self._reader(unread)
        if not files:
            return
        try:
            self._read()
        except BaseException:
            self.close()
            raise
        ledger.files |= {uri: size for uri, size in sizes.items() if uri not in self.reader.unfinished}

    def _read(self) -> None:
        self.reader.read()
        if self.until is not None and self._is_replay(self.until):
            self._last_wanted = self.until
            self._read_again()
        for _ in range(2):  # the capacity may be found first, and then the true free docks
            if not self._learns_another_column():
                break
            self._read_again()
        self.reader.check()

    def _read_again(self) -> None:
        self.close()
        self.reader = self._reader(self.reader.files)
        self.reader.read()

    def _is_replay(self, until: int) -> bool:
        """Whether the files are an old archive that runs on well past --until, whose future must stay unseen."""
        last = self.reader.tally.last_second
        now = int(local_now(time_zone(self._options.timezone) or ZoneInfo("UTC")).astype(int))
        return not self._is_collected and until + REPLAY_HOURS * HOUR < last < now - DAY

    def _reader(self, files: list[Location]) -> StatusReader:
        options = self._options
        names = ColumnNames.of(options, dict(self.ledger.columns))
        tally = StatusTally(options, self._last_wanted)
        return StatusReader(files=files, options=options, tally=tally, names=names, kinds=self.ledger.vehicle_kinds)

    def _learns_another_column(self) -> bool:
        """Whether the values show that the free docks were misread, so that the files must be read again."""
        if column := self.reader.like_free_docks:
            warn(
                f"The column '{column}' of the status falls as the bicycles rise, so it is taken as the free docks. "
                "If that is wrong, name them with --status-column docks=NAME, or give docks=none."
            )
            self.ledger.columns["docks"] = column
            return True
        evidence = self.reader.tally.evidence
        column = evidence.doubtful_column
        if not column:
            return False
        role = evidence.role_of_doubtful_column(np.full(len(self.ids), np.nan))
        if role is None:
            role = evidence.role_of_doubtful_column(listed_capacities(self.ids, self.tables()))
        if role:
            self.ledger.columns[role] = column
        if role == "capacity":
            warn(
                f"The column '{column}' of the status does not change with the bicycles, so it is taken as the "
                f"capacity, and the free docks are worked out from it. If that is wrong, give "
                f"--status-column docks={column}."
            )
        return role == "capacity"

    def close(self) -> None:
        self.reader.tally.spool.close()

    @property
    def ids(self) -> list[str]:
        return list(self.reader.tally.ids)

    @property
    def without_bicycles(self) -> np.ndarray:
        """For each id, whether it is new and has had only cars or scooters."""
        return self.reader.tally.evidence.had_only_other_vehicles & self._is_new

    @property
    def _is_new(self) -> np.ndarray:
        return np.array([key not in self._known_before for key in self.ids], bool)

    def tables(self, given: StationTable | None = None) -> list[StationTable]:
        """Return the tables that say something of the feed's stations, the most trusted first."""
        options = self._options
        if given is None and options.stations is not None and self._given:
            given = read_station_file(Location.of(options.stations), options)
        return [table for table in (given, self.reader.table, self._described_by_reports()) if table]

    def _described_by_reports(self) -> StationTable | None:
        places = self.reader.tally.descriptions()
        if places.empty:
            return None
        keys = {"id": np.array(self.ids)[places.index].tolist()}
        columns = list(dict.fromkeys(["lat", "lon", *places]))
        places = places.reindex(columns=columns).reset_index(drop=True)
        if "name" in places:
            places["name"] = places["name"].fillna("")
            keys["name"] = places["name"].tolist()
        return StationTable(source="the status", places=places, keys=keys, header=[], chosen="")

    def put(
        self,
        stations: pd.DataFrame,
        tables: list[StationTable],
        aliases: dict[str, str],
        each_month: EachMonth = lambda _: None,
        again: Collection[int] = (),
    ) -> None:
        """Add the reports of these `stations` to the dataset, and account for all the others.

        `each_month` is given the months that change, and those of the days that are wanted `again`.
        """
        tally = self.reader.tally
        ledger = self.ledger
        rows = self._matched(stations, tables, aliases) if self.ids else np.zeros(0, int)
        arrived = ledger.waiting.arrived(stations, aliases | ledger.stations)
        ledger.stations |= {key: stations["station_id"].iloc[row] for key, row in arrived.items()}
        if self.ids or arrived:
            rules = self._dock_rules(stations, rows, tables) if self.ids else None
            if rules:
                self._say_how_docks_were_found(rules, self._is_new & (rows >= 0))
            late = ledger.waiting.release(arrived, self._out, self._change.own)
            self._put_days(stations, rows, rules, late, each_month, again)
        if not self._given:
            if ledger.latest is not None:
                ledger.put(self._change)
            return
        if ledger.latest is None:
            reasons = ", ".join(f"{number:,} for {reason}" for reason, number in (+tally.dropped).items())
            raise InputError(f"Every report of status is dropped: {reasons}. Check --from, --to and --until.")
        self._check_age(ledger.latest)
        ledger.options = given_options(self._options)
        ledger.put(self._change)
        self.account = {
            "reports_read": tally.read,
            "dropped": dict(+tally.dropped),
            "latest": ledger.manifest["latest_status"],
        }

    @property
    def manifest(self) -> dict[str, Any]:
        """What the dataset's manifest says of the status. Ask once the files to keep are settled."""
        if self.ledger.latest is not None:
            self._change.drop(expired_files(self._change.own, self.ledger.latest // DAY))
        return self.ledger.manifest

    def _check_age(self, latest: int) -> None:
        """Note whether the feed is live, and raise an alert if it has stopped."""
        ledger = self.ledger
        now = self.until or 0
        if zone := time_zone(self._options.timezone):
            clock = int(local_now(zone).astype(int))
            ledger.is_live |= clock - latest < DAY
            now = clock if ledger.is_live else now
        if now - latest > OLD_AFTER.astype("timedelta64[s]").astype(int):
            alert(
                AlertCode.OLD_STATUS,
                f"The last report of status is from {_in_words(latest)}, {(now - latest) / HOUR:,.1f} hours before "
                f"{_in_words(now)}. Check the feed, and that `collect` is running.",
            )

    def _matched(self, stations: pd.DataFrame, tables: list[StationTable], aliases: dict[str, str]) -> np.ndarray:
        """Return, for each id, its row in `stations`, or -1 if its reports are left out."""
        ids = np.array(self.ids)
        known = self.ledger.stations
        tally = self.reader.tally
        feeds_first = sorted(tables, key=lambda table: table is not self.reader.table)
        rows = dataset_rows(self.ids, feeds_first, stations, aliases | known)
        if not any(key in known for key in self.ids):
            check_same_city(self.ids, rows, tally.evidence.size, stations, "the dataset's")
        no_bicycles = self.without_bicycles & (rows < 0)
        unknown = (rows < 0) & ~no_bicycles
        for reason, lost, cause in (
            ("no_bicycles", no_bicycles, "they have had only cars or scooters"),
            ("unknown_station", unknown, "the dataset lacks them"),
        ):
            if number := int(tally.kept[lost].sum()):
                tally.dropped[reason] += number
                warn(f"The status of {lost.sum():,} station(s) is left out, because {cause}: {name_some(ids[lost])}.")
        self.ledger.waiting.note(ids[unknown].tolist(), tables)
        is_matched = rows >= 0
        dataset_ids = stations["station_id"].iloc[rows[is_matched]]
        known.update(zip(ids[is_matched].tolist(), dataset_ids, strict=True))
        return rows

    def _dock_rules(self, stations: pd.DataFrame, rows: np.ndarray, tables: list[StationTable]) -> DockRules:
        self.ledger.docks.learn(self.ids, self.reader.tally.evidence, tables)
        in_dataset = stations.reindex(columns=["capacity"])["capacity"].to_numpy(float)[rows]
        return self.ledger.docks.rules(self.ids, otherwise=in_dataset)

    def _say_how_docks_were_found(self, rules: DockRules, is_new: np.ndarray) -> None:
        """Say where the free docks were worked out or are lacking: once for each station, and not at every append."""
        evidence = self.reader.tally.evidence
        lacking = evidence.lacks_docks & is_new & ~rules.is_virtual
        has_capacity = rules.capacity > 0
        said = f"{evidence.without_column} has no column of free docks"
        remedy = "If it has one, name it with --status-column docks=NAME."
        if (lacking & has_capacity).any():
            warn(f"{said}, so they are worked out as each station's capacity less its bicycles. {remedy}")
        unsized = lacking & ~has_capacity
        if unsized.any():
            warn(
                f"{said}, and these stations have no capacity either, so they are never full: "
                f"{name_some(np.array(self.ids)[unsized])}. {remedy} Or give the capacities with --stations."
            )
        always_zero = rules.zero_is_unknown & ~rules.is_virtual & is_new & (evidence.most_docks == 0)
        if always_zero.any():
            log.info(
                "These stations never report a free dock, so they are taken to have no docks, and are never full: "
                f"{name_some(np.array(self.ids)[always_zero])}."
            )

    def _put_days(
        self,
        stations: pd.DataFrame,
        rows: np.ndarray,
        rules: DockRules | None,
        late: dict[int, Reports],
        each_month: EachMonth,
        again: Collection[int],
    ) -> None:
        ledger = self.ledger
        tally = self.reader.tally
        stored = set() if ledger.latest is None else self._change.own
        days = StatusDays(
            change=self._change,
            folder=self._out,
            stored=stored,
            ids=stations["station_id"],
            spool=tally.spool,
            rows=rows,
            docks=rules,
            late=late,
        )
        if strays := days.set_strays_aside():
            tally.dropped += Counter(stray_time=sum(len(days.spooled(day)) for day in strays))
            alert(
                AlertCode.STRAY_TIME,
                f"{tally.dropped['stray_time']:,} report(s) of status are stamped far from all the rest, and are set "
                f"aside: {name_some((np.datetime64(day, 'D') for day in strays), 4)}.",
            )
        if not days.new:
            return
        earlier = StatusFiles.of(Snapshot.of(self._out), sorted(stored), ledger.manifest.get("latest_status"))
        self._tell_of_doubts(ledger.extend(days, earlier, RequestedPeriod(self._options), each_month, again))
        ledger.waiting.put(self._change, days, self.ids, (ledger.latest or 0) // DAY)
        self._account_for_repeats(days)

    def _tell_of_doubts(self, doubts: list[Doubt]) -> None:
        """Raise an alert for each kind. The past faults of a first archive need nobody, and get a plain warning."""
        faults = {
            AlertCode.FROZEN_STATUS: "no station changes",
            AlertCode.EMPTY_STATUS: "nearly all the bicycles are gone at once",
        }
        for code, fault in faults.items():
            found = [doubt for doubt in reversed(doubts) if doubt.code == code]
            if not found:
                continue
            periods = name_some((f"from {_in_words(after)} to {_in_words(until)}" for after, until, _ in found), 3)
            message = (
                f"In the status {fault} {periods}, which is most unlikely. Those reports are kept, but no model uses "
                "them. Check the feed."
            )
            is_past = self._is_first and found[0].until < (self.ledger.latest or 0)
            warn(message if is_past else Alert.of(code, message))

    def _account_for_repeats(self, days: StatusDays) -> None:
        contradicted = Reports.join(list(days.contradicted.values()))
        same = sum(days.repeats.values()) - len(contradicted)
        self.reader.tally.dropped += Counter(duplicate=same, same_time=len(contradicted))
        if len(contradicted):
            time = str(np.datetime64(int(contradicted.second[0]), "s")).replace("T", " ")
            warn(
                f"{len(contradicted):,} report(s) of status are left out, because a later row has the same station and "
                f"time and other numbers, as for station '{days.ids.iloc[contradicted.station[0]]}' at {time}. If a "
                "column tells such rows apart, name it with --status-column minute=NAME or "
                "--status-column vehicle_type=NAME. In a saved feed, `last_updated` may stand still."
            )
