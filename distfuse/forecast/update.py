"""Updating a fitted forecaster with new counts. The profiles are fitted again, and the hyperparameters stay."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset, merged_covariates
from distfuse.data.panel import ABSENT
from distfuse.errors import InputError, warn
from distfuse.forecast.model import LONGEST_HORIZON_DAYS, ForecastModel
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.profiles import day_weights, fit_profiles
from distfuse.forecast.stations.ratios import RECENT_DAYS
from distfuse.history.days import Days, dates_until, day_of
from distfuse.history.outages import Outages, find_outages
from distfuse.history.period import ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.window import OUTAGE, Window, opening_hours
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.threads import one_blas_thread

STALE_AFTER = np.timedelta64(56, "D")
LONGEST_GAP = np.timedelta64(366, "D")


def update(blocks: Blocks, model: ForecastModel, dataset: Dataset, until: np.datetime64 | None = None) -> ForecastModel:
    """The dataset may hold only the new rows, or the old ones too. Those of the model's last weeks are replaced.

    The model must already be `for_stations` of the dataset. Its new origin is `until`, or else the counts' end.
    """
    source = dataset.source_of("counts")
    end = ObservedPeriod.of(blocks, source).end
    if end <= model.window.days.dates[0] or end > model.origin + LONGEST_GAP:
        raise InputError(
            f"{source} ends on {day_of(end - 1)}, far from the model's last day, {day_of(model.origin - 1)}. "
            "Check that it is the right model, or fit a new one."
        )
    if end <= model.origin:
        warn(f"{source} has no counts after the model's last hour, {pd.Timestamp(model.origin - 1)}.")
    origin = max(end, model.origin) if until is None else until
    if origin > model.hyperparameters.chosen_at + STALE_AFTER:
        chosen_on = day_of(model.hyperparameters.chosen_at)
        warn(f"The model's settings were chosen on {chosen_on}. A new fit would renew them.")
    ahead = np.timedelta64(LONGEST_HORIZON_DAYS + 1 if model.hyperparameters.station_effects else 0, "D")
    days = Days.of(dates_until(model.window.days.dates[0], origin + ahead), model.holidays)
    new = History(blocks, WindowSpec(days, origin, model.hyperparameters.station_effects)).window(days)
    covariates = merged_covariates(model.covariates, dataset.covariates, dataset.source_of("covariates"))
    with one_blas_thread():
        return _refitted(replace(model, covariates=covariates), _merged(model.window.laid_on(days), new), origin)


def _merged(old: Window, new: Window) -> Window:
    counts = np.where(new.counts != ABSENT, new.counts, np.where(old.counts == OUTAGE, 0, old.counts))
    if new.factors is None or old.factors is None:
        return replace(new, counts=counts)
    return replace(new, counts=counts, factors=np.where(np.isnan(new.factors), old.factors, new.factors))


def _refitted(model: ForecastModel, window: Window, origin: np.datetime64) -> ForecastModel:
    past = window[: len(dates_until(window.days.dates[0], origin))]
    known = model.outages.borne_out_by(window)
    known.mark(window)
    outages = Outages.join([known, find_outages(model.profiles, past.totals(model.profiles), past)])
    outages.mark(window)

    skipped = int((past.days.dates[0] - model.first_day).astype(int))
    totals = past.totals(model.profiles)
    counted = totals.counted
    # The day before the window has aged by the days that have come since.
    before, now = (day_weights(np.r_[True, days])[0] for days in (model.totals.counted[skipped:], counted))
    earlier, ratio, weights = model.earlier * (now / before), totals.ratio(), day_weights(counted)
    profiles = fit_profiles(earlier + past.cells(ratio, weights), model.hyperparameters.penalties, model.network)
    dropped = max(len(past.days) - RECENT_DAYS - 1, 0)
    return replace(
        model,
        origin=origin,
        profiles=profiles,
        window=window[dropped:],
        earlier=earlier + past[:dropped].cells(ratio[:dropped], weights[:dropped]),
        totals=past.totals(profiles).after(model.totals, skipped),
        outages=outages,
        opened=np.where(model.opened < past.days.dates[0], model.opened, opening_hours(past)),
    )


def for_stations(model: ForecastModel, stations: pd.DataFrame, source: str, own_graph: Graph | None) -> ForecastModel:
    """The model for another station table, and perhaps other edges. New stations start from their neighbours."""
    if stations.equals(model.stations) and own_graph is None:
        return model
    former = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])
    if not (known := former >= 0).any():
        raise InputError(f"{source} shares no station with the model. Check that it is the right model.")
    now = pd.Index(stations["station_id"]).get_indexer(model.stations["station_id"])
    if own_graph is None and model.network.own_graph:
        pairs = now[model.network.own_graph.pairs()]
        own_graph = Graph.from_pairs(pairs[(pairs >= 0).all(axis=1)], len(stations))
    network, is_known = Network(stations, None if own_graph else model.network.radius, own_graph), known[:, None, None]
    profiles, outages = model.profiles[former], model.outages
    return replace(
        model,
        network=network,
        profiles=np.where(is_known, profiles, network.mean_of_neighbours(profiles, known)),
        window=model.window.laid_on(model.window.days, former),
        earlier=CellTotals(model.earlier.counts[former] * is_known, model.earlier.exposure[former] * is_known),
        outages=replace(outages, station=now[outages.station]).where(now[outages.station] >= 0),
        opened=np.where(known, model.opened[former], np.datetime64("NaT", "h")),
    )
