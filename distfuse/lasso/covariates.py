"""Encoding covariates for the paper's model: a number as one linear term, and a category as indicators.

The forecaster gives a number a spline instead; see `stats.splines`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import Panel
from distfuse.data.steps import Step
from distfuse.errors import InputError
from distfuse.stats.covariates import Range, check_kind, indicators, warn_of_unseen

TREND = "trend"


@dataclass(frozen=True)
class LinearCovariate:
    """A number with one slope, or a category with an effect for each level but the baseline."""

    name: str
    per_station: bool
    levels: tuple[str, ...] | None = None  # for a category; the first is the baseline
    seen: Range | None = None  # for a number; the first release did not keep it

    @property
    def terms(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels[1:]]


@dataclass(frozen=True)
class Encoding:
    """The terms, in order: the trend, the city-wide covariates, the per-station covariates."""

    first_day: np.datetime64
    covariates: tuple[LinearCovariate, ...]

    @property
    def city_wide(self) -> list[LinearCovariate]:
        return [covariate for covariate in self.covariates if not covariate.per_station]

    @property
    def per_station(self) -> list[LinearCovariate]:
        return [covariate for covariate in self.covariates if covariate.per_station]

    @property
    def terms(self) -> list[str]:
        return [TREND, *(term for covariate in self.city_wide + self.per_station for term in covariate.terms)]

    def city_terms(self, table: pd.DataFrame, days: np.ndarray, needed: np.ndarray, source: str) -> np.ndarray:
        """Encode the trend and the city-wide covariates as days x hours x terms. Only `needed` hours need values."""
        step = Step.of_day_in(needed.shape[1])
        hours = pd.DatetimeIndex(step.times_of(days).ravel())
        weeks = (days - self.first_day).astype(int) / DAYS_PER_WEEK
        columns = [np.repeat(weeks, step.per_day)]
        for covariate in self.city_wide:
            if covariate.name not in table:
                raise InputError(f"{source} has no column '{covariate.name}', which the model needs. Add it.")
            values = table[covariate.name].reindex(hours)
            gaps = values.isna().to_numpy() & needed.ravel()
            if gaps.any():
                raise InputError(
                    f"{source}: covariate '{covariate.name}' is missing for {hours[gaps][0]} "
                    f"({gaps.sum():,} {step.noun}s in all). "
                    f"Give it a value for every {step.noun} that is observed or forecast."
                )
            check_kind(covariate.name, covariate.levels, values.dtype == "category", source)
            if covariate.levels is None:
                columns.append(values.fillna(0).to_numpy())
            else:
                warn_of_unseen(covariate.name, covariate.levels, values[needed.ravel()].unique())
                columns.extend(indicators(values, covariate.levels).T)
        return np.column_stack(columns).reshape(len(days), step.per_day, len(columns))

    def station_terms(self, panel: Panel) -> np.ndarray:
        """Encode the per-station covariates as a new array of stations x terms x days x hours."""
        count = sum(len(covariate.terms) for covariate in self.per_station)
        terms = np.zeros((len(panel.stations), count, *panel.counts.shape[1:]))
        slots = iter(terms.swapaxes(0, 1))
        for covariate in self.per_station:
            column = panel.covariates.get(covariate.name)
            if column is None:  # a panel without rows has no columns either
                continue
            if covariate.levels is None:
                next(slots)[:] = column.values
                continue
            known = column.levels or ()
            for level in covariate.levels[1:]:
                slot = next(slots)
                if level in known:
                    slot[:] = column.values == known.index(level)
        return terms
