"""Running a fit or an update in this process, or on a cluster when the options ask for one."""

from collections.abc import Callable
from typing import Any

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.distributed.placement import choose_shards, cluster_address, outside_the_upload
from distfuse.forecast.model import ForecastModel
from distfuse.options import ForecastOptions


def on_rows(dataset: Dataset, options: ForecastOptions, work: Callable[..., ForecastModel], *job: Any) -> ForecastModel:
    """Call `work(blocks, *job)`."""
    shards = choose_shards(dataset, options.shards)
    if not shards and options.address is None and cluster_address(None) is None:
        return work(LocalBlocks([dataset.read(future=True)]), *job)

    from distfuse.distributed.cluster import connect
    from distfuse.distributed.rows import ClusterRows

    with outside_the_upload(), connect(options.address, shards, options.launch_timeout) as cluster:
        return ClusterRows(cluster, dataset, shards, keep=not shards, future=True).run(work, *job)
