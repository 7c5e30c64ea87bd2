"""Fitting the paper's model along one penalty, with each fit starting from the last."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.errors import InputError, warn
from distfuse.lasso.candidates import requested, typical_weights
from distfuse.lasso.criteria import fit_figures, with_criteria
from distfuse.lasso.fit import on_training
from distfuse.lasso.training import Training
from distfuse.options import FitOptions, check_non_negative
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Termination
from distfuse.solver.solution import Solution
from distfuse.stats.graph import Graph

FIELDS = {"lambda_l": "lasso", "lambda_n": "network", "lambda_h": "hour"}  # of `Penalties`, by parameter
USUAL_RANGE = (0.03, 300)  # times the typical weight


def fit_path(dataset: Dataset, options: FitOptions, along: str, values: list[float] | int) -> pd.DataFrame:
    """Return a row for each of the `values` of the parameter `along`, or for so many values that suit the data."""
    if along not in FIELDS:
        raise InputError(f"along is '{along}'. Choose from {', '.join(FIELDS)}.")
    if values == [] or (isinstance(values, int) and values < 1):
        raise InputError("The path has no points. Give a list of values, or how many are wanted.")
    for value in [] if isinstance(values, int) else values:
        check_non_negative(along, value)
    options = replace(options, **{along: 1.0})  # type: ignore[arg-type]
    radius = requested(options, dataset).radius
    return on_training(dataset, options, radius, partial(_walk, options, along, values))


def _walk(
    options: FitOptions, along: str, values: list[float] | int, blocks: Blocks, training: Training
) -> pd.DataFrame:
    inputs = training.inputs
    start = requested(options, inputs.dataset, training.rows)
    graph = inputs.graph(start.radius)
    _check_penalty_acts(along, training, graph)
    is_chosen_here = isinstance(values, int)
    if isinstance(values, int):
        typical = getattr(typical_weights(training.noise, graph.mean_strength), FIELDS[along])
        values = (typical * np.geomspace(*USUAL_RANGE, values)).tolist()
    problem = training.problem(blocks)
    training.check_terms(problem)

    solver = Solver(problem, graph)
    rows: list[dict[str, Any]] = []
    is_saturated = False
    for value in sorted(set(map(float, values))):
        if is_saturated:
            rows.append(rows[-1] | {along: value, "iterations": 0})
            continue
        penalties = replace(start.penalties, **{FIELDS[along]: value})
        solution = solver.solve(penalties, inputs.stopping, equalise=True)
        convergence = solution.convergence
        pearson = training.pearson_sum(blocks, solution.estimates) if not rows else 0.0
        figures = fit_figures(training, solution, penalties.lasso > 0, pearson)
        if rows:  # criteria can be compared only under one dispersion, which is that of the least penalised fit
            figures = with_criteria(figures, rows[0]["dispersion"], training.rows)
        ending = {"objective": convergence.objective, "status": str(convergence.termination)}
        rows.append({along: value, **figures, **ending, "iterations": convergence.iterations})
        is_saturated = value > 0 and _leaves_nothing_to_penalise(along, solution, graph)
    table = pd.DataFrame(rows)
    if failed := (table["status"] != Termination.CONVERGED).sum():
        warn(f"{failed} of the path's {len(table)} fits did not converge. See `status`, and raise --max-iterations.")
    if is_chosen_here and len(table) > 1 and table["bic"].idxmin() == 0:
        warn(f"BIC is lowest at the path's smallest {along}. Smaller `values`, or 0, may do better.")
    return table


def _leaves_nothing_to_penalise(along: str, solution: Solution, graph: Graph) -> bool:
    """Whether the penalty is 0 at this minimum, which is then the minimum for every larger weight too."""
    structure = solution.structure
    is_zero = {
        "lambda_l": not structure.interactions.any(),
        "lambda_n": structure.groups.max() == graph.components.max(),
        "lambda_h": structure.fused_hours.all(),
    }
    return solution.convergence.termination == Termination.CONVERGED and bool(is_zero[along])


def _check_penalty_acts(along: str, training: Training, graph: Graph) -> None:
    if along == "lambda_n" and not graph.degrees.any():
        raise InputError("No station has a neighbour, so lambda_n changes nothing. Give a larger --radius, or --edges.")
    if along == "lambda_h" and training.design.layout.steps == 1:
        raise InputError("Daily counts have no hours to fuse, so lambda_h changes nothing. Choose another penalty.")
