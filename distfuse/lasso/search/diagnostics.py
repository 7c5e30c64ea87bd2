"""What the report shows beside the best model: types of station, outages and the scores of a simple mean."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT, Panel, chunks_of
from distfuse.history.summary import HistorySummary
from distfuse.lasso.model import LassoModel
from distfuse.lasso.search.folds import FOLDS, fold_days
from distfuse.lasso.training import Training
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Stopping
from distfuse.solver.solution import Estimates
from distfuse.stats.baseline import WEEKS, four_week_mean
from distfuse.stats.scores import ErrorSums
from distfuse.stats.station_types import Typology, weekly_shapes

HALVES_TOLERANCE = 1e-4  # far inside the noise of half the days


@dataclass(frozen=True)
class Diagnostics:
    typology: Typology
    types: pd.DataFrame
    outages: pd.DataFrame
    simple_mean: dict[str, float]  # its scores on the held-out days, or without those its mean over the folds


def diagnose(blocks: Blocks, training: Training, model: LassoModel) -> Diagnostics:
    inputs, ids, folds, graph = training.inputs, model.stations["station_id"], fold_days(training.days), model.graph()

    def shapes_of(estimates: Estimates) -> np.ndarray:
        logs = model.calendar.layout.log_rates(estimates.profiles)
        return weekly_shapes(np.exp(logs - logs.max(axis=(1, 2), keepdims=True)), model.calendar.layout)

    halves, trips = [], np.zeros(len(ids))
    for half in (FOLDS[::2], FOLDS[1::2]):
        problem = training.problem(blocks, np.concatenate([folds[fold] for fold in half]))
        if problem.events.any():
            solution = Solver(problem, graph).solve(model.penalties, Stopping(HALVES_TOLERANCE, 300))
            halves.append(shapes_of(solution.estimates))
        trips += problem.events
    shapes = shapes_of(model.estimates)
    typology = Typology.find(shapes, halves if len(halves) == 2 and np.isfinite(halves).all() else [], trips)
    typology = typology.of_arrivals() if inputs.dataset.arrivals else typology

    tasks = [training.test_days] if len(training.test_days) else list(folds.values())
    sums = [sum(blocks.map(partial(_simple_errors, training.days, days)), ErrorSums()) for days in tasks]
    return Diagnostics(
        typology,
        typology.table(ids, shapes, trips),
        HistorySummary.of(blocks, inputs.dataset, CityCalendar(inputs.calendar.holidays)).outage_table(ids),
        pd.DataFrame(errors.scores() for errors in sums).mean().to_dict(),
    )


def _simple_errors(training_days: np.ndarray, days: np.ndarray, panel: Panel) -> ErrorSums:
    """For held-out `days` the mean is of the last four weeks, and for a fold's it is of all the other folds."""
    span, sums = np.arange(training_days[0], training_days[-1] + 1), ErrorSums()
    weeks = WEEKS if days[0] > span[-1] else math.ceil(len(span) / 7)
    for chunk in chunks_of(panel, np.union1d(span, days)):
        known = np.where(np.isin(span, days)[:, None], ABSENT, chunk.on_days(span).counts)
        means = four_week_mean(known, 7, weeks)[:, (days - span[-1] - 1).astype(int) % 7]
        sums += ErrorSums.of_panel(chunk.on_days(days), means)
    return sums
