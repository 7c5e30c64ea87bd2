"""The bicycles and the free docks that each station should start a day with, and which stations need most."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distfuse.data.panel import hours_of
from distfuse.docks.risk.history import ARRIVALS, DEPARTURES
from distfuse.docks.stock.simulation import FlowSimulator
from distfuse.docks.stock.variances import in_balance
from distfuse.errors import InputError
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.prediction import Forecast

FEWEST_PATHS = 400
PATHS_IN_THE_TAIL = 20
HIGHEST_CONFIDENCE = 0.995
Demand = Callable[[Forecast, int], np.ndarray]  # in place of the `expected` of DEPARTURES or ARRIVALS
_RANKING_COLUMNS = [
    "risk",
    "rank",
    "station_id",
    "day",
    "needs",
    "capacity",
    "share_of_capacity",
    "net_flow",
    "tightest_at",
    "used_by_then",
]


def checked_confidence(confidence: object) -> float:
    if not isinstance(confidence, Real) or not 0 < float(confidence) <= HIGHEST_CONFIDENCE:
        raise InputError(
            f"confidence is {confidence}. Give a share above 0 and up to {HIGHEST_CONFIDENCE}, such as 0.9."
        )
    return float(confidence)


def stock_needed(net: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The bicycles and the docks that a day's net flows by hour use up."""
    running = np.cumsum(net, axis)
    bikes = np.maximum(-running.min(axis), 0)
    docks = np.maximum(running.max(axis), 0)
    return bikes, docks


@dataclass(frozen=True)
class Stock:
    """What each station should start each day with, and the bounds of its net flow in each hour."""

    bikes: np.ndarray  # stations x days
    docks: np.ndarray
    net_bounds: np.ndarray  # lower and upper x stations x days x hours

    @classmethod
    def of(cls, flows: FlowSimulator, confidence: float, interval: float) -> "Stock":
        """Read it from simulated days, as the stock that is enough on a share `confidence` of them."""
        shape = flows.departures.expected.shape
        paths = max(FEWEST_PATHS, math.ceil(PATHS_IN_THE_TAIL / (1 - confidence)))
        levels = [(1 - interval) / 2, (1 + interval) / 2]
        needs = np.zeros((2, *shape[:2]), int)
        bounds = np.zeros((2, *shape), int)
        for stations, day, net in flows.draw(paths):
            needs[:, stations, day] = np.quantile(stock_needed(net, axis=1), confidence, axis=-1, method="inverted_cdf")
            bounds[:, stations, day] = np.quantile(net, levels, axis=-1, method="inverted_cdf")
        bikes, docks = needs
        return cls(bikes=bikes, docks=docks, net_bounds=bounds)


@dataclass(frozen=True)
class NetFlow:
    """The forecasts of departures and arrivals, in balance with each other, and the stock that they call for."""

    departures: Forecast
    arrivals: Forecast
    stock: Stock

    @classmethod
    def of(
        cls, departures: Forecast, arrivals: Forecast, confidence: float, interval: float, demand: Demand | None = None
    ) -> "NetFlow":
        """Simulate it. The bounds are those of the counted trips, and the stock is for any `demand`."""
        arrivals = in_balance(arrivals, departures)
        flows = FlowSimulator.of(departures, arrivals)
        stock = Stock.of(flows, confidence, interval)
        if demand:
            demanded = flows.with_expected(demand(departures, DEPARTURES), demand(arrivals, ARRIVALS))
            needs = Stock.of(demanded, confidence, interval)
            stock = replace(needs, net_bounds=stock.net_bounds)
        return cls(departures, arrivals, stock)

    def by_hour(self, bounds: Bounds) -> pd.DataFrame:
        """The departures' table, with the arrivals and the net flow added."""
        table = self.departures.by_hour(bounds)
        arrivals = self.arrivals.by_hour(Bounds(bounds.interval))
        lower, upper = (values[:, self.departures.wanted].ravel() for values in self.stock.net_bounds)
        return table.assign(
            arrivals=arrivals["expected"],
            arrivals_lower=arrivals["lower"],
            arrivals_upper=arrivals["upper"],
            net_flow=arrivals["expected"] - table["expected"],
            net_flow_lower=lower,
            net_flow_upper=upper,
        )

    def by_day(self) -> pd.DataFrame:
        """A row for each station and day, with its trips and the stock that it needs."""
        leaving = self.departures.expected.sum(axis=2)
        coming = self.arrivals.expected.sum(axis=2)
        capacity = self.departures.model.stations.get("capacity", np.full(len(leaving), np.nan))
        columns = {
            "departures": leaving,
            "arrivals": coming,
            "net_flow": coming - leaving,
            "bikes": self.stock.bikes,
            "docks": self.stock.docks,
            "capacity": np.repeat(np.asarray(capacity, float), leaving.shape[1]),
        }
        return self.departures.station_days({name: values.ravel() for name, values in columns.items()})


def ranking(flow: NetFlow, confidence: float) -> pd.DataFrame:
    """The stations that drain, then those that fill, ranked by the share of their docks that their worst day needs.

    An unknown capacity ranks as the median.
    """
    sizes = np.repeat(flow.departures.model.network.docks, len(flow.departures.dates))
    stock = flow.by_day()
    parts = []
    for risk, needs, sign in (("drains", stock["bikes"], 1), ("fills", stock["docks"], -1)):
        days = stock.assign(risk=risk, needs=needs, pressure=needs / sizes, **_tightest(flow, sign, confidence))
        days = days.query("needs > 0 and status != 'closed'")
        worst = days.sort_values("pressure", ascending=False, kind="stable").drop_duplicates("station_id")
        ranks = np.arange(1, len(worst) + 1)
        parts.append(worst.assign(rank=ranks, share_of_capacity=worst["needs"] / worst["capacity"]))
    return pd.concat(parts, ignore_index=True)[_RANKING_COLUMNS]


def _tightest(flow: NetFlow, sign: int, confidence: float) -> dict[str, np.ndarray]:
    """For each station and day: when a bad day leaves it least, and what a usual day has used by then.

    `sign` is 1 for bicycles, and -1 for free docks.
    """
    leaving = flow.departures.expected
    coming = flow.arrivals.expected
    used = np.cumsum(sign * (leaving - coming), axis=2)
    sd = np.sqrt(np.cumsum(leaving + coming, axis=2))
    # Late in the day chance alone has the widest spread, which says nothing of when to come. So the mean counts more.
    used_on_bad_day = used + ndtri(confidence) / 4 * sd
    hour = np.where(flow.departures.wanted, used_on_bad_day, -np.inf).argmax(axis=2)

    days = np.arange(hour.shape[1])
    hour_ends = hours_of(flow.departures.dates)[days, hour] + 1
    used_by_then = np.maximum(np.take_along_axis(used, hour[..., None], axis=2), 0)
    return {"tightest_at": hour_ends.ravel().astype("datetime64[ms]"), "used_by_then": used_by_then.ravel().round(1)}
