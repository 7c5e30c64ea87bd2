"""The design of the regression on some days: each day's kind, and the trend and covariates of each hour."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.calendars.layouts import Calendar, Layout
from distfuse.data.dataset import Dataset
from distfuse.data.panel import Panel
from distfuse.lasso.covariates import Encoding
from distfuse.solver.kernels.rows import total_errors
from distfuse.solver.loss.rows import RowLoss, read_only
from distfuse.solver.solution import Estimates
from distfuse.stats.scores import DEVIANCE_FLOOR, MSPR_FLOOR


@dataclass(frozen=True)
class Design:
    layout: Layout
    encoding: Encoding
    days: np.ndarray
    kinds: np.ndarray  # of each day
    city_terms: np.ndarray  # days x hours x terms

    @classmethod
    def build(
        cls, calendar: Calendar, encoding: Encoding, dataset: Dataset, days: np.ndarray, needed: np.ndarray
    ) -> "Design":
        """Make the design on these days. Only the `needed` hours, a days x hours mask, must have covariates."""
        terms = encoding.city_terms(dataset.covariates, days, needed, dataset.source_of("covariates"))
        return cls(layout=calendar.layout, encoding=encoding, days=days, kinds=calendar.kinds(days), city_terms=terms)

    def on_days(self, days: np.ndarray) -> "Design":
        kept = np.isin(self.days, days)
        return replace(self, days=self.days[kept], kinds=self.kinds[kept], city_terms=self.city_terms[kept])

    def expected(self, estimates: Estimates, panel: Panel | None = None) -> np.ndarray:
        """Return the means as stations x days x hours. `panel`, on the same days, has any terms of their own."""
        log_mean = self.layout.log_rates(estimates.profiles).take(self.kinds, axis=1)
        log_mean += self._effects(estimates.beta, panel)
        mean = np.exp(log_mean, out=log_mean)
        mean *= estimates.scale[:, None, None]
        if panel is not None and panel.exposure is not None:
            mean *= panel.on_days(self.days).exposure_of_rows
        return mean

    def _effects(self, beta: np.ndarray, panel: Panel | None) -> np.ndarray:
        """Return what the trend and covariates add to the log means: one days x hours array, or one a station."""
        city_wide = self.city_terms.shape[2]
        effects = (self.city_terms @ beta[:city_wide])[None]
        if panel is None or len(beta) == city_wide:
            return effects
        station_terms = self.encoding.station_terms(panel.on_days(self.days))
        return effects + np.einsum("sidh,i->sdh", station_terms, beta[city_wide:], order="C")

    def error_totals(self, estimates: Estimates, panel: Panel) -> np.ndarray:
        """Return the number of one block's rows on these days, and their totals for the MSPR and the deviance.

        A search scores every fit, and `ErrorSums` of the `expected` counts would take a quarter of its time.
        """
        estimates = estimates.of(panel.stations)
        known = np.isin(self.days, panel.days)
        log_scale = np.log(np.maximum(estimates.scale, 1e-300))
        log_rates = self.layout.log_rates(estimates.profiles + np.outer(log_scale, self.layout.level))
        positions = np.searchsorted(panel.days, self.days[known])
        effects = self._effects(estimates.beta, panel)
        if panel.exposure is not None:
            effects = effects + np.log(np.maximum(panel.on_days(self.days).exposure_of_rows, 1e-300))
        effects = effects.compress(known, axis=1)
        counts = read_only(panel.counts)
        log_floor = np.log(DEVIANCE_FLOOR)
        add_up = total_errors(self.layout.steps)
        return np.array(add_up(counts, positions, self.kinds[known], log_rates, effects, MSPR_FLOOR, log_floor))

    def loss(self, capacity: np.ndarray, panel: Panel) -> RowLoss:
        """Return the loss of one block's rows on these days. `capacity` is of all the stations."""
        panel = panel.on_days(self.days)
        # Copied, since what arrives through Ray is read-only, and the kernels would be compiled again for that.
        block_capacity = capacity[panel.stations.start : panel.stations.stop].copy()
        return RowLoss(panel, block_capacity, self.layout, self.kinds.copy(), self.encoding.station_terms(panel))
