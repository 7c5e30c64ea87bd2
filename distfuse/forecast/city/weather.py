"""The city-wide covariates of each day. Where they are unknown, past days of the same season stand in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from distfuse.data.panel import HOURS_PER_DAY, hours_of
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.seasons import YEAR
from distfuse.stats.splines import SplineCovariate


class Weather:
    def __init__(
        self,
        curves: Sequence[SplineCovariate],
        table: pd.DataFrame,
        dates: np.ndarray,
        past_days: int,
        constants: FilterConstants,
    ) -> None:
        """Only the first `past_days` of `dates` tell what is typical."""
        self._constants, hours = constants, pd.DatetimeIndex(hours_of(dates).ravel())
        table = table.reindex(hours, columns=[curve.name for curve in curves])
        terms = np.hstack([np.empty((len(hours), 0)), *(curve.terms(table[curve.name]) for curve in curves)])
        self._terms = terms.reshape(len(dates), HOURS_PER_DAY, terms.shape[1])
        self._past = np.flatnonzero(~np.isnan(self._terms[:past_days]).all(axis=(1, 2)))

    def scenarios(self, day: int) -> np.ndarray:
        """scenarios x hours x terms. A known day has one; otherwise each day of the same season fills its gaps."""
        own = self._terms[day]
        if not np.isnan(own).any() or not len(self._past):
            return np.nan_to_num(own)[None]
        apart = np.abs((self._past - day + YEAR / 2) % YEAR - YEAR / 2)
        count = max(self._constants.fewest_scenarios, np.count_nonzero(apart <= self._constants.season_days))
        others = self._terms[self._past[np.argsort(apart, kind="stable")[:count]]]
        known = ~np.isnan(others)
        typical = np.nansum(others, axis=0) / np.maximum(known.sum(axis=0), 1)
        return np.where(np.isnan(own), np.where(known, others, typical), own)
