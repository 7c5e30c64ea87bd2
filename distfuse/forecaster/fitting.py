"""Fitting and updating the whole forecaster: the departures, then any arrivals, then the risk of the docks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.distributed.placement import choose_shards, cluster_address, outside_the_upload
from distfuse.docks.risk.model import with_new_status
from distfuse.errors import InputError
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.update import for_stations, update_model
from distfuse.forecaster.arrivals import fit_arrivals
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.request import Request
from distfuse.ingest.edges import graph_of
from distfuse.ingest.events import read_events
from distfuse.ingest.holidays import holidays_given
from distfuse.options import ForecastOptions


def fit_forecaster(dataset: Dataset, arrival_counts: Dataset | None, options: ForecastOptions) -> FittedForecaster:
    """`dataset` counts the departures, and `arrival_counts` the arrivals at the same stations."""
    inputs = ForecastInputs.of(dataset, options)
    departures = _on_rows(dataset, options, fit_model, inputs)
    arrivals = None
    if arrival_counts:
        arrivals = _on_rows(arrival_counts, options, fit_arrivals, inputs.for_counts(arrival_counts), departures.origin)
    return FittedForecaster(
        departures=departures,
        arrivals=arrivals,
        risk=with_new_status(None, dataset.status, departures, arrivals),
        request=Request.of(options),
        source=dataset.without_counts(),
    )


def check_update(earlier: FittedForecaster, has_arrivals: bool, options: ForecastOptions) -> None:
    """Refuse what only a new fit can change, before any data is read."""
    if options.holidays is not None:
        given = holidays_given(options.holidays)
        stored = earlier.departures.calendar.holidays
        if (given.code or given.dates) != (stored.code or stored.dates):
            raise InputError("The holidays differ from the model's. Leave them out, or fit a new model.")
    if earlier.arrivals and not has_arrivals:
        raise InputError("The model was fitted with arrivals. Give the new ones with --arrivals, or fit a new model.")
    if has_arrivals and not earlier.arrivals:
        raise InputError("The model was fitted without arrivals. Leave out --arrivals, or fit a new model.")


def update_forecaster(
    earlier: FittedForecaster, dataset: Dataset, arrival_counts: Dataset | None, options: ForecastOptions
) -> FittedForecaster:
    """The datasets must list the model's stations first, as `with_model_stations` makes them."""
    departures = _updated(earlier.departures, dataset, options, until=None)
    arrivals = None
    if arrival_counts and earlier.arrivals:
        arrivals = _updated(earlier.arrivals, arrival_counts, options, until=departures.origin)
    origin = earlier.departures.origin
    return replace(
        earlier,
        departures=departures,
        arrivals=arrivals,
        risk=with_new_status(earlier.risk, dataset.status, departures, arrivals),
        request=Request.of(options),
        source=dataset.without_counts(),
        updated_from=max(origin, earlier.updated_from or origin),
    )


def _updated(
    model: ForecastModel, dataset: Dataset, options: ForecastOptions, until: np.datetime64 | None
) -> ForecastModel:
    model = for_stations(model, dataset, graph_of(options.edges, dataset, weighted=False))
    events = None if options.events is None else read_events(options.events, dataset)
    return _on_rows(dataset, options, update_model, model, dataset.without_counts(), until, events)


def _on_rows(
    dataset: Dataset, options: ForecastOptions, work: Callable[..., ForecastModel], *job: Any
) -> ForecastModel:
    """Call `work(blocks, *job)` in this process, or on a cluster if the options ask for one."""
    shards = choose_shards(dataset, options.shards)
    if not shards and options.address is None and cluster_address(None) is None:
        return work(LocalBlocks([dataset.read(future=True)]), *job)

    from distfuse.distributed.cluster import connect
    from distfuse.distributed.rows import ClusterRows

    with outside_the_upload(), connect(options.address, shards, options.launch_timeout) as cluster:
        return ClusterRows(cluster, dataset, shards, keep=not shards, future=True).run(work, *job)
