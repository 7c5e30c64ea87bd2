import sys
import threading
import weakref
from itertools import pairwise

import numpy as np
import pytest

from distfuse import threads
from distfuse.calendars.layouts import LAYOUTS
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.training import Training
from distfuse.options import FitOptions
from distfuse.solver import state
from distfuse.solver.admm import Solver
from distfuse.solver.kernels import soft_threshold
from distfuse.solver.problem.penalties import Penalties
from tests.support.cities import make_city


def solver_for(city, blocks=1, **options):
    dataset = Dataset.from_frames(*city.frames)
    inputs = LassoInputs.of(dataset, FitOptions(**options))
    blocks = LocalBlocks([dataset.read(stations) for stations in dataset.split(blocks)])
    solver = Solver(Training.prepare(blocks, inputs).problem(blocks), inputs.graph(600))
    return lambda *weights: solver.solve(Penalties(*weights), inputs.stopping)


@pytest.mark.parametrize("blocks", [2, 3, 7])
def test_any_split_into_blocks_gives_the_same_fit(blocks):
    city = make_city(1, stations=7, absent=0.2, own_covariates=True)
    # A station without rows, one that opens late, and a category that some blocks never see.
    city.counts = city.counts.query("station_id != 's2' and (station_id != 's6' or time > '2021-05-25')")
    city.counts.loc[city.counts["station_id"] < "s4", "state"] = "open"
    whole = solver_for(city)(1, 1, 1)
    split = solver_for(city, blocks)(1, 1, 1)
    np.testing.assert_allclose(split.estimates.profiles, whole.estimates.profiles, atol=1e-6)
    np.testing.assert_allclose(split.estimates.beta, whole.estimates.beta, atol=1e-6)


def test_a_warm_start_reaches_the_same_optimum_sooner():
    city = make_city(2, stations=20)
    path = [(1, 0.5, 2), (1, 0.55, 2), (1, 0.6, 2), (1, 0.6, 2.2), (0, 0.6, 2), (3, 0, 0), (3, 2, 0)]
    solve = solver_for(city)
    warm = [solve(*weights).convergence for weights in path]
    cold = [solver_for(city)(*weights).convergence for weights in path]
    assert [fit.objective for fit in warm] == pytest.approx([fit.objective for fit in cold], rel=1e-6)
    assert sum(fit.iterations for fit in warm[1:4]) < sum(fit.iterations for fit in cold[1:4])


def test_far_jumps_between_weights_are_no_slower_warm_than_cold(shared_data):
    dataset = Dataset.open(shared_data / "sf-2014")
    blocks = LocalBlocks([dataset.read()])
    inputs = LassoInputs.of(dataset, FitOptions())
    problem = Training.prepare(blocks, inputs).problem(blocks)
    graph = inputs.graph(750)
    factors = 2.0 ** np.random.default_rng(0).integers(-2, 3, (10, 3))
    jumps = [Penalties(*weights) for weights in factors * [1, 0.5, 3]]
    solver = Solver(problem, graph)
    warm = sum(solver.solve(weights, inputs.stopping).convergence.iterations for weights in jumps)
    cold = sum(Solver(problem, graph).solve(weights, inputs.stopping).convergence.iterations for weights in jumps)
    assert warm <= cold


def test_only_a_step_like_the_last_is_predicted():
    predictor = state.PathPredictor()
    points = [Penalties(0, *pair) for pair in [(1, 1), (2, 1), (4, 1), (4, 2), (2, 2)]]
    moves = [predictor.moves([np.full(1, at**2.0)], *pair) for at, pair in enumerate(pairwise(points))]
    assert moves == [None, [state.TRUST], None, None]


def test_predicting_along_a_line_saves_iterations(monkeypatch):
    def iterations():
        solve = solver_for(make_city(2, stations=20))
        return sum(solve(1, weight, 2).convergence.iterations for weight in np.geomspace(0.4, 1, 9))

    predicted = iterations()
    monkeypatch.setattr(state, "TRUST", 0)
    assert predicted < iterations()


def test_whole_and_fractional_weights_use_the_same_kernels():
    for weight in (1, 1.5, np.float32(2)):
        solver_for(make_city(2))(weight, weight, weight)
    assert (
        len(soft_threshold.threshold_steps(24).signatures)
        == len(soft_threshold.threshold_deviations(24).signatures)
        == 1
    )


@pytest.mark.parametrize("part", [3, 12])
def test_any_number_of_threads_gives_the_same_bits(monkeypatch, part):
    city = make_city(3, stations=12, own_covariates=True)
    fits = []
    uncut = solver_for(city)(1, 1, 1).estimates.profiles
    monkeypatch.setattr(threads, "FEWEST_STATIONS", 0)
    monkeypatch.setattr(threads, "STATIONS_PER_PART", part)
    for count in (1, 2, 5):
        with threads.using_threads(count):
            fits.append(solver_for(city, blocks=2)(1, 1, 1).estimates.profiles)
    assert (fits[0] == fits[1]).all() and (fits[0] == fits[2]).all()
    np.testing.assert_allclose(fits[0], uncut, atol=1e-6)


def test_a_job_that_a_busy_helper_never_took_is_not_kept_alive():
    helper_is_free = threading.Event()
    values = np.ones(3)

    def while_the_helper_is_busy():
        copy = values.copy()
        kept = weakref.ref(copy)
        sums = threads.in_threads([copy.sum, copy.sum])
        del copy
        alive = kept() is not None
        helper_is_free.set()
        return sums, alive

    with threads.using_threads(2):
        assert threads.in_threads([while_the_helper_is_busy, helper_is_free.wait])[0] == ([3, 3], False)


@pytest.mark.parametrize("layers", LAYOUTS)
def test_the_kernels_do_the_same_as_plain_numpy(monkeypatch, layers):
    """numpy also complains of a span or an index beyond the end of a row, which the compiled code would not."""
    monkeypatch.setattr(threads, "STATIONS_PER_PART", 3)
    city = make_city(4, stations=5, absent=0.1, own_covariates=True)
    options = {"layers": layers, "max_iterations": 12}
    compiled = solver_for(city, **options)(1, 1, 1)
    modules = [module for name, module in sys.modules.items() if name.startswith("distfuse.solver.")]
    kernels = [(module, *named) for module in modules for named in vars(module).items() if hasattr(named[1], "py_func")]
    for module, name, kernel in kernels:
        monkeypatch.setattr(module, name, kernel.py_func)
    plain = solver_for(city, **options)(1, 1, 1)
    assert kernels and plain.convergence.objective == pytest.approx(compiled.convergence.objective, rel=1e-8)
    np.testing.assert_allclose(plain.estimates.profiles, compiled.estimates.profiles, atol=1e-5)
