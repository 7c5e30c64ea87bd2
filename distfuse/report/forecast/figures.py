"""The charts of a forecast that its report and Python's `plot` methods share."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days, day_of
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.labels import labels_of
from distfuse.data.panel import ABSENT, hours_of
from distfuse.forecast.components import FACTORS
from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts import charts
from distfuse.report.parts.formatting import TIME_AXIS, heading
from distfuse.report.parts.page import Chart

NOTICEABLE = 0.005  # the least change by which a component is shown
_SHADE = "rgba(31,95,168,0.2)"


def hourly_chart(results: ForecastResults, station: int | None = None) -> Chart:
    """The last week and the forecast, of the city or of the station at that position."""
    model = results.fitted.departures
    dates = np.arange(day_of(model.origin) - DAYS_PER_WEEK, day_of(model.origin) + 1)
    rows = slice(None) if station is None else slice(station, station + 1)
    window = model.window.laid_on(Days.of(dates, model.calendar))
    is_observed = (window.counts[rows] != ABSENT).any(axis=0)
    observed = np.where(is_observed, window.trips[rows].sum(axis=0), np.nan)
    if station is None:
        table = results.city_hours
        title = "The whole city"
    else:
        rows_per_station = int(results.forecast.wanted.sum())
        table = results.station_hours[station * rows_per_station : (station + 1) * rows_per_station]
        title = labels_of(model.stations[rows])[0]
    hours = hours_of(dates)
    is_past = hours < model.origin
    past_hours = hours[is_past].astype("datetime64[s]")
    range_name = f"{results.bounds.interval:.0%} range"
    traces = [
        charts.line(past_hours, observed[is_past], "observed", line={"color": "#1d2733", "width": 1.2}),
        charts.line(table["time"], table["lower"], "from", showlegend=False, line={"width": 0}),
        charts.line(table["time"], table["upper"], range_name, fill="tonexty", fillcolor=_SHADE, line={"width": 0}),
        charts.line(table["time"], table["expected"].round(2), "forecast", line={"color": charts.BLUE, "width": 1.5}),
    ]
    axes: dict[str, Any] = {
        "xaxis": TIME_AXIS,
        "yaxis": {"rangemode": "tozero"},
    }
    return charts.chart("hours", traces, y="Trips an hour", hovermode="x unified", meta=charts.inert(title), **axes)


def noticeable(components: pd.DataFrame) -> list[str]:
    """Name the factors that change some day's forecast enough to be shown."""
    return [name for name in FACTORS if ((components[name] - 1).abs() > NOTICEABLE).any()]


def component_chart(components: pd.DataFrame) -> Chart:
    days = components["day"].dt.strftime("%a %d %b")
    shown = noticeable(components)
    traces = [
        charts.bars(days, components[name] - 1, heading(name), colour)
        for name, colour in zip(FACTORS, charts.COLOURS, strict=False)
        if name in shown
    ]
    axes: dict[str, Any] = {"xaxis": {"type": "category"}, "yaxis": {"tickformat": "+.0%", "zeroline": True}}
    title = "Why each day differs from a mean day"
    return charts.chart(
        "why", traces, y="Change from a mean day", barmode="relative", showlegend=True, meta=title, **axes
    )
