"""Seeded penalties from tiny to huge on every city: does each fit converge, how soon, and truly?"""

import functools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import distfuse
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset, write_dataset
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.training import Training
from distfuse.options import FitOptions
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Stopping, Termination
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties

if TYPE_CHECKING:
    from benchmarks.context import Context

Weights = tuple[float, ...]
FITS_PER_CITY = 32  # of each kind: anywhere, and in a corner
NAMED_CORNER = (0.01, 0.01, 1e4)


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


def corner_cases(city: str, count: int, seed: int = 0) -> list[tuple[str, str, int, Weights]]:
    """Each penalty in turn is from 1,000 to 100,000, and the other two are from 0.001 to 0.1."""
    rng, cases = np.random.default_rng([seed, 1]), []
    for number, (*where, _) in enumerate(random_cases([city], count, seed + 1)):
        powers = rng.uniform(-3, -1, 3) + 6 * (np.arange(3) == number % 3)
        cases.append((*where, tuple(float(f"{weight:.2g}") for weight in 10**powers)))
    return cases


def uneven_city(folder: Path, stations: int, days: int) -> Path:
    """A simulated city in which, as in real ones, some stations are hardly used and others are open only briefly."""
    if not folder.exists():
        with tempfile.TemporaryDirectory() as scratch:
            distfuse.simulate(even := Path(scratch, "city"), stations=stations, days=days, status=False)
            counts, places = pd.read_parquet(even / "counts"), pd.read_parquet(even / "stations.parquet")
        rng, station = np.random.default_rng(0), pd.factorize(counts["station_id"])[0]
        counts["count"] = rng.binomial(counts["count"], np.minimum(rng.lognormal(-1, 2, stations), 1)[station])
        day = (counts["time"] - counts["time"].min()).dt.days
        opens = rng.integers(0, days, stations) * (rng.random(stations) < 0.25)
        closes = np.where(rng.random(stations) < 0.1, opens + rng.integers(1, 80, stations), days)
        write_dataset(folder, places, [counts[(opens[station] <= day) & (day < closes[station])]])
    return folder


@functools.lru_cache(2)
def _problem(dataset: Path, layers: str) -> tuple[Problem, LassoInputs]:
    opened = Dataset.open(dataset)
    blocks, setting = LocalBlocks([opened.read()]), LassoInputs.of(opened, FitOptions(layers=layers))
    return Training.prepare(blocks, setting).problem(blocks), setting


def examine(data: Path, city: str, layers: str, radius: float, weights: Weights) -> dict[str, Any]:
    """`city` is a folder in cities/, or an absolute path.

    The excess is over the lowest objective that the solver sees when it goes on for up to 1,000 iterations more.
    """
    problem, setting = _problem(data / "cities" / city, layers)
    solver, penalties = Solver(problem, setting.graph(radius)), Penalties(*weights)
    fit = solver.solve(penalties, setting.stopping).convergence
    further = solver.solve(penalties, Stopping(1e-9, 1000)).convergence
    lowest = min(further.objective, *(check.objective for check in further.history))
    return {
        "converged": fit.termination == Termination.CONVERGED,
        "iterations": fit.iterations,
        "excess": fit.objective / lowest - 1,
    }


def run(context: "Context") -> Iterator[dict[str, Any]]:
    cities = {folder.name: folder for folder in sorted((context.data / "cities").iterdir()) if folder.is_dir()}
    cities["chicago-2021"] = context.real_cities()["Chicago"]
    cities["simulated, 300 stations for a year"] = uneven_city(context.work / "uneven-city", 300, 365)
    for name, folder in cities.items():
        city, seed = str(folder), len(name)
        cases = [(city, "paper", 750, NAMED_CORNER), *random_cases([city], FITS_PER_CITY, seed)]
        cases += corner_cases(city, FITS_PER_CITY, seed)
        fits = pd.DataFrame(examine(context.data, *case) for case in cases)
        yield {
            "city": name,
            "fits": len(fits),
            "converged": fits["converged"].sum(),
            "median_iterations": fits["iterations"].median(),
            "most_iterations": fits["iterations"].max(),
            f"at {NAMED_CORNER}": fits["iterations"][0],
            "largest_excess": fits["excess"].max(),
        }
