"""The state of ADMM (the consensus point, the splits and rho), one iteration on it, and its residuals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distfuse.solver.convergence import Checkpoint
from distfuse.solver.penalties import Penalties
from distfuse.solver.problem import Problem
from distfuse.solver.projection import Projection
from distfuse.solver.rho import choose_rho, network_rho, rebalanced, residual_balanced, stiffened
from distfuse.solver.solution import Estimates, Structure
from distfuse.solver.splits.likelihood import LikelihoodSplit
from distfuse.solver.splits.penalties import PenaltySplits
from distfuse.solver.start import silent_stations, starting_point
from distfuse.stats.graph import Graph
from distfuse.threads import by_parts, in_turn_or_together

RELAXATION = 1.6  # over-relaxation; 1 is plain ADMM
FLAT_DISTANCE = 0.02  # in log rate: how far a coefficient is assumed to move where the likelihood is flat
NEARBY = 1.45  # a warm start keeps its rho if no penalty weight changes by more than this factor
UNBALANCED = {"likelihood": 1.0, "network": 1.0}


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
        self._multipliers = {"lasso": 1.0, "hour": 1.0} | UNBALANCED
        self._age, self._stiffness = 0, np.ones(graph.size)
        self.tune(rebalance=False)

    def balance_residuals(self, last: Checkpoint) -> None:
        """It takes effect at the next `tune`."""
        self._multipliers = residual_balanced(self._multipliers, last)

    def tune(self, rebalance: bool) -> None:
        penalties, degrees, self._tuned_for = self.penalties, self._graph.degrees, self.penalties
        if rebalance:
            self._multipliers |= {
                k: rebalanced(self._multipliers[k], split.imbalance()) for k, split in self._absolute.items()
            }
        network = np.zeros(len(degrees))
        if self._network:
            network = network_rho(penalties.network, self._network.norms, degrees, self._age)
            if rebalance:
                self._stiffness = stiffened(self._stiffness, self._network.slack)
            network *= self._multipliers["network"] * self._stiffness
            self._network.tune(penalties.network, network)
        self._likelihood.regress_again()
        rho = choose_rho(self._layout, penalties, self._likelihood.curvature(), self._multipliers, network, degrees)
        self._likelihood.tune(rho)
        for name, split in self._absolute.items():
            split.tune(getattr(penalties, name), rho.station, getattr(rho, name))
        self._projection.tune(self._likelihood.terms.shift, rho)

    def move_to(self, penalties: Penalties) -> None:
        """Retuning costs as much as a few iterations, and nearby weights hardly need it."""
        self.penalties = penalties
        pairs = zip(penalties.named().values(), self._tuned_for.named().values(), strict=True)
        multipliers, self._multipliers = self._multipliers, self._multipliers | UNBALANCED
        if multipliers != self._multipliers or any(
            not before / NEARBY <= now <= before * NEARBY for now, before in pairs
        ):
            self.tune(rebalance=True)
        elif self._network:
            self._network.weigh(penalties.network)
        for name, split in self._absolute.items():
            split.weigh(getattr(penalties, name))

    def step(self, reduction: float) -> None:
        jobs = [partial(split.update, self._point, RELAXATION) for split in (self._likelihood, self._splits)]
        fitting, penalising = in_turn_or_together(jobs, self._graph.size)
        self._projection.move(self._point, fitting, penalising, reduction)
        self._age += 1

    def check(self, iteration: int) -> Checkpoint:
        """Measure both residuals in units of the objective, so that no scale of counts or covariates matters.

        The primal one is what the penalties exceed their duals' lower bounds by. The dual one is what a
        Newton step could still gain on the Lagrangian.
        """
        point, likelihood, stations = self._point, self._likelihood, self._graph.size
        evaluate = partial(self._problem.evaluate, point.x, point.beta, likelihood.terms)
        jobs: list[Callable[[], Any]] = [evaluate, partial(self._splits.evaluate, point)]
        (loss, fitted, _), (penalty, primal, gradient) = in_turn_or_together(jobs, stations)
        objective = loss + penalty

        def gains(part: slice) -> tuple[float, np.ndarray]:
            means = fitted[part]
            slope = gradient.x[part] + means - self._problem.totals[part]
            # Where the likelihood is flat, the gain is the slope times some modest distance.
            weights = means + np.abs(slope) / FLAT_DISTANCE + 1e-9
            # The Hessian's diagonal overstates its softest direction, a day's effect against the profile.
            near = len(self._layout.kinds) * slope**2 / weights
            # A mean that should vanish gains all of itself, however far it has to go.
            far = np.minimum(np.maximum(slope, 0), means) ** 2 / (means + 1e-300)
            return np.maximum(near, far).sum(), np.ones(len(weights)) @ weights

        dual, weights = (np.sum(each, axis=0) for each in zip(*by_parts(gains, stations), strict=True))
        dual += (gradient.shared**2 / weights[1:]).sum()
        # The penalties' gradient reaches beta too, since the blocks' coefficients move with it.
        slope = likelihood.beta_gradient + likelihood.beta_curvature @ (point.beta - likelihood.beta)
        slope -= likelihood.terms.shift.transposed_times(gradient.x)
        dual += slope @ np.linalg.solve(likelihood.beta_curvature + 1e-9 * np.eye(len(slope)), slope)
        scale = abs(objective) + 1e-6 * (self._problem.events.sum() + 1)
        return Checkpoint(iteration, float(objective), float(abs(primal) / scale), float(dual / scale))

    def result(self) -> tuple[Estimates, Structure, float]:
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
            fused = (self._network.norms == 0) & (self._graph.degrees > 0)
            structure = replace(structure, fused_neighbourhoods=fused)
        return Estimates(profiles, scale, beta), structure, float(saving)
