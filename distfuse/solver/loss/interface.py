"""What the solver asks of a loss, and the totals that it gets back. The solver never sees a row of counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from distfuse.threads import in_threads, is_large


@dataclass(frozen=True)
class CountTotals:
    """All that the solver learns of the counts."""

    by_coefficient: np.ndarray  # stations x coefficients: the counts that each coefficient covers
    by_kind: np.ndarray  # stations x kinds of day
    by_hour: np.ndarray  # days x hours
    usual_by_hour: np.ndarray  # days x hours: the sum of the observed stations' mean counts
    constant: float  # the part of half the deviance that no coefficient changes
    term_means: np.ndarray  # stations x per-station terms; what follows is of the terms less these
    term_totals: np.ndarray  # the sum of count x term
    gram: np.ndarray  # of the hourly design and the terms, less each station's means

    @classmethod
    def merge(cls, parts: Sequence["CountTotals"]) -> "CountTotals":
        """Combine the totals of consecutive blocks of stations."""
        return cls(
            by_coefficient=np.concatenate([part.by_coefficient for part in parts]),
            by_kind=np.concatenate([part.by_kind for part in parts]),
            by_hour=np.sum([part.by_hour for part in parts], axis=0),
            usual_by_hour=np.sum([part.usual_by_hour for part in parts], axis=0),
            constant=float(np.sum([part.constant for part in parts])),
            term_means=np.concatenate([part.term_means for part in parts]),
            term_totals=np.sum([part.term_totals for part in parts], axis=0),
            gram=np.sum([part.gram for part in parts], axis=0),
        )


@dataclass(frozen=True)
class Moments:
    """A block's part of the gradient and Hessian for the covariates: totals of the fitted means."""

    by_hour: np.ndarray  # (1 + per-station terms) x days x hours: plain, then times each term
    by_station: np.ndarray  # stations x per-station terms: the terms' averages, weighted by the means
    products: np.ndarray  # times each pair of per-station terms

    @classmethod
    def merge(cls, parts: Sequence["Moments"]) -> "Moments":
        return cls(
            by_hour=np.sum([part.by_hour for part in parts], axis=0),
            by_station=np.concatenate([part.by_station for part in parts]),
            products=np.sum([part.products for part in parts], axis=0),
        )


class NewtonStep(NamedTuple):
    x: np.ndarray
    moments: Moments  # at that x
    longest: float  # of the coefficients' moves

    @classmethod
    def merge(cls, parts: list["NewtonStep"]) -> "NewtonStep":
        if len(parts) == 1 and parts[0].x.flags.writeable:
            return parts[0]
        x, moments, longest = zip(*parts, strict=True)
        return cls(_stacked(x), Moments.merge(moments), max(longest))


class Loss(Protocol):
    """The Poisson loss of some counts, as a function of the stations' coefficients and the covariates.

    The covariates reach it as their effect on each hour of the city, `city_effect`, and as the coefficients of the
    per-station terms, `term_beta`. Each station's terms are measured from its `centres`.
    """

    def totals(self, design: np.ndarray) -> CountTotals:
        """Total the counts. `design` has a row for each hour: the calendar's columns and the city-wide terms."""

    def step(
        self,
        x: np.ndarray,
        target: np.ndarray,
        station_rho: np.ndarray,
        cell_rho: np.ndarray,
        city_effect: np.ndarray,
        term_beta: np.ndarray,
        centres: np.ndarray,
    ) -> NewtonStep:
        """One Newton step from `x` on the loss plus rho / 2 times the squared distance to `target`."""

    def fitted(
        self, x: np.ndarray, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fitted means, which are the IRLS weights, totalled by station and coefficient, and by cell."""


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    """As `np.concatenate`, but in threads and always writeable."""
    ends = np.cumsum([len(part) for part in parts])
    whole = np.empty((ends[-1], parts[0].shape[1]))
    places = np.split(whole, ends[:-1])
    jobs = [partial(np.copyto, place, part) for place, part in zip(places, parts, strict=True)]
    in_threads(jobs, only_if=is_large(len(whole)))
    return whole
