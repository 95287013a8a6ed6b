"""Components, sweeps and the planning of sparse elimination, against dense elimination."""

import numpy as np
import pytest
from hypothesis import given, settings
from models import close, grid, seeds, with_diagonal
from scipy import sparse

import qnumba as qn
from qnumba._support.workers import Workers
from qnumba.markov import _graph
from qnumba.markov._solvers import sweeps as _sweeps
from qnumba.markov._solvers.elimination import SparseElimination


@pytest.fixture
def eliminations(monkeypatch):
    """The plans that have been carried out."""
    done, factorise = [], SparseElimination.factorise
    monkeypatch.setattr(
        SparseElimination, "factorise", lambda *args: (done.append(args[0]), factorise(*args))
    )
    return done


def stages(seed, decades=6):
    """Classes of 1 to 150 states, in no order, that lead on to each other and to two ends."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 1, 2, 5, 17, 40, 150], rng.integers(1, 9))
    ends, n = sizes.cumsum().repeat(sizes), sizes.sum()
    starts, i = ends - sizes.repeat(sizes), np.arange(n)
    heads = [np.where(i + 1 < ends, i + 1, starts), rng.integers(starts, ends)]
    heads += [np.where((i == starts) | (rng.random(n) < 0.2), rng.integers(ends, n + 2), i)]
    name = np.r_[rng.permutation(n), n, n + 1]
    moves = name[np.tile(i, 3)], name[np.concatenate(heads)]
    rates = sparse.csr_array((10 ** rng.uniform(-decades, 0, 3 * n), moves), shape=(n + 2,) * 2)
    return with_diagonal(rates - sparse.diags_array(rates.diagonal())), np.arange(n + 2) == name[0]


def check_absorption(q, start, rtol):
    one, dense = qn.ctmc.absorption(q, start), qn.ctmc.absorption(q.toarray(), start)
    close(one.sojourn_times, dense.sojourn_times, rtol)
    close(one.probabilities, dense.probabilities, rtol)
    every, dense = qn.ctmc.absorption(q), qn.ctmc.absorption(q.toarray())
    close(every.mean_time, dense.mean_time, rtol)
    close(every.probabilities, dense.probabilities, rtol)


@given(seeds)
def test_one_class_at_a_time(seed):
    q, start = stages(seed)
    check_absorption(q, start, 1e-11)
    targets = [seed % start.size, start.size - 2, start.size - 1]
    close(qn.ctmc.first_passage(q, targets), qn.ctmc.first_passage(q.toarray(), targets), 1e-11)


def test_fronts_stay_within_classes_and_any_order_of_classes_is_safe(monkeypatch, eliminations):
    loops = sparse.kron(sparse.eye_array(400), np.roll(np.eye(5), 1, 1))
    onward = sparse.triu(sparse.random_array((2000, 2000), density=0.003, random_state=0), 5)
    q = with_diagonal(sparse.csr_array(loops + onward))
    times = qn.ctmc.absorption(q).mean_time
    assert np.diff(eliminations[0].tree.members_at).max() == 5
    components = _graph.csgraph.connected_components

    def backward(*arguments, **keywords):
        count, labels = components(*arguments, **keywords)
        return count, count - 1 - labels

    monkeypatch.setattr(_graph.csgraph, "connected_components", backward)
    close(qn.ctmc.absorption(q).mean_time, times, 1e-11)


@pytest.mark.parametrize(
    ("size", "ups", "downs"),
    [
        (5, [1, 2, 1, 3, 1, 1], [2, 1, 1.1, 2, 5, 3]),
        (7, [1e-13] * 5, [1] * 5),  # The least of these probabilities are too small for a float.
        (2, np.geomspace(1e-5, 1e-2, 14), np.geomspace(0.01, 10, 14)),
    ],
)
def test_sweeps_keep_every_digit_where_elimination_would_fill_in(size, ups, downs, eliminations):
    q, expected = grid(size, ups, downs)
    close(qn.ctmc.stationary(q), expected, rtol=1e-10, atol=1e-310)
    assert not eliminations


def test_sweeps_find_a_time_to_a_rare_failure(eliminations):
    """Parts that are alike, and so can be counted by a birth-death chain."""
    parts, fault = 14, 0.01
    q, _ = grid(2, [fault] * parts, [1] * parts)
    counted = qn.ctmc.birth_death(fault * np.arange(parts, 0, -1), np.arange(1, parts + 1))
    found = qn.ctmc.absorption(q, np.arange(2**parts) == 0, targets=2**parts - 1).mean_time
    close(found, qn.ctmc.first_passage(counted, parts)[0], rtol=1e-10)
    assert found > 1e26 and not eliminations


@settings(max_examples=40)
@given(seeds)
def test_whatever_sweeps_answer_is_within_their_bound(seed):
    """They get all the time that they want, on chains that are often too weakly coupled."""
    rng = np.random.default_rng(seed)
    q, start = stages(seed, decades=rng.choice([1, 4, 9]))
    ups = 10 ** rng.uniform(-rng.choice([1, 5, 14]), 0, 3)
    joined, expected = grid(5, ups, ups * 10 ** rng.uniform(-2, 2, 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_sweeps, "SHARE", 1e9)
        check_absorption(q, start, 1e-9)
        close(qn.ctmc.stationary(joined), expected, rtol=1e-9)


def test_the_least_cost_is_under_the_cost_and_needs_no_ordering():
    for size, dimensions in (60, 2), (15, 3), (4, 6):
        q, _ = grid(size, [1] * dimensions, [2] * dimensions)
        plan = SparseElimination(sparse.csr_array(q * (q > 0)), Workers(), solves=False)
        least = plan.least_cost.seconds
        assert not hasattr(plan, "tree") and 0 < least < plan.cost.seconds


def test_a_chain_whose_middle_is_out_of_range_is_eliminated_once(eliminations):
    q, expected = grid(200, [1e-3, 1], [1, 1e-3])
    close(qn.ctmc.stationary(q), expected, rtol=1e-11, atol=1e-290)
    assert len(eliminations) == 1


def test_planning_heeds_the_limits(monkeypatch):
    q, _ = grid(300, [1, 1], [2, 2])
    monkeypatch.setenv("QNUMBA_MAX_SECONDS", "0.02")
    plan = SparseElimination(sparse.csr_array(q * (q > 0)), Workers(), solves=False)
    assert not plan.cost.fits() and not hasattr(plan, "tree")
