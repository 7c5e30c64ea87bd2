"""Blocks as Ray actors, which are replaced when they die."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayActorError
from threadpoolctl import threadpool_limits

from distfuse.data.panel import Panel
from distfuse.distributed.cluster import fetch
from distfuse.errors import RunError
from distfuse.progress import log
from distfuse.solver.block import Block, arguments_for
from distfuse.solver.threads import using_threads

MOST_REPLACEMENTS = 5  # of one actor within one call


@dataclass(frozen=True)
class Source:
    """How a worker comes by the rows of a range of stations."""

    stations: range
    read: Callable[[], Panel]


@ray.remote(num_cpus=1)
class Shard:
    def __init__(self, source: Source) -> None:
        self._source = source

    def __repr__(self) -> str:
        return f"stations {self._source.stations.start + 1} to {self._source.stations.stop}"

    def load(self) -> None:
        """Apart from the constructor, whose errors Ray reports as the actor's death."""
        threadpool_limits(1)
        self._block = Block(self._source.read())

    def call(self, method: str, arguments: list[Any]) -> Any:
        with using_threads(1):
            return getattr(self._block, method)(*arguments)


class ActorBlocks:
    """One actor for each source. Inside a trial they take the bundles of its placement group."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._training: tuple[Any, ...] | None = None
        self._actors: list[Any] = [None] * len(sources)
        self._preparing = [self._start(shard) for shard in range(len(sources))]

    def _start(self, shard: int) -> list[Any]:
        self._actors[shard] = Shard.remote(self._sources[shard])  # type: ignore[attr-defined]
        loading = self._actors[shard].load.remote()
        return [loading, self._send(shard, "train_on", self._training)] if self._training else [loading]

    def _pack(self, shard: int, arguments: tuple[Any, ...]) -> Any:
        """As one object, since each large argument would be a trip to the object store."""
        return ray.put(arguments_for(self._sources[shard].stations, arguments))

    def _send(self, shard: int, method: str, arguments: tuple[Any, ...]) -> Any:
        return self._actors[shard].call.remote(method, self._pack(shard, arguments))

    def call(self, method: str, *arguments: Any) -> list[Any]:
        if method == "train_on":
            self._training = arguments
        # All are packed first, or an actor that has begun would compete with the packing for the next.
        packed = [self._pack(shard, arguments) for shard in range(len(self._actors))]
        answers = [actor.call.remote(method, own) for actor, own in zip(self._actors, packed, strict=True)]
        return [self._receive(shard, answer, method, arguments) for shard, answer in enumerate(answers)]

    def _receive(self, shard: int, answer: Any, method: str, arguments: tuple[Any, ...]) -> Any:
        for _ in range(MOST_REPLACEMENTS):
            try:
                while self._preparing[shard]:
                    fetch(self._preparing[shard].pop(0))
                return fetch(answer)
            except RayActorError:
                log.info(f"Shard {shard + 1} was lost. Starting it again.")
                self._preparing[shard] = self._start(shard)
                answer = self._send(shard, method, arguments)
        raise RunError(f"Shard {shard + 1} died {MOST_REPLACEMENTS} times. If memory ran out, use more shards.")

    def close(self) -> None:
        for actor in self._actors:
            ray.kill(actor)
