"""Updating a fitted model with new counts. `model.py` defines the terms.

An update usually sees only the new counts, and keeps the hyperparameters. The caller first brings the dataset and the
model onto the same stations, by `with_model_stations` and `for_stations`. Then `update_model` takes these steps:

1. It finds where the new counts end, which is the new origin. An old origin that came from stray counts is moved back.
2. It fits a new model and is done, if the dataset holds the history too and there is a reason: the hyperparameters are
   out of date, past events at single stations have changed, or the origin was more than a day wrong.
3. Otherwise it lays the new counts over the model's window, and looks for spikes, outages and contradicted events.
4. It fits the profiles again, to the window and to the earlier sums, which now weigh less because they are older.
5. It moves the window on, adding the days that leave it to the earlier sums, and extends the city's totals.

The city's filter needs no step, since a model runs it over its totals when it is first asked for a forecast.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, dates_until, day_of, days_between
from distfuse.calendars.events import Event
from distfuse.calendars.holidays import Holidays
from distfuse.data.blocks import Blocks
from distfuse.data.checks import service_hours
from distfuse.data.dataset import Dataset, merged_covariates, merged_stations
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.errors import AlertCode, InputError, alert, warn
from distfuse.forecast.city.constants import UPDATED_FILTER
from distfuse.forecast.contradictions import judged_events
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import KEPT_DAYS, LONGEST_HORIZON_DAYS, ForecastModel, origin_at
from distfuse.forecast.rewinding import has_wrong_origin, rewound
from distfuse.forecast.stations.network import Network
from distfuse.forecast.stations.profiles import day_weights, fit_profiles
from distfuse.history.outages import Outages, find_outages
from distfuse.history.period import FEWEST_DAYS, ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.spikes import Spikes, high_counts, lone_spikes
from distfuse.history.window import OUTAGE, Window, opening_hours
from distfuse.progress import log
from distfuse.stats.cells import CellTotals
from distfuse.stats.graph import Graph
from distfuse.stats.radii import recommended_radius
from distfuse.threads import one_blas_thread

STALE_AFTER = np.timedelta64(56, "D")  # hyperparameters this old are chosen again, if the dataset allows it
RENEWAL_DAYS = 365
RENEWAL_SHARE = 0.9  # of the model's days in that time, which a dataset must hold to be fitted anew
LONGEST_GAP = np.timedelta64(366, "D")  # from the model's origin to the new counts


def update_model(
    blocks: Blocks,
    model: ForecastModel,
    dataset: Dataset,
    until: np.datetime64 | None = None,
    events: tuple[Event, ...] | None = None,
) -> ForecastModel:
    """Return the model with the counts in `blocks` taken in.

    They may be only the new rows, or the old ones too. Those of the model's last weeks are replaced. The model must
    already be `for_stations` of the dataset. Its new origin is `until`, or else the counts' end. Any `events` replace
    its own.
    """
    is_history_altered = False
    if events is not None:
        is_history_altered = _events_alter_history(events, model)
        judged_before = {event: event for event in model.calendar.events}
        model = _with_events(model, tuple(judged_before.get(event, event) for event in events))

    source = dataset.source_of("counts")
    period = _period_of_new_counts(blocks, model, source, until)
    end = origin_at(period.end - dataset.last_hour_is_unfinished, model.timezone) if until is None else until
    was_wrong = has_wrong_origin(model, end)
    if dataset.supersedes and end < model.origin:  # it no longer believes its last hours, and has said so
        was_wrong = True
    elif was_wrong:
        warn(
            f"The model's origin, {hour_in_words(model.origin)}, came from stray counts or from hours that were not "
            f"observed. It is moved back to {hour_in_words(end)}."
        )

    is_stale = end > model.hyperparameters.chosen_at + STALE_AFTER
    was_far_wrong = was_wrong and end < model.origin - HOURS_PER_DAY
    wants_new_fit = is_stale or is_history_altered or was_far_wrong
    if wants_new_fit and _has_the_history(period, model, end):
        log.info("Choosing the model's settings again, from the whole history.")
        return _fitted_anew(blocks, model, dataset, until)

    if end <= model.window.days.dates[0] or end > model.origin + LONGEST_GAP:
        raise _far_apart(source, end, model)
    if was_wrong:
        model = rewound(model, end)
    elif end <= model.origin and not dataset.silent_since:  # which has an alert of its own
        alert(
            AlertCode.NO_NEW_COUNTS,
            f"{source} has no counts after the model's last hour, {pd.Timestamp(model.origin - 1)}.",
        )
    if is_stale:
        warn(
            f"The model's settings were chosen on {day_of(model.hyperparameters.chosen_at)}. An update renews them "
            "when its dataset holds the history too, and not only the new counts."
        )

    origin = max(end, model.origin)
    new = _new_counts(blocks, model, end, origin)
    window = _laid_over_window(new, model, dataset, first_hour=period.hours[0])
    model = replace(
        model,
        covariates=_covariates_of_both(model, dataset),
        estimated=model.estimated or dataset.estimated,
        filter_version=UPDATED_FILTER.get(model.filter_version, model.filter_version),
    )
    model = _with_events(model, judged_events(model.calendar.events, window, model.profiles, dataset.ids, origin))
    with one_blas_thread():
        return _refitted(model, replace(window, local=model.window.local), origin)


def _events_alter_history(events: tuple[Event, ...], model: ForecastModel) -> bool:
    """Say whether these events change the past of single stations, which only a new fit can learn from."""
    changed = set(events) ^ set(model.calendar.events)
    return any(not event.is_for_filter and np.datetime64(event.start) < model.origin for event in changed)


def _with_events(model: ForecastModel, events: tuple[Event, ...]) -> ForecastModel:
    calendar = replace(model.calendar, events=events)
    local = model.hyperparameters.local_factors(calendar, model.stations)
    return replace(model, calendar=calendar, window=replace(model.window, local=local))


def _period_of_new_counts(
    blocks: Blocks, model: ForecastModel, source: str, until: np.datetime64 | None
) -> ObservedPeriod:
    """Find the hours with counts. A few hours cannot show which of them are strays, so the model's window helps."""
    period = ObservedPeriod.of(blocks, source, until)
    if period.hours[0] > model.origin + LONGEST_GAP:
        raise _far_apart(source, period.end, model)
    hours = hours_of(model.window.days.dates).ravel().astype(np.int64)
    active_stations = (model.window.counts > 0).sum(axis=0).ravel()
    return period.without_strays(source, pd.Series(active_stations, hours))


def _far_apart(source: str, end: np.datetime64, model: ForecastModel) -> InputError:
    return InputError(
        f"{source} ends on {day_of(end - 1)}, far from the model's last day, {day_of(model.origin - 1)}. "
        "Check that it is the right model, or fit a new one."
    )


def _covariates_of_both(model: ForecastModel, dataset: Dataset) -> pd.DataFrame:
    return merged_covariates(model.covariates, dataset.covariates, dataset.source_of("covariates"))


def _has_the_history(period: ObservedPeriod, model: ForecastModel, end: np.datetime64) -> bool:
    """Say whether a new fit on these counts would know as much as the model does, or a year of it."""
    known = model.first_day + np.flatnonzero(model.totals.counted)
    known = known[(known < day_of(end)) & (known >= day_of(end) - RENEWAL_DAYS)]
    return period.whole_days >= FEWEST_DAYS and np.isin(known, period.days).sum() >= RENEWAL_SHARE * len(known)


def on_dataset_alone(model: ForecastModel, dataset: Dataset) -> tuple[Dataset, ForecastInputs]:
    """Return what a new fit needs to forget all that the model has seen, and keep all that the user has told it."""
    is_planned = model.planned & np.isnat(model.opened) & ~model.stations["station_id"].isin(dataset.ids).to_numpy()
    stations = dataset.stations
    if is_planned.any():
        stations = merged_stations(stations, model.stations[is_planned], dataset.source_of("stations"))
    dataset = replace(
        dataset,
        stations=stations,
        covariates=_covariates_of_both(model, dataset),
        timezone=model.timezone or dataset.timezone,
        planned=(*dataset.planned, *model.stations["station_id"][is_planned]),
    )
    graph = model.network.own_graph
    if graph:
        edges = graph.table(model.stations["station_id"])
        graph = Graph.from_table(edges[edges.isin(dataset.ids).all(axis=1)], stations["station_id"])
    network = Network(stations, None if graph else recommended_radius(stations), graph)
    events = tuple(event for event in model.calendar.events if event.station_id in (None, *dataset.ids))
    return dataset, ForecastInputs(dataset.without_counts(), network, replace(_unsettled(model), events=events))


def _unsettled(model: ForecastModel) -> CityCalendar:
    """Return the model's calendar for a new fit, which settles the holidays' dates again."""
    code = model.calendar.holidays.code
    return replace(model.calendar, holidays=Holidays(code=code)) if code else model.calendar


def _fitted_anew(blocks: Blocks, model: ForecastModel, dataset: Dataset, until: np.datetime64 | None) -> ForecastModel:
    """Fit a new model to the dataset, with the old one's stations, graph, calendar and covariates."""
    dataset = replace(
        dataset,
        stations=model.stations,
        covariates=_covariates_of_both(model, dataset),
        timezone=model.timezone,
        planned=tuple(model.stations["station_id"][model.planned]),
    )
    return fit_model(blocks, ForecastInputs(dataset, model.network, _unsettled(model)), until)


def _new_counts(blocks: Blocks, model: ForecastModel, end: np.datetime64, origin: np.datetime64) -> Window:
    """Read the counts before `end`, on the days from the start of the model's window to the new origin."""
    effects = model.hyperparameters.station_effects
    # A forecast needs the per-station covariates of the days to come.
    ahead = np.timedelta64(LONGEST_HORIZON_DAYS + 1 if effects else 0, "D")
    dates = dates_until(model.window.days.dates[0], origin + ahead)
    days = Days.of(dates, model.calendar)
    spec = WindowSpec(days=days, end=end, factors=effects, local=model.window.local)
    return History(blocks, spec).window(days)


def _laid_over_window(new: Window, model: ForecastModel, dataset: Dataset, first_hour: np.datetime64) -> Window:
    """Return the new counts, and the model's where there are none. Spikes and outages are counts again, to be judged.

    `first_hour` is the dataset's first with a count.
    """
    old = model.window.laid_on(new.days)
    model.spikes.restore(old)
    if dataset.supersedes:  # so an hour that it lacks is one that it has taken back
        old.counts[:, hours_of(old.days.dates) >= first_hour] = ABSENT
    merged = replace(new, counts=_merged_counts(old, new, first_hour, dataset.from_trips))
    if new.factors is not None and old.factors is not None:
        merged = replace(merged, factors=np.where(np.isnan(new.factors), old.factors, new.factors))

    # A station that is left out for having had no trip counted zeros, unless the model has seen more in that hour.
    was_quiet = dataset.ids.isin(dataset.quiet) & ~np.isnat(model.opened)
    is_observed = (new.counts >= 0).any(axis=0)
    merged.counts[was_quiet[:, None, None] & is_observed & (merged.counts == ABSENT)] = 0
    merged.drop_zeros_outside(*service_hours(model.stations))
    return merged


def _merged_counts(old: Window, new: Window, first_hour: np.datetime64, from_trips: bool) -> np.ndarray:
    old_counts = np.where(old.counts == OUTAGE, 0, old.counts)
    counts = np.where(new.counts != ABSENT, new.counts, old_counts)
    # A dataset that starts inside the window may begin with hours of which it has only a part, or with zeros for the
    # hours before its files. Until its totals first reach the model's, it cannot lower a count.
    if first_hour > old.days.dates[0]:
        new_totals = np.where(new.counts != ABSENT, new.trips, 0).sum(axis=0).ravel()
        old_totals = np.where(new.counts != ABSENT, old.trips, 0).sum(axis=0).ravel()
        is_whole = new_totals > 0
        if from_trips:
            is_whole &= new_totals >= old_totals
        is_partial = ~np.logical_or.accumulate(is_whole).reshape(-1, HOURS_PER_DAY)
        counts[:, is_partial] = np.maximum(counts, old_counts)[:, is_partial]
    return counts


def _refitted(model: ForecastModel, window: Window, origin: np.datetime64) -> ForecastModel:
    """Return the model as of the new origin. `window` starts on the same day as the model's, and has the new counts."""
    start = window.days.dates[0]
    past = window[: len(dates_until(start, origin))]  # a view, so what is marked in the window is marked in it too
    spikes = _leave_out_spikes(model, window, past)
    outages = _mark_outages(model, window, past)

    earlier_days = days_between(model.first_day, start)
    totals = past.totals(model.profiles)
    level = totals.ratio()
    weights = day_weights(totals.counted)
    earlier = model.earlier * _ageing(model.totals.counted[earlier_days:], totals.counted)
    profiles = fit_profiles(earlier + past.cells(level, weights), model.hyperparameters.penalties, model.network)

    leaving = max(len(past.days) - KEPT_DAYS, 0)  # how many days leave the window
    return replace(
        model,
        origin=origin,
        profiles=profiles,
        window=window[leaving:],
        earlier=earlier + past[:leaving].cells(level[:leaving], weights[:leaving]),
        totals=past.totals(profiles).after(model.totals, earlier_days),
        outages=outages,
        spikes=spikes,
        opened=np.where(model.opened < start, model.opened, opening_hours(past)),
    )


def _leave_out_spikes(model: ForecastModel, window: Window, past: Window) -> Spikes:
    """Take the spikes out of the window, and warn of the new ones. Return them with the model's from before it."""
    spikes = lone_spikes(high_counts(past))
    spikes.leave_out(window)
    found = pd.MultiIndex.from_arrays([spikes.station, spikes.hour])
    known = pd.MultiIndex.from_arrays([model.spikes.station, model.spikes.hour])
    spikes.where(~found.isin(known)).warn(model.stations)
    earlier_spikes = model.spikes.where(model.spikes.hour < window.days.dates[0])
    return Spikes.join([earlier_spikes, spikes])


def _mark_outages(model: ForecastModel, window: Window, past: Window) -> Outages:
    """Mark in the window the model's outages that still hold, and then any new ones. Return them all."""
    known = model.outages.borne_out_by(window)
    known.mark(window)
    had_trips = model.earlier.counts.sum(axis=(1, 2)) > 0
    found = find_outages(model.profiles, past.totals(model.profiles), past, had_trips)
    outages = Outages.join([known, found])
    outages.mark(window)
    return outages


def _ageing(counted_before: np.ndarray, counted_now: np.ndarray) -> float:
    """Return the factor by which the earlier sums have lost weight, which is that of the day before the window.

    The arguments say which of the window's days have trips, before the update and after it.
    """
    weight_before = day_weights(np.r_[True, counted_before])[0]
    weight_now = day_weights(np.r_[True, counted_now])[0]
    return weight_now / weight_before


def with_model_stations(dataset: Dataset, model: ForecastModel) -> Dataset:
    """Return the dataset on the model's stations and any new ones.

    A station that the dataset does not list stays in the model, since it may only have been quiet or late.
    """
    ids = pd.Index(model.stations["station_id"])
    source = dataset.source_of("stations")
    if not ids.isin(dataset.ids).any():
        raise InputError(f"{source} shares no station with the model. Check that it is the right model.")
    stations = dataset.stations
    if not dataset.lists_quiet_stations:  # so its coordinates are those of a few trips
        stations = stations.set_index("station_id")
        stations.update(model.stations.set_index("station_id")[["lat", "lon"]])
        stations = stations.reset_index()
    stations = merged_stations(model.stations, stations, source, prefer_new=True)
    quiet = () if dataset.lists_quiet_stations else tuple(ids.difference(dataset.ids))
    return replace(dataset, stations=stations, quiet=quiet)


def for_stations(model: ForecastModel, dataset: Dataset, own_graph: Graph | None) -> ForecastModel:
    """Return the model on the stations of a dataset `with_model_stations`, and with the user's new graph if any.

    A new station starts with its neighbours' profile, and no counts.
    """
    stations = dataset.stations
    model = replace(model, timezone=model.timezone or dataset.timezone)
    if stations.equals(model.stations) and own_graph is None:
        return model
    network = _network_on(stations, model.network, own_graph)
    former = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])  # positions; -1 if new
    known = former >= 0
    known_cells = known[:, None, None]
    profiles = model.profiles[former]
    return replace(
        model,
        network=network,
        profiles=np.where(known_cells, profiles, network.mean_of_neighbours(profiles, known)),
        window=model.window.laid_on(model.window.days, former),
        earlier=CellTotals(model.earlier.counts[former] * known_cells, model.earlier.exposure[former] * known_cells),
        planned=~known | model.planned[former],
        opened=np.where(known, model.opened[former], np.datetime64("NaT", "h")),
    )


def _network_on(stations: pd.DataFrame, former: Network, own_graph: Graph | None) -> Network:
    """Join the stations by the user's new graph, or else in the way that the former network did."""
    if own_graph is None and former.own_graph:
        own_graph = Graph.from_pairs(former.own_graph.pairs(), len(stations))
    radius = former.radius or recommended_radius(stations)  # the stations may have gained coordinates
    return Network(stations, None if own_graph else radius, own_graph)
