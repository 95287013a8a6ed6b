"""From three columns of observations to pairs of consecutive ones."""

import contextlib
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.columns import Rows
from qnumba._support.matching import refuse_duplicates
from qnumba._support.messages import brief, listing, warn
from qnumba._support.times import (
    DATES,
    NUMBERS,
    TIMES_OF_DAY,
    Times,
    check_unit,
    has_zone,
    in_unit,
    is_missing,
    read_times,
)
from qnumba.kernels._compiler.array_types import Floats, Ints

from ._graph import reachable

# In a log of changes, at most this share of the subjects' last rows repeat a state. It matters if
# they may since have spent this share of the time that the rows show.
_FEW_REPEATS, _MUCH_TIME = 0.02, 0.1


class Observations(NamedTuple):
    """Each pair's states are places among ``states``."""

    states: tuple[Hashable, ...]
    starts: Ints
    ends: Ints
    times: Floats
    allowed: Any  # (n, n) of bool: the direct moves
    exact: Any  # (n,) of bool
    left_out: int
    unit: str | None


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


def _time_since(
    until: Any, rows: Rows, last: Ints, subjects: list[Any], times: Times, unit: str
) -> Floats:
    """From each subject's last row to its ``until``; NaN where none is given."""
    if isinstance(until, str) or not hasattr(until, "__len__") or getattr(until, "ndim", 1) == 0:
        values = [np.asarray(until)[()] if isinstance(until, np.ndarray) else until] * last.size
    elif not isinstance(until, Mapping) and len(until) == rows.count > last.size:
        values = np.fromiter(rows.lined_up("until", until), object)[last].tolist()
    elif hasattr(until, "items") and getattr(until, "ndim", 1) == 1:
        refuse_duplicates("until", names := tuple(map(_plain, until.keys())))
        given = dict(zip(names, (each for _, each in until.items()), strict=True))
        values = [*map(given.get, subjects)]
    else:
        raise TypeError(f"until is {brief(until)}; give one time, or a dict or Series by subject")
    if all(map(is_missing, values)):
        raise ValueError(f"until has no time for any of the subjects, {listing(subjects)}")
    with warnings.catch_warnings(action="ignore"):  # Their order means nothing.
        own = read_times(
            "until",
            np.fromiter(values, object),
            lambda i: f"the entry for {subjects[i]!r}",
            unit,
            True,
            True,
        )
    if own.kind != times.kind and {own.kind, times.kind} & {DATES, TIMES_OF_DAY}:
        raise TypeError(f"time holds {times.kind}, so until must too, but it holds {own.kind}")
    if own.kind == DATES and has_zone(values) != has_zone(rows.first):
        raise ValueError("of time and until, only one has a time zone; give both one, or neither")
    if (abs(own.values) > 1e100).any():
        raise ValueError("until must be a finite time")
    shift, ends = own.origin - times.origin, times.values[last]
    if own.kind != TIMES_OF_DAY:
        return own.values + (in_unit(shift, unit) if own.kind == DATES else shift) - ends
    # It may be past midnight, but if it is only a little earlier, that is a mistake.
    day = float(in_unit(np.timedelta64(1, "D"), unit))
    since = own.values % day - ends % day
    return np.where(since < -day / 2, since + day, since)


def _warn_if_changes_only(repeats: Any, since: Floats, seen: float) -> None:
    """Given for each subject whether its last row repeats a state, and the time it may have had."""
    if repeats.size > 1 and repeats.mean() <= _FEW_REPEATS and since.sum() > _MUCH_TIME * seen:
        warn(
            "the rows look like a log of changes, which says nothing of the time since each "
            "subject's last one, so the rates come out too high. Give until: when the subjects "
            "were last known to be in their last states"
        )


def _others(wrong: Any) -> str:
    return f" ({wrong.sum():,} rows are like this)" * int(wrong.sum() > 1)


def read_observations(
    columns: tuple[Any, Any, Any],
    allowed: Any,
    exact: Any,
    unit: str | None,
    until: Any,
    most_states: int,
) -> Observations:
    """Sort them, leave out those that lack a value, and refuse what can't have happened."""
    check_unit(unit)
    subject, time, state = columns
    rows = Rows("time", time)
    who, subjects = _coded("subject", rows.lined_up("subject", subject), rows.count)
    where, states = _coded("state", rows.lined_up("state", state), rows.count)

    def describe(i: int) -> str:
        return rows.describe(i) + (f" (subject {subjects[who[i]]!r})" if who[i] >= 0 else "")

    when = (
        times := rows.times("time", time, unit or "D", True, describe, until is not None)
    ).values
    if (wrong := abs(when) > 1e100).any():
        raise ValueError(f"time is {when[wrong.argmax()]:g} in {describe(int(wrong.argmax()))}")
    whole = np.flatnonzero((who >= 0) & (where >= 0) & ~np.isnan(when))
    order = whole[np.lexsort((when[whole], who[whole]))]
    same = who[order[1:]] == who[order[:-1]]
    before, after = order[:-1][same], order[1:][same]
    gaps, starts, ends = when[after] - when[before], where[before], where[after]
    last = order[np.r_[~same, True][: order.size]]
    since = np.full(last.size, np.nan)
    if until is not None and last.size:
        since = _time_since(until, rows, last, [subjects[i] for i in who[last]], times, unit or "D")
        if (wrong := since < -1e-12 * abs(when[last])).any():
            raise ValueError(
                f"until is before {describe(last[wrong.argmax()])}{_others(wrong)}; give a later "
                "time, or drop the rows after it"
            )
        still = last[since > 0]
        before, after, gaps = (
            np.r_[before, still],
            np.r_[after, still],
            np.r_[gaps, since[since > 0]],
        )
        starts, ends = where[before], where[after]
    if (wrong := (gaps == 0) & (starts != ends)).any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{describe(after[i])} is in state {states[ends[i]]!r}, but at the same time "
            f"{rows.describe(before[i])} has it in {states[starts[i]]!r}"
            f"{_others(wrong)}; drop one, or move it"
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
            f"{cause} impossible{_others(wrong)}; allow the move, or drop the row"
        )
    # Nothing more can happen to a subject in a state that is never left.
    going = last[moves[where[last]].any(1) & np.isnan(since)]
    if until is not None and going.size:
        warn(
            f"until has no time for the subject(s) {listing(subjects[i] for i in who[going])}, so "
            "they count only up to their last rows, which can make the rates too high"
        )
    elif sudden.all() or np.mean(starts == ends) <= _FEW_REPEATS:
        repeats = np.isin(going, after[starts == ends])
        _warn_if_changes_only(repeats, when[whole].max() - when[going], gaps.sum())
    unit = unit or (None if times.kind == NUMBERS else "D")
    pairs = starts[gaps > 0], ends[gaps > 0], gaps[gaps > 0]
    return Observations(tuple(states), *pairs, moves, sudden, rows.count - whole.size, unit)
