"""Fitting and updating the whole forecaster: the departures, then any arrivals, then the risk of the docks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.distributed.placement import choose_shards, cluster_address, outside_the_upload
from distfuse.docks.risk.model import with_new_status
from distfuse.errors import AlertCode, InputError, alert
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.stations.network import Network
from distfuse.forecast.update import for_stations, on_dataset_alone, update_model, with_model_stations
from distfuse.forecaster.arrivals import fit_arrivals
from distfuse.forecaster.corrections import correction_of
from distfuse.forecaster.fitted import FittedForecaster
from distfuse.forecaster.request import Request
from distfuse.ingest.edges import graph_of
from distfuse.ingest.events import read_events
from distfuse.ingest.holidays import holidays_given
from distfuse.options import ForecastOptions


def fit_forecaster(dataset: Dataset, arrival_counts: Dataset | None, options: ForecastOptions) -> FittedForecaster:
    """`dataset` counts the departures, and `arrival_counts` the arrivals at the same stations."""
    return _fitted(dataset, arrival_counts, ForecastInputs.of(dataset, options), options)


def _fitted(
    dataset: Dataset, arrival_counts: Dataset | None, inputs: ForecastInputs, options: ForecastOptions
) -> FittedForecaster:
    _tell_of_silence(dataset, arrival_counts)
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
        revision=dataset.revision,
    )


def _tell_of_silence(dataset: Dataset, arrival_counts: Dataset | None) -> None:
    if dataset.silent_since:
        alert(
            AlertCode.SILENT_CITY,
            f"The dataset has had no trips since {dataset.silent_since}, which is most unlikely, so the forecast "
            "starts from then. Check the export. If the system is really shut, say so with `prepare --shutdown`.",
        )
    elif arrival_counts and arrival_counts.silent_since:
        alert(
            AlertCode.SILENT_CITY,
            f"The dataset of arrivals has had no trips since {arrival_counts.silent_since}, which is most unlikely, "
            "so they are forecast without those hours. Append the same files to both datasets.",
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
    earlier: FittedForecaster,
    given: Dataset,
    arrivals_beside: Callable[[Dataset], Dataset | None],
    options: ForecastOptions,
) -> FittedForecaster:
    """Take in the `given` departures, and the arrivals that are read for their stations.

    If the dataset has been corrected, what the model saw of it may be false. It is then fitted anew.
    """
    origin = earlier.departures.origin
    earlier = replace(earlier, updated_from=max(origin, earlier.updated_from or origin))
    if correction := correction_of(given, earlier):
        alert(AlertCode.DATASET_CORRECTED, f"{correction} since the last forecast, so the model is fitted anew.")
        return _following(earlier, given, arrivals_beside, options)

    supersedes = given.revision is not None and given.revision.carries_on(earlier.revision)
    dataset = with_model_stations(replace(given, supersedes=supersedes), earlier.departures)
    arrival_counts = arrivals_beside(dataset)
    _tell_of_silence(dataset, arrival_counts)
    departures = _updated(earlier.departures, dataset, options, until=None)
    arrivals = None
    if earlier.arrivals and arrival_counts:
        arrival_counts = replace(arrival_counts, supersedes=supersedes and bool(departures.origin < origin))
        arrivals = _updated(earlier.arrivals, arrival_counts, options, until=departures.origin)
    is_older = earlier.revision is not None and earlier.revision.is_after(given.revision)
    return replace(
        earlier,
        departures=departures,
        arrivals=arrivals,
        risk=with_new_status(earlier.risk, dataset.status, departures, arrivals, supersedes),
        request=Request.of(options),
        source=dataset.without_counts(),
        revision=earlier.revision if is_older else given.revision or earlier.revision,
    )


def _following(
    earlier: FittedForecaster,
    given: Dataset,
    arrivals_beside: Callable[[Dataset], Dataset | None],
    options: ForecastOptions,
) -> FittedForecaster:
    dataset, inputs = on_dataset_alone(earlier.departures, given)
    if options.events is not None:
        inputs = replace(inputs, calendar=replace(inputs.calendar, events=read_events(options.events, dataset)))
    if graph := graph_of(options.edges, dataset, weighted=False):
        inputs = replace(inputs, network=Network(dataset.stations, None, graph))
    fitted = _fitted(dataset, arrivals_beside(dataset), inputs, options)
    return replace(fitted, writes_csv=earlier.writes_csv, updated_from=earlier.updated_from)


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
