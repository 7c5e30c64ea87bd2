"""The state of ADMM (the consensus point, the splits and rho), one iteration on it, and its checks."""

from functools import partial

import numpy as np

from distfuse.solver.polishing import polished, polished_in_groups
from distfuse.solver.problem.balancing import Multipliers
from distfuse.solver.problem.convergence import Checkpoint
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.problem.point import Point
from distfuse.solver.problem.rho import choose_rho, network_rho
from distfuse.solver.projection import Projection
from distfuse.solver.residuals import Residuals, residuals_at
from distfuse.solver.solution import Estimates, Structure
from distfuse.solver.splits.likelihood import LikelihoodSplit
from distfuse.solver.splits.penalties import PenaltySplits
from distfuse.solver.start import column_medians, silent_stations, starting_point
from distfuse.stats.graph import Graph
from distfuse.threads import in_threads, is_one_large_part

RELAXATION = 1.55  # over-relaxation; 1 is plain ADMM
NEARLY_FUSED = 3e-4  # the length of the differences in log rate
NEARBY = 1.45  # a warm start keeps its rho if no penalty weight changes by more than this factor
TRUST = 0.7  # the last move also holds the errors of two rough solves, so only this fraction of it is repeated
SAME_STEP = 0.1  # how much two steps in the log weights may differ, as a fraction of their length


class PathPredictor:
    """Predicts the next optimum when the penalty weights move in equal steps, as along a line of a grid.

    A warm start alone lags behind the path, by much the same amount at every step.
    """

    def __init__(self) -> None:
        self._step = np.zeros(1)
        self._earlier: list[np.ndarray] = []

    def moves(self, values: list[np.ndarray], before: Penalties, after: Penalties) -> list[np.ndarray] | None:
        """Return how the `values` at the optimum will change, or None unless this step is like the last."""
        weights = zip(after.named().values(), before.named().values(), strict=True)
        step = np.log([new / old for new, old in weights if old])
        is_alike = np.linalg.norm(step - self._step) < SAME_STEP * np.linalg.norm(step)
        earlier = self._earlier
        self._earlier = [value.copy() for value in values]
        self._step = step
        if not is_alike:
            return None
        return [TRUST * (now - then) for now, then in zip(values, earlier, strict=True)]


class AdmmState:
    """Everything that changes while solving."""

    def __init__(self, problem: Problem, graph: Graph, penalties: Penalties) -> None:
        self.penalties = penalties
        self._problem = problem
        self._layout = problem.layout
        self._graph = graph if penalties.network > 0 else Graph.empty(graph.size)
        self._point, moments = starting_point(problem, self._graph, penalties)
        self._likelihood = LikelihoodSplit(problem, self._point, moments)
        self._splits = PenaltySplits(self._layout, self._graph, penalties, self._point)
        self._absolute = self._splits.absolute
        self._network = self._splits.network
        self._projection = Projection(self._layout, self._graph)
        self.multipliers = Multipliers(self._layout, graph.size)
        self._path = PathPredictor()
        self._iterations = 0  # of all the solves so far
        self._polishing = bool(self._absolute)  # whether the polished point won the last check
        self._checked = Residuals(self._point, objective=np.nan, loss=np.nan, primal=np.nan, dual=np.nan)
        self._equal_neighbourhoods = np.zeros(graph.size, bool)  # as `equalise` left them
        self.tune()

    def adapt(self) -> None:
        """Change the multipliers by how the variables have moved since `tune`."""
        by_station = self._likelihood.moves()
        for name, split in self._absolute.items():
            of_split, by_row = split.moves()
            by_station += of_split
            self.multipliers.adapt_rows(name, by_row)
        self.multipliers.adapt_stations(by_station)
        self._adapt_network()

    def _adapt_network(self) -> None:
        if self._network:
            self.multipliers.adapt_neighbourhoods(self._network.slack)

    def tune(self) -> None:
        """Choose rho again. Any change of the multipliers takes effect here."""
        penalties = self.penalties
        self._tuned_for = penalties
        strengths = self._graph.strengths
        network = np.zeros(len(strengths))
        if self._network:
            network = network_rho(penalties.network, self._network.norms, strengths, self._iterations)
            network *= self.multipliers.network * self.multipliers.neighbourhood
            self._network.tune(penalties.network, network)
        self._likelihood.regress_again()
        rho = choose_rho(self._layout, penalties, self._likelihood.curvature(), self.multipliers, network, strengths)
        self._likelihood.tune(rho)
        for name, split in self._absolute.items():
            split.tune(getattr(penalties, name), rho.station, getattr(rho, name))
        self._projection.tune(self._likelihood.terms.shift, rho)

    def move_to(self, penalties: Penalties, retune: bool) -> None:
        """Start warm for other weights. Retuning costs as much as a few iterations, so nearby weights need it less."""
        self._predict(penalties)
        self.penalties = penalties
        was_balanced = self.multipliers.forget_residuals()
        if retune or was_balanced or not _are_nearby(penalties, self._tuned_for):
            self.multipliers.fade()
            self._adapt_network()  # and no more, since moves from one optimum to another say nothing about rho
            self.tune()
        elif self._network:
            self._network.weigh(penalties.network)
        for name, split in self._absolute.items():
            split.weigh(getattr(penalties, name))

    def _predict(self, penalties: Penalties) -> None:
        """Move the variables ahead to where the optimum for these weights is expected, if that can be told.

        The network's variables are left out, since copying them costs as much as an iteration.
        """
        point = self._point
        values = [point.x, point.beta, point.shared]
        for split in self._absolute.values():
            values.extend(split.variables)
        if moves := self._path.moves(values, self.penalties, penalties):
            self._likelihood.translate(x=moves[0], beta=moves[1])
            for value, move in zip(values, moves, strict=True):
                value += move

    def step(self, reduction: float) -> None:
        """Do one iteration: update every split, and project until that residual has shrunk by `reduction`."""
        point = self._point
        jobs = self._splits.updates(point, RELAXATION)
        jobs.insert(0, partial(self._likelihood.update, point, RELAXATION))
        pulls = in_threads(jobs, only_if=is_one_large_part(self._graph.size))
        self._projection.move(point, pulls, reduction)
        self._iterations += 1

    def check(self, iteration: int) -> Checkpoint:
        """Return the residuals of the better of two points: the agreed one, and that one polished.

        The last check's winner is measured first, and the other only if it might halve the residuals.
        """

        def measure(polishing: bool) -> Residuals:
            point = self._polished() if polishing else self._point
            return residuals_at(point, self._problem, self._likelihood, self._splits)

        best = measure(self._polishing)
        at_kinks = self._splits.excess_at_kinks(self._point)
        other_at_least = at_kinks if self._polishing else best.total - at_kinks
        if other_at_least < best.total / 2:
            other = measure(not self._polishing)
            if other.total < best.total:
                best = other
                self._polishing = not self._polishing
        self._checked = best
        scale = self._scale_of(best.objective)
        return Checkpoint(
            iteration=iteration,
            objective=best.objective,
            primal_residual=float(best.primal / scale),
            dual_residual=float(best.dual / scale),
        )

    def _scale_of(self, objective: float) -> float:
        return abs(objective) + 1e-6 * (self._problem.events.sum() + 1)

    def _polished(self) -> Point:
        return polished(self._point, self._layout, self._problem.totals, *self._kinks())

    def _kinks(self) -> tuple[np.ndarray, np.ndarray]:
        """Mark the hours that are fused with the next, and the deviations that are 0."""
        return self._zeros_of("hour", self._layout.hourly_size), self._zeros_of("lasso", self._layout.size - 1)

    def equalise(self, tolerance: float) -> bool:
        """Make the fused values of the last check's point exactly equal. Returns whether that lost little enough.

        A neighbourhood that its neighbours' fusions hold together may never be thresholded itself. So those that are
        nearly fused are tried too.
        """
        before = self._checked
        fused, zero = self._kinks()
        exact = self._neighbourhoods_within(0)
        near = self._neighbourhoods_within(NEARLY_FUSED)
        for neighbourhoods in [exact] if (near == exact).all() else [near, exact]:
            self._equal_neighbourhoods = neighbourhoods
            self._checked = before
            if neighbourhoods.any() or (fused.any() and not self._polishing):
                groups = self._graph.groups_joined_by(neighbourhoods)
                point = polished_in_groups(self._point, self._layout, self._problem.totals, fused, zero, groups)
                self._checked = residuals_at(point, self._problem, self._likelihood, self._splits)
            if self._checked.objective - before.objective <= tolerance * self._scale_of(before.objective):
                return True
        return False

    def _zeros_of(self, penalty: str, width: int) -> np.ndarray:
        """Mark the values that this absolute-value penalty has thresholded to 0. Without the penalty there are none."""
        if penalty in self._absolute:
            return self._absolute[penalty].thresholded == 0
        return np.zeros((self._graph.size, width), bool)

    def result(self, equalised: bool) -> tuple[Estimates, Structure, Residuals]:
        """Return the fit at the last check. Its objective has the shared profile at the exact median."""
        problem = self._problem
        point = self._checked.point
        profiles, beta = problem.in_model_units(point.x, point.beta)
        scale = np.where(silent_stations(problem, self._graph), 0, problem.capacity)
        deviations = self._layout.deviations_of(point.x)
        interactions = deviations - column_medians(deviations)
        saving = self.penalties.lasso * (np.abs(deviations - point.shared).sum() - np.abs(interactions).sum())
        neighbourhoods = self._equal_neighbourhoods if equalised else self._neighbourhoods_within(0)
        groups = self._graph.groups_joined_by(neighbourhoods)
        fused = self._zeros_of("hour", self._layout.hourly_size)
        lasso = self._absolute.get("lasso")
        zero = _on_the_median(lasso.thresholded) if lasso else np.zeros(interactions.shape, bool)
        if equalised and neighbourhoods.any():
            fused = _of_any_member(fused, groups)
            zero = _of_any_member(zero, groups)
        interactions[zero] = 0
        structure = Structure(
            interactions=interactions, fused_hours=fused, fused_neighbourhoods=neighbourhoods, groups=groups
        )
        residuals = self._checked._replace(objective=self._checked.objective - float(saving))
        return Estimates(profiles, scale, beta), structure, residuals

    def _neighbourhoods_within(self, distance: float) -> np.ndarray:
        """Mark the stations whose thresholded differences from a typical neighbour are no larger than this."""
        if not self._network:
            return np.zeros(self._graph.size, bool)
        return (self._network.norms <= distance * np.sqrt(self._graph.strengths)) & (self._graph.degrees > 0)


def _of_any_member(marks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each station the marks of all its group."""
    of_groups = np.zeros(marks.shape, bool)
    stations, columns = np.nonzero(marks)
    of_groups[groups[stations], columns] = True
    return of_groups[groups]


def _are_nearby(penalties: Penalties, earlier: Penalties) -> bool:
    weights = zip(penalties.named().values(), earlier.named().values(), strict=True)
    return all(before / NEARBY <= now <= before * NEARBY for now, before in weights)


def _on_the_median(thresholded: np.ndarray) -> np.ndarray:
    """Mark the Lasso's thresholded deviations that are 0 when measured from their column's median too."""
    above = (thresholded > 0).sum(axis=0)
    below = (thresholded < 0).sum(axis=0)
    # With half of the stations on one side, the median lies between two stations and on neither.
    tied = 2 * np.maximum(above, below) >= len(thresholded)
    return (thresholded == 0) & ~tied
