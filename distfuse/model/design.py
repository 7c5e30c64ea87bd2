"""The calendar and the covariates laid out over some days, which is all that a prediction needs."""

from dataclasses import dataclass, replace

import numpy as np

from distfuse.data.dataset import Dataset
from distfuse.data.panel import Panel
from distfuse.model.calendar import Calendar, Layout
from distfuse.model.covariates import Encoding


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


@dataclass(frozen=True)
class Forecaster:
    """The numbers that turn a design into expected counts."""

    profiles: np.ndarray  # stations x coefficients
    scale: np.ndarray  # each station's capacity, or 0 in a group without events
    beta: np.ndarray

    def of(self, stations: range) -> "Forecaster":
        own = slice(stations.start, stations.stop)
        return Forecaster(self.profiles[own], self.scale[own], self.beta)

    def expected(self, design: Design, panel: Panel | None = None) -> np.ndarray:
        """stations x days x hours. `panel`, on the same days, supplies the per-station covariates."""
        city_wide = design.city_terms.shape[2]
        log_mean = design.layout.log_rates(self.profiles).take(design.kinds, axis=1)
        log_mean += design.city_terms @ self.beta[:city_wide]
        if panel is not None and len(self.beta) > city_wide:
            log_mean += np.einsum("sidh,i->sdh", design.encoding.station_terms(panel), self.beta[city_wide:])
        mean = np.exp(log_mean, out=log_mean)
        mean *= self.scale[:, None, None]
        return mean
