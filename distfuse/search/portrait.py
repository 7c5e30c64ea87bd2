"""What the best model says of the city, and how it compares with the simple mean."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from distfuse.data.panel import ABSENT, Panel
from distfuse.fitting.training import Training
from distfuse.forecasting.past import Past
from distfuse.forecasting.stations.history import chunks_of
from distfuse.model.convergence import Stopping
from distfuse.model.design import Forecaster
from distfuse.model.fitted import Model
from distfuse.model.scores import ErrorSums
from distfuse.model.simple_mean import WEEKS, four_week_mean
from distfuse.patterns.typology import Typology, weekly_shapes
from distfuse.search.folds import FOLDS, fold_days
from distfuse.solver.admm import Solver
from distfuse.solver.block import Blocks

HALVES_TOLERANCE = 1e-4  # far inside the noise of half the days


@dataclass(frozen=True)
class Portrait:
    typology: Typology
    types: pd.DataFrame
    outages: pd.DataFrame
    simple_mean: dict[str, float]  # its scores on the held-out days, or without those its mean over the folds


def portray(blocks: Blocks, training: Training, model: Model) -> Portrait:
    setting, ids, folds, graph = training.setting, model.stations["station_id"], fold_days(training.days), model.graph()

    def shapes_of(forecaster: Forecaster) -> np.ndarray:
        logs = model.calendar.layout.log_rates(forecaster.profiles)
        return weekly_shapes(np.exp(logs - logs.max(axis=(1, 2), keepdims=True)), model.calendar.layout)

    halves, trips = [], np.zeros(len(ids))
    for half in (FOLDS[::2], FOLDS[1::2]):
        problem = training.problem(blocks, np.concatenate([folds[fold] for fold in half]))
        if problem.events.any():
            solution = Solver(problem, graph).solve(model.penalties, Stopping(HALVES_TOLERANCE, 300))
            halves.append(shapes_of(solution.forecaster))
        trips += problem.events
    shapes = shapes_of(model.forecaster)
    typology = Typology.find(shapes, halves if len(halves) == 2 and np.isfinite(halves).all() else [], trips)

    tasks = [training.test_days] if len(training.test_days) else list(folds.values())
    sums = [sum(blocks.call("inspect", partial(_simple_errors, training.days, days)), ErrorSums()) for days in tasks]
    return Portrait(
        typology,
        typology.table(ids, shapes, trips),
        Past.of(blocks, setting.dataset, setting.calendar.holidays).outage_table(ids),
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
