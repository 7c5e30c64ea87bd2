import itertools

import numpy as np
import pytest

from distfuse import FusedLasso
from distfuse.lasso.complexity import complexity, complexity_by_layer, fused_groups
from tests.support.cities import make_city
from tests.support.oracle import neighbours_within


def flood(nodes, joined):
    """Count the components by brute force."""
    left, count = set(nodes), 0
    while left:
        count, frontier = count + 1, [left.pop()]
        while frontier:
            node = frontier.pop()
            reached = {other for other in left if joined(node, other)}
            left -= reached
            frontier += reached
    return count


@pytest.mark.parametrize("layers", ["paper", "day-type"])
@pytest.mark.parametrize("weights", [(0.5, 0.3, 4), (0.5, 30, 6), (0.5, 400, 400)])
def test_agrees_with_a_brute_force_count_of_equal_values(weights, layers):
    city = make_city(1, stations=7)
    options = dict(zip(("lambda_l", "lambda_n", "lambda_h"), weights, strict=True))
    estimator = FusedLasso(radius=450, **options, layers=layers, tolerance=1e-9).fit(*city.frames)
    x, neighbours, model = estimator.profiles_.to_numpy(), neighbours_within(city.stations, 450), estimator._fitted()
    hourly = 24 if layers == "paper" else 48

    def joined(first, second):
        (s, h), (t, k) = first, second
        adjacent = (h == k and t in neighbours[s]) or (s == t and h // 24 == k // 24 and (h - k) % 24 in (1, 23))
        return adjacent and abs(x[s, h] - x[t, k]) < 1e-6

    hours = flood(itertools.product(range(7), range(hourly)), joined)
    days = sum(
        flood(range(7), lambda s, t, d=d: t in neighbours[s] and abs(x[s, 0] + x[s, d] - x[t, 0] - x[t, d]) < 1e-6)
        for d in range(hourly, x.shape[1])
    )
    shared = x.shape[1] - 1 + len(estimator.coefficients_)
    assert (np.abs(x[:, 23] - x[:, 0]) < 1e-6).any(), "the case must fuse across midnight"
    assert complexity(model)["hours"] == hours / (7 * hourly)
    assert complexity(model)["overall"] == (shared + hours + days) / (shared + x.size)
    assert fused_groups(model)["group"].nunique() == hours
    assert complexity_by_layer(model)["groups"][hourly:].sum() == days
