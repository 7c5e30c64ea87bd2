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
    curves: tuple[SplineCovariate, ...]
    beta: tuple[float, ...]

    def terms(self, panel: Panel) -> np.ndarray:
        """stations x days x hours x terms, NaN where there is no row."""
        terms = np.full((*panel.counts.shape, len(self.beta)), np.nan, np.float32)
        if (present := panel.counts != ABSENT).any():
            terms[present] = np.hstack([curve.terms(_column(panel, curve.name, present)) for curve in self.curves])
        return terms

    def __call__(self, panel: Panel) -> np.ndarray:
        for curve in self.curves if (coming := panel.counts == PENDING).any() else ():
            curve.check(_column(panel, curve.name, coming))
        return np.exp(self.terms(panel) @ np.array(self.beta, np.float32))


def _column(panel: Panel, name: str, rows: np.ndarray) -> pd.Series:
    if name not in panel.covariates:
        raise InputError(f"The counts have no column '{name}', which the model needs. Add it.")
    values, levels = panel.covariates[name].values[rows], panel.covariates[name].levels
    return pd.Series(values if levels is None else pd.Categorical.from_codes(values.astype(int), levels))


def fit_station_effects(history: History, level: np.ndarray) -> StationEffects | None:
    """A Poisson regression with an effect for every station, kind of day and hour, which are solved out.

    `level` is the city's by day. It must be smooth, or it would take the effect of a covariate that stations share.
    """
    spec, level = replace(history.spec, days=history.days[-FITTED_DAYS:]), level[-FITTED_DAYS:]
    samples = [part for block in history.blocks.map(partial(_sample, spec)) for part in block]
    if not samples or not len(samples[0].columns):
        return None
    sample = pd.concat(samples)
    columns = {
        name: sample[name] if sample[name].dtype.kind == "f" else sample[name].astype("category") for name in sample
    }
    if not (curves := splines_of(columns)):
        return None

    def derivatives(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effects = StationEffects(curves, tuple(beta.tolist()))
        sums = np.sum(history.blocks.map(partial(_derivatives, spec, effects, level)), axis=0)
        return sums[0] - RIDGE * beta, sums[1:] + RIDGE * np.eye(len(beta))

    start = np.zeros(sum(curve.width for curve in curves))
    beta = damped_newton(
        start, derivatives, lambda step: np.abs(step).max(), longest_step=1, tolerance=1e-3, max_iterations=20
    )
    return StationEffects(curves, tuple(beta.round(5).tolist()))


def _sample(spec: WindowSpec, panel: Panel) -> list[pd.DataFrame]:
    """A few rows of each station and its extremes, the same however the stations are split into blocks."""
    parts = []
    for chunk in chunks_of(panel, spec.days.dates) if panel.covariates else ():
        usable = spec.window(chunk).counts.reshape(len(chunk.stations), -1) >= 0
        picks = np.add.outer(37 * np.array(chunk.stations), np.arange(usable.shape[1]))
        rows = picks % (usable.shape[1] // SAMPLE_PER_STATION | 1) == 0
        for column in chunk.covariates.values():
            values = column.values.reshape(usable.shape)
            for sign in (-1, 1):
                rows[np.arange(len(rows)), np.where(usable, sign * values, -np.inf).argmax(axis=1)] = True
        if (rows := (rows & usable).reshape(chunk.counts.shape)).any():
            parts.append(pd.DataFrame({name: _column(chunk, name, rows) for name in sorted(chunk.covariates)}))
    return parts


def _derivatives(spec: WindowSpec, effects: StationEffects, level: np.ndarray, panel: Panel) -> np.ndarray:
    """The gradient, above the Hessian."""
    sums = np.zeros((1 + len(effects.beta), len(effects.beta)))
    for chunk in chunks_of(panel, spec.days.dates):
        sums += _chunk_derivatives(spec.window(chunk), np.nan_to_num(effects.terms(chunk)), effects, level)
    return sums


def _chunk_derivatives(window: Window, terms: np.ndarray, effects: StationEffects, level: np.ndarray) -> np.ndarray:
    kinds, by_kind = window.days.kinds, window.days.by_kind(np.ones(len(level)))
    means = window.exposure * level[:, None] * np.exp(terms @ effects.beta)
    shares = means / np.maximum(by_kind @ means, 1e-300)[:, kinds]
    centred = np.stack([term - (by_kind @ (shares * term))[:, kinds] for term in np.moveaxis(terms, 3, 0)])
    centred, means = centred.reshape(len(centred), -1), (shares * (by_kind @ window.trips)[:, kinds]).ravel()
    return np.vstack([centred @ window.trips.ravel(), centred * means @ centred.T])
