"""Estimating the effects of per-station covariates, which multiply a station's expected counts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from distfuse.data.panel import ABSENT, PENDING, Panel, chunks_of
from distfuse.errors import InputError
from distfuse.history.reader import History, WindowSpec
from distfuse.history.window import Window
from distfuse.stats.newton import damped_newton
from distfuse.stats.splines import SplineCovariate, splines_of

FITTED_DAYS = 112
SAMPLE_PER_STATION = 100
RIDGE = 10.0


@dataclass(frozen=True)
class StationEffects:
    """A curve for each per-station covariate, and the coefficients of all their terms."""

    curves: tuple[SplineCovariate, ...]
    beta: tuple[float, ...]

    def terms(self, panel: Panel) -> np.ndarray:
        """stations x days x hours x terms, NaN where there is no row."""
        terms = np.full((*panel.counts.shape, len(self.beta)), np.nan, np.float32)
        present = panel.counts != ABSENT
        if present.any():
            terms[present] = np.hstack([curve.terms(_column(panel, curve.name, present)) for curve in self.curves])
        return terms

    def __call__(self, panel: Panel) -> np.ndarray:
        """stations x days x hours: the factors on the expected counts. The values of coming hours are checked."""
        coming = panel.counts == PENDING
        if coming.any():
            for curve in self.curves:
                curve.check(_column(panel, curve.name, coming))
        return np.exp(self.terms(panel) @ np.array(self.beta, np.float32))


def _column(panel: Panel, name: str, rows: np.ndarray) -> pd.Series:
    if name not in panel.covariates:
        raise InputError(f"The counts have no column '{name}', which the model needs. Add it.")
    column = panel.covariates[name]
    values = column.values[rows]
    if column.levels is None:
        return pd.Series(values)
    return pd.Series(pd.Categorical.from_codes(values.astype(int), column.levels))


def fit_station_effects(history: History, level: np.ndarray) -> StationEffects | None:
    """A Poisson regression with an effect for every station, kind of day and hour, which are solved out.

    `level` is the city's by day. It must be smooth, or it would take the effect of a covariate that stations share.
    """
    spec = replace(history.spec, days=history.days[-FITTED_DAYS:])
    level = level[-FITTED_DAYS:]
    curves = _choose_curves(history, spec)
    if not curves:
        return None

    def derivatives(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effects = StationEffects(curves, tuple(beta.tolist()))
        sums = np.sum(history.blocks.map(partial(_derivatives, spec, effects, level)), axis=0)
        gradient, hessian = sums[0], sums[1:]
        return gradient - RIDGE * beta, hessian + RIDGE * np.eye(len(beta))

    start = np.zeros(sum(curve.width for curve in curves))
    beta = damped_newton(
        start, derivatives, lambda step: np.abs(step).max(), longest_step=1, tolerance=1e-3, max_iterations=20
    )
    return StationEffects(curves, tuple(beta.round(5).tolist()))


def _choose_curves(history: History, spec: WindowSpec) -> tuple[SplineCovariate, ...]:
    """The covariates' splines, from a sample of their values."""
    samples = [part for block in history.blocks.map(partial(_sample, spec)) for part in block]
    if not samples or not len(samples[0].columns):
        return ()
    sample = pd.concat(samples)
    columns = {}
    for name in sample:
        is_number = sample[name].dtype.kind == "f"
        columns[name] = sample[name] if is_number else sample[name].astype("category")
    return splines_of(columns)


def _sample(spec: WindowSpec, panel: Panel) -> list[pd.DataFrame]:
    """The covariates of some rows, in a table for each chunk of stations."""
    if not panel.covariates:
        return []
    parts = []
    for chunk in chunks_of(panel, spec.days.dates):
        rows = _sampled_rows(spec, chunk)
        if rows.any():
            parts.append(pd.DataFrame({name: _column(chunk, name, rows) for name in sorted(chunk.covariates)}))
    return parts


def _sampled_rows(spec: WindowSpec, chunk: Panel) -> np.ndarray:
    """A mask of a few rows of each station and its extremes, the same however the stations are split into blocks."""
    usable = spec.window(chunk).counts.reshape(len(chunk.stations), -1) >= 0
    stations, hours = usable.shape
    stride = (hours // SAMPLE_PER_STATION) | 1  # odd, or it might always meet the same hour of the day
    staggered_hours = np.add.outer(37 * np.array(chunk.stations), np.arange(hours))
    rows = staggered_hours % stride == 0
    for column in chunk.covariates.values():
        values = column.values.reshape(usable.shape)
        for sign in (-1, 1):
            extreme = np.where(usable, sign * values, -np.inf).argmax(axis=1)
            rows[np.arange(stations), extreme] = True
    return (rows & usable).reshape(chunk.counts.shape)


def _derivatives(spec: WindowSpec, effects: StationEffects, level: np.ndarray, panel: Panel) -> np.ndarray:
    """One block's gradient as a first row, above its Hessian."""
    sums = np.zeros((1 + len(effects.beta), len(effects.beta)))
    for chunk in chunks_of(panel, spec.days.dates):
        sums += _chunk_derivatives(spec.window(chunk), np.nan_to_num(effects.terms(chunk)), effects, level)
    return sums


def _chunk_derivatives(window: Window, terms: np.ndarray, effects: StationEffects, level: np.ndarray) -> np.ndarray:
    """The same for a few stations. A cell's own effect is solved out by sharing its trips among its days."""
    by_kind = window.days.by_kind(np.ones(len(level)))

    def cell_totals(values: np.ndarray) -> np.ndarray:
        """For each row, the total over the rows with its station, kind of day and hour."""
        return (by_kind @ values)[:, window.days.kinds]

    means = window.exposure * level[:, None] * np.exp(terms @ effects.beta)
    proportions = means / np.maximum(cell_totals(means), 1e-300)
    centred = np.stack([term - cell_totals(proportions * term) for term in np.moveaxis(terms, 3, 0)])
    centred = centred.reshape(len(centred), -1)
    means = (proportions * cell_totals(window.trips)).ravel()
    gradient = centred @ window.trips.ravel()
    hessian = centred * means @ centred.T
    return np.vstack([gradient, hessian])
