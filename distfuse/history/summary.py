"""The outages and daily totals of a whole dataset, for the reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days, dates_until
from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.history.outages import Outages, silences
from distfuse.history.period import ObservedPeriod
from distfuse.history.reader import History, WindowSpec
from distfuse.history.totals import CityTotals
from distfuse.history.unpenalised_fit import without_outages
from distfuse.history.window import opening_hours


@dataclass(frozen=True)
class HistorySummary:
    first_day: np.datetime64
    end: np.datetime64  # the hour after the last
    totals: CityTotals
    outages: Outages
    opened: np.ndarray  # each station's first hour that was observed and no outage

    @classmethod
    def of(cls, blocks: Blocks, dataset: Dataset, calendar: CityCalendar) -> "HistorySummary":
        period = ObservedPeriod.of(blocks, dataset.source_of("counts"))
        days = Days.of(dates_until(period.days[0], period.end), calendar)
        history, totals = without_outages(History(blocks, WindowSpec(days, period.end)))
        return cls(
            first_day=days.dates[0],
            end=period.end,
            totals=totals,
            outages=history.spec.outages,
            opened=np.concatenate(history.each(opening_hours)),
        )

    def daily_totals(self) -> pd.DataFrame:
        """Return the city's trips on each day that was observed."""
        days = (self.first_day + np.arange(len(self.totals))).astype("datetime64[ms]")
        table = pd.DataFrame({"day": days, "observed": self.totals.counts.sum(axis=1).astype(int)})
        return table[self.totals.exposure.any(axis=1)].reset_index(drop=True)

    def outage_table(self, ids: pd.Series) -> pd.DataFrame:
        """Return the outages, the latest first. A silence of the whole network is one without a station."""
        outages = self.outages
        first_hour = self.first_day.astype("datetime64[h]")
        silent = first_hour + np.array(silences(self.totals), int).reshape(-1, 2)
        start = np.r_[outages.start, silent[:, 0]]
        end = np.r_[outages.end, silent[:, 1]]
        opened = np.r_[self.opened[outages.station], np.full(len(silent), first_hour)]
        no_stations = [None] * len(silent)
        table = pd.DataFrame(
            {
                "station_id": [*ids.take(outages.station), *no_stations],
                "start": start.astype("datetime64[ms]"),
                "end": end.astype("datetime64[ms]"),
                "hours": (end - start).astype(int),
                "kind": np.select([end >= self.end, end <= opened], ["ongoing", "before opening"], "outage"),
            }
        )
        return table.sort_values(["end", "start"], ascending=[False, True], ignore_index=True)
