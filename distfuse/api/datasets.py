"""The public functions that make and describe datasets: `collect`, `prepare`, `simulate` and `describe`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from distfuse.api.inputs import Data, dataset_of
from distfuse.api.parameters import checked, named, parameters_in_words
from distfuse.api.wording import for_python
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.options import CollectOptions, PrepareOptions, SimulateOptions, as_list


@for_python
def collect(url: str, out: PathLike, **options: Any) -> dict[str, Any]:
    """Record a GBFS feed until Ctrl-C, or `once`. The options and the result are those of `distfuse collect`."""
    from distfuse.ingest.collecting.loop import collect_feed

    if isinstance(headers := options.get("header"), Mapping):
        options["header"] = [f"{name}: {value}" for name, value in headers.items()]
    if not all(isinstance(own, str) for own in as_list(options.get("header"))):  # `checked` would print the key
        raise InputError("header is not text. Give it as 'Name: value', or as a dictionary.")
    return collect_feed(str(url), Location.of(out), checked(named(CollectOptions, options)))


@for_python
def prepare(trips: PathLike | Sequence[PathLike] | None, out: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """Turn an operator's files into a dataset. The options and the result are those of `distfuse prepare`.

    With `status`, the trips may be None. They are then estimated. Only a `dry_run` needs no `out`.
    """
    from distfuse.distributed.placement import cluster_address
    from distfuse.ingest.prepare import NOWHERE, prepare_dataset

    settings = checked(named(PrepareOptions, options))
    if not isinstance(trips, str | os.PathLike | list | tuple | set | Iterator | None):
        raise InputError(f"trips is a {type(trips).__name__}. Write it to a file, and give the path or a list of them.")
    if out is None and (settings.append or not settings.dry_run):
        raise InputError("The dataset's folder is missing. Give it with --out.")
    run = partial(prepare_dataset, as_list(trips), NOWHERE if out is None else Location.of(out), settings)
    if settings.address is None and cluster_address(None) is None:
        return run()

    from distfuse.distributed.cluster import connect
    from distfuse.distributed.tasks import map_files

    with connect(settings.address, 0, settings.launch_timeout) as cluster:
        return run(partial(map_files, cluster))


@for_python
def simulate(out: PathLike, **options: Any) -> None:
    """Write a simulated city as a dataset. The options are those of `distfuse simulate`."""
    from distfuse.ingest.simulation.city import simulate_city

    simulate_city(out, checked(named(SimulateOptions, options)))


@for_python
def describe(
    data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None
) -> dict[str, Any]:
    """A dataset's size, dates, zeros, quiet stations and neighbours, as `distfuse describe --json` gives them."""
    from distfuse.stats.description import describe_dataset

    return describe_dataset(dataset_of(data, stations, covariates))


collect.__doc__ = f"{collect.__doc__}{parameters_in_words(CollectOptions)}"
prepare.__doc__ = f"{prepare.__doc__}{parameters_in_words(PrepareOptions)}"
simulate.__doc__ = f"{simulate.__doc__}{parameters_in_words(SimulateOptions)}"
