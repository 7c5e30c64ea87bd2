"""What a search or a study found."""

from dataclasses import dataclass

import pandas as pd

from distfuse.fitting.candidates import Candidate
from distfuse.fitting.training import Training
from distfuse.search.assessment import Assessment, Performance
from distfuse.search.portrait import Portrait


@dataclass(frozen=True)
class Rival:
    performance: Performance
    setting: str  # as tuned
    failures: dict[str, str]  # by station id


@dataclass(frozen=True)
class Findings:
    training: Training
    metric: str
    table: pd.DataFrame  # a row for each fit
    best_name: str  # of the fused Lasso that the folds favour
    models: dict[str, Assessment]
    portrait: Portrait  # of the best
    rivals: dict[str, Rival]
    warnings: list[str]

    @property
    def best(self) -> Assessment:
        return self.models[self.best_name]

    @property
    def best_point(self) -> Candidate:
        return Candidate(self.best.model.radius, *self.best.model.penalties.named().values())

    @property
    def performances(self) -> dict[str, Performance]:
        models = {name: assessment.performance for name, assessment in self.models.items()}
        return models | {name: rival.performance for name, rival in self.rivals.items()}

    def cv_score(self, name: str) -> float:
        folds = self.performances[name].folds.values()
        return sum(scores[self.metric] for scores in folds) / len(folds)
