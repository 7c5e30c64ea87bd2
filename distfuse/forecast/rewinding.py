"""Moving back an origin that a stray time stamp, or zeros for hours that had not yet come, put too far ahead."""

from dataclasses import replace

import numpy as np

from distfuse.calendars.days import dates_until, hours_between
from distfuse.data.panel import ABSENT, hours_of
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.model import ForecastModel
from distfuse.history.totals import CityTotals
from distfuse.stats.strays import main_span

MOST_MISSED_TRIPS = 20  # if more were expected in the model's last silence, those zeros were never observed


def has_wrong_origin(model: ForecastModel, end: np.datetime64) -> bool:
    """Say whether the model runs past the hour `end`, at which new counts end, with nothing believable there."""
    if end >= model.origin:
        return False
    totals = model.totals
    counts = totals.counts.ravel()
    first_doubtful = max(hours_between(model.first_day, end), 0)
    _, last_believable = main_span(np.arange(len(counts)), counts)
    believable_end = int(min(last_believable + 1, len(counts)))
    if counts[first_doubtful:believable_end].any():
        return False
    has_strays = counts[first_doubtful:].any()
    expected = (totals.exposure * totals.slow_level()[:, None]).ravel()
    return bool(has_strays or expected[first_doubtful:].sum() > MOST_MISSED_TRIPS)


def rewound(model: ForecastModel, end: np.datetime64) -> ForecastModel:
    """Return the model without anything from the hour `end` on, which must lie in its window."""
    window = model.window.laid_on(model.window.days)  # a copy
    window.counts[:, hours_of(window.days.dates) >= end] = ABSENT
    outages = model.outages.where(model.outages.start < end)
    days = len(dates_until(model.first_day, end))
    hours = np.arange(days * HOURS_PER_DAY).reshape(days, HOURS_PER_DAY)
    kept = hours < hours_between(model.first_day, end)
    return replace(
        model,
        origin=end,
        hyperparameters=replace(model.hyperparameters, chosen_at=min(model.hyperparameters.chosen_at, end)),
        window=window,
        totals=CityTotals(model.totals.counts[:days] * kept, model.totals.exposure[:days] * kept),
        outages=replace(outages, end=np.minimum(outages.end, end)),
        spikes=model.spikes.where(model.spikes.hour < end),
    )
