"""The starting point of a cold fit, including the coefficients whose best value is minus infinity."""

import numpy as np

from distfuse.solver.kernels.newton import LONGEST_STEP
from distfuse.solver.loss.interface import Moments
from distfuse.solver.problem.covariates import ridged
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.problem.point import Point
from distfuse.stats.graph import Graph
from distfuse.stats.newton import damped_newton

VANISHING = 40  # exp(-40) is below the rounding error of any sum it is part of


def _group_totals(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each station, the total of `values` over the stations of its group."""
    if not groups.any():
        return np.broadcast_to(values.sum(axis=0), values.shape)
    columns = [np.bincount(groups, column) for column in values.reshape(len(values), -1).T]
    return np.column_stack(columns)[groups].reshape(values.shape)


def column_medians(values: np.ndarray) -> np.ndarray:
    """Return each column's median, by sorting, which numpy does several times as fast as it finds a median."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    return (ordered[:, (len(values) - 1) // 2] + ordered[:, len(values) // 2]) / 2


def silent_stations(problem: Problem, graph: Graph) -> np.ndarray:
    """Mark the stations whose whole connected component has no events."""
    return _group_totals(problem.events, graph.components) == 0


def starting_point(problem: Problem, graph: Graph, penalties: Penalties) -> tuple[Point, Moments]:
    """Return the city's profile at each station's own level, and roughly the fitted means' moments there."""
    layout = problem.layout
    profile, beta, city_means = _fit_city(problem)
    moments = _rough_moments(problem, city_means)
    terms = problem.terms.regressed(moments, centres=np.zeros_like(moments.by_station))
    x = np.tile(profile, (graph.size, 1))
    fitted = problem.evaluate(x, beta, terms)[1]
    sizes = _station_sizes(problem, fitted)
    x += np.outer(np.log(sizes), layout.level) + _unopposed_moves(problem, sizes[:, None] * fitted, graph, penalties)
    x -= VANISHING * _free_descents(problem, graph, penalties)
    shared = column_medians(layout.deviations_of(x))
    return Point(x, shared, beta), moments


def _rough_moments(problem: Problem, city_means: np.ndarray) -> Moments:
    """Return the moments that these means by hour would have if the per-station terms were unrelated to all else."""
    unscaled = np.linalg.pinv(problem.terms.scaling)
    centres = np.zeros_like(problem.terms.station_means)
    station_terms = centres.shape[1]
    return Moments(
        by_hour=np.pad(city_means[None], ((0, station_terms), (0, 0))),
        by_station=centres,
        products=city_means.sum() * unscaled.T @ unscaled,
    )


def _station_sizes(problem: Problem, fitted: np.ndarray) -> np.ndarray:
    """Return each station's events over those that were `fitted` with the city's profile."""
    expected = fitted @ problem.layout.level
    # Half an event at the city's rate keeps quiet stations finite.
    prior = 0.5 * expected.sum() / max(problem.events.sum(), 0.5)
    return (problem.events + 0.5) / (expected + prior)


def _unopposed_moves(problem: Problem, fitted: np.ndarray, graph: Graph, penalties: Penalties) -> np.ndarray:
    """Return each coefficient's move towards its own rate, as far as no penalty could stop it.

    ADMM is slow to go far.
    """
    held = penalties.lasso + 2 * penalties.hour * problem.layout.level + penalties.network * graph.strengths[:, None]
    reachable = np.clip(fitted, problem.totals - held, problem.totals + held)
    return np.log((reachable + 1) / (fitted + 1))


def _fit_city(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A rough Poisson fit of the city's hourly totals: a profile, beta, and the fitted means."""
    terms = problem.terms
    size = problem.layout.size
    usual = problem.usual_by_hour
    design = np.hstack([problem.layout.cells[terms.kinds].reshape(-1, size), terms.city])
    counts = terms.counts + usual * size / (usual.sum() + 1)  # an event for each coefficient keeps them all finite

    def means_at(coefficients: np.ndarray) -> np.ndarray:
        return usual * np.exp(np.minimum(design @ coefficients, 50))

    def derivatives(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = means_at(coefficients)
        return (counts - means) @ design, ridged(design.T * means @ design)

    def largest_change(step: np.ndarray) -> float:
        return np.abs(design @ step)[usual > 0].max(initial=0)

    hours = design[:, : problem.layout.hourly_size]
    start = np.zeros(design.shape[1])
    start[: hours.shape[1]] = np.log((counts @ hours + 1e-9) / (usual @ hours + 1e-9))
    coefficients = damped_newton(
        start, derivatives, largest_change, longest_step=LONGEST_STEP, tolerance=0.2, max_iterations=25
    )
    return coefficients[:size], coefficients[size:], means_at(coefficients)


def _free_descents(problem: Problem, graph: Graph, penalties: Penalties) -> np.ndarray:
    """Directions in which rates without any event can fall to 0 at no cost in penalties.

    ADMM would creep along them for ever. Far down them the likelihood is flat, so starting there takes the limit.
    """
    layout = problem.layout
    # The Lasso ties every station's shape to the city's; otherwise only neighbours tie it.
    tied = np.zeros(graph.size, int) if penalties.lasso > 0 else graph.components
    descents = (_group_totals(problem.totals_by_kind, tied) == 0) @ layout.whole_days
    if penalties.hour == 0:
        descents += (_group_totals(problem.totals, tied) == 0) * layout.level
    return descents + np.outer(silent_stations(problem, graph), layout.level)
