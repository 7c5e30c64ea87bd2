"""A live feed's documents, each of which is fetched no more often than it can have changed."""

import time
from dataclasses import dataclass
from urllib.parse import urlsplit

import pandas as pd

from distfuse.errors import InputError, name_some
from distfuse.ingest.collecting.client import Client, shown
from distfuse.ingest.reading.flags import yes_or_no
from distfuse.ingest.reading.json import flat_record
from distfuse.ingest.status.gbfs import Document, identifier, number
from distfuse.ingest.status.snapshots import is_status, vehicle_kinds

KEPT_SECONDS = 3600  # for the documents that seldom change
LONGEST_TTL = 300  # the specification allows no longer delay, whatever a feed says
MOST_SYSTEMS_SHOWN = 50
STATUS = "station_status"
_TEXTS = ("name", "short_name", "legacy_id", "external_id", "stationCode")
_NUMBERS = ("lat", "lon", "capacity")
_FLAGS = ("is_virtual_station", "is_valet_station")


@dataclass(frozen=True)
class _Fetched:
    document: Document
    etag: str | None
    when: float  # on the monotonic clock


class Feed:
    """`url` is the address of a gbfs.json, or of the station_status itself."""

    def __init__(self, url: str, client: Client) -> None:
        self._url = url
        self._client = client
        self._fetched: dict[str, _Fetched] = {}
        self._is_status_itself = False
        self._absent: dict[str, tuple[float, InputError]] = {}  # when each address was last refused, and why

    def _fetch(self, url: str) -> Document:
        earlier = self._fetched.get(url)
        answer = self._client.get(url, earlier.etag if earlier else None)
        if earlier and answer.body is None:
            document = earlier.document
        else:
            document = Document.parse(shown(url), answer.body or b"")
        self._fetched[url] = _Fetched(document, answer.etag, time.monotonic())
        return document

    def _seldom(self, url: str, renew: bool = False) -> Document:
        """Return a document that seldom changes. With `renew`, the kept one serves only for its own `ttl`."""
        if earlier := self._fetched.get(url):
            kept_for = min(earlier.document.ttl, LONGEST_TTL) if renew else KEPT_SECONDS
            if time.monotonic() - earlier.when < kept_for:
                return earlier.document
        if url in self._absent:
            when, refusal = self._absent[url]
            if time.monotonic() - when < KEPT_SECONDS:
                raise InputError(str(refusal))
        try:
            return self._fetch(url)
        except InputError as error:
            if self._is_status_itself:  # the address was only a guess, so it is not tried every minute
                self._absent[url] = time.monotonic(), error
            raise

    def _link(self, name: str) -> str | None:
        """The address of one of the system's feeds, or None if it has none of that name."""
        if not self._is_status_itself:
            link = self._seldom(self._url).links.get(name)
            return link and self._client.linked(link)
        # Without a gbfs.json, the other feeds can only be looked for beside this one.
        address = urlsplit(self._url)
        before, found, after = address.path.rpartition(STATUS)
        return address._replace(path=before + name + after).geturl() if found else None

    def _needed(self, name: str) -> str:
        if link := self._link(name):
            return link
        if self._is_status_itself:
            raise InputError(f"The address of its {name} is unknown. Give that of the system's gbfs.json.")
        index = self._fetched.pop(self._url).document  # so that a corrected one is seen at once
        raise _no_link(index, name)

    def status(self) -> Document:
        if self._is_status_itself:
            return self._fetch(self._url)
        index = self._seldom(self._url)
        if is_status(index):
            self._is_status_itself = True
            return index
        return self._fetch(self._needed(STATUS))

    def system(self) -> Document:
        return self._seldom(self._needed("system_information"))

    def vehicle_kinds(self, renew: bool) -> dict[str, str]:
        """Empty if the system does not list its types of vehicle."""
        link = self._link("vehicle_types")
        return vehicle_kinds(self._seldom(link, renew)) if link else {}

    def stations(self, renew: bool) -> pd.DataFrame:
        """A row for each record, with every id by which trip files may know the station."""
        document = self._seldom(self._needed("station_information"), renew)
        records = [flat_record(record) for record in document.stations if identifier(record.get("station_id"))]
        if not records:
            raise InputError(f"{document.source} lists no stations.")
        given = pd.DataFrame(records)
        table = given.filter(["station_id", *_TEXTS])
        for name in _NUMBERS:
            table[name] = [number(record.get(name)) for record in records]
        for name in _FLAGS:
            if name not in given:
                continue
            table[name] = pd.array([bool(yes_or_no(record.get(name))) for record in records], "boolean")
        return table


def _no_link(index: Document, name: str) -> InputError:
    if systems := index.systems:
        lines = [f"  {words}: {shown(url)}" for words, url in systems[:MOST_SYSTEMS_SHOWN]]
        if len(systems) > MOST_SYSTEMS_SHOWN:
            lines.append(f"  and {len(systems) - MOST_SYSTEMS_SHOWN:,} more, which the file itself lists")
        return InputError(
            "\n".join([f"{index.source} is a list of systems or versions. Give one of its addresses:", *lines])
        )
    if not index.links:
        return InputError(
            f"{index.source} is not a gbfs.json, which lists a system's feeds, nor a station_status with stations. "
            "Give the address of one of those."
        )
    said = f"{index.source} has no {name} among its feeds: {name_some(index.links)}."
    if name == STATUS:
        said += " A system with only vehicle_status or free_bike_status has no stations to forecast."
    return InputError(said)
