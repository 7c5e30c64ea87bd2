"""The prediction interval and the quantiles that a user asks for, and their columns in a forecast's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.forecast.dispersion import quantiles
from distfuse.options import ForecasterOptions, as_list, check_share


@dataclass(frozen=True)
class Bounds:
    interval: float
    quantiles: Sequence[float] = ()

    @classmethod
    def of(cls, options: ForecasterOptions) -> "Bounds":
        shares = as_list(options.quantiles)
        check_share("interval", options.interval)
        for share in shares:
            check_share("a quantile", share)
        return cls(float(options.interval), tuple(sorted(set(map(float, shares)))))

    def columns(self, expected: np.ndarray, excess: np.ndarray) -> dict[str, np.ndarray]:
        shares = {"lower": (1 - self.interval) / 2, "upper": (1 + self.interval) / 2}
        shares |= {f"q{share:g}": share for share in self.quantiles}
        return {"expected": expected} | dict(
            zip(shares, quantiles(expected, excess, list(shares.values())), strict=True)
        )
