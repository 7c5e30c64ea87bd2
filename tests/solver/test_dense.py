"""The kernels for small dense arrays, against numpy."""

import numpy as np
import pytest

from distfuse.solver.kernels.dense import add_rows, exponentiate, multiply, weighted_products


def test_the_exponential_agrees_over_its_whole_range():
    values = np.r_[np.linspace(-700, 700, 10_001), np.linspace(-1, 1, 1002)]
    result = np.empty(len(values))
    exponentiate(values, result)
    assert (np.abs(result / np.exp(values) - 1) < 3e-16 * (2 + np.abs(values))).all()


def test_the_exponential_overflows_and_keeps_a_nan():
    values = np.array([-np.inf, -1e300, -800, 0, 800, 1e300, np.inf, np.nan])
    exponentiate(values, values)
    np.testing.assert_array_equal(values, [0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan])


@pytest.mark.parametrize("stations", [1, 2, 5])
def test_products_and_sums_of_rows(stations):
    rng = np.random.default_rng(stations)
    rows = rng.normal(size=(stations, 30))
    matrix = rng.normal(size=(30, 48))
    offset = rng.normal(size=40)
    product = np.empty((stations, 32))
    multiply(rows, matrix, 16, product)
    np.testing.assert_allclose(product, rows @ matrix[:, 16:], atol=1e-12)

    wanted = rows + product[:, :30] + offset[:30]
    sums = np.ones(30)
    add_rows(rows, product, offset, sums)
    np.testing.assert_allclose(rows, wanted, atol=1e-12)
    np.testing.assert_allclose(sums, 1 + wanted.sum(axis=0), atol=1e-12)

    terms = matrix[:stations]
    weights = matrix[-1]
    sums = np.empty(stations)
    products = np.empty((stations, stations))
    weighted_products(24)(terms, weights, sums, products)
    np.testing.assert_allclose(sums, terms @ weights, atol=1e-12)
    np.testing.assert_allclose(products, terms * weights @ terms.T, atol=1e-12)
