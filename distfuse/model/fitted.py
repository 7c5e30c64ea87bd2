"""A fitted model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.model.calendar import Calendar
from distfuse.model.convergence import Convergence
from distfuse.model.covariates import Encoding
from distfuse.model.design import Forecaster
from distfuse.model.dispersion import Dispersion
from distfuse.model.graph import Graph
from distfuse.model.penalties import Penalties
from distfuse.model.structure import Structure


@dataclass(frozen=True)
class Model:
    stations: pd.DataFrame
    calendar: Calendar
    encoding: Encoding
    method: str
    radius: float | None  # None with the user's own graph
    own_graph: Graph | None
    penalties: Penalties
    forecaster: Forecaster
    structure: Structure
    convergence: Convergence
    dispersion: Dispersion
    simulated: bool
    last_day: np.datetime64 | None  # of the training days; the first release did not keep it

    def graph(self) -> Graph:
        return self.own_graph or Graph.within(self.stations, self.radius or 0)

    @property
    def coefficients(self) -> dict[str, float]:
        """The trend per week and the covariates' effects, on the log scale."""
        return dict(zip(self.encoding.terms, self.forecaster.beta.tolist(), strict=True))

    @property
    def shared_effects(self) -> pd.Series:
        """The paper's hod[h] and dow[d]. The median over stations is what the Lasso makes them."""
        layout = self.calendar.layout
        return pd.Series(np.r_[0, np.median(self.forecaster.profiles @ layout.deviations.T, axis=0)], layout.names)
