"""Taking a snapshot of a feed again and again. Once it has worked, no fault of the feed ends the loop."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from distfuse.data.folders import own_files
from distfuse.data.locks import Check, claimed
from distfuse.data.storage import Location
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.collecting.client import FeedClient, FeedDownError, parsed_headers
from distfuse.ingest.collecting.feed import Feed
from distfuse.ingest.collecting.folder import COLLECTED, Collection
from distfuse.ingest.status.gbfs import Document, MalformedError, StatusSnapshot
from distfuse.ingest.status.tally import faulty_bikes, whole_docks
from distfuse.ingest.times.clocks import known_zone
from distfuse.options import CollectOptions, as_list
from distfuse.progress import log

HEADER_VARIABLE = "DISTFUSE_FEED_HEADER"
LONGEST_TTL = 3600  # a longer one is a mistake, for stations that change by the minute
LONGEST_WAIT_FOR_ONE = 120
CLOCKS_DIFFER = 300  # seconds by which a feed's time may be ahead of ours


def collect_feed(url: str, out: Location, options: CollectOptions) -> dict[str, Any]:
    """Until it is interrupted, or for one snapshot."""
    if not 1 <= options.every < np.inf:
        raise InputError(f"--every is {options.every}. Give a number of seconds from 1.")
    headers = parsed_headers(as_list(options.header) or os.environ.get(HEADER_VARIABLE, "").splitlines())
    own_files(out, COLLECTED)
    with contextlib.closing(FeedClient(url, headers)) as client, claimed(out, 10) as check:
        collector = _Collector(Feed(url, client), Collection.open(out), check)
        if options.once:
            collector.once()
        else:
            with contextlib.suppress(KeyboardInterrupt):
                collector.keep_going(options.every)
    about = {name: getattr(collector, name) for name in ("snapshots", "missed", "stations", "latest")}
    return about | {"timezone": collector.collection.about.get("timezone")}


def _in_words(second: float) -> str:
    return datetime.fromtimestamp(int(second), UTC).isoformat()


@dataclass
class _Collector:
    feed: Feed
    collection: Collection
    check: Check
    snapshots: int = 0
    missed: int = 0
    stations: int = 0
    latest: str | None = None
    _asked_to_wait: float = 0  # by the last answers

    def once(self) -> None:
        try:
            self._snapshot()
        except FeedDownError as error:
            if not 0 < error.retry_after <= LONGEST_WAIT_FOR_ONE:
                raise
            warn(f"{error} Trying again in {error.retry_after:.0f} seconds, as it asks.")
            time.sleep(error.retry_after)
            self._snapshot()

    def keep_going(self, every: float) -> None:
        log.info(f"Recording to {self.collection.folder}, until you stop it with Ctrl-C.")
        while True:
            started = time.monotonic()
            try:
                self._snapshot()
            except (FeedDownError, InputError) as error:
                if self.latest is None and not isinstance(error, FeedDownError | MalformedError):
                    raise  # probably the wrong address or key
                self.missed += 1
                self._asked_to_wait = max(self._asked_to_wait, getattr(error, "retry_after", 0))
                warn(f"No snapshot at {_in_words(time.time())}. {error}")
            time.sleep(max(started + every - time.monotonic(), self._asked_to_wait))

    def _snapshot(self) -> None:
        self._asked_to_wait = 0
        document = self.feed.status()
        self._asked_to_wait = min(document.ttl, LONGEST_TTL)
        snapshot, now, collection = _usable(document), int(time.time()), self.collection
        system, table = dict[str, Any](), None
        with self._optional("time zone"):
            system = self.feed.system().data
        with self._optional("station table"):
            is_listed = collection.stations is not None and set(snapshot.ids) <= set(collection.stations["station_id"])
            table = self.feed.stations(renew=not is_listed)
        self.check()
        zone = known_zone(str(system.get("timezone")))
        collection.describe(system.get("system_id") and str(system["system_id"]), zone.key if zone else None)
        if table is not None:
            collection.add_stations(table)
        # Some feeds give no time, or one that stands still while their stations change.
        second = document.updated if document.updated and document.updated <= now + CLOCKS_DIFFER else now
        if (added := collection.add(snapshot, second)) is False:
            added = collection.add(snapshot, second := now)
        self.snapshots += bool(added)
        self.stations, self.latest = len(snapshot.ids), _in_words(second)

    @contextlib.contextmanager
    def _optional(self, what: str) -> Iterator[None]:
        try:
            yield
        except (FeedDownError, InputError) as error:
            self._asked_to_wait = max(self._asked_to_wait, getattr(error, "retry_after", 0))
            warn(f"The feed's {what} could not be read, and the status is kept without it. {error}")


def _usable(document: Document) -> StatusSnapshot:
    given = document.status()
    kept = ~np.any(list(faulty_bikes(given.bikes).values()), axis=0)
    if not kept.all():
        named = name_some(itertools.compress(given.ids, ~kept))
        said = f"{document.source} gives a negative or unreadable number of bicycles at {named}."
        if not kept.any():
            raise InputError(f"{said} Ask the feed's publisher to correct it.")
        warn(f"{said} They are left out of the snapshot.")
    ids = list(itertools.compress(given.ids, kept))
    return StatusSnapshot(ids, given.bikes[kept], whole_docks(given.docks[kept]), given.renting[kept])
