"""From routing probabilities to visits.

A *place* is a class at a station. Routing is a Markov chain on places, so the work is done by the
Markov solvers. A *chain* is a set of classes that switch among themselves.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qnumba._support.annotations import Values
from qnumba._support.axes import CLASS, STATION
from qnumba._support.checks import NON_NEGATIVE, ROW_TOLERANCE, exit_chances, first, sum_tolerance
from qnumba._support.containers import dimensions
from qnumba._support.labels import Labels
from qnumba._support.workers import Workers
from qnumba.kernels._compiler.array_types import Floats, Ints
from qnumba.markov._absorption import fundamental_matrix, holding_times
from qnumba.markov._classes import communicating_classes
from qnumba.markov._graph import Mask, reached, reaching
from qnumba.markov._states import States
from qnumba.markov._transitions import Transitions

_LEAST_VISITS = 1e-300  # A station with fewer can't be the reference.


class Routing(NamedTuple):
    """Checked routing probabilities, in blocks that have nothing to do with one another."""

    blocks: Floats  # (C, K, K); or with class switching, (1, C·K, C·K)
    classes: int
    stations: int
    dimensions: int  # As it was given
    labels: Labels
    tolerance: float  # For the sums, at the precision that it was given in

    def name(self, block: int, row: int) -> str:
        """A place, in words."""
        c, k = divmod(block * self.stations + row, self.stations)
        station = self.labels.describe(STATION, k)
        return station if self.dimensions == 2 else f"{self.labels.describe(CLASS, c)} at {station}"


def check_routing(routing: Values, labels: Labels, shape: tuple[int, ...] | None = None) -> Routing:
    """Check routing by itself, and against the (C, K) of service_times if that is given."""
    axes = (CLASS, STATION) * 2 if dimensions(routing) == 4 else (CLASS, STATION, STATION)
    if isinstance(routing, Mapping) and shape is None:
        _name_by_keys(routing, axes[-dimensions(routing) :], labels)
    elif isinstance(routing, Mapping) and dimensions(routing) > 2:  # No class may be left out.
        labels.take_off("routing", dict.fromkeys(routing, 0), (CLASS,))
    given = labels.take_off("routing", routing, axes, 0)
    array = labels.checked("routing", given, NON_NEGATIVE, axes)
    classes, stations = len(array) if array.ndim > 2 else 1, array.shape[-1] if array.ndim else 0
    forms = (stations, stations), (classes, stations, stations), (classes, stations) * 2
    if array.shape not in forms or not array.size:
        raise ValueError(
            f"routing has shape {array.shape}; it must be (K, K), (C, K, K) or (C, K, C, K)"
        )
    if shape and (shape[1] != stations or (array.ndim > 2 and shape[0] != classes)):
        raise ValueError(
            f"routing has shape {array.shape}, "
            f"but service_times has {shape[0]} class(es) and {shape[1]} stations"
        )
    size = classes * stations if array.ndim == 4 else stations
    blocks, tolerance = np.minimum(array, 1e290).reshape(-1, size, size), sum_tolerance(given)
    if tolerance > ROW_TOLERANCE:  # A short float's rounding must not pass for a chance of leaving.
        sums = blocks.sum(2, keepdims=True)
        blocks /= np.where(abs(sums - 1) <= tolerance, sums, 1.0)
    return Routing(blocks, classes, stations, array.ndim, labels, tolerance)


def _name_by_keys(routing: Mapping[Any, Any], axes: tuple[str, ...], labels: Labels) -> None:
    """With no service_times, the classes and stations are all that the nested dicts mention."""
    names: dict[str, dict[Hashable, None]] = {axis: {} for axis in axes}
    level = [routing]
    for axis in axes:
        names[axis].update((key, None) for each in level for key in each)
        level = [inner for each in level for inner in each.values() if isinstance(inner, Mapping)]
    for axis, keys in names.items():
        if keys:
            labels.name_axis(axis, "routing", tuple(keys))


def _check_sums(routing: Routing, closed: bool) -> None:
    """Refuse rows that sum to over 1; or if ``closed``, to under 1 at a place that is used."""

    def wrong(sums: Floats, inflow: Floats) -> Mask:
        lacking = (sums < 1 - routing.tolerance) & (sums + inflow > 0)
        return (sums > 1 + routing.tolerance) | (lacking & closed)

    rows, columns = routing.blocks.sum(2), routing.blocks.sum(1)
    if wrong(rows, columns).any():
        place = first(wrong(rows, columns))
        hint = "" if wrong(columns, rows).any() else "; the columns do, so it may be transposed"
        raise ValueError(
            f"the routing row of {routing.name(*place)} sums to {rows[place]:.10g}; it must sum to "
            f"{'1 in a closed network' if closed else 'at most 1'}{hint}"
        )


def _as_chain(moves: Floats) -> Transitions:
    """Routing as a discrete chain on its places."""
    rates = moves * (1 - np.eye(len(moves)))
    return Transitions(rates, rates.sum(1), moves.diagonal(), True, States(len(moves)))


def closed_visits(routing: Routing, reference: Ints | None = None) -> tuple[Floats, Ints, Ints]:
    """Return visits (C, K), each class's chain, and each class's reference station.

    In each chain, the first class that visits its reference station does so once. With no
    ``reference``, a chain's is the first station that it visits.
    """
    _check_sums(routing, closed=True)
    blocks, classes, stations = routing[:3]
    visits, chains = np.zeros((classes, stations)), np.arange(classes)
    if len(blocks) < classes:
        switches = blocks.reshape(classes, stations, classes, stations).any((1, 3))
        labels = csgraph.connected_components(sparse.csr_array(switches), directed=False)[1]
        chains = labels.astype(np.int64)
    references = np.zeros(classes, np.int64) if reference is None else reference
    for chain in range(chains.max() + 1):
        members, block = np.flatnonzero(chains == chain), min(chain, len(blocks) - 1)
        places = (members[:, None] * stations + np.arange(stations)).ravel()
        rows = places - block * stations
        used = blocks[block][rows].any(1)
        if not used.any():
            continue
        places, rows = places[used], rows[used]
        parts = communicating_classes(_as_chain(blocks[block][np.ix_(rows, rows)]))
        if parts.closed.sum() > 1:
            a, b = (routing.name(block, rows[row.argmax()]) for row in parts.stationary[:2])
            raise ValueError(
                f"the routing falls apart: a job of {a} never reaches {b}, nor the reverse; "
                "give a station that is never visited a row of zeros"
            )
        visits.flat[places] = parts.stationary[0]
        if reference is None:
            references[members] = visits[members].any(0).argmax()
        at_reference = visits[members, references[members]]
        if not at_reference.max() > _LEAST_VISITS:
            raise ValueError(
                f"{routing.labels.describe(CLASS, members[0])} never visits its reference "
                + routing.labels.describe(STATION, references[members[0]])
            )
        visits[members] /= at_reference[np.argmax(at_reference > _LEAST_VISITS)]
    return visits, chains, references


def open_flows(routing: Routing, arrivals: Floats) -> Floats:
    """The throughput of each place, (..., C, K), from the arrivals there from outside."""
    _check_sums(routing, closed=False)
    count, size, _ = routing.blocks.shape
    # One matrix may serve all classes.
    sources = arrivals.reshape(-1, count, size)
    flows = np.zeros(sources.shape)
    for block, moves in enumerate(routing.blocks):
        with_outside = np.pad(moves, (0, 1))
        with_outside[:-1, -1] = exit_chances(moves)
        chain = _as_chain(with_outside)
        visited = reached(chain.rates, np.r_[sources[:, block].any(0), False])
        trapped = visited & ~reaching(chain.rates, np.arange(size + 1) == size)
        if trapped.any():
            raise ValueError(
                f"jobs can never leave from {routing.name(block, int(trapped.argmax()))}; "
                "in an open network some routing row must sum to less than 1"
            )
        visited[-1] = False
        if visited.any():
            states, fundamental = fundamental_matrix(chain, visited, Workers())
            visits = fundamental.collect(np.diag(holding_times(chain, states)))
            with np.errstate(over="ignore"):
                flows[:, block, states] = sources[:, block, states] @ visits
    if not np.isfinite(flows).all():
        raise ValueError("arrival_rate is too large for floating point; change the unit of time")
    return flows.reshape(arrivals.shape)
