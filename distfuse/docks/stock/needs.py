"""The bicycles and the free docks that each station should start a day with, and which stations need most."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distfuse.data.panel import hours_of
from distfuse.docks.stock.simulation import FlowSimulator
from distfuse.docks.stock.variances import in_balance
from distfuse.errors import InputError
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.prediction import Forecast

FEWEST_PATHS = 400
PATHS_IN_THE_TAIL = 20
HIGHEST_CONFIDENCE = 0.995
Demand = Callable[[Forecast, int], np.ndarray]  # in place of a forecast's `expected`: of departures 0, of arrivals 1


def checked_confidence(confidence: object) -> float:
    if not isinstance(confidence, Real) or not 0 < float(confidence) <= HIGHEST_CONFIDENCE:
        raise InputError(
            f"confidence is {confidence}. Give a share above 0 and up to {HIGHEST_CONFIDENCE}, such as 0.9."
        )
    return float(confidence)


def stock_needed(net: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The bicycles and the docks that a day's net flows by hour use up."""
    running = np.cumsum(net, axis)
    return np.maximum(-running.min(axis), 0), np.maximum(running.max(axis), 0)


@dataclass(frozen=True)
class Stock:
    bikes: np.ndarray  # stations x days
    docks: np.ndarray
    net_bounds: np.ndarray  # lower and upper x stations x days x hours

    @classmethod
    def of(cls, flows: FlowSimulator, confidence: float, interval: float) -> "Stock":
        shape, tails = flows.departures.expected.shape, [(1 - interval) / 2, (1 + interval) / 2]
        needs, bounds = np.zeros((2, *shape[:2]), int), np.zeros((2, *shape), int)
        for own, day, net in flows.draw(max(FEWEST_PATHS, math.ceil(PATHS_IN_THE_TAIL / (1 - confidence)))):
            needs[:, own, day] = np.quantile(stock_needed(net, axis=1), confidence, axis=-1, method="inverted_cdf")
            bounds[:, own, day] = np.quantile(net, tails, axis=-1, method="inverted_cdf")
        return cls(needs[0], needs[1], bounds)


@dataclass(frozen=True)
class NetFlow:
    departures: Forecast
    arrivals: Forecast
    stock: Stock

    @classmethod
    def of(
        cls, departures: Forecast, arrivals: Forecast, confidence: float, interval: float, demand: Demand | None = None
    ) -> "NetFlow":
        """The bounds of the net flow are those of the counted trips, and the stock is for any `demand`."""
        arrivals = in_balance(arrivals, departures)
        stock = Stock.of(flows := FlowSimulator.of(departures, arrivals), confidence, interval)
        if demand:
            needs = Stock.of(flows.with_expected(demand(departures, 0), demand(arrivals, 1)), confidence, interval)
            stock = replace(needs, net_bounds=stock.net_bounds)
        return cls(departures, arrivals, stock)

    def by_hour(self, bounds: Bounds) -> pd.DataFrame:
        """The departures' table, with the arrivals and the net flow added."""
        table, arrivals = self.departures.by_hour(bounds), self.arrivals.by_hour(Bounds(bounds.interval))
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
        leaving, coming = (forecast.expected.sum(axis=2) for forecast in (self.departures, self.arrivals))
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
    """Those that drain, then those that fill, each on its worst day. An unknown capacity ranks as the median."""
    stock = flow.by_day().assign(size=np.repeat(flow.departures.model.network.docks, len(flow.departures.dates)))
    parts = []
    for risk, column in {"drains": "bikes", "fills": "docks"}.items():
        days = stock.assign(risk=risk, needs=stock[column], pressure=stock[column] / stock["size"])
        days = days.assign(**_tightest(flow, 1 if risk == "drains" else -1, confidence))
        days = days.query("needs > 0 and status != 'closed'")
        worst = days.sort_values("pressure", ascending=False, kind="stable").drop_duplicates("station_id")
        parts.append(
            worst.assign(rank=np.arange(1, len(worst) + 1), share_of_capacity=worst["needs"] / worst["capacity"])
        )
    columns = [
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
    return pd.concat(parts, ignore_index=True)[columns]


def _tightest(flow: NetFlow, sign: int, confidence: float) -> dict[str, np.ndarray]:
    """For each station and day: when a bad day leaves it least, and what a usual day has used by then."""
    leaving, coming = flow.departures.expected, flow.arrivals.expected
    used, spread = np.cumsum(sign * (leaving - coming), axis=2), np.sqrt(np.cumsum(leaving + coming, axis=2))
    # Late in the day chance alone has the widest spread, which says nothing of when to come. So the mean counts more.
    hour = np.where(flow.departures.wanted, used + ndtri(confidence) / 4 * spread, -np.inf).argmax(axis=2)
    moments = hours_of(flow.departures.dates)[np.arange(hour.shape[1]), hour] + 1
    usual = np.maximum(np.take_along_axis(used, hour[..., None], axis=2), 0)
    return {"tightest_at": moments.ravel().astype("datetime64[ms]"), "used_by_then": usual.ravel().round(1)}
