"""A live feed's documents, each of which is fetched no more often than it can have changed."""

import time
from urllib.parse import urljoin

import pandas as pd

from distfuse.errors import InputError, name_some
from distfuse.ingest.collecting.client import FeedClient, shown
from distfuse.ingest.reading.json import flat_record
from distfuse.ingest.status.gbfs import Document

KEPT_SECONDS = 3600  # for the documents that seldom change
_STATION_COLUMNS = ["station_id", "name", "lat", "lon", "capacity", "short_name", "legacy_id", "external_id"]


class Feed:
    def __init__(self, url: str, client: FeedClient) -> None:
        self._url, self._client = url, client
        self._kept: dict[str, tuple[float, Document]] = {}

    def _fetch(self, url: str) -> Document:
        return Document.parse(shown(url), self._client.get(url))

    def _seldom(self, url: str, renew: bool = False) -> Document:
        when, document = self._kept.get(url, (0, None))
        if document is None or time.monotonic() - when >= max(document.ttl, 0 if renew else KEPT_SECONDS):
            document = self._fetch(url)
            self._kept[url] = time.monotonic(), document
        return document

    def _link(self, name: str) -> str:
        index = self._seldom(self._url)
        if name in (links := index.links):
            return urljoin(self._url, links[name])
        if not links:
            del self._kept[self._url]
            raise InputError(
                f"{index.source} is not a gbfs.json, which lists a system's feeds. Give the address of that."
            )
        dockless = " A system with only vehicle_status or free_bike_status has no stations to forecast."
        raise InputError(
            f"{index.source} has no {name} among its feeds: {name_some(links)}.{dockless * (name == 'station_status')}"
        )

    def status(self) -> Document:
        return self._fetch(self._link("station_status"))

    def system(self) -> Document:
        return self._seldom(self._link("system_information"))

    def stations(self, renew: bool) -> pd.DataFrame:
        """With every id by which trip files may know a station. One without docks has the capacity 0."""
        document = self._seldom(self._link("station_information"), renew)
        if not document.stations:
            raise InputError(f"{document.source} lists no stations.")
        given = pd.DataFrame(map(flat_record, document.stations)).drop_duplicates("station_id", keep="last")
        table = given.reindex(columns=[c for c in _STATION_COLUMNS if c in given or c in ("lat", "lon", "capacity")])
        for name in ("lat", "lon", "capacity"):
            table[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
        virtual = [str(own).lower() in ("true", "1") for own in given.get("is_virtual_station", [])]
        return table.assign(capacity=table["capacity"].mask(table["capacity"].isna() & (virtual or False), 0))
