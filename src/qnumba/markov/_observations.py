"""From three columns of observations to pairs of consecutive ones."""

import contextlib
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.columns import Rows
from qnumba._support.messages import brief, listing
from qnumba._support.times import NUMBERS, is_missing
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._graph import reachable

_DAY = 86400.0  # Seconds


class Observations(NamedTuple):
    """Each pair's states are places among ``states``."""

    states: tuple[Hashable, ...]
    starts: Ints
    ends: Ints
    times: Floats
    allowed: Any  # (n, n) of bool: the direct moves
    exact: Any  # (n,) of bool
    left_out: int


def _plain(name: Any) -> Any:
    """A column with gaps has turned its integers into floats."""
    name = name.item() if isinstance(name, np.number | np.str_ | np.bool_) else name
    return int(name) if isinstance(name, float) and name.is_integer() else name


def _coded(name: str, column: Any, count: int) -> tuple[Ints, list[Any]]:
    """Each entry's place among the distinct values, which are sorted if they can be; or -1."""
    array = np.asarray(column) if hasattr(column, "dtype") else np.fromiter(column, object)
    if array.dtype.kind in "fiub":
        values, codes = np.unique(array, return_inverse=True)
        names = values.tolist()
    else:
        places: dict[Any, int] = {}
        try:
            codes = np.array([places.setdefault(each, len(places)) for each in array.tolist()])
        except TypeError:
            raise TypeError(f"{name} must hold names or numbers, but is {brief(column)}") from None
        names = list(places)
    order = [i for i, each in enumerate(names) if not is_missing(each)]
    with contextlib.suppress(TypeError):
        order = sorted(order, key=names.__getitem__)
    ranks = np.full(len(names), -1)
    ranks[order] = np.arange(len(order))
    return np.broadcast_to(ranks[codes], count), [_plain(names[i]) for i in order]


def _moves(allowed: Any, states: list[Any]) -> Any:
    """As a matrix. A state that only they name is added to the states."""
    pairs = list(allowed) if isinstance(allowed, Iterable) else [allowed]
    if not all(isinstance(each, tuple | list | np.ndarray) and len(each) == 2 for each in pairs):
        raise TypeError(f"allowed is {brief(allowed)}; give pairs of states, like [(1, 2), (2, 1)]")
    named = [_plain(state) for pair in pairs for state in pair]
    states.extend(state for state in dict.fromkeys(named) if state not in states)
    moves = np.zeros((len(states), len(states)), bool)
    moves[tuple(np.array([*map(states.index, named)], np.int64).reshape(-1, 2).T)] = True
    return moves


def _exact_states(exact: Any, states: list[Any]) -> Any:
    if isinstance(exact, bool | np.bool_):
        return np.full(len(states), exact)
    names = [exact] if isinstance(exact, str) or not isinstance(exact, Iterable) else list(exact)
    if unknown := [name for name in names if name not in states]:
        raise ValueError(f"exact has {listing(unknown)}, but the states are {listing(states)}")
    return np.array([state in names for state in states], bool)


def _possible(moves: Any, exact: Any) -> Any:
    """Whether one state can be seen after another. No exact state is passed unseen."""
    reach = reachable(moves & ~exact)
    return reach | reach @ moves & exact


def read_observations(
    subject: Any, time: Any, state: Any, allowed: Any, exact: Any, most_states: int
) -> Observations:
    """Sort them, leave out those that lack a value, and refuse what can't have happened."""
    rows = Rows("time", time)
    who, subjects = _coded("subject", rows.lined_up("subject", subject), rows.count)
    where, states = _coded("state", rows.lined_up("state", state), rows.count)

    def describe(i: int) -> str:
        return rows.describe(i) + (f" (subject {subjects[who[i]]!r})" if who[i] >= 0 else "")

    when, kind = rows.times("time", time, describe)
    if (wrong := abs(when) > 1e100).any():
        raise ValueError(f"time is {when[wrong.argmax()]:g} in {describe(int(wrong.argmax()))}")
    whole = np.flatnonzero((who >= 0) & (where >= 0) & ~np.isnan(when))
    order = whole[np.lexsort((when[whole], who[whole]))]
    same = who[order[1:]] == who[order[:-1]]
    before, after = order[:-1][same], order[1:][same]
    gaps = (when[after] - when[before]) / (1 if kind == NUMBERS else _DAY)
    starts, ends = where[before], where[after]
    if (wrong := (gaps == 0) & (starts != ends)).any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{describe(after[i])} is in state {states[ends[i]]!r}, but at the same time "
            f"{rows.describe(before[i])} has it in {states[starts[i]]!r}; drop one, or move it"
        )
    if not gaps.any():
        raise ValueError("no subject is seen at two times, so there is nothing to fit")
    if len(states) > most_states:
        raise ValueError(
            f"state has {len(states)} different values, and at most {most_states} can be fitted; "
            "the columns are subject, time and state, in that order"
        )
    if allowed is None:
        moves = np.zeros((len(states), len(states)), bool)
        moves[starts, ends] = True
    else:
        moves = _moves(allowed, states)
    np.fill_diagonal(moves, False)
    sudden = _exact_states(exact, states)
    if (wrong := ~_possible(moves, sudden)[starts, ends]).any():
        i = int(wrong.argmax())
        cause = "allowed and exact make" if sudden.any() else "allowed makes"
        raise ValueError(
            f"{describe(after[i])} goes from {states[starts[i]]!r} to {states[ends[i]]!r}, which "
            f"{cause} impossible; allow the move, or drop the row"
        )
    pairs = starts[gaps > 0], ends[gaps > 0], gaps[gaps > 0]
    return Observations(tuple(states), *pairs, moves, sudden, rows.count - whole.size)
