"""The INGARCH(1,1) competitor, a Poisson time series model with a log link.

log m[t] = x[t] . b + past * log(1 + y[t-1]) + memory * log m[t-1]
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.panel import ABSENT
from distfuse.lasso.study.features import Features

STABLE = 0.99


@dataclass(frozen=True)
class Ingarch:
    slopes: np.ndarray
    past: float
    memory: float

    @classmethod
    def fit(cls, counts: np.ndarray, design: np.ndarray, stand_in: np.ndarray, ridge: float) -> "Ingarch":
        """Fit by Fisher scoring with step halving, since a merely damped step could leave the stationary region.

        The design's first column is the intercept, and `stand_in` serves for an absent past count.
        """
        known = counts != ABSENT
        start = np.log(counts[known].mean())
        lagged = np.log1p(np.r_[np.exp(start), np.where(known, counts, stand_in)[:-1]])
        inputs = np.column_stack([design, lagged])
        y = counts[known]
        penalty = np.r_[0, np.full(inputs.shape[1], ridge)]  # keeps hours without events finite

        def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
            """Return the penalised loss and the log means. `theta` is the slopes, then `past`, then `memory`."""
            past, memory = theta[-2:]
            if max(abs(memory), abs(past), abs(memory + past)) > STABLE:
                return np.inf, lagged
            log_mean, _ = lfilter([1], [1, -memory], inputs @ theta[:-1], zi=[memory * start])
            loss = np.exp(np.minimum(log_mean[known], 50)).sum() - y @ log_mean[known]
            return loss + penalty @ theta**2 / 2, log_mean

        theta = np.r_[start, np.zeros(inputs.shape[1])]
        loss, log_mean = evaluate(theta)
        for _ in range(200):
            direct = np.column_stack([inputs, np.r_[start, log_mean[:-1]]])
            jacobian = lfilter([1], [1, -theta[-1]], direct, axis=0)[known]  # of the log means
            mean = np.exp(log_mean[known])
            information = jacobian.T * mean @ jacobian + np.diag(penalty)
            score = (y - mean) @ jacobian - penalty * theta
            step = np.linalg.solve(information, score)
            new_loss, new_log_mean = evaluate(theta + step)
            while new_loss > loss and np.abs(step).max() > 1e-10:
                step /= 2
                new_loss, new_log_mean = evaluate(theta + step)
            if not new_loss < loss - 1e-6:
                return cls(slopes=theta[:-2], past=theta[-2], memory=theta[-1])
            theta = theta + step
            loss = new_loss
            log_mean = new_log_mean
        raise ArithmeticError("Fisher scoring did not converge")

    def forecast(self, counts: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Forecast each hour from those before it. An absent count is replaced by its forecast, as in R's tscount."""
        previous = counts[counts != ABSENT].mean()
        log_mean = np.log(previous)
        means = np.empty(len(counts))
        for t, (effect, count) in enumerate(zip((design @ self.slopes).tolist(), counts.tolist(), strict=True)):
            log_mean = effect + self.past * np.log1p(previous) + self.memory * log_mean
            means[t] = np.exp(log_mean)
            previous = means[t] if count == ABSENT else count
        return means


def forecast_ingarch(sample: Features, trend: bool, ridge: float) -> np.ndarray:
    counts = sample.counts[0]
    known = sample.known[0]
    terms = np.column_stack([sample.city_terms[:, 0 if trend else 1 :], sample.station_terms[0]])
    varies = np.ptp(terms[known], axis=0) > 0
    sd = np.where(varies, terms[known].std(axis=0), np.inf)
    terms = (terms - terms[known].mean(axis=0)) / sd
    hours = np.eye(sample.steps)[sample.hour]
    weekdays = np.eye(DAYS_PER_WEEK)[sample.weekday]
    design = np.column_stack([np.ones(len(counts)), hours, weekdays, terms])
    by_hour = np.bincount(sample.hour, counts * known) / np.maximum(np.bincount(sample.hour, known), 1)
    return Ingarch.fit(counts, design, by_hour[sample.hour], ridge).forecast(counts, design)[None]
