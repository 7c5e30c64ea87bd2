"""Taking a snapshot of a feed again and again. Once it has worked, no fault of the feed ends the loop."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.folders import own_files
from distfuse.data.locks import Check, claimed
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.collecting.client import Client, FeedClient, FeedDownError, parsed_headers
from distfuse.ingest.collecting.feed import LONGEST_TTL, Feed
from distfuse.ingest.collecting.folder import COLLECTED, Collection, StatusSnapshot, snapshot_table
from distfuse.ingest.status.gbfs import Document, MalformedError, identifier
from distfuse.ingest.status.rows import StatusRows, faulty_bikes
from distfuse.ingest.status.snapshots import counts_by_type, snapshot_rows
from distfuse.ingest.times.clocks import known_zone
from distfuse.options import CollectOptions, FeedOptions, as_list
from distfuse.progress import log

HEADER_VARIABLE = "DISTFUSE_FEED_HEADER"
LONGEST_WAIT_FOR_ONE = 120
CLOCKS_DIFFER = 300  # seconds by which a feed's time may be ahead of ours


def collect_feed(url: str, out: Location, options: CollectOptions) -> dict[str, Any]:
    """Record the feed until an interrupt, or for one snapshot, and return a summary."""
    with collecting(url, out, options) as collector:
        if options.once:
            collector.once()
        else:
            log.info(f"Recording to {out}, until you stop it with Ctrl-C.")
            with contextlib.suppress(KeyboardInterrupt):
                while True:
                    time.sleep(collector.step(options.every))
    return {
        "snapshots": collector.snapshots,
        "missed": collector.missed,
        "stations": len(collector.last.table) if collector.last else 0,
        "latest": _in_words(collector.last.second) if collector.last else None,
        "timezone": collector.collection.about.get("timezone"),
    }


@contextlib.contextmanager
def collecting(url: str, out: Location, options: FeedOptions, client: Client | None = None) -> Iterator["Collector"]:
    """Hold the folder, and yield its collector. A `client` answers in place of the network."""
    if not 1 <= options.every < np.inf:
        raise InputError(f"--every is {options.every}. Give a number of seconds from 1.")
    headers = parsed_headers(as_list(options.header) or os.environ.get(HEADER_VARIABLE, "").splitlines())
    own_files(out, COLLECTED)  # which refuses a folder of another kind
    with contextlib.closing(client or FeedClient(url, headers)) as opened, claimed(out, 10) as check:
        yield Collector(Feed(url, opened), Collection.open(out), check)


def _in_words(second: float) -> str:
    return datetime.fromtimestamp(int(second), UTC).isoformat()


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    """Whatever a feed's content does to its reader is the feed's fault, and costs no more than one snapshot."""
    try:
        yield
    except (FeedDownError, InputError):
        raise
    except Exception as error:
        raise MalformedError(f"The feed's {what} has content that cannot be read ({type(error).__name__}).") from error


@dataclass
class Collector:
    feed: Feed
    collection: Collection
    check: Check
    snapshots: int = 0
    missed: int = 0
    last: StatusSnapshot | None = None
    _asked_to_wait: float = 0  # by the last answers
    _kinds: dict[str, str] = field(default_factory=dict)  # of the vehicles, as the feed last gave them
    _said: set[str] = field(default_factory=set)

    def once(self) -> None:
        try:
            self._snapshot()
        except FeedDownError as error:
            if not 0 < error.retry_after <= LONGEST_WAIT_FOR_ONE:
                raise
            warn(f"{error} Trying again in {error.retry_after:.0f} seconds, as it asks.")
            time.sleep(error.retry_after)
            self._snapshot()

    def step(self, every: float) -> float:
        """Try for a snapshot, and return the seconds to wait for the next one."""
        started = time.monotonic()
        try:
            self._snapshot()
        except (FeedDownError, InputError) as error:
            if self.last is None and not isinstance(error, FeedDownError | MalformedError):
                raise  # probably the wrong address or key
            self.missed += 1
            self._asked_to_wait = max(self._asked_to_wait, getattr(error, "retry_after", 0))
            warn(f"No snapshot at {_in_words(time.time())}. {error}")
        return max(started + every - time.monotonic(), self._asked_to_wait)

    def _snapshot(self) -> None:
        self._asked_to_wait = 0
        now = int(time.time())
        with _reading("status"):
            document = self.feed.status()
            self._asked_to_wait = min(document.ttl, LONGEST_TTL)
            snapshot = self._usable_status(document)
        system, zone = self._system()
        stations = self._station_table(set(snapshot["station_id"]))

        self.check()
        self.collection.describe(system, zone)
        if stations is not None:
            self.collection.add_stations(stations)
        # Some feeds give no time, or one that stands still while their stations change.
        second = document.updated if document.updated and document.updated <= now + CLOCKS_DIFFER else now
        added = self.collection.add(snapshot, second)
        if added is False:
            second = now
            added = self.collection.add(snapshot, second)
        if added:
            self.snapshots += 1
        self.last = StatusSnapshot(snapshot, second)

    def _usable_status(self, document: Document) -> pd.DataFrame:
        by_type = counts_by_type(document)
        if any("vehicle_types_available" in station for station in document.stations):
            with self._optional("list of vehicle types"):
                types = {name for counts in by_type for name in counts or ()}
                self._kinds |= self.feed.vehicle_kinds(renew=not types <= self._kinds.keys())
        rows = snapshot_rows(document, self._kinds)
        table = snapshot_table(rows, by_type)[self._usable_rows(rows)]
        return self._one_for_each_id(table, "station_status")

    def _usable_rows(self, rows: StatusRows) -> np.ndarray:
        ids = np.array(rows.ids, object)
        has_id = ids != ""
        if not has_id.any():
            raise MalformedError(f"{rows.source} gives no station an id.")
        if not has_id.all():
            self._warn_once(f"{rows.source} has stations without an id. They are left out.")
        faulty = has_id & np.any(list(faulty_bikes(rows.bikes).values()), axis=0)
        if faulty.any():
            said = f"{rows.source} gives a negative or unreadable number of bicycles at {name_some(ids[faulty])}."
            if faulty[has_id].all():
                raise InputError(f"{said} Ask the feed's publisher to correct it.")
            self._warn_once(f"{said} They are left out of the snapshot.")
        if (rows.other_vehicles > 0).any() and not (rows.bikes > 0).any():
            self._warn_once(f"{rows.source} has cars or scooters, and no bicycles. Check that it is the right system.")
        return has_id & ~faulty

    def _one_for_each_id(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        is_earlier = table["station_id"].duplicated(keep="last")
        if is_earlier.any():
            self._warn_once(
                f"The feed's {name} has one id for several stations, and only the last of each is kept: "
                f"{name_some(table['station_id'][is_earlier].unique())}."
            )
        return table[~is_earlier]

    def _system(self) -> tuple[str | None, str | None]:
        """Its id and its time zone, as far as it gives them."""
        with self._optional("time zone"):
            document = self.feed.system()
            stated = document.get("timezone")
            zone = known_zone(str(stated))
            if zone is None:
                said = f"the unknown time zone '{str(stated)[:60]}'" if stated else "no time zone"
                self._warn_once(
                    f"{document.source} gives {said}. The times are kept in UTC, so give the city's zone with "
                    "`distfuse prepare --timezone`."
                )
            return identifier(document.get("system_id")) or None, zone.key if zone else None
        return None, None

    def _station_table(self, ids: set[str]) -> pd.DataFrame | None:
        with self._optional("station table"):
            known = self.collection.stations
            has_new_ids = known is None or not ids <= set(known["station_id"])
            return self._one_for_each_id(self.feed.stations(renew=has_new_ids), "station_information")
        return None

    @contextlib.contextmanager
    def _optional(self, what: str) -> Iterator[None]:
        try:
            with _reading(what):
                yield
        except (FeedDownError, InputError) as error:
            self._asked_to_wait = max(self._asked_to_wait, getattr(error, "retry_after", 0))
            self._warn_once(f"The feed's {what} could not be read, and the status is kept without it. {error}")

    def _warn_once(self, message: str) -> None:
        """For a lasting fault, which would otherwise fill the log with a line a minute."""
        if message not in self._said:
            self._said.add(message)
            warn(message)
