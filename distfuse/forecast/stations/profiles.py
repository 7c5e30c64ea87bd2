"""Fitting each station's profile, its usual demand by kind of day and hour, with the fused Lasso."""

import numpy as np

from distfuse.calendars.days import THREE_KINDS
from distfuse.calendars.layouts import LAYOUTS, Layout
from distfuse.data.times import HOURS_PER_DAY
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
    """Each day's weight, which halves with its age.

    Only days that `counted` trips add to the age, so that a winter's closure forgets nothing.
    """
    age = counted.sum() - np.cumsum(counted)
    return 0.5 ** (age / HALF_LIFE_DAYS)


def penalties_for(cells: CellTotals, dispersion: float, network: Network) -> Penalties:
    """The penalties for a city with so many trips, by a rule of thumb.

    The noise in a gradient grows as the root of the trips, and real differences as the trips; this lies between.
    """
    scale = dispersion**0.5 * float(cells.counts.mean()) ** 0.25
    neighbours = max(network.graph.degrees.mean(), 1)
    weights = (0.03 * scale, 0.75 * scale / neighbours, 0.4 * scale)
    return Penalties(*(float(f"{weight:.3g}") for weight in weights))


def fit_profiles(
    cells: CellTotals, penalties: Penalties, network: Network, stopping: Stopping = STOPPING
) -> np.ndarray:
    """The stations' profiles, as stations x kinds x hours.

    A station's size and the city's shape are offsets, so the penalties fuse how stations differ from the city. A first
    fit pools the days off, and a second lets Saturdays part from Sundays.
    """
    profiles = _sizes_times_shape(cells, network)
    firmer = Penalties(*(SECOND_FIT * weight for weight in penalties.named().values()))
    profiles *= _deviations(cells, profiles, LAYOUTS["day-type"], [0, 1, 1], penalties, network, stopping)
    profiles *= _deviations(cells, profiles, THREE_KINDS, [0, 1, 2], firmer, network, stopping)
    profiles = _leaning_on_neighbours(cells, profiles, network)
    # The penalties move trips between hours, and the city's totals need no shrinking.
    city_trips = cells.counts.sum(axis=0)
    city_expected = (profiles * cells.exposure).sum(axis=0)
    return profiles * (city_trips + 0.1) / (city_expected + 0.1)


def _sizes_times_shape(cells: CellTotals, network: Network) -> np.ndarray:
    """Profiles that all have the city's shape, with each station's size drawn towards its neighbours'."""
    trips, expected, shape = sizes_and_shape(cells)
    borrowed = network.mean_of_neighbours(trips / np.maximum(expected, 1e-12), trips > 0)
    sizes = (trips + BORROWED_TRIPS) / (expected + BORROWED_TRIPS / borrowed)
    return np.multiply.outer(sizes, shape)


def _leaning_on_neighbours(cells: CellTotals, profiles: np.ndarray, network: Network) -> np.ndarray:
    """The profiles, drawn towards the neighbours' shape where a kind of day has few trips.

    There, the penalties on hours outweigh the network's and flatten the station.
    """
    trips = cells.counts.sum(axis=2, keepdims=True)
    theirs = network.mean_of_neighbours(profiles, trips.any(axis=(1, 2)))
    expected = (theirs * cells.exposure).sum(axis=(1, 2), keepdims=True)
    theirs *= (trips.sum(axis=1, keepdims=True) + BORROWED_TRIPS) / (expected + BORROWED_TRIPS)
    # Trips that were expected and never came are evidence too, as at a station that shuts on Sundays.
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
    pooled = CellTotals(
        counts=pooling @ cells.counts + _TRACE,
        exposure=pooling @ (cells.exposure * offsets) + _TRACE,
    )
    solution = Solver(Problem.of_cells(pooled, layout), network.graph).solve(penalties, stopping)
    if solution.convergence.termination == Termination.NUMERICAL_ERROR:
        raise RunError("The fit of the stations' profiles overflowed. Are some of the counts absurdly large?")
    factors = np.exp(solution.estimates.profiles).reshape(len(offsets), -1, HOURS_PER_DAY)
    return factors[:, kinds]
