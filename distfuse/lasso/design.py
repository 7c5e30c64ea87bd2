"""The design of the regression on some days: each day's kind, and the trend and covariates of each hour."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import Panel
from distfuse.lasso.covariates import Encoding
from distfuse.solver.loss.rows import RowLoss
from distfuse.solver.solution import Estimates
from distfuse.stats.calendar import Calendar, Layout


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
        """Only the `needed` hours, a days x hours mask, must have covariates."""
        terms = encoding.city_terms(dataset.covariates, days, needed, dataset.source_of("covariates"))
        return cls(calendar.layout, encoding, days, calendar.kinds(days), terms)

    def on_days(self, days: np.ndarray) -> "Design":
        kept = np.isin(self.days, days)
        return replace(self, days=self.days[kept], kinds=self.kinds[kept], city_terms=self.city_terms[kept])

    def expected(self, estimates: Estimates, panel: Panel | None = None) -> np.ndarray:
        """stations x days x hours. `panel`, on the same days, supplies the per-station covariates."""
        city_wide, beta = self.city_terms.shape[2], estimates.beta
        log_mean = self.layout.log_rates(estimates.profiles).take(self.kinds, axis=1)
        log_mean += self.city_terms @ beta[:city_wide]
        if panel is not None and len(beta) > city_wide:
            log_mean += np.einsum("sidh,i->sdh", self.encoding.station_terms(panel), beta[city_wide:])
        mean = np.exp(log_mean, out=log_mean)
        mean *= estimates.scale[:, None, None]
        return mean

    def loss(self, capacity: np.ndarray, panel: Panel) -> RowLoss:
        """Of one block's rows on these days. `capacity` is of all the stations."""
        panel = panel.on_days(self.days)
        # Copied, since what arrives through Ray is read-only, and the kernels would be compiled again for that.
        own = capacity[panel.stations.start : panel.stations.stop].copy()
        return RowLoss(panel, own, self.layout, self.kinds.copy(), self.encoding.station_terms(panel))
