"""Build a ``Chain`` from a rule, by a breadth-first search of the states that it reaches."""

import math
import sys
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, cast

import numpy as np
from scipy import sparse

from qnumba._support.checks import POSITIVE_COUNT, ROW_TOLERANCE, checked_scalar
from qnumba._support.limits import Cost, refusal
from qnumba._support.messages import brief
from qnumba._support.workers import Workers
from qnumba.markov._states import Chain

from .growth import describe_growth, variables

Rule = Callable[[Any], Iterable[tuple[Any, float]] | Mapping[Any, float]]

MAX_STATES = 1_000_000  # The default limit. A higher one is slower to stop a rule with no bound.

_STATES_PER_CHECK = 1024  # Between checks of the memory, and between moves of the progress bar
_STATE_BYTES = 150  # For each state, beside the state itself
_MOVE_BYTES = 50  # For each move, in the lists and in the matrices that are made from them


def explore_chain(
    rule: Rule, start: Any, max_states: int, progress: bool | None, discrete: bool
) -> Chain:
    """Build the sparse chain on the states that a rule leads to, in the order they are found.

    ``rule(state)`` gives the moves out of a state, as pairs (next state, value) or as a dict. The
    values are probabilities if ``discrete``, and otherwise rates. The search begins at the state
    ``start``, and raises an error if it finds over ``max_states``.
    """
    if not callable(rule):
        raise TypeError(f"rule is {brief(rule)}; give a function of the state")
    most_states = int(checked_scalar("max_states", max_states, POSITIVE_COUNT))
    try:
        hash(start)
    except TypeError:
        raise TypeError(f"start is {brief(start)}, which can't be a state; use a tuple") from None

    with Workers(None, progress) as workers:
        states, compressed_rows = _search(rule, start, most_states, discrete, workers)
        workers.advise(f"{len(states):,} states")
    values, columns, row_bounds = compressed_rows
    n = len(states)
    matrix = sparse.csr_array((np.array(values), columns, row_bounds), shape=(n, n))
    return Chain(_completed(matrix, states, discrete), tuple(states))


def _search(
    rule: Rule, start: Any, most_states: int, discrete: bool, workers: Workers
) -> tuple[list[Any], tuple[Any, Any, Any]]:
    """Find the states that a rule leads to from ``start``, breadth first, and list their moves.

    Returns the states, and the moves as compressed rows: their values, the positions of the states
    that they enter, and the bounds of each state's moves. Repeated moves are not yet added up.
    """
    states = [start]
    places = {start: 0}
    values = array("d")
    columns = array("q")
    row_bounds = array("q", [0])
    for done, state in enumerate(states, 1):  # The list grows as the loop goes on.
        moves = _moves(rule, state)
        # To keep this loop quick, what is wrong with a move is worked out only after a failure.
        try:
            for target, value in moves:
                if 0.0 < value < math.inf:
                    place = places.setdefault(target, len(states))
                    columns.append(place)
                    values.append(value)
                    if place == len(states):
                        states.append(target)
                elif value != 0:
                    raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise _bad_move(state, moves, discrete) from None
        row_bounds.append(len(columns))

        if len(states) > most_states:
            raise ValueError(
                f"the rule reaches over max_states={most_states:,} states. "
                f"{describe_growth(states)}, or raise max_states"
            )
        if done % _STATES_PER_CHECK == 0:
            _check_memory(states, len(columns))
            workers.advise(f"{len(states):,} states so far, of at most {most_states:,}")
            workers.report(len(states), most_states)
    return states, (values, columns, row_bounds)


def _moves(rule: Rule, state: Hashable) -> list[Any]:
    """Return a list of the moves that the rule gives in a state.

    If the rule raises an error, that becomes the cause of an error that names the state.
    """
    try:
        moves = rule(state)
        if type(moves) is list:
            return moves
        if hasattr(moves, "__iter__"):
            return list(moves.items() if hasattr(moves, "items") else moves)
    except Exception as error:
        raise ValueError(
            f"the rule failed in state {state!r}, with {type(error).__name__}: {error}"
        ) from error
    raise TypeError(
        f"the rule gave {brief(moves)} in state {state!r}; it must return or yield pairs, and [] "
        "for a state that is never left"
    )


def _bad_move(state: Hashable, moves: list[Any], discrete: bool) -> Exception:
    """Return the error for the first faulty move among those that the rule gave in a state."""
    where = f"in state {state!r} the rule gave"
    kind = "probability" if discrete else "rate"
    for move in moves:
        if not (isinstance(move, tuple | list) and len(move) == 2):
            return TypeError(f"{where} {brief(move)}; each move must be (next state, {kind})")
        target, value = move
        try:
            hash(target)
        except TypeError:
            return TypeError(f"{where} {brief(target)}, which can't be a state; use a tuple")
        if not isinstance(value, Real | np.bool_):
            return TypeError(f"{where} {brief(move)}, whose second item, the {kind}, is no number")
        if not 0 <= cast(float, value) <= sys.float_info.max:
            return ValueError(
                f"{where} the {kind} {brief(value)} for the move to {target!r}; it must be finite "
                "and not negative"
            )
    return TypeError(f"{where} {brief(moves)}, whose states can't be compared with the others")


def _completed(matrix: Any, states: list[Any], discrete: bool) -> Any:
    """Add up a sparse matrix's repeated moves, check its rows, and return it with its diagonal.

    A continuous chain's diagonal becomes minus the rest of its row. In a discrete chain, a state
    with no moves gets a 1 there. ``states`` names the rows in errors.
    """
    with np.errstate(over="ignore"):
        matrix.sum_duplicates()
        if not discrete:  # A move to the same state changes nothing.
            matrix = matrix - sparse.diags_array(matrix.diagonal())
        totals = matrix.sum(1)

    if discrete:
        _check_probabilities(totals, states)
        diagonal = np.where(totals == 0, 1.0, 0.0)  # A state with no moves is absorbing.
    else:
        overflowed = ~np.isfinite(totals)
        if overflowed.any():
            state = states[overflowed.argmax()]
            raise ValueError(
                f"in state {state!r} the rule's rates add up to more than floating point holds"
            )
        diagonal = -totals
    return sparse.csr_array(matrix + sparse.diags_array(diagonal))


def _check_probabilities(totals: Any, states: list[Any]) -> None:
    """Refuse a state that has moves whose probabilities don't sum to 1, given each state's sum."""
    sums_to_one = abs(totals - 1) <= ROW_TOLERANCE
    wrong = (totals > 0) & ~sums_to_one
    if not wrong.any():
        return
    place = wrong.argmax()
    total = totals[place]
    message = f"in state {states[place]!r} the rule's probabilities sum to {total:.10g}, not 1"
    if total < 1:
        message += "; give the chance of staying as a move to the same state"
    raise ValueError(message)


def _check_memory(states: list[Any], moves: int) -> None:
    """Raise ValueError if a search's states so far, and this many moves, pass the memory limit.

    Each state is taken to need the bytes of the last one, plus those of that state's largest part.
    """
    last = states[-1]
    largest_part = max(map(sys.getsizeof, variables(last).values()), default=0)
    state_bytes = _STATE_BYTES + sys.getsizeof(last) + largest_part
    cost = Cost(0.0, state_bytes * len(states) + _MOVE_BYTES * moves)
    if not cost.fits():
        what = f"a search that has reached {len(states):,} states"
        raise ValueError(f"{refusal(cost, what)}. {describe_growth(states)}")
