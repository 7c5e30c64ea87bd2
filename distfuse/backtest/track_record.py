"""Joining the archived forecasts to the counts that then came, and scoring them as a backtest's are scored."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from distfuse.backtest.issued_risk import hours_out_between, issued_risk_tables
from distfuse.backtest.scores import hourly_scores
from distfuse.calendars.days import day_of
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.dataset import Dataset
from distfuse.data.geojson import records
from distfuse.data.storage import Location
from distfuse.data.times import HOURS_PER_DAY, hour_in_words, parse_day
from distfuse.errors import InputError, warn
from distfuse.forecast.inputs import horizon_hours
from distfuse.forecast.model import LONGEST_HORIZON_DAYS
from distfuse.forecaster.archive import archived_origins, archived_risks, read_archived
from distfuse.options import ScoreOptions
from distfuse.stats.baseline import WEEKS, four_week_mean

MOST_HOURS_APART = 2 * HOURS_PER_DAY  # longer forecasts are scored by days ahead


@dataclass(frozen=True)
class TrackRecord:
    dataset: Dataset
    hours: pd.DataFrame  # with the `count`, the `four_week_mean` and the first day of the origin's `week`
    interval: float
    of_docks: dict[str, pd.DataFrame]  # with status: the scores of the risk, and the hours spent empty and full

    @classmethod
    def of(cls, archive: Location, dataset: Dataset, options: ScoreOptions) -> "TrackRecord":
        """Join the forecasts that the options ask for to the dataset's counts."""
        files = {origin: file for origin, file in archived_origins(archive).items() if _is_wanted(origin, options)}
        if not files:
            raise InputError(f"{archive} has no forecast that was issued between --from and --to. Widen them.")
        first_week = day_of(min(files))
        first = first_week - WEEKS * DAYS_PER_WEEK
        dates = np.arange(first, day_of(max(files)) + LONGEST_HORIZON_DAYS + 2)
        counts = dataset.read(future=True).on_days(dates).counts
        scored_hours = horizon_hours(None, options.hours or LONGEST_HORIZON_DAYS * HOURS_PER_DAY)

        @cache
        def mean_week_from(day: int) -> np.ndarray:
            return four_week_mean(counts[:, :day], DAYS_PER_WEEK).reshape(len(counts), -1)

        parts = []
        intervals = []
        for origin, rows in zip(files, read_archived(list(files.values())), strict=True):
            intervals.append(rows.attrs.pop("interval"))
            station = dataset.ids.get_indexer(rows["station_id"])
            times = rows["time"].to_numpy("datetime64[h]")
            hour = (times - first).astype(int)
            origin_day = int((day_of(origin) - first).astype(int))
            week_number = origin_day // DAYS_PER_WEEK - WEEKS
            hour_of_week = (hour - origin_day * HOURS_PER_DAY) % (DAYS_PER_WEEK * HOURS_PER_DAY)
            count = counts[station, hour // HOURS_PER_DAY, hour % HOURS_PER_DAY]
            rows = rows.assign(
                count=count,
                week=(first_week + week_number * DAYS_PER_WEEK).astype("datetime64[ms]"),
                four_week_mean=mean_week_from(origin_day)[station, hour_of_week],
            )
            rows.insert(2, "origin", rows.pop("origin"))
            is_soon_enough = times < origin + np.timedelta64(scored_hours, "h")
            parts.append(rows[(station >= 0) & (count >= 0) & is_soon_enough])
        hours = pd.concat(parts, ignore_index=True)
        if hours.empty:
            raise InputError(
                f"{dataset.source_of('counts')} has no counts for the forecast stations and hours, which start at "
                f"{hour_in_words(min(files))}. Score them once those hours have been added."
            )
        if len(set(intervals)) > 1:
            warn("The archived forecasts have intervals of different levels, so their coverage is held to the mean.")
        of_docks = {}
        if status := dataset.status:
            risks = {origin: file for origin, file in archived_risks(archive).items() if _is_wanted(origin, options)}
            of_docks = issued_risk_tables(risks, dataset, status, scored_hours)
            of_docks["hours_out"] = hours_out_between(min(files), hours["time"].max().to_datetime64(), dataset, status)
        return cls(dataset, hours, float(np.mean(intervals).round(6)), of_docks)

    @property
    def summary(self) -> dict[str, object]:
        """The fields of the scores' manifest, and of the command's JSON."""
        origins = self.hours["origin"]
        days = self.tables["city_days"]
        return {
            "origins": origins.nunique(),
            "first_origin": f"{origins.min():%Y-%m-%dT%H:%M}",
            "last_origin": f"{origins.max():%Y-%m-%dT%H:%M}",
            "rows": len(origins),
            "methods": self.tables["methods"].to_dict("records"),
            "interval": self.interval,
            "coverage": float(self.tables["coverage_of_totals"]["coverage"].iloc[0]),
            "expected": float(days["expected"].sum()),
            "count": int(days["count"].sum()),
            "simulated": self.dataset.simulated,
            "estimated": self.dataset.estimated,
            **{name: records(self.tables[name]) for name in ("risk", "running_out") if name in self.tables},
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        hours = self.hours
        by_days = (hours["time"] - hours["origin"]).max() >= pd.Timedelta(hours=MOST_HOURS_APART)
        tables = hourly_scores(hours, self.interval, by_days)
        held = hours["count"].between(hours["lower"], hours["upper"]).mean()
        tables["coverage_of_totals"] = pd.DataFrame(
            [{"total": "a station's hour", "rows": len(hours), "nominal": self.interval, "coverage": held}]
        )
        tables["city_days"] = _city_days(hours)
        return tables | self.of_docks


def _city_days(hours: pd.DataFrame) -> pd.DataFrame:
    """Total each day over the open stations, taking each hour from its latest forecast."""
    latest_origin = hours.groupby("time")["origin"].transform("max")
    latest = hours[hours["origin"] == latest_origin]
    latest = latest[latest["status"] != "closed"]
    days = latest.groupby(latest["time"].dt.normalize().rename("day"))
    return days.agg(hours=("time", "nunique"), expected=("expected", "sum"), count=("count", "sum")).reset_index()


def _is_wanted(origin: np.datetime64, options: ScoreOptions) -> bool:
    if options.start is not None and day_of(origin) < parse_day(options.start, "--from"):
        return False
    return options.end is None or bool(day_of(origin) <= parse_day(options.end, "--to"))
