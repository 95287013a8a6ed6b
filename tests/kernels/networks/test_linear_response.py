"""The parts of linear response, each against its definition."""

import mpmath as mp
import numba
import numpy as np
import pytest
from hypothesis import given
from models import close, seeds

from qnumba.kernels._networks.linear_response import covariance, finite_source
from qnumba.kernels._numerics.padded_rows import zero_rows


@numba.njit
def stretch_at(sources, think, centre, servers, speedup):
    return finite_source.stretch_at(sources, think, centre, servers, speedup)


def by_definition(sources, think, rates):
    """The four cumulants and the share, summed over every state."""
    with mp.workdps(60):

        def rate(j):
            return mp.mpf(float(rates[min(j, len(rates)) - 1]))

        weight, sums = mp.mpf(1), [0] * 6
        for j in range(sources + 1):
            moment = weight
            for r in range(5):
                sums[r] += moment
                moment *= (j + r + 1) / rate(j + r + 1)
            sums[5] += weight / rate(j + 1)
            weight *= (sources - j) / (mp.mpf(think) * rate(j + 1))
        a, b, c, d, share = (each / sums[0] for each in sums[1:])
        fourth = d - 4 * c * a - 3 * b * b + 12 * b * a * a - 6 * a**4
        return [*map(float, (a, b - a * a, c - 3 * a * b + 2 * a**3, fourth, share))]


@given(seeds)
def test_a_finite_source_station(seed):
    rng = np.random.default_rng(seed)
    sources, servers = int(10 ** rng.uniform(0, 3)) - 1, int(10 ** rng.uniform(0, 2.3))
    think = (sources + 1) / servers * 10 ** rng.uniform(-2, 0.5)
    table = rng.uniform(0.5, 2, servers).cumsum() * (seed % 2)
    mean, *expected = by_definition(sources, think, table if seed % 2 else range(1, servers + 1))
    found = stretch_at(float(sources), think, mean, float(servers), table)
    scale = abs(expected[0]) ** 0.5 + 1e-3
    assert abs(found.mean) < 1e-7 * scale
    for power in (2, 3, 4):
        close(found[power - 1], expected[power - 2], rtol=1e-5, atol=1e-5 * scale**power)
    assert seed % 2 == 0 or found.share == pytest.approx(expected[3], rel=1e-7)


def test_many_sources_are_an_open_queue():
    found = stretch_at(1e15, 1e15 / 0.75, 4.0, 1.0, np.zeros(1))
    close(found[:4], [0, 16, 2 * 4**3, 6 * 4**4], rtol=1e-6, atol=1e-7)


@numba.njit
def responses(demands, b, s, vector):
    classes, stations = demands.shape
    cov = covariance.new_covariance(classes, stations)
    rows, columns, out = (
        zero_rows(classes, stations),
        zero_rows(stations, classes),
        zero_rows(2, stations),
    )
    for c in range(classes):
        cov.root_b[c] = np.sqrt(b[c])
        for k in range(stations):
            rows[c, k] = columns[k, c] = demands[c, k]
            cov.root_s[k], out[0, k] = np.sqrt(s[k]), vector[k]
    covariance.factorise(cov, rows, columns, np.zeros(2, np.int64))
    covariance.multiply(cov, out[0])
    covariance.find_row(cov, classes % stations, out[1])
    out[1, classes % stations] = covariance.variance(cov, classes % stations)
    return out[:, :stations], cov.class_gamma[:classes], cov.station_gamma[:stations]


@given(seeds)
def test_the_covariance_against_a_plain_inverse(seed):
    rng = np.random.default_rng(seed)
    classes, stations = rng.integers(1, 50, 2)
    demands, b, (s, vector) = (
        rng.random((classes, stations)),
        rng.random(classes),
        rng.random((2, stations)),
    )
    sigma = np.linalg.inv(np.diag(1 / s) + demands.T * b @ demands)
    products = -b[:, None] * (demands @ sigma) * demands
    found, by_class, by_station = responses(demands, b, s, vector)
    close(found, [sigma @ vector, sigma[classes % stations]], rtol=1e-9, atol=1e-12)
    close(by_class, products.sum(1), rtol=1e-9)
    close(by_station, products.sum(0), rtol=1e-9)
