"""A view's answers as JSON. Each is made once, and only its age is added for a request."""

import functools
import gzip
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from distfuse.docks.running_out import SOON_HOURS
from distfuse.service.view import Content, View

KEPT_COMPRESSED = 8


@dataclass(frozen=True, eq=False)
class Encoded:
    second: int | None  # of the status behind it
    body: bytes  # a JSON object without its age
    etag: str  # a weak one, since the age is no change of the data

    @classmethod
    def of(cls, content: Content, second: int | None, view: View) -> "Encoded":
        about = {"as_of": view.as_text(second), "simulated": bool(view.results.dataset.get("simulated"))}
        body = json.dumps(about | content, separators=(",", ":"), allow_nan=False).encode()
        return cls(second, body, f'W/"{hashlib.blake2s(body, digest_size=12).hexdigest()}"')

    def with_age(self, age: int | None) -> bytes:
        return b'{"age_seconds":' + json.dumps(age).encode() + b"," + self.body[1:]


@functools.lru_cache(maxsize=KEPT_COMPRESSED)
def compressed(answer: Encoded, age: int | None) -> bytes:
    """An age lasts a second, in which many may ask."""
    return gzip.compress(answer.with_age(age), compresslevel=1)


class Answers:
    def __init__(self, view: View) -> None:
        self.view = view
        self._lists: dict[int, Encoded] = {}  # by the hours ahead of their risk
        self._features: dict[int, Encoded] = {}

    def prepare(self) -> "Answers":
        """Make the usual answers before any request waits for them."""
        _ = self.station_list(SOON_HOURS), self.station_features(SOON_HOURS), self.city_forecast, self.route_list
        self.station(next(iter(self._rows), ""))
        return self

    def station_list(self, hours: int) -> Encoded:
        if hours not in self._lists:
            self._lists[hours] = self.of_status(self.view.station_list(hours))
        return self._lists[hours]

    def station_features(self, hours: int) -> Encoded:
        if hours not in self._features:
            self._features[hours] = self.of_status(self.view.station_features(hours))
        return self._features[hours]

    def station(self, station_id: str) -> Encoded | None:
        row = self._rows.get(station_id)
        return None if row is None else self.of_status(self.view.station(row))

    @cached_property
    def _rows(self) -> dict[str, Content]:
        return {row["station_id"]: row for row in json.loads(self.station_list(SOON_HOURS).body)["stations"]}

    @cached_property
    def city_forecast(self) -> Encoded:
        return Encoded.of(self.view.city_forecast(), self.view.second_of("forecast"), self.view)

    @cached_property
    def route_list(self) -> Encoded:
        return Encoded.of(self.view.route_list(), self.view.second_of("routes"), self.view)

    def of_status(self, content: Content) -> Encoded:
        """Encode an answer that is as old as the snapshot."""
        return Encoded.of(content, self.view.status_second, self.view)
