"""Build a ``Chain`` from transitions as people have them: tables, dicts, lists and paths."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from qnumba._support.axes import STATE
from qnumba._support.checks import FINITE, ROW_TOLERANCE, checked, number
from qnumba._support.containers import as_real_array, as_table, dimensions, is_pandas, is_table
from qnumba._support.labels import Labels
from qnumba._support.limits import require_memory
from qnumba._support.matching import counts_from_zero, is_default, refuse_duplicates, respelt
from qnumba._support.messages import listing
from qnumba.markov._row_sums import Matrix, Sums, how_to_transpose
from qnumba.markov._states import Chain
from qnumba.markov._transitions import check_rows, divide_rows, split_matrix

from .lookalikes import (
    as_moves,
    check_array,
    check_is_matrix,
    warn_of_diagonal,
    warn_of_headings,
    without_totals,
)

_MOST_DENSE = 500  # States. A list of transitions among more becomes a sparse matrix.

Names = tuple[Hashable, ...]


def build_chain(transitions: Any, states: Any, normalize: bool, discrete: bool) -> Chain:
    """Read the transitions into a matrix, and complete it to a chain."""
    if not isinstance(normalize, bool | np.bool_):
        raise TypeError(f"normalize is {normalize!r}; give True or False")
    matrix, names, is_matrix = _read(transitions, _check_states(states), discrete)
    given = Chain(matrix, names)
    chain, tolerance = split_matrix(given, discrete)
    rates, leaving, diagonal = chain[:3]
    # A list of transitions says which way each one goes, so only a table can be on its side.
    if is_matrix and (normalize or (diagonal.min() < 0 and not discrete)):
        with np.errstate(all="ignore"):
            sums = Sums(rates, diagonal, tolerance)
            if advice := sums.transposition(discrete, how_to_transpose(transitions)):
                raise ValueError(
                    f"the rows of matrix should be the states that are left, but {advice}"
                )
    if not (leaving / 2 + abs(diagonal) / 2 * discrete <= FINITE.high / 2).all():
        raise ValueError("the transitions out of a state add up to more than floating point holds")
    if not discrete:
        warn_of_diagonal(transitions if is_matrix else None, chain, tolerance)
        diagonal = 0.0 - leaving
    elif not normalize:
        check_rows(chain, tolerance, how_to_transpose(transitions) if is_matrix else None)
    elif diagonal.min() < 0:
        state = names[diagonal.argmin()]
        raise ValueError(
            f"matrix[{state!r}, {state!r}] is {number(diagonal.min())}; it must not be negative"
        )
    if discrete and (normalize or tolerance > ROW_TOLERANCE):
        diagonal = np.where(leaving > 0, np.maximum(diagonal, 0.0), 1.0)
        totals = leaving + diagonal
        rates, diagonal = divide_rows(rates, totals), diagonal / totals
    if sparse.issparse(rates):
        return Chain(sparse.csr_array(rates + sparse.diags_array(diagonal)), names)
    np.fill_diagonal(rates, diagonal)
    rates.flags.writeable = False
    return Chain(rates, names)


def _check_states(states: Any) -> Names | None:
    if states is None:
        return None
    if isinstance(states, set | frozenset) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a list of names in order, not a {type(states).__name__}")
    names = tuple(map(_as_name, states))
    refuse_duplicates("states", names)
    return names


def _as_name(state: Any) -> Hashable:
    """NumPy's scalars become Python's, which print as they were typed."""
    try:
        hash(state)
        is_missing = state is None or bool(state != state)
    except TypeError:  # pandas' NA gets here too.
        raise TypeError(f"{state!r} can't be the name of a state") from None
    if is_missing:
        raise ValueError(f"a state is {state!r}; drop the missing values, or give them a name")
    return state.item() if isinstance(state, np.number | np.str_ | np.bool_) else state


def _read(transitions: Any, states: Names | None, discrete: bool) -> tuple[Matrix, Names, bool]:
    """An unchecked matrix, its states, and whether it came as a table."""
    if isinstance(transitions, Chain):
        raise TypeError("transitions is already a Chain")
    if is_table(transitions) and dimensions(transitions) == 2:
        return *_from_table(transitions, states, discrete), True
    if sparse.issparse(transitions) or isinstance(transitions, np.ndarray):
        return *_from_matrix(transitions, states), True
    if is_pandas(transitions) or isinstance(transitions, Mapping):
        return *_from_list(_from_keys(transitions), states), False
    if isinstance(transitions, str | bytes) or not isinstance(transitions, Iterable):
        raise TypeError(
            f"transitions is a {type(transitions).__name__}; give a table, a dict, or a list of "
            "(from, to, value)"
        )
    items = list(transitions)
    if items and not isinstance(items[0], tuple):
        if not dimensions(items[0]):
            raise TypeError(
                "transitions must be tuples, or the rows of a matrix; for a path of states, give "
                "itertools.pairwise(path)"
            )
        return *_from_matrix(items, states), True
    return *_from_list((_as_triple(item, discrete) for item in items), states), False


def _from_matrix(matrix: Matrix, states: Names | None) -> tuple[Matrix, Names]:
    if not sparse.issparse(matrix):
        labels = Labels()
        if states is not None:
            labels.name_axis(STATE, "states", states)
        given, matrix = matrix, labels.take_off("transitions", matrix, (STATE,) * 2)
        check_array(given, matrix, states)
        states = labels.names(STATE)
    return matrix, tuple(range(matrix.shape[0] if matrix.ndim else 0)) if states is None else states


def _from_table(given: Any, states: Names | None, discrete: bool) -> tuple[Matrix, Names]:
    """The states are those of the rows, and then any more that the columns have."""
    table = as_table(given)
    try:
        array = as_real_array("transitions", table.values)
    except TypeError:
        raise TypeError(f"transitions must hold real numbers; {as_moves(given)}") from None
    rows, columns = (
        tuple(range(length) if names is None else map(_as_name, names))
        for names, length in zip(table.indexes, array.shape, strict=True)
    )
    unnamed = [names is None or counts_from_zero(names) for names in table.indexes]
    square = len(rows) == len(columns)
    if not (all(unnamed) and square):
        if any(unnamed) and square and set(rows).isdisjoint(columns):
            warn_of_headings(given, columns)
            rows = columns = columns if unnamed[0] else rows
        refuse_duplicates("transitions' rows", rows)
        refuse_duplicates("transitions' columns", columns)
        columns = _spelt_as_rows(rows, columns)
        check_is_matrix(given, array, rows, columns, discrete)
    array, rows, columns = without_totals(array, rows, columns, states)
    named = tuple(dict.fromkeys(rows + columns))
    renamed = states is not None and len(states) == len(named) and set(states).isdisjoint(named)
    if states is not None and (renamed or (square and all(map(_has_no_names, table.indexes)))):
        places, names = _places(named, None), states
    else:
        names = tuple(places := _places(named, states))
    require_memory(8.0 * len(places) ** 2, f"a dense matrix of {len(places)} states")
    matrix = np.zeros((len(places),) * 2, array.dtype)
    matrix[np.ix_([places[row] for row in rows], [places[column] for column in columns])] = array
    return matrix, names


def _has_no_names(index: Any) -> bool:
    return index is None or is_default(index)


def _spelt_as_rows(rows: Names, columns: Names) -> Names:
    """Where one side has all the other's states but for letter case and spaces, they are those."""
    named = {*rows, *columns}
    if len({*map(str, named)}) < len(named):
        raise ValueError(
            f"transitions has the rows {listing(rows)} but the columns {listing(columns)}, which "
            "differ only in type; use transitions.rename(index=str, columns=str)"
        )
    spelt = tuple(respelt(columns, rows))
    nested = set(spelt) <= set(rows) or set(rows) <= set(spelt)
    return spelt if nested and len(set(spelt)) == len(spelt) else columns


def _places(named: Iterable[Hashable], states: Names | None) -> dict[Hashable, int]:
    """Number the states: in the order given, or else in order of appearance."""
    named = list(map(_as_name, dict.fromkeys(named)))
    places = {name: i for i, name in enumerate(named if states is None else states)}
    if unknown := [name for name in named if name not in places]:
        raise ValueError(f"transitions has {listing(unknown)}, which states doesn't list")
    return places


def _from_keys(transitions: Any) -> Iterator[tuple[Any, Any, Any]]:
    """The transitions of {(a, b): value} or {a: {b: value}}, or of a Series keyed likewise."""
    for key, value in transitions.items():
        if isinstance(value, Mapping) or is_pandas(value):
            yield key, key, False  # A state may have no transitions at all.
            yield from ((key, target, each) for target, each in value.items())
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise TypeError(
                f"transitions has the key {key!r}; give {{(from, to): value}} or "
                "{from: {to: value}}"
            )


def _as_triple(item: Any, discrete: bool) -> tuple[Any, Any, Any]:
    if not isinstance(item, tuple) or len(item) not in (2 + (not discrete), 3):
        forms = "(from, to, value) or (from, to)" if discrete else "(from, to, rate)"
        raise ValueError(f"transitions has {item!r}; each must be a tuple {forms}")
    return item[0], item[1], item[2] if len(item) == 3 else 1


def _from_list(
    triples: Iterable[tuple[Any, Any, Any]], states: Names | None
) -> tuple[Matrix, Names]:
    """Add up the transitions, once each is known to be sound."""
    listed = list(triples)
    ends = [state for triple in listed for state in triple[:2]]
    try:
        places = _places(ends, states)
    except TypeError:
        places = _places(map(_as_name, ends), states)  # This names the one that can't be a state.
    if not places:
        raise ValueError("transitions is empty, and a chain needs at least one state")
    sources, targets = np.array([places[state] for state in ends], np.int64).reshape(-1, 2).T
    values = as_real_array("transitions", [triple[2] for triple in listed])
    if values.ndim != 1:
        raise ValueError("each transition's value must be one number")
    checked("transitions", values, FINITE, place=lambda i: str(list(listed[i[0]][:2])))
    if (negative := (values < 0) & (sources != targets)).any():
        source, target, value = listed[negative.argmax()]
        raise ValueError(
            f"transitions[{source!r}, {target!r}] is {number(value)}; it must not be negative"
        )
    values = values if values.dtype == np.float32 else values.astype(float)
    matrix = sparse.csr_array((values, (sources, targets)), shape=(len(places),) * 2)
    return matrix.toarray() if len(places) <= _MOST_DENSE else matrix, tuple(places)
