"""The state of ADMM (the consensus point, the splits and rho), one iteration on it, and its checks."""

from dataclasses import replace
from functools import partial

import numpy as np

from distfuse.solver.path import PathPredictor
from distfuse.solver.polishing import polished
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
NEARBY = 1.45  # a warm start keeps its rho if no penalty weight changes by more than this factor


class AdmmState:
    """Everything that changes while solving."""

    def __init__(self, problem: Problem, graph: Graph, penalties: Penalties) -> None:
        self.penalties = penalties
        self._problem, self._layout = problem, problem.layout
        self._graph = graph if penalties.network > 0 else Graph.empty(graph.size)
        self._point, moments = starting_point(problem, self._graph, penalties)
        self._likelihood = LikelihoodSplit(problem, self._point, moments)
        self._splits = PenaltySplits(self._layout, self._graph, penalties, self._point)
        self._absolute, self._network = self._splits.absolute, self._splits.network
        self._projection = Projection(self._layout, self._graph)
        self.multipliers, self._path, self._age = Multipliers(self._layout, graph.size), PathPredictor(), 0
        self._polishing, self._checked = bool(self._absolute), self._point
        self.tune()

    def adapt(self) -> None:
        """Change the multipliers by how the variables have moved since `tune`."""
        by_station = self._likelihood.moves()
        for name, split in self._absolute.items():
            own, by_row = split.moves()
            by_station += own
            self.multipliers.adapt_rows(name, by_row)
        self.multipliers.adapt_stations(by_station)
        self._adapt_network()

    def _adapt_network(self) -> None:
        if self._network:
            self.multipliers.adapt_neighbourhoods(self._network.slack)

    def tune(self) -> None:
        """Choose rho again. Any change of the multipliers takes effect here."""
        penalties, degrees, self._tuned_for = self.penalties, self._graph.degrees, self.penalties
        network = np.zeros(len(degrees))
        if self._network:
            network = network_rho(penalties.network, self._network.norms, degrees, self._age)
            network *= self.multipliers.network * self.multipliers.neighbourhood
            self._network.tune(penalties.network, network)
        self._likelihood.regress_again()
        rho = choose_rho(self._layout, penalties, self._likelihood.curvature(), self.multipliers, network, degrees)
        self._likelihood.tune(rho)
        for name, split in self._absolute.items():
            split.tune(getattr(penalties, name), rho.station, getattr(rho, name))
        self._projection.tune(self._likelihood.terms.shift, rho)

    def move_to(self, penalties: Penalties) -> None:
        """Retuning costs as much as a few iterations, and nearby weights hardly need it."""
        self._predict(penalties)
        self.penalties = penalties
        pairs = zip(penalties.named().values(), self._tuned_for.named().values(), strict=True)
        if self.multipliers.forget_residuals() or any(
            not before / NEARBY <= now <= before * NEARBY for now, before in pairs
        ):
            self.multipliers.fade()
            self._adapt_network()  # and no more, since moves from one optimum to another say nothing about rho
            self.tune()
        elif self._network:
            self._network.weigh(penalties.network)
        for name, split in self._absolute.items():
            split.weigh(getattr(penalties, name))

    def _predict(self, penalties: Penalties) -> None:
        """The network's variables are left out, since copying them costs as much as an iteration."""
        point = self._point
        values = [
            point.x,
            point.beta,
            point.shared,
            *(own for split in self._absolute.values() for own in split.variables),
        ]
        if moves := self._path.moves(values, self.penalties, penalties):
            self._likelihood.translate(*moves[:2])
            for own, move in zip(values, moves, strict=True):
                own += move

    def step(self, reduction: float) -> None:
        point = self._point
        jobs = self._splits.updates(point, RELAXATION)
        jobs.insert(0, partial(self._likelihood.update, point, RELAXATION))
        self._projection.move(point, in_threads(jobs, only_if=is_one_large_part(self._graph.size)), reduction)
        self._age += 1

    def check(self, iteration: int) -> Checkpoint:
        """The residuals of the better of two points: the agreed one, and that one polished.

        The last check's winner is measured first, and the other only if it might halve the residuals.
        """

        def measure(polishing: bool) -> Residuals:
            point = self._polished() if polishing else self._point
            return residuals_at(point, self._problem, self._likelihood, self._splits)

        best, at_kinks = measure(self._polishing), self._splits.excess_at_kinks(self._point)
        at_least = at_kinks if self._polishing else best.total - at_kinks
        if at_least < best.total / 2 and (other := measure(not self._polishing)).total < best.total:
            best, self._polishing = other, not self._polishing
        self._checked, scale = best.point, abs(best.objective) + 1e-6 * (self._problem.events.sum() + 1)
        return Checkpoint(iteration, best.objective, float(best.primal / scale), float(best.dual / scale))

    def _polished(self) -> Point:
        layout, stations = self._layout, self._graph.size
        fused, zero = (
            self._absolute[name].thresholded == 0 if name in self._absolute else np.zeros((stations, width), bool)
            for name, width in (("hour", layout.hourly_size), ("lasso", layout.size - 1))
        )
        return polished(self._point, layout, self._problem.totals, fused, zero)

    def result(self) -> tuple[Estimates, Structure, float]:
        """The fit, and what the objective gains from taking the shared profile at the exact median."""
        problem, point, stations = self._problem, self._checked, self._graph.size
        profiles, beta = problem.in_model_units(point.x, point.beta)
        scale = np.where(silent_stations(problem, self._graph), 0, problem.capacity)
        deviations = point.x @ self._layout.deviations.T
        interactions = deviations - column_medians(deviations)
        saving = self.penalties.lasso * (np.abs(deviations - point.shared).sum() - np.abs(interactions).sum())
        structure = Structure(
            interactions, np.zeros((stations, self._layout.hourly_size), bool), np.zeros(stations, bool)
        )
        if lasso := self._absolute.get("lasso"):
            # With half of the stations on one side, the median lies between two stations and on neither.
            tied = 2 * np.maximum((lasso.thresholded > 0).sum(axis=0), (lasso.thresholded < 0).sum(axis=0)) >= stations
            interactions[(lasso.thresholded == 0) & ~tied] = 0
        if hour := self._absolute.get("hour"):
            structure = replace(structure, fused_hours=hour.thresholded == 0)
        if self._network:
            fused = (self._network.norms == 0) & (self._graph.degrees > 0)
            structure = replace(structure, fused_neighbourhoods=fused)
        return Estimates(profiles, scale, beta), structure, float(saving)
