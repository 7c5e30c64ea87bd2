"""The documents of a GBFS feed, versions 1 to 3, whether they are saved or come from a server."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from distfuse.errors import InputError
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.json import parse_json

EARLIEST_SECOND = 10**9
LATEST_SECOND = 4 * 10**9
MILLISECONDS_FROM = 10**11
DEEPEST_WRAPPING = 3  # people save a document inside a record of their own
# What vendors and archivists write in place of `last_updated`, the likeliest first.
_OTHER_TIMES = (
    r"(last)?update.*|(fetch|collect|retriev|scrap|poll|record|sav)ed(at)?",
    r".*(time|timestamp)|ts",
    r"date|created(at)?",
)


class MalformedError(InputError):
    """A document that is cut short, or is no GBFS at all. The next one may well be whole."""


@dataclass(frozen=True)
class Document:
    """Any part of the content may be lacking or of the wrong type, and is then taken to be absent."""

    source: str
    content: Any

    @classmethod
    def parse(cls, source: str, text: bytes) -> "Document":
        try:
            return cls(source, parse_json(text))
        except (ValueError, RecursionError):
            raise MalformedError(f"{source} is cut short, or is not JSON.") from None

    @cached_property
    def _objects(self) -> list[dict[str, Any]]:
        """The content, and then the objects inside it, level by level."""
        level = records([self.content])
        found = list(level)
        for _ in range(DEEPEST_WRAPPING):
            level = [inner for outer in level for inner in records(list(outer.values()))]
            found += level
        return found

    def get(self, name: str) -> Any:
        """The outermost field of that name, or None."""
        return next((found[name] for found in self._objects if name in found), None)

    @property
    def updated(self) -> int | None:
        """In seconds since 1970 in UTC, if it gives a time that can be right."""
        if second := unix_second(self.get("last_updated")):
            return second
        fields = [(plain(name), value) for found in self._objects for name, value in found.items()]
        others = (value for pattern in _OTHER_TIMES for name, value in fields if re.fullmatch(pattern, name))
        return next(filter(None, (unix_second(value, needs_zone=True) for value in others)), None)

    @property
    def ttl(self) -> float:
        """The seconds for which the document says that it will not change, or 0."""
        seconds = number(self.get("ttl"))
        return seconds if seconds > 0 else 0

    @cached_property
    def stations(self) -> list[dict[str, Any]]:
        return records(self.get("stations"))

    @property
    def links(self) -> dict[str, str]:
        """Of a gbfs.json, by the name of each feed. Before version 3 there is a list for each language."""
        data = self.get("data")
        if not isinstance(data, dict):
            return {}
        links: dict[str, str] = {}
        for language in records([data, data.get("en"), *data.values()]):
            for feed in records(language.get("feeds")):
                if isinstance(feed.get("url"), str):
                    links.setdefault(str(feed.get("name")).removesuffix(".json"), feed["url"])
        return links

    @property
    def systems(self) -> list[tuple[str, str]]:
        """Of a manifest.json or a gbfs_versions.json: words for each gbfs.json that it lists, and its address."""
        datasets = records(self.get("datasets")) or [{"versions": self.get("versions")}]
        return [
            (f"{dataset.get('system_id', 'the system')}, version {version.get('version')}", version["url"])
            for dataset in datasets
            for version in records(dataset.get("versions"))
            if isinstance(version.get("url"), str)
        ]


def records(listed: Any) -> list[dict[str, Any]]:
    """The objects in what should be a list of them."""
    return [item for item in listed if isinstance(item, dict)] if isinstance(listed, list) else []


def identifier(value: Any) -> str:
    """Empty unless it is text or a number."""
    return str(value) if isinstance(value, str | int) and not isinstance(value, bool) else ""


def number(value: Any) -> float:
    """NaN unless it is a finite number, or text that spells one."""
    if value is None or isinstance(value, bool):
        return math.nan
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return found if math.isfinite(found) else math.nan


def unix_second(value: Any, needs_zone: bool = False) -> int | None:
    """From seconds, milliseconds or ISO 8601, if it can be right. A time without a zone is UTC, if it is accepted."""
    second = number(value)
    if math.isnan(second) and isinstance(value, str):
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(value)
            if moment.tzinfo or not needs_zone:
                second = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if second >= MILLISECONDS_FROM:
        second /= 1000
    return int(second) if EARLIEST_SECOND <= second < LATEST_SECOND else None
