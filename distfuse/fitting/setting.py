"""Options resolved and checked against a dataset, before any of its rows are read."""

from dataclasses import dataclass
from numbers import Integral

from distfuse.data.dataset import Dataset
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.companions import read_edges, read_holiday_dates
from distfuse.model.calendar import Calendar
from distfuse.model.convergence import Stopping
from distfuse.model.graph import Graph
from distfuse.model.holidays import BY_REGION, Holidays, holidays_of
from distfuse.options import TOLERANCE, FitOptions, SearchOptions


@dataclass(frozen=True)
class Setting:
    dataset: Dataset  # without its counts, so that it is light to send to workers
    calendar: Calendar
    own_graph: Graph | None
    stopping: Stopping
    holdout_days: int

    @classmethod
    def of(cls, dataset: Dataset, options: FitOptions | SearchOptions) -> "Setting":
        if not isinstance(options.holdout_days, Integral) or options.holdout_days < 0:
            raise InputError(f"holdout_days is {options.holdout_days}. Give a whole number from 0.")
        if options.edges is not None and options.radius is not None:
            raise InputError("Both a radius and edges are given. Give one of them.")
        own_graph = graph_of(options.edges, dataset)
        if "capacity" in dataset.stations and (unknown := dataset.stations["capacity"].isna().to_numpy()).any():
            warn(
                "These stations have no capacity and count as having 1, so they compare badly with their "
                f"neighbours: {name_some(dataset.ids[unknown])}. Fill it in, or remove the column."
            )
        calendar = Calendar(options.layers, holidays_given(options.holidays))
        stopping = Stopping(TOLERANCE if options.tolerance is None else options.tolerance, options.max_iterations)
        return cls(dataset.without_counts(), calendar, own_graph, stopping, int(options.holdout_days))

    def graph(self, radius: float | None) -> Graph:
        return self.own_graph or Graph.within(self.dataset.stations, radius or 0)


def graph_of(edges: object, dataset: Dataset) -> Graph | None:
    return None if edges is None else Graph.from_pairs(read_edges(edges, dataset.ids), len(dataset.stations))


def holidays_given(given: object) -> Holidays:
    if given is None:
        return Holidays()
    if (dates := read_holiday_dates(given)) is not None:
        return Holidays(dates=dates)
    holidays_of(str(given))
    if region := BY_REGION.get(str(given).upper()):
        warn(
            f"The holidays of {given} without a region are only those that all its regions share, and miss major days. "
            f"Give a region, such as {region}."
        )
    return Holidays(code=str(given).upper())
