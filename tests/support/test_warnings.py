"""The classes of warnings, which filters that were written for a release must still match."""

import pytest

import qnumba as qn


def test_a_doubt_about_the_input_is_a_user_warning():
    with pytest.warns(qn.InputWarning, match="taken as numbers") as heard:
        qn.replay([20250331, 20250401], 1, unit="D")
    assert isinstance(heard[0].message, UserWarning)
    assert heard[0].filename == __file__


def test_a_method_that_did_not_converge_gives_a_runtime_warning():
    with pytest.warns(qn.AccuracyWarning, match="did not converge") as heard:
        qn.closed_network([5, 5], [[1, 2], [2, 1]], method="schweitzer", max_iter=1)
    assert isinstance(heard[0].message, RuntimeWarning)
    assert not isinstance(heard[0].message, UserWarning)
    assert heard[0].filename == __file__


def test_a_rough_answer_that_gave_a_user_warning_still_does():
    with pytest.warns(qn.AccuracyWarning, match="no rates give") as heard:
        qn.ctmc.from_probabilities([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]])
    assert isinstance(heard[0].message, UserWarning)
