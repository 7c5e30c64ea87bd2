"""Checking the archived risk against the status that followed."""

import numpy as np
import pandas as pd
from scipy import sparse

from distfuse.backtest.risk import risk_scores, with_outcomes
from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import day_of
from distfuse.calendars.week import DAYS_PER_WEEK, weekday_of
from distfuse.data import formats
from distfuse.data.dataset import Dataset
from distfuse.data.status import EARLY_SECONDS, StatusFiles, last_whole_hour
from distfuse.data.storage import Location
from distfuse.docks.risk.history import StatusHistory
from distfuse.docks.time_out import hours_out_by_week


def issued_risk_tables(
    files: dict[np.datetime64, Location], dataset: Dataset, status: StatusFiles, scored_hours: int
) -> dict[str, pd.DataFrame]:
    """Return the scores of the first hours of the risks in these `files`, which are given by their origins."""
    if not files:
        return {}
    first = day_of(min(files)) - 1
    hourly = status.read(dataset.ids, first, day_of(max(files)) + 2)
    history = StatusHistory.of(hourly, CityCalendar(), sparse.csr_array((len(dataset.ids),) * 2))
    parts = []
    for origin, file in files.items():
        risk = formats.read_parquet(file)
        if "latest_status" not in risk.attrs:
            raise formats.damaged(file, "it is not an archived risk")
        starts_late = np.datetime64(risk.attrs.pop("latest_status")) > origin + np.timedelta64(EARLY_SECONDS, "s")
        last_scored = min(origin + scored_hours, last_whole_hour(status.latest))
        risk = risk[risk["station_id"].isin(dataset.ids) & (risk["time"] <= last_scored)]
        positions = {
            "station": dataset.ids.get_indexer(risk["station_id"]),
            "origin": history.hour_ending(origin),
            "time": (risk["time"].to_numpy("datetime64[h]") - hourly.first).astype(int) - 1,
        }
        scored = with_outcomes(risk.assign(**positions), history, bool(starts_late))
        week = _monday_of(origin).astype("datetime64[ms]")
        parts.append(scored.assign(origin=risk["origin"], time=risk["time"], week=week))
    return risk_scores(pd.concat(parts, ignore_index=True))


def hours_out_between(first: np.datetime64, last: np.datetime64, dataset: Dataset, status: StatusFiles) -> pd.DataFrame:
    """Return the hours that each station was empty and full, in the weeks of these two hours and those between."""
    hourly = status.read(dataset.ids, _monday_of(first), _monday_of(last) + DAYS_PER_WEEK)
    return hours_out_by_week(hourly, dataset.stations["station_id"])


def _monday_of(hour: np.datetime64) -> np.datetime64:
    day = day_of(hour)
    return day - weekday_of(np.array([day]))[0]
