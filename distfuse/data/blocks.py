"""Reaching a dataset's rows, which are held in blocks of consecutive stations.

The rows may be too large for one machine, so code sends a function to each block and gets back a small result.
`LocalBlocks` does that in this process, and `distributed.actors.ActorBlocks` on Ray actors.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, Protocol, TypeVar, TypeVarTuple

from distfuse.data.panel import Panel
from distfuse.threads import in_threads, is_large, parts_of

T = TypeVar("T")
S = TypeVar("S")
S_co = TypeVar("S_co", covariant=True)
Arguments = TypeVarTuple("Arguments")


class BlockObjects(Protocol[S_co]):
    """One object for each block, kept where that block's rows are."""

    def call(
        self, method: Callable[[S_co, *Arguments], T], arguments_for: Callable[[slice], tuple[*Arguments]]
    ) -> list[T]:
        """Call a method of each object. `arguments_for` is given a block's stations, so it can send only their part."""


class Blocks(Protocol):
    """Every list of answers is in the order of the stations."""

    def map(self, function: Callable[[Panel], T]) -> list[T]:
        """Apply a function to each block's rows."""

    def build(self, constructor: Callable[[Panel], S]) -> BlockObjects[S]:
        """Make an object from each block's rows, for repeated calls. Only the latest objects may be called.

        A call must not change what an object later answers, since a lost one is restored by constructing it again.
        """


class LocalBlocks:
    """Blocks in this process, which are worked on by threads."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        self._panels = panels

    @classmethod
    def for_threads(cls, panel: Panel) -> "LocalBlocks":
        """Cut the panel into blocks of a size that suits a thread."""
        parts = parts_of(len(panel.stations), work=4 if panel.covariates or panel.has_row_exposure else 0.5)
        return cls([panel.of(panel.stations[part]) for part in parts])

    def map(self, function: Callable[[Panel], T]) -> list[T]:
        stations = sum(len(panel.stations) for panel in self._panels)
        return in_threads([partial(function, panel) for panel in self._panels], only_if=is_large(stations))

    def build(self, constructor: Callable[[Panel], S]) -> BlockObjects[S]:
        return _LocalObjects(self.map(constructor), [panel.stations for panel in self._panels])


class HourlyBlocks:
    """Other blocks, whose steps divide an hour, as if they were hourly."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def map(self, function: Callable[[Panel], T]) -> list[T]:
        return self._blocks.map(partial(_by_hour, function))

    def build(self, constructor: Callable[[Panel], S]) -> BlockObjects[S]:
        return self._blocks.build(partial(_by_hour, constructor))


def _by_hour(function: Callable[[Panel], T], panel: Panel) -> T:
    return function(panel.by_hour())


class _LocalObjects(Generic[S]):
    def __init__(self, objects: list[S], ranges: list[range]) -> None:
        self._objects = objects
        self._parts = [slice(stations.start, stations.stop) for stations in ranges]
        self._stations = sum(map(len, ranges))

    def call(
        self, method: Callable[[S, *Arguments], T], arguments_for: Callable[[slice], tuple[*Arguments]]
    ) -> list[T]:
        jobs = [
            partial(method, block_object, *arguments_for(part))
            for block_object, part in zip(self._objects, self._parts, strict=True)
        ]
        return in_threads(jobs, only_if=is_large(self._stations))
