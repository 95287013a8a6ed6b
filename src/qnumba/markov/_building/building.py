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
from qnumba.kernels._compiler.array_types import Floats
from qnumba.markov._row_sums import Matrix, Sums, how_to_transpose
from qnumba.markov._states import Chain
from qnumba.markov._transitions import Transitions, check_rows, divide_rows, split_matrix

from .lookalikes import (
    as_moves,
    check_array,
    check_is_matrix,
    warn_of_diagonal,
    warn_of_headings,
    without_totals,
)

# A list of transitions among more states than this becomes a sparse matrix. A dense one is easier
# to look at, but its memory grows with the square of the states.
_MOST_DENSE = 500

Names = tuple[Hashable, ...]
Triple = tuple[Any, Any, Any]  # A transition: from, to and value


def build_chain(transitions: Any, states: Any, normalize: bool, discrete: bool) -> Chain:
    """Read a caller's transitions into a matrix, check it, and complete its diagonal.

    ``states`` gives the states' names in order, or is None to take them from the transitions. If
    ``normalize``, each row of a discrete chain is scaled to sum to 1, and a row of zeros becomes
    absorbing. A continuous chain's diagonal is replaced by minus the rest of its row.
    """
    if not isinstance(normalize, bool | np.bool_):
        raise TypeError(f"normalize is {normalize!r}; give True or False")
    matrix, names, is_matrix = _read(transitions, _check_states(states), discrete)
    chain, tolerance = split_matrix(Chain(matrix, names), discrete)
    rates = chain.rates
    leaving = chain.leaving
    diagonal = chain.diagonal

    # A list of transitions says which way each one goes, so only a table can be transposed.
    is_generator = not discrete and diagonal.min() < 0
    if is_matrix and (normalize or is_generator):
        _refuse_transposed(chain, tolerance, how_to_transpose(transitions))
    _refuse_overflow(chain)

    if not discrete:
        warn_of_diagonal(transitions if is_matrix else None, chain, tolerance)
        return _with_diagonal(rates, 0.0 - leaving, names)  # Unlike -leaving, it is never -0.0.

    if not normalize:
        transposed = how_to_transpose(transitions) if is_matrix else None
        check_rows(chain, tolerance, transposed)
    elif diagonal.min() < 0:
        state = names[diagonal.argmin()]
        raise ValueError(
            f"matrix[{state!r}, {state!r}] is {number(diagonal.min())}; it must not be negative"
        )
    # Rows of short floats are normalised too, since the chain will be checked as doubles are.
    if normalize or tolerance > ROW_TOLERANCE:
        diagonal = np.where(leaving > 0, np.maximum(diagonal, 0.0), 1.0)
        totals = leaving + diagonal
        rates = divide_rows(rates, totals)
        diagonal = diagonal / totals
    return _with_diagonal(rates, diagonal, names)


def _refuse_transposed(chain: Transitions, tolerance: float, transposed: str) -> None:
    """Refuse a table whose columns have the sums that its rows should have.

    ``transposed`` is the expression with which the caller can transpose the table.
    """
    with np.errstate(all="ignore"):
        sums = Sums(chain.rates, chain.diagonal, tolerance)
        advice = sums.transposition(chain.discrete, transposed)
    if advice:
        raise ValueError(f"the rows of matrix should be the states that are left, but {advice}")


def _refuse_overflow(chain: Transitions) -> None:
    """Refuse a chain in which the sum of some row is too large for a double."""
    half_totals = chain.leaving / 2  # Halves can be added without overflow.
    if chain.discrete:
        half_totals += abs(chain.diagonal) / 2
    if not (half_totals <= FINITE.high / 2).all():
        raise ValueError("the transitions out of a state add up to more than floating point holds")


def _with_diagonal(rates: Matrix, diagonal: Floats, names: Names) -> Chain:
    """Return the Chain with these rates, whose own diagonal must be 0, and this diagonal.

    Dense rates are not copied: they are changed in place, and made read-only.
    """
    if sparse.issparse(rates):
        matrix = rates + sparse.diags_array(diagonal)
        return Chain(sparse.csr_array(matrix), names)
    np.fill_diagonal(rates, diagonal)
    rates.flags.writeable = False
    return Chain(rates, names)


def _check_states(states: Any) -> Names | None:
    """Return a caller's ``states`` as a tuple of distinct names, or None if none were given."""
    if states is None:
        return None
    if isinstance(states, set | frozenset) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a list of names in order, not a {type(states).__name__}")
    names = tuple(map(_as_name, states))
    refuse_duplicates("states", names)
    return names


def _as_name(state: Any) -> Hashable:
    """Check that a value can name a state, and return it as that name.

    NumPy's scalars become Python's, which print as they were typed.
    """
    try:
        hash(state)
        is_missing = state is None or bool(state != state)
    except TypeError:  # pandas' NA gets here too.
        raise TypeError(f"{state!r} can't be the name of a state") from None
    if is_missing:
        raise ValueError(f"a state is {state!r}; drop the missing values, or give them a name")
    if isinstance(state, np.number | np.str_ | np.bool_):
        return state.item()
    return state


def _read(transitions: Any, states: Names | None, discrete: bool) -> tuple[Matrix, Names, bool]:
    """Read transitions of any form into an unchecked matrix.

    Returns the matrix, its states, and whether the caller gave a matrix or table, not a list.
    """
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
    if not items or isinstance(items[0], tuple):
        triples = (_as_triple(item, discrete) for item in items)
        return *_from_list(triples, states), False
    if not dimensions(items[0]):
        raise TypeError(
            "transitions must be tuples, or the rows of a matrix; for a path of states, give "
            "itertools.pairwise(path)"
        )
    return *_from_matrix(items, states), True


def _from_matrix(given: Matrix, states: Names | None) -> tuple[Matrix, Names]:
    """Return an array, a list of rows or a sparse matrix as a matrix, with its states' names.

    States that nothing names are called 0, 1, 2 and so on.
    """
    matrix = given
    if not sparse.issparse(given):
        labels = Labels()
        if states is not None:
            labels.name_axis(STATE, "states", states)
        matrix = labels.take_off("transitions", given, (STATE, STATE))
        check_array(given, matrix, states)
        states = labels.names(STATE)
    if states is None:
        size = matrix.shape[0] if matrix.ndim else 0
        states = tuple(range(size))
    return matrix, states


def _from_table(given: Any, states: Names | None, discrete: bool) -> tuple[Matrix, Names]:
    """Return a labelled table as a square matrix, with its states' names.

    By default the states are those of the rows, and then any more that the columns have.

    ``states``, unless it is None, puts the table's names in order and may add more. It replaces
    them instead if the table is square and has no labels of its own, or if it has as many names as
    the table and shares none.
    """
    table = as_table(given)
    try:
        array = as_real_array("transitions", table.values)
    except TypeError:
        raise TypeError(f"transitions must hold real numbers; {as_moves(given)}") from None
    is_square = array.shape[0] == array.shape[1]
    rows, columns = _table_sides(given, array, table.indexes, discrete)
    array, rows, columns = without_totals(array, rows, columns, states)

    # ``states`` puts the table's own names in order, unless it is there to replace them.
    own_names = tuple(dict.fromkeys(rows + columns))
    is_bare = is_square and all(map(_has_no_names, table.indexes))
    if states is not None and (is_bare or _are_new_names(states, own_names)):
        places = _places(own_names, None)
        names = states
    else:
        places = _places(own_names, states)
        names = tuple(places)

    n = len(places)
    require_memory(8.0 * n**2, f"a dense matrix of {n} states")
    matrix = np.zeros((n, n), array.dtype)
    row_places = [places[row] for row in rows]
    column_places = [places[column] for column in columns]
    matrix[np.ix_(row_places, column_places)] = array
    return matrix, names


def _table_sides(given: Any, array: Any, indexes: Any, discrete: bool) -> tuple[Names, Names]:
    """Return the states of a table's rows and of its columns, and check that it is a matrix.

    ``given`` is the caller's table, ``array`` its values, and ``indexes`` its two lists of labels,
    each of which may be None.
    """
    row_index, column_index = indexes
    rows = _side_names(row_index, array.shape[0])
    columns = _side_names(column_index, array.shape[1])
    rows_are_numbered = row_index is None or counts_from_zero(row_index)
    columns_are_numbered = column_index is None or counts_from_zero(column_index)
    is_square = len(rows) == len(columns)
    if is_square and rows_are_numbered and columns_are_numbered:
        return rows, columns

    has_one_named_side = rows_are_numbered or columns_are_numbered
    if is_square and has_one_named_side and set(rows).isdisjoint(columns):
        warn_of_headings(given, columns)
        if rows_are_numbered:
            rows = columns
        else:
            columns = rows
    refuse_duplicates("transitions' rows", rows)
    refuse_duplicates("transitions' columns", columns)
    columns = _spelt_as_rows(rows, columns)
    check_is_matrix(given, array, rows, columns, discrete)
    return rows, columns


def _side_names(index: Any, length: int) -> Names:
    """Return the labels of a table's rows or columns as states; 0, 1, 2… if it has no labels."""
    if index is None:
        return tuple(range(length))
    return tuple(map(_as_name, index))


def _has_no_names(index: Any) -> bool:
    """Return whether a table's index is missing, or is the one that it got by default."""
    return index is None or is_default(index)


def _are_new_names(states: Names, own_names: Names) -> bool:
    """Return whether ``states`` has as many names as a table has, and shares none with it."""
    return len(states) == len(own_names) and set(states).isdisjoint(own_names)


def _spelt_as_rows(rows: Names, columns: Names) -> Names:
    """Return the columns' names, spelt as the rows' where they differ only in case and spaces.

    They are respelt only if one side then has all the other's states, and no two columns merge.
    Names that differ only in type, such as 1 and "1", are refused.
    """
    names = {*rows, *columns}
    texts = set(map(str, names))
    if len(texts) < len(names):
        raise ValueError(
            f"transitions has the rows {listing(rows)} but the columns {listing(columns)}, which "
            "differ only in type; use transitions.rename(index=str, columns=str)"
        )
    spelt = tuple(respelt(columns, rows))
    are_nested = set(spelt) <= set(rows) or set(rows) <= set(spelt)
    are_distinct = len(set(spelt)) == len(spelt)
    return spelt if are_nested and are_distinct else columns


def _places(named: Iterable[Hashable], states: Names | None) -> dict[Hashable, int]:
    """Return each state's position: in ``states``, or else by first appearance in ``named``.

    ``named`` has the states that the transitions mention. One that ``states`` lacks is refused.
    """
    names = list(map(_as_name, dict.fromkeys(named)))
    in_order = names if states is None else states
    places = {name: i for i, name in enumerate(in_order)}
    unknown = [name for name in names if name not in places]
    if unknown:
        raise ValueError(f"transitions has {listing(unknown)}, which states doesn't list")
    return places


def _from_keys(transitions: Any) -> Iterator[Triple]:
    """Yield the transitions of {(a, b): value} or {a: {b: value}}, or of a Series keyed so."""
    for key, value in transitions.items():
        if isinstance(value, Mapping) or is_pandas(value):
            # A state may have no transitions at all, so it is listed with a value of zero.
            yield key, key, False
            for target, each in value.items():
                yield key, target, each
        elif isinstance(key, tuple) and len(key) == 2:
            yield key[0], key[1], value
        else:
            raise TypeError(
                f"transitions has the key {key!r}; give {{(from, to): value}} or "
                "{from: {to: value}}"
            )


def _as_triple(item: Any, discrete: bool) -> Triple:
    """Return an item of a list as (from, to, value). In a discrete chain, a pair counts 1."""
    if isinstance(item, tuple):
        if len(item) == 3:
            return item[0], item[1], item[2]
        if len(item) == 2 and discrete:
            return item[0], item[1], 1
    forms = "(from, to, value) or (from, to)" if discrete else "(from, to, rate)"
    raise ValueError(f"transitions has {item!r}; each must be a tuple {forms}")


def _from_list(triples: Iterable[Triple], states: Names | None) -> tuple[Matrix, Names]:
    """Check some transitions and add them up into a matrix. Return it with its states' names.

    Each triple is (from, to, value). With ``states`` None, the states are in order of first
    appearance. The matrix is sparse if there are over ``_MOST_DENSE`` of them.
    """
    listed = list(triples)
    ends = [state for triple in listed for state in triple[:2]]
    try:
        places = _places(ends, states)
    except TypeError:
        places = _places(map(_as_name, ends), states)  # This names the one that can't be a state.
    if not places:
        raise ValueError("transitions is empty, and a chain needs at least one state")
    end_places = np.array([places[state] for state in ends], np.int64)
    sources, targets = end_places.reshape(-1, 2).T

    def describe(index: tuple[int, ...]) -> str:
        """Return "[from, to]" for the transition at an index of the values."""
        source, target, _ = listed[index[0]]
        return str([source, target])

    values = as_real_array("transitions", [value for _, _, value in listed])
    if values.ndim != 1:
        raise ValueError("each transition's value must be one number")
    checked("transitions", values, FINITE, place=describe)
    negative = (values < 0) & (sources != targets)
    if negative.any():
        source, target, value = listed[negative.argmax()]
        raise ValueError(
            f"transitions[{source!r}, {target!r}] is {number(value)}; it must not be negative"
        )

    if values.dtype != np.float32:  # Short floats stay so, to earn their wider tolerance.
        values = values.astype(float)
    n = len(places)
    matrix = sparse.csr_array((values, (sources, targets)), shape=(n, n))
    if n <= _MOST_DENSE:
        matrix = matrix.toarray()
    return matrix, tuple(places)
