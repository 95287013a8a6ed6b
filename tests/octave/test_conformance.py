"""Each case has a function, its arguments and its outputs; null stands for any value.

The field "octave" tells how queueing 1.2.7 fares. Where it doesn't agree, the outputs come from a
calculation in high precision, or from a correction that docs/octave.md lists.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from models import close

from qnumba import octave

CASES = [
    pytest.param(case, id=f"{path.stem}-{i}-{case['fn']}")
    for path in sorted(Path(__file__).parent.glob("cases/*.json"))
    for i, case in enumerate(json.loads(path.read_text()))
]


@pytest.mark.parametrize("case", CASES)
def test_case(case):
    arguments = [
        [octave.qnmknode(*node) for node in x["nodes"]] if isinstance(x, dict) else x
        for x in case["args"]
    ]
    outputs = getattr(octave, case["fn"])(*arguments)
    outputs = outputs if isinstance(outputs, tuple) else (outputs,)
    assert len(outputs) >= len(case["expect"])
    for actual, expected in zip(outputs, case["expect"], strict=False):
        if expected is not None:
            actual, expected = np.squeeze(actual), np.squeeze(np.array(expected, float))
            assert actual.shape == expected.shape
            given = ~np.isnan(expected)
            close(actual[given], expected[given], rtol=case["rtol"], atol=1e-290)


def test_rows_columns_and_empty_defaults():
    expected = octave.qncsmva(4, [1, 2], [1, 1], [1, 1], 3)
    for a, b in zip(octave.qncsmva([[4]], [[1], [2]], 1, [], [3]), expected, strict=True):
        close(a, b)


def test_load_dependent_and_mixed_nodes():
    times = np.array([[1], [2]]) / np.minimum(np.arange(1, 6), 2)
    other = octave.qnmknode("-/g/1-ps", [[0.5], [1]])
    solved = octave.qnsolve("closed", [2, 3], [octave.qnmknode("-/g/1-ps", times), other], 1)
    close(solved[2], octave.qncmmva([2, 3], [[1, 0.5], [2, 1]], 1, [2, 1])[2])
    close(
        octave.qnsolve("mixed", [0.1, 0], [0, 2], [other], 1),
        octave.qnmix([0.1, 0], [0, 2], other.S),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: octave.qncsvisits([[0, 1], [1, 0]], 0), "an index from 1 to 2"),
        (lambda: octave.qncsmvald(3, [[1, 1], [2, 2]], 1), "2 service times"),
        (lambda: octave.qnmknode("m/g/k", 1), "choose from"),
        (lambda: octave.qnos(1, np.eye(2)), "row or a column"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("ctmcchkQ", [0], (1, "")),
        ("dtmcchkP", [1], (1, "")),
        ("dtmcchkP", [[1]], (1, "")),
        ("dtmc", [1], [1]),
        ("ctmc", [0, 2, 1], [1]),
        ("dtmcexps", [1, 2, 1], [3]),
        ("ctmctaexps", [0, 2, 1], [1]),
        ("dtmcfpt", [1], [[1]]),
        ("ctmcfpt", [0, 1, 1], 0),
        ("ctmcisir", [0], (True, [1])),
        ("qncsvisits", [1], [1]),
        ("qncmvisits", [1], ([[1]], [1])),
        ("qnomvisits", [0.5, 3], [[2]]),
    ],
)
def test_a_number_is_a_matrix(name, arguments, expected):
    np.testing.assert_equal(getattr(octave, name)(*arguments), expected)


def test_open_bounds_answer_at_and_past_saturation():
    assert octave.qnosaba(1, [1, 1]) == octave.qnosaba(9, [1, 1]) == (0, 1, 2, np.inf)
    assert octave.qnosbsb(0.25, [1, 5]) == (0, 0.2, 24, np.inf)
    assert octave.qnosbsb(1, [1, 1]) == octave.qnosbsb(9, [1, 1]) == (0, 1, np.inf, np.inf)
    close(octave.qnomaba([9, 9], [[1, 2], [4, 1]]), [[0, 0], [0.5, 0.25], [3, 5], [np.inf] * 2])


def test_a_ragged_argument_is_named():
    with pytest.raises(ValueError, match=r"^m is ragged: its rows must all have one length$"):
        octave.qncsmva(2, [1, 1], 1, [[1], [1, 2]])
    routing = np.full((2, 2, 2, 2), 0.25)
    V = octave.qncmvisits(routing)
    with pytest.raises(ValueError, match=r"^V is ragged.*all 2 outputs.*\[0\]"):
        octave.qncmmva([1, 1], np.ones((2, 2)), V)
    close(octave.qncmmva([1, 1], np.ones((2, 2)), V[0])[2], np.full((2, 2), 0.5))
