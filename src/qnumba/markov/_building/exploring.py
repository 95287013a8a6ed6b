"""Build a ``Chain`` from a rule, by a breadth-first search of the states that it reaches."""

import dataclasses
import math
import sys
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from operator import length_hint
from typing import Any, cast

import numpy as np
from scipy import sparse

from qnumba._support.checks import POSITIVE_COUNT, ROW_TOLERANCE, checked_scalar
from qnumba._support.limits import Cost, refusal
from qnumba._support.messages import brief
from qnumba._support.workers import Workers
from qnumba.markov._states import Chain

Rule = Callable[[Any], Iterable[tuple[Any, float]] | Mapping[Any, float]]

MAX_STATES = 1_000_000

_STATES_PER_CHECK = 1024  # Of the memory, and between moves of the progress bar
_STATE_BYTES, _MOVE_BYTES = 150, 50  # Beside the state itself
_FEW_PARTS = 8
_MOST_COMPARED = 50_000  # States from each end of the search, to see what grows


def explore_chain(
    rule: Rule, start: Any, max_states: int, progress: bool | None, discrete: bool
) -> Chain:
    """Number the states in the order that they are found, and list the moves row by row."""
    if not callable(rule):
        raise TypeError(f"rule is {brief(rule)}; give a function of the state")
    most = int(checked_scalar("max_states", max_states, POSITIVE_COUNT))
    try:
        places, states = {start: 0}, [start]
    except TypeError:
        raise TypeError(f"start is {brief(start)}, which can't be a state; use a tuple") from None
    ends, columns, values = array("q", [0]), array("q"), array("d")
    with Workers(None, progress) as workers:
        for done, state in enumerate(states, 1):
            moves = _moves(rule, state)
            try:
                for target, value in moves:
                    if 0.0 < value < math.inf:
                        columns.append(place := places.setdefault(target, len(states)))
                        values.append(value)
                        if place == len(states):
                            states.append(target)
                    elif value != 0:
                        raise ValueError
            except (TypeError, ValueError, OverflowError):
                raise _bad_move(state, moves, discrete) from None
            ends.append(len(columns))
            if len(states) > most:
                raise ValueError(
                    f"the rule reaches over max_states={most:,} states. {_growth(states)}, or "
                    "raise max_states"
                )
            if not done % _STATES_PER_CHECK:
                _check_memory(states, len(columns))
                workers.advise(f"{len(states):,} states so far, of at most {most:,}")
                workers.report(len(states), most)
        workers.advise(f"{len(states):,} states")
    matrix = sparse.csr_array((np.array(values), columns, ends), shape=(len(states),) * 2)
    return Chain(_completed(matrix, states, discrete), tuple(states))


def _moves(rule: Rule, state: Hashable) -> list[Any]:
    """All that the rule gives. An error of its own is the cause of one that names the state."""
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
    """The error for the first move that is at fault."""
    where, kind = f"in state {state!r} the rule gave", "probability" if discrete else "rate"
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
    """With repeated moves added up, and the diagonal filled in."""
    with np.errstate(over="ignore"):
        matrix.sum_duplicates()
        if not discrete:
            matrix = matrix - sparse.diags_array(matrix.diagonal())
        totals = matrix.sum(1)
    wrong = (totals > 0) & ~(abs(totals - 1) <= ROW_TOLERANCE) if discrete else ~np.isfinite(totals)
    if wrong.any():
        state, total = states[wrong.argmax()], totals[wrong.argmax()]
        raise ValueError(
            f"in state {state!r} the rule's probabilities sum to {total:.10g}, not 1"
            + "; give the chance of staying as a move to the same state" * bool(total < 1)
            if discrete
            else f"in state {state!r} the rule's rates add up to more than floating point holds"
        )
    return sparse.csr_array(
        matrix + sparse.diags_array(1.0 * (totals == 0) if discrete else -totals)
    )


def _check_memory(states: list[Any], moves: int) -> None:
    parts = _variables(states[-1]).values()
    each = _STATE_BYTES + sys.getsizeof(states[-1]) + max(map(sys.getsizeof, parts), default=0)
    if not (cost := Cost(0.0, each * len(states) + _MOVE_BYTES * moves)).fits():
        what = f"a search that has reached {len(states):,} states"
        raise ValueError(f"{refusal(cost, what)}. {_growth(states)}")


def _variables(state: Any) -> dict[str, Any]:
    """A state's parts, by what its rule would call them."""
    if dataclasses.is_dataclass(state):
        return {field.name: getattr(state, field.name) for field in dataclasses.fields(state)}
    if isinstance(state, tuple):
        names = getattr(state, "_fields", None) or [f"state[{i}]" for i in range(len(state))]
        return dict(zip(names, state, strict=True))
    return {"the state": state}


def _inner_variables(state: Any) -> dict[str, Any]:
    """Those, and the parts of any that are short tuples themselves."""
    found = _variables(state)
    for name, value in list(found.items()):
        if isinstance(value, tuple) and len(value) <= _FEW_PARTS:
            found |= {f"{name}[{i}]": part for i, part in enumerate(value)}
    return found


def _growth(states: list[Any]) -> str:
    """Name the variables whose last values are beyond all that they had in the first half."""
    count = max(
        1, min(_MOST_COMPARED, len(states) // 2, 100 * _MOST_COMPARED // _extent(states[-1]))
    )
    half = max(1, len(states) // 2)
    early, late = _largest(states[half - count : half]), _largest(states[-count:])
    growing = [name for name in late if late[name][0] > early.get(name, (-1,))[0]]
    if _extent(states[-1]) > _extent(states[half - 1]):
        return f"They keep getting longer, as in {brief(states[-1])}: bound that in the rule"
    if not growing:
        return f"The last was {brief(states[-1])}. Look for a part of it that has no bound"
    reached = ", ".join(f"{name} had reached {late[name][1]}" for name in growing)
    return f"Still growing, {reached}: bound that in the rule"


def _extent(state: Any) -> int:
    return max(1, len(_variables(state)))


def _largest(states: list[Any]) -> dict[str, tuple[float, str]]:
    """For each variable, its greatest size or length, and how to show that."""
    sizes: dict[str, Any] = {}
    for state in states:
        for name, value in _inner_variables(state).items():
            size = abs(value) if isinstance(value, Real) else length_hint(value)
            if name not in sizes or size > sizes[name][0]:
                sizes[name] = size, value
    return {name: (size, _shown(value)) for name, (size, value) in sizes.items()}


def _shown(value: Any) -> str:
    return "over 1e18" if isinstance(value, int) and abs(value) > 1e18 else brief(value)
