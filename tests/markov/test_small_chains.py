"""Small dense chains are checked and solved by one kernel, which must change no answer or error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qnumba as qn


@given(st.integers(1, 70), st.sampled_from([0, 8, 90, 140]), st.integers(0, 999))
def test_they_agree_with_the_sparse_solver(states, decades, seed):
    rng, shape = np.random.default_rng(seed), (states, states)
    links = (rng.random(shape) < 0.2) | np.roll(np.eye(states, dtype=bool), 1, 1)
    rates = links * 10 ** rng.uniform(-decades, decades, shape) * (1 - np.eye(states))
    generator = rates - np.diag(rates.sum(1))
    given_generator = generator.copy()
    expected = qn.ctmc.stationary(sparse.csr_array(generator))
    np.testing.assert_allclose(qn.ctmc.stationary(generator), expected, rtol=1e-12, atol=1e-300)
    np.testing.assert_array_equal(generator, given_generator)


@pytest.mark.parametrize(
    ("matrix", "expected"), [([[1, 0], [0.5, 0.5]], [1, 0]), ([[0.5, 0.5], [0, 1]], [0, 1])]
)
def test_a_transient_state_has_no_mass(matrix, expected):
    assert qn.dtmc.stationary(matrix).tolist() == expected


@pytest.mark.parametrize("row", [[np.nan, 1], [1, np.nan], [1.5, -0.5], [-0.5, 1.5], [0.5, 0.6]])
def test_a_bad_row_is_refused(row):
    with pytest.raises(ValueError, match=r"\[0, [01]\]|row 0"):
        qn.dtmc.stationary([row, [0.5, 0.5]])
