"""Seeded penalties from tiny to huge on every real city: does each fit converge, how soon, and truly?"""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.training import Training
from distfuse.options import FitOptions
from distfuse.solver.admm import Solver
from distfuse.solver.convergence import SolverStatus, Stopping
from distfuse.solver.penalties import Penalties
from distfuse.solver.problem import Problem

if TYPE_CHECKING:
    from benchmarks.context import Context

Weights = tuple[float, ...]
FITS_PER_CITY = 32


def random_cases(cities: Sequence[str], each: int, seed: int = 0) -> list[tuple[str, str, int, Weights]]:
    rng = np.random.default_rng(seed)
    return [
        (
            city,
            str(rng.choice(["paper", "day-type"])),
            int(rng.choice([375, 750, 1500])),
            tuple(float(f"{weight:.2g}") for weight in 10 ** rng.uniform(-3, 5, 3)),
        )
        for city in cities
        for _ in range(each)
    ]


@functools.lru_cache(2)
def _problem(dataset: Path, layers: str) -> tuple[Problem, LassoInputs]:
    opened = Dataset.open(dataset)
    blocks, setting = LocalBlocks([opened.read()]), LassoInputs.of(opened, FitOptions(layers=layers))
    return Training.prepare(blocks, setting).problem(blocks), setting


def examine(data: Path, city: str, layers: str, radius: float, weights: Weights) -> dict[str, Any]:
    """The excess is over the lowest objective that the solver sees when it goes on for up to 1,000 iterations more."""
    problem, setting = _problem(data / "cities" / city, layers)
    solver, penalties = Solver(problem, setting.graph(radius)), Penalties(*weights)
    fit = solver.solve(penalties, setting.stopping).convergence
    further = solver.solve(penalties, Stopping(1e-9, 1000)).convergence
    lowest = min(further.objective, *(check.objective for check in further.history))
    return {
        "converged": fit.status == SolverStatus.CONVERGED,
        "iterations": fit.iterations,
        "excess": fit.objective / lowest - 1,
    }


def run(context: "Context") -> Iterator[dict[str, Any]]:
    for city in context.scored_cities():
        fits = pd.DataFrame(examine(context.data, *case) for case in random_cases([city], FITS_PER_CITY, len(city)))
        yield {
            "city": city,
            "fits": len(fits),
            "converged": fits["converged"].sum(),
            "median_iterations": fits["iterations"].median(),
            "most_iterations": fits["iterations"].max(),
            "largest_excess": fits["excess"].max(),
        }
