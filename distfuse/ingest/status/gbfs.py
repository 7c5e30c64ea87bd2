"""Reading the documents of a GBFS feed, versions 1 to 3, whether they are saved or come from a server."""

import contextlib
import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from distfuse.errors import InputError

EARLIEST_SECOND, MILLISECONDS_FROM = 10**9, 10**11
_NO = {"0", "0.0", "false", "f", "no", "n", "closed", "inactive", "out_of_service", "out of service", "not in service"}


class MalformedError(InputError):
    """A document that is cut short, or is no GBFS at all. The next one may well be whole."""


def means_no(value: object) -> bool:
    """Versions 1 and 2 of GBFS write their flags differently, and tables in yet other ways."""
    return str(value).strip().lower() in _NO


@dataclass(frozen=True)
class StatusSnapshot:
    """The numbers are as the feed gave them, and NaN where it gave none."""

    ids: list[str]
    bikes: np.ndarray
    docks: np.ndarray
    renting: np.ndarray


@dataclass(frozen=True)
class Document:
    source: str
    content: dict[str, Any]

    @classmethod
    def parse(cls, source: str, text: bytes) -> "Document":
        try:
            # Decimals stay text, or the id 5329.10 would lose its last digit.
            content = json.loads(text.decode(json.detect_encoding(text), "replace"), parse_float=str)
        except (ValueError, RecursionError):
            raise MalformedError(f"{source} is cut short, or is not JSON.") from None
        return cls(source, content if isinstance(content, dict) else {})

    @property
    def data(self) -> dict[str, Any]:
        return data if isinstance(data := self.content.get("data"), dict) else {}

    @property
    def updated(self) -> int | None:
        """In seconds since 1970 in UTC, if it gives a time that can be right."""
        given = self.content.get("last_updated")
        second = _number(given)
        if math.isnan(second):
            with contextlib.suppress(ValueError, OverflowError):
                moment = datetime.fromisoformat(str(given))
                second = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        second = second / 1000 if second >= MILLISECONDS_FROM else second
        return int(second) if EARLIEST_SECOND <= second < 4 * EARLIEST_SECOND else None

    @property
    def ttl(self) -> float:
        return ttl if (ttl := _number(self.content.get("ttl"))) > 0 else 0

    @property
    def stations(self) -> list[dict[str, Any]]:
        listed = self.data.get("stations")
        records = [own for own in listed if isinstance(own, dict)] if isinstance(listed, list) else []
        return [own for own in records if own.get("station_id") not in (None, "")]

    @property
    def is_status(self) -> bool:
        return any("num_bikes_available" in own or "num_vehicles_available" in own for own in self.stations)

    @property
    def links(self) -> dict[str, str]:
        """Of a gbfs.json, by the name of each feed. Before version 3 there is a list for each language."""
        lists = [
            own.get("feeds") for own in (self.data, self.data.get("en"), *self.data.values()) if isinstance(own, dict)
        ]
        feeds = [feed for own in lists if isinstance(own, list) for feed in own if isinstance(feed, dict)]
        return {
            str(f.get("name")).removesuffix(".json"): f["url"] for f in feeds[::-1] if isinstance(f.get("url"), str)
        }

    def status(self) -> StatusSnapshot:
        if not self.is_status:
            raise self.not_status()
        stations = list({str(own["station_id"]): own for own in self.stations}.values())
        return StatusSnapshot(
            [str(own["station_id"]) for own in stations],
            np.array([_number(own.get("num_vehicles_available", own.get("num_bikes_available"))) for own in stations]),
            np.array([_number(own.get("num_docks_available")) for own in stations]),
            np.array([not (means_no(own.get("is_renting")) or means_no(own.get("is_installed"))) for own in stations]),
        )

    def not_status(self) -> InputError:
        if "vehicles" in self.data or "bikes" in self.data:
            return InputError(
                f"{self.source} lists single vehicles, as vehicle_status and free_bike_status do, and not stations. "
                "The feed's station_status is needed."
            )
        if self.stations:
            return InputError(
                f"{self.source} lists stations without their bicycles. The feed's station_status is needed."
            )
        if "stations" in self.data:
            return InputError(f"{self.source} lists no stations. Check that the system has docks, and is running.")
        return MalformedError(f"{self.source} is not a GBFS station_status, which lists the stations under `data`.")


def _number(value: Any) -> float:
    try:
        return number if math.isfinite(number := float(value)) else math.nan
    except (TypeError, ValueError, OverflowError):
        return math.nan
