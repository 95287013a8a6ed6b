"""From three columns of observations to pairs of consecutive ones."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.columns import Rows
from qnumba._support.dates.times import NUMBERS, check_unit
from qnumba._support.messages import brief, listing, warn
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.markov._graph import reachable

from .coded_columns import coded, plain_name
from .until import Subjects, row_labels, time_since_last_rows

# A missing ``until`` matters if the subjects may have spent this share of the time that the rows
# show since their last rows.
_MUCH_TIME = 0.1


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


def _moves(allowed: Any, states: list[Any]) -> Any:
    """As a matrix. A state that only they name is added to the states."""
    pairs = list(allowed) if isinstance(allowed, Iterable) else [allowed]
    if not all(isinstance(each, tuple | list | np.ndarray) and len(each) == 2 for each in pairs):
        raise TypeError(f"allowed is {brief(allowed)}; give pairs of states, like [(1, 2), (2, 1)]")
    named = [plain_name(state) for pair in pairs for state in pair]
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


def _most_only_change(subjects: Ints, is_repeat: Any) -> bool:
    """Return whether most subjects are never seen in one state twice in a row.

    Each pair of consecutive rows has an entry in the two arrays.
    """
    return 2 * np.unique(subjects[is_repeat]).size < np.unique(subjects).size


def _warn_if_changes_only(ends_in_a_repeat: Any, since: Floats, seen: float) -> None:
    """Warn if most subjects' last rows are changes of state, and much time may have passed since.

    Each subject has an entry in the two arrays. ``seen`` is all the time between rows.
    """
    most_end_in_a_change = ends_in_a_repeat.size > 1 and ends_in_a_repeat.mean() < 0.5
    if most_end_in_a_change and since.sum() > _MUCH_TIME * seen:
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
    who, subjects = coded("subject", rows.lined_up("subject", subject), rows.count)
    where, states = coded("state", rows.lined_up("state", state), rows.count)

    def describe(i: int) -> str:
        return rows.describe(i) + (f" (subject {subjects[who[i]]!r})" if who[i] >= 0 else "")

    times = rows.times("time", time, unit or "D", moments=True, describe=describe)
    when = times.values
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
        names = [subjects[i] for i in who[last]]
        seen = Subjects(names, last, who, row_labels(time, subject, state))
        since = time_since_last_rows(until, rows, seen, times)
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
    elif sudden.all() or _most_only_change(who[after], starts == ends):
        repeats = np.isin(going, after[starts == ends])
        _warn_if_changes_only(repeats, when[whole].max() - when[going], gaps.sum())
    unit = unit or (None if times.kind == NUMBERS else "D")
    pairs = starts[gaps > 0], ends[gaps > 0], gaps[gaps > 0]
    return Observations(tuple(states), *pairs, moves, sudden, rows.count - whole.size, unit)
