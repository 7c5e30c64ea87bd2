"""Polishing against a dense weighted projection, and the estimate of the dual residual against a dense Newton step."""

import numpy as np
import pytest
from scipy.linalg import null_space

from distfuse.calendars.days import THREE_KINDS
from distfuse.calendars.layouts import LAYOUTS
from distfuse.solver.kernels.newton import total_gains
from distfuse.solver.polishing import polished
from distfuse.solver.problem.point import Point

every_layout = pytest.mark.parametrize("layout", [*LAYOUTS.values(), THREE_KINDS], ids=[*LAYOUTS, "three kinds"])


@every_layout
@pytest.mark.parametrize("proportion", [0, 0.3, 0.8, 1])
def test_a_station_moves_to_the_nearest_point_with_the_same_zeros(layout, proportion):
    rng = np.random.default_rng(0)
    stations = 12
    hourly = layout.hourly_size
    fused = rng.random((stations, hourly)) < proportion
    zero = rng.random((stations, layout.size - 1)) < 0.1
    shared = np.where(np.arange(1, layout.size) < hourly, 0, 0.5)  # so that no pattern contradicts it
    point = Point(rng.normal(size=(stations, layout.size)), shared, np.ones(2))
    events = rng.poisson(3, point.x.shape).astype(float)
    before = point.x.copy()
    result = polished(point, layout, events, fused, zero)
    assert (point.x == before).all() and (result.shared == shared).all()
    for s in range(stations):
        on_kinks = np.r_[0, shared]
        free = null_space(np.vstack([layout.hour_steps[fused[s]], layout.deviations[zero[s]], 0 * on_kinks]))
        roots = np.sqrt(events[s] + 0.1)
        along = np.linalg.lstsq(roots[:, None] * free, roots * (point.x[s] - on_kinks))[0]
        np.testing.assert_allclose(result.x[s], on_kinks + free @ along, atol=1e-10)


def test_the_shared_profile_fuses_the_hours_that_a_station_needs():
    layout = LAYOUTS["paper"]
    fused = np.zeros((2, 24), bool)
    zero = np.zeros((2, 29), bool)
    fused[0, [5, 23]] = True
    zero[0, [4, 5, 22]] = True
    zero[1, [4, 9]] = True
    rng = np.random.default_rng(1)
    point = Point(rng.normal(size=(2, 30)), rng.normal(size=29), np.ones(1))
    result = polished(point, layout, np.ones((2, 30)), fused, zero)
    np.testing.assert_allclose((result.x @ layout.deviations.T - result.shared)[zero], 0, atol=1e-14)
    assert not (result.x @ layout.hour_steps.T)[fused].any()
    assert result.shared[4] == result.shared[5] != result.shared[6]


@every_layout
def test_near_the_minimum_the_gain_is_the_newton_decrement(layout):
    rng = np.random.default_rng(2)
    cells = np.exp(layout.log_rates(rng.normal(2, 0.5, (4, layout.size))))
    means = np.tensordot(cells, layout.cells, 2)
    slopes = rng.normal(0, 1e-4, (4, layout.size))
    hessians = np.einsum("skh,khi,khj->sij", cells, layout.cells, layout.cells)
    given = slopes + 1, means, means + 1, np.zeros(layout.size)
    gain = sum(total_gains(24)(first, effects, *given) for first, _, effects in layout.columns_of_profiles)
    assert gain == pytest.approx(np.vdot(slopes, np.linalg.solve(hessians, slopes[..., None])), rel=1e-3)
