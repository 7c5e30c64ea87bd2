"""Checking that a dataset of arrivals belongs to one of departures."""

from dataclasses import replace

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.errors import InputError, name_some, warn
from distfuse.forecasting.days import WEEK, day_of
from distfuse.forecasting.extent import Extent
from distfuse.forecasting.givens import Givens
from distfuse.forecasting.learning import learn
from distfuse.forecasting.model import ForecastModel
from distfuse.solver.block import Blocks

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
    return replace(arrivals, stations=departures.stations, covariates=departures.covariates)


def learn_arrivals(blocks: Blocks, givens: Givens, origin: np.datetime64) -> ForecastModel:
    """From the departures' origin."""
    source = givens.dataset.source_of("counts")
    if (end := Extent.of(blocks, source, origin).end) < origin - np.timedelta64(WEEK, "D"):
        raise InputError(f"{source} ends on {day_of(end - 1)}, and the departures on {day_of(origin - 1)}. {_REMEDY}")
    return learn(blocks, givens, origin)
