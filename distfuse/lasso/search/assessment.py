"""Assessing one chosen point: its refit on all training days, and its scores on the folds and held-out days."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.blocks import Blocks
from distfuse.data.panel import Panel
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.dispersion import Dispersion, residual_sums
from distfuse.lasso.drift import daily_totals
from distfuse.lasso.fit import fit_training
from distfuse.lasso.model import LassoModel, shared_effects_of
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.training import Training
from distfuse.stats.coverage import coverage_table
from distfuse.stats.scores import DEVIANCE_FLOOR, ErrorSums

NOMINAL_COVERAGE = 0.9
SUBSETS = ("all", "zeros", "non-zeros")
MOST_STATIONS_SHOWN = 5000
MOST_VALUES_SHOWN = 168 * MOST_STATIONS_SHOWN
FEWEST_STEPS_SHOWN = 84


@dataclass(frozen=True)
class Performance:
    """What any forecaster is compared on."""

    folds: dict[int, dict[str, float]]
    test: dict[str, dict[str, float]]  # by subset of hours; empty without held-out days
    dispersion_test: dict[str, float]


@dataclass(frozen=True)
class LastWeek:
    """The last seven days, or more of them if a day has few steps, for the stations that the report shows."""

    days: np.ndarray
    stations: np.ndarray
    counts: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True)
class Assessment:
    model: LassoModel
    performance: Performance
    fold_coefficients: pd.DataFrame  # a row for each fold
    fold_shared_effects: pd.DataFrame  # likewise
    coverage: pd.DataFrame | None
    week: LastWeek
    daily_totals: pd.DataFrame


def assess(blocks: Blocks, training: Training, candidate: Candidate, method: str) -> Assessment:
    """Fit the point on each fold and then on all the training days, and score those fits."""
    fitter = FoldFitter(training, blocks)
    folds = {}
    coefficients = {}
    shared = {}
    residuals = []
    for fold, days in fitter.days.items():
        estimates = fitter.solve(fold, candidate).estimates
        folds[fold] = training.summarise(blocks, ErrorSums.of_panel, estimates, days).scores()
        residuals.append(training.summarise(blocks, residual_sums, estimates, days))
        coefficients[fold] = estimates.beta
        shared[fold] = shared_effects_of(estimates, training.design.layout)
    dispersion = Dispersion.from_sums(residuals, cross_validated=True)
    model = fit_training(blocks, training, candidate, method, dispersion).model

    test, coverage = _held_out_scores(blocks, training, model)
    excess = training.summarise(blocks, partial(_of_observed, excess_sums), model.estimates, training.days)
    return Assessment(
        model=model,
        performance=Performance(folds, test, dispersion_test(excess)),
        fold_coefficients=pd.DataFrame.from_dict(coefficients, "index", columns=model.encoding.terms),
        fold_shared_effects=pd.DataFrame(shared).T,
        coverage=coverage,
        week=_last_week(blocks, training, model),
        daily_totals=daily_totals(blocks, training, model, training.row_summary.days),
    )


def _held_out_scores(
    blocks: Blocks, training: Training, model: LassoModel
) -> tuple[dict[str, dict[str, float]], pd.DataFrame | None]:
    """Return the scores by subset of hours, and the intervals' coverage."""
    if not len(training.test_days):
        return {}, None
    summarise = partial(training.summarise, blocks, estimates=model.estimates, days=training.test_days)
    errors = summarise(partial(_of_observed, subset_sums))
    covered = summarise(partial(model.dispersion.coverage_sums, NOMINAL_COVERAGE))
    return subset_scores(errors), coverage_table(covered, NOMINAL_COVERAGE)


def _of_observed(
    sums: Callable[[np.ndarray, np.ndarray], np.ndarray], panel: Panel, expected: np.ndarray
) -> np.ndarray:
    return sums(*panel.observed_with(expected))


def _last_week(blocks: Blocks, training: Training, model: LassoModel) -> LastWeek:
    log_rates = model.calendar.layout.log_rates(model.estimates.profiles)
    demand = np.exp(log_rates).sum(axis=(1, 2)) * model.estimates.scale
    if model.exposure in model.stations:
        demand *= model.stations[model.exposure].to_numpy()
    steps = model.calendar.layout.steps
    length = max(DAYS_PER_WEEK, FEWEST_STEPS_SHOWN // steps)
    shown = np.sort(np.argsort(-demand)[: min(MOST_STATIONS_SHOWN, MOST_VALUES_SHOWN // (length * steps))])
    days = training.row_summary.days[-length:]
    by_block = training.summarise(blocks, partial(_week_of, shown), model.estimates, days)
    counts, expected = map(np.concatenate, zip(*by_block, strict=True))
    return LastWeek(days=days, stations=shown, counts=counts, expected=expected)


def _week_of(shown: np.ndarray, panel: Panel, expected: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return one block's part as a list of one, so that summing over the blocks gathers the parts."""
    is_shown = np.isin(panel.stations, shown)
    return [(panel.counts[is_shown], expected[is_shown].astype(np.float32))]


def subset_sums(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the error sums of the hours without events, and of those with."""
    return np.array([ErrorSums.of(counts[rows], expected[rows]) for rows in (counts == 0, counts > 0)])


def subset_scores(sums: np.ndarray) -> dict[str, dict[str, float]]:
    zeros, others = sums
    return {name: errors.scores() for name, errors in zip(SUBSETS, (zeros + others, zeros, others), strict=True)}


def excess_sums(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return what `dispersion_test` needs: the rows, and the sum and the sum of squares of their excess variance."""
    kept = expected > DEVIANCE_FLOOR
    counts = counts[kept]
    expected = expected[kept]
    excess = ((counts - expected) ** 2 - counts) / expected
    return np.array([len(excess), excess.sum(), excess @ excess])


def dispersion_test(sums: np.ndarray) -> dict[str, float]:
    """Cameron and Trivedi's test of alpha = 0 against alpha > 0, in variance = (1 + alpha) mean."""
    rows, total, squares = sums
    alpha = total / rows
    variance = max(squares / rows - alpha**2, 1e-300)
    z = alpha / np.sqrt(variance / (rows - 1))
    return {"alpha": float(alpha), "one_plus_alpha": float(1 + alpha), "z": float(z), "p_value": float(ndtr(-z))}
