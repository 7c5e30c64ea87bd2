"""Predicting with a fitted model: expected counts and their bounds as tables, also for stations that are new to it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, Panel
from distfuse.data.times import parse_day
from distfuse.errors import InputError, name_some, warn
from distfuse.lasso.covariates import TREND
from distfuse.lasso.design import Design
from distfuse.lasso.model import LassoModel
from distfuse.solver.solution import Estimates
from distfuse.stats.covariates import check_kind, warn_of_unseen
from distfuse.stats.neighbours import nearest_donors

Day = str | date | None
ROWS_PER_TABLE = 2**21
LONGEST_FORECAST_DAYS = 3660
ABSURD_TIMES = 1000  # the busiest hours of the training days
LONGEST_SAFE_TREND_DAYS = 21


def predict(
    model: LassoModel, dataset: Dataset, start: Day = None, end: Day = None, interval: float | None = None
) -> Iterator[pd.DataFrame]:
    """Yield tables for a few stations at a time: for the dataset's rows, or for every hour from `start` to `end`."""
    dataset = _with_exposure_of(model, dataset).with_covariates_by_step()
    panel = dataset.read(future=True)
    counted = panel.days[(panel.counts > 0).any(axis=(0, 2))]
    every_hour = start is not None or end is not None
    if every_hour:
        panel = panel.on_days(_days_asked(model, dataset, panel, start, end))
    wanted = panel.counts != ABSENT
    if every_hour and not model.encoding.per_station and not panel.has_row_exposure:
        wanted[:] = True
    if not wanted.any():
        remedy = "Give it a row for each hour to forecast." if every_hour else "Name the days with --from and --to."
        raise InputError(f"{dataset.source_of('counts')} has no rows to predict. {remedy}")
    _check_station_covariates(model, panel, dataset.source_of("counts"))
    design = Design.build(model.calendar, model.encoding, dataset, panel.days, wanted.any(axis=0))
    _check_ranges(model, dataset, panel, wanted)
    if new := dataset.ids.difference(pd.Index(model.stations["station_id"])).tolist():
        warn(f"The model has not seen these stations, so it predicts them from their neighbours: {name_some(new)}.")
    _warn_of_long_trend(model, counted, panel.days[-1])
    if interval is not None and not model.dispersion.cross_validated:
        warn("These intervals rest on training residuals and may be narrow. A model from `cv` has better ones.")

    estimates = estimates_for(model, dataset.stations)
    most = ABSURD_TIMES * max(model.dispersion.means[-1], 10)
    hours = dataset.step.times_of(panel.days).ravel().astype("datetime64[ms]")
    for stations in dataset.split(1 + wanted.size // ROWS_PER_TABLE):
        rows = np.flatnonzero(wanted[stations.start : stations.stop])
        expected = design.expected(estimates.of(stations), panel.of(stations)).ravel()[rows]
        if not (expected <= most).all():
            raise InputError(
                f"The forecast reaches {expected.max():.3g} trips in one {dataset.step.noun}, "
                "far past any in training. Check the covariates' units and codes, and the days asked for."
            )
        ids = dataset.ids[stations.start + rows // len(hours)]
        table = pd.DataFrame({"station_id": ids, "time": hours[rows % len(hours)], "expected": expected})
        if interval is not None:
            table["lower"], table["upper"] = model.dispersion.bounds(expected, interval)
        yield table


def _with_exposure_of(model: LassoModel, dataset: Dataset) -> Dataset:
    """Have the dataset read the model's exposure. Stations for which it gives none keep the model's."""
    name = model.exposure
    dataset = replace(dataset, exposure=name)
    if name is None or name in dataset.counts.outline()[1]:
        return dataset
    stations = dataset.stations
    if name in model.stations:
        fitted = stations["station_id"].map(model.stations.set_index("station_id")[name]).astype(float)
        stations = stations.assign(**{name: stations.get(name, fitted).fillna(fitted)})
    elif name not in stations:
        raise InputError(
            f"The model needs the exposure '{name}'. Give it as a column of the rows to predict, or of the stations."
        )
    return replace(dataset, stations=stations)


def estimates_for(model: LassoModel, stations: pd.DataFrame) -> Estimates:
    """Return the model's own coefficients for the stations it knows, and borrowed ones for the rest."""
    positions = pd.Index(model.stations["station_id"]).get_indexer(stations["station_id"])
    profiles = model.estimates.profiles[positions]
    scale = model.estimates.scale[positions]
    is_new = positions < 0
    if is_new.any():
        profiles[is_new], scale[is_new] = _geometric_mean_of_neighbours(model, stations[is_new])
    return Estimates(profiles, scale, model.estimates.beta)


def _geometric_mean_of_neighbours(model: LassoModel, stations: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the profiles and capacities of new stations. A mean of log profiles stays within the log-linear model."""
    layout = model.calendar.layout
    fitted = model.estimates
    active = np.flatnonzero(fitted.scale > 0)
    nearest, weights = nearest_donors(model.stations.iloc[active], stations)
    donors = active[nearest]

    def log_weekly_total(profiles: np.ndarray) -> np.ndarray:
        return logsumexp(layout.log_rates(profiles)[..., layout.kind_of_weekday, :], axis=(-2, -1))

    # The shape is a mean of logs. The level is a mean of counts, since a mean of logs would fall short.
    profiles = np.einsum("sd,sdp->sp", weights, fitted.profiles[donors])
    total = logsumexp(log_weekly_total(fitted.profiles)[donors], b=weights, axis=1)
    profiles += np.outer(total - log_weekly_total(profiles), layout.level)
    capacity = (weights * fitted.scale[donors]).sum(axis=1)
    if "capacity" in stations and "capacity" in model.stations:
        capacity = np.where(stations["capacity"].isna(), capacity, stations["capacity"])
    return profiles, capacity


def _check_ranges(model: LassoModel, dataset: Dataset, panel: Panel, wanted: np.ndarray) -> None:
    hours = pd.DatetimeIndex(dataset.step.times_of(panel.days)[wanted.any(axis=0)])
    for covariate in model.encoding.covariates:
        if covariate.seen and covariate.per_station:
            covariate.seen.check(covariate.name, panel.covariates[covariate.name].values[wanted])
        elif covariate.seen:
            covariate.seen.check(covariate.name, dataset.covariates[covariate.name].reindex(hours).to_numpy())


def _warn_of_long_trend(model: LassoModel, counted: np.ndarray, last: np.datetime64) -> None:
    """Warn if the trend is carried far. A model that lacks its last training day ends with the `counted` days."""
    end = model.last_day
    if end is None:
        if not len(counted):
            return
        end = counted[-1]
    days = int((last - end).astype(int))
    if days <= LONGEST_SAFE_TREND_DAYS:
        return
    change = np.expm1(min(model.coefficients[TREND] * days / DAYS_PER_WEEK, 50))
    remedy = " `distfuse forecast` follows the seasons." if model.calendar.step.divides_an_hour else ""
    warn(
        f"The straight trend is carried {days} days past the last training day, which changes demand by {change:+.0%} "
        f"whatever the season.{remedy}"
    )


def _days_asked(model: LassoModel, dataset: Dataset, panel: Panel, start: Day, end: Day) -> np.ndarray:
    """List the days from `start` to `end`, which default to the dataset's first and last."""
    described = np.unique(dataset.covariates.index.to_numpy().astype("datetime64[D]"))
    known = np.union1d(panel.days, described)
    first, last = known[[0, -1]] if len(known) else (None, None)
    if start is not None:
        first = parse_day(start, "--from")
    if end is not None:
        last = parse_day(end, "--to")
    if first is None or last is None or first > last:
        raise InputError(f"There are no days from {first} to {last}. Give both --from and --to, in that order.")
    if (last - first).astype(int) > LONGEST_FORECAST_DAYS:
        raise InputError(f"From {first} to {last} is over {LONGEST_FORECAST_DAYS} days. Ask for a shorter period.")
    days = np.arange(first, last + np.timedelta64(1, "D"))
    if model.encoding.covariates and len(panel.days):
        dropped = (days > panel.days[0]) & (days < panel.days[-1]) & ~np.isin(days, known)
        if dropped.any():
            warn(f"The dataset leaves out these days, so they are not predicted: {name_some(days[dropped])}.")
        days = days[~dropped]
    lacking = np.setdiff1d(days, panel.days)
    needed = [f"per-station covariate '{covariate.name}'" for covariate in model.encoding.per_station]
    if panel.has_row_exposure:
        needed.append(f"exposure '{model.exposure}'")
    if needed and len(lacking):
        raise InputError(
            f"{dataset.source_of('counts')} has no rows on {lacking[0]}, and the model needs the {needed[0]}. "
            "Add rows for the hours to forecast, with empty counts."
        )
    return days


def _check_station_covariates(model: LassoModel, panel: Panel, source: str) -> None:
    for covariate in model.encoding.per_station:
        if covariate.name not in panel.covariates:
            raise InputError(f"{source} has no column '{covariate.name}', which the model needs. Add it.")
        levels = panel.covariates[covariate.name].levels
        check_kind(covariate.name, covariate.levels, levels is not None, source)
        warn_of_unseen(covariate.name, covariate.levels, levels or ())
