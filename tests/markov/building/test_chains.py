"""Chains with names, and matrices as they really come."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from models import close, random_generator, seeds
from scipy import linalg, sparse

import qnumba as qn

NAMES = ("a", "b", "c")
P = np.array([[0.5, 0.25, 0.25], [0.125, 0.875, 0], [0.75, 0.25, 0]])
Q = P - np.eye(3)
TRIPLES = [(a, b, P[i, j]) for (i, a), (j, b) in itertools.product(enumerate(NAMES), repeat=2)]
BOTH = pytest.mark.parametrize(("kind", "matrix"), [(qn.dtmc, P), (qn.ctmc, Q)])
FORMS = [
    np.array,
    np.ndarray.tolist,
    sparse.csr_array,
    sparse.dok_matrix,
    lambda m: m.astype(np.float32),
    lambda m: pd.DataFrame(m, list("abcdefgh")[: len(m)], list("abcdefgh")[: len(m)]).iloc[:, ::-1],
]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@BOTH
@pytest.mark.parametrize(
    "build",
    [
        lambda chain: chain(TRIPLES),
        lambda chain: chain((a, b, p / 2) for a, b, p in TRIPLES * 2),
        lambda chain: chain(TRIPLES[::-1], states=NAMES),
        lambda chain: chain({(a, b): p for a, b, p in TRIPLES}),
        lambda chain: chain(pd.Series({(a, b): p for a, b, p in TRIPLES})),
        lambda chain: chain(pd.DataFrame(P, NAMES, NAMES).to_dict("index")),
        lambda chain: chain(pd.DataFrame(P, NAMES, NAMES).iloc[::-1], states=NAMES),
        lambda chain: chain(pd.DataFrame(P, columns=NAMES)),
        *(lambda chain, form=form: chain(form(P), states=NAMES) for form in FORMS),
    ],
)
def test_every_form_gives_the_same_chain(kind, matrix, build):
    chain = build(kind.chain)
    assert chain.states == NAMES
    close(dense(chain.matrix), matrix)


def test_a_chain_from_a_path_or_its_crosstab():
    path = np.array([2, 2, 0, 2, 1])
    expected = [[1 / 3, 1 / 3, 1 / 3], [1, 0, 0], [0, 0, 1]]
    from_path = qn.dtmc.chain(itertools.pairwise(path), normalize=True)
    counts = pd.crosstab(path[:-1], path[1:])
    assert repr(from_path.states) == "(2, 0, 1)" and not from_path.matrix.flags.writeable
    close(from_path.matrix, expected)
    close(qn.dtmc.chain(counts * 3, states=[2, 0, 1], normalize=True).matrix, expected)


def test_a_large_chain_stays_sparse():
    n = 20_000
    ring = qn.ctmc.chain((i, (i + 1) % n, 1.0 + i % 2) for i in range(n))
    assert sparse.issparse(ring.matrix)
    close(qn.ctmc.stationary(ring)[[0, 1]], np.array([4, 2]) / (3 * n))


@BOTH
@pytest.mark.parametrize("names", [NAMES, (2, 0, 1), ((0, 1), (1, 0), (1, 1)), ("a", (0, 1), 7)])
def test_a_chains_answers_are_labelled(kind, matrix, names):
    chain, start, first, last = kind.chain(matrix, states=names), [1, 0, 0], names[0], names[2]

    def same(found, expected, rows=None):
        close(found, expected)
        assert tuple(found.axes[-1]) == names and (rows is None or tuple(found.index) == rows)

    same(kind.stationary(chain), kind.stationary(matrix))
    for initial in (
        first,
        {first: 1},
        start,
        pd.Series(start, pd.Index(names, tupleize_cols=False))[::-1],
    ):
        same(kind.transient(chain, 2, initial), kind.transient(matrix, 2, start))
    same(
        kind.sojourn_times(chain, first, [3, 1]), kind.sojourn_times(matrix, start, [3, 1]), (3, 1)
    )
    same(kind.first_passage(chain), kind.first_passage(matrix), names)
    for targets in (last, [last], {last}, [False, False, True]):
        same(kind.first_passage(chain, targets), kind.first_passage(matrix, 2))
    named, plain = kind.absorption(chain, targets=last), kind.absorption(matrix, targets=2)
    same(named.mean_time, plain.mean_time)
    same(named.sojourn_times, plain.sojourn_times, names)
    same(named.probabilities, plain.probabilities, names)
    assert named.states == names == tuple(named.to_frame()["state"]) and plain.states is None
    classes = kind.communicating_classes(chain)
    same(classes.stationary, kind.stationary(matrix)[None])
    same(classes.labels, [0, 0, 0])
    assert str(last) in repr(classes)


def test_to_a_chain_a_default_index_is_names():
    chain = qn.dtmc.chain(P, states=[2, 0, 1])
    assert qn.dtmc.transient(chain, 0, pd.Series({0: 1, 1: 0, 2: 0}))[0] == 1
    assert qn.dtmc.first_passage(chain, pd.Series([True, False, False]))[0] == 0


def test_a_table_of_transitions_is_pointed_to_itertuples():
    with pytest.raises(TypeError, match=re.escape("itertuples(index=False)")):
        qn.dtmc.chain(pd.DataFrame(TRIPLES))
    close(qn.dtmc.chain(pd.DataFrame(TRIPLES).itertuples(index=False)).matrix, P)


def test_outside_a_chain_an_integer_is_a_position():
    frame = pd.DataFrame(P, [2, 0, 1], [2, 0, 1])
    close(qn.dtmc.first_passage(frame, 2), qn.dtmc.first_passage(P, 2))
    with pytest.raises(ValueError, match=re.escape("{2: 1}")):
        qn.dtmc.transient(frame, 0, 2)
    close(qn.dtmc.transient(frame, 0, {2: 1}), [1, 0, 0])


@BOTH
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("time", [2, [[5, 0], [2, 2]], [10**9, 7]])
def test_several_initial_distributions(kind, matrix, form, time):
    starts = np.array([[1, 0, 0], [0.25, 0.25, 0.5]])
    for solve in (
        lambda p: kind.transient(form(matrix), time, p),
        lambda p: kind.sojourn_times(form(matrix), p, time),
        lambda p: kind.sojourn_times(form(matrix), p, time, discount=0.1, averaged=True),
        lambda p: kind.absorption(form(matrix), p, targets=2).mean_time,
        lambda p: kind.absorption(form(matrix), p, targets=[1, 2]).probabilities,
    ):
        close(solve(starts), [solve(p) for p in starts])


def test_several_named_starts():
    chain = qn.dtmc.chain(TRIPLES)
    found = qn.dtmc.transient(chain, [1, 2], ["c", "a"])
    close(found.loc["c", 2], (P @ P)[2])
    cohorts = {"young": {"a": 1}, "old": {"b": 0.5, "c": 0.5}}
    for initial in (cohorts, pd.DataFrame(cohorts).T.fillna(0)):
        close(qn.dtmc.transient(chain, 1, initial).loc["old"], (P[1] + P[2]) / 2)
    result = qn.dtmc.absorption(chain, cohorts, targets="c")
    assert [*result.mean_time.index] == [*result.to_frame()["entry"].unique()] == ["young", "old"]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@given(seeds)
def test_discounting_against_the_definition(form, seed):
    q = random_generator(seed, irreducible=True, decades=1)
    n, d = len(q), 10 ** np.random.default_rng(seed).uniform(-3, 1)
    p, start, eye = np.eye(n) + q / (1 - q.min()), np.full(n, 1 / n), np.eye(n)
    steps = np.cumsum([start @ np.linalg.matrix_power(p / (1 + d), t) for t in range(8)], 0)
    for_ever = start @ linalg.inv(eye - p / (1 + d))
    found = qn.dtmc.sojourn_times(form(p), start, [0, 7, np.inf, 10**12], discount=d)
    close(found, [steps[0], steps[7], for_ever, for_ever], rtol=1e-10)
    close(qn.dtmc.sojourn_times(form(p), start, discount=d), for_ever, rtol=1e-10)
    integral = start @ linalg.solve(d * eye - q, eye - linalg.expm((q - d * eye) * 3))
    close(qn.ctmc.sojourn_times(form(q), start, 3, discount=d), integral, rtol=1e-9)
    shares = qn.ctmc.sojourn_times(form(q), start, [0, 3], discount=d, averaged=True)
    close(shares, [start, integral / integral.sum()], rtol=1e-9)


def test_discounting_stops_at_absorption_unless_the_time_is_inf():
    ending = [[-1, 1], [0, 0]]
    close(qn.ctmc.sojourn_times(ending, [1, 0], discount=0.25), [0.8, 0])
    close(qn.ctmc.sojourn_times(ending, [1, 0], np.inf, discount=0.25), [0.8, 3.2])


@BOTH
def test_with_nothing_to_be_absorbed_from(kind, matrix):
    with pytest.warns(UserWarning, match="targets=") as caught:
        assert kind.absorption(matrix, [1, 0, 0]).mean_time == 0
        assert not kind.sojourn_times(matrix, [1, 0, 0]).any()
    assert [each.filename for each in caught] == [__file__] * 2
    close(kind.absorption(matrix, targets=2).mean_time, kind.first_passage(matrix, 2))


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-6), (np.float16, 1e-2)])
def test_sums_are_judged_by_their_own_precision(dtype, error):
    p, ring = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([[0.1, 0.2, 0.7]] * 3)
    for solve in (
        lambda f: qn.dtmc.stationary(f(p)),
        lambda f: qn.dtmc.stationary(qn.dtmc.chain(f(p))),
        lambda f: qn.dtmc.transient(p, 3, f(p[0])),
        lambda f: qn.ctmc.stationary(f(ring - np.eye(3))),
        lambda f: qn.dtmc.stationary(qn.dtmc.birth_death(f([0.5, 0.6]), f([0.4, 0.5]))),
        lambda f: qn.closed_network(2, [1, 2, 3], routing=f(ring)).throughput,
        lambda f: qn.mh1(0.1, [1, 2, 3], f(ring[0])).waiting_time,
        lambda f: qn.octave.qncsvisits(f(ring)),
        lambda f: qn.octave.dtmc(f(p), 2, f(p[0])),
    ):
        close(solve(lambda x: np.array(x, dtype)), solve(np.array), rtol=error)
    with pytest.raises(ValueError, match="never leave"):
        qn.open_network([0.1, 0], [1, 1], routing=p.astype(dtype))
    with pytest.raises(ValueError, match="sums to"):
        qn.dtmc.validate((p * (1 + 10 * error)).astype(dtype))


def follow_the_advice(kind, matrix, diagnosis):
    with pytest.raises(ValueError, match=diagnosis) as error:
        kind.stationary(matrix)
    advice = str(error.value).rpartition("use ")[2]
    mended = eval(advice, {"qnumba": qn, "numpy": np, "matrix": matrix})
    found = pd.Series(
        kind.stationary(mended), mended.index if isinstance(mended, pd.DataFrame) else None
    )
    return found.sort_index()


ROUNDED = np.array([[1, 1, 1], [2, 4, 1], [1, 0, 5]]) / [[3], [7], [6]]
SLOW = np.eye(3) + 3e-4 * (ROUNDED - np.eye(3))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("kind", "given", "meant", "diagnosis"),
    [
        (qn.dtmc, 100 * P, P, "percentages"),
        (qn.dtmc, (100 * ROUNDED).round(2), ROUNDED, "percentages"),
        (qn.dtmc, 8 * P * [[1], [3], [2]], P, "counts"),
        (qn.dtmc, ROUNDED.round(3), ROUNDED, "rounded rows"),
        (qn.dtmc, P * [[1], [0], [1]], np.array([P[0], [0, 1, 0], P[2]]), "zeros"),
        (qn.dtmc, P * np.pi, P, "weights"),
        (qn.dtmc, P.T, P, "transposed"),
        (qn.dtmc, ROUNDED.T.round(6), ROUNDED, "transposed"),
        (qn.dtmc, SLOW.T.round(7) + np.diag([1e-7, 0, 0]), SLOW, "transposed"),
        (qn.dtmc, (100 * ROUNDED.T).round(2), ROUNDED, "transposed"),
        (qn.ctmc, Q.T, Q, "transposed"),
        (qn.ctmc, (ROUNDED - np.eye(3)).T.round(3), ROUNDED - np.eye(3), "transposed"),
        (qn.ctmc, Q.clip(0), Q, "diagonal"),
    ],
)
def test_the_advice_works(form, kind, given, meant, diagnosis):
    close(follow_the_advice(kind, form(given), diagnosis), kind.stationary(meant), rtol=5e-3)
    if diagnosis == "transposed":
        with pytest.raises(ValueError, match=diagnosis):
            kind.chain(form(given), **{"normalize": True} if kind is qn.dtmc else {})


@given(seeds)
def test_a_rounded_table_is_told_from_its_transpose(seed):
    rng = np.random.default_rng(seed)
    n, scale, decimals = rng.integers(3, 30), rng.choice([1, 100]), rng.integers(3, 8)
    p = rng.dirichlet(rng.random(n) + 0.1, n)
    table = (scale * p).round(decimals)
    close(qn.dtmc.chain(table, normalize=True).matrix, p, atol=n * 10.0**-decimals)
    with pytest.raises(ValueError, match="transposed"):
        qn.dtmc.chain(table.T, normalize=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.ctmc.chain([("a", "b")]), "(from, to, rate)"),
        (lambda: qn.ctmc.chain([("a", "b", 2), ("a", "b", -1)]), "transitions['a', 'b'] is -1"),
        (lambda: qn.ctmc.chain({"a": {"b": np.nan}}), "transitions['a', 'b'] is nan"),
        (lambda: qn.ctmc.chain([("a", "b", "1")]), "real numbers"),
        (lambda: qn.ctmc.chain([]), "empty"),
        (lambda: qn.dtmc.chain(["a", "b", "a"]), "itertools.pairwise"),
        (lambda: qn.dtmc.chain([("a", np.nan)]), "missing values"),
        (lambda: qn.dtmc.chain([("a", ["b"])]), "['b'] can't be the name"),
        (lambda: qn.dtmc.chain([("a", "b", 1), ("b", "a", 3)]), "row 'b' of matrix sums to 3"),
        (lambda: qn.dtmc.chain(TRIPLES, states=["a", "b"]), "'c', which states doesn't list"),
        (lambda: qn.dtmc.chain(P, states="aab"), "repeat 'a'"),
        (lambda: qn.dtmc.chain(P, states="ab"), "2 names"),
        (lambda: qn.dtmc.chain(Q, normalize=True), "must not be negative"),
        (lambda: qn.dtmc.chain(pd.DataFrame(P, [1, 2, 3], ["1", "2", "3"])), "differ only in type"),
        (lambda: qn.dtmc.stationary({"a": {"a": 1}}), "qnumba.dtmc.chain(matrix)"),
        (lambda: qn.dtmc.stationary(qn.ctmc.chain(TRIPLES)), "a matrix for qnumba.ctmc"),
        (lambda: qn.dtmc.transient(qn.dtmc.chain(TRIPLES), 1, 0), "initial has 0, but the states"),
        (lambda: qn.dtmc.first_passage(qn.dtmc.chain(TRIPLES), ["a", "z"]), "targets has 'z'"),
        (lambda: qn.dtmc.transient(P, 1, [[1, 0, 0], [1, 1, 0]]), "initial[1] sums to 2"),
        (lambda: qn.dtmc.sojourn_times(P, P[0], np.inf), "time is inf"),
        (lambda: qn.dtmc.sojourn_times(P, P[0], 1, discount=-0.1), "discount is -0.1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        call()
