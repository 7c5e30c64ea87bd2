"""Making and looking at datasets."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from distfuse.api.inputs import Data, dataset_of
from distfuse.data.storage import Location, PathLike
from distfuse.options import PrepareOptions, SimulateOptions


def prepare(trips: PathLike | Sequence[PathLike], out: PathLike, **options: Any) -> dict[str, Any]:
    """Turn an operator's files into a dataset. The options and the result are those of `distfuse prepare`."""
    from distfuse.distributed.placement import cluster_address
    from distfuse.ingest.prepare import prepare_dataset
    from distfuse.options import as_list

    settings = PrepareOptions(**options)
    run = partial(prepare_dataset, as_list(trips), Location.of(out), settings)
    if settings.address is None and cluster_address(None) is None:
        return run()

    from distfuse.distributed.cluster import connect
    from distfuse.distributed.tasks import map_files

    with connect(settings.address) as cluster:
        return run(partial(map_files, cluster))


def simulate(out: PathLike, **options: Any) -> None:
    """Write a simulated city as a dataset. The options are those of `distfuse simulate`."""
    from distfuse.data.simulation import simulate_city

    simulate_city(out, SimulateOptions(**options))


def describe(
    data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None
) -> dict[str, Any]:
    """A dataset's size, dates, zeros, quiet stations and neighbours, as `distfuse describe --json` gives them."""
    from distfuse.description import describe_dataset

    return describe_dataset(dataset_of(data, stations, covariates))
