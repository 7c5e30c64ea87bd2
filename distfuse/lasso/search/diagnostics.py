"""What the report shows beside the best model: types of station, outages and the scores of a simple mean."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.layouts import Layout
from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks, HourlyBlocks
from distfuse.data.panel import ABSENT, Panel, chunks_of
from distfuse.history.summary import HistorySummary
from distfuse.lasso.model import LassoModel
from distfuse.lasso.training import Training
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Stopping
from distfuse.solver.solution import Estimates
from distfuse.stats.baseline import WEEKS, four_week_mean
from distfuse.stats.scores import ErrorSums
from distfuse.stats.station_types import Typology, weekly_shapes

HALVES_TOLERANCE = 1e-4  # far inside the noise of half the days
HALVES_ITERATIONS = 300


@dataclass(frozen=True)
class Diagnostics:
    simple_mean: dict[str, float]  # its scores on the held-out days, or without those its mean over the folds
    # The rest needs counts by the hour, or by a part of one.
    typology: Typology | None = None
    types: pd.DataFrame | None = None
    outages: pd.DataFrame | None = None


def diagnose(blocks: Blocks, training: Training, model: LassoModel) -> Diagnostics:
    inputs = training.inputs
    simple_mean = _simple_scores(blocks, training)
    if not inputs.dataset.step.divides_an_hour:
        return Diagnostics(simple_mean)
    ids = model.stations["station_id"]
    shapes = _shapes_of(model.estimates, model.calendar.layout)
    halves, trips = _fit_halves(blocks, training, model)
    typology = Typology.find(shapes, halves, trips)
    if inputs.dataset.arrivals:
        typology = typology.of_arrivals()
    history = HistorySummary.of(HourlyBlocks(blocks), inputs.dataset, CityCalendar(inputs.calendar.holidays))
    return Diagnostics(
        typology=typology,
        types=typology.table(ids, shapes, trips),
        outages=history.outage_table(ids),
        simple_mean=simple_mean,
    )


def _shapes_of(estimates: Estimates, layout: Layout) -> np.ndarray:
    logs = layout.log_rates(estimates.profiles)
    return weekly_shapes(np.exp(logs - logs.max(axis=(1, 2), keepdims=True)), layout)


def _fit_halves(blocks: Blocks, training: Training, model: LassoModel) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the shapes fitted on each half of the folds, or none if either fails, and each station's trips."""
    folds = list(training.fold_days.values())
    graph = model.graph()
    halves = []
    trips = np.zeros(len(model.stations))
    for half in (folds[::2], folds[1::2]):
        problem = training.problem(blocks, leaving_out=np.concatenate(half))
        if problem.events.any():
            solution = Solver(problem, graph).solve(model.penalties, Stopping(HALVES_TOLERANCE, HALVES_ITERATIONS))
            halves.append(_shapes_of(solution.estimates, model.calendar.layout))
        trips += problem.events
    are_usable = len(halves) == 2 and np.isfinite(halves).all()
    return (halves if are_usable else []), trips


def _simple_scores(blocks: Blocks, training: Training) -> dict[str, float]:
    """Score the simple mean on the held-out days, or without those on the folds."""
    sets_of_days = [training.test_days] if len(training.test_days) else list(training.fold_days.values())
    scores = []
    for days in sets_of_days:
        by_block = blocks.map(partial(_simple_errors, training.days, days))
        scores.append(sum(by_block, ErrorSums()).scores())
    return pd.DataFrame(scores).mean().to_dict()


def _simple_errors(training_days: np.ndarray, days: np.ndarray, panel: Panel) -> ErrorSums:
    """Sum the errors of a mean: for held-out `days` of the last four weeks, and for a fold's of all the other folds."""
    span = np.arange(training_days[0], training_days[-1] + 1)
    weeks = WEEKS if days[0] > span[-1] else math.ceil(len(span) / DAYS_PER_WEEK)
    is_scored = np.isin(span, days)
    places_in_week = (days - span[-1] - 1).astype(int) % DAYS_PER_WEEK
    sums = ErrorSums()
    for chunk in chunks_of(panel, np.union1d(span, days)):
        known = np.where(is_scored[:, None], ABSENT, chunk.on_days(span).counts)
        means = four_week_mean(known, DAYS_PER_WEEK, weeks)[:, places_in_week]
        sums += ErrorSums.of_panel(chunk.on_days(days), means)
    return sums
