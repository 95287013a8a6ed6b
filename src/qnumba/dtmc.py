"""Discrete-time Markov chains.

A matrix is dense or ``scipy.sparse``, and its rows sum to 1. The entries off the
diagonal define the chain. The diagonal is only checked, to 1e-8 of its row's scale, so
probabilities like 1e-20 keep their meaning.
"""

from numpy.typing import ArrayLike

from .kernels._compiler.array_types import Floats
from .markov import _absorption, _classes, _first_passage, _transient
from .markov._transitions import Matrix, birth_death_matrix, check_transitions

__all__ = [
    "absorption",
    "birth_death",
    "communicating_classes",
    "first_passage",
    "sojourn_times",
    "stationary",
    "transient",
    "validate",
]


def validate(matrix: Matrix) -> None:
    """Raise ValueError, saying what is wrong, unless this is a transition matrix."""
    check_transitions(matrix, discrete=True)


def birth_death(birth: ArrayLike, death: ArrayLike, *, sparse: bool = False) -> Matrix:
    """Build the chain that moves from i to i + 1 by ``birth[i]``, and back by ``death[i]``.

    Examples
    --------
    >>> qn.dtmc.birth_death([0.25], [0.5]).tolist()
    [[0.75, 0.25], [0.5, 0.5]]
    """
    return birth_death_matrix(birth, death, sparse, discrete=True)


def stationary(matrix: Matrix) -> Floats:
    """Return the long-run share of time in each state. The chain must have one closed class.

    Elimination gives every entry to full relative accuracy, in O(n³) for a dense chain and O(n)
    for a birth-death chain. Where a sparse one would fill in too much, iteration takes over, with
    a proven bound on its error.

    Examples
    --------
    >>> qn.dtmc.stationary([[1, 1e-17], [2e-17, 1]]).round(4)
    array([0.6667, 0.3333])
    """
    return _classes.stationary(check_transitions(matrix, discrete=True))


def transient(matrix: Matrix, time: ArrayLike, initial: ArrayLike) -> Floats:
    """Return the probability of each state, (..., n), after some steps.

    Parameters
    ----------
    matrix : (n, n)
    time : (...)
        Whole numbers of steps. All are found in one pass.
    initial : (n,)
        The probabilities at time 0.

    Examples
    --------
    >>> qn.dtmc.transient([[0.75, 0.25], [0.5, 0.5]], [0, 2], [1, 0]).round(4).tolist()
    [[1.0, 0.0], [0.6875, 0.3125]]
    """
    return _transient.transient(check_transitions(matrix, discrete=True), time, initial)


def sojourn_times(
    matrix: Matrix, initial: ArrayLike, time: ArrayLike | None = None, *, averaged: bool = False
) -> Floats:
    """Return the mean number of steps in each state, (..., n).

    Parameters
    ----------
    matrix : (n, n)
    initial : (n,)
        The probabilities at time 0.
    time : (...), optional
        Count steps 0 to ``time`` inclusive. Without it, count until a closed class is entered.
    averaged : bool
        Scale each row to sum to 1.

    Examples
    --------
    >>> qn.dtmc.sojourn_times([[0.75, 0.25], [0.5, 0.5]], [1, 0], 2).round(4).tolist()
    [2.4375, 0.5625]
    """
    return _transient.sojourn_times(
        check_transitions(matrix, discrete=True), initial, time, averaged
    )


def absorption(matrix: Matrix, initial: ArrayLike | None = None) -> _absorption.Absorption:
    """Find when and where the chain enters a closed class.

    Returns
    -------
    Absorption
        ``mean_time``, and for each state ``sojourn_times`` before absorption and the
        ``probabilities`` of being absorbed there. With no ``initial``, each has a leading axis
        for the starting state, and the two (n, n) arrays are computed on first use.

    Examples
    --------
    >>> result = qn.dtmc.absorption([[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 1]], [1, 0, 0])
    >>> float(result.mean_time), result.probabilities.tolist()
    (2.0, [0.0, 0.25, 0.75])
    """
    return _absorption.absorption(check_transitions(matrix, discrete=True), initial)


def first_passage(matrix: Matrix, targets: ArrayLike | None = None) -> Floats:
    """Return the mean number of steps until a target is reached; inf if it may never be.

    Parameters
    ----------
    matrix : (n, n)
    targets : int, list of int or mask, optional
        The result is then (n,): from each state to this set, and 0 within it. Otherwise it is
        (n, n), for all pairs in O(n³), with the mean time to return on the diagonal.

    Examples
    --------
    >>> qn.dtmc.first_passage([[0.75, 0.25], [0.5, 0.5]]).tolist()
    [[1.5, 4.0], [2.0, 3.0]]
    """
    return _first_passage.first_passage(check_transitions(matrix, discrete=True), targets)


def communicating_classes(matrix: Matrix) -> _classes.CommunicatingClasses:
    """Group the states that can reach one another.

    Returns
    -------
    CommunicatingClasses
        ``labels`` for the states, ``closed`` for the classes, ``irreducible``, and ``stationary``
        with a row for each closed class.

    Examples
    --------
    >>> classes = qn.dtmc.communicating_classes([[0.5, 0.125, 0.375], [0, 1, 0], [0, 0, 1]])
    >>> classes.closed.tolist(), classes.stationary.tolist()
    ([False, True, True], [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    """
    return _classes.communicating_classes(check_transitions(matrix, discrete=True))
