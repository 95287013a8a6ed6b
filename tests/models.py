"""Seeded random models, and comparisons."""

import numpy as np
from hypothesis import strategies as st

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
