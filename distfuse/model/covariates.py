"""From covariate columns to the terms of the regression."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS, Panel, hours_of
from distfuse.errors import InputError, name_some, warn
from distfuse.model.ranges import Range

TREND = "trend"


@dataclass(frozen=True)
class Covariate:
    name: str
    per_station: bool
    levels: tuple[str, ...] | None = None  # for a category; the first is the baseline
    seen: Range | None = None  # for a number; the first release did not keep it

    @property
    def terms(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.levels[1:]]

    def check_kind(self, is_category: bool, source: str) -> None:
        if is_category != (self.levels is not None):
            wanted = "numbers" if is_category else "categories of text"
            raise InputError(f"{source}: the model was fitted with {wanted} in '{self.name}'. Store it likewise.")

    def warn_of_unseen(self, levels: Iterable[str]) -> None:
        if self.levels and (unseen := sorted(set(levels) - set(self.levels))):
            warn(f"No training day had '{self.name}' at {name_some(unseen)}, so that is predicted as {self.levels[0]}.")


@dataclass(frozen=True)
class Encoding:
    """The terms, in order: the trend, the city-wide covariates, the per-station covariates."""

    first_day: np.datetime64
    covariates: tuple[Covariate, ...]

    @property
    def city_wide(self) -> list[Covariate]:
        return [covariate for covariate in self.covariates if not covariate.per_station]

    @property
    def per_station(self) -> list[Covariate]:
        return [covariate for covariate in self.covariates if covariate.per_station]

    @property
    def terms(self) -> list[str]:
        return [TREND, *(term for covariate in self.city_wide + self.per_station for term in covariate.terms)]

    def city_terms(self, table: pd.DataFrame, days: np.ndarray, needed: np.ndarray, source: str) -> np.ndarray:
        """days x hours x terms. Only the `needed` hours must have values."""
        hours = pd.DatetimeIndex(hours_of(days).ravel())
        columns = [np.repeat((days - self.first_day).astype(int) / 7, HOURS)]
        for covariate in self.city_wide:
            if covariate.name not in table:
                raise InputError(f"{source} has no column '{covariate.name}', which the model needs. Add it.")
            values = table[covariate.name].reindex(hours)
            if (gaps := values.isna().to_numpy() & needed.ravel()).any():
                raise InputError(
                    f"{source}: covariate '{covariate.name}' is missing for {hours[gaps][0]} "
                    f"({gaps.sum():,} hours in all). Give it a value for every hour that is observed or forecast."
                )
            covariate.check_kind(values.dtype == "category", source)
            if covariate.levels is None:
                columns.append(values.fillna(0).to_numpy())
            else:
                covariate.warn_of_unseen(values[needed.ravel()].unique())
                columns.extend((values == level).to_numpy(float) for level in covariate.levels[1:])
        return np.column_stack(columns).reshape(len(days), HOURS, len(columns))

    def station_terms(self, panel: Panel) -> np.ndarray:
        """stations x terms x days x hours, as a new array."""
        count = sum(len(covariate.terms) for covariate in self.per_station)
        terms = np.zeros((len(panel.stations), count, len(panel.days), HOURS))
        slots = iter(terms.swapaxes(0, 1))
        for covariate in self.per_station:
            column = panel.covariates.get(covariate.name)
            if column is None:  # a panel without rows has no columns either
                continue
            if covariate.levels is None:
                next(slots)[:] = column.values
            for level in (covariate.levels or ())[1:]:
                known = column.levels or ()
                next(slots)[:] = column.values == known.index(level) if level in known else 0
        return terms
