"""Random times have the distributions that they should."""

import numpy as np
import pytest
from models import close
from numba.core.caching import NullCache
from scipy import stats

from qnumba.kernels._compiler.decorators import kernel
from qnumba.kernels._compiler.lanes import WIDTH
from qnumba.kernels._simulation import random_times
from qnumba.kernels._simulation.random_times import random_time


@kernel
def fill(streams, shape, under_way, out):
    for i in range(out.size):
        out[i] = random_time(streams, 0, 3.0, shape, under_way)


fill._cache = NullCache()


def sample(shape, under_way, size):
    fill(np.array([7], np.uint64), shape, under_way, out := np.empty(size))
    return out


@pytest.mark.parametrize("shape", [0.04, 0.9, 1.0, 1.1, 25.0, 1e8])
def test_gamma_times(shape):
    times, exact = sample(shape, False, 2 * 10**6), stats.gamma(shape, scale=3 / shape)
    tails = 10.0 ** np.arange(-5, -2)
    levels = np.r_[0, tails, np.linspace(0.01, 0.99, 200), 1 - tails[::-1], 1]
    counts = np.histogram(times, exact.ppf(levels))[0]
    assert stats.chisquare(counts, np.diff(levels) * times.size).pvalue > 1e-3
    assert abs(np.corrcoef(times[1:], times[:-1])[0, 1]) < 3e-3


@pytest.mark.parametrize("shape", [0.25, 1.0, 4.0, np.inf])
def test_what_is_left_of_a_time(shape):
    close(sample(shape, True, 10**6).mean(), 3 * (1 + 1 / shape) / 2, rtol=5e-3)


def test_the_layers_have_equal_areas():
    widths = random_times._WIDTHS
    areas = widths[1:-1] * np.diff(np.exp(-widths[1:]))
    close(areas, np.full(255, widths[0] * np.exp(-widths[1])), rtol=1e-10)


@kernel
def fill_lanes(streams, out):
    random_times.fill_exponential(streams, 3.0, out)


fill_lanes._cache = NullCache()


def test_exponential_times_in_lanes():
    streams = np.random.SeedSequence(0).generate_state(WIDTH, np.uint64)
    fill_lanes(streams, times := np.empty((10**5, WIDTH)))
    assert stats.kstest(times.ravel(), stats.expon(scale=3).cdf).pvalue > 1e-3
    close(np.corrcoef(np.c_[times[1:], times[:-1]].T), np.eye(2 * WIDTH), atol=0.015)


def test_each_lane_goes_on_along_its_own_stream():
    streams = np.random.SeedSequence(0).generate_state(WIDTH, np.uint64)
    states, times = streams.tolist(), np.empty((2, 3, WIDTH))
    for block in times:
        fill_lanes(streams, block)
    for step, row in enumerate(times.reshape(-1, WIDTH), 1):
        for state, time in zip(states, row, strict=True):
            z = (state + step * 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            close(time, -3 * np.log1p(-(((z ^ z >> 31) >> 12) + 0.5) / 2**52), rtol=1e-14)
