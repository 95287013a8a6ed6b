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


AWKWARD = (
    "plain", "zeros", "disjoint", "barely sharing", "tied", "identical", "tiny classes",
    "no think time", "mostly thinking", "twelve decades", "several servers",
)  # fmt: skip


def awkward_model(seed):
    """Keyword arguments for closed_network, of each kind in AWKWARD in turn."""
    rng, kind = np.random.default_rng(seed), AWKWARD[seed % len(AWKWARD)]
    classes, stations = rng.choice([2, 2, 3, 3, 3, 4, 5]), rng.integers(1, 9)
    most = {2: 1500, 3: 130, 4: 30, 5: 9}[classes] ** rng.uniform(0.5, 1)
    jobs = rng.integers(1, most + 1, classes)
    demands, servers = rng.uniform(0.05, 1, (classes, stations)), np.ones(stations)
    think = rng.random(classes) * most * 10 ** rng.uniform(-2, 0.7) * (rng.random(classes) < 0.7)
    own = np.arange(stations) % classes == np.arange(classes)[:, None]
    if kind == "zeros":
        demands *= rng.random(demands.shape) < 0.5
    elif kind in ("disjoint", "barely sharing"):
        demands *= np.where(own, 1, (kind != "disjoint") * 10 ** rng.uniform(-9, -1))
    elif kind == "tied":
        demands = np.ceil(demands * 2)
        demands[:, -1] = demands[:, 0]
    elif kind == "identical":
        demands[1], think[1] = demands[0], think[0]
    elif kind == "tiny classes":
        jobs = np.where(rng.random(classes) < 0.6, rng.integers(0, 2, classes), jobs)
    elif kind in ("no think time", "mostly thinking"):
        think = (kind != "no think time") * most * 10 ** rng.uniform(1, 6, classes)
    elif kind == "twelve decades":
        demands, think = 10 ** rng.uniform(-6, 6, demands.shape), 10 ** rng.uniform(-6, 6, classes)
    elif kind == "several servers":
        servers = rng.choice([1, 2, 4, 17, 60, np.inf], stations)
        jobs, demands = jobs // 3 + 1, demands * np.minimum(servers, 20)
    think[demands.sum(1) == 0] = 1.0
    return {"population": jobs, "service_times": demands, "think_time": think, "servers": servers}
