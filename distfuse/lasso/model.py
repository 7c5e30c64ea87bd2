"""A fitted model: its estimates, and all that is needed to predict with them and to save them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.calendars.layouts import Calendar, Layout
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.covariates import Encoding
from distfuse.lasso.dispersion import Dispersion
from distfuse.solver.problem.convergence import Convergence
from distfuse.solver.problem.penalties import Penalties
from distfuse.solver.solution import Estimates, Structure
from distfuse.stats.graph import Graph


@dataclass(frozen=True)
class LassoModel:
    stations: pd.DataFrame
    calendar: Calendar
    encoding: Encoding
    method: str
    radius: float | None  # None with the user's own graph
    own_graph: Graph | None
    penalties: Penalties
    estimates: Estimates
    structure: Structure
    convergence: Convergence
    dispersion: Dispersion
    simulated: bool
    last_day: np.datetime64 | None  # of the training days; the first release did not keep it
    estimated: bool = False  # whether its counts were estimates from the docks' status
    exposure: str | None = None  # the column's name
    timezone: str | None = None
    figures: dict[str, float] | None = None  # of `fit_figures`; version 1 did not keep them

    @property
    def point(self) -> Candidate:
        return Candidate(self.radius, *self.penalties.named().values())

    def graph(self) -> Graph:
        return self.own_graph or Graph.within(self.stations, self.radius or 0)

    @property
    def coefficients(self) -> dict[str, float]:
        """The trend per week and the covariates' effects, on the log scale."""
        return dict(zip(self.encoding.terms, self.estimates.beta.tolist(), strict=True))

    @property
    def shared_effects(self) -> pd.Series:
        """The paper's hod[h] and dow[d]. The median over stations is what the Lasso makes them."""
        return shared_effects_of(self.estimates, self.calendar.layout)


def shared_effects_of(estimates: Estimates, layout: Layout) -> pd.Series:
    medians = np.median(layout.deviations_of(estimates.profiles), axis=0)
    return pd.Series(np.r_[0, medians], layout.names)
