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
    """A dataset's rows in blocks, with a `Source` from which a worker gets each.

    With `keep`, tasks read each block once into Ray's object store, and Ray reads it again if its node is lost.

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
        self.cluster = cluster
        self.shards = shards
        self._row_count, _ = dataset.counts.outline()
        self._here: list[Panel] = []  # the one block, if the driver has read it
        readers = max(1, math.ceil(self._row_count / ROWS_PER_READER))
        ranges = dataset.split(shards or readers)
        reads_local_files = dataset.location is not None and not dataset.location.is_remote
        placement = placement_for(cluster, reads_local_files)
        if (cluster.private or small_here) and not shards and len(ranges) == 1:
            self._here = [dataset.read(future=future)]
            self._panels = [ray.put(self._here[0])]
            self.sources = [Source(ranges[0], partial(fetch, self._panels[0]))]
        elif keep or placement or dataset.location is None:
            shared = ray.put(dataset)
            self._panels = [_read.options(**placement).remote(shared, stations, future) for stations in ranges]
            self.sources = [
                Source(stations, partial(fetch, panel)) for stations, panel in zip(ranges, self._panels, strict=True)
            ]
        else:
            self.sources = [Source(stations, partial(dataset.read, stations, future)) for stations in ranges]

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.run_each(function, [arguments])[0]

    def run_each(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call `function(blocks, *job)`: here on actors if there are shards, and else in tasks, if those pay."""
        if self._here and (len(jobs) == 1 or self._row_count < FEWEST_ROWS_TO_SPREAD):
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
        by_dataset = [rows._panels for rows in (self, *others)]
        sizes = [len(panels) for panels in by_dataset]
        task = partial(_on_local_blocks, function, sizes)
        return map_tasks(task, jobs, inputs=list(chain(*by_dataset)))


@contextlib.contextmanager
def open_blocks(sources: Sequence[Source], shards: int) -> Iterator[Blocks]:
    """Yield the blocks on actors if there are shards, and otherwise read them into this process."""
    if shards:
        with contextlib.closing(ActorBlocks(sources)) as blocks:
            yield blocks
    else:
        yield LocalBlocks([source.read() for source in sources])


def _on_local_blocks(function: Callable[..., Any], sizes: list[int], job: tuple[Any, ...], *panels: Panel) -> Any:
    """Run one job of `ClusterRows.map`. `sizes` says how many of the panels belong to each dataset."""
    remaining = iter(panels)
    blocks, *others = (LocalBlocks(list(islice(remaining, size))) for size in sizes)
    return function(blocks, *job, *others)
