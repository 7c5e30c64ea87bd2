"""The result of a search or a study, from which its tables and its report are made."""

from dataclasses import dataclass

import pandas as pd

from distfuse.lasso.candidates import Candidate
from distfuse.lasso.search.assessment import Assessment, Performance
from distfuse.lasso.search.diagnostics import Diagnostics
from distfuse.lasso.training import Training


@dataclass(frozen=True)
class CompetitorResult:
    performance: Performance
    setting: str  # as tuned
    failures: dict[str, str]  # by station id


@dataclass(frozen=True)
class SearchResult:
    training: Training
    metric: str
    table: pd.DataFrame  # a row for each fit
    best_name: str  # of the fused Lasso that the folds favour
    models: dict[str, Assessment]
    diagnostics: Diagnostics  # of the best
    rivals: dict[str, CompetitorResult]
    warnings: list[str]

    @property
    def best(self) -> Assessment:
        return self.models[self.best_name]

    @property
    def best_point(self) -> Candidate:
        return self.best.model.point

    @property
    def performances(self) -> dict[str, Performance]:
        models = {name: assessment.performance for name, assessment in self.models.items()}
        return models | {name: rival.performance for name, rival in self.rivals.items()}

    def cv_score(self, name: str) -> float:
        folds = self.performances[name].folds.values()
        return sum(scores[self.metric] for scores in folds) / len(folds)
