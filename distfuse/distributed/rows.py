"""Reading a dataset's rows on a cluster's workers, and running functions where those rows are."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import ray

from distfuse.data.blocks import Blocks, LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.data.panel import Panel
from distfuse.distributed.actors import ActorBlocks, Source
from distfuse.distributed.cluster import Cluster, fetch
from distfuse.distributed.tasks import RETRIES, map_tasks, placement_for

ROWS_PER_READER = 8_000_000
FEWEST_ROWS_TO_SPREAD = 500_000  # on one machine, where a new worker's imports take seconds


# It asks for no CPU. When lost rows are read again, the trials that wait for them may hold every one.
@ray.remote(max_retries=RETRIES, num_cpus=0, scheduling_strategy="SPREAD")
def _read(dataset: Dataset, stations: range, future: bool) -> Panel:
    return dataset.read(stations, future)


class ClusterRows:
    """With `keep`, tasks read each block once into Ray's object store, and Ray reads it again if its node is lost.

    Without it each actor reads its own block, if it can see the files. On a private cluster, and with `small_here`
    on any, the driver reads rows that make one block. It then runs a single job itself, which saves a worker's start.
    """

    def __init__(
        self,
        cluster: Cluster,
        dataset: Dataset,
        shards: int,
        keep: bool,
        future: bool = False,
        small_here: bool = False,
    ) -> None:
        self.cluster, self.shards = cluster, shards
        self._size, self._here = dataset.counts.outline()[0], list[Panel]()
        ranges = dataset.split(shards or max(1, math.ceil(self._size / ROWS_PER_READER)))
        placement = placement_for(cluster, dataset.location is not None and not dataset.location.is_remote)
        if (cluster.private or small_here) and not shards and len(ranges) == 1:
            self._here = [dataset.read(future=future)]
            self._panels = [ray.put(self._here[0])]
            self.sources = [Source(ranges[0], partial(fetch, self._panels[0]))]
        elif keep or placement or dataset.location is None:
            shared = ray.put(dataset)
            self._panels = [_read.options(**placement).remote(shared, stations, future) for stations in ranges]
            self.sources = [Source(own, partial(fetch, panel)) for own, panel in zip(ranges, self._panels, strict=True)]
        else:
            self.sources = [Source(own, partial(dataset.read, own, future)) for own in ranges]

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.run_each(function, [arguments])[0]

    def run_each(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call `function(blocks, *job)`: here on actors if there are shards, and else in tasks, if those pay."""
        if self._here and (len(jobs) == 1 or self._size < FEWEST_ROWS_TO_SPREAD):
            return [function(LocalBlocks(self._here), *job) for job in jobs]
        if not self.shards:
            return list(self.map(function, jobs))
        with open_blocks(self.sources, self.shards) as blocks:
            return [function(blocks, *job) for job in jobs]

    def map(
        self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], *others: "ClusterRows"
    ) -> Iterator[Any]:
        """Call `function(blocks, *job)` in a task for each job, with the blocks of any `others` as further arguments.

        The rows must have been kept.
        """
        panels = [rows._panels for rows in (self, *others)]
        return map_tasks(partial(_on_local_blocks, function, list(map(len, panels))), jobs, list(chain(*panels)))


@contextlib.contextmanager
def open_blocks(sources: Sequence[Source], shards: int) -> Iterator[Blocks]:
    if shards:
        with contextlib.closing(ActorBlocks(sources)) as blocks:
            yield blocks
    else:
        yield LocalBlocks([source.read() for source in sources])


def _on_local_blocks(function: Callable[..., Any], sizes: list[int], job: tuple[Any, ...], *panels: Panel) -> Any:
    remaining = iter(panels)
    blocks, *others = (LocalBlocks(list(islice(remaining, size))) for size in sizes)
    return function(blocks, *job, *others)
