"""The scores of a forecast: Poisson deviance, and the paper's MSPR, MSPE and MAPE."""

from dataclasses import astuple, dataclass

import numpy as np

from distfuse.data.panel import Panel

MSPR_FLOOR = 0.01
DEVIANCE_FLOOR = 1e-6  # or one trip where 0 was predicted would make every model infinitely bad
ROWS_PER_CHUNK = 12_000  # so that the intermediate arrays stay in the cache


@dataclass(frozen=True)
class ErrorSums:
    """Totals over rows, so that blocks of stations can be scored apart and added."""

    rows: float = 0
    pearson: float = 0
    squared: float = 0
    absolute: float = 0
    deviance: float = 0

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray) -> "ErrorSums":
        sums = np.zeros(4)
        counts = counts.ravel()
        expected = expected.ravel()
        for first in range(0, len(counts), ROWS_PER_CHUNK):
            chunk = slice(first, first + ROWS_PER_CHUNK)
            y = counts[chunk].astype(float)
            mean = expected[chunk]
            error = y - mean
            squared = error * error
            pearson = squared / np.maximum(mean, MSPR_FLOOR)
            positive = np.flatnonzero(y > 0)  # the logarithms take longer than all the rest
            events = y.take(positive)
            log_ratio = np.log(np.maximum(events, 1) / np.maximum(mean.take(positive), DEVIANCE_FLOOR))
            deviance = 2 * ((events * log_ratio).sum() - error.sum())
            sums += pearson.sum(), squared.sum(), np.abs(error).sum(), deviance
        return cls(counts.size, *sums)

    @classmethod
    def of_panel(cls, panel: Panel, expected: np.ndarray) -> "ErrorSums":
        return cls.of(*panel.observed_with(expected))

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def scores(self) -> dict[str, float]:
        totals = {"mspr": self.pearson, "mspe": self.squared, "mape": self.absolute, "deviance": self.deviance}
        return {name: float(total / self.rows) if self.rows else float("nan") for name, total in totals.items()}


@dataclass(frozen=True)
class DailyMiss:
    """The errors of daily totals, as shares of all the trips. Stored forecasters keep the fields under these names."""

    usual: float  # the sum of the absolute errors
    bias: float  # their sum, which is above 0 if the forecasts ran high

    @classmethod
    def of(cls, observed: np.ndarray, expected: np.ndarray) -> "DailyMiss | None":
        errors = expected - observed
        trips = observed.sum()
        return cls(float(np.abs(errors).sum() / trips), float(errors.sum() / trips)) if trips else None
