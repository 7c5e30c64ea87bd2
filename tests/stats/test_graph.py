import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distfuse
from distfuse.stats.graph import Graph
from tests.support.oracle import neighbours_within


@given(
    st.integers(0, 10**6), st.sampled_from([0, 37.5, 89.97]), st.sampled_from([0, 179.99]), st.sampled_from([0.02, 8])
)
def test_agrees_with_all_pairs_even_at_the_pole_and_the_date_line(seed, lat, lon, degrees):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(0, degrees, (2, 20))
    stations = pd.DataFrame({"lat": lat - offsets[0], "lon": (lon + offsets[1] + 180) % 360 - 180})
    radius = rng.uniform(0, degrees * 90_000)
    graph = Graph.within(stations, radius)
    assert [list(own) for own in np.split(graph.neighbours, graph.starts[1:-1])] == neighbours_within(stations, radius)


def test_too_large_a_radius_is_refused_before_allocating():
    rng = np.random.default_rng(0)
    stations = pd.DataFrame({"lat": rng.uniform(37, 38, 200_000), "lon": rng.uniform(127, 128, 200_000)})
    tracemalloc.start()
    with pytest.raises(distfuse.InputError, match="GB of memory.*smaller radius"):
        Graph.within(stations, 500_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_papers_neighbour_table(shared_data):
    about = distfuse.describe(shared_data / "sf-2014")
    assert pd.DataFrame(about["neighbours"]).round(2).to_numpy().tolist() == [
        [375, 1.07, 1, 0.88, 35, 30.99],
        [750, 5.13, 5, 3.59, 12, 7.04],
        [1500, 12.79, 12, 8.50, 8, 1.41],
        [3000, 21.01, 15, 12.48, 5, 0.00],
    ]
    assert about["recommended_radius"] == 1500
