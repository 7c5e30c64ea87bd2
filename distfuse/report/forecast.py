"""A forecast's folder: its tables, its model and its page."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.export import table_bytes
from distfuse.data.panel import ABSENT
from distfuse.data.storage import Location
from distfuse.forecasting.bounds import Bounds
from distfuse.forecasting.days import THREE_KINDS, WEEK, Days
from distfuse.forecasting.findings import blend_table, history_table, outage_table
from distfuse.forecasting.outlook import Outlook
from distfuse.forecasting.saving import forecaster_files
from distfuse.forecasting.stations.status import STATUS_NAMES, Status
from distfuse.report.parts import charts
from distfuse.report.parts.cells import moment
from distfuse.report.parts.explorer import busiest, explorer_data, labels_of, shown_note
from distfuse.report.parts.page import Page, Part, Section, Table, View, report_files, title_of
from distfuse.report.parts.words import against_simple_mean, counted

FORECAST_FILES = ("forecast.*", "station_days.*", "city_days.*", "report.html", "tables/*.csv", "model/*")
MOST_STATIONS_SHOWN = 2000
DAYS_SHOWN_BEFORE = 3
MOST_DAYS_SHOWN = 15


def check_forecast_folder(folder: Location) -> None:
    """Fail before the work, not after it."""
    formats.check_replaceable(folder, "forecast", FORECAST_FILES)


@dataclass(frozen=True)
class ForecastReport:
    outlook: Outlook
    bounds: Bounds
    name: str | None  # the dataset's
    warnings: list[str]

    @cached_property
    def results(self) -> dict[str, pd.DataFrame]:
        outlook, bounds = self.outlook, self.bounds
        return {
            "forecast": outlook.by_hour(bounds),
            "station_days": outlook.by_day(bounds),
            "city_days": outlook.city(bounds),
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        model = self.outlook.model
        return {
            "city_days": self.results["city_days"],
            "stations": model.stations.assign(status=STATUS_NAMES[self.outlook.first_status]),
            "daily_totals": history_table(model),
            "outages": outage_table(model),
            "recent_ratios": blend_table(model),
        }

    @property
    def summary(self) -> dict[str, Any]:
        model, statuses = self.outlook.model, np.bincount(self.outlook.first_status, minlength=len(Status))
        return {
            "origin": str(model.origin.astype("datetime64[m]")),
            "hours": int(self.outlook.wanted.sum()),
            "rows": len(self.results["forecast"]),
            "stations": dict(zip(STATUS_NAMES.tolist(), statuses.tolist(), strict=True)),
            "expected": float(self.results["city_days"]["expected"].sum()),
            "outages": len(self.tables["outages"]),
            "interval": self.bounds.interval,
            "simulated": model.simulated,
        }

    def write(self, folder: Location, csv: bool) -> None:
        """Whole or not at all, so that an hourly update may replace the folder that it read."""
        files = report_files(self._page(), self.tables)
        files |= {f"model/{name}": content for name, content in forecaster_files(self.outlook.model).items()}
        for name, table in self.results.items():
            files |= {name + ending: table_bytes(ending, [table])[0] for ending in (".parquet", ".csv")[: 1 + csv]}
        with formats.replacing_folder(folder, "forecast", FORECAST_FILES, "forecast.parquet") as put:
            for name, content in files.items():
                put(name, content)
            put("forecast.json", formats.manifest_bytes("forecast", self.summary))

    def finding(self) -> list[str]:
        summary, days, skill = self.summary, self.results["city_days"], self.outlook.model.settings.skill
        hours, stations = summary["hours"], summary["stations"]
        span = counted(hours // 24, "day") if hours % 24 == 0 else counted(hours, "hour")
        coming = (
            f"In the {span} from {moment(pd.Timestamp(summary['origin']), True)}, "
            f"expect {summary['expected']:,.0f} trips."
        )
        if len(whole := days[days["hours"] == 24]) > 1:
            for word, day in (
                ("busiest", whole.loc[whole["expected"].idxmax()]),
                ("quietest", whole.loc[whole["expected"].idxmin()]),
            ):
                coming += (
                    f" The {word} day is {moment(day['day'], False)}, with {day['expected']:,.0f} ({day['lower']:,} "
                    f"to {day['upper']:,})."
                )
        sentences = [coming]
        if skill:
            where = (
                f"Replaying the last {counted(skill.weeks, 'week')} before the settings were chosen, up to a week ahead"
            )
            sentences.append(against_simple_mean(where, skill.scores, skill.simple_mean))
        if stations["new"] or stations["closed"]:
            sentences.append(
                f"Of the stations, {stations['open']:,} are open, {stations['new']:,} new and "
                f"{stations['closed']:,} closed. "
                "Closed ones are left out of the city's totals."
            )
        return sentences

    def _page(self) -> Page:
        model, explorer = self.outlook.model, self._explorer()
        history, share = self.tables["daily_totals"], f"{self.bounds.interval:.0%}"
        sections = [
            self._coming(),
            Section(
                "A station's days, beside its neighbours'",
                [
                    "Dots are the last observed hours. The line is the forecast if the station is open, "
                    f"and the shade its {share} interval.",
                    View("week"),
                ],
            ),
            Section(
                "Usual demand",
                [
                    "Trips per hour at the city's level of the last weeks. Click a station to see its forecast above."
                    + shown_note(len(explorer["labels"]), len(model.stations)),
                    View("map"),
                ],
            ),
            Section(
                "The city's history",
                [
                    "Each day's total, beside what the model of the city expected at that day's first midnight.",
                    charts.daily_totals("history", history, "expected the night before"),
                ],
            ),
            self._outages(),
            self._settings(),
        ]
        about = (
            f"{counted(len(model.stations), 'station')}; {counted(len(history), 'day')} of history, "
            f"from {model.first_day}."
        )
        title = title_of("Forecast", self.name, model.simulated)
        return Page(title, about, self.finding(), self.warnings, sections, model.simulated, explorer)

    def _coming(self) -> Section:
        days, past, share = (
            self.results["city_days"],
            self.tables["daily_totals"].tail(2 * WEEK),
            f"{self.bounds.interval:.0%}",
        )
        whiskers = {
            "array": charts.plain(days["upper"] - days["expected"]),
            "arrayminus": charts.plain(days["expected"] - days["lower"]),
        }
        traces = [
            charts.bars(past["day"], past["observed"], "observed"),
            charts.bars(
                days["day"],
                days["expected"],
                f"forecast, with its {share} interval",
                charts.BLUE,
                error_y=whiskers | {"color": "#1d2733", "thickness": 1},
            ),
        ]
        parts: list[Part] = [
            "The city's trips by day. The intervals allow for stations rising and falling together."
            + " A day that is partly past, or partly beyond the horizon, has only its forecast hours."
            * bool((days["hours"] < 24).any()),
            charts.chart("coming", traces, y="Trips a day", barmode="stack", xaxis={"tickformat": "%a %d %b"}),
            Table("city_days", days),
        ]
        return Section("What is coming", parts)

    def _outages(self) -> Section:
        outages, stations = self.tables["outages"], self.tables["stations"]
        labels = pd.Series(labels_of(stations), stations["station_id"])
        named = outages.assign(station_id=outages["station_id"].map(labels).fillna("The whole network"))
        changed = pd.DataFrame({"station": labels.to_numpy(), "status": stations["status"]}).query("status != 'open'")
        parts: list[Part] = [
            "An outage is a run of zeros that an open station could hardly produce. The profiles do not learn from it. "
            + (
                f"There {'was' if len(outages) == 1 else 'were'} {len(outages):,}."
                if len(outages)
                else "There were none."
            ),
            Table("outages", named, "Outages, the latest first" if len(named) > 10 else None),
            Table("stations", changed, "New and closed stations" if len(changed) > 10 else None),
        ]
        return Section("Outages, and new and closed stations", parts)

    def _settings(self) -> Section:
        model = self.outlook.model
        settings, radius = model.settings, model.network.radius
        parts: list[Part] = [
            "A forecast is the station's profile, times the city's level, times ratios of what the station has lately "
            "counted to what was expected. The settings were chosen on the counts before "
            f"{moment(pd.Timestamp(settings.chosen_at), True)}.",
            Table(
                "penalties", pd.DataFrame([{"radius": radius, **settings.penalties.named()}]), "The profiles' penalties"
            ),
            Table(
                "pace", pd.DataFrame([asdict(settings.pace)]), "The city's pace: standard deviations of the log level"
            ),
            Table("recent_ratios", self.tables["recent_ratios"], "The power to which each recent ratio is raised"),
        ]
        return Section("How it was tuned", parts)

    def _explorer(self) -> dict[str, Any]:
        outlook, model = self.outlook, self.outlook.model
        shown = busiest(outlook.expected.sum(axis=(1, 2)), MOST_STATIONS_SHOWN)
        dates = np.arange(outlook.dates[0] - DAYS_SHOWN_BEFORE, outlook.dates[-1] + 1)[:MOST_DAYS_SHOWN]
        past = model.window.laid_on(Days.of(dates, model.holidays), shown)
        arrays = {"observed": np.where(past.counts == ABSENT, np.nan, past.trips)}
        for name in ("expected", "lower", "upper"):
            values = np.full((len(shown), DAYS_SHOWN_BEFORE + len(outlook.dates), 24), np.nan)
            values[:, DAYS_SHOWN_BEFORE:][:, outlook.wanted] = (
                self.results["forecast"][name].to_numpy().reshape(len(model.stations), -1)[shown]
            )
            arrays[name] = values[:, :MOST_DAYS_SHOWN]
        lately = model.totals.slow_level()[-1]
        return explorer_data(
            model.stations,
            shown,
            model.network.graph,
            THREE_KINDS,
            dates,
            demand=lately * model.profiles[shown],
            **arrays,
        )
