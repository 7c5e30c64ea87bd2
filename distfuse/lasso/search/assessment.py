"""Assessing one chosen point: its refit on all training days, and its scores on the folds and held-out days."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from distfuse.data.blocks import Blocks
from distfuse.data.panel import Panel
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.dispersion import Dispersion, residual_sums
from distfuse.lasso.drift import daily_totals
from distfuse.lasso.fit import fit_training
from distfuse.lasso.model import LassoModel
from distfuse.lasso.search.folds import FOLDS, FoldFitter
from distfuse.lasso.training import Training
from distfuse.stats.coverage import coverage_table
from distfuse.stats.scores import DEVIANCE_FLOOR, ErrorSums

NOMINAL_COVERAGE = 0.9
SUBSETS = ("all", "zeros", "non-zeros")
MOST_STATIONS_SHOWN = 5000


@dataclass(frozen=True)
class Performance:
    """What any forecaster is compared on."""

    folds: dict[int, dict[str, float]]
    test: dict[str, dict[str, float]]  # by subset of hours; empty without held-out days
    dispersion_test: dict[str, float]


@dataclass(frozen=True)
class LastWeek:
    """The last seven days, for the stations that the report shows."""

    days: np.ndarray
    stations: np.ndarray
    counts: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True)
class Assessment:
    model: LassoModel
    performance: Performance
    fold_coefficients: pd.DataFrame  # a row for each fold
    coverage: pd.DataFrame | None
    week: LastWeek
    daily_totals: pd.DataFrame


def assess(blocks: Blocks, training: Training, candidate: Candidate, method: str) -> Assessment:
    fitter, folds, coefficients, residuals = FoldFitter(training, blocks), {}, {}, []
    for fold in FOLDS:
        estimates, days = fitter.solve(fold, candidate).estimates, fitter.days[fold]
        folds[fold] = training.summarise(blocks, ErrorSums.of_panel, estimates, days).scores()
        residuals.append(training.summarise(blocks, residual_sums, estimates, days))
        coefficients[fold] = estimates.beta
    dispersion = Dispersion.from_sums(residuals, cross_validated=True)
    model = fit_training(blocks, training, candidate, method, dispersion).model
    summarise = partial(training.summarise, blocks, estimates=model.estimates)

    test, coverage = {}, None
    if len(training.test_days):
        test = subset_scores(summarise(lambda p, mean: subset_sums(*p.observed_with(mean)), days=training.test_days))
        sums = summarise(partial(dispersion.coverage_sums, NOMINAL_COVERAGE), days=training.test_days)
        coverage = coverage_table(sums, NOMINAL_COVERAGE)
    excess = summarise(lambda panel, mean: excess_sums(*panel.observed_with(mean)), days=training.days)

    rates = np.exp(model.calendar.layout.log_rates(model.estimates.profiles)).sum(axis=(1, 2)) * model.estimates.scale
    shown, days = np.sort(np.argsort(-rates)[:MOST_STATIONS_SHOWN]), training.row_summary.days[-7:]
    counts, expected = map(np.concatenate, zip(*summarise(partial(_week_of, shown), days=days), strict=True))
    return Assessment(
        model,
        Performance(folds, test, dispersion_test(excess)),
        pd.DataFrame.from_dict(coefficients, "index", columns=model.encoding.terms),
        coverage,
        LastWeek(days, shown, counts, expected),
        daily_totals(blocks, training, model, training.row_summary.days),
    )


def _week_of(shown: np.ndarray, panel: Panel, expected: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    own = np.isin(panel.stations, shown)
    return [(panel.counts[own], expected[own].astype(np.float32))]


def subset_sums(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Error sums for the hours without events, and for those with."""
    return np.array([ErrorSums.of(counts[rows], expected[rows]) for rows in (counts == 0, counts > 0)])


def subset_scores(sums: np.ndarray) -> dict[str, dict[str, float]]:
    zeros, others = sums
    return {name: errors.scores() for name, errors in zip(SUBSETS, (zeros + others, zeros, others), strict=True)}


def excess_sums(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    counts, expected = counts[expected > DEVIANCE_FLOOR], expected[expected > DEVIANCE_FLOOR]
    excess = ((counts - expected) ** 2 - counts) / expected
    return np.array([len(excess), excess.sum(), excess @ excess])


def dispersion_test(sums: np.ndarray) -> dict[str, float]:
    """Cameron and Trivedi's test of alpha = 0 against alpha > 0, in variance = (1 + alpha) mean."""
    rows, total, squares = sums
    alpha = total / rows
    z = alpha / np.sqrt(max(squares / rows - alpha**2, 1e-300) / (rows - 1))
    return {"alpha": float(alpha), "one_plus_alpha": float(1 + alpha), "z": float(z), "p_value": float(ndtr(-z))}
