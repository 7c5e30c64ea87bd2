"""Checking that a dataset of arrivals belongs to one of departures, and fitting a forecaster to it."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.days import day_of
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.errors import InputError, name_some, warn
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecast.model import ForecastModel
from distfuse.history.period import ObservedPeriod

_REMEDY = "Make both from the same files, with and without `prepare --arrivals`."


def paired(arrivals: Dataset, departures: Dataset) -> Dataset:
    """The arrivals' counts, with the departures' stations and covariates."""
    if departures.arrivals or (arrivals.location and arrivals.location == departures.location):
        what = "arrivals" if departures.arrivals else "given twice"
        raise InputError(
            f"{departures.location} is {what}. Give the departures first, and the arrivals with --arrivals."
        )
    if len(strangers := arrivals.ids.difference(departures.ids)):
        raise InputError(
            f"{arrivals.source_of('stations')} has stations that the departures lack: {name_some(strangers)}. {_REMEDY}"
        )
    if arrivals.arrivals is False:
        warn(f"{arrivals.location} was prepared without --arrivals, so it probably counts departures.")
    return replace(
        arrivals,
        stations=departures.stations,
        covariates=departures.covariates,
        timezone=departures.timezone,
        planned=departures.planned,
        quiet=departures.quiet,
    )


def fit_arrivals(blocks: Blocks, inputs: ForecastInputs, origin: np.datetime64) -> ForecastModel:
    """From the departures' origin."""
    source = inputs.dataset.source_of("counts")
    if (end := ObservedPeriod.of(blocks, source, origin).end) < origin - np.timedelta64(DAYS_PER_WEEK, "D"):
        raise InputError(f"{source} ends on {day_of(end - 1)}, and the departures on {day_of(origin - 1)}. {_REMEDY}")
    return fit_model(blocks, inputs, origin)
