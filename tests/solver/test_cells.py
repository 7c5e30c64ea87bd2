"""The weighted fit with an offset, from a window's totals, against CVXPY on the rows."""

import numpy as np
import pandas as pd
import pytest

from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import THREE_KINDS, Days
from distfuse.calendars.holidays import Holidays
from distfuse.data.dataset import Dataset
from distfuse.history.window import Window
from distfuse.solver.admm import Solver
from distfuse.solver.problem.convergence import Stopping
from distfuse.solver.problem.definition import Problem
from distfuse.solver.problem.penalties import Penalties
from distfuse.stats.graph import Graph
from tests.support import oracle
from tests.support.cities import make_city


@pytest.mark.parametrize(("rate", "weights"), [(1, (0.3, 0.5, 1)), (200, (5, 20, 10)), (1, (40, 60, 50))])
def test_agrees_with_cvxpy(rate, weights):
    city = make_city(stations=5, days=20, absent=0.2, weather=False, rate=rate)
    rng = np.random.default_rng(1)
    panel = Dataset.from_frames(*city.frames).read()
    level = rng.lognormal(0, 0.5, (20, 24))
    factors = rng.lognormal(0, 0.3, panel.counts.shape).astype(np.float32)
    ageing = 0.5 ** (np.arange(20)[::-1] / 7)
    calendar = CityCalendar(Holidays(dates=("2021-05-31",)))
    window = Window(panel.stations, Days.of(panel.days, calendar), panel.counts, factors)
    problem = Problem.of_cells(window.cells(level, ageing), THREE_KINDS)
    solution = Solver(problem, Graph.within(city.stations, 600)).solve(Penalties(*weights), Stopping(1e-7, 5000))

    time = city.counts["time"]
    s = city.counts["station_id"].str[1:].astype(int)
    day = (time - time.min().normalize()).dt.days
    h = time.dt.hour
    kind = (time.dt.day_of_week - 4).clip(lower=0).mask(time.dt.normalize() == "2021-05-31", 2)
    rows = pd.DataFrame({"s": s, "kind": kind, "h": h, "count": city.counts["count"], "weight": ageing[day]})
    rows["offset"] = np.log(level[day, h] * factors[s, day, h])
    value_at, minimum, best = oracle.solve_weighted(rows, 3, oracle.neighbours_within(city.stations, 600), *weights)
    assert solution.convergence.termination == "converged"
    assert value_at(solution.estimates.profiles) == pytest.approx(minimum, rel=1e-6)
    np.testing.assert_allclose(np.exp(solution.estimates.profiles), np.exp(best), rtol=0.01)
