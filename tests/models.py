"""Seeded random models, and comparisons."""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

seeds = st.integers(0, 2**32 - 1)


def close(actual, expected, rtol=1e-12, atol=0.0):
    expected = np.asarray(expected, float)
    assert np.shape(actual) == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def closed_model(seed, classes=None, points=1500, decades=2):
    """Population, demands and think times, with zeros in all three."""
    rng = np.random.default_rng(seed)
    classes, stations = classes or rng.integers(1, 6), rng.integers(1, 11)
    population = rng.integers(0, min(points ** (1 / classes), 60) + 1, classes)
    shape = classes, stations
    demands = 10 ** rng.uniform(-decades / 2, decades / 2, shape) * (rng.random(shape) < 0.8)
    think = rng.uniform(0, 20, classes) * (rng.random(classes) < 0.6)
    think[demands.sum(1) == 0] = 1.0
    return population, demands, think


def with_diagonal(rates):
    """Complete some rates, dense or sparse, to a generator."""
    if sparse.issparse(rates):
        return sparse.csr_array(rates - sparse.diags_array(rates @ np.ones(rates.shape[0])))
    rates = np.array(rates, float)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(1))


def random_generator(seed, *, irreducible, decades=20, most=14):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, most)
    edges = rng.random((n, n)) < rng.uniform(0.5, 3) / n
    if irreducible:
        ring = rng.permutation(n)
        edges[ring, np.roll(ring, 1)] = True
    return with_diagonal(edges * 10 ** rng.uniform(-decades, 0, (n, n)))


def grid(size, ups, downs):
    """Independent finite queues, and their stationary vector, which is a product."""
    rates, vector = sparse.csr_array((1, 1)), np.ones(1)
    for up, down in zip(ups, downs, strict=True):
        line = up * sparse.eye_array(size, k=1) + down * sparse.eye_array(size, k=-1)
        weights = np.exp(np.log(up / down) * (np.arange(size) - (size - 1) * (up > down)))
        rates, vector = sparse.kronsum(line, rates), np.kron(vector, weights / weights.sum())
    return with_diagonal(rates), vector
