"""Giving each saved snapshot its time on the city's clock, even if the feed's own is lacking or stands still."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from distfuse.errors import InputError, warn
from distfuse.ingest.status.gbfs import Document
from distfuse.ingest.status.rows import StatusRows
from distfuse.ingest.times.clocks import time_zone
from distfuse.ingest.times.grammar import DAY
from distfuse.ingest.times.reader import TimeReader


class SnapshotTimes:
    def __init__(self, zone: str | None, stated_zones: Callable[[], Iterable[tuple[str, str]]]) -> None:
        self._zone = time_zone(zone)
        self._stated_zones = stated_zones
        self._contents: dict[int, int] = {}  # a hash of the first snapshot that had each `last_updated`
        self._stood_still: list[str] = []

    def stamped(self, document: Document, rows: StatusRows) -> StatusRows | None:
        """The document's rows with their time, or None if it has none."""
        second = self._utc_second(document, rows)
        if second is None:
            return None
        if self._zone is None:
            raise self._no_zone(document)
        utc = pa.array([second], pa.timestamp("s", "UTC"))
        local = TimeReader(document.source, self._zone).read(utc).seconds
        return replace(rows, second=local.repeat(len(rows.station)))

    def _utc_second(self, document: Document, rows: StatusRows) -> int | None:
        updated = document.updated
        newest = _newest_report(rows)
        if updated is None or newest is None:
            return updated or newest
        content = hash(rows.bikes.tobytes() + rows.last_reported.tobytes())
        is_reused = self._contents.setdefault(updated, content) != content
        # The stations' clocks may be in another zone than the feed's, but not a day away.
        if newest > updated + DAY or (is_reused and newest > updated):
            self._stood_still.append(document.source)
            return newest
        return updated

    def _no_zone(self, document: Document) -> InputError:
        remedy = "Name the city's zone with --timezone, as in --timezone Europe/Oslo"
        for zone, source in self._stated_zones():
            return InputError(f"{source} has the time zone '{zone}', which does not exist. {remedy}.")
        return InputError(
            f"{document.source} has its time in UTC. {remedy}, or give the feed's system_information.json too."
        )

    def check(self) -> None:
        if self._stood_still:
            warn(
                f"In {len(self._stood_still):,} snapshot(s), such as one in {self._stood_still[0]}, `last_updated` "
                "stands still while the stations change. They get the time of their newest `last_reported`."
            )


def _newest_report(rows: StatusRows) -> int | None:
    """Return the latest `last_reported`, apart from that of any station whose clock is far ahead of the rest."""
    heard = rows.last_reported[~np.isnan(rows.last_reported)]
    if not len(heard):
        return None
    upper_quartile = np.quantile(heard, 0.75, method="lower")
    return int(heard[heard <= upper_quartile + DAY].max())
