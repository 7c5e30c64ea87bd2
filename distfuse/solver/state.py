"""The changing state of ADMM: the agreed point, one split for each term of the objective, and rho."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distfuse.model.convergence import Checkpoint
from distfuse.model.design import Forecaster
from distfuse.model.graph import Graph
from distfuse.model.penalties import Penalties
from distfuse.model.structure import Structure
from distfuse.solver.absolute import AbsoluteSplit
from distfuse.solver.consensus import LikelihoodSplit
from distfuse.solver.network import NetworkSplit
from distfuse.solver.problem import Problem
from distfuse.solver.projection import Projection
from distfuse.solver.rho import choose_rho, network_rho, rebalanced, stiffened
from distfuse.solver.start import silent_stations, starting_point
from distfuse.solver.threads import together

RELAXATION = 1.6
FLAT_DISTANCE = 0.02
NEARBY = 1.45


class State:
    """Everything that changes while solving. A penalty whose weight is 0 has no split."""

    def __init__(self, problem: Problem, graph: Graph, penalties: Penalties) -> None:
        self.penalties = penalties
        self._problem, self._layout = problem, problem.layout
        self._graph = graph if penalties.network > 0 else Graph.empty(graph.size)
        self._point, moments = starting_point(problem, self._graph, penalties)
        self._likelihood = LikelihoodSplit(problem, self._point, moments)
        self._absolute: dict[str, AbsoluteSplit] = {}
        if penalties.lasso > 0:
            self._absolute["lasso"] = AbsoluteSplit(self._layout.deviations, True, self._point)
        if penalties.hour > 0:
            self._absolute["hour"] = AbsoluteSplit(self._layout.hour_steps, False, self._point)
        self._network = NetworkSplit(self._layout, self._graph, self._point) if self._graph.degrees.any() else None
        self._penalty_splits = [split for split in (*self._absolute.values(), self._network) if split]
        self._boosts = {"lasso": 1.0, "hour": 1.0}
        self._age, self._stiffness = 0, np.ones(graph.size)
        self.tune(rebalance=False)

    def tune(self, rebalance: bool) -> None:
        penalties, degrees, self._tuned_for = self.penalties, self._graph.degrees, self.penalties
        if rebalance:
            self._boosts |= {k: rebalanced(self._boosts[k], split.imbalance()) for k, split in self._absolute.items()}
        network = np.zeros(len(degrees))
        if self._network:
            network = network_rho(penalties.network, self._network.spread, degrees, self._age)
            if rebalance:
                self._stiffness = stiffened(self._stiffness, self._network.slack)
            network *= self._stiffness
            self._network.tune(penalties.network, network)
        self._likelihood.regress_again()
        rho = choose_rho(self._layout, penalties, self._likelihood.curvature(), self._boosts, network, degrees)
        self._likelihood.tune(rho)
        for name, split in self._absolute.items():
            split.tune(getattr(penalties, name), rho.station, getattr(rho, name))
        self._projection = Projection(self._layout, self._graph, self._likelihood.terms.shift, rho)

    def move_to(self, penalties: Penalties) -> None:
        """Retuning costs as much as a few iterations, and nearby weights hardly need it."""
        self.penalties = penalties
        pairs = zip(penalties.named().values(), self._tuned_for.named().values(), strict=True)
        if any(not before / NEARBY <= now <= before * NEARBY for now, before in pairs):
            self.tune(rebalance=True)
        elif self._network:
            self._network.weigh(penalties.network)
        for name, split in self._absolute.items():
            split.weigh(getattr(penalties, name))

    def step(self, reduction: float) -> None:
        splits = [self._likelihood, *self._penalty_splits]
        pull, *others = together([partial(split.update, self._point, RELAXATION) for split in splits], self._graph.size)
        for other in others:
            pull.add(other)
        self._point.add(self._projection.solve(pull, reduction))
        self._age += 1

    def check(self, iteration: int) -> Checkpoint:
        """Measure both residuals in units of the objective, so that no scale of counts or covariates matters.

        The primal one is what the penalties exceed their duals' lower bounds by. The dual one is what a
        Newton step could still gain on the Lagrangian.
        """
        point, likelihood = self._point, self._likelihood
        jobs: list[Callable[[], Any]] = [partial(self._problem.evaluate, point.x, point.beta, likelihood.terms)]
        jobs += [partial(split.audit, point) for split in self._penalty_splits]
        (objective, fitted, _), *audits = together(jobs, self._graph.size)
        primal, gradient = 0.0, point.zeros()
        for penalty, excess, own in audits:
            objective, primal = objective + penalty, primal + excess
            gradient.add(own)

        # The penalties' gradient reaches beta too, since the blocks' coefficients move with it.
        slope = likelihood.beta_gradient + likelihood.beta_curvature @ (point.beta - likelihood.beta)
        slope -= likelihood.terms.shift.transposed_times(gradient.x)
        gradient.x += fitted - self._problem.totals
        # Where the likelihood is flat, the gain is the slope times some modest distance.
        weights = fitted + np.abs(gradient.x) / FLAT_DISTANCE + 1e-9
        # The Hessian's diagonal overstates its softest direction, a day's effect against the profile.
        near = len(self._layout.kinds) * gradient.x**2 / weights
        # A mean that should vanish gains all of itself, however far it has to go.
        dual = np.maximum(near, np.clip(gradient.x, 0, fitted) ** 2 / (fitted + 1e-300)).sum()
        dual += (gradient.shared**2 / weights.sum(axis=0)[1:]).sum()
        dual += slope @ np.linalg.solve(likelihood.beta_curvature + 1e-9 * np.eye(len(slope)), slope)
        scale = abs(objective) + 1e-6 * (self._problem.events.sum() + 1)
        return Checkpoint(iteration, float(objective), float(abs(primal) / scale), float(dual / scale))

    def result(self) -> tuple[Forecaster, Structure, float]:
        """The fit, and what the objective gains from taking the shared profile at the exact median."""
        problem, point, stations = self._problem, self._point, self._graph.size
        profiles, beta = problem.in_model_units(point.x, point.beta)
        scale = np.where(silent_stations(problem, self._graph), 0, problem.capacity)
        deviations = point.x @ self._layout.deviations.T
        interactions = deviations - np.median(deviations, axis=0)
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
            fused = (self._network.spread == 0) & (self._graph.degrees > 0)
            structure = replace(structure, fused_neighbourhoods=fused)
        return Forecaster(profiles, scale, beta), structure, float(saving)
