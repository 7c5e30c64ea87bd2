"""Updating a fitted forecaster with new counts. The profiles are fitted again, and in time everything is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days, dates_until, day_of
from distfuse.calendars.events import Event
from distfuse.calendars.holidays import Holidays
from distfuse.data.blocks import Blocks
from distfuse.data.checks import service_hours
from distfuse.data.dataset import Dataset, merged_covariates, merged_stations
from distfuse.data.panel import ABSENT, HOURS_PER_DAY, hours_of
from distfuse.data.times import hour_in_words
from distfuse.errors import InputError, warn
from distfuse.forecast.city.constants import UPDATED_FILTER
from distfuse.forecast.fit import FEWEST_DAYS, fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import LONGEST_HORIZON_DAYS, ForecastModel, origin_at
from distfuse.forecast.rewinding import has_wrong_origin, rewound
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.profiles import day_weights, fit_profiles
from distfuse.forecast.stations.ratios import RECENT_DAYS
from distfuse.history.outages import Outages, find_outages
from distfuse.history.period import ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.spikes import Spikes, high_counts, lone_spikes
from distfuse.history.window import OUTAGE, Window, opening_hours
from distfuse.progress import log
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.stats.radii import recommended_radius
from distfuse.threads import one_blas_thread

STALE_AFTER = np.timedelta64(56, "D")
RENEWAL_DAYS = 365
RENEWAL_SHARE = 0.9  # of the model's days in that time, which a dataset must hold to be fitted anew
LONGEST_GAP = np.timedelta64(366, "D")


def update_model(
    blocks: Blocks,
    model: ForecastModel,
    dataset: Dataset,
    until: np.datetime64 | None = None,
    events: tuple[Event, ...] | None = None,
) -> ForecastModel:
    """The dataset may hold only the new rows, or the old ones too. Those of the model's last weeks are replaced.

    The model must already be `for_stations` of the dataset. Its new origin is `until`, or else the counts' end. Any
    `events` replace its own.
    """
    has_new_past = False
    if events is not None:
        model, has_new_past = _with_events(model, events)
    source, window = dataset.source_of("counts"), model.window
    period = ObservedPeriod.of(blocks, source, until)
    if period.hours[0] > model.origin + LONGEST_GAP:
        raise _far_apart(source, period.end, model)
    active = pd.Series((window.counts > 0).sum(axis=0).ravel(), hours_of(window.days.dates).ravel().astype(np.int64))
    period = period.without_strays(source, active)
    end = origin_at(period.end - dataset.last_hour_is_unfinished, model.timezone) if until is None else until
    was_wrong = has_wrong_origin(model, end)
    if was_wrong:
        warn(
            f"The model's origin, {hour_in_words(model.origin)}, came from stray counts or from hours that were not "
            f"observed. It is moved back to {hour_in_words(end)}."
        )
    is_stale = end > model.hyperparameters.chosen_at + STALE_AFTER
    if (is_stale or has_new_past or (was_wrong and end < model.origin - HOURS_PER_DAY)) and _has_the_history(
        period, model, end
    ):
        log.info("Choosing the model's settings again, from the whole history.")
        return _fitted_anew(blocks, model, dataset, end, until is not None)
    if end <= window.days.dates[0] or end > model.origin + LONGEST_GAP:
        raise _far_apart(source, end, model)
    if was_wrong:
        model = rewound(model, end)
    elif end <= model.origin:
        warn(f"{source} has no counts after the model's last hour, {pd.Timestamp(model.origin - 1)}.")
    if is_stale:
        warn(
            f"The model's settings were chosen on {day_of(model.hyperparameters.chosen_at)}. An update renews them "
            "when its dataset holds the history too, and not only the new counts."
        )

    origin, effects = max(end, model.origin), model.hyperparameters.station_effects
    ahead = np.timedelta64(LONGEST_HORIZON_DAYS + 1 if effects else 0, "D")
    days = Days.of(dates_until(window.days.dates[0], origin + ahead), model.calendar)
    new = History(blocks, WindowSpec(days, end, effects, local=window.local)).window(days)
    # A station that is left out for having had no trip counted zeros, unless the model has seen more in that hour.
    quiet = dataset.ids.isin(dataset.quiet)[:, None, None] & (new.counts >= 0).any(axis=0)
    old = model.window.laid_on(days)
    model.spikes.restore(old)
    merged = _merged(old, new, dataset, period.hours[0])
    merged.counts[quiet & (merged.counts == ABSENT) & ~np.isnat(model.opened)[:, None, None]] = 0
    merged.drop_zeros_outside(*service_hours(model.stations))
    covariates = merged_covariates(model.covariates, dataset.covariates, dataset.source_of("covariates"))
    with one_blas_thread():
        model = replace(model, covariates=covariates, estimated=model.estimated or dataset.estimated)
        version = UPDATED_FILTER.get(model.filter_version, model.filter_version)
        return _refitted(replace(model, filter_version=version), merged, origin)


def _with_events(model: ForecastModel, events: tuple[Event, ...]) -> tuple[ForecastModel, bool]:
    """And whether they change the past of single stations, which only a new fit can learn from."""
    changed = set(events) ^ set(model.calendar.events)
    calendar = replace(model.calendar, events=events)
    window = replace(model.window, local=model.hyperparameters.local_factors(calendar, model.stations))
    has_new_past = any(not event.is_for_filter and np.datetime64(event.start) < model.origin for event in changed)
    return replace(model, calendar=calendar, window=window), has_new_past


def _far_apart(source: str, end: np.datetime64, model: ForecastModel) -> InputError:
    return InputError(
        f"{source} ends on {day_of(end - 1)}, far from the model's last day, {day_of(model.origin - 1)}. "
        "Check that it is the right model, or fit a new one."
    )


def _has_the_history(period: ObservedPeriod, model: ForecastModel, end: np.datetime64) -> bool:
    """Whether a new fit on these counts would know as much as the model does, or a year of it."""
    known = model.first_day + np.flatnonzero(model.totals.counted)
    known = known[(known < day_of(end)) & (known >= day_of(end) - RENEWAL_DAYS)]
    return period.whole_days >= FEWEST_DAYS and np.isin(known, period.days).sum() >= RENEWAL_SHARE * len(known)


def _fitted_anew(
    blocks: Blocks, model: ForecastModel, dataset: Dataset, end: np.datetime64, of_arrivals: bool
) -> ForecastModel:
    """With the model's stations, graph, calendar and covariates."""
    ids = model.stations["station_id"]
    covariates = merged_covariates(model.covariates, dataset.covariates, dataset.source_of("covariates"))
    dataset = replace(
        dataset,
        stations=model.stations,
        covariates=covariates,
        timezone=model.timezone,
        planned=tuple(ids[model.planned]),
    )
    calendar = model.calendar
    calendar = replace(calendar, holidays=Holidays(code=calendar.holidays.code)) if calendar.holidays.code else calendar
    return fit_model(blocks, ForecastInputs(dataset, model.network, calendar), end if of_arrivals else None)


def _merged(old: Window, new: Window, dataset: Dataset, first_hour: np.datetime64) -> Window:
    before = np.where(old.counts == OUTAGE, 0, old.counts)
    counts = np.where(new.counts != ABSENT, new.counts, before)
    # A dataset that starts inside the window may begin with hours of which it has only a part, or with zeros for the
    # hours before its files. Until its totals first reach the model's, it cannot lower a count.
    if first_hour > old.days.dates[0]:
        theirs, ours = (np.where(new.counts != ABSENT, w.trips, 0).sum(axis=0).ravel() for w in (new, old))
        is_whole = (theirs > 0) & ((theirs >= ours) | (not dataset.from_trips))
        partial = ~np.logical_or.accumulate(is_whole).reshape(-1, HOURS_PER_DAY)
        counts[:, partial] = np.maximum(counts, before)[:, partial]
    if new.factors is None or old.factors is None:
        return replace(new, counts=counts)
    return replace(new, counts=counts, factors=np.where(np.isnan(new.factors), old.factors, new.factors))


def _refitted(model: ForecastModel, window: Window, origin: np.datetime64) -> ForecastModel:
    past = window[: len(dates_until(window.days.dates[0], origin))]
    spikes = lone_spikes(high_counts(past))
    spikes.leave_out(window)
    ids, listed = model.stations["station_id"], pd.MultiIndex.from_arrays([model.spikes.station, model.spikes.hour])
    spikes.where(~pd.MultiIndex.from_arrays([spikes.station, spikes.hour]).isin(listed)).warn(ids)
    known = model.outages.borne_out_by(window)
    known.mark(window)
    had_trips = model.earlier.counts.sum(axis=(1, 2)) > 0
    outages = Outages.join([known, find_outages(model.profiles, past.totals(model.profiles), past, had_trips)])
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
        spikes=Spikes.join([model.spikes.where(model.spikes.hour < past.days.dates[0]), spikes]),
        opened=np.where(model.opened < past.days.dates[0], model.opened, opening_hours(past)),
    )


def with_model_stations(dataset: Dataset, model: ForecastModel) -> Dataset:
    """A station that the new dataset does not list stays in the model, since it may only have been quiet or late."""
    ids = pd.Index(model.stations["station_id"])
    if not ids.isin(dataset.ids).any():
        source = dataset.source_of("stations")
        raise InputError(f"{source} shares no station with the model. Check that it is the right model.")
    stations = dataset.stations
    if not dataset.lists_quiet_stations:  # so its coordinates are those of a few trips
        stations = stations.set_index("station_id")
        stations.update(model.stations.set_index("station_id")[["lat", "lon"]])
        stations = stations.reset_index()
    stations = merged_stations(model.stations, stations, dataset.source_of("stations"), prefer_new=True)
    quiet = () if dataset.lists_quiet_stations else tuple(ids.difference(dataset.ids))
    return replace(dataset, stations=stations, quiet=quiet)


def for_stations(model: ForecastModel, dataset: Dataset, own_graph: Graph | None) -> ForecastModel:
    """The model for a dataset `with_model_stations`, and perhaps other edges. New stations start from neighbours."""
    stations, model = dataset.stations, replace(model, timezone=model.timezone or dataset.timezone)
    if stations.equals(model.stations) and own_graph is None:
        return model
    former = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])
    known = former >= 0
    if own_graph is None and model.network.own_graph:
        own_graph = Graph.from_pairs(model.network.own_graph.pairs(), len(stations))
    radius = model.network.radius or recommended_radius(stations)  # the stations may have gained coordinates
    network, is_known = Network(stations, None if own_graph else radius, own_graph), known[:, None, None]
    profiles = model.profiles[former]
    return replace(
        model,
        network=network,
        profiles=np.where(is_known, profiles, network.mean_of_neighbours(profiles, known)),
        window=model.window.laid_on(model.window.days, former),
        earlier=CellTotals(model.earlier.counts[former] * is_known, model.earlier.exposure[former] * is_known),
        planned=~known | model.planned[former],
        opened=np.where(known, model.opened[former], np.datetime64("NaT", "h")),
    )
