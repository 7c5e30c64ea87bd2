"""Fitting each station's profile, its usual demand by kind of day and hour, with the fused Lasso."""

import numpy as np

from distfuse.calendars.days import THREE_KINDS
from distfuse.calendars.layouts import LAYOUTS, Layout
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.errors import RunError
from distfuse.forecast.stations.network import Network
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Stopping, Termination
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.stats.cells import CellTotals, sizes_and_shape

HALF_LIFE_DAYS = 42
BORROWED_TRIPS = 2.0  # what the neighbours' demand per dock weighs in a station's size
SHAPE_TRIPS = 10.0  # and what their shape weighs in each kind of day
SECOND_FIT = 3  # times the penalties
STOPPING = Stopping(1e-4, 300)  # far inside the noise of the counts
ROUGHLY = Stopping(1e-3, 300)  # for profiles that serve only to choose hyperparameters
_TRACE = 1e-3  # trips in every cell, which keep the optimum finite


def day_weights(counted: np.ndarray) -> np.ndarray:
    """Halving with age. Only days that `counted` trips add to it, so that a winter's closure forgets nothing."""
    return 0.5 ** ((counted.sum() - np.cumsum(counted)) / HALF_LIFE_DAYS)


def penalties_for(cells: CellTotals, dispersion: float, network: Network) -> Penalties:
    """The noise in a gradient grows as the root of the trips, and real differences as the trips; this lies between."""
    scale = dispersion**0.5 * float(cells.counts.mean()) ** 0.25
    weights = (0.03 * scale, 0.75 * scale / max(network.graph.degrees.mean(), 1), 0.4 * scale)
    return Penalties(*(float(f"{weight:.3g}") for weight in weights))


def fit_profiles(
    cells: CellTotals, penalties: Penalties, network: Network, stopping: Stopping = STOPPING
) -> np.ndarray:
    """stations x kinds x hours.

    A station's size and the city's shape are offsets, so the penalties fuse how stations differ from the city. A first
    fit pools the days off, and a second lets Saturdays part from Sundays.
    """
    trips, due, shape = sizes_and_shape(cells)
    borrowed = network.mean_of_neighbours(trips / np.maximum(due, 1e-12), trips > 0)
    profiles = np.multiply.outer((trips + BORROWED_TRIPS) / (due + BORROWED_TRIPS / borrowed), shape)

    firmer = Penalties(*(SECOND_FIT * weight for weight in penalties.named().values()))
    profiles *= _deviations(cells, profiles, LAYOUTS["day-type"], [0, 1, 1], penalties, network, stopping)
    profiles *= _deviations(cells, profiles, THREE_KINDS, [0, 1, 2], firmer, network, stopping)
    profiles = _leaning_on_neighbours(cells, profiles, network)
    # The penalties move trips between hours, and the city's totals need no shrinking.
    return profiles * (cells.counts.sum(axis=0) + 0.1) / ((profiles * cells.exposure).sum(axis=0) + 0.1)


def _leaning_on_neighbours(cells: CellTotals, profiles: np.ndarray, network: Network) -> np.ndarray:
    """Where a kind of day has few trips, the penalties on hours outweigh the network's and flatten the station."""
    trips = cells.counts.sum(axis=2, keepdims=True)
    theirs = network.mean_of_neighbours(profiles, trips.any(axis=(1, 2)))
    due = (theirs * cells.exposure).sum(axis=(1, 2), keepdims=True)
    theirs *= (trips.sum(axis=1, keepdims=True) + BORROWED_TRIPS) / (due + BORROWED_TRIPS)
    # Trips that were due and never came are evidence too, as at a station that shuts on Sundays.
    evidence = np.maximum(trips, (theirs * cells.exposure).sum(axis=2, keepdims=True))
    return (evidence * profiles + SHAPE_TRIPS * theirs) / (evidence + SHAPE_TRIPS)


def _deviations(
    cells: CellTotals,
    offsets: np.ndarray,
    layout: Layout,
    kinds: list[int],
    penalties: Penalties,
    network: Network,
    stopping: Stopping,
) -> np.ndarray:
    """The factors on `offsets`, where `kinds` says which of the layout's serves each of ours."""
    pooling = np.equal.outer(np.arange(len(layout.kinds)), kinds).astype(float)
    pooled = CellTotals(pooling @ cells.counts + _TRACE, pooling @ (cells.exposure * offsets) + _TRACE)
    solution = Solver(Problem.of_cells(pooled, layout), network.graph).solve(penalties, stopping)
    if solution.convergence.status == Termination.NUMERICAL_ERROR:
        raise RunError("The fit of the stations' profiles overflowed. Are some of the counts absurdly large?")
    return np.exp(solution.estimates.profiles).reshape(len(offsets), -1, HOURS_PER_DAY)[:, kinds]
