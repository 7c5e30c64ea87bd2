"""Everything that a forecast says of the docks, from the latest status."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.data.status import last_whole_hour
from distfuse.data.times import hour_in_words
from distfuse.docks.hidden_demand import HiddenDemand
from distfuse.docks.moves import best_moves
from distfuse.docks.risk.history import FRESH_MINUTES, StatusHistory
from distfuse.docks.risk.model import RiskModel, history_of
from distfuse.docks.risk.outlook import Starts
from distfuse.docks.risk.prediction import can_run_out, reported, risk_table, with_ids_and_times
from distfuse.docks.risk.rates import DayRates
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast

RISK_HOURS = 24
SHORT_HISTORY_DAYS = 7


@dataclass(frozen=True)
class DockForecast:
    model: RiskModel
    departures: ForecastModel
    arrivals: ForecastModel | None
    _risks: dict[float, pd.DataFrame] = field(default_factory=dict, init=False)  # by interval

    @property
    def origin(self) -> np.datetime64:
        return last_whole_hour(self.model.latest)

    @cached_property
    def history(self) -> StatusHistory:
        return history_of(self.model.status, self.departures, self.arrivals)

    @cached_property
    def starts(self) -> Starts:
        elapsed = max(float((self.model.latest - self.origin) / np.timedelta64(1, "h")), 0)
        return reported(self.history, np.array([self.history.hour_ending(self.origin)]), elapsed)

    @cached_property
    def _rates(self) -> DayRates:
        return DayRates.of(self.history, self.history.hour_ending(self.origin) // HOURS_PER_DAY)

    @cached_property
    def hidden(self) -> tuple[HiddenDemand, HiddenDemand]:
        return HiddenDemand.of(self.history, 0, self.departures), HiddenDemand.of(self.history, 1, self.arrivals)

    @cached_property
    def cautions(self) -> list[str]:
        """The warnings that go with every result."""
        cautions = []
        if self.origin + np.timedelta64(FRESH_MINUTES, "m") <= self.departures.origin:
            cautions.append(
                f"The docks' status ends at {hour_in_words(self.origin)}, well before the counts do, so the risk and "
                "the moves start from then. Check that the status is still being collected and appended."
            )
        if (days := self.history.known.any(axis=0).sum() // HOURS_PER_DAY) < SHORT_HISTORY_DAYS:
            cautions.append(
                f"There are only {days} whole day(s) of status. "
                "The risk and the lost trips are rough until there is a week."
            )
        return cautions

    def risk(self, interval: float) -> pd.DataFrame:
        """Each station's chances of being empty and full, and its bicycles with bounds for this `interval`."""
        if interval not in self._risks:
            table = risk_table(self.history, self._rates, self.model.correction, self.starts, RISK_HOURS, interval)
            ids = self.departures.stations["station_id"]
            self._risks[interval] = with_ids_and_times(table, self.history, ids, self.departures.timezone)
        return self._risks[interval]

    @cached_property
    def moves(self) -> pd.DataFrame:
        status = self.history.status
        reports = self.starts.station, self.starts.now
        # Where other vehicles fill every dock, a van can neither bring a bicycle nor take one.
        can_be_served = (status.bikes[reports] > 0) | (status.docks[reports] != 0)
        starts = self.starts.of(can_run_out(self.history, self.starts) & can_be_served)
        left = starts.left(self.history)
        has_docks = ~self.history.dockless[starts.station, starts.now]
        takes_returns = status.refuses_returns[starts.station, starts.now] <= 0  # or no van can make room for one
        moves = best_moves(left, starts.rates(self._rates, RISK_HOURS), has_docks & takes_returns)
        chain, step = moves.pop("chain").to_numpy(), moves.pop("step")
        by = (pd.Timestamp(self.origin) + pd.to_timedelta(step, "h")).mask(step == 0, pd.Timestamp(self.model.latest))
        table = (
            self.departures.stations.filter(["station_id", "name"]).take(starts.station[chain]).set_axis(moves.index)
        )
        table = table.assign(
            bikes=left[0, chain], docks=left[1, chain], **moves, runs_out_by=by.astype("datetime64[ms]")
        )
        if not has_docks.all():
            table["docks"] = table["docks"].astype("Int64").where(has_docks[chain])
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return table.reset_index(drop=True)

    def demand(self, forecast: Forecast, side: int = 0) -> np.ndarray:
        """Beside its `expected`: the trips if a station always had a bicycle, or the returns if it had a dock."""
        kinds = Days.of(forecast.dates, forecast.model.calendar).kinds
        return forecast.expected * self.hidden[side].ratios(forecast.model.profiles)[:, kinds]

    @cached_property
    def lost(self) -> pd.DataFrame:
        """On a mean day of the last weeks, by station and hour of the day."""
        (trips, returns), ids = self.hidden, self.departures.stations["station_id"]
        columns = {
            "station_id": ids.repeat(HOURS_PER_DAY).array,
            "hour": np.tile(np.arange(HOURS_PER_DAY), len(ids)),
            "trips_taken": trips.by_hour(trips.served).ravel(),
            "lost_trips": trips.by_hour(trips.lost).ravel(),
            "lost_returns": returns.by_hour(returns.lost).ravel(),
        }
        table = pd.DataFrame(columns).astype(dict.fromkeys(list(columns)[2:], float)).round(3)
        return table[trips.hours.any(axis=1).ravel()].reset_index(drop=True)
