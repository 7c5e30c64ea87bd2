"""Moving back an origin that a stray time stamp, or zeros for hours that had not yet come, put too far ahead."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.days import dates_until, hours_between
from distfuse.data.panel import ABSENT, HOURS_PER_DAY, hours_of
from distfuse.forecast.model import ForecastModel
from distfuse.history.totals import CityTotals
from distfuse.stats.strays import main_span

DUE_TRIPS = 20  # in the model's last silence, above which those zeros were never observed


def has_wrong_origin(model: ForecastModel, end: np.datetime64) -> bool:
    """Whether the model has nothing believable from the hour `end` on, at which new counts end."""
    counts, at = model.totals.counts.ravel(), max(hours_between(model.first_day, end), 0)
    last = main_span(np.arange(len(counts)), counts)[1]
    if end >= model.origin or counts[at : int(min(last + 1, len(counts)))].any():
        return False
    due = (model.totals.exposure * model.totals.slow_level()[:, None]).ravel()[at:].sum()
    return bool(counts[at:].any() or due > DUE_TRIPS)


def rewound(model: ForecastModel, end: np.datetime64) -> ForecastModel:
    """Without anything from the hour `end` on, which must lie in the model's window."""
    window, outages = model.window.laid_on(model.window.days), model.outages.where(model.outages.start < end)
    window.counts[:, hours_of(window.days.dates) >= end] = ABSENT
    days = len(dates_until(model.first_day, end))
    kept = np.arange(days * HOURS_PER_DAY).reshape(days, HOURS_PER_DAY) < hours_between(model.first_day, end)
    return replace(
        model,
        origin=end,
        hyperparameters=replace(model.hyperparameters, chosen_at=min(model.hyperparameters.chosen_at, end)),
        window=window,
        totals=CityTotals(model.totals.counts[:days] * kept, model.totals.exposure[:days] * kept),
        outages=replace(outages, end=np.minimum(outages.end, end)),
        spikes=model.spikes.where(model.spikes.hour < end),
    )
