"""Encoding a covariate for the forecaster: a number as a linear spline, and a category as indicators.

The paper's model gives a number a single slope instead; see `lasso.covariates`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from distfuse.errors import name_some, warn
from distfuse.stats import wetness
from distfuse.stats.covariates import Range, check_kind, indicators, levels_by_frequency, warn_of_unseen

MOSTLY_ABSENT = 0.3  # a number at its least this often, such as rain, is an amount whose effect levels off
BEYOND = 0.25  # how far a curve is carried past the values seen, as a share of their range


@dataclass(frozen=True)
class SplineCovariate:
    """A number is rescaled, and bends at each knot. A category has a term for each level but its commonest."""

    name: str
    levels: tuple[str, ...] = ()
    seen: tuple[float, float] = (0.0, 1.0)
    is_amount: bool = False
    centre: float = 0.0
    unit: float = 1.0
    knots: tuple[float, ...] = ()
    lingers: bool = False  # whether it ends with the terms of `wetness`, as hourly rain does

    @classmethod
    def fitted_to(cls, name: str, values: pd.Series) -> "SplineCovariate | None":
        """Choose the levels, or the scale and the knots, for these values. Return None if they never change."""
        values = values.dropna()
        if values.nunique() < 2:
            return None
        if values.dtype == "category":
            return cls(name, levels=levels_by_frequency(values.astype(str).value_counts().to_dict()))
        numbers = values.to_numpy(float)
        low, high = float(numbers.min()), float(numbers.max())
        is_amount = bool((numbers == low).mean() > MOSTLY_ABSENT)
        if is_amount:
            numbers = numbers[numbers > low]
            centre = low
            unit = float(np.median(numbers)) - low
            quantile_levels = [1 / 3, 2 / 3]
        else:
            centre = float(numbers.mean())
            unit = 2 * float(numbers.std())
            quantile_levels = [1 / 4, 1 / 2, 3 / 4]
        quantiles = np.unique(np.quantile(numbers, quantile_levels)).tolist()
        knots = tuple(knot for knot in quantiles if low < knot < high)
        return cls(name, seen=(low, high), is_amount=is_amount, centre=centre, unit=unit, knots=knots)

    def lingering_if_it_passes(self, hourly: pd.Series) -> "SplineCovariate":
        """Give the terms of `wetness` to an amount or a flag that comes and goes within a day."""
        if not self.is_amount and len(self.levels) != 2:
            return self
        hourly = hourly.dropna()
        is_present = pd.Series(self.terms(hourly)[:, 0] > 0, hourly.index)
        return replace(self, lingers=wetness.comes_and_goes(is_present))

    @property
    def width(self) -> int:
        own_terms = len(self.levels) - 1 if self.levels else 1 + len(self.knots)
        return own_terms + self.lingers * wetness.TERMS

    def _rescaled(self, numbers: np.ndarray) -> np.ndarray:
        scaled = (numbers - self.centre) / self.unit
        return np.log1p(1.5 * np.maximum(scaled, 0)) / np.log(2.5) if self.is_amount else scaled

    def terms(self, values: pd.Series) -> np.ndarray:
        """Encode as values x terms, NaN where a value is unknown. All are 0 at the centre, or the commonest level.

        Each value is taken to hold all day.
        """
        if values.isna().all():
            return np.full((len(values), self.width), np.nan)
        terms = self._own_terms(values)
        if self.lingers:
            return np.hstack([terms, np.minimum(terms[:, :1], 1).repeat(wetness.TERMS, axis=1)])
        return terms

    def terms_by_hour(self, hourly: pd.Series) -> np.ndarray:
        """Encode the consecutive hours of whole days, in which a value may linger."""
        terms = self.terms(hourly)
        if self.lingers:
            terms[:, -wetness.TERMS :] = wetness.lingering_terms(terms[:, -1])
        return terms

    def _own_terms(self, values: pd.Series) -> np.ndarray:
        check_kind(self.name, self.levels, values.dtype == "category")
        if self.levels:
            terms = indicators(values, self.levels)
            terms[values.isna().to_numpy()] = np.nan
            return terms
        low, high = self._rescaled(np.array(self.seen))
        margin = BEYOND * (high - low)
        scaled = np.clip(self._rescaled(values.to_numpy(float)), low - margin, high + margin)
        knots = self._rescaled(np.array(self.knots))
        bends = (np.abs(scaled[:, None] - knots) - np.abs(knots)) / 2
        return np.column_stack([scaled, bends])

    def landmarks(self) -> pd.Series:
        """Return a few values that show the curve, by their names. The first is the usual one."""
        if self.levels:
            return pd.Series(self.levels, self.levels, "category")
        usual = self.seen[0] if self.is_amount or not self.knots else self.knots[len(self.knots) // 2]
        values = dict.fromkeys([usual, self.seen[0], *self.knots, self.seen[1]])
        return pd.Series(list(values), [f"{value:.4g}" for value in values])

    def check(self, values: pd.Series) -> None:
        """Check the values of the hours to forecast against those seen in training."""
        if not self.levels and values.dtype != "category":
            yes_no = self.seen == (0, 1) and not self.knots
            Range(*self.seen, yes_no).check(self.name, values.to_numpy(float))
        warn_of_unseen(self.name, self.levels, values.dropna())


def splines_of(columns: dict[str, pd.Series]) -> tuple[SplineCovariate, ...]:
    """Fit a curve to each covariate that changes, and warn of the others."""
    curves = {name: SplineCovariate.fitted_to(name, values) for name, values in columns.items()}
    if constant := [name for name, curve in curves.items() if curve is None]:
        warn(f"These covariates never change in the history, so they have no effect: {name_some(constant)}.")
    return tuple(curve for curve in curves.values() if curve)


def contrasts_of(curves: Sequence[SplineCovariate]) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield for each landmark its name, the usual one's, and how the terms of all the curves differ between the two."""
    before = 0
    width = sum(curve.width for curve in curves)
    for curve in curves:
        values = curve.landmarks()
        after = width - before - curve.width
        usual, *others = np.pad(curve.terms(values), ((0, 0), (before, after)))
        for name, terms in zip(values.index[1:], others, strict=True):
            yield f"{curve.name}={name}", values.index[0], terms - usual
        before += curve.width
