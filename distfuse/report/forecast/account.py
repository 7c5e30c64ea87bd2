"""The section of a forecast's report that says why each day's forecast is what it is."""

import numpy as np
import pandas as pd

from distfuse.calendars.weekend import weekend_in_words
from distfuse.data.times import HOURS_PER_DAY
from distfuse.forecast.components import USUAL_WEATHER_DAYS
from distfuse.forecaster.results import ForecastResults
from distfuse.report.forecast.figures import NOTICEABLE, component_chart, noticeable
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import DataTable, Part, Section

_MEANINGS = {
    "day_of_week": "The day of the week compares this weekday with the week's mean.",
    "holiday": "A holiday acts on the days around it too, as it did in earlier years if the history has two.",
    "events": "The events are those in your own list.",
    "trend": "The trend carries on the growth or decline of the last weeks, and fades.",
    "season": "The season follows the length of the day, and earlier years if they have proved a good guide.",
    "weather": f"The weather, with any other covariates, is compared with that of the last {USUAL_WEATHER_DAYS} days.",
    "recent": "Recent counts that were higher or lower than expected carry on for a while.",
}


def _change(factor: float) -> str:
    return f"{factor - 1:+.0%}" if abs(factor - 1) > NOTICEABLE else ""


def _component_table(components: pd.DataFrame, shown: list[str], hours: np.ndarray) -> pd.DataFrame:
    """Give the factors that are `shown` as changes in percent, between each day's level and its forecast."""
    columns = ["day", "level", *shown, "expected"]
    if (components["occasion"] != "").any():
        columns.append("occasion")
    changes = {name: components[name].map(_change) for name in shown}
    table = components.assign(**changes)[columns]
    if (hours < HOURS_PER_DAY).any():
        table.insert(1, "covers", [f"{number} of {HOURS_PER_DAY} hours" for number in hours])
    return table.round({"level": 0, "expected": 0}).astype({"level": int, "expected": int})


def account_section(results: ForecastResults) -> Section:
    model = results.forecast.model
    components = results.tables["components"]
    shown = noticeable(components)
    start = (
        "Each forecast starts from the level, which is the trips in the same hours of a mean day at present. "
        "So a part of a day has a lower level. Each change in the table then raises or lowers it."
    )
    parts: list[Part] = [
        " ".join([start, *(_MEANINGS[name] for name in shown)]),
        component_chart(components),
        DataTable("components", _component_table(components, shown, results.forecast.wanted.sum(axis=1))),
        f"The weekend is taken to be {weekend_in_words(model.calendar.weekend)}.",
    ]
    patterns = results.tables["weekly_patterns"]
    if len(patterns):
        caption = "Stations that are regularly busier or quieter on one weekday, by this factor"
        parts.append(DataTable("weekly_patterns", named(patterns, model.stations), caption))
    occasions = results.tables["occasions"]
    if len(occasions):
        caption = "The factors learnt for events, and for each holiday beyond what all holidays share"
        occasions = named(occasions, model.stations).dropna(axis=1, how="all")
        parts.append(DataTable("occasions", occasions, caption))
    return Section("Why each day is as it is", parts)
