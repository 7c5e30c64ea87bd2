"""The work that a Ray task does for one week of a backtest: fitting, replaying and running the competitors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.backtest.boosted import LAG_DAYS, TRAINING_DAYS, forecast_boosted
from distfuse.backtest.replay import Replay
from distfuse.backtest.risk import replay_risk
from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT
from distfuse.docks.stock.needs import NetFlow, Stock, stock_needed
from distfuse.docks.stock.simulation import FlowSimulator
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.fit import fit_model, settled_calendar
from distfuse.forecast.inputs import ForecastInputs
from distfuse.forecaster.arrivals import fit_arrivals
from distfuse.history.reader import History, WindowSpec
from distfuse.history.window import Window
from distfuse.stats.baseline import WEEKS, four_week_mean
from distfuse.threads import one_blas_thread

Pieces = dict[str, pd.DataFrame]  # by the folder that keeps them


@dataclass(frozen=True)
class BacktestPlan:
    inputs: ForecastInputs
    horizon: str
    bounds: Bounds
    arrivals: ForecastInputs | None
    confidence: float


def replay_week(plan: BacktestPlan, blocks: Blocks, week: np.datetime64, arrivals: Blocks | None = None) -> Pieces:
    """Fit a model on the counts before the week, and return its tables for that week."""
    origin = week.astype("datetime64[h]")
    simple_mean = _simple_mean(plan, blocks, week)
    with one_blas_thread():
        replay = Replay(blocks, fit_model(blocks, plan.inputs, origin))
        tables = replay.tables(plan.horizon, plan.bounds)
        hours = tables.rows.assign(four_week_mean=simple_mean[replay.counts != ABSENT])
        pieces = {"weeks": hours, "station_days": tables.station_days, "city_days": tables.city_days}
        arrivals_model = None
        if arrivals and plan.arrivals:
            arrivals_model = fit_arrivals(arrivals, plan.arrivals, origin)
            arrivals_replay = Replay(arrivals, arrivals_model)
            pieces["stock"] = _stock(plan, replay, arrivals_replay, simple_mean, _simple_mean(plan, arrivals, week))
        if status := plan.inputs.dataset.status:
            pieces["risk"] = replay_risk(status, replay.model, arrivals_model, week, plan.bounds.interval)
    return pieces


def _stock(
    plan: BacktestPlan, departures: Replay, arrivals: Replay, mean_departures: np.ndarray, mean_arrivals: np.ndarray
) -> pd.DataFrame:
    """Return our stock for each day, the same rule's on the four-week means, and what was used.

    Only hours that were observed on both sides count.
    """
    observed = (departures.counts != ABSENT) & (arrivals.counts != ABSENT)
    leaving = departures.daily_forecast(plan.horizon, observed)
    coming = arrivals.daily_forecast(plan.horizon, observed)
    ours = NetFlow.of(leaving, coming, plan.confidence, plan.bounds.interval)
    flows = FlowSimulator.of(leaving, ours.arrivals).with_expected(mean_departures * observed, mean_arrivals * observed)
    simple = Stock.of(flows, plan.confidence, plan.bounds.interval)
    bikes, docks = stock_needed((arrivals.counts - departures.counts) * observed, axis=2)
    table = ours.by_day().assign(
        bikes_used=bikes.ravel(),
        docks_used=docks.ravel(),
        four_week_mean_bikes=simple.bikes.ravel(),
        four_week_mean_docks=simple.docks.ravel(),
    )
    return table[observed.any(axis=2).ravel()]


def _simple_mean(plan: BacktestPlan, blocks: Blocks, week: np.datetime64) -> np.ndarray:
    """Return the four-week mean for the week, as known at its first midnight or else at each day's."""
    counts = _counts(blocks, plan.inputs.calendar, week - WEEKS * DAYS_PER_WEEK, week).counts
    if plan.horizon == "week":
        return four_week_mean(counts[:, :-DAYS_PER_WEEK], DAYS_PER_WEEK)
    return np.concatenate([four_week_mean(counts[:, :day], 1) for day in range(-DAYS_PER_WEEK, 0)], axis=1)


def _counts(blocks: Blocks, calendar: CityCalendar, first: np.datetime64, week: np.datetime64) -> Window:
    """Read the counts as they were reported, from the day `first` to the end of the week."""
    days = Days.of(np.arange(first, week + DAYS_PER_WEEK), calendar)
    end = (week + DAYS_PER_WEEK).astype("datetime64[h]")
    return History(blocks, WindowSpec(days, end)).window(days)


def boost_week(plan: BacktestPlan, first_day: np.datetime64, blocks: Blocks, week: np.datetime64) -> Pieces:
    """Return the boosted model's forecasts for the week's observed hours."""
    first = max(first_day, week - TRAINING_DAYS - LAG_DAYS)
    dataset = plan.inputs.dataset
    past = WindowSpec(Days.of(np.arange(first, week), plan.inputs.calendar), week.astype("datetime64[h]"))
    calendar = settled_calendar(plan.inputs.calendar, History(blocks, past), len(dataset.stations))
    window = _counts(blocks, calendar, first, week)
    expected = forecast_boosted(window, dataset.stations, dataset.covariates, plan.horizon)
    observed = window.counts[:, -DAYS_PER_WEEK:] != ABSENT
    return {"competitors": pd.DataFrame({"boosted": expected[observed]})}
