"""The prediction interval and the quantiles that a user asks for, and their columns in a forecast's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distfuse.forecast.dispersion import ExcessVariance, quantiles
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

    def columns(self, expected: np.ndarray, excess: ExcessVariance) -> dict[str, np.ndarray]:
        shares = {"lower": (1 - self.interval) / 2, "upper": (1 + self.interval) / 2}
        shares |= {f"q{share:g}": share for share in self.quantiles}
        # A quantile and its mirror image have one variance. From the median outwards, none may cross the one before.
        tails = {name: max(round(min(share, 1 - share), 15), 1e-15) for name, share in shares.items()}
        found: dict[float, tuple[np.ndarray, np.ndarray]] = {}
        for tail in sorted(set(tails.values()), reverse=True):
            lower, upper = quantiles(expected, excess.at(tail), [tail, 1 - tail])
            inner = found[min(found)] if found else (lower, upper)
            found[tail] = np.minimum(lower, inner[0]), np.maximum(upper, inner[1])
        return {"expected": expected} | {name: found[tail][int(shares[name] > 0.5)] for name, tail in tails.items()}
