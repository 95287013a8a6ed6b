"""Many times at once, where each mixes only some of one walk's iterates."""

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from models import close, seeds
from scipy import sparse, stats

import qnumba as qn


def poisson(means, counts):
    """From the mode outward. SciPy's loses digits at large means."""
    rows = np.zeros((len(means), counts))
    for row, mean in zip(rows, means, strict=True):
        mode = int(mean)
        with mpmath.workdps(30):
            row[mode] = mpmath.exp(-mean) * mpmath.mpf(mean) ** mode / mpmath.factorial(mode)
        row[mode + 1 :] = row[mode] * np.cumprod(mean / np.arange(mode + 1, counts))
        row[:mode][::-1] = row[mode] * np.cumprod(np.arange(mode, 0, -1) / mean)
    return rows


def ring(n):
    return sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n) - sparse.eye_array(n)


@pytest.mark.parametrize(("states", "floor"), [(300, 1e-280), (2500, 1e-20)])
def test_against_the_infinite_server_queue(states, floor):
    q = qn.ctmc.birth_death(np.full(states - 1, 5.0), np.arange(1, states), sparse=True)
    times = np.random.default_rng(0).uniform(0, 6, 1000)
    expected = stats.poisson.pmf(np.arange(250), -5 * np.expm1(-times[:, None]))
    found = qn.ctmc.transient(q, times, np.arange(states) == 0)
    close(found[:, :250], expected, rtol=1e-11, atol=floor)


@pytest.mark.parametrize("count", [1, 7, 300])
@pytest.mark.parametrize(("states", "floor"), [(240, 1e-290), (1999, 1e-290), (2400, 1e-20)])
def test_a_ring_whose_iterates_never_settle(states, floor, count):
    """Every step moves on by one, which is the worst case for skipping iterates."""
    times = np.linspace(900, 0, count)
    laps = poisson(times, states * (1 + 3000 // states))
    start = np.arange(states) == 0
    found = qn.ctmc.transient(ring(states), times, start)
    close(found, laps.reshape(count, -1, states).sum(1), rtol=1e-12, atol=floor)
    passed = np.c_[laps[:, :0:-1].cumsum(1)[:, ::-1], np.zeros(count)]
    found = qn.ctmc.sojourn_times(ring(states), start, times)
    close(found, passed.reshape(count, -1, states).sum(1), rtol=1e-12, atol=floor)


@settings(max_examples=30)
@given(seeds)
def test_irregular_chains_and_times_against_the_whole_series(seed):
    rng = np.random.default_rng(seed)
    n, count = rng.integers(60, 400), int(10 ** rng.uniform(0, 2.7))
    sources = rng.integers(0, n, 3 * n)
    targets = (sources + rng.integers(-3, rng.choice([4, n]), 3 * n)) % n
    rates = 10 ** rng.uniform(-6, 0, 3 * n) * (sources != targets)
    moves = sparse.csr_array((rates, (sources, targets)), shape=(n, n))
    q = moves - sparse.diags_array(moves.sum(1))
    rate = -q.diagonal().min()
    means = rng.choice(400 * rng.random(count) ** rng.uniform(0.1, 8), count)
    start = np.arange(n) == sources[0]

    step, iterates = (sparse.eye_array(n) + q / rate).toarray().clip(0), [start]
    for _ in range(1500):
        iterates.append(iterates[-1] @ step)
    weights = poisson(means, 1501)
    found = qn.ctmc.transient(q, means / rate, start)
    close(found, weights @ iterates, rtol=1e-11, atol=1e-280)
    found = qn.ctmc.sojourn_times(q, start, means / rate)
    close(rate * found, weights[:, 1:] @ np.cumsum(iterates, 0)[:-1], rtol=1e-11, atol=1e-280)


def test_time_zero_keeps_the_tiniest_initial_probabilities():
    q, start = np.ones((300, 300)) - 300 * np.eye(300), np.r_[1, np.full(299, 1e-200)]
    close(qn.ctmc.transient(q, np.linspace(0, 1e-3, 9), start)[0], start)


def test_threads_change_nothing(monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(qn.ctmc.transient(ring(3000), np.arange(500.0), np.arange(3000) == 0))
    assert np.array_equal(*results)


def test_steps_beyond_counting_are_refused_under_any_limit(monkeypatch):
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "inf")
    with pytest.raises(ValueError, match="too large under any limit"):
        qn.ctmc.transient(ring(3000), [1, 1e30], np.arange(3000) == 0)
