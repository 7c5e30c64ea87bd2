"""Extreme penalties on real cities, and problems with hardly any events."""

import re

import pytest

from benchmarks import sweep
from distfuse import FusedLasso, InputError, RunError
from tests.support import oracle
from tests.support.cities import make_city

CORNERS = [
    ("london-2024", "paper", 750, (1e5, 1e5, 1e5)),
    ("jersey-city-2017", "paper", 1500, (0.1, 1e4, 0.1)),
    ("jersey-city-2017", "paper", 1500, (17000, 50000, 93)),
    ("paris-2021", "day-type", 1500, (0.1, 1e4, 0.1)),
    ("bay-area-2014", "paper", 750, (0.01, 0.01, 1e4)),
    ("bogota-2016", "paper", 750, (1e-3, 1e-4, 1e-3)),
    ("bogota-2016", "paper", 0, (1, 0, 0)),
    ("bogota-2016", "day-type", 750, (1, 0.1, 2)),
    # Its gates are shut at night, and the hours without events have far to go.
    ("bogota-2016", "day-type", 1500, (0.1, 1e4, 0.1)),
    ("bogota-2016", "day-type", 1500, (1800, 2200, 0.074)),
    ("bogota-2016", "day-type", 1500, (0.011, 5.5, 0.16)),
    # One residual lags far behind the other.
    ("bay-area-2014", "day-type", 375, (0.0046, 140, 0.0024)),
    ("bogota-2016", "paper", 750, (34000, 64000, 76)),
    ("london-2024", "paper", 750, (0.92, 160, 0.023)),
    # A station with one event slides on after the residuals are small.
    ("jersey-city-2017", "day-type", 750, (1.9, 3.1, 0.15)),
]


@pytest.mark.parametrize("case", [*CORNERS, *sweep.random_cases(["bogota-2016", "paris-2021"], 4)], ids=str)
def test_a_real_city_converges_soon_and_truly(shared_data, case):
    outcome = sweep.examine(shared_data, *case)
    assert outcome["converged"] and outcome["iterations"] <= 1000 and outcome["excess"] < 1e-6


@pytest.mark.parametrize("weights", [(0.01, 0.01, 1e4), (0.01, 1e4, 0.01), (1e4, 0.01, 0.01)], ids=str)
def test_nearly_idle_stations_do_not_hold_up_a_corner(tmp_path, weights):
    outcome = sweep.examine(tmp_path, str(sweep.uneven_city(tmp_path / "city", 100, 90)), "paper", 750, weights)
    assert outcome["converged"] and outcome["iterations"] < 600 and outcome["excess"] < 1e-6


@pytest.mark.parametrize("seed", range(12, 24))
def test_a_tiny_problem_is_solved_or_refused(seed):
    city = make_city(seed, stations=1 + seed % 3, days=8, own_covariates=seed % 2, rate=0.003 * (1 + seed % 12))
    [(_, layers, _, weights)] = sweep.random_cases(["simulated"], 1, seed)
    lasso, network, hour = weights
    model = FusedLasso(radius=900, layers=layers, lambda_l=lasso, lambda_n=network, lambda_h=hour)
    try:
        model.fit(*city.frames)
    except (InputError, RunError) as refusal:
        assert re.search("too few events|nothing to fit", str(refusal)) and city.counts["count"].sum() < 25
    else:
        minimum = oracle.solve(city, oracle.neighbours_within(city.stations, 900), *weights, layers=layers)[0]
        assert model.status_ == "converged" and model.objective_ <= minimum * (1 + 1e-6) + 1e-6
