"""Everything that a forecast says of the docks, from the latest status."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from distfuse.calendars.days import Days
from distfuse.data.status import OLD_AFTER, last_whole_hour
from distfuse.data.times import HOURS_PER_DAY, hour_in_words
from distfuse.docks.hidden_demand import HiddenDemand
from distfuse.docks.moves import best_moves
from distfuse.docks.risk.history import ARRIVALS, DEPARTURES, StatusHistory
from distfuse.docks.risk.model import RiskModel, history_of
from distfuse.docks.risk.outlook import Starts
from distfuse.docks.risk.prediction import can_run_out, reported, risk_table, with_ids_and_times
from distfuse.docks.risk.rates import DayRates
from distfuse.errors import Alert, AlertCode
from distfuse.forecast.model import ForecastModel
from distfuse.forecast.prediction import Forecast

RISK_HOURS = 24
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
    def _rates(self) -> DayRates:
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
            table = risk_table(self.history, self._rates, self.model.correction, self.starts, RISK_HOURS, interval)
            ids = self.departures.stations["station_id"]
            self._risks[interval] = with_ids_and_times(table, self.history, ids, self.departures.timezone)
        return self._risks[interval]

    @cached_property
    def moves(self) -> pd.DataFrame:
        """The stations that a van should visit now, ranked by the trips and returns that the visit would save."""
        starts = self._starts_for_vans()
        left = starts.left(self.history)
        has_docks = ~self.history.dockless[starts.reports]
        takes_returns = self.history.status.refuses_returns[starts.reports] <= 0  # or no van can make room for one
        rates = starts.rates(self._rates, RISK_HOURS)
        moves = best_moves(left, rates, counts_returns=has_docks & takes_returns)

        chosen = moves.pop("chain").to_numpy()  # positions in `starts`
        runs_out_by = self._end_of_steps(moves.pop("step"))
        bikes, docks = left[:, chosen]
        stations = self.departures.stations.filter(["station_id", "name"]).take(starts.station[chosen])
        table = stations.set_axis(moves.index).assign(bikes=bikes, docks=docks, **moves, runs_out_by=runs_out_by)
        if not has_docks.all():
            table["docks"] = table["docks"].astype("Int64").where(has_docks[chosen])
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return table.reset_index(drop=True)

    def _starts_for_vans(self) -> Starts:
        """The stations at which a van could do some good. Old status shows none."""
        bikes = self.history.status.bikes[self.starts.reports]
        docks = self.history.status.docks[self.starts.reports]
        # Where other vehicles fill every dock, a van can neither bring a bicycle nor take one.
        can_be_served = (bikes > 0) | (docks != 0)
        return self.starts.of(can_run_out(self.history, self.starts) & can_be_served & (not self.is_old))

    def _end_of_steps(self, steps: pd.Series) -> pd.Series:
        """The time at which each of these hours after the origin ends. Step 0 stands for the last report."""
        times = pd.Timestamp(self.origin) + pd.to_timedelta(steps, "h")
        times = times.mask(steps == 0, pd.Timestamp(self.model.latest))
        return times.astype("datetime64[ms]")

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
