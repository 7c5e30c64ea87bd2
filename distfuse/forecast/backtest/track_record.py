"""Joining the archived forecasts to the counts that then came, and scoring them as a backtest's are scored."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from distfuse.data.dataset import Dataset
from distfuse.data.panel import HOURS
from distfuse.data.storage import Location
from distfuse.data.times import hour_in_words, parse_day
from distfuse.errors import InputError, warn
from distfuse.forecast.archive import archived_origins, read_archived
from distfuse.forecast.backtest.scores import hourly_scores
from distfuse.forecast.inputs import horizon_hours
from distfuse.forecast.model import LONGEST_HORIZON_DAYS
from distfuse.history.calendar import WEEK
from distfuse.history.days import day_of
from distfuse.options import ScoreOptions
from distfuse.stats.baseline import WEEKS, four_week_mean

MOST_HOURS_APART = 2 * HOURS  # longer forecasts are scored by days ahead


@dataclass(frozen=True)
class TrackRecord:
    dataset: Dataset
    hours: pd.DataFrame  # with the `count`, the `four_week_mean` and the first day of the origin's `week`
    interval: float

    @classmethod
    def of(cls, archive: Location, dataset: Dataset, options: ScoreOptions) -> "TrackRecord":
        files = {origin: file for origin, file in archived_origins(archive).items() if _is_wanted(origin, options)}
        if not files:
            raise InputError(f"{archive} has no forecast that was issued between --from and --to. Widen them.")
        first = day_of(min(files)) - WEEKS * WEEK
        dates = np.arange(first, day_of(max(files)) + LONGEST_HORIZON_DAYS + 2)
        counts = dataset.read(future=True).on_days(dates).counts
        longest = np.timedelta64(horizon_hours(None, options.hours or LONGEST_HORIZON_DAYS * HOURS), "h")
        simple = cache(lambda day: four_week_mean(counts[:, :day], WEEK).reshape(len(counts), -1))
        parts, intervals = [], []
        for origin, rows in zip(files, read_archived(list(files.values())), strict=True):
            intervals.append(rows.attrs.pop("interval"))
            station, times = dataset.ids.get_indexer(rows["station_id"]), rows["time"].to_numpy("datetime64[h]")
            hour, day = (times - first).astype(int), int((day_of(origin) - first).astype(int))
            count = counts[station, hour // HOURS, hour % HOURS]
            rows = rows.assign(
                count=count,
                week=(day_of(min(files)) + (day - WEEKS * WEEK) // WEEK * WEEK).astype("datetime64[ms]"),
                four_week_mean=simple(day)[station, (hour - day * HOURS) % (WEEK * HOURS)],
            )
            rows.insert(2, "origin", rows.pop("origin"))
            parts.append(rows[(station >= 0) & (count >= 0) & (times < origin + longest)])
        if (hours := pd.concat(parts, ignore_index=True)).empty:
            raise InputError(
                f"{dataset.source_of('counts')} has no counts for the forecast stations and hours, which start at "
                f"{hour_in_words(min(files))}. Score them once those hours have been added."
            )
        if len(set(intervals)) > 1:
            warn("The archived forecasts have intervals of different levels, so their coverage is held to the mean.")
        return cls(dataset, hours, float(np.mean(intervals).round(6)))

    def tables(self) -> dict[str, pd.DataFrame]:
        hours = self.hours
        by_days = (hours["time"] - hours["origin"]).max() >= pd.Timedelta(hours=MOST_HOURS_APART)
        latest = hours[hours["origin"] == hours.groupby("time")["origin"].transform("max")]
        latest = latest[latest["status"] != "closed"]
        days = latest.groupby(latest["time"].dt.normalize().rename("day"))
        held = hours["count"].between(hours["lower"], hours["upper"]).mean()
        return hourly_scores(hours, self.interval, by_days) | {
            "coverage_of_totals": pd.DataFrame(
                [{"total": "a station's hour", "rows": len(hours), "nominal": self.interval, "coverage": held}]
            ),
            "city_days": days.agg(
                hours=("time", "nunique"), expected=("expected", "sum"), count=("count", "sum")
            ).reset_index(),
        }


def _is_wanted(origin: np.datetime64, options: ScoreOptions) -> bool:
    is_early = options.start is not None and day_of(origin) < parse_day(options.start, "--from")
    return not is_early and bool(options.end is None or day_of(origin) <= parse_day(options.end, "--to"))
