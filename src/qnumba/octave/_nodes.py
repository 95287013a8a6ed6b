"""Networks described as a list of nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qnumba._support.annotations import Values
from qnumba._support.checks import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE_COUNT,
    check_choice,
    checked,
    checked_scalar,
)
from qnumba._support.containers import as_real_array
from qnumba.kernels._compiler.array_types import Floats
from qnumba.networks.closed._network import closed_network

from ._closed import load_dependent
from ._conventions import Maybe, Measures, matrix, measures, optional, think_times, vector
from ._open import qnmix, qnom

_FCFS = "m/m/m-fcfs"
_DELAY = "-/g/inf"
_KINDS = _FCFS, "-/g/1-lcfs-pr", "m/m/1-lcfs-pr", "-/g/1-ps", _DELAY
_SAME = 1e-9  # Times that differ by less than this share differ only by rounding.


class Node(NamedTuple):
    """A station, for ``qnsolve``."""

    kind: str
    S: Floats  # The service times: (classes, 1), or if load-dependent (classes, jobs)
    m: float  # The servers; inf for a delay


def qnmknode(kind: str, S: Values, m: Maybe = None) -> Node:
    """Describe a station. S has a row per class and, if load-dependent, a column per job count.

    The third argument is the number of servers of an "m/m/m-fcfs" node. For the other kinds it is
    the squared coefficient of variation, on which the means don't depend.

    S holds the service times. ``kind`` is "m/m/m-fcfs", "-/g/1-lcfs-pr", "m/m/1-lcfs-pr",
    "-/g/1-ps", or "-/g/inf" for a delay station.
    """
    kind = kind.lower() if isinstance(kind, str) else kind
    check_choice("kind", kind, _KINDS)
    times = checked("S", matrix(S, "S"), NON_NEGATIVE)
    if not times.size:
        raise ValueError("S must hold at least one service time")
    if kind == _FCFS:
        return Node(kind, times, checked_scalar("m", optional(m, 1), POSITIVE_COUNT))
    checked("s2", optional(m, 1), NON_NEGATIVE)
    return Node(kind, times, np.inf if kind == _DELAY else 1.0)


def _stations(nodes: Sequence[Node], classes: int) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Return the nodes' service times, (classes, nodes), their servers, and their times by load.

    The last has the times with 1, 2, … jobs at each load-dependent node, by its position from 0.
    """
    if not isinstance(nodes, list | tuple) or not all(isinstance(node, Node) for node in nodes):
        raise TypeError("nodes must be a list of results of qnmknode")
    service_times = np.empty((classes, len(nodes)))
    times_by_load = {}
    for k, node in enumerate(nodes):
        if len(node.S) not in (1, classes):
            raise ValueError(
                f"node {k + 1} has {len(node.S)} rows of times, but there are {classes} classes"
            )
        service_times[:, k] = node.S[:, 0]
        if node.S.shape[1] > 1:
            times_by_load[k] = _common_times(node, k)
    servers = np.array([node.m for node in nodes])
    return service_times, servers, times_by_load


def _common_times(node: Node, k: int) -> Floats:
    """Return the slowest class's service times with 1, 2, … jobs at a load-dependent node.

    The node is refused unless every class's times are in proportion to those. k is its position
    from 0, for the error.
    """
    longest = node.S.max(1)  # For each class
    times = node.S[longest.argmax()]
    proportions = times / (times.max() or 1.0)
    if not np.allclose(node.S, longest[:, None] * proportions, rtol=_SAME, atol=0):
        raise ValueError(f"node {k + 1} must speed up by the same factors for every class")
    return times


def _closed(N: Values, nodes: Sequence[Node], V: Values, Z: Maybe = None) -> Measures:
    """Solve a closed network of nodes, and return U, R, Q, X with a row for each class.

    N is each class's population, V the visits and Z the think times. The outputs are the
    utilization, response time, mean number of jobs and throughput at each station.
    """
    jobs = checked("N", vector(N, "N"), COUNT)
    service_times, servers, times_by_load = _stations(nodes, jobs.size)
    options: Any = {
        "think_time": think_times(Z),
        "speedup": load_dependent(times_by_load, jobs.sum()),
    }
    visits = _visits(V, jobs.size)
    return measures(closed_network(jobs, service_times, visits, servers=servers, **options))


def _open(lam: Values, nodes: Sequence[Node], V: Values) -> Measures:
    """Solve an open network of nodes, and return U, R, Q, X with a row for each class.

    ``lam`` is each class's arrival rate, and V the visits for each arrival of any class. The
    outputs are the utilization, response time, mean number of jobs and throughput at each station.
    """
    classes = as_real_array("lambda", lam).size
    return qnom(lam, *_load_independent_stations(nodes, V, classes))


def _mixed(lam: Values, N: Values, nodes: Sequence[Node], V: Values) -> Measures:
    """Solve a mixed network of nodes, and return U, R, Q, X with a row for each class.

    Each class has an arrival rate in ``lam`` or a population in N. V is the visits. The outputs are
    the utilization, response time, mean number of jobs and throughput at each station.
    """
    classes = as_real_array("lambda", lam).size
    return qnmix(lam, N, *_load_independent_stations(nodes, V, classes))


def _load_independent_stations(
    nodes: Sequence[Node], V: Values, classes: int
) -> tuple[Floats, Floats, Floats]:
    """Return the nodes' service times, visits and servers. Refuse a load-dependent node."""
    service_times, servers, times_by_load = _stations(nodes, classes)
    if times_by_load:
        k = min(times_by_load)
        raise ValueError(f"node {k + 1} is load-dependent, which needs a closed network")
    return service_times, _visits(V, classes), servers


def _visits(V: Values, classes: int) -> Floats:
    """Return the visits with a row for each class. A single class's may come as a column."""
    return vector(V, "V")[None] if classes == 1 else matrix(V, "V")


def qnsolve(kind: str, *arguments: Any) -> Measures:
    """Solve a network that is a list of nodes from ``qnmknode``, and return U, R, Q, X.

    Takes ("closed", N, nodes, V[, Z]), ("open", lam, nodes, V) or ("mixed", lam, N, nodes, V).

    N is the populations, ``lam`` the arrival rates, V the visits and Z the think times. The outputs
    are the utilization, response time, mean number of jobs and throughput at each station. With
    several classes, each has a row for each class.
    """
    solvers: dict[str, Any] = {"closed": _closed, "open": _open, "mixed": _mixed}
    check_choice("kind", kind, solvers)
    U, R, Q, X = solvers[kind](*arguments)
    if len(U) == 1:  # A single class gets vectors.
        return U[0], R[0], Q[0], X[0]
    return U, R, Q, X
