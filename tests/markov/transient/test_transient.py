import numpy as np
import pytest
import reference
from hypothesis import given, settings
from models import close, grid, random_generator, seeds
from scipy import sparse, stats

import qnumba as qn


@settings(max_examples=25)
@given(seeds)
def test_against_a_high_precision_exponential(seed):
    rng = np.random.default_rng(seed)
    q = random_generator(seed, irreducible=False, decades=9, most=6)
    start, times = np.eye(len(q))[0], 10 ** rng.uniform(-4, rng.uniform(-3, 12), 2)
    expected = np.array([reference.evolve(q, time, start) for time in times])
    for form in (np.array, sparse.csr_array):
        close(qn.ctmc.transient(form(q), times, start), expected[:, 0], rtol=1e-10, atol=1e-120)
        close(qn.ctmc.sojourn_times(form(q), start, times), expected[:, 1], rtol=1e-10, atol=1e-120)


@pytest.mark.parametrize("times", [[1e-3], [0.7, 30], [1e-3, 0.7, 2.5, 30, 1e9]])
def test_tiny_probabilities_keep_their_digits(times):
    n = 50
    p = qn.ctmc.transient(qn.ctmc.birth_death(np.ones(n), np.zeros(n)), times, np.eye(n + 1)[0])
    close(
        p[:, :n], stats.poisson.pmf(np.arange(n), np.array(times)[:, None]), rtol=1e-11, atol=1e-290
    )


@given(seeds)
def test_discrete_steps_against_plain_products(seed):
    q = random_generator(seed, irreducible=False, decades=1)
    p, steps = np.eye(len(q)) + q / 15, np.random.default_rng(seed).integers(0, 300, (2, 3))
    rows = [np.eye(len(q))[0]]
    for _ in range(300):
        rows.append(rows[-1] @ p)
    close(qn.dtmc.transient(p, steps, rows[0]), np.array(rows)[steps])
    close(qn.dtmc.sojourn_times(p, rows[0], steps), np.cumsum(rows, 0)[steps])
    with_a_long_time = qn.dtmc.sojourn_times(p, rows[0], [*steps[0], 10**12])
    close(with_a_long_time[:3], np.cumsum(rows, 0)[steps[0]])


def test_a_billion_steps_of_a_periodic_chain():
    p = [[0, 0.1, 0.2, 0.7], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]]
    close(qn.dtmc.transient(p, [10**9, 10**9 + 1], [1, 0, 0, 0]), [[1, 0, 0, 0], p[0]])
    close(qn.dtmc.sojourn_times(p, [1, 0, 0, 0], 10**9 - 1, averaged=True), [0.5, 0.05, 0.1, 0.35])


def test_long_times_in_any_order_and_repeated():
    times = np.array([[3e9, 1e9, 3e9], [0, 2e9, 1e9]])
    q, moved = [[-1, 1, 0], [0, 0, 0], [0, 1e-9, -1e-9]], -np.expm1(-1e-9 * times)
    close(qn.ctmc.transient(q, times, [0, 0, 1])[..., 1], moved)
    close(qn.ctmc.sojourn_times(q, [0, 0, 1], times)[..., 2], 1e9 * moved)


def test_a_large_sparse_chain_at_many_times():
    size, times = 90, np.random.default_rng(0).uniform(0, 60, 150)
    q, settled = grid(size, [1, 0.5], [1.2, 2])
    start = np.eye(size)[40]
    apart = [
        qn.ctmc.transient(grid(size, [a], [b])[0], times, start) for a, b in ((1, 1.2), (0.5, 2))
    ]
    expected = np.einsum("ti,tj->tij", *apart).reshape(150, -1)
    close(qn.ctmc.transient(q, times, np.kron(start, start)), expected, rtol=1e-11, atol=1e-20)
    spent = qn.ctmc.sojourn_times(q, np.kron(start, start), times[:3])
    close(spent @ q, expected[:3] - np.kron(start, start), atol=1e-13)
    assert abs(qn.ctmc.transient(q, 1e12, np.kron(start, start)) - settled).sum() < 1e-9


def test_an_average_over_next_to_no_time_keeps_its_tiny_shares():
    q, t = qn.ctmc.birth_death([1, 1], [0, 0]), 1e-120
    close(qn.ctmc.sojourn_times(q, [1, 0, 0], t, averaged=True), [1, t / 2, t * t / 6])


def test_no_time_and_no_motion():
    q, start = [[-1, 1], [2, -2]], [0.25, 0.75]
    close(qn.ctmc.transient(q, 0, start), start)
    close(qn.ctmc.sojourn_times(q, start, [0, 1e-300]), [[0, 0], [0.25e-300, 0.75e-300]])
    close(qn.ctmc.sojourn_times(q, start, 0, averaged=True), start)
    close(qn.ctmc.sojourn_times(np.zeros((2, 2)), start, 4), [1, 3])
    assert qn.ctmc.transient(q, [], start).shape == (0, 2)
