import pickle

import numpy as np
import pytest
import reference
from hypothesis import given
from models import close, grid, random_generator, seeds, with_diagonal
from scipy import sparse

import qnumba as qn
from qnumba.markov._solvers import linear_systems as _linear_systems
from qnumba.markov._solvers import sweeps as _sweeps

FORMATS = pytest.mark.parametrize("form", [np.array, sparse.coo_array])


def test_the_papers_reliability_model():
    hour, year = 3600, 365 * 24 * 3600
    a, b, g, d, c = 1 / 600, 1 / 30, 1 / (5000 * hour), 1 / (4 * hour), 0.9
    rates = np.zeros((5, 5))
    rates[[0, 0, 1, 2, 3, 3, 4], [1, 2, 3, 3, 0, 4, 3]] = 2 * c * g, 2 * (1 - c) * g, b, a, d, g, d
    p = qn.ctmc.stationary(with_diagonal(rates))
    close(p, [9.9839e-1, 2.9952e-6, 6.6559e-6, 1.5974e-3, 1.2779e-6], rtol=5e-5)
    close(p[[1, 2, 4]] * year / 60, [1.5743, 3.4984, 0.67169], rtol=5e-5)
    rates[[2, 4]] = 0
    close(
        qn.ctmc.absorption(with_diagonal(rates), np.eye(5)[0]).mean_time / year, 2.8376, rtol=5e-5
    )


@FORMATS
def test_weak_coupling(form):
    close(qn.dtmc.stationary(form([[1 - 1e-17, 1e-17], [2e-17, 1 - 2e-17]])), [2 / 3, 1 / 3])
    split = qn.dtmc.absorption(form([[1, 1e-20, 2e-20], [0, 1, 0], [0, 0, 1]]))
    close(split.probabilities[0], [0, 1 / 3, 2 / 3])


@FORMATS
@given(seed=seeds)
def test_stationary_against_high_precision(form, seed):
    q = random_generator(seed, irreducible=True, decades=12)
    close(qn.ctmc.stationary(form(q)), reference.stationary(q))
    close(qn.dtmc.stationary(form(np.eye(len(q)) + q / 20)), reference.stationary(q))


@FORMATS
@given(seed=seeds)
def test_absorption_against_high_precision(form, seed):
    q = random_generator(seed, irreducible=False, decades=12)
    classes, result = qn.ctmc.communicating_classes(form(q)), qn.ctmc.absorption(form(q))
    ends, times = classes.closed[classes.labels], np.zeros(q.shape)
    if not ends.all():
        times[np.ix_(~ends, ~ends)] = reference.time_inside(q, np.flatnonzero(~ends))
    close(result.sojourn_times, times)
    close(result.mean_time, times.sum(1))
    close(result.probabilities, (np.eye(len(q)) + times @ q) * ends)
    start = np.random.default_rng(seed).multinomial(3, np.ones(len(q)) / len(q)) / 3
    one = pickle.loads(pickle.dumps(qn.ctmc.absorption(form(q), start)))
    close(one.probabilities, start @ result.probabilities)
    close(qn.ctmc.sojourn_times(form(q), start), start @ times)


@FORMATS
@given(seed=seeds)
def test_first_passage_against_high_precision(form, seed):
    q = random_generator(seed, irreducible=seed % 3 == 0, decades=12, most=11)
    expected = np.where(np.eye(len(q)), 0, np.inf)
    for j in range(len(q)):
        sure = [i for i in range(len(q)) if i != j and reference.is_sure_to_reach(q, i, j)]
        if sure:
            expected[sure, j] = reference.time_inside(q, sure).sum(1)
        close(qn.ctmc.first_passage(form(q), j), expected[:, j])
    close(qn.ctmc.first_passage(form(q)), expected)


@FORMATS
def test_reducible_and_periodic_chains(form):
    with pytest.raises(ValueError, match=r"2 closed classes.*communicating_classes"):
        qn.dtmc.stationary(form(np.eye(2)))
    p = form([[0.5, 0.25, 0, 0.25], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    classes = qn.dtmc.communicating_classes(p)
    assert classes.labels.tolist() == [0, 1, 1, 2] and not classes.irreducible
    close(classes.stationary, [[0, 0.5, 0.5, 0], [0, 0, 0, 1]])
    close(qn.dtmc.first_passage(p).diagonal(), [np.inf, 2, 2, 1])
    close(qn.dtmc.first_passage(p, [2, 3]), [2.5, 1, 0, 0])
    close(qn.dtmc.stationary(form([[0, 1, 0], [0, 0, 1], [0, 1, 0]])), [0, 0.5, 0.5])
    assert "3 in all, 2 closed" in str(classes) and "mean_time" in str(qn.dtmc.absorption(p))


@pytest.mark.parametrize("n", [9, 64, 65, 301])
def test_dense_blocks_of_every_size(n):
    q = with_diagonal(np.random.default_rng(n).random((n, n)))
    p, passage = qn.ctmc.stationary(q), qn.ctmc.first_passage(q)
    close(p @ q, np.zeros(n), atol=1e-14)
    close(q @ passage, np.diag(1 / p) - 1, rtol=1e-10)


@pytest.mark.parametrize(
    ("size", "ups", "downs"),
    [
        (70, [1, 3e-18], [1.2, 1e-18]),  # One queue moves 1e18 times more slowly.
        (14, [1, 2, 3], [2, 2.5, 1]),
        (120, [1e-8, 1], [1, 1e-8]),  # The probabilities span 1,900 decades.
    ],
)
def test_sparse_elimination_keeps_every_digit(size, ups, downs):
    q, expected = grid(size, ups, downs)
    close(qn.ctmc.stationary(q), expected, rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize("shape", ["tree", "hub", "random", "ring"])
def test_sparse_graphs_of_any_shape(shape):
    rng, n = np.random.default_rng(0), 700
    i = np.arange(1, n)
    tails, heads = {
        "tree": (np.r_[i, (i - 1) // 2], np.r_[(i - 1) // 2, i]),
        "hub": (np.r_[i - 1, i], np.r_[i, 0 * i]),
        "random": (np.r_[i - 1, n - 1, i], np.r_[i, 0, (i + rng.integers(1, n, n - 1)) % n]),
        "ring": (np.r_[i - 1, n - 1], np.r_[i, 0]),
    }[shape]
    q = with_diagonal(sparse.csr_array((rng.uniform(0.5, 1, tails.size), (tails, heads))))
    close(qn.ctmc.stationary(q), qn.ctmc.stationary(q.toarray()), atol=1e-290)
    close(qn.ctmc.first_passage(q, [3, 9]), qn.ctmc.first_passage(q.toarray(), [3, 9]))


@FORMATS
def test_two_peaks_with_a_valley_too_deep_for_floats(form):
    slope = np.r_[np.full(60, 1e-8), np.ones(60)]
    p = qn.ctmc.stationary(form(qn.ctmc.birth_death(slope, slope[::-1])))
    close(p[[0, -1]], [0.5, 0.5], rtol=1e-7)


def test_a_long_birth_death_chain_is_never_dense():
    n = 300_000
    q = qn.ctmc.birth_death(np.full(n, 2.0), np.ones(n), sparse=True)
    close(qn.ctmc.stationary(q)[-3:], [1 / 8, 1 / 4, 1 / 2])
    close(qn.ctmc.first_passage(q, n)[0], n - 1, rtol=1e-10)
    with pytest.raises(ValueError, match=r"GB of memory.*give targets"):
        qn.ctmc.first_passage(q)
    with pytest.raises(ValueError, match=r"GB of memory.*initial"):
        _ = qn.ctmc.absorption(q).sojourn_times
    with pytest.raises(ValueError, match="range"):
        qn.ctmc.first_passage(q, 0)


def test_iteration_is_within_its_bound(monkeypatch):
    monkeypatch.setattr(_sweeps, "SHARE", 0)
    q, expected = grid(7, [1, 2, 3, 0.5], [2, 2.5, 1, 0.7])
    passage = qn.ctmc.first_passage(q, expected.argmax())
    monkeypatch.setattr(_linear_systems, "ELIMINATION_SECONDS", 0)
    monkeypatch.delattr(_linear_systems.SparseElimination, "factorise")
    assert abs(qn.ctmc.stationary(q) - expected).sum() < 1e-10
    close(qn.ctmc.first_passage(q, expected.argmax()), passage, rtol=1e-8)


def test_iteration_is_not_trusted_with_a_rare_state_that_is_held_for_long(monkeypatch):
    q, expected = grid(20, [1, 1, 1], [2, 3, 2.5])
    speeds = np.where(expected == expected.min(), expected, 1.0)
    slowed, expected = sparse.diags_array(speeds) @ q, expected / speeds
    monkeypatch.setattr(_linear_systems, "ELIMINATION_SECONDS", 0)
    monkeypatch.setattr(_sweeps, "SHARE", 0)
    close(qn.ctmc.stationary(slowed), expected / expected.sum(), rtol=1e-12)


def test_iteration_gives_way_or_gives_up_on_weak_coupling(monkeypatch):
    q, expected = grid(12, [1, 1, 3e-15], [2, 1.5, 1e-15])
    monkeypatch.setattr(_linear_systems, "ELIMINATION_SECONDS", 0)
    close(qn.ctmc.stationary(q), expected, rtol=1e-11)
    monkeypatch.setenv("QNUMBA_MAX_GB", "0.0009")
    with pytest.raises(ValueError, match="did not converge"):
        qn.ctmc.stationary(q)


@FORMATS
@pytest.mark.parametrize(
    ("kind", "matrix", "message"),
    [
        (
            qn.dtmc,
            np.full((3, 3), 0.33333),
            r"row 0 of matrix sums to 0.99999, not 1; to normalise",
        ),
        (qn.dtmc, [[0.9, 0.5], [0.1, 0.5]], "transposed"),
        (qn.ctmc, [[-1, 2], [1, -2]], "transposed"),
        (qn.ctmc, [[0.5, 0.5], [0.5, 0.5]], "qnumba.dtmc"),
        (qn.ctmc, [[0, 1e-20], [1, -1]], "row 0"),
        (qn.dtmc, [[1.5, -0.5], [0, 1]], r"matrix\[0, 1\] is -0.5"),
        (qn.dtmc, [[-0.5, 1.5], [0, 1]], r"matrix\[0, 0\] is -0.5"),
        (qn.ctmc, [[-1, 1], [np.nan, 0]], r"matrix\[1, 0\] is nan"),
        (qn.dtmc, [[0.5, 0.5]], "square"),
    ],
)
def test_bad_matrices(form, kind, matrix, message):
    with pytest.raises(ValueError, match=message):
        kind.validate(form(matrix))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.dtmc.absorption(np.eye(2), [0.5, 0.4]), "initial sums to 0.9"),
        (lambda: qn.dtmc.transient(np.eye(2), 1, [1, 0, 0]), "initial has shape"),
        (lambda: qn.dtmc.transient(np.eye(2), 1.5, [1, 0]), "time is 1.5"),
        (lambda: qn.dtmc.first_passage(np.eye(2), 2), "targets is 2"),
        (lambda: qn.dtmc.first_passage(np.eye(2), []), "at least one"),
        (lambda: qn.dtmc.birth_death([0.5, 0.7], [0.5, 0.1]), "state 1"),
        (lambda: qn.ctmc.birth_death([1], [1, 1]), "one length"),
        (lambda: qn.ctmc.birth_death(np.ones(10**6), np.ones(10**6)), "sparse=True"),
    ],
)
def test_other_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
