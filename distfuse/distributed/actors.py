"""Keeping blocks of stations on Ray actors. An actor that dies is started again, and its call is repeated."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
from ray.exceptions import RayActorError
from threadpoolctl import threadpool_limits

from distfuse.data.blocks import BlockObjects
from distfuse.data.panel import Panel
from distfuse.distributed.cluster import fetch
from distfuse.errors import RunError
from distfuse.progress import log
from distfuse.threads import using_threads

T = TypeVar("T")
S = TypeVar("S")
MOST_REPLACEMENTS = 5  # of one actor within one call


@dataclass(frozen=True)
class Source:
    """How a worker comes by the rows of a range of stations."""

    stations: range
    read: Callable[[], Panel]


@ray.remote(num_cpus=1)
class Shard:
    """An actor that holds one block's rows, and the latest object that was built from them."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def __repr__(self) -> str:
        return f"stations {self._source.stations.start + 1} to {self._source.stations.stop}"

    def load(self) -> None:
        """Read the rows. The constructor does not, since Ray reports its errors as the actor's death."""
        threadpool_limits(1)
        self._panel = self._source.read()

    def apply(self, function: Callable[[Panel], T]) -> T:
        with using_threads(1):
            return function(self._panel)

    def build(self, constructor: Callable[[Panel], object]) -> None:
        self._object = self.apply(constructor)

    def call(self, method: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        with using_threads(1):
            return method(self._object, *arguments)


class ActorBlocks:
    """One actor for each source. Inside a trial they take the bundles of its placement group."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._constructor: Callable[[Panel], object] | None = None
        self._actors: list[Any] = [None] * len(sources)
        self._preparing = [self._start(shard) for shard in range(len(sources))]

    def _start(self, shard: int) -> list[Any]:
        """Start the shard's actor, and return the calls that make it ready."""
        name = f"shard-{shard + 1}-of-{len(self._sources)}-{secrets.token_hex(4)}"  # which must be unique
        actor = Shard.options(name=name).remote(self._sources[shard])  # type: ignore[attr-defined]
        self._actors[shard] = actor
        preparing = [actor.load.remote()]
        if self._constructor:
            preparing.append(actor.build.remote(self._constructor))
        return preparing

    def map(self, function: Callable[[Panel], T]) -> list[T]:
        return self._round_trip(lambda shard: self._actors[shard].apply.remote(function))

    def build(self, constructor: Callable[[Panel], S]) -> BlockObjects[S]:
        """An actor holds one object, so the actors themselves stand for the objects."""
        self._constructor = constructor
        self._round_trip(lambda shard: self._actors[shard].build.remote(constructor))
        return self

    def call(self, method: Callable[..., T], arguments_for: Callable[[slice], tuple[Any, ...]]) -> list[T]:
        # A block's arguments go as one object, since each large one would be a trip to the object store. All are stored
        # before any is sent, or an actor that has begun would compete with the storing of the next.
        parts = [slice(source.stations.start, source.stations.stop) for source in self._sources]
        stored = [ray.put(arguments_for(part)) for part in parts]
        return self._round_trip(lambda shard: self._actors[shard].call.remote(method, stored[shard]))

    def _round_trip(self, send: Callable[[int], Any]) -> list[Any]:
        """Send a call to every actor, and then wait for their answers."""
        answers = [send(shard) for shard in range(len(self._actors))]
        return [self._receive(shard, answer, send) for shard, answer in enumerate(answers)]

    def _receive(self, shard: int, answer: Any, send: Callable[[int], Any]) -> Any:
        """Wait for one actor's answer. If the actor is lost, start another and send the call again."""
        for _ in range(MOST_REPLACEMENTS):
            try:
                while self._preparing[shard]:
                    fetch(self._preparing[shard].pop(0))
                return fetch(answer)
            except RayActorError:
                log.info(f"Shard {shard + 1} was lost. Starting it again.")
                self._preparing[shard] = self._start(shard)
                answer = send(shard)
        raise RunError(f"Shard {shard + 1} died {MOST_REPLACEMENTS} times. If memory ran out, use more shards.")

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)
