"""The training days, the held-out days and the terms: what every fit on a dataset shares."""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.checks import check_hourly
from distfuse.data.panel import hours_of
from distfuse.errors import InputError, name_some, warn
from distfuse.fitting.setting import Setting
from distfuse.model.covariates import TREND, Covariate, Encoding
from distfuse.model.design import Design, Forecaster
from distfuse.model.ranges import Range
from distfuse.solver.block import Blocks, Summary
from distfuse.solver.problem import Problem
from distfuse.solver.survey import Survey


@dataclass(frozen=True)
class Training:
    setting: Setting
    survey: Survey
    design: Design  # over all days
    days: np.ndarray
    test_days: np.ndarray

    @classmethod
    def prepare(cls, blocks: Blocks, setting: Setting) -> "Training":
        dataset, source = setting.dataset, setting.dataset.source_of("counts")
        survey = Survey.merge(blocks.call("inspect", Survey.of), source)
        kept = len(survey.days) - setting.holdout_days
        if kept < 1:
            raise InputError(
                f"{source} has {len(survey.days)} days, too few to hold out {setting.holdout_days}. "
                "Lower --holdout-days, or add days."
            )
        days, test_days = survey.days[:kept], survey.days[kept:]
        if not survey.events[:kept].any():
            raise InputError(f"{source}: every count on the training days is 0, so there is nothing to fit.")
        check_hourly(hours_of(days)[survey.rows_on(days) > 0], source)
        if not survey.zeros and (survey.rows < len(dataset.stations)).any():
            warn_of_missing_zeros(source)
        encoding = _encoding(setting, survey, days)
        design = Design.build(setting.calendar, encoding, dataset, survey.days, survey.rows > 0)
        if unseen := sorted(set(range(len(design.layout.kinds))) - set(design.kinds[:kept])):
            kinds = name_some(design.layout.kinds[kind] for kind in unseen)
            warn(f"The training days include no {kinds}, so forecasts for such days are guesses.")
        return cls(setting, survey, design, days, test_days)

    @property
    def rows(self) -> int:
        return int(self.survey.rows_on(self.days).sum())

    @property
    def events(self) -> int:
        return int(self.survey.events[: len(self.days)].sum())

    def problem(self, blocks: Blocks, leaving_out: np.ndarray | None = None) -> Problem:
        """The blocks serve only the problem that was made last."""
        days = self.days if leaving_out is None else np.setdiff1d(self.days, leaving_out)
        return Problem(blocks, self.design.on_days(days), self.setting.dataset.capacity)

    def summarise(self, blocks: Blocks, summary: Summary, forecaster: Forecaster, days: np.ndarray) -> Any:
        """Add up the blocks' summaries of the forecasts for these days."""
        return reduce(add, blocks.call("summarise", summary, forecaster, self.design.on_days(days)))

    def check_terms(self, problem: Problem) -> None:
        """Refuse terms that all the training days together cannot identify. A fold only drops them."""
        terms, city_wide = self.design.encoding.terms, self.design.city_terms.shape[2]
        observed = self.survey.rows > 0
        for position in np.flatnonzero(~problem.identified):
            term = terms[position]
            if term == TREND:
                warn("There are too few days to tell a trend from the weekdays, so the trend is 0.")
                continue
            if position < city_wide:
                values = self.design.city_terms[..., position]
                if np.ptp(values[observed]) and not np.ptp(values[: len(self.days)][observed[: len(self.days)]]):
                    warn(f"Covariate '{term}' changes only on the held-out days, so its effect is 0.")
                    continue
            source = self.setting.dataset.source_of("covariates" if position < city_wide else "counts")
            raise InputError(
                f"{source}: covariate '{term}' is constant, or collinear with the station, the calendar and "
                f"{name_some(terms[:position], 30)}, so its effect cannot be estimated. Remove it."
            )


def warn_of_missing_zeros(source: str) -> None:
    warn(
        f"{source} has gaps and not one zero, so the zeros were probably left out. An absent row means "
        "'not observed', and demand will be overestimated. Write a row for every observed hour."
    )


def _encoding(setting: Setting, survey: Survey, days: np.ndarray) -> Encoding:
    table = setting.dataset.covariates
    hours = pd.DatetimeIndex(hours_of(days)[survey.rows_on(days) > 0])
    covariates = []
    for name, column in table.items():
        values = column.reindex(hours).dropna()
        if column.dtype == "category":
            covariates.append(Covariate(str(name), False, _commonest_first(Counter(values))))
        else:
            covariates.append(Covariate(str(name), False, seen=Range.of(values.to_numpy()) if len(values) else None))
    for name, found in survey.covariates.items():
        levels = _commonest_first(survey.levels_on(name, days)) if found else None
        covariates.append(Covariate(name, True, levels, survey.ranges.get(name)))
        covariates[-1].warn_of_unseen(survey.levels_on(name, survey.days))
    encoding = Encoding(survey.days[0], tuple(covariates))
    if repeated := [term for term, times in Counter(encoding.terms).items() if times > 1]:
        raise InputError(f"The name '{repeated[0]}' is taken by the trend or by another covariate. Rename the column.")
    return encoding


def _commonest_first(rows: Counter[str]) -> tuple[str, ...]:
    """The commonest level is the baseline: every fold has it, and it is the best guess for an unseen one."""
    return tuple(sorted(rows, key=lambda level: (-rows[level], level)))
