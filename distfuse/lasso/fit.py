"""Fitting the paper's model once, at a given radius and penalties, in this process or on Ray actors."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from distfuse.data.blocks import Blocks, LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.data.labels import labels_of
from distfuse.distributed.placement import choose_shards, cluster_address
from distfuse.errors import InputError, RunError, name_some, warn
from distfuse.lasso.candidates import Candidate, no_interaction, requested
from distfuse.lasso.criteria import fit_figures
from distfuse.lasso.dispersion import Dispersion, residual_sums
from distfuse.lasso.drift import LAST_DAYS, daily_totals, warn_if_adrift
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.model import LassoModel
from distfuse.lasso.training import Training
from distfuse.options import FitOptions
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Convergence, Termination
from distfuse.solver.warmup import warm_up
from distfuse.stats.graph import check_radius
from distfuse.stats.scores import ErrorSums
from distfuse.threads import in_threads, is_large, one_blas_thread, using_threads

T = TypeVar("T")

EVENTS_PER_TERM = 10
HOPELESS_ITERATIONS = 5000
HOLIDAYS_AHEAD = np.timedelta64(731, "D")  # a model fixes its holidays' dates up to two years past its last day


@dataclass(frozen=True)
class Fit:
    model: LassoModel
    test: dict[str, float] | None  # scores on the held-out days


def fit(dataset: Dataset, options: FitOptions) -> Fit:
    candidate = requested(options, dataset)
    return on_training(dataset, options, candidate.radius, partial(_fit_requested, options))


def on_training(
    dataset: Dataset, options: FitOptions, radius: float | None, work: Callable[[Blocks, Training], T]
) -> T:
    """Check the options, read the rows here or on actors, and do the work on them."""
    if options.threads is not None and options.threads < 1:
        raise InputError(f"threads is {options.threads}. Give 1 or more.")
    inputs = LassoInputs.of(dataset, options)
    check_radius(dataset.stations, radius or 0)
    shards = choose_shards(dataset, options.shards, free_cluster=cluster_address(options.address) is not None)
    with using_threads(options.threads), one_blas_thread():
        if not shards:
            return _on_blocks(LocalBlocks.for_threads(dataset.read()), inputs, work)

        from distfuse.distributed.cluster import connect
        from distfuse.distributed.rows import ClusterRows

        with connect(options.address, shards, options.launch_timeout) as cluster:
            return ClusterRows(cluster, dataset, shards, keep=False).run(_on_blocks, inputs, work)


def _on_blocks(blocks: Blocks, inputs: LassoInputs, work: Callable[[Blocks, Training], T]) -> T:
    blocks.map(lambda _: warm_up(inputs.calendar.layout))  # actors have kernels of their own to load
    return work(blocks, Training.prepare(blocks, inputs))


def _fit_requested(options: FitOptions, blocks: Blocks, training: Training) -> Fit:
    candidate = requested(options, training.inputs.dataset, training.rows)
    result = fit_training(blocks, training, candidate, options.method)
    last_totals = daily_totals(blocks, training, result.model, training.days[-LAST_DAYS:])
    warn_if_adrift(last_totals, result.model.calendar.step)
    return result


def _check_convergence(convergence: Convergence, candidate: Candidate, events: int, terms: int) -> None:
    """Refuse a fit that overflowed or that has too few events ever to converge. Warn of any other that did not."""
    if convergence.termination == Termination.CONVERGED:
        return
    overflowed = convergence.termination == Termination.NUMERICAL_ERROR
    if events < EVENTS_PER_TERM * terms and (overflowed or convergence.iterations >= HOPELESS_ITERATIONS):
        raise RunError(
            f"The counts on the training days add up to {events}: too few events to estimate the trend and the "
            f"covariates, {terms} effects in all. Add days or stations, or remove covariates."
        )
    if overflowed:
        raise RunError(f"The fit at {candidate} overflowed. Are there more covariates than the events support?")
    warn(
        f"The fit did not converge in {convergence.iterations} iterations: its residuals are "
        f"{convergence.history[-1].residual:.1e} of the objective. Raise --max-iterations."
    )


def fit_training(
    blocks: Blocks, training: Training, candidate: Candidate, method: str, dispersion: Dispersion | None = None
) -> Fit:
    """Fit on all the training days. Without a `dispersion` from cross-validation, the residuals give one."""
    inputs = training.inputs
    dataset = training.inputs.dataset
    warm_up(inputs.calendar.layout)
    began = time.perf_counter()
    jobs: list[Callable[[], Any]] = [partial(training.problem, blocks), partial(inputs.graph, candidate.radius)]
    problem, graph = in_threads(jobs, only_if=is_large(len(dataset.stations)))
    training.check_terms(problem)
    if method == "no-interaction":
        candidate = no_interaction(problem.events.max())
    solution = Solver(problem, graph).solve(candidate.penalties, inputs.stopping, equalise=True)
    estimates = solution.estimates
    convergence = replace(solution.convergence, seconds=time.perf_counter() - began)
    _check_convergence(convergence, candidate, int(problem.events.sum()), len(estimates.beta))
    silent = estimates.scale == 0
    if silent.any():
        warn(
            "No trips on the training days, there or at any station joined to it, so the forecast is 0 at station "
            f"{name_some(labels_of(dataset.stations[silent]), 20)}."
        )
    if dispersion is None:
        sums = training.summarise(blocks, residual_sums, estimates, training.days)
        dispersion = Dispersion.from_sums([sums], cross_validated=False)
    first_day, last_day = training.row_summary.days[[0, -1]]
    holidays = inputs.calendar.holidays.settled(first_day, last_day + HOLIDAYS_AHEAD)
    model = LassoModel(
        stations=dataset.stations,
        calendar=replace(inputs.calendar, holidays=holidays),
        encoding=training.design.encoding,
        method=method,
        radius=candidate.radius,
        own_graph=inputs.own_graph,
        penalties=candidate.penalties,
        estimates=estimates,
        structure=solution.structure,
        convergence=convergence,
        dispersion=dispersion,
        simulated=dataset.simulated,
        last_day=training.days[-1],
        estimated=dataset.estimated,
        exposure=dataset.exposure,
        timezone=dataset.timezone,
        figures=fit_figures(training, solution, candidate.lasso > 0, training.pearson_sum(blocks, estimates)),
    )
    if not len(training.test_days):
        return Fit(model, None)
    errors = training.summarise(blocks, ErrorSums.of_panel, estimates, training.test_days)
    return Fit(model, errors.scores())
