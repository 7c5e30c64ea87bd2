"""The options of a fit or a search, resolved and checked against a dataset before any of its rows are read."""

from dataclasses import dataclass
from numbers import Integral

from distfuse.calendars.layouts import Calendar
from distfuse.data.checks import has_coordinates, looks_like_exposure
from distfuse.data.dataset import Dataset
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.edges import graph_of
from distfuse.ingest.holidays import holidays_given
from distfuse.lasso.folds import Folds
from distfuse.options import TOLERANCE, FitOptions, SearchOptions
from distfuse.solver.problem.convergence import Stopping
from distfuse.stats.graph import Graph


@dataclass(frozen=True)
class LassoInputs:
    dataset: Dataset  # without its counts, so that it is light to send to workers
    calendar: Calendar
    own_graph: Graph | None
    stopping: Stopping
    holdout_days: int
    folds: Folds

    @classmethod
    def of(cls, dataset: Dataset, options: FitOptions | SearchOptions) -> "LassoInputs":
        if not isinstance(options.holdout_days, Integral) or options.holdout_days < 0:
            raise InputError(f"holdout_days is {options.holdout_days}. Give a whole number from 0.")
        if options.edges is not None and options.radius is not None:
            raise InputError("Both a radius and edges are given. Give one of them.")
        own_graph = graph_of(options.edges, dataset, options.edge_weight)
        if own_graph is None and not has_coordinates(dataset.stations) and options.radius:
            warn("The stations have no coordinates, so the radius joins none of them and there is no network penalty.")
        _warn_of_unknown_capacities(dataset)
        _check_exposure(dataset)
        calendar = Calendar(options.layers, holidays_given(options.holidays), dataset.step)
        stopping = Stopping(TOLERANCE if options.tolerance is None else options.tolerance, options.max_iterations)
        return cls(
            dataset=dataset.without_counts().with_covariates_by_step(),
            calendar=calendar,
            own_graph=own_graph,
            stopping=stopping,
            holdout_days=int(options.holdout_days),
            folds=Folds.given(options.folds) if isinstance(options, SearchOptions) else Folds(),
        )

    def graph(self, radius: float | None) -> Graph:
        return self.own_graph or Graph.within(self.dataset.stations, radius or 0)


def _check_exposure(dataset: Dataset) -> None:
    """Refuse an exposure that no table has. Without one, warn of a column that may be meant as one."""
    if dataset.exposure == "capacity":
        raise InputError("A station's capacity is always an offset, so it needs no --exposure. Leave that out.")
    _, of_counts = dataset.counts.outline()
    columns = [*dataset.stations, *of_counts]
    likely = [name for name in columns if looks_like_exposure(name)]
    if dataset.exposure is not None and dataset.exposure not in columns:
        hint = (
            f"Did you mean '{likely[0]}'?" if likely else "Add it to one of them, and see `prepare --exposure-column`."
        )
        raise InputError(
            f"--exposure names '{dataset.exposure}', which neither the stations nor the counts have. {hint}"
        )
    if dataset.exposure is None and likely:
        use = "is taken as a covariate" if likely[0] in of_counts else "is not used"
        warn(f"The column '{likely[0]}' looks like an exposure, but {use}. To model rates, name it with --exposure.")


def _warn_of_unknown_capacities(dataset: Dataset) -> None:
    if "capacity" not in dataset.stations:
        return
    unknown = dataset.stations["capacity"].isna().to_numpy()
    if unknown.any():
        warn(
            "These stations have no capacity and count as having 1, so they compare badly with their "
            f"neighbours: {name_some(dataset.ids[unknown])}. Fill it in, or remove the column."
        )
