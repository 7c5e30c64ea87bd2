"""Tuning and scoring one competitor on the same folds as the fused Lasso, as Ray tasks that a run can resume."""

import json
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT
from distfuse.data.runs import Run
from distfuse.distributed.rows import ClusterRows
from distfuse.errors import name_some, warn
from distfuse.lasso.search.assessment import Performance, dispersion_test, excess_sums, subset_scores, subset_sums
from distfuse.lasso.search.result import CompetitorResult
from distfuse.lasso.study.catalogue import Competitor
from distfuse.lasso.study.features import Features
from distfuse.lasso.training import Training
from distfuse.progress import Progress
from distfuse.stats.scores import ErrorSums

# One setting serves all stations, as one set of penalties does. A spread of stations is enough to choose it.
TUNING_STATIONS = 24
POOLED_TUNING_STATIONS = 100
STATIONS_PER_TASK = 48
HELD_OUT = 0  # in place of a fold's number

Job = tuple[dict[str, Any], list[int], int]  # a setting, stations, and the fold to forecast


def run_competitor(
    competitor: Competitor, rows: ClusterRows, training: Training, run: Run, metric: str
) -> CompetitorResult:
    """Choose the competitor's setting on some stations, and score it on all of them."""
    size = len(training.inputs.dataset.stations)
    numbers = training.inputs.folds.numbers
    per_task = size if competitor.pooled else STATIONS_PER_TASK
    groups = [list(range(first, min(first + per_task, size))) for first in range(0, size, per_task)]
    with Progress(competitor.name) as progress:
        outcomes = partial(_outcomes, competitor, rows, training, run, progress)
        setting = _best_setting(competitor, size, numbers, metric, outcomes)
        final = outcomes([(setting, group, fold) for fold in (HELD_OUT, *numbers) for group in groups])

    test, *folds = (final[first : first + len(groups)] for first in range(0, len(final), len(groups)))
    ids = training.inputs.dataset.ids
    failures = {ids[int(at)]: cause for outcome in final for at, cause in outcome["failures"].items()}
    if failures:
        warn(f"{competitor.name} failed at these stations, which get their mean instead: {name_some(failures, 20)}.")
    performance = Performance(
        folds={fold: _errors(found).sum().scores() for fold, found in zip(numbers, folds, strict=True)},
        test=subset_scores(_errors(test)) if len(training.test_days) else {},
        dispersion_test=dispersion_test(np.sum([outcome["excess"] for outcome in test], axis=0)),
    )
    in_words = ", ".join(f"{name} {value}" for name, value in setting.items())
    return CompetitorResult(performance, in_words, failures)


def _best_setting(
    competitor: Competitor,
    stations: int,
    numbers: range,
    metric: str,
    outcomes: Callable[[list[Job]], list[dict[str, Any]]],
) -> dict[str, Any]:
    """Return the setting with the best score over the folds, on an even spread of the stations."""
    spread = np.linspace(0, stations - 1, POOLED_TUNING_STATIONS if competitor.pooled else TUNING_STATIONS)
    sample = np.unique(spread.round().astype(int)).tolist()
    tuning = outcomes([(setting, sample, fold) for setting in competitor.settings for fold in numbers])
    scores = [_errors([outcome]).sum().scores()[metric] for outcome in tuning]
    by_setting = np.nansum(np.reshape(scores, (-1, len(numbers))), axis=1)
    return competitor.settings[int(np.argmin(by_setting))]


def _errors(outcomes: list[dict[str, Any]]) -> np.ndarray:
    """Add up the error sums of the hours without events, and of those with."""
    totals = np.sum([outcome["errors"] for outcome in outcomes], axis=0)
    return np.array([ErrorSums(*sums) for sums in totals])


def _outcomes(
    competitor: Competitor, rows: ClusterRows, training: Training, run: Run, progress: Progress, jobs: list[Job]
) -> list[dict[str, Any]]:
    """Return each job's outcome, working only on those that the run does not hold yet."""

    def key(job: Job) -> str:
        setting, stations, fold = job
        return json.dumps([competitor.name, setting, stations[0], stations[-1], len(stations), fold])

    done = {job: json.loads(outcome) for table in run.kept("competitors") for job, outcome in table.to_numpy()}
    missing = [job for job in jobs if key(job) not in done]
    progress.expect(len(missing))
    for job, outcome in zip(missing, rows.map(partial(_forecast_fold, competitor, training), missing), strict=True):
        done[key(job)] = outcome
        run.keep("competitors", pd.DataFrame({"job": [key(job)], "outcome": [json.dumps(outcome)]}))
        progress.advance()
    return [done[key(job)] for job in jobs]


def _forecast_fold(
    competitor: Competitor, training: Training, blocks: Blocks, setting: dict[str, Any], stations: list[int], fold: int
) -> dict[str, Any]:
    """Forecast one fold's days for these stations, and return the sums of errors in a form that JSON can hold."""
    sample = Features.of(blocks, training, np.array(stations))

    def is_on(days: np.ndarray) -> np.ndarray:
        return np.repeat(np.isin(training.design.days, days), training.design.layout.steps)

    held_out = is_on(training.test_days)
    scored = held_out if fold == HELD_OUT else is_on(training.fold_days[fold])
    shown = replace(sample, counts=np.where(scored | held_out, ABSENT, sample.counts))
    with threadpool_limits(1):
        expected, failures = forecast_stations(competitor, setting, shown)
    rows = sample.known & scored
    return {
        "errors": [list(map(float, astuple(sums))) for sums in subset_sums(sample.counts[rows], expected[rows])],
        "excess": excess_sums(shown.counts[shown.known], expected[shown.known]).tolist(),
        "failures": {str(stations[at]): cause for at, cause in failures.items()},
    }


def forecast_stations(
    competitor: Competitor, setting: dict[str, Any], sample: Features
) -> tuple[np.ndarray, dict[int, str]]:
    """Return the expected counts, and the cause at each station where the competitor failed.

    Such a station gets its mean, and one without events gets 0.
    """
    if competitor.pooled:
        return competitor.forecast(sample, **setting), {}
    expected = np.repeat(sample.means[:, None], sample.counts.shape[1], axis=1)
    failures = {}
    for at in np.flatnonzero(sample.means).tolist():
        try:
            with np.errstate(over="raise", invalid="raise"):
                expected[at] = competitor.forecast(sample.station(at), **setting)
        except (ArithmeticError, ValueError) as error:
            failures[at] = str(error)
    return expected, failures
