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
from ._conventions import Maybe, Measures, matrix, measures, optional, vector
from ._open import qnmix, qnom

_FCFS, _DELAY = "m/m/m-fcfs", "-/g/inf"
_KINDS = _FCFS, "-/g/1-lcfs-pr", "m/m/1-lcfs-pr", "-/g/1-ps", _DELAY


class Node(NamedTuple):
    """A station, for ``qnsolve``."""

    kind: str
    S: Floats
    m: float


def qnmknode(kind: str, S: Values, m: Maybe = None) -> Node:
    """Describe a station. S has a row per class and, if load-dependent, a column per job count.

    The third argument is the number of servers of an "m/m/m-fcfs" node. For the other kinds it is
    the squared coefficient of variation, on which the means don't depend.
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
    """Service times, servers, and the times of the load-dependent nodes."""
    if not isinstance(nodes, list | tuple) or not all(isinstance(node, Node) for node in nodes):
        raise TypeError("nodes must be a list of results of qnmknode")
    S, by_load = np.empty((classes, len(nodes))), {}
    for k, node in enumerate(nodes):
        if len(node.S) not in (1, classes):
            raise ValueError(
                f"node {k + 1} has {len(node.S)} rows of times, but there are {classes} classes"
            )
        S[:, k] = node.S[:, 0]
        if node.S.shape[1] > 1:
            by_load[k] = times = node.S[node.S.max(1).argmax()]
            shape = times / (times.max() or 1.0)
            if not np.allclose(node.S, node.S.max(1, keepdims=True) * shape, rtol=1e-9, atol=0):
                raise ValueError(f"node {k + 1} must speed up by the same factors for every class")
    return S, np.array([node.m for node in nodes]), by_load


def _closed(N: Values, nodes: Sequence[Node], V: Values, Z: Maybe = None) -> Measures:
    jobs = checked("N", vector(N, "N"), COUNT)
    S, m, by_load = _stations(nodes, jobs.size)
    options: Any = {
        "think_time": vector(optional(Z, 0), "Z"),
        "speedup": load_dependent(by_load, jobs.sum()),
    }
    return measures(closed_network(jobs, S, _visits(V, jobs.size), servers=m, **options))


def _open(lam: Values, nodes: Sequence[Node], V: Values) -> Measures:
    return qnom(lam, *_fixed(nodes, V, as_real_array("lambda", lam).size))


def _mixed(lam: Values, N: Values, nodes: Sequence[Node], V: Values) -> Measures:
    return qnmix(lam, N, *_fixed(nodes, V, as_real_array("lambda", lam).size))


def _fixed(nodes: Sequence[Node], V: Values, classes: int) -> tuple[Floats, Floats, Floats]:
    S, m, by_load = _stations(nodes, classes)
    if by_load:
        raise ValueError(f"node {min(by_load) + 1} is load-dependent, which needs a closed network")
    return S, _visits(V, classes), m


def _visits(V: Values, classes: int) -> Floats:
    return vector(V, "V")[None] if classes == 1 else matrix(V, "V")


def qnsolve(kind: str, *arguments: Any) -> Measures:
    """Solve a list of nodes: U, R, Q, X.

    Takes ("closed", N, nodes, V[, Z]), ("open", lam, nodes, V) or ("mixed", lam, N, nodes, V).
    """
    solvers: dict[str, Any] = {"closed": _closed, "open": _open, "mixed": _mixed}
    check_choice("kind", kind, solvers)
    U, R, Q, X = solvers[kind](*arguments)
    return (U[0], R[0], Q[0], X[0]) if len(U) == 1 else (U, R, Q, X)
