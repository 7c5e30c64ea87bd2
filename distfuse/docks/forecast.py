"""Everything that a forecast says of the docks, from the latest status."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.data.status import OLD_AFTER, UNKNOWN, last_whole_hour
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.docks.hidden_demand import HiddenDemand
from distfuse.docks.moves import MOVE_HOURS, best_moves
from distfuse.docks.risk.history import ARRIVALS, DEPARTURES, SIDES, StatusHistory
from distfuse.docks.risk.model import RiskModel, history_of
from distfuse.docks.risk.outlook import Starts
from distfuse.docks.risk.prediction import can_run_out, reported, risk_table, with_ids_and_times
from distfuse.docks.risk.rates import DayRates
from distfuse.docks.running_out import RISK_HOURS, SOON_HOURS, risk_by_station, running_out
from distfuse.errors import Alert, AlertCode
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast
from distfuse.options import ForecastOptions

SHORT_HISTORY_DAYS = 7


@dataclass(frozen=True)
class DockForecast:
    """The risk, the moves and the lost trips. Each is computed when it is first asked for, and then kept."""

    model: RiskModel
    departures: ForecastModel
    arrivals: ForecastModel | None
    _risks: dict[float, pd.DataFrame] = field(default_factory=dict, init=False)  # by interval

    @property
    def origin(self) -> np.datetime64:
        """The last whole hour of the status, from which the hours ahead are counted."""
        return last_whole_hour(self.model.latest)

    @property
    def age(self) -> np.timedelta64:
        """How long before the present the last report was made. The counts too show that a time has come."""
        known = [self.model.latest, self.departures.origin.astype("datetime64[s]"), self.model.clock]
        return max(time for time in known if time is not None) - self.model.latest

    @property
    def is_old(self) -> bool:
        return bool(self.age > OLD_AFTER)

    @property
    def age_in_words(self) -> str:
        hours = self.age / np.timedelta64(1, "h")
        return f"{hours:.0f} hours" if hours < 2 * HOURS_PER_DAY else f"{hours / HOURS_PER_DAY:,.0f} days"

    @cached_property
    def history(self) -> StatusHistory:
        return history_of(self.model.status, self.departures, self.arrivals)

    @cached_property
    def starts(self) -> Starts:
        """Every station whose last report still holds, at the origin."""
        origin_hour = self.history.hour_ending(self.origin)
        hours_since = float((self.model.latest - self.origin) / np.timedelta64(1, "h"))
        return reported(self.history, np.array([origin_hour]), elapsed=max(hours_since, 0))

    @cached_property
    def rates(self) -> DayRates:
        today = self.history.hour_ending(self.origin) // HOURS_PER_DAY
        return DayRates.of(self.history, today)

    @cached_property
    def hidden(self) -> tuple[HiddenDemand, HiddenDemand]:
        """The hidden demand for trips, and that for returns."""
        trips = HiddenDemand.of(self.history, DEPARTURES, self.departures)
        returns = HiddenDemand.of(self.history, ARRIVALS, self.arrivals)
        return trips, returns

    @cached_property
    def cautions(self) -> list[str]:
        """The warnings that go with every result."""
        cautions: list[str] = []
        if self.is_old:
            message = (
                f"The docks' status ends at {hour_in_words(self.origin)}, and is {self.age_in_words} old. The risk "
                "starts from then, and no moves are given. Check that the feed works, and is collected and appended."
            )
            cautions.append(Alert.of(AlertCode.OLD_STATUS, message))
        days = self.history.known.any(axis=0).sum() // HOURS_PER_DAY
        if days < SHORT_HISTORY_DAYS:
            cautions.append(
                f"There are only {days} whole day(s) of status. "
                "The risk and the lost trips are rough until there is a week."
            )
        return cautions

    def risk(self, interval: float) -> pd.DataFrame:
        """Each station's chances of being empty and full, and its bicycles with bounds for this `interval`."""
        if interval not in self._risks:
            table = risk_table(self.history, self.rates, self.model.correction, self.starts, RISK_HOURS, interval)
            ids = self.departures.stations["station_id"]
            self._risks[interval] = with_ids_and_times(table, self.history, ids, self.departures.timezone)
        return self._risks[interval]

    @cached_property
    def running_out(self) -> pd.DataFrame:
        """By station id and side: the time by which it has more likely than not run out, or NaT if not within a day.

        It is that of the last report for a station that is out now.
        """
        risk = next(iter(self._risks.values())) if self._risks else self.risk(ForecastOptions.interval)
        ids = self.departures.stations["station_id"]
        return running_out(risk, pd.Index(ids), self.out_now, self.model.latest)

    def by_station(self, interval: float) -> pd.DataFrame:
        """Each station with its last report, and its risk for the next SOON_HOURS."""
        stations = self.departures.stations.filter(["station_id", "name", "lat", "lon", "capacity"])
        starts = self.starts
        reported = {name: getattr(self.history.status, name)[starts.reports] for name in ("bikes", "docks")}
        stock = pd.DataFrame(reported, stations.index[starts.station], dtype="Int64").replace(UNKNOWN, pd.NA)
        soon = risk_by_station(self.risk(interval), self.running_out, self.origin + SOON_HOURS)
        return stations.join(stock).join(soon, on="station_id")

    @cached_property
    def out_now(self) -> np.ndarray:
        """sides x stations: whether each is empty, and whether it is full, at the last report. A closed one is not."""
        stations = np.arange(len(self.departures.stations))
        origin = self.history.hour_ending(self.origin)
        now = origin + (self.starts.elapsed > 0)
        return self.history.out[:, :, now] & ~self.history.is_closed(stations, origin + 1)

    @cached_property
    def moves(self) -> pd.DataFrame:
        """The stations that a van should visit now, ranked by the trips and returns that the visit would save."""
        starts = self.starts_for_vans
        left = starts.left(self.history)
        has_docks = ~self.history.dockless[starts.reports]
        moves = best_moves(left, starts.rates(self.rates, MOVE_HOURS), self.counts_returns(starts))

        chosen = moves.pop("chain").to_numpy()  # positions in `starts`
        positions = starts.station[chosen]
        runs_out_by = self.running_out.to_numpy()[positions, pd.Index(SIDES).get_indexer(moves["runs_out"])]
        bikes, docks = left[:, chosen]
        stations = self.departures.stations.filter(["station_id", "name"]).take(positions)
        table = stations.set_axis(moves.index).assign(bikes=bikes, docks=docks, **moves, runs_out_by=runs_out_by)
        if not has_docks.all():
            table["docks"] = table["docks"].astype("Int64").where(has_docks[chosen])
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return table.reset_index(drop=True)

    @cached_property
    def starts_for_vans(self) -> Starts:
        """The stations at which a van could do some good. Old status shows none."""
        starts = self.starts
        bikes = self.history.status.bikes[starts.reports]
        docks = self.history.status.docks[starts.reports]
        # Where other vehicles fill every dock, a van can neither bring a bicycle nor take one.
        can_be_served = (bikes > 0) | (docks != 0)
        is_open = ~self.history.is_closed(starts.station, starts.origin + 1)
        return starts.of(can_run_out(self.history, starts) & can_be_served & is_open & (not self.is_old))

    def counts_returns(self, starts: Starts) -> np.ndarray:
        """Whether a van could make room for a return: the station has docks, and takes returns."""
        takes_returns = self.history.status.refuses_returns[starts.reports] <= 0
        return ~self.history.dockless[starts.reports] & takes_returns

    def demand(self, forecast: Forecast, side: int = DEPARTURES) -> np.ndarray:
        """The trips to expect if a station always had a bicycle, or the returns if it always had a free dock.

        It has the shape of the forecast's `expected`.
        """
        kinds = Days.of(forecast.dates, forecast.model.calendar).kinds
        ratios = self.hidden[side].ratios(forecast.model.profiles)
        return forecast.expected * ratios[:, kinds]

    @cached_property
    def lost(self) -> pd.DataFrame:
        """The trips and returns that were lost on a mean day of the last weeks, by station and hour of the day."""
        trips, returns = self.hidden
        ids = self.departures.stations["station_id"]

        def daily_mean(demand: HiddenDemand, totals: np.ndarray) -> np.ndarray:
            return demand.by_hour(totals).ravel().astype(float)

        columns = {
            "station_id": ids.repeat(HOURS_PER_DAY).array,
            "hour": np.tile(np.arange(HOURS_PER_DAY), len(ids)),
            "trips_taken": daily_mean(trips, trips.served),
            "lost_trips": daily_mean(trips, trips.lost),
            "lost_returns": daily_mean(returns, returns.lost),
        }
        was_observed = trips.hours.any(axis=1).ravel()
        return pd.DataFrame(columns).round(3)[was_observed].reset_index(drop=True)
