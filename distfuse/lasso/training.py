"""What all the fits on one dataset share: the training days, the held-out days and the regression's terms."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np
import pandas as pd

from distfuse.data.blocks import Blocks
from distfuse.data.checks import check_step, warn_of_missing_zeros
from distfuse.data.panel import Panel
from distfuse.errors import InputError, name_some, warn
from distfuse.lasso.covariates import TREND, Encoding, LinearCovariate
from distfuse.lasso.design import Design
from distfuse.lasso.inputs import LassoInputs
from distfuse.solver.loss.blocks import BlockLoss
from distfuse.solver.problem.definition import Problem
from distfuse.solver.solution import Estimates
from distfuse.stats.covariates import Range, levels_by_frequency, warn_of_unseen
from distfuse.stats.summary import RowSummary

T = TypeVar("T")


@dataclass(frozen=True)
class Training:
    inputs: LassoInputs
    row_summary: RowSummary
    design: Design  # over all days
    days: np.ndarray
    test_days: np.ndarray

    @classmethod
    def prepare(cls, blocks: Blocks, inputs: LassoInputs) -> "Training":
        """Split the days into training and held-out ones, check the counts and choose the terms."""
        dataset = inputs.dataset
        source = inputs.dataset.source_of("counts")
        row_summary = RowSummary.merge(blocks.map(RowSummary.of), source)
        kept = len(row_summary.days) - inputs.holdout_days
        if kept < 1:
            raise InputError(
                f"{source} has {len(row_summary.days)} days, too few to hold out {inputs.holdout_days}. "
                "Lower --holdout-days, or add days."
            )
        days = row_summary.days[:kept]
        test_days = row_summary.days[kept:]
        if not row_summary.events[:kept].any():
            raise InputError(f"{source}: every count on the training days is 0, so there is nothing to fit.")
        check_step(dataset.step.times_of(days)[row_summary.rows_on(days) > 0], dataset.step, source)
        if not row_summary.zeros and (row_summary.rows < len(dataset.stations)).any():
            warn_of_missing_zeros(source)
        encoding = _encoding(inputs, row_summary, days)
        design = Design.build(inputs.calendar, encoding, dataset, row_summary.days, row_summary.rows > 0)
        if unseen := sorted(set(range(len(design.layout.kinds))) - set(design.kinds[:kept])):
            kinds = name_some(design.layout.kinds[kind] for kind in unseen)
            warn(f"The training days include no {kinds}, so forecasts for such days are guesses.")
        return cls(inputs=inputs, row_summary=row_summary, design=design, days=days, test_days=test_days)

    @property
    def rows(self) -> int:
        return int(self.row_summary.rows_on(self.days).sum())

    @property
    def events(self) -> int:
        return int(self.row_summary.events[: len(self.days)].sum())

    @property
    def noise(self) -> float:
        """The Poisson noise in the gradient of a typical coefficient, which is the root of its events."""
        return math.sqrt(self.events / len(self.inputs.dataset.stations) / self.design.layout.hourly_size)

    @property
    def fold_days(self) -> dict[int, np.ndarray]:
        return self.inputs.folds.days_of(self.days)

    def problem(self, blocks: Blocks, leaving_out: np.ndarray | None = None) -> Problem:
        """Set up the regression on the training days, less any left out. The blocks serve only the latest one."""
        days = self.days if leaving_out is None else np.setdiff1d(self.days, leaving_out)
        design = self.design.on_days(days)
        capacity = self.inputs.dataset.capacity
        loss = BlockLoss(blocks, partial(design.loss, capacity))
        return Problem(loss, design.layout, design.kinds, design.city_terms, capacity)

    def summarise(
        self, blocks: Blocks, summary: Callable[[Panel, np.ndarray], T], estimates: Estimates, days: np.ndarray
    ) -> T:
        """Sum `summary(rows, expected counts)` over the blocks, on these days."""
        of_block = partial(summarise, summary, estimates, self.design.on_days(days))
        return reduce(add, blocks.map(of_block))

    def pearson_sum(self, blocks: Blocks, estimates: Estimates) -> float:
        """Sum the squared Pearson residuals of the training days."""
        by_block = blocks.map(partial(self.design.on_days(self.days).error_totals, estimates))
        return float(sum(pearson for _, pearson, _ in by_block))

    def check_terms(self, problem: Problem) -> None:
        """Refuse terms that all the training days together cannot identify. A fold only drops them."""
        terms = self.design.encoding.terms
        city_wide = self.design.city_terms.shape[2]
        for position in np.flatnonzero(~problem.identified).tolist():
            term = terms[position]
            if term == TREND:
                warn("There are too few days to tell a trend from the weekdays, so the trend is 0.")
                continue
            if position < city_wide and self._changes_only_when_held_out(position):
                warn(f"Covariate '{term}' changes only on the held-out days, so its effect is 0.")
                continue
            source = self.inputs.dataset.source_of("covariates" if position < city_wide else "counts")
            raise InputError(
                f"{source}: covariate '{term}' is constant, or collinear with the station, the calendar and "
                f"{name_some(terms[:position], 30)}, so its effect cannot be estimated. Remove it."
            )

    def _changes_only_when_held_out(self, city_term: int) -> bool:
        values = self.design.city_terms[..., city_term]
        observed = self.row_summary.rows > 0
        training = slice(len(self.days))
        return bool(np.ptp(values[observed]) and not np.ptp(values[training][observed[training]]))


def summarise(summary: Callable[[Panel, np.ndarray], T], estimates: Estimates, design: Design, panel: Panel) -> T:
    """One block's part of `Training.summarise`."""
    panel = panel.on_days(design.days)
    return summary(panel, design.expected(estimates.of(panel.stations), panel))


def _encoding(inputs: LassoInputs, row_summary: RowSummary, days: np.ndarray) -> Encoding:
    """Choose each covariate's levels, or note its range, from the training `days`."""
    table = inputs.dataset.covariates
    hours = pd.DatetimeIndex(inputs.dataset.step.times_of(days)[row_summary.rows_on(days) > 0])
    covariates = []
    for name, column in table.items():
        values = column.reindex(hours).dropna()
        if column.dtype == "category":
            covariate = LinearCovariate(str(name), per_station=False, levels=levels_by_frequency(Counter(values)))
        else:
            seen = Range.of(values.to_numpy()) if len(values) else None
            covariate = LinearCovariate(str(name), per_station=False, seen=seen)
        covariates.append(covariate)
    for name, found in row_summary.covariates.items():
        levels = levels_by_frequency(row_summary.levels_on(name, days)) if found else None
        covariates.append(LinearCovariate(name, per_station=True, levels=levels, seen=row_summary.ranges.get(name)))
        warn_of_unseen(name, levels, row_summary.levels_on(name, row_summary.days))
    encoding = Encoding(row_summary.days[0], tuple(covariates))
    if repeated := [term for term, times in Counter(encoding.terms).items() if times > 1]:
        raise InputError(f"The name '{repeated[0]}' is taken by the trend or by another covariate. Rename the column.")
    return encoding
